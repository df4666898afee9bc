"""The ask/tell controller. It sees plans and counts, never the true field."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qmetro_circuits import limits
from qmetro_circuits.control import messages
from qmetro_circuits.control.allocation import allocate
from qmetro_circuits.control.goal import Goal
from qmetro_circuits.control.policies import FLOOR, Design, design_round
from qmetro_circuits.control.record import Round
from qmetro_circuits.control.reference import Reference
from qmetro_circuits.errors import InputError
from qmetro_circuits.inference.blocks import Blocks, gather
from qmetro_circuits.inference.track import Track
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.protocol.counts import check_counts
from qmetro_circuits.protocol.plan import Counts, Plan, Setting
from qmetro_circuits.theory.rotations import Array


class Controller:
    """Chooses each round's circuits, and turns their counts into an estimate of β.

    `ask` gives the next `Plan`; run its circuits and pass their counts to `tell`, until `done`.
    The same counts always lead to the same plans.

    Args:
        bound: All that is known beforehand: |β| ≤ bound.
        policy: "auto", "paper", "paper-modified", or the baselines "none" and "oracle".
        shots: For each round, over all of its circuits (1,000 by default). Under a time budget
            the controller chooses, and this is an upper limit.
        rounds: The most rounds (4 by default; more with a budget or a target).
        time_budget: The evolution time, summed over all shots, that may be spent.
        target_error: The rms error at which to stop.
        apparatus: What the set-up can run. By default, any time with a continuous control.
        oracle_control: The control of the "oracle" baseline, which is the true β.
    """

    def __init__(
        self,
        bound: float,
        *,
        policy: str = "auto",
        shots: int | None = None,
        rounds: int | None = None,
        time_budget: float | None = None,
        target_error: float | None = None,
        apparatus: Apparatus | None = None,
        oracle_control: ArrayLike | None = None,
    ) -> None:
        self._goal = Goal(
            bound=bound,
            policy=policy,
            shots=shots,
            rounds=rounds,
            time_budget=time_budget,
            target_error=target_error,
        )
        self._apparatus = apparatus = Apparatus() if apparatus is None else apparatus
        if not isinstance(apparatus, Apparatus):
            raise InputError(f"apparatus is a {type(apparatus).__name__}; give a qm.Apparatus.")
        if (policy == "oracle") != (oracle_control is not None):
            raise InputError(
                "The policy 'oracle', and no other, needs the true field; "
                "give oracle_control with it, or choose 'auto'."
            )
        self._control: Array | None = np.zeros(3) if policy == "none" else None
        if oracle_control is not None:
            self._control = np.array(limits.check_vector("oracle_control", oracle_control))
        shortest = apparatus.fit_time(0)[0]
        if shortest * self._goal.bound > 1.4:
            raise InputError(
                f"A field on the bound of {bound:g} turns too far in the shortest evolution, "
                f"{shortest:g}; give a bound of at most {1.4 / shortest:.3g}."
            )
        widest = min(1000 * self._goal.bound, 1.3 / shortest if shortest else math.inf)
        self._track = Track(self._goal.bound, widest)
        self._reference = Reference(apparatus) if apparatus.pulse_pairs else None
        self._rounds: list[Round] = []
        self._spent = 0.0
        self._limited = self._last = False
        self._next: Plan | None = None
        self._stop_reason: str | None = None
        self._prepare()
        if self._next is None:
            raise InputError(
                f"time_budget is {time_budget:g}, which cannot pay for one round; "
                f"give at least {4 * shortest:g}."
            )

    @property
    def rounds(self) -> tuple[Round, ...]:
        """The rounds told so far."""
        return tuple(self._rounds)

    @property
    def beta_hat(self) -> Array:
        """The estimate so far, of shape (3,)."""
        return self._estimate()[0]

    @property
    def covariance(self) -> Array:
        """Its covariance, of shape (3, 3)."""
        return self._estimate()[1]

    @property
    def status(self) -> str:
        """The word "ok", or why the error bars should not be trusted."""
        return self._track.status

    @property
    def done(self) -> bool:
        """Whether the run is over."""
        return self._stop_reason is not None

    @property
    def stop_reason(self) -> str | None:
        """Why the run is over, or None.

        One of "rounds", "time-budget", "target-reached", "target-out-of-reach" and
        "precision-floor".
        """
        return self._stop_reason

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the user should know before using the estimate."""
        found = messages.explain_status(self._track)
        if self._stop_reason == "precision-floor":
            found.append(messages.FLOOR)
        target, budget = self._goal.target_error, self._goal.time_budget
        if budget and self._stop_reason == "rounds" and self._spent < budget / 2:
            found.append(messages.explain_unspent(self._spent, budget))
        at_best = self._stop_reason in ("target-reached", "precision-floor")
        if target and self.done and not at_best and self.status == "ok":
            error = math.sqrt(self.covariance.trace())
            shots = self._count_shots_to(target)
            found.append(messages.explain_target(target, error, shots, self._limited))
        return tuple(found)

    def ask(self) -> Plan:
        """Return the next round. Asking again before `tell` gives the same plan."""
        if self._next is None:
            raise InputError(f"The run is over ({self._stop_reason}); check `done` before `ask`.")
        return self._next

    def tell(self, counts: Any, *, plan: Plan | None = None) -> Round:
        """Take the counts of a round, and return it with the new estimate.

        Args:
            counts: For each circuit in order, a dictionary such as {"00": 480, "10": 20}, or a
                row for 00, 01, 10, 11. The right-hand bit is the probe's. Fewer or more shots
                than were asked for are fine.
            plan: What really ran, if that is not the plan from `ask`.
        """
        plan = plan or self.ask()
        if plan.number != len(self._rounds) + 1:
            raise InputError(
                f"This is the plan of round {plan.number}; tell round {len(self._rounds) + 1}."
            )
        table = check_counts(counts, plan)
        track = self._track
        coarse = None
        if any(setting.role == "extra" for setting in plan.settings) and not track.searching:
            coarse = track.extend(self._gather(plan, table, "signal", "guard"), track.posterior)[1]
        track.add(self._gather(plan, table, "signal", "guard", "extra"), last=self._last)
        if self._goal.policy == "paper-modified":
            self._control = None if coarse is None else coarse.mean
        if self._reference and (chosen := _select(plan, table, "reference"))[0]:
            self._reference.add(plan.number, *chosen)

        decay, fitted = track.posterior.decay, track.posterior.residuals is not None
        record = Round(
            plan,
            table,
            *self._estimate(),
            track.status,
            track.contrast,
            track.p_value,
            math.exp(-decay.loss) if fitted else math.nan,
            float(decay.rate) if fitted else math.nan,
        )
        self._rounds.append(record)
        self._spent += record.total_time
        self._prepare()
        return record

    def _gather(self, plan: Plan, table: Counts, *roles: str) -> Blocks:
        pulse_error = self._apparatus.pulse_error if self._reference else 0.0
        return gather(plan.number, *_select(plan, table, *roles), pulse_error)

    def _estimate(self) -> tuple[Array, Array]:
        posterior = self._track.report()
        beta, covariance = posterior.mean.copy(), posterior.covariance
        if self._reference and posterior.residuals and (blocks := self._track.blocks):
            weights = posterior.residuals.information.trace(axis1=1, axis2=2) + 1e-300
            time = weights.sum() / (weights / blocks.time).sum()
            beta, covariance = self._reference.correct(beta, covariance, time)
        rounding = np.diag(np.spacing(beta) ** 2)
        return beta, (covariance + covariance.T) / 2 + rounding

    def _prepare(self) -> None:
        """Decide whether the run goes on, and if so, plan the next round."""
        self._next, self._stop_reason = None, self._find_stop_reason()
        if self._stop_reason:
            return
        goal = self._goal
        design = design_round(
            goal,
            self._apparatus,
            self._track,
            rounds_left=goal.most_rounds - len(self._rounds),
            # The margin keeps the rounding of sums from passing the budget.
            time_left=(goal.time_budget or math.inf) * (1 - 1e-11) - self._spent,
            control=self._control,
        )
        if design is None:
            self._stop_reason = "time-budget"
            return
        self._limited, self._last = design.limited, design.last
        number = len(self._rounds) + 1
        self._next = Plan(number, tuple(self._allocate(design, number)))

    def _allocate(self, design: Design, number: int) -> list[Setting]:
        # Reference circuits take no evolution time, so under a budget they come on top.
        on_top = design.budgeted and self._goal.shots is None
        aside = 0
        if self._reference:
            gain = design.shots * (design.contrast * design.time) ** 2 / 0.75
            expected = 1 / (gain + 1 / self._track.posterior.covariance.trace())
            beta = self._track.posterior.mean
            shots = max(design.shots, 400) if on_top else design.shots
            aside = self._reference.count_shots(beta, design.time, shots, expected)
        if not (self._reference and aside):
            return allocate(design, self._apparatus, number)
        shared = design if on_top else replace(design, shots=design.shots - aside)
        settings = allocate(shared, self._apparatus, number)
        if not self._apparatus.equal_shots:
            return settings + self._reference.plan(aside, number, None)
        settings += self._reference.plan(aside, number, settings[0].shots)
        if on_top:
            return settings
        each = design.shots // sum(setting.role != "extra" for setting in settings)
        if self._goal.time_budget:
            each = min(each, settings[0].shots)
        return [replace(setting, shots=each) for setting in settings]

    def _find_stop_reason(self) -> str | None:
        goal = self._goal
        if not self._rounds:
            return None
        last = self._rounds[-1]
        error = math.sqrt(last.covariance.trace())
        target = goal.target_error
        if target and error < target and last.status != "unresolved-alias":
            return "target-reached"
        if error < FLOOR * max(goal.bound, math.hypot(*last.beta_hat)):
            return "precision-floor"
        if goal.time_budget and goal.time_budget - self._spent < 0.25 * last.total_time:
            return "time-budget"
        left = goal.most_rounds - len(self._rounds)
        if left <= 0:
            return "target-out-of-reach" if target else "rounds"
        # Once the time has settled, more rounds only cost money if they cannot reach the target.
        settled = len(self._rounds) > 2 and all(
            0.6 < r.time / last.time < 1.6 and r.status == "ok" for r in self._rounds[-3:]
        )
        hopeless = target and settled and self._count_shots_to(target) > 2 * left * last.shots
        if hopeless and self._limited and goal.rounds is None and not goal.time_budget:
            return "target-out-of-reach"
        return None

    def _count_shots_to(self, target: float) -> int:
        """Return the further shots at the last round's time that would reach `target`."""
        last = self._rounds[-1]
        times = np.array([r.time for r in self._rounds])
        signal = times * self._track.posterior.decay.contrast(times) + 1e-300
        worth = [r.shots for r in self._rounds] @ np.minimum(signal / signal[-1], 10) ** 2
        return max(1, math.ceil(worth * (last.covariance.trace() / target**2 - 1)))


def _select(plan: Plan, table: Counts, *roles: str) -> tuple[list[Setting], Counts]:
    rows = [row for row, setting in enumerate(plan.settings) if setting.role in roles]
    return [plan.settings[row] for row in rows], table[rows]
