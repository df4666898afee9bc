"""How a survey's QPU seconds are shared among its layers and jobs, and what a job costs."""

import math
import statistics
from collections.abc import Mapping, Sequence
from itertools import zip_longest

from qmetro_circuits import limits
from qmetro_circuits.control.budget import FEWEST_SHOTS, SAFE_SHARE
from qmetro_circuits.devices.bills import leave_margin
from qmetro_circuits.devices.ledger import JOB_OVERHEAD_SECONDS, LONGEST_JOB_SECONDS
from qmetro_circuits.errors import InputError
from qmetro_circuits.protocol.apparatus import TYPICAL_PRICES
from qmetro_circuits.protocol.lowering import price_shot
from qmetro_circuits.protocol.plan import Plan
from qmetro_circuits.source import Origin
from qmetro_circuits.surveys.records import ChipPlan, Layer, Packing, digest_plan
from qmetro_circuits.surveys.state import SharedJobs
from qmetro_circuits.text import count
from qmetro_circuits.workflow.state import Outcome, RunState

#: The least budget allows for shots that take this many times their pause, as long circuits do.
_LONG_SHOT = 1.5
_ONE_JOB = (
    ", or make do with one job: from an earlier survey with start_from, or in a run of one qubit "
    "with rounds=1"
)


def share_out(
    qpu_budget: float, layers: int, jobs: int, shot_seconds: float, origin: Origin
) -> float:
    """Return the budget that a pair's controller plans with: the jobs, and its layer's shots.

    A budget that is too small for its jobs, or too large for the limits on one, is refused.
    """
    fewest, fixed = layers * FEWEST_SHOTS * shot_seconds * _LONG_SHOT, jobs * JOB_OVERHEAD_SECONDS
    most, whose = limits.MAX_SHOTS * (shot_seconds or TYPICAL_PRICES.shot), "the"
    if origin.provider == "ibm":
        from qmetro_circuits.devices.ibm.limits import MAX_EXECUTIONS

        fewest = math.ceil(fewest / SAFE_SHARE)
        most, whose = min(MAX_EXECUTIONS * shot_seconds, LONGEST_JOB_SECONDS), "IBM's"
    if qpu_budget > math.floor(most):
        raise InputError(
            f"qpu_budget is {qpu_budget:g} s, which makes a job too large for {whose} limits on "
            f"its shots and its length; give at most {math.floor(most)}."
        )
    if qpu_budget < (least := math.ceil(10 * (fixed + jobs * fewest) - 1e-9) / 10):
        raise InputError(
            f"qpu_budget is {qpu_budget:g} s, too little for {count(jobs, 'job')} on these qubits; "
            f"give at least {least:g}{_ONE_JOB * (jobs == 2)}."
        )
    return fixed + (qpu_budget - fixed) / layers


def pack(
    plan: ChipPlan, state: SharedJobs[Outcome], left: float, room: float = math.inf
) -> Packing | None:
    """Settle the shots of a job's circuits, which all have the same. None means that none fit.

    A job has the median of the shots that its controllers ask for. Of what is `left` of the budget
    it keeps an even share, or what the first job took, for each later job, unless all controllers
    are spending the rest of their own budgets. If any has a `qpu_budget`, the last job has all that
    is left. The shots take at most the seconds of `room`.
    """
    plans = {key: own for layer in plan.layers for key, own in layer.items()}
    if not plans:
        return None
    runs, later = [state.runs[key] for key in plans], state.header.jobs - plan.number
    each = _time_round(plan.layers, state.runs)
    asks = [each * own.settings[0].shots for own in plans.values()]
    wanted, budgets = statistics.median_high(asks), [run.qpu_budget for run in runs]
    seconds = left - JOB_OVERHEAD_SECONDS
    kept = later * min([left / (later + 1), *(first.seconds for first in state.rounds[:1])])
    if not (state.rounds and all(budgets) and min(asks) > seconds - kept):
        seconds -= kept
    if not any(budgets):
        room = min(room, wanted)
    elif not later:
        wanted = math.inf
    if state.origin.provider == "ibm":  # It bills whole seconds.
        whole = math.floor(seconds + 1e-9)
        seconds = leave_margin(math.ceil(min(wanted / SAFE_SHARE, whole)))
    else:
        seconds = min(seconds, wanted)
    sizes = [max((len(own.settings) for own in part.values()), default=0) for part in plan.layers]
    most = min(run.apparatus.max_shots or limits.MAX_SHOTS for run in runs) // sum(sizes)
    if (shots := min(most, math.floor(min(seconds, room) / each + 1e-9))) < 1:
        return None
    layers = tuple(
        Layer(circuits=size, probes=tuple((key, digest_plan(own)) for key, own in layer.items()))
        for size, layer in zip(sizes, plan.layers, strict=True)
        if layer
    )
    seconds = JOB_OVERHEAD_SECONDS + shots * each
    return Packing(round=plan.number, shots=shots, layers=layers, seconds=seconds)


def _time_round(layers: Sequence[Mapping[int, Plan]], runs: Mapping[int, RunState]) -> float:
    """Return the QPU seconds of one shot of every circuit, each at its dearest part's price."""
    return sum(
        max(parts)
        for plans in layers
        for parts in zip_longest(*(_price(plans[p], runs[p]) for p in plans), fillvalue=0.0)
    )


def _price(plan: Plan, run: RunState) -> list[float]:
    gate, prices = run.apparatus.gate, run.apparatus.prices or TYPICAL_PRICES
    evolutions = [setting.evolution for setting in plan.settings]
    seconds = {evolution: price_shot(evolution, gate, prices) for evolution in set(evolutions)}
    return [seconds[evolution] for evolution in evolutions]
