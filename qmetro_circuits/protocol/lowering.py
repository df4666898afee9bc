"""From the public `Setting` to the `Circuit` that it stands for, and to that circuit's price."""

import math
from functools import lru_cache

import numpy as np

from qmetro_circuits.protocol.apparatus import Prices
from qmetro_circuits.protocol.circuit import (
    Circuit,
    Evolve,
    Operations,
    Pulses,
    Quaternion,
    Wait,
    decompose,
)
from qmetro_circuits.protocol.plan import Evolution, Plan, Setting
from qmetro_circuits.theory.rotations import exponentiate, invert, multiply


def lower(plan: Plan, gate: Quaternion) -> list[Circuit]:
    """Return the circuits of `plan`, for an unknown whose ideal slice is `gate`.

    >>> plan = Plan(1, (Setting(time=3.0, shots=100, control=(0, 0, 0.5), slices=6),))
    >>> circuit = lower(plan, (1, 0, 0, 0))[0]
    >>> [type(operation).__name__ for operation in circuit.period], circuit.repeats
    (['Evolve', 'Pulses', 'Evolve', 'Pulses'], 3)
    """
    circuits, twirled = [], plan.twirled
    for setting in plan.settings:
        period = sum(list_slices(setting.evolution, gate), ())
        # The Euler form of the two ends alternates too, between bases and between rounds.
        second = bool(setting.slices) and (plan.number + setting.basis) % 2 == 0
        ends = setting.ends
        if setting.pulsed:
            (phases, turn), after = _write_pulsed_ends(ends)
            before = Pulses(tuple(phase - setting.turn for phase in phases), turn + setting.turn)
        else:
            before, after = _write_euler_ends(ends, second)
        start = (before,) if twirled or setting.pulsed or setting.axis else ()
        circuits.append(
            Circuit(start, period, setting.slices // 2 or 1, (after,), not setting.axis)
        )
    return circuits


@lru_cache(maxsize=4096)
def list_slices(evolution: Evolution, gate: Quaternion) -> tuple[Operations, ...]:
    """Return the first two slices, or as many as there are: the unknown, and then the control."""
    time, slices, control, *_, gap = evolution
    if not slices:
        return ((Evolve(time, control),),)
    found = []
    for second in (False, True)[:slices]:
        unknown = (Evolve(time / slices, second=second, isolated=gap > 0),) if time else ()
        pulses = _write_control(evolution, gate, second)
        if not gap:
            found.append((*unknown, pulses))
            continue
        alone = [*unknown, *(Pulses((phase,)) for phase in pulses.phases)]
        spaced = [each for operation in alone for each in (operation, Wait(gap))] or [Wait(gap)]
        found.append((*spaced, Pulses((), pulses.turn)))
    return tuple(found)


def _write_control(evolution: Evolution, gate: Quaternion, second: bool) -> Pulses:
    """Return the pulses that undo the ideal `gate` and the estimate, with any echo midway."""
    time, _, control, echo, entangled, form, _ = evolution
    if not time and form == "euler":
        return Pulses.from_euler(exponentiate(np.negative(control)), second=second)
    if not time:
        x, y, z = control
        train = (math.atan2(-y, -x),) * 4 if x or y else (0.0, math.pi, math.pi, 0.0)
        return Pulses(() if z else train)
    half = evolution.half_control
    rotation = multiply(multiply(multiply(half, np.eye(4)[echo]), half), invert(gate))
    if form == "euler" or (form == "fewest" and entangled):
        return Pulses.from_euler(rotation, second=second)
    return decompose(rotation, closed=form == "closed", second=second)


@lru_cache(maxsize=4096)
def _write_euler_ends(ends: Setting, second: bool) -> tuple[Pulses, Pulses]:
    before, after = (Pulses.from_euler(end, second=second) for end in (ends.before, ends.after))
    return before, after


@lru_cache(maxsize=4096)
def _write_pulsed_ends(ends: Setting) -> tuple[Pulses, Pulses]:
    before = decompose(ends.before, closed=ends.pulses == "closed")
    if ends.axis and ends.pulses == "fewest" and not before.phases:
        # There and back. With as many pulses as its flipped twin, it shares that one's template,
        # which halves a large job.
        before = Pulses((0.0, math.pi), before.turn)
    return before, decompose(ends.after, closed=False)


def price_shot(evolution: Evolution, gate: Quaternion, prices: Prices) -> float:
    """Return the QPU seconds of one shot."""
    each_slice = prices.slice
    for operation in list_slices(evolution, gate)[0] if evolution.slices else ():
        if isinstance(operation, Pulses):
            each_slice += len(operation.phases) * prices.pulse
        elif isinstance(operation, Wait):
            each_slice += operation.seconds
    return prices.shot + evolution.time * prices.time + evolution.slices * each_slice


def price_job(plan: Plan, gate: Quaternion, prices: Prices) -> float:
    """Return the QPU seconds of the job that runs `plan`."""
    return prices.job + sum(s.shots * price_shot(s.evolution, gate, prices) for s in plan.settings)
