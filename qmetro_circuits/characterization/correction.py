"""Cancels a device's measured phases with virtual `rz`.

References:
    Seif et al., "Suppressing correlated noise in quantum circuits via context-aware compiling",
    arXiv:2403.06852.
"""

import math
from collections import defaultdict

from qiskit import QuantumCircuit
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import Target, TransformationPass
from qiskit.transpiler.passes import ALAPScheduleAnalysis

from qmetro_circuits.characterization.errors import PASSIVE, find_decay
from qmetro_circuits.characterization.record import ModelRecord, Place
from qmetro_circuits.characterization.timeline import Step, follow_phases, schedule
from qmetro_circuits.errors import InputError

#: The key of a corrected circuit's metadata.
KEY = "phase_correction"


class CancelPhases(TransformationPass):
    """The pass of `DeviceModel.correction_pass`."""

    def __init__(self, record: ModelRecord, target: Target) -> None:
        super().__init__()
        self._record, self._target = record, target

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        circuit = dag_to_circuit(dag)
        if KEY in circuit.metadata:
            raise InputError("This circuit is corrected already; give the original.")
        angles, sizes = _find_angles(self._record, circuit)
        corrected = circuit.copy_empty_like()
        corrected.metadata = {**circuit.metadata, KEY: sizes}
        for number, entry in enumerate([*circuit.data, None]):
            for qubit, angle in angles[-1 if entry is None else number]:
                if (rz := self._record.instructions.get(("rz", (qubit,)))) is None or rz.duration:
                    raise InputError(f"Qubit {qubit} has no virtual rz, which a correction needs.")
                corrected.rz(angle, qubit)
            if entry is not None:
                corrected.append(entry, copy=False)
        dag = circuit_to_dag(corrected)
        if self.property_set["node_start_time"]:  # the new gates need their times too
            timing = ALAPScheduleAnalysis(target=self._target)
            timing.property_set = self.property_set
            self.property_set["node_start_time"] = None
            timing.run(dag)
        return dag


def _find_angles(
    record: ModelRecord, circuit: QuantumCircuit
) -> tuple[dict[int, list[tuple[int, float]]], dict[str, float]]:
    """Return (qubit, angle) of each `rz` to put before each entry, and the sizes of the errors.

    A link's phase shifts each of its qubits in proportion to the other's mean excitation, which
    is taken as ½ after any pulse but `x`, and then decays. If both are `superposed`, ZZ remains.
    """
    steps = schedule(record, circuit)
    excited = {q: (0.0, -1.0) for step in steps if step.name not in PASSIVE for q in step.qubits}
    superposed = set[int]()

    def find_excitation(qubit: int, time: float) -> float:
        value, since = excited[qubit]
        return value * find_decay(record.values[qubit,], max(0, time - since))[0]

    last = {qubit: step.name for step in steps for qubit in step.qubits}
    steps.append(Step(0.0, "end", tuple(q for q in excited if last[q] != "measure")))
    sigmas = {place: sigma for name, place, _, sigma in record.measured if name == "detuning_hz"}
    owed, left, angles = defaultdict[int, float](float), dict[Place, float](), defaultdict(list)
    sizes = dict.fromkeys(("cancelled", "zz", "pulses", "parity", "detuning_sigma"), 0.0)
    for step, error, due in follow_phases(record, steps, excited):
        diagonal = step.name in (*PASSIVE, "cz", "rzz")
        for place, seconds, phase in due:
            if len(place) == 2:
                for qubit, other in place, place[::-1]:
                    mean = find_excitation(other, step.time - seconds / 2)
                    owed[qubit] += phase * mean
                    if superposed & {*place} == {qubit}:  # no one knows when the other decays
                        sizes["zz"] += abs(phase) * mean * (1 - mean)
                zz = left.pop(place, 0) + phase / 4 * superposed.issuperset(place)
                if diagonal or step.name == "x":  # an x echoes it
                    left[place] = zz if diagonal else -zz
                sizes["zz"] += abs(zz) * (place not in left)
            elif place[0] in superposed:
                owed[place[0]] += phase
                sizes["parity"] += math.pi * seconds * abs(record.values[place].get("parity_hz", 0))
                sizes["detuning_sigma"] += math.pi * seconds * sigmas.get(place, 0)
        sizes["pulses"] += error.miss
        for qubit in () if diagonal else step.qubits:
            if (angle := owed.pop(qubit, 0)) and qubit in superposed and step.name != "reset":
                angles[step.number].append((qubit, angle))
                sizes["cancelled"] += abs(angle) / 2
            after = {"x": 1 - find_excitation(qubit, step.time), "reset": 0.0}
            excited[qubit] = after.get(step.name, 0.5), step.time
            if step.name != "x":
                (superposed.discard if step.name == "reset" else superposed.add)(qubit)
    sizes["zz"] += sum(map(abs, left.values()))
    return angles, sizes
