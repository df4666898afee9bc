"""Rotations as `sx` pulses with phases, which both the circuits and the likelihood follow.

On a real device `rz` only shifts the phase of later pulses, so a transverse field does not turn
with it. A "closed" rotation leaves no `rz` over, and every wait then sees the same field under
either kind of `rz`. A gate's own pulses follow the frame, so it can use the "fewest" pulses.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qmetro_circuits.protocol.apparatus import Prices
from qmetro_circuits.protocol.plan import Evolution, Plan, Setting
from qmetro_circuits.theory.rotations import Array, invert, multiply, to_euler

Quaternion = tuple[float, float, float, float]
#: Angles closer than this are the same, but for rounding.
_ROUNDING = 1e-12


class Pulses(NamedTuple):
    """rz(−φ), sx, rz(φ) for each of the `phases` φ in order, and then rz(`turn`)."""

    phases: tuple[float, ...] = ()
    turn: float = 0.0


def decompose(rotation: Array, *, closed: bool, second: bool = False) -> Pulses:
    """Return pulses that make the quaternion `rotation`: up to four if `closed`, or else two.

    The `second` closed form has nearly opposite phases, so over-rotations cancel between the two.
    """
    theta, phi, lam = to_euler(rotation)
    turn = math.remainder(phi + lam, math.tau)
    if abs(turn) < _ROUNDING:
        turn = 0.0
    if not (closed and turn):
        if theta < _ROUNDING:
            return Pulses((), turn)
        if abs(theta - math.pi / 2) < _ROUNDING:
            return Pulses((math.pi / 2 - lam,), turn)
    if not closed:
        return Pulses((-lam, -lam - theta - math.pi), phi + lam + theta)
    shift = math.pi * second
    middle = (phi - lam - theta) / 2 + math.pi
    if second:
        middle += theta + math.pi * (theta < math.pi / 2)
    return Pulses((shift - lam, middle, middle, shift + phi))


@lru_cache(maxsize=4096)
def list_control_pulses(evolution: Evolution, gate: Quaternion) -> tuple[Pulses, Pulses]:
    """Return the control of the first slice and of the second, which undoes the ideal `gate`.

    A reference, which has no time, repeats four pulses: a full turn about the direction of −c, or
    there and back and back again if c = 0. They add up an over-rotation and a detuning.
    """
    if not evolution.time:
        x, y, _ = evolution.control
        train = (math.atan2(-y, -x),) * 4 if x or y else (0.0, math.pi, math.pi, 0.0)
        return Pulses(train), Pulses(train)
    half = evolution.half_control
    rotation = multiply(multiply(multiply(half, np.eye(4)[evolution.echo]), half), invert(gate))
    closed = evolution.pulses == "closed"
    return decompose(rotation, closed=closed), decompose(rotation, closed=closed, second=True)


@lru_cache(maxsize=4096)
def list_end_pulses(setting: Setting) -> tuple[Pulses, Pulses]:
    """Return the pulses of `before` and of `after`. No wait follows the second."""
    before = decompose(setting.before, closed=setting.pulses == "closed")
    if setting.axis and setting.pulses == "fewest" and not before.phases:
        # There and back. With as many pulses as its flipped twin, it shares that one's template,
        # which halves a large job.
        before = Pulses((0.0, math.pi), before.turn)
    return before, decompose(setting.after, closed=False)


def price_shot(evolution: Evolution, gate: Quaternion, prices: Prices) -> float:
    """Return the QPU seconds of one shot."""
    pulses = (
        2 if evolution.pulses == "euler" else len(list_control_pulses(evolution, gate)[0].phases)
    )
    each_slice = prices.slice + pulses * prices.pulse
    return prices.shot + evolution.time * prices.time + evolution.slices * each_slice


def price_job(plan: Plan, gate: Quaternion, prices: Prices) -> float:
    """Return the QPU seconds of the job that runs `plan`."""
    return prices.job + sum(s.shots * price_shot(s.evolution, gate, prices) for s in plan.settings)
