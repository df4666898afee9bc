"""The choice of the next control, evolution time and shots."""

import math
from dataclasses import dataclass, replace

import numpy as np

from qmetro_circuits import limits
from qmetro_circuits.control.goal import DEFAULT_SHOTS, MIN_SHOTS, Goal
from qmetro_circuits.inference.posterior import Posterior
from qmetro_circuits.inference.track import Track
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.theory import optimal_angle
from qmetro_circuits.theory.rotations import Array

#: The paper's angle: the minimum of g·G(g), with G = 1/4g² + csc²g / 2.
G0 = optimal_angle()
#: The first round turns a field on the bound by this angle, safely short of the alias at π/2.
FIRST_ANGLE = 1.2
#: float64 cannot hold an estimate much finer than this fraction of the field.
FLOOR = 8 * np.finfo(float).eps
#: `paper-modified` repeats each round but the last with this many times its shots.
EXTRA_TRIALS = 3


@dataclass(frozen=True)
class Design:
    """A round before it is spread over circuits.

    `angle` is the expected |δ|·t, `contrast` the expected contrast, `rungs` the shorter times
    of a search, and `limited` says that noise or the apparatus, not the lock, set the time.
    `decayed` says that much contrast is lost over that time. In a `budgeted` round, `shots` is
    the round's cost in units of its time, and is also a limit on their number if `capped`.
    """

    control: Array
    time: float
    shots: int
    angle: float
    contrast: float
    rungs: tuple[float, ...] = ()
    extra_shots: int = 0
    limited: bool = False
    last: bool = False
    budgeted: bool = False
    decayed: bool = False
    guarded: bool = True
    capped: bool = False


def design_round(
    goal: Goal,
    apparatus: Apparatus,
    track: Track,
    *,
    rounds_left: int,
    time_left: float,
    control: Array | None = None,
) -> Design | None:
    """Return the next round, or None if the time left cannot pay for one.

    `control` replaces the estimate as the control, for the baselines and `paper-modified`.
    """
    posterior = track.posterior
    shots = goal.shots or DEFAULT_SHOTS
    paper = goal.policy.startswith("paper")
    budgeted = goal.time_budget is not None and not paper
    starting = track.searching or posterior.no_contrast
    control = posterior.mean if control is None else control
    width = posterior.width
    if goal.policy == "paper-modified":
        width = math.hypot(width, *(control - posterior.mean))

    if budgeted:
        shots = _choose_shots(time_left * (0.8 * track.radius if starting else width))
        # On a device each round is a job, whose fixed cost dwarfs that of a hundred shots.
        shots = min(max(shots, 100 * apparatus.equal_shots), goal.shots or limits.MAX_SHOTS)
    if starting:
        time = (G0 if paper else FIRST_ANGLE if shots >= 30 else 1.0) / track.radius
        width = 0.8 * track.radius
        if track.blocks is None:
            time = min(time, apparatus.coherence_time or time)
    elif paper:
        time = G0 / width
    else:
        time = _choose_angle(shots, posterior, width, rounds_left, budgeted) / width
    if goal.policy == "none" and not starting:
        width = math.hypot(width, *posterior.mean)
        time = min(time, G0 / width)

    # For a given number of shots, t·exp(−γt) is best; for a given total time, √t·exp(−γt).
    rate = posterior.decay.cautious_rate * (2 if budgeted and goal.shots is None else 1)
    floor = FLOOR * max(goal.bound, math.hypot(*posterior.mean))
    longest = min(1 / rate if rate else math.inf, apparatus.longest_time)
    limited = longest < time or (goal.policy == "none" and time * width > 0.99 * G0)
    time = min(time, longest, 1.2 / (floor * math.sqrt(shots)))
    rungs: tuple[float, ...] = ()
    if track.searching and track.blocks is not None:
        *shorter, time = _build_ladder(time, min(float(track.blocks.time.max()), longest), shots)
        rungs = tuple(shorter)
    design = Design(
        control,
        apparatus.fit_time(time)[0],
        shots,
        1.0 if starting else width * time,
        1.0 if starting else float(posterior.decay.contrast(time)),
        rungs,
        EXTRA_TRIALS * shots if goal.policy == "paper-modified" and rounds_left > 1 else 0,
        limited,
        rounds_left == 1,
        budgeted,
        not starting and posterior.decay.rate * time > 0.35,
        capped=goal.shots is not None,
    )
    if goal.time_budget is None:
        return design
    return _fit_budget(design, goal, apparatus, track, time_left)


