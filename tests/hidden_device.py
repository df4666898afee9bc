"""A simulated two-qubit device that keeps its field and its gate errors to itself.

It shares no code with the package. Its `Target` shows what a real device's would: durations,
alignment, T1, T2 and average error rates. Coherent errors show only in the counts of `run()`.
Qubit 0 is the probe and qubit 1 the ancilla.
"""

from typing import NamedTuple

import numpy as np
from qiskit.circuit import Delay, Measure, Parameter, QuantumCircuit
from qiskit.circuit.library import RZGate, SXGate, XGate
from qiskit.exceptions import QiskitError
from qiskit.providers import BackendV2, JobStatus, JobV1, Options, QubitProperties
from qiskit.result import Result
from qiskit.transpiler import InstructionProperties, Target

from tests.hidden_physics import ALIGNMENT, DT, ENTANGLER, ENTANGLERS, MEASURE, PULSE, Physics

#: IBM's documented usage: a fixed cost for each job, and a pause after each shot.
JOB_SECONDS, REPETITION_SECONDS = 2.0, 250e-6


class Truth(NamedTuple):
    """The bare field, the whole error of `faulty_gate` in that field, and the lines' half split."""

    field: np.ndarray
    gate_error: np.ndarray
    parity_hz: float


class HiddenDevice(BackendV2):
    """Runs circuits in `rz`, `sx`, `x`, `delay` and one two-qubit gate, as late as possible.

    Args:
        field: β in rad/s. The probe evolves by exp(−iβ·σt) whenever it waits.
        gate_error: β in rad. The probe's `faulty_gate` is ideal · exp(−iβ·σ).
        faulty_gate: "x" or "sx".
        drift_hz: A record of detunings f. Job k adds −πf[k] to β_z, and the record repeats.
        gate_walk: The rms step of `gate_error[0]` from one job to the next.
        parity_hz: Each shot finds the probe this far above or below its frequency. It may be a
            record, with one value for each job.
        quasi_static_hz: The rms of a Gaussian detuning that is drawn anew for each shot.
        virtual_rz: Whether `rz` only shifts the phase of later pulses, so that no field turns.
        ancilla_field: The ancilla's β in rad/s.
        x_overrotation, ancilla_overrotation: The probe's and the ancilla's `x` turn by π plus this.
        sx_overrotation: Every `sx` turns by π/2 plus this angle.
        sx_detuning: The angle by which every `sx` also turns about z while it runs.
        two_qubit_error: Angles by Pauli pair, the probe's letter first. With {"ZX": 0.02},
            exp(−i 0.01 Z⊗X) follows each two-qubit gate.
        zz: The rate in rad/s of a coupling H = zz · Z⊗Z, on at all times but in two-qubit gates.
        zz_hz: The ζ of a coupling H = 2πζ|11⟩⟨11|, likewise.
        field_in_pulses: Whether the drive of `x` and `sx`, the fields, ZZ and decay act together,
            as one exponential. Otherwise a pulse is a kick at its middle, and feels no field.
        t1, t2: Seconds, for both qubits, or None for no relaxation.
        stale: The `Target` states T1 and T2 as this many times their true values.
        readout: P(1 | 0) and P(0 | 1).
        pulse_error, entangler_error: Average infidelities, of which relaxation is a part.
        entangler: "cz", "cx" (both ways), or "ecr" (from qubit 0 to qubit 1 only).
        seed: Seeds all jobs together. Like hardware, `run()` ignores `seed_simulator`.

    Attributes:
        jobs, circuits, shots: How many have run so far.
        circuit_seconds: The circuits' durations, summed over all shots.
        longest_seconds: The duration of the longest circuit.
    """

    #: Whether `make_physics` gives something else for every job.
    restless = False

    def __init__(
        self,
        *,
        field=(0, 0, 0),
        gate_error=(0, 0, 0),
        faulty_gate="x",
        drift_hz=0.0,
        gate_walk=0.0,
        parity_hz=0.0,
        quasi_static_hz=0.0,
        virtual_rz=False,
        ancilla_field=(0, 0, 2e4),
        x_overrotation=0.0,
        ancilla_overrotation=0.006,
        sx_overrotation=0.0,
        sx_detuning=0.0,
        two_qubit_error=None,
        zz=0.0,
        zz_hz=0.0,
        field_in_pulses=False,
        t1=150e-6,
        t2=100e-6,
        stale=1.0,
        readout=(0.008, 0.03),
        pulse_error=2e-4,
        entangler_error=3e-3,
        entangler="cz",
        seed=0,
    ):
        super().__init__(name="hidden_device", backend_version="1.0.0")
        stated = [time and time * stale for time in (t1, t2)]
        self._target = _make_target(*stated, readout, pulse_error, entangler, entangler_error)
        self._random = np.random.default_rng(seed)
        self.jobs = self.circuits = self.shots = 0
        self.circuit_seconds = self.longest_seconds = 0.0

        turns = {(qubit, "sx"): (np.pi / 2 + sx_overrotation, 0, sx_detuning) for qubit in (0, 1)}
        turns[0, "x"] = (np.pi + x_overrotation, 0, 0)
        turns[1, "x"] = (np.pi + ancilla_overrotation, 0, 0)
        self.__faults = dict(
            fields=(field, ancilla_field),
            quasi_static_hz=quasi_static_hz,
            coupling=zz * np.array([1, -1, -1, 1]) + 2 * np.pi * zz_hz * np.array([0, 0, 0, 1]),
            turns=turns,
            faulty_gate=faulty_gate,
            gate_error=gate_error,
            virtual_rz=virtual_rz,
            field_in_pulses=field_in_pulses,
            t1=t1,
            t2=t2,
            readout=readout,
            pulse_error=pulse_error,
            links=[(entangler, qubits[0]) for qubits in self._target[entangler]],
            entangler_error=entangler_error,
            two_qubit_error=two_qubit_error or {},
        )
        self.__drift_hz, self.__parity_hz = np.atleast_1d(drift_hz), np.atleast_1d(parity_hz)
        self.__gate_walk, self.__physics = gate_walk, None
        self.__begin_job()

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

    @property
    def truth(self):
        """What held during the last job, or will during the first. Only tests may look."""
        physics = self.__physics
        return Truth(np.array(physics.fields[0]), physics.find_gate_error(), physics.parity_hz)

    def __begin_job(self):
        """Move the field, the parity lines and the gate's amplitude on to this job's values."""
        now = dict(self.__faults)
        now["fields"] = np.array(now["fields"], dtype=float)
        now["fields"][0, 2] -= np.pi * self.__drift_hz[self.jobs % len(self.__drift_hz)]
        now["parity_hz"] = self.__parity_hz[self.jobs % len(self.__parity_hz)]
        if self.jobs and self.__gate_walk:
            step = self._random.normal(0, self.__gate_walk)
            now["gate_error"] = np.add(self.__physics.gate_error, (step, 0, 0))
        moves = self.__gate_walk or max(len(self.__drift_hz), len(self.__parity_hz)) > 1
        if self.__physics is None or (self.jobs and (moves or self.restless)):
            self.__physics = self.make_physics(now)

    def make_physics(self, faults):
        """Return what executes the circuits of one job. A rougher device has its own."""
        return Physics(**faults)

    def exact_probabilities(self, circuit):
        """Return {Qiskit key: probability}, for tests that look for a bias. It counts no job."""
        values, probabilities, _ = self.__physics.execute(circuit)
        keys = (format(value, f"0{circuit.num_clbits}b") for value in values)
        return dict(zip(keys, probabilities, strict=True))

    def run(self, run_input, **options):
        circuits = [run_input] if isinstance(run_input, QuantumCircuit) else list(run_input)
        shots = int(options.get("shots") or self.options.shots)
        self.__begin_job()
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
        return FinishedJob(self, job_id, result)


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
        (ENTANGLERS[entangler](), pairs, ENTANGLER, entangler_error),
        (Measure(), singles, MEASURE, sum(readout) / 2),
    ]:
        target.add_instruction(
            instruction, {place: InstructionProperties(duration * DT, error) for place in places}
        )
    target.add_instruction(Delay(Parameter("duration")), dict.fromkeys(singles))
    return target


class FinishedJob(JobV1):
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
