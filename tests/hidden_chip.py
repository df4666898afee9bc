"""A simulated line of qubits with ZZ on every link, which keeps its fields to itself.

It shares no code with the package, and knows nothing of pairs or layers. It schedules a circuit as
late as possible and follows the density matrix of all its qubits. A qubit that gets no pulse and
has no transverse field stays in |0⟩ exactly, where ZZ does nothing, so it cuts the line in two.
"""

from functools import cache, lru_cache, reduce
from itertools import groupby, pairwise, product
from typing import NamedTuple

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
#: Repeats of up to this many events are raised to a power, on up to this many qubits.
_LONGEST_PERIOD, _WIDEST_POWER = 200, 4
_SIGMA = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_EYE = np.eye(2)


class Truth(NamedTuple):
    """What a perfect measurement would find, as `qubits[q][name]` and `links[a, b][name]`."""

    qubits: dict
    links: dict


def _turn(vector):
    return expm(-1j * np.tensordot(vector, _SIGMA, 1))


def _find_repeats(events):
    """Return (start, period, repeats) of the longest repetition through the middle."""
    numbers = {}
    codes = np.array([numbers.setdefault(event, len(numbers)) for event in events])
    middle, best = len(codes) // 2, (0, 0, 0)
    for period in 1 + np.flatnonzero(codes[middle + 1 :][:_LONGEST_PERIOD] == codes[middle]):
        breaks = np.flatnonzero(np.r_[True, codes[period:] != codes[:-period], True])
        after = np.searchsorted(breaks, middle + 1)
        start, repeats = breaks[after - 1], (breaks[after] - breaks[after - 1] - 1) // period + 1
        if period * (repeats - 1) > best[1] * (best[2] - 1):
            best = int(start), int(period), int(repeats)
    return best


def _conjugation(unitary):
    """Return ρ → UρU†, on a qubit's (ρ00, ρ01, ρ10, ρ11)."""
    return np.kron(unitary, unitary.conj())


def _apply(matrix, state, place):
    rest = state.size // 4**place // len(matrix)
    if rest > 4 or len(matrix) * rest > 16:
        return (matrix @ state.reshape(-1, len(matrix), rest)).ravel()
    wide = (matrix[:, None, :, None] * np.eye(rest)[:, None]).reshape(len(matrix) * rest, -1)
    return (state.reshape(-1, len(wide)) @ wide.T).ravel()


