"""A circuit in time: when each gate acts, and the phases that build up before it."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache, partial
from typing import NamedTuple

from qiskit import QuantumCircuit

from qmetro_circuits.characterization.errors import GateError, describe_gate
from qmetro_circuits.characterization.record import ModelRecord, Place
from qmetro_circuits.errors import InputError
from qmetro_circuits.units import TIME_UNITS


class Step(NamedTuple):
    """Entry `number` of a circuit, which acts at `time`, in seconds from the circuit's end.

    A measurement writes `bit`. A step without a number only brings the phases up to date.
    """

    time: float
    name: str
    qubits: tuple[int, ...]
    seconds: float = 0.0
    number: int = -1
    angles: tuple[float, ...] = ()
    bit: int = -1


def schedule(record: ModelRecord, circuit: QuantumCircuit) -> list[Step]:
    """Return all but the delays and barriers in the order of time, each as late as possible.

    A gate acts at its middle, and a measurement at its start.
    """
    wires = {bit: number for number, bit in enumerate((*circuit.qubits, *circuit.clbits))}
    units = {**TIME_UNITS, "ps": 1e-12, "dt": record.calibration.dt}
    clocks, steps = [0.0] * len(wires), []
    for number, entry in reversed([*enumerate(circuit.data)]):
        name, qubits = entry.name, tuple([wires[qubit] for qubit in entry.qubits])
        if name == "delay":
            length, unit = entry.params[0], units.get(entry.operation.unit)
            if unit is None or not isinstance(length, int | float):
                raise InputError(f"The length of a delay is {length}; give a number of seconds.")
            seconds = length * unit
        elif (listed := record.instructions.get((name, qubits))) or name == "barrier":
            seconds = (listed and listed.duration) or 0.0
        else:
            raise InputError(
                f"The model of {record.name} has no {name!r} on qubits {[*qubits]}; transpile the "
                "circuit for model.target, and leave out any control flow."
            )
        used = [*qubits, *(wires[bit] for bit in entry.clbits)]
        end = min([clocks[wire] for wire in used], default=0.0)
        for wire in used:
            clocks[wire] = end - seconds
        if name not in ("delay", "barrier"):
            time = end - (seconds if name == "measure" else seconds / 2)
            bit = used[-1] - circuit.num_qubits
            steps.append(Step(time, name, qubits, seconds, number, (*entry.params,), bit))
    return sorted(reversed(steps), key=lambda step: step.time)


def follow_phases(
    record: ModelRecord, steps: Iterable[Step], qubits: Iterable[int]
) -> Iterator[tuple[Step, GateError, list[tuple[Place, float, float]]]]:
    """Yield each step, its error, and (place, seconds, phase) of what is due before its core.

    The places are the step's qubits, and then their links to other `qubits`. An `rz` commutes
    with ZZ, so the links wait for the next step.
    """
    used, describe = {*qubits}, cache(partial(describe_gate, record))
    links = [link for link in record.chip.couplings if used.issuperset(link)]
    rates = {
        place: 2 * math.pi * record.values[place].get("zz_hz" if place[1:] else "detuning_hz", 0)
        for place in (*((qubit,) for qubit in used), *links)
    }
    near = cache(lambda on, own: [p for p in rates if {*p} & {*on} and not (own and p[1:])])
    clocks: dict[Place, float] = {}
    carried = defaultdict[Place, float](float)
    for step in steps:
        error, due = describe(step.name, step.qubits * (step.number >= 0)), []
        for place in near(step.qubits, step.name == "rz"):
            seconds, clocks[place] = step.time - clocks.get(place, step.time), step.time
            inside = rates[place] * step.seconds / 2 * (place in error.covered)
            phase = carried[place] + rates[place] * seconds + error.before.get(place, 0) - inside
            carried[place] = error.after.get(place, 0) - inside
            due.append((place, seconds, phase))
        yield step, error, due