def _choose_angle(
    shots: int, posterior: Posterior, width: float, rounds_left: int, budgeted: bool
) -> float:
    """Return the rms angle |δ|·t of the next round.

    A larger angle gains more for each round, a smaller one more for each unit of time. Nearly all
    time goes into the last two rounds, so the earlier ones are bold, if they have shots to guard.
    """
    if budgeted:
        # A lost lock costs more the more time is left, which is when the shots are many.
        return 0.45 + 0.23 * min(1.0, 4.5 / shots)
    bold = {1: 0.42, 2: 0.5}.get(rounds_left, 0.85)
    useful = shots * float(posterior.decay.contrast(bold / width)) ** 2
    return 0.5 + (bold - 0.5) * min(1.0, max(0.0, (useful - 30) / 400))


def _choose_shots(reach: float) -> int:
    """Return a round's shots under a time budget, given (time left)·(rms error).

    Early rounds cost next to nothing, so they take many shots and keep the rounds few. The last
    ones take few, since error falls as 1/t but only as 1/√shots.
    """
    return int(min(20_000, max(MIN_SHOTS, 1.5 + 0.6 * reach**0.65)))


def _fit_budget(
    design: Design, goal: Goal, apparatus: Apparatus, track: Track, time_left: float
) -> Design | None:
    affordable = time_left / design.time
    if design.budgeted:
        shots = float(design.shots)
        if design.limited:
            # Time has stopped growing: spend the rest in a few rounds, each refining the control.
            # Until the decay is beyond doubt, only a little goes into making sure of it.
            blocks = track.blocks
            so_far = float(blocks.shots @ (blocks.time > design.time / 4)) if blocks else 0.0
            sure = track.posterior.noisy and so_far >= 1000
            sure |= design.time >= 0.7 * apparatus.longest_time or goal.policy == "none"
            shots = max(shots, min((20 if sure else 2) * so_far, affordable))
        if design.last or affordable < 1.6 * shots:
            shots = math.ceil(affordable)
        most = goal.shots or limits.MAX_SHOTS
        design = replace(design, shots=int(min(max(shots, MIN_SHOTS), most)))
    if design.shots + design.extra_shots + design.budgeted < affordable:
        return design
    time = apparatus.fit_time(min(design.time, time_left / design.shots))[0]
    shots = min(design.shots, int(time_left / time * (1 + 1e-12)))
    if design.budgeted:
        shots = min(int(time_left / time * (1 + 1e-12)), goal.shots or limits.MAX_SHOTS)
    if shots < MIN_SHOTS:
        return None
    rungs = tuple(rung for rung in design.rungs if rung < time)
    angle = design.angle * time / design.time
    return replace(
        design, time=time, shots=shots, angle=angle, rungs=rungs, extra_shots=0, last=True
    )


def _build_ladder(shortest: float, longest: float, shots: int) -> list[float]:
    """Return rising times, each short enough for the one before to lock it."""
    times = [shortest]
    for count in range(2, min(8, shots // 120) + 1):
        if times[-1] >= 0.99 * longest or longest < 2 * shortest:
            break
        ratio = min(0.42 * math.sqrt(shots / count), (longest / shortest) ** (1 / (count - 1)))
        times = [shortest * ratio**rung for rung in range(count)]
    return times
