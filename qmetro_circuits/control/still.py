"""The planner for a field that stays still: Bell circuits, and references for the pulses."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qmetro_circuits import limits
from qmetro_circuits.control.allocation import allocate
from qmetro_circuits.control.goal import MIN_SHOTS, Goal
from qmetro_circuits.control.interface import Proposal
from qmetro_circuits.control.policies import Design, design_round
from qmetro_circuits.control.record import Round
from qmetro_circuits.inference.pulse_phase import PHASE_BOUND, PulsePhase
from qmetro_circuits.inference.still import StillEstimator
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.protocol.plan import Plan, Setting
from qmetro_circuits.protocol.pulses import price_job
from qmetro_circuits.theory.rotations import Array

#: References take this share of a round, and at least these shots: the pulses against the field.
_REFERENCE_SHARE, _FEWEST_REFERENCE_SHOTS = 0.25, 24
#: They run if the pulses would add this share to the next variance: shots against that variance.
_PULSE_VARIANCE_SHARE = 0.15
#: Under a time budget they are free, and sized as for a round of at least this many shots.
_FREE_REFERENCE_ROUND = 400
#: They have no guards, so their rms angle counts as at most this: circuits against a lost phase.
_REFERENCE_ANGLE = 0.5
#: An earlier shot counts for at most this many of the last, squared, should the time have fallen.
_MOST_WORTH = 10
#: Under a QPU budget, no shot is so long that a job holds fewer than these: time against the lock.
_FEWEST_PAID_SHOTS = 400
#: A last round that passes its time budget shrinks by this factor: tries against unspent time.
_SHRINK = 0.97


class StillPlanner:
    """A `Planner` for a `StillEstimator`. The baselines give a `fixed_control` in place of β̂."""

    def __init__(
        self,
        goal: Goal,
        apparatus: Apparatus,
        estimator: StillEstimator,
        fixed_control: Array | None,
    ) -> None:
        self._goal, self._apparatus = goal, apparatus
        self._estimator, self._fixed_control = estimator, fixed_control

    def propose(
        self, number: int, *, rounds_left: int, time_left: float, seconds: float | None = None
    ) -> Proposal | None:
        """Return round `number`, or None if the time left or a job of `seconds` cannot hold one."""
        apparatus, prices = self._apparatus, self._apparatus.prices
        if not (seconds and prices):
            return self._propose(self._goal, apparatus, number, rounds_left, time_left)
        free = seconds - prices.job
        each_slice = (prices.slice + 2 * prices.pulse) / (apparatus.slice_time or math.inf)
        if each_time := prices.time + each_slice:
            longest = max(free / (_FEWEST_PAID_SHOTS * each_time), apparatus.fit_time(0)[0])
            apparatus = replace(apparatus, max_time=min(longest, apparatus.longest_time))
        # The shots decide the circuits, and those the price of a shot: go down until they fit.
        shots = min(int(free / prices.shot), limits.MAX_SHOTS)
        while shots >= MIN_SHOTS:
            goal = replace(self._goal, shots=shots, qpu_budget=None)
            proposal = self._propose(goal, apparatus, number, rounds_left, time_left)
            price = price_job(proposal.plan, apparatus.gate, prices) if proposal else 0.0
            if price <= seconds:
                return proposal
            shots = min(shots - 1, int(shots * free / (price - prices.job)))
        return None

    def _propose(
        self, goal: Goal, apparatus: Apparatus, number: int, rounds_left: int, time_left: float
    ) -> Proposal | None:
        estimator, modified = self._estimator, goal.policy == "paper-modified"
        control = estimator.coarse_mean if modified else self._fixed_control
        design = design_round(goal, apparatus, estimator.track, rounds_left, time_left, control)
        if design is None:
            return None
        plan = Plan(number, tuple(self._allocate(design, number)))
        if design.budgeted and design.last and design.search_shots and not design.shots_capped:
            # The shorter times leave some of the budget, and a further job would replace this one.
            shots = min(int(design.shots * time_left / plan.total_time), limits.MAX_SHOTS)
            while shots > design.shots:
                fuller = Plan(number, tuple(self._allocate(replace(design, shots=shots), number)))
                if fuller.total_time <= time_left:
                    plan = fuller
                    break
                shots = int(_SHRINK * shots)
        return Proposal(plan, design.last, design.time_limited, design.gain)

    def count_shots_to(self, target: float, rounds: Sequence[Round]) -> int:
        """Return the further shots at the last round's time for an rms error of `target`."""
        times = np.array([r.time for r in rounds])
        signal = times * self._estimator.track.posterior.decay.contrast(times) + 1e-300
        worth = [r.shots for r in rounds] @ np.minimum(signal / signal[-1], _MOST_WORTH) ** 2
        return max(1, math.ceil(worth * (rounds[-1].covariance.trace() / target**2 - 1)))

    def _allocate(self, design: Design, number: int) -> list[Setting]:
        apparatus, pulses = self._apparatus, self._estimator.pulses
        # Reference circuits take no evolution time, so under a budget they come on top.
        on_top = design.budgeted and self._goal.shots is None
        shots = max(design.shots, _FREE_REFERENCE_ROUND) if on_top else design.shots
        aside = max(int(_REFERENCE_SHARE * shots), min(_FEWEST_REFERENCE_SHOTS, shots // 2))
        if not (pulses and aside >= MIN_SHOTS and self._needs_references(pulses, design)):
            return allocate(design, apparatus, number)
        shared = design if on_top else replace(design, shots=design.shots - aside)
        settings = allocate(shared, apparatus, number)
        settings += self._plan_references(pulses, aside, number)
        if not apparatus.equal_shots:
            return settings
        each = design.shots // sum(setting.role != "extra" for setting in settings)
        if self._goal.time_budget:
            each = settings[0].shots if on_top else min(each, settings[0].shots)
        return [replace(setting, shots=each) for setting in settings]

    def _needs_references(self, pulses: PulsePhase, design: Design) -> bool:
        """Say whether the pulses' phase would add much to the variance after this round."""
        posterior = self._estimator.track.posterior
        # N shots at contrast c give a total variance of 3/4Nc²t².
        gain = design.shots * (design.contrast * design.time) ** 2 / 0.75
        expected = 1 / (gain + 1 / posterior.covariance.trace())
        effect = pulses.find_effect(posterior.mean, design.time)
        return bool(pulses.estimate()[1] * np.sum(effect**2) > _PULSE_VARIANCE_SHARE * expected)

    def _plan_references(self, pulses: PulsePhase, shots: int, number: int) -> list[Setting]:
        """Return circuits that measure the phase as a field, with one unit of time for a slice."""
        apparatus = replace(
            self._apparatus, slice_time=1, time_step=1, wait=0, max_time=None, coherence_time=None
        )
        goal, control = Goal(bound=PHASE_BOUND, shots=shots), np.array([0, 0, pulses.estimate()[0]])
        design = design_round(goal, apparatus, pulses.track, 1, math.inf, control)
        assert design is not None
        # A pulse's phase is known to be small and steady.
        angle = min(design.angle, _REFERENCE_ANGLE)
        design = replace(design, angle=angle, search_times=(), guarded=False, few_circuits=True)
        return [replace(s, time=0.0, role="reference") for s in allocate(design, apparatus, number)]
