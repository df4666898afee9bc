"""The policies: the next control, the longest evolution time, and the shorter ones that lock it.

With the rms error w of the control, the time is t = g/w. The paper's policies take g = g₀.

References:
    Wei and Pang, Efficient adaptive control strategy for multi-parameter quantum metrology in
    two-dimensional systems.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from qmetro_circuits import limits
from qmetro_circuits.control.goal import DEFAULT_SHOTS, MIN_SHOTS, Goal
from qmetro_circuits.inference.estimator import Estimator
from qmetro_circuits.inference.posterior import Posterior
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
#: With fewer shots than this, the first round takes this smaller angle: gain against an alias.
_FEW_FIRST_SHOTS, _FEW_SHOTS_FIRST_ANGLE = 30, 1.0
#: The rms error before a search, over its radius. Under a budget, it sizes that round's shots.
_PRIOR_WIDTH = 0.8
#: The rms angles of the early rounds, the last but one and the last. A larger angle gains more for
#: each round, a smaller one more for each unit of time, nearly all of which the last two take.
_EARLY_ANGLE, _NEXT_TO_LAST_ANGLE, _LAST_ANGLE = 0.85, 0.5, 0.42
#: With too few shots for guards, the angle is this. It moves to those above as shots·c² rises from
#: this number, over this range: gain against a lost lock.
_UNGUARDED_ANGLE, _UNGUARDED_SHOTS, _GUARDED_RANGE = 0.5, 30, 400
#: Under a budget the angle is the first, plus up to the second once the shots are as few as the
#: third. A lost lock costs more the more time is left, which is when the shots are many.
_BUDGET_ANGLE, _BUDGET_EXTRA_ANGLE, _BUDGET_FEW_SHOTS = 0.45, 0.23, 4.5
#: Under a budget, shots = offset + factor·(time left · rms error)^power, up to the most. More shots
#: take fewer rounds, and more time for the same error.
_SHOTS_OFFSET, _SHOTS_FACTOR, _SHOTS_POWER, _MOST_BUDGET_SHOTS = 1.5, 0.6, 0.65, 20_000
#: Under drift each round has to stand alone, which takes this many shots.
_FEWEST_JOB_SHOTS = 100
#: Once time stops growing, a round has this multiple of the shots so far, or the second if the
#: decay is sure: fewer rounds against a budget spent at the wrong time.
_UNSURE_GROWTH, _SURE_GROWTH = 2, 20
#: It is sure after this many shots within this factor of the time, or at this share of the longest
#: time that can run: the same trade.
_SURE_SHOTS, _NEAR_TIME, _NEAR_LONGEST = 1000, 4, 0.7
#: A round takes all the time left if that is under this multiple of its own: gain against a job.
#: Under drift only the last job counts, so it takes the time left much sooner.
_LAST_STRETCH, _DRIFTING_STRETCH = 1.6, 5
#: Past this γt, guards near the full time have too little contrast, and short ones take over.
_DECAYED_EXPONENT = 0.35
#: No round aims at an error finer than about `FLOOR` over this: digits against rounding errors.
_FLOOR_MARGIN = 1.2
#: A search has at most this many times, each with this many shots, and each this multiple of
#: √shots longer than the last: a faster recovery against losing the lock again.
_MOST_SEARCH_TIMES, _SEARCH_SHOTS, _SEARCH_GROWTH = 8, 120, 0.42
#: Under drift, shorter times find the field first. Each has this many shots over the contrast, and
#: all at most this share of the round: precision against a lost lock.
_LOCK_SHOTS, _LOCK_SHARE = 36, 0.3
#: The shortest sees a possible change as this angle. Each is at most this factor short of the
#: next: the same trade. The last step is near 2, where the nearest aliases differ most.
_LOCK_ANGLE, _LOCK_GROWTH, _LAST_LOCK_GROWTH = 0.6, 3.6, 2.3


@dataclass(frozen=True, kw_only=True)
class Design:
    """A round before it is spread over circuits.

    Attributes:
        control: The vector c of the control Hamiltonian −c·σ.
        time: The longest evolution.
        shots: For all circuits. If `budgeted`, it is the round's cost in units of `time`.
        angle: The expected rms of |β − c|·t.
        contrast: The expected contrast at `time`.
        search_times: The shorter times of a search, each of which locks the next.
        search_shots: The shots of each of those, or 0 for as many as the longest time has.
        extra_shots: The additional trials of `paper-modified`.
        time_limited: Whether noise or the apparatus, not the error so far, set the time.
        gain: The factor by which the error would fall at the time that they allow.
        last: Whether no round is meant to follow.
        budgeted: Whether time is what costs, so that short shots are nearly free.
        shots_capped: Whether `shots` limits their number even so.
        decayed: Whether much contrast is lost over `time`.
        starting: Whether the round has no estimate to start from.
    """

    control: Array
    time: float
    shots: int
    angle: float
    contrast: float
    search_times: tuple[float, ...] = ()
    search_shots: int = 0
    extra_shots: int = 0
    time_limited: bool = False
    gain: float = 1.0
    last: bool = False
    budgeted: bool = False
    shots_capped: bool = False
    decayed: bool = False
    starting: bool = False


def design_round(
    goal: Goal,
    apparatus: Apparatus,
    estimator: Estimator,
    rounds_left: int,
    time_left: float,
    control: Array | None,
) -> Design | None:
    """Return the next round, or None if the time left cannot pay for one.

    `control` replaces the estimate as the control, for the baselines and `paper-modified`.
    """
    posterior = estimator.posterior
    shots = goal.shots or DEFAULT_SHOTS
    paper = goal.policy.startswith("paper")
    budgeted = goal.time_budget is not None and not paper
    starting = not estimator.locked
    control = posterior.mean if control is None else control
    width = math.hypot(posterior.width, estimator.change)
    if goal.policy == "paper-modified":
        width = math.hypot(width, *(control - posterior.mean))
    if starting:
        width = _PRIOR_WIDTH * estimator.radius

    if budgeted:
        shots = max(_choose_shots(time_left * width), _FEWEST_JOB_SHOTS * apparatus.drifts)
        shots = min(shots, goal.shots or limits.MAX_SHOTS)
    if starting:
        first_angle = FIRST_ANGLE if shots >= _FEW_FIRST_SHOTS else _FEW_SHOTS_FIRST_ANGLE
        time = (G0 if paper else first_angle) / estimator.radius
        if not estimator.jobs:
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
    time = min(time, longest, _FLOOR_MARGIN / (floor * math.sqrt(shots)))
    shorter: list[float] = []
    if estimator.searching:
        reached = min(max(job.plan.time for job in estimator.jobs), longest)
        *shorter, time = _list_search_times(time, reached, shots)
    repeated = goal.policy == "paper-modified" and rounds_left > 1
    design = Design(
        control=control,
        time=apparatus.fit_time(time)[0],
        shots=shots,
        angle=1.0 if starting else width * time,
        contrast=1.0 if starting else float(posterior.decay.contrast(time)),
        search_times=tuple(shorter),
        extra_shots=EXTRA_TRIALS * shots if repeated else 0,
        time_limited=limited,
        gain=1.0 if limited else longest / time * math.exp(rate * time - (rate and rate * longest)),
        last=rounds_left == 1,
        budgeted=budgeted,
        starting=starting,
        shots_capped=goal.shots is not None,
        decayed=not starting and posterior.decay.rate * time > _DECAYED_EXPONENT,
    )
    if estimator.change > posterior.width and not starting:
        design = replace(design, time_limited=True, gain=1.0)
    paid = (
        _fit_budget(design, goal, apparatus, estimator, time_left) if goal.time_budget else design
    )
    if paid and apparatus.drifts and estimator.history and not starting:
        return _allow_for_drift(paid, math.hypot(*estimator.history.possible, width), apparatus)
    return paid


def _allow_for_drift(design: Design, possible_change: float, apparatus: Apparatus) -> Design:
    """Return the design with shorter times that find the field even if it has moved that far."""
    room = _LOCK_SHARE * design.shots
    if room < MIN_SHOTS:
        return design
    shots = max(MIN_SHOTS, int(min(_LOCK_SHOTS / max(design.contrast, 1e-9), room)))
    shortest = min(_LOCK_ANGLE / possible_change, design.time / _LAST_LOCK_GROWTH)
    needed = math.log(design.time / _LAST_LOCK_GROWTH / shortest, _LOCK_GROWTH)
    steps = max(0, min(math.ceil(needed - 1e-9), int(room / shots) - 1))
    reached = min(design.time / _LAST_LOCK_GROWTH, shortest * _LOCK_GROWTH**steps)
    time = design.time if steps >= needed else apparatus.fit_time(reached * _LAST_LOCK_GROWTH)[0]
    shorter = np.geomspace(shortest, reached, steps + 1).tolist()
    shorter = sorted({apparatus.fit_time(t)[0] for t in shorter} - {time})
    angle = design.angle * time / design.time
    return replace(design, time=time, angle=angle, search_times=tuple(shorter), search_shots=shots)


def _choose_angle(
    shots: int, posterior: Posterior, width: float, rounds_left: int, budgeted: bool
) -> float:
    """Return the rms angle |δ|·t of the next round."""
    if budgeted:
        return _BUDGET_ANGLE + _BUDGET_EXTRA_ANGLE * min(1.0, _BUDGET_FEW_SHOTS / shots)
    guarded = {1: _LAST_ANGLE, 2: _NEXT_TO_LAST_ANGLE}.get(rounds_left, _EARLY_ANGLE)
    useful = shots * float(posterior.decay.contrast(guarded / width)) ** 2
    share = min(1.0, max(0.0, (useful - _UNGUARDED_SHOTS) / _GUARDED_RANGE))
    return _UNGUARDED_ANGLE + (guarded - _UNGUARDED_ANGLE) * share


def _choose_shots(reach: float) -> int:
    """Return a round's shots under a time budget, given (time left)·(rms error).

    Early rounds cost next to nothing, so they take many shots and keep the rounds few. The last
    ones take few, since error falls as 1/t but only as 1/√shots.
    """
    shots = _SHOTS_OFFSET + _SHOTS_FACTOR * reach**_SHOTS_POWER
    return int(min(_MOST_BUDGET_SHOTS, max(MIN_SHOTS, shots)))


def _fit_budget(
    design: Design, goal: Goal, apparatus: Apparatus, estimator: Estimator, time_left: float
) -> Design | None:
    """Return the design as the time left allows it, or None if that pays for too few shots."""
    affordable = time_left / design.time
    if design.budgeted:
        shots = float(design.shots)
        if design.time_limited:
            # Time has stopped growing: spend the rest in a few rounds, each refining the control.
            # Until the decay is beyond doubt, only a little goes into making sure of it.
            settings = (setting for job in estimator.jobs for setting in job.plan.settings)
            so_far = sum(s.shots for s in settings if s.time > design.time / _NEAR_TIME)
            sure = estimator.posterior.noisy and so_far >= _SURE_SHOTS
            sure |= design.time >= _NEAR_LONGEST * apparatus.longest_time or goal.policy == "none"
            growth = _SURE_GROWTH if sure else _UNSURE_GROWTH
            shots = max(shots, min(growth * so_far, affordable))
        stretch = _DRIFTING_STRETCH if apparatus.drifts else _LAST_STRETCH
        if design.last or affordable < stretch * shots:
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
    shorter = tuple(t for t in design.search_times if t < time)
    angle = design.angle * time / design.time
    return replace(
        design, time=time, shots=shots, angle=angle, search_times=shorter, extra_shots=0, last=True
    )


def _list_search_times(shortest: float, longest: float, shots: int) -> list[float]:
    """Return rising times, each short enough for the one before to lock it."""
    times = [shortest]
    for count in range(2, min(_MOST_SEARCH_TIMES, shots // _SEARCH_SHOTS) + 1):
        if times[-1] >= 0.99 * longest or longest < 2 * shortest:
            break
        safe = _SEARCH_GROWTH * math.sqrt(shots / count)
        ratio = min(safe, (longest / shortest) ** (1 / (count - 1)))
        times = [shortest * ratio**step for step in range(count)]
    return times
