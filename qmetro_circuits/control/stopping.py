"""When a run is over, and what to tell a user whose goal it did not meet."""

import math
from collections.abc import Sequence

from qmetro_circuits import units
from qmetro_circuits.control.goal import Goal
from qmetro_circuits.control.planner import Planner
from qmetro_circuits.control.record import Round
from qmetro_circuits.control.schedule import FLOOR

#: A budget is spent when less than this share of the last round's time is left: a job for a crumb.
_LEAST_TIME_LEFT = 0.25
#: The time has settled when this many rounds lie within this factor of the last one's. Giving
#: up sooner saves jobs, and misses targets that a longer time would reach.
_SETTLED_ROUNDS, _SETTLED_FACTOR = 3, 1.6
#: A target is out of reach if it takes this multiple of the shots that are left: jobs against hope.
_HOPELESS = 2


def find_stop_reason(
    goal: Goal, rounds: Sequence[Round], planner: Planner, time_limited: bool
) -> str | None:
    """Return why the run ends after `rounds`, or None if it goes on."""
    if not rounds:
        return None
    last, target, budget = rounds[-1], goal.target_error, goal.time_budget
    error = math.sqrt(last.covariance.trace())
    if target and error < target and last.status != "unresolved-alias":
        return "target-reached"
    if error < FLOOR * max(goal.bound, math.hypot(*last.beta_hat)):
        return "precision-floor"
    if budget and budget - count_time(rounds) < _LEAST_TIME_LEFT * last.total_time:
        return "time-budget"
    left = goal.most_rounds - len(rounds)
    if left <= 0:
        return "target-out-of-reach" if target else "rounds"
    if not (target and time_limited) or goal.rounds or budget or len(rounds) < _SETTLED_ROUNDS:
        return None
    # Once the time has settled, more rounds only cost money if they cannot reach the target.
    settled = all(
        1 / _SETTLED_FACTOR < r.time / last.time < _SETTLED_FACTOR and r.status == "ok"
        for r in rounds[-_SETTLED_ROUNDS:]
    )
    hopeless = planner.count_shots_to(target, rounds) > _HOPELESS * left * last.shots
    return "target-out-of-reach" if settled and hopeless else None


def explain_stop(
    reason: str, goal: Goal, rounds: Sequence[Round], planner: Planner, time_limited: bool
) -> list[str]:
    """Return the warnings of a run that stopped for `reason` short of its goal."""
    if reason == "precision-floor":
        return [
            "The estimate has reached the precision floor of float64, so the run stopped early."
        ]
    found, target, budget = [], goal.target_error, goal.time_budget
    if budget and reason == "rounds" and (spent := count_time(rounds)) < budget / 2:
        used = units.find_scale(budget).format(spent, 3)
        found.append(
            f"The run reached its limit on rounds with only {used} of the time budget of "
            f"{units.show(budget)} spent. Allow more rounds, or more shots in each."
        )
    if target and reason != "target-reached" and rounds[-1].status == "ok":
        error, shots = (
            math.sqrt(rounds[-1].covariance.trace()),
            planner.count_shots_to(target, rounds),
        )
        cause = (
            "the evolution time cannot usefully grow" if time_limited else "the run hit its limit"
        )
        count = f"{float(f'{shots:.2g}'):,.0f}" if shots < 1e12 else f"{shots:.1e}"
        remedy = "" if time_limited else " A further round at a longer time would take far fewer."
        found.append(
            f"The target error of {units.show(target)} is out of reach: the rms error is "
            f"{units.find_scale(target).format(error, 3)}, and "
            f"{cause}. It would take about {count} more shots at the last round's time.{remedy}"
        )
    return found


def count_time(rounds: Sequence[Round]) -> float:
    """Return the evolution time of `rounds`, summed over all shots."""
    return sum(record.total_time for record in rounds)
