"""A simulated line of qubits with ZZ on every link, which keeps its fields to itself.

It shares no code with the package, and knows nothing of pairs or layers. It schedules a circuit as
late as possible and follows the density matrix of all its qubits. A qubit that gets no pulse and
has no transverse field stays in |0⟩ exactly, where ZZ does nothing, so it cuts the line in two.
"""

from functools import cache, reduce
from itertools import groupby

import numpy as np
from qiskit.circuit import Delay, Measure, Parameter, QuantumCircuit
from qiskit.circuit.library import CZGate, RZGate, SXGate, XGate
from qiskit.exceptions import QiskitError
from qiskit.providers import BackendV2, Options, QubitProperties
from qiskit.result import Result
from qiskit.transpiler import InstructionProperties, Target
from scipy.linalg import expm

from tests.hidden_device import FinishedJob

DT = 4e-9
TICKS = {"rz": 0, "barrier": 0, "sx": 8, "x": 8, "cz": 20, "measure": 300}
JOB_SECONDS, REPETITION_SECONDS = 2.0, 250e-6
#: The longest step, in ticks, over which ZZ and the qubits' own motion are split.
_LONGEST_STEP = 500
_SIGMA = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_EYE = np.eye(2)


def _conjugation(unitary):
    """Return ρ → UρU†, on a qubit's (ρ00, ρ01, ρ10, ρ11)."""
    return np.kron(unitary, unitary.conj())


def _apply(matrix, state, place):
    rest = state.size // 4 ** (place + 1)
    if rest > 4:
        return (matrix @ state.reshape(-1, 4, rest)).ravel()
    wide = (matrix[:, None, :, None] * np.eye(rest)[:, None]).reshape(4 * rest, -1)
    return (state.reshape(-1, 4 * rest) @ wide.T).ravel()


