"""A model of a device as a backend: each group of coupled qubits in use is evolved on Aer."""

import math
import uuid
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cache

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction, Parameter
from qiskit.circuit.library import RVGate
from qiskit.quantum_info import Kraus, SuperOp
from qiskit.result import Result
from qiskit_aer import AerJob, AerSimulator
from qiskit_aer.noise import depolarizing_error

from qmetro_circuits import limits
from qmetro_circuits.characterization import errors
from qmetro_circuits.characterization.record import ModelRecord
from qmetro_circuits.characterization.timeline import Step, follow_phases, schedule
from qmetro_circuits.circuits.native import STANDARD_GATES
from qmetro_circuits.errors import BackendError, InputError, QmetroWarning
from qmetro_circuits.theory.rotations import Array

#: Up to this width a density matrix is evolved, and beyond it one trajectory for each shot.
_MOST_EXACT = 10
#: ZZ and decay act in turn, at least once for this many radians of ZZ.
_ZZ_STEP = 0.1
#: Columns of a Hadamard matrix, which give each qubit's charge parity in 16 runs. Up to four
#: qubits are independent, and any three of eight neighbours.
_PARITY_COLUMNS = (1, 2, 4, 8, 7, 11, 13, 14)
_DONE = {"success": True, "status": "DONE"}
_SAME, _RESET = np.eye(4), np.outer([1, 0, 0, 0], [1, 0, 0, 1])


class DeviceSimulator(AerSimulator):
    """The backend of `DeviceModel.simulator`. Samplers call the `run` of no other kind of class."""

    def __init__(self, record: ModelRecord, seed: int | None = None) -> None:
        super().__init__(target=errors.build_target(record), seed_simulator=seed)
        self.name, self.record = f"simulator of {record.name}", record

    def run(
        self,
        circuits: QuantumCircuit | Sequence[QuantumCircuit],
        parameter_binds: Sequence[Mapping[Parameter, Sequence[float]]] | None = None,
        **options: int | None,
    ) -> AerJob:
        """Run circuits that are compiled for the device, with `shots`, `memory` and a seed."""
        given = {**self.options, **{k: v for k, v in options.items() if v is not None}}
        random, results = np.random.default_rng(given["seed_simulator"]), []
        shots = limits.check_integer("shots", given["shots"], least=1, most=10**7)
        circuits = circuits if isinstance(circuits, Sequence) else [circuits]
        if not all(isinstance(circuit, QuantumCircuit) for circuit in circuits):
            raise InputError("The simulator runs a QuantumCircuit, or a list of them; give those.")
        for circuit, binds in zip(circuits, parameter_binds or [{}] * len(circuits), strict=True):
            for row in [*zip(*binds.values(), strict=True)] or [()]:
                bound = circuit.assign_parameters(dict(zip(binds, row, strict=True)))
                memory = self._sample(bound, shots, random).tolist()
                counts = {hex(value): n for value, n in Counter(memory).items()}
                data = {
                    "counts": counts,
                    "memory": [*map(hex, memory)] if given["memory"] else None,
                }
                header = {"name": circuit.name, "memory_slots": circuit.num_clbits}
                sizes = [[register.name, register.size] for register in circuit.cregs]
                header |= {"creg_sizes": sizes, "metadata": circuit.metadata}
                results.append({"shots": shots, "data": data, "header": header, **_DONE})
        names = {"backend_name": self.name, "backend_version": "1", "job_id": str(uuid.uuid4())}
        result = Result.from_dict({**names, **_DONE, "results": results, "metadata": {}})
        job = AerJob(self, result.job_id, lambda *_: result, circuits=circuits)
        job.submit()
        return job

    def _sample(self, circuit: QuantumCircuit, shots: int, random: np.random.Generator) -> Array:
        """Return the classical bits of each shot, as an integer."""
        if circuit.parameters:
            raise BackendError(f"The circuit {circuit.name} has unbound parameters; bind them.")
        record, steps = self.record, schedule(self.record, circuit)
        driven = {q for step in steps if step.name not in errors.PASSIVE for q in step.qubits}
        if unknown := sorted(driven - {at[0] for _, at, *_ in record.measured if not at[1:]}):
            message = f"Qubits {unknown} were not measured, so they have only calibrated errors."
            warnings.warn(message, QmetroWarning, stacklevel=3)
        groups = {qubit: {qubit} for qubit in range(record.chip.num_qubits)}
        # ZZ does nothing beside a qubit that stays in |0⟩.
        for a, b in filter(driven.issuperset, record.chip.couplings):
            groups |= dict.fromkeys(joined := groups[a] | groups[b], joined)
        writers = {step.bit: step for step in steps if step.name == "measure"}
        memory = np.zeros(shots, dtype=np.int64 if circuit.num_clbits < 63 else object)
        for group in (group for qubit, group in groups.items() if qubit == min(group)):
            if not (read := {bit: s for bit, s in writers.items() if s.qubits[0] in group}):
                continue
            own = [step for step in steps if step.qubits[0] in group]
            probabilities = _evolve(record, own, sorted(group), [*read.values()], shots, random)
            outcomes = random.choice(
                len(probabilities), shots, p=probabilities / probabilities.sum()
            )
            for column, (bit, step) in enumerate(read.items()):
                state, figures = outcomes >> column & 1, record.values[step.qubits]
                wrong = np.array([figures.get(f"readout_error_{k}", 0) for k in (0, 1)])[state]
                state ^= random.random(shots) < wrong
                memory += state.astype(memory.dtype) << bit
        return memory


