"""Splits a budget of QPU seconds into jobs: a small one that finds the field, and a large one.

A job's fixed cost is that of thousands of shots, and under drift only the last job counts. So a
further small job runs only if the field is not found yet, or if the longer time that it allows
gains more than its cost loses.
"""

import math
from collections.abc import Sequence

from qmetro_circuits.control.goal import Goal
from qmetro_circuits.control.planner import Planner, Proposal
from qmetro_circuits.control.record import Round
from qmetro_circuits.errors import InputError
from qmetro_circuits.inference.thresholds import SURE_SHOTS
from qmetro_circuits.protocol.apparatus import Apparatus, Prices
from qmetro_circuits.protocol.lowering import price_job

#: A small job has this many shots for the root of all that the budget pays for, and at least the
#: second. More make the lock and the decay surer, and leave fewer for the large job.
_SMALL_ROOTS, FEWEST_SHOTS = 22.0, SURE_SHOTS
#: The share of a job's seconds for shots that is used, where the service stops a job at its limit.
#: The rest allows for a cost that is a little above the forecast.
SAFE_SHARE = 0.95
#: The most seconds in a job, which services limit too.
_LONGEST_JOB = 1800.0
#: After these, a large job would be spent on looking for the field.
_UNLOCKED = ("no-contrast", "unresolved-alias", "poor-fit")
_ONE_JOB = ", or make do with one job: from an earlier result with start_from, or with rounds=1"


def check_budget(goal: Goal, apparatus: Apparatus, *, started: bool = False) -> None:
    """Refuse a budget that has no prices, or that cannot pay for two jobs: one, if `started`."""
    if goal.qpu_budget is None:
        return
    if (prices := apparatus.prices) is None:
        raise InputError("A qpu_budget needs the costs; give Apparatus(prices=qm.Prices(...)).")
    jobs = min(2 - started, goal.most_rounds)
    least = math.ceil(10 * jobs * _price_smallest(prices) - 1e-9) / 10
    if goal.qpu_budget < least:
        raise InputError(
            f"qpu_budget is {goal.qpu_budget:g} s, which cannot pay for "
            f"{('one job', 'two jobs')[jobs - 1]} of {prices.job:g} s and their shots; give at "
            f"least {least:g}{_ONE_JOB * (jobs > 1)}."
        )


def propose_job(
    planner: Planner, goal: Goal, apparatus: Apparatus, rounds: Sequence[Round], *, locked: bool
) -> Proposal | None:
    """Return the next job, or None if what is left of the budget cannot pay for one."""
    prices, number = apparatus.prices, len(rounds) + 1
    assert prices and goal.qpu_budget  # `check_budget` has seen to it
    spent = sum(_round_up(price_job(r.plan, apparatus.gate, prices), prices) for r in rounds)
    left = goal.qpu_budget * (1 - 1e-12) - spent
    if prices.step:
        left = prices.step * math.floor(left / prices.step + 1e-6)

    def propose(seconds: float, *, last: bool) -> Proposal | None:
        if prices.step:
            seconds = prices.job + SAFE_SHARE * (seconds - prices.job)
        if seconds <= prices.job:
            return None
        found = planner.propose(number, rounds_left=2 - last, time_left=math.inf, seconds=seconds)
        return found and found._replace(last=last)

    longest = min(_LONGEST_JOB, prices.job + (apparatus.max_shots or math.inf) * prices.shot)
    jobs = max(1, math.ceil(left / longest))
    if goal.most_rounds <= number:
        return propose(min(left, _LONGEST_JOB), last=True)
    shots = _SMALL_ROOTS * math.sqrt(max(0, left - 2 * prices.job) / prices.shot)
    small = _round_up(prices.job + max(shots, FEWEST_SHOTS) * prices.shot, prices)
    if not (rounds or locked):
        return propose(min(small, max(left / 2, _price_smallest(prices))), last=False)
    large = propose(left / jobs, last=jobs == 1)
    if large is None or left < 2 * small:
        return large
    kept = (left - small - prices.job) / (left - prices.job)
    pays = (
        (bool(rounds) and large.gain**2 * kept > 1)
        or not locked
        or any(r.status in _UNLOCKED for r in rounds[-1:])
    )
    return (pays and propose(small, last=False)) or large


def _price_smallest(prices: Prices) -> float:
    return _round_up(prices.job + FEWEST_SHOTS * prices.shot, prices)


def _round_up(seconds: float, prices: Prices) -> float:
    return prices.step * math.ceil(seconds / prices.step - 1e-9) if prices.step else seconds
