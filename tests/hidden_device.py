"""A simulated two-qubit device that keeps its field and its gate errors to itself.

It shares no code with the package. Its `Target` shows what a real device's would: durations,
alignment, T1, T2 and average error rates. Coherent errors show only in the counts of `run()`.

Qubit 0 is the probe and qubit 1 the ancilla. States are vectors of the sixteen Pauli expectation
values and channels are real matrices on them, with the probe's Pauli as the major index.
"""

from functools import cache, reduce
from itertools import product

import numpy as np
from qiskit.circuit import Delay, Measure, Parameter, QuantumCircuit
from qiskit.circuit.library import CXGate, CZGate, ECRGate, RZGate, SXGate, XGate
from qiskit.exceptions import QiskitError
from qiskit.providers import BackendV2, JobStatus, JobV1, Options, QubitProperties
from qiskit.result import Result
from qiskit.transpiler import InstructionProperties, Target
from scipy.linalg import expm

DT = 0.5e-9
ALIGNMENT = 16
#: Durations in units of DT: 32 ns, 80 ns and 1.2 µs.
PULSE, ENTANGLER, MEASURE = 64, 160, 2400
#: IBM's documented usage: a fixed cost for each job, and a pause after each shot.
JOB_SECONDS, REPETITION_SECONDS = 2.0, 250e-6

_SIGMA = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_PAIRS = np.array([np.kron(a, b) for a, b in product(_SIGMA, _SIGMA)])
_ENTANGLERS = {"cz": CZGate, "cx": CXGate, "ecr": ECRGate}
_ONE = np.eye(4)


def _dot_sigma(vector):
    return np.tensordot(np.asarray(vector, dtype=float), _SIGMA[1:], 1)


def _channel(unitary):
    """Return the matrix of ρ → UρU†."""
    basis = _SIGMA if len(unitary) == 2 else _PAIRS
    return np.einsum("aij,bji->ab", basis, unitary @ basis @ unitary.conj().T).real / len(unitary)


def _generator(hamiltonian):
    """Return the matrix of ρ → −i[H, ρ]."""
    basis = _SIGMA if len(hamiltonian) == 2 else _PAIRS
    change = -1j * (hamiltonian @ basis - basis @ hamiltonian)
    return np.einsum("aij,bji->ab", basis, change).real / len(hamiltonian)


def _both(probe, ancilla):
    return (probe[:, None, :, None] * ancilla[None, :, None, :]).reshape(16, 16)


def _top_up(relaxation, error):
    """Return the depolarizing channel that brings a gate's average infidelity up to `error`."""
    size = len(relaxation)
    trace = size * (1 - error * (size**0.5 + 1) / size**0.5)
    shrink = min(1.0, (trace - 1) / (np.trace(relaxation) - 1))
    return np.diag([1.0] + [shrink] * (size - 1))