def _evolve(
    record: ModelRecord,
    steps: list[Step],
    qubits: list[int],
    read: list[Step],
    shots: int,
    random: np.random.Generator,
) -> Array:
    """Return the probabilities of the measurements `read`, before any error of readout."""
    last = {qubit: step for step in steps for qubit in step.qubits}
    early = [s.number for s in steps if s.name == "measure" and last[s.qubits[0]] is not s]
    # A measurement that is not its qubit's last step is copied to a wire of its own.
    wires = {qubit: wire for wire, qubit in enumerate(qubits)}
    copies = {number: wire for wire, number in enumerate(early, len(qubits))}
    exact = len(wires) + len(copies) <= _MOST_EXACT
    links = [link for link in record.chip.couplings if wires.keys() >= {*link}]
    rate = 2 * math.pi * max((abs(record.values[p].get("zz_hz", 0)) for p in links), default=0)
    times = np.arange(steps[0].time, steps[-1].time, _ZZ_STEP / rate) if rate else ()
    steps = sorted([*steps, *(Step(t, "wait", (*qubits,)) for t in times)], key=lambda s: s.time)
    split = [qubit for qubit in qubits if record.values[qubit,].get("parity_hz")]
    runs, circuits = 2 ** min(len(split), 4), []
    for run in range(runs):
        signs = {q: (-1) ** (run & _PARITY_COLUMNS[k % 8]).bit_count() for k, q in enumerate(split)}
        circuits.append(circuit := QuantumCircuit(len(wires) + len(copies)))
        for matrix, on, number in _list_channels(record, steps, qubits, signs):
            places = [wires[qubit] for qubit in on]
            if number in copies:
                circuit.cx(*places, copies[number])
            elif isinstance(matrix, float):
                circuit.cp(matrix, *places)
            elif exact:
                circuit.append(Instruction("superop", len(on), 0, [matrix]), places, copy=False)
            else:
                circuit.append(Kraus(SuperOp(matrix)).to_instruction(), places, copy=False)
        circuit.save_probabilities([copies.get(s.number, wires[s.qubits[0]]) for s in read])
    engine = AerSimulator(method="density_matrix" if exact else "statevector", fusion_enable=False)
    each, seed = 1 if exact else math.ceil(shots / runs), int(random.integers(2**31))
    result = engine.run(circuits, shots=each, seed_simulator=seed).result()
    if not result.success:
        raise BackendError(f"Aer could not run {len(qubits)} coupled qubits ({result.status}).")
    return np.mean([result.data(run)["probabilities"] for run in range(runs)], axis=0).clip(0)


def _list_channels(
    record: ModelRecord, steps: list[Step], qubits: list[int], signs: Mapping[int, int]
) -> Iterator[tuple[Array | float, tuple[int, ...], int]]:
    """Yield each superoperator or controlled phase, its qubits, and a measurement's number."""
    pending: dict[int, Array] = {}
    done = set[int]()
    last = {qubit: step for step in steps if step.number >= 0 for qubit in step.qubits}
    gates: dict[object, Array] = {}

    def flush(on: tuple[int, ...]) -> list[tuple[Array, tuple[int, ...], int]]:
        return [(pending.pop(qubit), (qubit,), -1) for qubit in on if qubit in pending]

    @cache
    def wait(qubit: int, seconds: float, phase: float) -> Array:
        figures = record.values[qubit,]
        phase += 2 * math.pi * figures.get("parity_hz", 0) * signs.get(qubit, 0) * seconds
        excited, coherent = errors.find_decay(figures, seconds)
        matrix = np.diag([1, *coherent * np.exp([-1j * phase, 1j * phase]), excited])
        matrix[0, 3] = 1 - excited
        return matrix

    for step, error, due in follow_phases(record, steps, qubits):
        name, on = step.name, step.qubits
        for place, seconds, phase in due:
            if len(place) == 1 and place[0] not in done:
                phase -= float(step.angles[0]) if name == "rz" else 0
                pending[place[0]] = wait(*place, seconds, phase) @ pending.get(place[0], _SAME)
            elif len(place) == 2 and phase:
                yield from flush(place)
                yield -float(phase), place, -1
        if name == "measure":
            done.update(on * (last[on[0]] is step))
            yield from flush(on) + [(_SAME, on, step.number)] * (on[0] not in done)
        elif name not in ("rz", "wait"):
            if (key := (name, on, step.angles)) not in gates:
                gates[key] = _RESET if name == "reset" else _build_gate(record, step, error)
            if len(on) == 1:
                pending[on[0]] = gates[key] @ pending.get(on[0], _SAME)
            else:
                yield from [*flush(on), (gates[key], on, -1)]


def _build_gate(record: ModelRecord, step: Step, error: errors.GateError) -> Array:
    """Return the core of a gate, and the depolarization that its calibration shows."""
    ideal = STANDARD_GATES[step.name].base_class(*step.angles)
    core = ideal if error.turn is None else RVGate(*2 * error.turn)
    beyond_decay, _ = errors.split_error(record, record.instructions[step.name, step.qubits])
    size = len(step.qubits)
    blur = depolarizing_error(np.clip(beyond_decay / (1 - 0.5**size), 0, 1), size)
    return np.asarray(SuperOp(blur).data @ SuperOp(core).data)