@lru_cache(1024)
def _rotate_z(angle):
    return np.exp(1j * angle * np.array([[0], [-1], [1], [0]]))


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
        sx_errors: Likewise for `sx`.
        cz_errors: Each link's (a, b, c). Its `cz` is ideal · exp(−i(a·ZI + b·IZ + c·ZZ)), with the
            first Z on the lower qubit.
        parity_hz: Each shot finds each qubit this far above or below its frequency.
        readout: The chances of reading 1 for |0⟩ and 0 for |1⟩, for all qubits or for each.
        t1, t2: For all qubits, or for each. The calibration lists only their means.
        dead: Qubits that read at random, though the calibration says that they work.
    """

    max_circuits = None

    def __init__(
        self,
        fields,
        zz,
        *,
        x_errors=0,
        sx_errors=0,
        cz_errors=0,
        parity_hz=0,
        readout=(0.008, 0.03),
        dead=(),
        t1=150e-6,
        t2=100e-6,
        seed=0,
    ):
        super().__init__(name="hidden_chip", backend_version="1.0.0")
        self._fields, self._zz, self._dead = np.array(fields, dtype=float), zz, dead
        self._random = np.random.default_rng(seed)
        self.jobs, self.qpu_seconds = 0, 0.0
        size = len(self._fields)
        self._t1, self._t2, self._parity = (np.broadcast_to(v, size) for v in (t1, t2, parity_hz))
        self._readout = np.broadcast_to(readout, (size, 2))
        self._cz_errors = np.broadcast_to(cz_errors, (size - 1, 3))
        mixed = np.outer([0.5, 0, 0, 0.5], [1, 0, 0, 1])
        self._blur = {p: (1 - p) * np.eye(4) + p * mixed for p in (1e-4, 2e-3)}
        self._unitaries = {
            (gate.name, qubit): gate.to_matrix() @ _turn(error)
            for gate, errors in ((XGate(), x_errors), (SXGate(), sx_errors))
            for qubit, error in enumerate(
                np.broadcast_to(0 if errors is None else errors, (size, 3))
            )
        }
        self._pulses = {k: self._blur[1e-4] @ _conjugation(u) for k, u in self._unitaries.items()}
        self._wait, self._couple = cache(self._wait), cache(self._couple)
        self._wait_all, self._entangle = cache(self._wait_all), cache(self._entangle)
        self._square = lru_cache(128)(self._square)

        properties = [QubitProperties(t1=float(np.mean(t1)), t2=float(np.mean(t2)))] * size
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

    @property
    def truth(self):
        """The figures. Those of a gate take in what the field and its own ZZ do while it lasts."""
        qubits, links = {}, {}
        for q, field in enumerate(self._fields):
            own = {"detuning_hz": -field[2] / np.pi, "parity_hz": self._parity[q]}
            own |= {"t1": self._t1[q], "t2": self._t2[q]}
            own |= {f"readout_error_{state}": self._readout[q, state] for state in (0, 1)}
            azimuths = {}
            for name, angle in (("x", np.pi), ("sx", np.pi / 2)):
                half = _turn(field * TICKS[name] * DT / 2)
                real = half @ self._unitaries[name, q] @ half * np.exp(-0.5j * angle)
                axis = -np.einsum("kij,ji->k", _SIGMA, real).imag / 2
                sine, azimuths[name] = np.linalg.norm(axis), np.arctan2(axis[1], axis[0])
                own[f"{name}_over_rotation"] = 2 * np.arctan2(sine, real.trace().real / 2) - angle
                own[f"{name}_tilt_z"] = np.arcsin(axis[2] / sine)
            qubits[q] = own | {"x_tilt_y": azimuths["x"] - azimuths["sx"]}
        for q, errors in enumerate(self._cz_errors):
            coupling = np.pi * self._zz[q] / 2 * np.array([-1, -1, 1])
            phases = errors + (coupling + np.r_[self._fields[q : q + 2, 2], 0]) * TICKS["cz"] * DT
            names = ("zz_hz", "cz_zi", "cz_iz", "cz_zz")
            links[q, q + 1] = dict(zip(names, (self._zz[q], *phases), strict=True))
        return Truth(qubits, links)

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
        pulsed = {q for _, name, qubits, _ in events if name != "rz" for q in qubits}
        moving = pulsed | {q for q, field in enumerate(self._fields) if field[:2].any()}
        values, chances = np.zeros(1, dtype=int), np.ones(1)
        stretches = groupby(range(len(self._fields)), key=lambda q: q in moving or -1 - q)
        for _, qubits in stretches:
            qubits = [*qubits]
            populations = self._evolve(qubits, events if qubits[0] in moving else [], length)
            for place, qubit in enumerate(qubits):
                up, down = (0.5, 0.5) if qubit in self._dead else self._readout[qubit]
                reading = np.array([[1 - up, down], [up, 1 - down]])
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
            name, qubits = step.name, tuple([index[qubit] for qubit in step.qubits])
            if name == "delay" and step.operation.unit != "dt":
                raise QiskitError("A delay must be given in dt.")
            if name == "cz" and abs(qubits[0] - qubits[1]) != 1:
                raise QiskitError(f"Qubits {qubits} are not linked.")
            ticks = step.params[0] if name == "delay" else TICKS[name]
            end = max([clocks[qubit] for qubit in qubits])
            for qubit in qubits:
                clocks[qubit] = end + ticks
            if name == "measure":
                bits[qubits[0]] = circuit.find_bit(step.clbits[0]).index
            elif name not in ("delay", "barrier"):
                angle = float(step.params[0]) if name == "rz" else 0.0
                events.append((end + ticks // 2, name, qubits, angle))
        return sorted(reversed(events), key=lambda event: -event[0]), bits, max(clocks)

    def _evolve(self, qubits, events, now):
        """Return the populations of neighbouring `qubits` when the measurement begins."""
        first, size = qubits[0], len(qubits)
        own = [event for event in events if first <= event[2][0] < first + size]
        own.append((TICKS["measure"], "end", (first,), 0.0))
        times = np.minimum.accumulate([now, *(event[0] for event in own)]).tolist()
        # From here on, an event begins with the ticks since the one before.
        own = [(a - b, *event[1:]) for (a, b), event in zip(pairwise(times), own, strict=True)]
        start, period, repeats = _find_repeats(own)
        if size > _WIDEST_POWER or repeats < 2 * 2**size:
            start = period = repeats = 0
        populations = []
        for shifts in product(*({-self._parity[q], self._parity[q]} for q in qubits)):
            state = np.zeros(4**size, dtype=complex)
            state[0] = 1
            state = self._follow(state, first, shifts, own[:start])
            # Few squarings, as each costs as much as some hundred products with a vector.
            unit, top = tuple(own[start : start + period]), max(0, repeats.bit_length() - 6)
            for power in [top] * (repeats >> top) + [0] * (repeats % 2**top):
                state = self._square(first, shifts, unit, power) @ state
            state = self._follow(state, first, shifts, own[start + period * repeats :])
            populations.append(state.reshape((4,) * size)[np.ix_(*[(0, 3)] * size)].real.ravel())
        return np.mean(populations, axis=0)

    def _square(self, first, shifts, events, times):
        """Return the matrix of `events`, squared so many `times`."""
        if times:
            return np.linalg.matrix_power(self._square(first, shifts, events, times - 1), 2)
        one = np.eye(4 ** len(shifts), dtype=complex)
        return self._follow(one.ravel(), first, shifts, events).reshape(one.shape)

    def _follow(self, state, first, shifts, events):
        """Return ρ, or the columns of a flattened matrix, after `events`."""
        size = len(shifts)
        for wait, name, on, angle in events:
            while wait:
                ticks = min(wait, _LONGEST_STEP)
                half = self._couple(first, size, ticks)
                state, wait = half * state.reshape(4**size, -1), wait - ticks
                for matrix in self._wait_all(first, shifts, ticks):
                    # Each product also moves its qubits from the front to the back.
                    state = state.reshape(len(matrix), -1).T @ matrix.T
                state = (half * state.reshape(-1, 4**size).T).ravel()
            place = min(on) - first
            if name == "rz":
                state = (state.reshape(4**place, 4, -1) * _rotate_z(angle)).ravel()
            elif name == "cz":
                state = _apply(self._entangle(min(on)), state, place)
            elif name in ("sx", "x"):
                state = _apply(self._pulses[name, on[0]], state, place)
        return state

    def _entangle(self, lower):
        """Return a link's `cz`, on the four elements of each of its qubits."""
        signs = np.array([[1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
        diagonal = np.array([1, 1, 1, -1]) * np.exp(-1j * self._cz_errors[lower] @ signs)
        phases = np.outer(diagonal, diagonal.conj()).reshape(2, 2, 2, 2).transpose(0, 2, 1, 3)
        return np.kron(self._blur[2e-3], self._blur[2e-3]) * phases.ravel()

    def _wait_all(self, first, shifts, ticks):
        """Return the qubits' own motion, two at a time."""
        each = [self._wait(qubit, shift, ticks) for qubit, shift in enumerate(shifts, first)]
        return [reduce(np.kron, each[k : k + 2]) for k in range(0, len(each), 2)]

    def _wait(self, qubit, shift, ticks):
        hamiltonian = np.tensordot(self._fields[qubit], _SIGMA, 1) - np.pi * shift * _SIGMA[2]
        rate = -1j * (np.kron(hamiltonian, _EYE) - np.kron(_EYE, hamiltonian.T))
        rate -= np.diag([0, 1 / self._t2[qubit], 1 / self._t2[qubit], 1 / self._t1[qubit]])
        rate[0, 3] += 1 / self._t1[qubit]
        return expm(rate * ticks * DT)

    def _couple(self, first, size, ticks):
        """Return what ZZ does to each element of ρ in half of a step."""
        energy = sum(self._zz[first + k] * _both_excited(size, k) for k in range(size - 1))
        return np.exp(-1j * np.pi * energy * ticks * DT).reshape(-1, 1)


def draw_heron_line(size=4, seed=0, *, coherent=True, **changes):
    """Return a line with errors of Heron's size. The same without `coherent` ones only decays.

    `changes` are arguments of `HiddenChip`, such as `parity_hz`, which is 0 otherwise.
    """
    random = np.random.default_rng([seed, 1])
    turns = {
        "fields": np.outer(random.normal(0, 5e3 * np.pi, size), [0, 0, 1]),
        "zz": random.uniform(2e3, 6e3, size - 1),
        "x_errors": random.normal(0, [3e-3, 1e-3, 1e-3], (size, 3)),
        "sx_errors": random.normal(0, [1.5e-3, 1e-3, 1e-3], (size, 3)),
        "cz_errors": random.normal(0, [0.02, 0.02, 0.002], (size - 1, 3)),
    }
    decay = {
        "t1": random.uniform(100e-6, 220e-6, size),
        "t2": random.uniform(60e-6, 160e-6, size),
        "readout": random.uniform([0.003, 0.01], [0.015, 0.04], (size, 2)),
    }
    turns = {name: value * coherent for name, value in turns.items()}
    return HiddenChip(**turns | decay | changes, seed=seed)
