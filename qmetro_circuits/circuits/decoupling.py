"""Dynamical decoupling of all but the probe: of its ancilla, and of qubits that wait in |0⟩.

A field on the ancilla would look like the probe's own, and an excited neighbour shifts it by ZZ.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache

from qiskit.circuit import Barrier, Measure
from qiskit.circuit.library import RZGate, XGate
from qiskit.transpiler import Target

from qmetro_circuits.circuits.native import ANCILLA, FENCE, PROBE, TYPICAL_PULSE, Pair, Step
from qmetro_circuits.circuits.parts import Blueprint, Hold, Part

_XY = (XGate(), RZGate(-math.pi / 2), XGate(), RZGate(math.pi / 2))


def find_shortest_wait(pair: Pair) -> float:
    """Return the seconds of the shortest slice that holds the four pulses of XY4."""
    needed, step = 4 * pair.time(pair.write(XGate(), ANCILLA)), pair.time_step
    return step * math.ceil(needed / step - 1e-6) if step else needed


def write_flip(pair: Pair, seconds: float, *, second: bool) -> list[Step]:
    """Return X, or −X in the `second` slice, and a wait for the rest of `seconds`."""
    flip = pair.echo(negative=second)
    return [*flip, *pair.wait(seconds - pair.time(flip), ANCILLA)]


def write_long_wait(pair: Pair, seconds: float) -> list[Step]:
    """Return a wait. On a device, a long one is cut up by X, −X, −X, X.

    One flip in each slice cancels a ZZ coupling to first order; this cuts the second order.
    """
    flips = [pair.echo(negative) for negative in (False, True, True, False)]
    free = seconds - sum(map(pair.time, flips))
    edge = pair.wait(free / 8, ANCILLA) if pair.time_step else []
    if not edge or free < 0.9 * seconds:
        return pair.wait(seconds, ANCILLA)
    gap = pair.wait(2 * pair.time(edge), ANCILLA)
    # What the grid leaves over has the other sign in the next slice, and so cancels.
    rest = pair.wait(free - 7 * pair.time(edge), ANCILLA)
    return [*edge, *flips[0], *gap, *flips[1], *gap, *flips[2], *gap, *flips[3], *rest]


def write_xy4(pair: Pair, seconds: float, *, second: bool) -> list[Step] | None:
    """Return X, Y, X, Y spread evenly over `seconds`, or None if they do not fit.

    They cancel the ancilla's field along every axis, its pulses' over-rotation, and the ZZ that
    would entangle it further with the probe.

    References:
        Maudsley, Modified Carr–Purcell–Meiboom–Gill sequence for NMR Fourier imaging applications,
        J. Magn. Reson. 69, 488 (1986).
    """
    x = pair.write(XGate(), ANCILLA)
    back, forth = (pair.write(RZGate(sign * math.pi / 2), ANCILLA) for sign in (-1, 1))
    y = [*back, *x, *forth]
    free, step = seconds - 2 * pair.time(x + y), pair.time_step
    if free < -1e-6 * seconds:
        return None
    # A lab's grid is not known. One that holds the slice and the pulses also holds these steps.
    steps_of = (TYPICAL_PULSE / parts for parts in (1, 2, 4, 8, 9, 16))
    step = step or next((s for s in steps_of if abs(math.remainder(free / s, 1)) < 1e-7), 0.0)
    if step:
        # What the grid leaves over is spent flipped in one slice and upright in the next.
        units = int(free / step + 1e-6)
        flipped = (units + second) // 2
        upright = units - flipped
        edge = (upright + 1) // 4
        gaps = [edge, flipped // 2, upright - 2 * edge, flipped - flipped // 2, edge]
        waits = [gap * step for gap in gaps]
    else:
        waits = [share * free / 8 for share in (1, 2, 2, 2, 1)]
    steps = pair.wait(waits[0], ANCILLA)
    for pulse, wait in zip((x, y, x, y), waits[1:], strict=True):
        steps = [*steps, *pulse, *(pair.wait(wait, ANCILLA) or [(Barrier(1), (ANCILLA,))])]
    return steps


def hold_resting(
    circuits: Sequence[Blueprint],
    target: Target,
    couplings: Iterable[tuple[int, int]],
    *,
    before: Mapping[int, float],
    beside: Mapping[int, float],
) -> list[Blueprint]:
    """Return the circuits with decoupling pulses on the qubits that wait. None gets longer.

    X and then Y make a π rotation about z, whether or not `rz` is virtual. That leaves |0⟩ as it
    is and reverses a transverse field, which would otherwise rotate the qubit out of |0⟩.

    Args:
        circuits: Their parts may differ in length, and no two may drive coupled qubits.
        target: The device's instructions, durations and time grid.
        couplings: Each two qubits that are coupled.
        before: By qubit, the most seconds between two such rotations until its part begins. All
            parts then end together, however the device schedules them.
        beside: The same for a qubit that rests beside a probe. One that is not listed gets none.
    """
    neighbours = defaultdict[int, set[int]](set)
    for first, second in couplings:
        neighbours[first].add(second)
        neighbours[second].add(first)
    narrowed: dict[int, list[Step]] = {}

    @cache
    def open_qubit(qubit: int) -> tuple[Pair, list[Step]]:
        alone = Pair(target, (qubit, qubit))
        return alone, [step for gate in _XY for step in alone.write(gate, PROBE)]

    @cache
    def write(qubit: int, seconds: float, spacing: float) -> Hold:
        alone, xy = open_qubit(qubit)
        pulses = alone.time(xy)
        if not (repeats := int(min(math.ceil(seconds / spacing), seconds / (pulses or spacing)))):
            return Hold(qubit, alone.wait(seconds, PROBE), 1)
        free = seconds / repeats - pulses
        first = alone.wait(free / 2, PROBE)
        return Hold(qubit, [*first, *xy, *alone.wait(free - alone.time(first), PROBE)], repeats)

    def narrow(steps: Sequence[Step]) -> list[Step]:
        if id(steps) not in narrowed:
            narrowed[id(steps)] = [FENCE if s[0].name == "barrier" else s for s in steps]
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
                for qubit in beside.keys() & neighbours[probe] - {ancilla}:
                    holds[qubit] = write(qubit, whole, beside[qubit])
                if not driven and ancilla in beside:
                    reading = open_qubit(ancilla)[0].time([(Measure(), (PROBE,))])
                    holds[ancilla] = write(ancilla, whole - reading, beside[ancilla])
                    # Or else the probe would wait for its ancilla's pulses.
                    start, period, end = map(narrow, (part.start, part.period, part.end))
                    part = replace(part, start=start, period=period, end=end)
            parts.append(part)
        return replace(circuit, parts=parts, holds=[holds[qubit] for qubit in sorted(holds)])

    return [hold(circuit) for circuit in circuits]
