"""Dynamical decoupling of the ancilla, whose own field would look like the probe's."""

import math

from qiskit.circuit import Barrier
from qiskit.circuit.library import RZGate, XGate

from qmetro_circuits.circuits.native import ANCILLA, TYPICAL_PULSE, Pair, Step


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
