"""The ask/tell controller. It sees plans and counts, never the true field."""

import math
from copy import copy

import numpy as np
from numpy.typing import ArrayLike

from qmetro_circuits import units
from qmetro_circuits.control import stopping
from qmetro_circuits.control.budget import check_budget, propose_job
from qmetro_circuits.control.goal import Goal
from qmetro_circuits.control.planner import Planner, Proposal
from qmetro_circuits.control.record import Round
from qmetro_circuits.control.start import Earlier, read_start, shorten_goal
from qmetro_circuits.errors import InputError
from qmetro_circuits.inference.estimator import WIDEST_ANGLE, Estimator
from qmetro_circuits.inference.history import Start
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.protocol.counts import CountsLike, check_counts, check_plan
from qmetro_circuits.protocol.plan import Plan
from qmetro_circuits.theory.rotations import Array


class Controller:
    """Chooses each round's circuits, and turns their counts into an estimate of β.

    `ask` gives the next `Plan`; run its circuits and pass their counts to `tell`, until `done`.
    The same counts always lead to the same plans. The probe feels H = β·σ, with no factor ½, so β
    is in radians per unit of time, in whichever unit the times are. Texts such as "30 kHz" and
    "2 ms" give rad/s and seconds.

    Args:
        bound: All that is known beforehand: |β| ≤ bound.
        policy: "auto", "paper", "paper-modified", or the baselines "none" and "oracle".
        shots: For each round, over all of its circuits (1,000 by default). Under a time budget
            the controller chooses, and this is an upper limit.
        rounds: The most rounds (4 by default; 20 with a target or a QPU budget, and 60 with a
            time budget).
        time_budget: The evolution time, summed over all shots, that may be spent.
        target_error: The rms error at which to stop.
        qpu_budget: The QPU seconds that may be spent, at the `prices` of the apparatus. The
            controller then chooses the rounds and their shots.
        apparatus: What the set-up can run. By default, any time with a continuous control.
        oracle_control: The control of the "oracle" baseline, which is the true β.
        ancilla: True for the paper's Bell circuit in at least 60% of the shots, False for the
            probe alone, and None to let the planner choose.
        start_from: An earlier `Result` of the same unknown, which spares the search. The run
            then has one round by default.

    Raises:
        InputError: If an argument is out of range, or the budget cannot pay for one round.

    Example:
        With no field and no noise, outcome k has the probability qₖ², for q = `after`·`before`:

        >>> import numpy as np, qmetro_circuits as qm
        >>> from qmetro_circuits.theory.rotations import multiply
        >>> controller, rng = qm.Controller(bound=1.0, rounds=1), np.random.default_rng(1)
        >>> settings = controller.ask().settings
        >>> expected = [multiply(s.after, s.before)[[0, 3, 1, 2]] ** 2 for s in settings]
        >>> record = controller.tell(rng.multinomial([s.shots for s in settings], expected))
        >>> controller.done, controller.status, bool(abs(controller.beta_hat).max() < 0.05)
        (True, 'ok', True)
    """

    def __init__(
        self,
        bound: float | str,
        *,
        policy: str = "auto",
        shots: int | None = None,
        rounds: int | None = None,
        time_budget: float | str | None = None,
        target_error: float | str | None = None,
        qpu_budget: float | str | None = None,
        apparatus: Apparatus | None = None,
        oracle_control: ArrayLike | None = None,
        ancilla: bool | None = None,
        start_from: Earlier | Start | None = None,
    ) -> None:
        self._goal = Goal(
            bound=bound,
            policy=policy,
            shots=shots,
            rounds=rounds,
            time_budget=time_budget,
            target_error=target_error,
            qpu_budget=qpu_budget,
            ancilla=ancilla,
        )
        if start_from is not None:
            start_from = start_from if isinstance(start_from, Start) else read_start(start_from)
            self._goal = shorten_goal(self._goal)
        apparatus = Apparatus() if apparatus is None else apparatus
        if not isinstance(apparatus, Apparatus):
            raise InputError(f"apparatus is a {type(apparatus).__name__}; give a qm.Apparatus.")
        if (policy == "oracle") != (oracle_control is not None):
            raise InputError(
                "The policy 'oracle', and no other, needs the true field; "
                "give oracle_control with it, or choose 'auto'."
            )
        control = np.zeros(3) if policy == "none" else None
        if oracle_control is not None:
            control = np.array(units.check_field("oracle_control", oracle_control))
        shortest = apparatus.fit_time(0)[0]
        if shortest * self._goal.bound > WIDEST_ANGLE:
            most = units.find_scale(self._goal.bound).format(WIDEST_ANGLE / shortest, 3)
            raise InputError(
                f"A field on the bound of {units.show(self._goal.bound)} turns too far in the "
                f"shortest evolution, {shortest:g}; give a bound of at most {most}."
            )
        check_budget(self._goal, apparatus, started=start_from is not None)
        self._apparatus = apparatus
        self._estimator = Estimator(self._goal.bound, apparatus, start_from)
        self._planner = Planner(self._goal, apparatus, self._estimator, control)
        self._fit = self._estimator.summarize()
        self._rounds: list[Round] = []
        self._proposal: Proposal | None = None  # the newest, which stays after the run ends
        self._stop_reason = self._plan_next()
        if self.done and (seconds := self._goal.qpu_budget):
            raise InputError(f"qpu_budget is {seconds:g} s, too little for circuits this long.")
        if self.done:
            budget = self._goal.time_budget or 0
            raise InputError(
                f"time_budget is {units.show(budget)}, which cannot pay for one round; "
                f"give at least {units.find_scale(budget).format(4 * shortest, 6)}."
            )

    @property
    def rounds(self) -> tuple[Round, ...]:
        """The rounds told so far."""
        return tuple(self._rounds)

    @property
    def beta_hat(self) -> Array:
        """The estimate so far, of shape (3,), in the units of `bound`."""
        return self._fit.beta_hat.copy()

    @property
    def covariance(self) -> Array:
        """Its covariance, of shape (3, 3), in those units squared."""
        return self._fit.covariance.copy()

    @property
    def status(self) -> str:
        """The word "ok", or why the error bars should not be trusted."""
        return self._fit.status

    @property
    def done(self) -> bool:
        """Whether the run is over."""
        return self._stop_reason is not None

    @property
    def stop_reason(self) -> str | None:
        """Why the run is over, or None.

        One of "rounds", "time-budget", "qpu-budget", "target-reached", "target-out-of-reach"
        and "precision-floor".
        """
        return self._stop_reason

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the user should know before using the estimate."""
        if not (self._stop_reason and self._proposal):
            return self._fit.warnings
        unmet = stopping.explain_stop(
            self._stop_reason, self._goal, self._rounds, self._planner, self._proposal.time_limited
        )
        return (*self._fit.warnings, *unmet)

    def ask(self) -> Plan:
        """Return the next round. Asking again before `tell` gives the same plan."""
        if self.done or self._proposal is None:
            raise InputError(f"The run is over ({self._stop_reason}); check `done` before `ask`.")
        return self._proposal.plan

    def tell(self, counts: CountsLike, *, plan: Plan | None = None) -> Round:
        """Take the counts of a round, and return it with the new estimate.

        Args:
            counts: For each circuit in order, a dictionary such as {"00": 480, "10": 20}, or a
                row for 00, 01, 10, 11. The right-hand bit is the probe's. Fewer or more shots
                than were asked for are fine.
            plan: What really ran, if that is not the plan from `ask`. One run cannot mix
                continuous and sliced circuits.
        """
        if plan is None:
            return self._take(counts, self.ask())
        if self.done:
            raise InputError(f"The run is over ({self._stop_reason}), and takes no more counts.")
        is_as_asked = self._proposal is not None and plan is self._proposal.plan
        return self._take(counts, plan if is_as_asked else check_plan(plan))

    def _take(self, counts: CountsLike, plan: Plan) -> Round:
        if plan.number != len(self._rounds) + 1:
            raise InputError(
                f"This is the plan of round {plan.number}; tell round {len(self._rounds) + 1}."
            )
        table = check_counts(counts, plan)
        self._estimator.add(plan, table, last=bool(self._proposal and self._proposal.last))
        self._fit = self._estimator.summarize()
        kept = {name: copy(value) for name, value in vars(self._fit).items() if name != "warnings"}
        record = Round(plan, table, **kept)
        self._rounds.append(record)
        self._stop_reason = self._plan_next()
        return record

    def _plan_next(self) -> str | None:
        """Plan the next round, or return why there is none."""
        goal, rounds = self._goal, self._rounds
        time_limited = bool(self._proposal and self._proposal.time_limited)
        if goal.qpu_budget and self._proposal and self._proposal.last:
            return "qpu-budget"
        if reason := stopping.find_stop_reason(goal, rounds, self._planner, time_limited):
            return reason
        if goal.time_budget and self._apparatus.drifts and self._proposal and self._proposal.last:
            return "time-budget"  # a job on what is left would replace the large one
        if goal.qpu_budget:
            proposal = propose_job(
                self._planner, goal, self._apparatus, rounds, locked=self._estimator.locked
            )
            self._proposal = proposal or self._proposal
            return None if proposal else "qpu-budget"
        # The margin keeps the rounding of sums from passing the budget.
        time_left = (goal.time_budget or math.inf) * (1 - 1e-11) - stopping.count_time(rounds)
        proposal = self._planner.propose(
            len(rounds) + 1, rounds_left=goal.most_rounds - len(rounds), time_left=time_left
        )
        self._proposal = proposal or self._proposal
        return None if proposal else "time-budget"


class FolderController(Controller):
    """The controller of a run that may be saved, and taken up by another release."""

    def take(self, counts: CountsLike, plan: Plan) -> Round:
        """Take a round, even past the end: the release that saved it may have stopped later."""
        return self._take(counts, plan)
