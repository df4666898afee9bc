"""Keeps qubits in |0⟩ while they wait in a wide circuit, against a transverse field of their own.

`x` and then `y` are a half turn about z, under either kind of `rz`. Such a kick leaves |0⟩ as it
is, and reverses the field across z, so that what the field has turned is turned back.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache

from qiskit.circuit import Barrier, Measure
from qiskit.circuit.library import RZGate, XGate
from qiskit.transpiler import Target

from qmetro_circuits.circuits.native import ANCILLA, PROBE, Pair, Step
from qmetro_circuits.circuits.parts import Blueprint, Hold, Part

_KICK = (XGate(), RZGate(-math.pi / 2), XGate(), RZGate(math.pi / 2))
_FENCE: Step = (Barrier(1), (PROBE,))


def hold_resting(
    circuits: Sequence[Blueprint],
    target: Target,
    couplings: Iterable[tuple[int, int]],
    *,
    before: Mapping[int, float],
    beside: Mapping[int, float],
) -> list[Blueprint]:
    """Return the circuits with kicks on the qubits that wait. None of them gets longer.

    Args:
        circuits: Their parts may differ in length, and no two may drive coupled qubits.
        target: The device's instructions, durations and time grid.
        couplings: Each two qubits that are coupled.
        before: By qubit, the most seconds between its kicks until its part begins. All parts then
            end together, however the device schedules them.
        beside: The same for a qubit that rests beside a probe. One that is not listed gets none.
    """
    neighbours: dict[int, set[int]] = {}
    for first, second in couplings:
        neighbours.setdefault(first, set()).add(second)
        neighbours.setdefault(second, set()).add(first)
    narrowed: dict[int, list[Step]] = {}

    @cache
    def open_qubit(qubit: int) -> tuple[Pair, list[Step]]:
        alone = Pair(target, (qubit, qubit))
        return alone, [step for gate in _KICK for step in alone.write(gate, PROBE)]

    @cache
    def write(qubit: int, seconds: float, spacing: float) -> Hold:
        alone, kick = open_qubit(qubit)
        pulses = alone.time(kick)
        if not (kicks := int(min(math.ceil(seconds / spacing), seconds / (pulses or spacing)))):
            return Hold(qubit, alone.wait(seconds, PROBE), 1)
        free = seconds / kicks - pulses
        first = alone.wait(free / 2, PROBE)
        return Hold(qubit, [*first, *kick, *alone.wait(free - alone.time(first), PROBE)], kicks)

    def narrow(steps: Sequence[Step]) -> list[Step]:
        if id(steps) not in narrowed:
            narrowed[id(steps)] = [_FENCE if s[0].name == "barrier" else s for s in steps]
        return narrowed[id(steps)]

    def hold(circuit: Blueprint) -> Blueprint:
        lengths = [part.time(target) if part else 0.0 for part in circuit.parts]
        whole, holds, parts = max(lengths), dict[int, Hold](), list[Part | None]()
        for part, length in zip(circuit.parts, lengths, strict=True):
            if part:
                probe, ancilla = part.qubits
                driven = any(ANCILLA in on and op.name != "barrier" for op, on in part.start)
                for qubit in before.keys() & part.qubits[: 1 + driven]:
                    holds[qubit] = write(qubit, whole - length, before[qubit])
                for qubit in beside.keys() & neighbours.get(probe, set()) - {ancilla}:
                    holds[qubit] = write(qubit, whole, beside[qubit])
                if not driven and ancilla in beside:
                    reading = open_qubit(ancilla)[0].time([(Measure(), (PROBE,))])
                    holds[ancilla] = write(ancilla, whole - reading, beside[ancilla])
                    # Or else the probe would wait for its ancilla's kicks.
                    start, period, end = map(narrow, (part.start, part.period, part.end))
                    part = replace(part, start=start, period=period, end=end)
            parts.append(part)
        return replace(circuit, parts=parts, holds=[holds[qubit] for qubit in sorted(holds)])

    return [hold(circuit) for circuit in circuits]
