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
from qmetro_circuits.inference.thresholds import ANGLE_SHOTS, FEW_SHOTS, SURE_SHOTS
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
#: The rms angles of the early rounds, of the last but one or any with too few shots for guards, and
#: of the last. A larger angle gains more for each round, and a smaller one more for each unit of
#: time, nearly all of which the last two take.
_EARLY_ANGLE, _SAFE_ANGLE, _LAST_ANGLE = 0.85, 0.5, 0.43
#: Under a budget, shots = offset + factor·(time left · rms error)^power, up to the most. More shots
#: take fewer rounds, and more time for the same error.
_SHOTS_OFFSET, _SHOTS_FACTOR, _SHOTS_POWER, _MOST_BUDGET_SHOTS = 1.5, 0.6, 0.65, 20_000
#: Once time stops growing, a round has this multiple of the shots so far, or the second if the
#: decay is sure: fewer rounds against a budget spent at the wrong time.
_UNSURE_GROWTH, _SURE_GROWTH = 2, 20
#: A round takes all the time left if that is under this multiple of its own: gain against a job.
#: Under drift only the last job counts, so it takes the time left much sooner.
_LAST_STRETCH, _DRIFTING_STRETCH = 1.6, 5
#: Past this γt, guards near the full time have too little contrast, and short ones take over.
_DECAYED_EXPONENT = 0.35
#: A search has at most this many times: a faster recovery against the shots of each.
_MOST_SEARCH_TIMES = 8
#: Under drift, shorter times find the field first, with at most this share of the round: precision
#: against a lost lock.
_LOCK_SHARE = 0.3
#: A phase needs no lock if its σ is below this angle.
KNOWN_PHASE = 0.6
#: From step to step of a geometric schedule, the time grows by at most the first factor where the
#: nearest aliases or two lines have to be told apart, and else by the second.
FINE_RATIO, COARSE_RATIO = 2.2, 4.5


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
        width = math.sqrt(3 / 5) * estimator.radius  # the rms of a uniform ball

    if budgeted:  # Under drift each round has to stand alone.
        shots = max(_choose_shots(time_left * width), FEW_SHOTS * apparatus.drifts)
        shots = min(shots, goal.shots or limits.MAX_SHOTS)
    if starting:
        first_angle = FIRST_ANGLE if shots >= ANGLE_SHOTS else 2 * _SAFE_ANGLE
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
    # The rms error √(3/4N)/t of the finest round is a little below the floor, where the run stops.
    time = min(time, longest, math.sqrt(1.5 / shots) / floor)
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
    # A step reads its angles in two rotated bases. With half the shots, 1% of rounds lose the lock.
    shots = max(MIN_SHOTS, int(min(2 * ANGLE_SHOTS / max(design.contrast, 1e-9), room)))
    shortest = min(KNOWN_PHASE / possible_change, design.time / FINE_RATIO)
    needed = math.log(design.time / FINE_RATIO / shortest, COARSE_RATIO)
    steps = max(0, min(math.ceil(needed - 1e-9), int(room / shots) - 1))
    reached = min(design.time / FINE_RATIO, shortest * COARSE_RATIO**steps)
    time = design.time if steps >= needed else apparatus.fit_time(reached * FINE_RATIO)[0]
    shorter = np.geomspace(shortest, reached, steps + 1).tolist()
    shorter = sorted({apparatus.fit_time(t)[0] for t in shorter} - {time})
    angle = design.angle * time / design.time
    return replace(design, time=time, angle=angle, search_times=tuple(shorter), search_shots=shots)


def _choose_angle(
    shots: int, posterior: Posterior, width: float, rounds_left: int, budgeted: bool
) -> float:
    """Return the rms angle |δ|·t of the next round."""
    if budgeted:  # A lost lock costs more the more time is left, which is when the shots are many.
        return _LAST_ANGLE + 1 / max(shots, MIN_SHOTS + 1)
    guarded = {1: _LAST_ANGLE, 2: _SAFE_ANGLE}.get(rounds_left, _EARLY_ANGLE)
    useful = shots * float(posterior.decay.contrast(guarded / width)) ** 2
    share = min(1.0, max(0.0, 2 * (useful - ANGLE_SHOTS) / SURE_SHOTS))  # of a round's guards
    return _SAFE_ANGLE + (guarded - _SAFE_ANGLE) * share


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
            # Until enough shots near this time make the decay certain, only a little goes into it.
            settings = (setting for job in estimator.jobs for setting in job.plan.settings)
            so_far = sum(s.shots for s in settings if s.time > design.time / COARSE_RATIO)
            sure = estimator.posterior.noisy and so_far >= SURE_SHOTS
            sure |= 2 * design.time >= apparatus.longest_time or goal.policy == "none"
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
    for count in range(2, min(_MOST_SEARCH_TIMES, shots // FEW_SHOTS) + 1):
        if times[-1] >= 0.99 * longest or longest < 2 * shortest:
            break
        safe = _LAST_ANGLE * math.sqrt(shots / count)
        ratio = min(safe, (longest / shortest) ** (1 / (count - 1)))
        times = [shortest * ratio**step for step in range(count)]
    return times