class HiddenDevice(BackendV2):
    """Runs circuits in `rz`, `sx`, `x`, `delay` and one two-qubit gate, as late as possible.

    Args:
        field: β in rad/s. The probe evolves by exp(−iβ·σt) whenever it waits.
        gate_error: β in rad. The probe's `faulty_gate` is ideal · exp(−iβ·σ).
        faulty_gate: "x" or "sx".
        ancilla_field: The ancilla's β in rad/s.
        ancilla_overrotation: The ancilla's `x` turns by π plus this angle.
        sx_overrotation: Every `sx` turns by π/2 plus this angle.
        sx_detuning: The angle by which every `sx` also turns about z while it runs.
        two_qubit_error: Angles by Pauli pair, the probe's letter first. With {"ZX": 0.02},
            exp(−i 0.01 Z⊗X) follows each two-qubit gate.
        zz: The rate in rad/s of a coupling H = zz · Z⊗Z, on at all times but in two-qubit gates.
        field_in_pulses: Whether the fields also act during `x` and `sx`.
        t1, t2: Seconds, for both qubits, or None for no relaxation.
        readout: P(1 | 0) and P(0 | 1).
        pulse_error, entangler_error: Average infidelities, of which relaxation is a part.
        entangler: "cz", "cx" (both ways), or "ecr" (from qubit 0 to qubit 1 only).
        seed: Seeds all jobs together. Like hardware, `run()` ignores `seed_simulator`.

    Attributes:
        jobs, circuits, shots: How many have run so far.
        circuit_seconds: The circuits' durations, summed over all shots.
        longest_seconds: The duration of the longest circuit.
    """

    def __init__(
        self,
        *,
        field=(0, 0, 0),
        gate_error=(0, 0, 0),
        faulty_gate="x",
        ancilla_field=(0, 0, 2e4),
        ancilla_overrotation=0.006,
        sx_overrotation=0.0,
        sx_detuning=0.0,
        two_qubit_error=None,
        zz=0.0,
        field_in_pulses=False,
        t1=150e-6,
        t2=100e-6,
        readout=(0.008, 0.03),
        pulse_error=2e-4,
        entangler_error=3e-3,
        entangler="cz",
        seed=0,
    ):
        super().__init__(name="hidden_device", backend_version="1.0.0")
        self._target = _make_target(t1, t2, readout, pulse_error, entangler, entangler_error)
        self._random = np.random.default_rng(seed)
        self.jobs = self.circuits = self.shots = 0
        self.circuit_seconds = self.longest_seconds = 0.0

        relax = np.zeros((4, 4))
        relax[1, 1] = relax[2, 2] = -1 / t2 if t2 else -0.5 / t1 if t1 else 0
        relax[3, 0], relax[3, 3] = (1 / t1, -1 / t1) if t1 else (0, 0)
        fields = [_dot_sigma(field), _dot_sigma(ancilla_field)]

        depolarize = _top_up(expm(relax * PULSE * DT), pulse_error)
        pulses = {}
        for qubit, name in product((0, 1), ("x", "sx")):
            if name == "sx":
                turn = (np.pi / 2 + sx_overrotation, 0, sx_detuning)
            else:
                turn = (np.pi + qubit * ancilla_overrotation, 0, 0)
            drift = fields[qubit] * PULSE * DT * field_in_pulses
            unitary = expm(-1j * (_dot_sigma(turn) / 2 + drift))
            if (qubit, name) == (0, faulty_gate):
                unitary = unitary @ expm(-1j * _dot_sigma(gate_error))
            pulses[qubit, name] = depolarize @ _channel(unitary)

        error = np.zeros((4, 4), dtype=complex)
        for (first, second), angle in (two_qubit_error or {}).items():
            error += angle / 2 * _PAIRS[4 * "IXYZ".index(first) + "IXYZ".index(second)]
        decay = _both(*[expm(relax * ENTANGLER * DT)] * 2)
        noise = decay @ _top_up(decay, entangler_error) @ _channel(expm(-1j * error))
        # Qiskit's matrices have a gate's second qubit as the major index.
        backward = _ENTANGLERS[entangler]().to_matrix()
        forward = backward[np.ix_([0, 2, 1, 3], [0, 2, 1, 3])]
        entanglers = {
            (entangler, qubits[0]): noise @ _channel(backward if qubits[0] else forward)
            for qubits in self._target[entangler]
        }
        self.__physics = _Physics(relax, fields, zz, pulses, entanglers, readout)

    @property
    def target(self):
        return self._target

    @property
    def max_circuits(self):
        return None

    @property
    def qpu_seconds(self):
        """The usage that IBM's documented formula gives for all jobs so far."""
        return JOB_SECONDS * self.jobs + REPETITION_SECONDS * self.shots + self.circuit_seconds

    @classmethod
    def _default_options(cls):
        return Options(shots=1024, memory=False, seed_simulator=None)

    def exact_probabilities(self, circuit):
        """Return {Qiskit key: probability}, for tests that look for a bias. It counts no job."""
        values, probabilities, _ = self.__physics.execute(circuit)
        keys = (format(value, f"0{circuit.num_clbits}b") for value in values)
        return dict(zip(keys, probabilities, strict=True))

    def run(self, run_input, **options):
        circuits = [run_input] if isinstance(run_input, QuantumCircuit) else list(run_input)
        shots = int(options.get("shots") or self.options.shots)
        executed = [self.__physics.execute(circuit) for circuit in circuits]
        self.jobs += 1
        results = []
        for circuit, (values, probabilities, seconds) in zip(circuits, executed, strict=True):
            self.circuits += 1
            self.shots += shots
            self.circuit_seconds += shots * seconds
            self.longest_seconds = max(self.longest_seconds, seconds)
            keys = [hex(value) for value in values]
            counts = self._random.multinomial(shots, probabilities)
            data = {"counts": {key: int(n) for key, n in zip(keys, counts, strict=True) if n}}
            if options.get("memory", self.options.memory):
                data["memory"] = self._random.permutation(np.repeat(keys, counts)).tolist()
            header = {
                "name": circuit.name,
                "memory_slots": circuit.num_clbits,
                "creg_sizes": [[register.name, register.size] for register in circuit.cregs],
                "metadata": circuit.metadata,
            }
            results.append(
                {"shots": shots, "success": True, "meas_level": 2, "data": data, "header": header}
            )
        job_id = f"hidden-{self.jobs}"
        result = Result.from_dict(
            {
                "backend_name": self.name,
                "backend_version": self.backend_version,
                "job_id": job_id,
                "success": True,
                "results": results,
            }
        )
        return _FinishedJob(self, job_id, result)


