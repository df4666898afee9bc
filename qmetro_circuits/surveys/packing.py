"""How the plans of many pairs go into one job: the order of their circuits, and their shots."""

import math
import statistics
from collections.abc import Mapping
from dataclasses import replace
from itertools import zip_longest

from qmetro_circuits import limits
from qmetro_circuits.control.budget import SAFE_SHARE
from qmetro_circuits.devices.bills import leave_margin
from qmetro_circuits.devices.ledger import JOB_OVERHEAD_SECONDS
from qmetro_circuits.protocol.apparatus import TYPICAL_PRICES, Apparatus
from qmetro_circuits.protocol.lowering import price_shot
from qmetro_circuits.protocol.plan import Evolution, Plan, Setting
from qmetro_circuits.surveys.jobs import ChipJobs
from qmetro_circuits.surveys.records import ChipCounts, Layer, Packing, SurveyHeader, digest_plan
from qmetro_circuits.workflow.state import Outcome, RunState

#: The first rows of a job, in blocks over which each pair keeps to one evolution. A block is
#: encoded once (see `circuits.sweeps`). Longer blocks save more, but fewer pairs can fill them.
BLOCKS = (12, 8, 8, 6, 6, 4, 4, 4)


class Members(ChipJobs[ChipCounts, Outcome]):
    """The `runs` that share jobs, by their keys in the header. One with no folder is left out."""

    def __init__(self, header: SurveyHeader, runs: Mapping[int, RunState]) -> None:
        super().__init__(header)
        self.header, self.runs = header, dict(runs)


def order_circuits(plan: Plan, apparatus: Apparatus, *, in_blocks: bool) -> Plan:
    """Return the plan with its longest circuits first: a wide circuit lasts as its longest part.

    With `in_blocks`, an evolution fills whole `BLOCKS` as far as it can, and its rest follows them.
    The order depends on no other pair, so it is the same whichever of those drop out.
    """
    alike: dict[Evolution, list[Setting]] = {}
    for setting in plan.settings:
        alike.setdefault(setting.evolution, []).append(setting)
    groups = [
        alike[e] for e in sorted(alike, key=_price(plan, apparatus).__getitem__, reverse=True)
    ]

    def take(size: int) -> list[Setting]:
        group = next((group for group in groups if len(group) >= size), None)
        if group is None:
            # Circuits come in twos, which differ by a flip.
            half = size // 4 * 2
            return take(size - half) + take(half) if half else []
        return [group.pop(0) for _ in range(size)]

    first = [setting for size in BLOCKS * in_blocks for setting in take(size)]
    return replace(plan, settings=(*first, *(setting for group in groups for setting in group)))


def pack(
    state: Members, plans: Mapping[int, Plan], left: float, room: float = math.inf
) -> Packing | None:
    """Settle the shots of a job's circuits, which all have the same. None means that none fit.

    A job has the median of the shots that its controllers ask for. Of what is `left` of the budget
    it keeps an even share, or what the first job took, for each later job, unless all controllers
    are spending the rest of their own budgets. If any has a `qpu_budget`, the last job has all that
    is left. The shots take at most the seconds of `room`.
    """
    if not plans:
        return None
    layers, costs = [], list[float]()
    for keys in filter(None, ([k for k in layer if k in plans] for layer in state.header.members)):
        prices = {key: _price(plans[key], state.runs[key].apparatus) for key in keys}
        columns = [[prices[key][s.evolution] for s in plans[key].settings] for key in keys]
        costs += map(max, zip_longest(*columns, fillvalue=0.0))  # A circuit lasts as its longest.
        digests = tuple((key, digest_plan(plans[key])) for key in keys)
        layers.append(Layer(circuits=max(map(len, columns)), probes=digests))
    runs, later, each = [state.runs[k] for k in plans], state.header.jobs - state.ask(), sum(costs)
    asks = [each * plan.settings[0].shots for plan in plans.values()]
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
    most = min(run.apparatus.max_shots or limits.MAX_SHOTS for run in runs) // len(costs)
    if (shots := min(most, math.floor(min(seconds, room) / each + 1e-9))) < 1:
        return None
    seconds = JOB_OVERHEAD_SECONDS + shots * each
    return Packing(round=state.ask(), shots=shots, layers=tuple(layers), seconds=seconds)


def _price(plan: Plan, apparatus: Apparatus) -> dict[Evolution, float]:
    """Return the QPU seconds of one shot of each of the plan's evolutions."""
    evolutions, prices = {s.evolution for s in plan.settings}, apparatus.prices or TYPICAL_PRICES
    return {evolution: price_shot(evolution, apparatus.gate, prices) for evolution in evolutions}
