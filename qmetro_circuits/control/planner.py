"""Posterior in, next circuits out.

The policy's schedule sets the control and the longest time. The circuits are then shared out by
their Fisher information for their cost: in closed form if they are all Bell circuits with exact
pulses and any numbers of shots, and else by `information.JobBuilder`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qmetro_circuits import limits
from qmetro_circuits.control.allocation import allocate
from qmetro_circuits.control.candidates import Candidates
from qmetro_circuits.control.goal import DEFAULT_SHOTS, MIN_SHOTS, Goal
from qmetro_circuits.control.information import BELL_SHARE, JobBuilder
from qmetro_circuits.control.record import Round
from qmetro_circuits.control.schedule import EXTRA_TRIALS, Design, design_round
from qmetro_circuits.inference.estimator import Estimator
from qmetro_circuits.inference.thresholds import ANGLE_SHOTS, SURE_SHOTS
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.protocol.lowering import price_job, price_shot
from qmetro_circuits.protocol.plan import Plan, Setting
from qmetro_circuits.theory.rotations import Array

#: The circuits of a job: for a transmon, and for Euler forms. More make the schedule's share
#: smaller, and the job slower to build and to send.
_TRANSMON_CIRCUITS, _EULER_CIRCUITS = 120, 48
#: With fewer shots in each, a step of the schedule does not lock. A small job has fewer circuits.
_FEWEST_EACH = 6
#: Under a time budget, a job that is not the last takes at most this share of the time left.
_EARLY_SHARE = 0.25
#: The other parameters count this much less where β needs every shot: in an idle qubit's budget
#: of QPU seconds, and in the room that the Bell circuits leave.
_SCARCE_WORTH = 0.2
#: The most of t·bound in a first job. Beyond it, a circuit without control
#: fixes |β| so finely that the posterior is a curved shell, and not normal.
_FIRST_REACH = 30.0
#: An earlier shot counts for at most this many of the last, squared, should the time have fallen.
_MOST_WORTH = 10


class Proposal(NamedTuple):
    """A plan, whether it is to be the last, and whether noise or the apparatus set its time.

    `gain` is the factor by which its error could fall if more were known of the field beforehand.
    """

    plan: Plan
    last: bool
    time_limited: bool
    gain: float = 1.0


class Planner:
    """Proposes the rounds of `estimator`. The baselines give a `fixed_control` in place of β̂."""

    def __init__(
        self, goal: Goal, apparatus: Apparatus, estimator: Estimator, fixed_control: Array | None
    ) -> None:
        self._goal, self._apparatus = goal, apparatus
        self._estimator, self._fixed_control = estimator, fixed_control
        self._most_shots = apparatus.max_shots or limits.MAX_SHOTS
        is_plain = not (apparatus.has_pulse_errors or apparatus.equal_shots)
        self._has_closed_form = is_plain and goal.ancilla is not False

    def propose(
        self, number: int, *, rounds_left: int, time_left: float, seconds: float | None = None
    ) -> Proposal | None:
        """Return round `number`, or None if the evolution time left cannot pay for one.

        With `seconds`, its shots are as many as a job of that QPU time holds.
        """
        goal, apparatus, prices = self._goal, self._apparatus, self._apparatus.prices
        if not (seconds and prices):
            if self._has_closed_form:
                return self._allocate(goal, apparatus, number, rounds_left, time_left)
            if goal.time_budget:
                return self._spend_time(number, rounds_left, time_left)
            return self._fill(number, rounds_left, goal.shots or DEFAULT_SHOTS)
        free = seconds - prices.job
        shots = min(int(free / prices.shot), self._most_shots)
        if shots < MIN_SHOTS:
            return None
        if not self._has_closed_form:
            return self._fill(
                number,
                rounds_left,
                shots,
                free,
                lambda s: price_shot(s.evolution, apparatus.gate, prices),
            )
        each_slice = (prices.slice + 2 * prices.pulse) / (apparatus.slice_time or math.inf)
        if each_time := prices.time + each_slice:
            longest = max(free / (SURE_SHOTS * each_time), apparatus.fit_time(0)[0])
            apparatus = replace(apparatus, max_time=min(longest, apparatus.longest_time))
        # The shots decide the circuits, and those the price of a shot: go down until they fit.
        while shots >= MIN_SHOTS:
            goal = replace(goal, shots=shots, qpu_budget=None)
            proposal = self._allocate(goal, apparatus, number, rounds_left, time_left)
            price = price_job(proposal.plan, apparatus.gate, prices) if proposal else 0.0
            if price <= seconds:
                return proposal
            shots = min(shots - 1, int(shots * free / (price - prices.job)))
        return None

    def count_shots_to(self, target: float, rounds: Sequence[Round]) -> int:
        """Return the further shots at the last round's time for an rms error of `target`."""
        ratio = rounds[-1].covariance.trace() / target**2
        if rounds[-1].drift.any():  # only one job counts
            return math.ceil(rounds[-1].shots * ratio)
        times = np.array([r.time for r in rounds])
        signal = times * self._estimator.posterior.decay.contrast(times) + 1e-300
        worth = [r.shots for r in rounds] @ np.minimum(signal / signal[-1], _MOST_WORTH) ** 2
        return max(1, math.ceil(worth * (ratio - 1)))

    def _design(self, goal: Goal, apparatus: Apparatus, left: int, time: float) -> Design | None:
        modified = goal.policy == "paper-modified"
        control = self._estimator.coarse_mean if modified else self._fixed_control
        return design_round(goal, apparatus, self._estimator, left, time, control)

    def _allocate(
        self, goal: Goal, apparatus: Apparatus, number: int, rounds_left: int, time_left: float
    ) -> Proposal | None:
        if (design := self._design(goal, apparatus, rounds_left, time_left)) is None:
            return None
        plan = Plan(number, tuple(allocate(design, apparatus, number)))
        if design.budgeted and design.last and design.search_shots and not design.shots_capped:
            # The shorter times leave some of the budget, and a further job would replace this one.
            more = min(int(0.98 * (time_left - plan.total_time) / design.time), limits.MAX_SHOTS)
            fuller = allocate(replace(design, shots=design.shots + max(more, 0)), apparatus, number)
            plan = (
                Plan(number, tuple(fuller))
                if Plan(0, tuple(fuller)).total_time <= time_left
                else plan
            )
        return Proposal(plan, design.last, design.time_limited, design.gain)

    def _spend_time(self, number: int, rounds_left: int, time_left: float) -> Proposal | None:
        """Return a small job while that lets the time grow, and else one for all the time left."""
        goal, small = self._goal, SURE_SHOTS * (1 + bool(self._apparatus.transmon))
        most = goal.shots or (
            DEFAULT_SHOTS if goal.policy.startswith("paper") else self._most_shots
        )
        shortest = max(self._apparatus.fit_time(0)[0], 1 / goal.bound)

        def fill(shots: int, time: float) -> Proposal | None:
            return self._fill(number, rounds_left, shots, time, lambda s: s.time, shortest)

        if rounds_left > 1 and (early := fill(min(small, most), _EARLY_SHARE * time_left)):
            grows = not early.time_limited and early.plan.total_time < _EARLY_SHARE**2 * time_left
            if grows or not self._estimator.locked:
                return early
        proposal = fill(most, time_left)
        return proposal and proposal._replace(
            last=rounds_left == 1 or 2 * proposal.plan.total_time > time_left
        )

    def _fill(
        self,
        number: int,
        rounds_left: int,
        shots: int,
        allowance: float = math.inf,
        price: Callable[[Setting], float] = lambda _: 1.0,
        least_price: float = 0.0,
    ) -> Proposal | None:
        """Return a job of at most `shots` that costs at most `allowance`.

        Its times are shortened before it has too few shots to know its contrast.
        """
        goal, apparatus, estimator = self._goal, self._apparatus, self._estimator
        design = self._design(
            replace(goal, shots=shots, time_budget=None, qpu_budget=None),
            apparatus,
            rounds_left,
            math.inf,
        )
        assert design
        # A transmon's echoes lock its axes one by one, and need no good control to reach far.
        is_free = bool(apparatus.transmon) and goal.policy in ("auto", "oracle")
        longest = design.time
        if is_free:
            blank = estimator.posterior.no_contrast and estimator.posterior.decay.cautious_rate
            longest = min(1 / blank if blank else math.inf, apparatus.longest_time)
            if not estimator.locked:
                longest = min(longest, _FIRST_REACH / estimator.radius)
        candidates = Candidates(
            estimator.model,
            apparatus,
            estimator.forecast(),
            radius=estimator.radius,
            control=design.control if estimator.locked else None,
            ancilla=goal.ancilla,
            echo=goal.policy != "none",
            refine=apparatus.has_pulse_errors and goal.policy in ("auto", "paper"),
        )
        worth = np.array([parameter.worth for parameter in estimator.model.parameters])
        is_scarce = goal.ancilla or (goal.qpu_budget and not apparatus.counts_uses)
        worth *= _SCARCE_WORTH if is_scarce else 1
        extra, most = EXTRA_TRIALS * bool(design.extra_shots), shots
        while shots >= MIN_SHOTS:
            circuits = self._count_circuits(shots)
            job = JobBuilder(
                candidates, circuits, shots // circuits, longest, BELL_SHARE * bool(goal.ancilla)
            )
            settings = job.choose(lambda setting: max(price(setting), least_price), worth)
            wanted, top = most // len(settings), max(setting.time for setting in settings)
            more = [replace(s, role="extra") for s in settings if s.role == "signal"] * extra
            affordable = min(wanted, allowance / sum(map(price, settings + more)))
            each = int(affordable)
            paid = each * len(settings)
            if (each and 2 * paid > shots) or (paid >= SURE_SHOTS and 10 * paid > shots):
                plan = Plan(number, tuple(replace(s, shots=each) for s in settings + more))
                limited = is_free or design.time_limited or longest < design.time
                return Proposal(plan, rounds_left == 1, limited, 1.0 if limited else design.gain)
            if paid < SURE_SHOTS and top * goal.bound > 1 and top < 1.5 * longest:
                longest = min(top, longest) / 2
            else:
                shots = min(max(int(affordable * len(settings)), MIN_SHOTS), shots // 2)
        return None

    def _count_circuits(self, shots: int) -> int:
        """Return the circuits of a job, chosen so that few of its shots are left over."""
        transmon = self._apparatus.transmon
        circuits = _TRANSMON_CIRCUITS if transmon else _EULER_CIRCUITS
        circuits *= 2 if self._goal.ancilla is False and not transmon else 1
        # There are up to twice as many while each circuit reads its angle, or at first each step.
        ample = shots // (ANGLE_SHOTS if self._estimator.locked else ANGLE_SHOTS // 3)
        may_grow = transmon is None or transmon.idle or self._estimator.locked
        if may_grow and not self._apparatus.shares_jobs:
            circuits = min(max(ample, circuits), 2 * circuits)
        fewest = min(_FEWEST_EACH, max(1, shots // (_EULER_CIRCUITS // 2)))
        return shots // max(fewest, math.ceil(shots / circuits))