class _Physics:
    """Executes circuits. Between barriers and two-qubit gates, each qubit has a lane of steps."""

    def __init__(self, relax, fields, zz, pulses, entanglers, readout):
        self.relax, self.pulses, self.entanglers = relax, pulses, entanglers
        self.waiting = [relax + _generator(field) for field in fields]
        self.coupling = _generator(zz * _PAIRS[15]) if zz else None
        # The probability of reading 0 or 1, from the expectation values of I and Z.
        confusion = np.array([[1 - readout[0], readout[1]], [readout[0], 1 - readout[1]]])
        self.reading = confusion @ np.array([[1, 0, 0, 1], [1, 0, 0, -1]]) / 2
        self.step = cache(self.step)
        self.stretch = cache(self.stretch)
        self.coupled_wait = cache(self.coupled_wait)

    def execute(self, circuit):
        """Return the values of the classical bits, their probabilities, and the seconds taken."""
        if circuit.num_qubits > 2 or circuit.parameters:
            raise QiskitError("The device has two qubits and takes no unbound parameters.")
        index = {qubit: i for i, qubit in enumerate(circuit.qubits)}
        state = np.kron([1.0, 0, 0, 1], [1.0, 0, 0, 1])
        lanes, bits, clock = ([], []), {}, MEASURE
        for instruction in circuit.data:
            name, qubits = instruction.name, instruction.qubits
            qubit = index[qubits[0]]
            if len(qubits) == 2:
                channel, duration = self.stretch(tuple(lanes[0]), tuple(lanes[1]))
                state, lanes, clock = channel @ state, ([], []), clock + duration
                if name != "barrier":
                    if bits or (name, qubit) not in self.entanglers:
                        raise QiskitError(f"The device cannot run {name} from qubit {qubit} here.")
                    state, clock = self.entanglers[name, qubit] @ state, clock + ENTANGLER
            elif name == "barrier" or (name == "delay" and qubit in bits):
                continue
            elif qubit in bits:
                raise QiskitError(f"The device cannot run {name} after a measurement.")
            elif name == "rz":
                lanes[qubit].append((name, 0, float(instruction.params[0])))
            elif name in ("sx", "x"):
                lanes[qubit].append((name, PULSE, 0.0))
            elif name == "delay":
                lanes[qubit].append((name, _ticks(instruction.operation), 0.0))
            elif name == "measure":
                bits[qubit] = circuit.find_bit(instruction.clbits[0]).index
            else:
                raise QiskitError(f"The device has no instruction {name}.")
        channel, duration = self.stretch(tuple(lanes[0]), tuple(lanes[1]))
        joint = self.reading @ (channel @ state).reshape(4, 4) @ self.reading.T
        outcomes = {}
        for read in product((0, 1), (0, 1)):
            value = sum(read[qubit] << bit for qubit, bit in bits.items())
            outcomes[value] = outcomes.get(value, 0.0) + max(joint[read], 0.0)
        probabilities = np.array(list(outcomes.values()))
        return list(outcomes), probabilities / probabilities.sum(), (clock + duration) * DT

    def stretch(self, *lanes):
        """Return the channel and the duration of two lanes. The shorter one waits first."""
        lengths = [sum(step[1] for step in lane) for lane in lanes]
        duration = max(lengths)
        lanes = [
            [("delay", duration - length, 0.0), *lane]
            for lane, length in zip(lanes, lengths, strict=True)
        ]
        if self.coupling is not None:
            return self.coupled(lanes), duration
        channels = [
            reduce(lambda done, step, q=qubit: self.step(q, *step) @ done, lane, _ONE)
            for qubit, lane in enumerate(lanes)
        ]
        return _both(*channels), duration

    def step(self, qubit, name, duration, angle):
        """Return the channel of one instruction. A pulse acts at the middle of its duration."""
        if name == "rz":
            cos, sin = np.cos(angle), np.sin(angle)
            return np.array([[1, 0, 0, 0], [0, cos, -sin, 0], [0, sin, cos, 0], [0, 0, 0, 1]])
        if name == "delay":
            return expm(self.waiting[qubit] * duration * DT)
        half = expm(self.relax * duration * DT / 2)
        return half @ self.pulses[qubit, name] @ half

    def coupled(self, lanes):
        """Return the channel of two lanes of equal length under ZZ, taking events in time order."""
        events = []  # (time, qubit, instantaneous channel, whether the qubit then waits)
        for qubit, lane in enumerate(lanes):
            end = 0
            for name, duration, angle in lane:
                events.append((end, qubit, None, name == "delay"))
                if name != "delay":
                    kick = self.pulses.get((qubit, name))
                    kick = self.step(qubit, name, 0, angle) if kick is None else kick
                    events.append((end + duration // 2, qubit, kick, False))
                end += duration
            events.append((end, qubit, None, False))
        channel, now, waits = np.eye(16), 0, [False, False]
        for time, qubit, kick, then_waits in sorted(events, key=lambda event: event[0]):
            if time > now:
                channel = self.coupled_wait(time - now, *waits) @ channel
            if kick is not None:
                channel = (_both(_ONE, kick) if qubit else _both(kick, _ONE)) @ channel
            now, waits[qubit] = time, then_waits
        return channel

    def coupled_wait(self, duration, *waits):
        probe, ancilla = (self.waiting[q] if waits[q] else self.relax for q in (0, 1))
        return expm((_both(probe, _ONE) + _both(_ONE, ancilla) + self.coupling) * duration * DT)


def _ticks(delay):
    """Return a delay's length in units of DT, and refuse one that is off the grid."""
    scale = {"dt": DT, "s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}[delay.unit]
    steps = delay.duration * scale / DT / ALIGNMENT
    if abs(steps - round(steps)) > 1e-6:
        raise QiskitError(f"A delay of {delay.duration} {delay.unit} is off the device's grid.")
    return round(steps) * ALIGNMENT


def _make_target(t1, t2, readout, pulse_error, entangler, entangler_error):
    target = Target(
        num_qubits=2,
        dt=DT,
        granularity=ALIGNMENT,
        pulse_alignment=ALIGNMENT,
        acquire_alignment=ALIGNMENT,
        qubit_properties=[QubitProperties(t1=t1, t2=t2, frequency=f) for f in (4.9e9, 5.1e9)],
    )
    singles = [(0,), (1,)]
    pairs = [(0, 1)] if entangler == "ecr" else [(0, 1), (1, 0)]
    for instruction, places, duration, error in [
        (RZGate(Parameter("angle")), singles, 0, 0.0),
        (SXGate(), singles, PULSE, pulse_error),
        (XGate(), singles, PULSE, pulse_error),
        (_ENTANGLERS[entangler](), pairs, ENTANGLER, entangler_error),
        (Measure(), singles, MEASURE, sum(readout) / 2),
    ]:
        target.add_instruction(
            instruction, {place: InstructionProperties(duration * DT, error) for place in places}
        )
    target.add_instruction(Delay(Parameter("duration")), dict.fromkeys(singles))
    return target


class _FinishedJob(JobV1):
    _async = False

    def __init__(self, backend, job_id, result):
        super().__init__(backend, job_id)
        self._result = result

    def submit(self):
        raise QiskitError("The job has already run.")

    def result(self, timeout=None):
        return self._result

    def status(self):
        return JobStatus.DONE