@cache
def _both_excited(size, first):
    """Return whether qubits `first` and `first + 1` are both 1 in the ket, minus in the bra."""
    digits = np.indices((4,) * size).reshape(size, -1)
    a, b = digits[first], digits[first + 1]
    return (a // 2) * (b // 2) - (a % 2) * (b % 2)


class HiddenChip(BackendV2):
    """Runs `rz`, `sx`, `x`, `cz` and `delay`. Fields, ZZ and decay act during the pulses too.

    Args:
        fields: Each qubit's β in rad/s.
        zz: Each link's ζ in Hz, of the term 2πζ|11⟩⟨11|.
        x_errors: Each qubit's β in rad. Its `x` is ideal · exp(−iβ·σ).
        dead: Qubits that read at random, though the calibration says that they work.
    """

    max_circuits = None

    def __init__(self, fields, zz, *, x_errors=None, dead=(), t1=150e-6, t2=100e-6, seed=0):
        super().__init__(name="hidden_chip", backend_version="1.0.0")
        self._fields, self._zz, self._dead = np.array(fields, dtype=float), zz, dead
        self._random = np.random.default_rng(seed)
        self.jobs, self.qpu_seconds = 0, 0.0
        size = len(self._fields)
        self._decay = np.diag([0, -1 / t2, -1 / t2, -1 / t1]).astype(complex)
        self._decay[0, 3] = 1 / t1
        mixed = np.outer([0.5, 0, 0, 0.5], [1, 0, 0, 1])
        self._blur = {p: (1 - p) * np.eye(4) + p * mixed for p in (1e-4, 2e-3)}
        self._pulses = {}
        for qubit, error in enumerate(np.zeros((size, 3)) if x_errors is None else x_errors):
            wrong = XGate().to_matrix() @ expm(-1j * np.tensordot(error, _SIGMA, 1))
            for name, unitary in (("x", wrong), ("sx", SXGate().to_matrix())):
                self._pulses[name, qubit] = self._blur[1e-4] @ _conjugation(unitary)
        self._wait, self._couple = cache(self._wait), cache(self._couple)
        self._wait_all = cache(self._wait_all)

        properties = [QubitProperties(t1=t1, t2=t2)] * size
        self._target = Target(num_qubits=size, dt=DT, qubit_properties=properties)
        singles = [(q,) for q in range(size)]
        links = [(q, q + 1)[::way] for q in range(size - 1) for way in (1, -1)]
        for gate, places, error in (
            (RZGate(Parameter("angle")), singles, 0),
            (SXGate(), singles, 2e-4),
            (XGate(), singles, 2e-4),
            (CZGate(), links, 3e-3),
            (Measure(), singles, 0.019),
        ):
            listed = InstructionProperties(TICKS[gate.name] * DT, error)
            self._target.add_instruction(gate, dict.fromkeys(places, listed))
        self._target.add_instruction(Delay(Parameter("t")), dict.fromkeys(singles))

    @property
    def target(self):
        return self._target

    @classmethod
    def _default_options(cls):
        return Options(shots=1024)

    def run(self, run_input, shots=1024, **options):
        self.jobs += 1
        self.qpu_seconds += JOB_SECONDS
        results = []
        for circuit in [run_input] if isinstance(run_input, QuantumCircuit) else run_input:
            values, chances, seconds = self.execute(circuit)
            self.qpu_seconds += shots * (REPETITION_SECONDS + seconds)
            drawn = zip(values, self._random.multinomial(shots, chances).tolist(), strict=True)
            data = {"counts": {hex(value): n for value, n in drawn if n}}
            header = {"name": circuit.name, "memory_slots": circuit.num_clbits}
            header["metadata"] = circuit.metadata
            results.append({"shots": shots, "success": True, "data": data, "header": header})
        names = {"backend_name": self.name, "backend_version": "1", "job_id": f"chip-{self.jobs}"}
        result = Result.from_dict({**names, "success": True, "results": results})
        return FinishedJob(self, result.job_id, result)

    def execute(self, circuit):
        """Return the values of the classical bits, their probabilities, and the seconds taken."""
        events, bits, length = self._schedule(circuit)
        pulsed = {qubits[0] for _, name, qubits, _ in events if name in ("sx", "x")}
        moving = pulsed | {q for q, field in enumerate(self._fields) if field[:2].any()}
        values, chances = np.zeros(1, dtype=int), np.ones(1)
        stretches = groupby(range(len(self._fields)), key=lambda q: q in moving or -1 - q)
        for _, qubits in stretches:
            qubits = [*qubits]
            populations = self._evolve(qubits, events if qubits[0] in moving else [], length)
            for place, qubit in enumerate(qubits):
                reading = np.full((2, 2), 0.5) if qubit in self._dead else _READING
                populations = (reading @ populations.reshape(2**place, 2, -1)).ravel()
            weights = [1 << bits[q] if q in bits else 0 for q in qubits]
            own = weights @ np.indices((2,) * len(qubits)).reshape(len(qubits), -1)
            values = np.add.outer(values, own).ravel()
            chances = np.outer(chances, np.maximum(populations, 0)).ravel()
        distinct, inverse = np.unique(values, return_inverse=True)
        chances = np.bincount(inverse, chances)
        return distinct.tolist(), chances / chances.sum(), length * DT

    def _schedule(self, circuit):
        """Return each gate as (ticks before the end, name, qubits, angle), in the order of time."""
        index = {qubit: number for number, qubit in enumerate(circuit.qubits)}
        clocks, events, bits = [0] * circuit.num_qubits, [], {}
        for step in reversed(circuit.data):
            name, qubits = step.name, [index[qubit] for qubit in step.qubits]
            if name == "delay" and step.operation.unit != "dt":
                raise QiskitError("A delay must be given in dt.")
            if name == "cz" and abs(qubits[0] - qubits[1]) != 1:
                raise QiskitError(f"Qubits {qubits} are not linked.")
            ticks = step.params[0] if name == "delay" else TICKS[name]
            end = max(clocks[qubit] for qubit in qubits)
            for qubit in qubits:
                clocks[qubit] = end + ticks
            if name == "measure":
                bits[qubits[0]] = circuit.find_bit(step.clbits[0]).index
            elif name not in ("delay", "barrier"):
                events.append((end + ticks // 2, name, qubits, step.params))
        return sorted(reversed(events), key=lambda event: -event[0]), bits, max(clocks)

    def _evolve(self, qubits, events, now):
        """Return the populations of neighbouring `qubits` when the measurement begins."""
        first, size = qubits[0], len(qubits)
        state = np.zeros(4**size, dtype=complex)
        state[0] = 1
        own = [event for event in events if first <= event[2][0] < first + size]
        for time, name, on, parameters in [*own, (TICKS["measure"], "end", [first], ())]:
            while now > time:
                ticks = min(now - time, _LONGEST_STEP)
                half = self._couple(first, size, ticks)
                state, now = half * state, now - ticks
                for matrix in self._wait_all(first, size, ticks):
                    # Each product also moves its qubits from the front to the back.
                    state = (state.reshape(len(matrix), -1).T @ matrix.T).ravel()
                state *= half
            place = min(on) - first
            if name == "rz":
                phase = np.exp(1j * float(parameters[0]))
                state = _apply(np.diag([1, 1 / phase, phase, 1]), state, place)
            elif name == "cz" and first <= min(on) and max(on) < first + size:
                state = state * (-1.0) ** _both_excited(size, place)
                state = _apply(self._blur[2e-3], _apply(self._blur[2e-3], state, place), place + 1)
            elif name in ("sx", "x"):
                state = _apply(self._pulses[name, on[0]], state, place)
        return state.reshape((4,) * size)[np.ix_(*[(0, 3)] * size)].real.ravel()

    def _wait_all(self, first, size, ticks):
        """Return the qubits' own motion, two at a time."""
        each = [self._wait(qubit, ticks) for qubit in range(first, first + size)]
        return [reduce(np.kron, each[k : k + 2]) for k in range(0, size, 2)]

    def _wait(self, qubit, ticks):
        hamiltonian = np.tensordot(self._fields[qubit], _SIGMA, 1)
        turning = -1j * (np.kron(hamiltonian, _EYE) - np.kron(_EYE, hamiltonian.T))
        return expm((turning + self._decay) * ticks * DT)

    def _couple(self, first, size, ticks):
        """Return what ZZ does to each element of ρ in half of a step."""
        energy = sum(self._zz[first + k] * _both_excited(size, k) for k in range(size - 1))
        return np.exp(-1j * np.pi * energy * ticks * DT)


#: The chance of reading 0 or 1 (rows), given the state (columns).
_READING = np.array([[0.992, 0.03], [0.008, 0.97]])
