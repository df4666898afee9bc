"""How a survey's QPU seconds are shared among its layers and jobs, and what a job costs."""

import math
import statistics
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import NamedTuple

from qmetro_circuits.control.budget import FEWEST_SHOTS, SAFE_SHARE
from qmetro_circuits.devices.cost import JOB_OVERHEAD_SECONDS, LONGEST_JOB_SECONDS
from qmetro_circuits.errors import InputError
from qmetro_circuits.protocol.apparatus import TYPICAL_PRICES
from qmetro_circuits.protocol.plan import Plan
from qmetro_circuits.protocol.pulses import price_shot
from qmetro_circuits.source import Origin
from qmetro_circuits.surveys.records import JOBS, ChipPlan, Layer, Packing, digest_plan
from qmetro_circuits.workflow.records import Header

#: The least budget allows for shots that take this many times their pause, as long circuits do.
_LONG_SHOT = 1.5


class Quote(NamedTuple):
    """A job as it would be sent, and its expected QPU seconds. `packing` is None if none fits."""

    packing: Packing | None
    seconds: float


def share_out(qpu_budget: float, layers: int, shot_seconds: float, origin: Origin) -> float:
    """Return the budget that a pair's controller plans with: the jobs, and its layer's shots.

    A budget that is too small for two jobs, or too large for IBM's limits on one, is refused.
    """
    fewest, fixed = layers * FEWEST_SHOTS * shot_seconds * _LONG_SHOT, JOBS * JOB_OVERHEAD_SECONDS
    if origin.provider == "ibm":
        from qmetro_circuits.devices.ibm.limits import MAX_EXECUTIONS

        fewest = math.ceil(fewest / SAFE_SHARE)
        if qpu_budget > (
            most := math.floor(min(MAX_EXECUTIONS * shot_seconds, LONGEST_JOB_SECONDS))
        ):
            raise InputError(
                f"qpu_budget is {qpu_budget:g} s, which makes a job too large for IBM's limits on "
                f"its shots and its length; give at most {most}."
            )
    if qpu_budget < (least := math.ceil(10 * (fixed + JOBS * fewest) - 1e-9) / 10):
        raise InputError(
            f"qpu_budget is {qpu_budget:g} s, too little for two jobs on these qubits; give at "
            f"least {least:g}."
        )
    return fixed + (qpu_budget - fixed) / layers


def pack(
    plan: ChipPlan, pairs: Mapping[int, Header], origin: Origin, left: float, room: float = math.inf
) -> Quote:
    """Settle the shots of a round's circuits, which all have the same.

    The first job has the shots that its controllers ask for, up to half of what is `left` of the
    budget, and the last has the rest. They take at most the seconds of `room`.
    """
    plans = [own for layer in plan.layers for own in layer.values()]
    if not plans:
        return Quote(None, 0.0)
    each = _time_round(plan.layers, pairs)
    seconds, wanted = left - JOB_OVERHEAD_SECONDS, math.inf
    if plan.number < JOBS:
        seconds = left / 2 - JOB_OVERHEAD_SECONDS
        wanted = each * statistics.median_high(own.settings[0].shots for own in plans)
    if origin.provider == "ibm":  # It bills whole seconds.
        whole = math.floor(seconds + 1e-9)
        seconds = SAFE_SHARE * math.ceil(min(wanted / SAFE_SHARE, whole))
    else:
        seconds = min(seconds, wanted)
    if (shots := math.floor(min(seconds, room) / each + 1e-9)) < 1:
        return Quote(None, 0.0)
    layers = tuple(
        Layer(
            circuits=max(len(own.settings) for own in layer.values()),
            probes=tuple((probe, digest_plan(own)) for probe, own in layer.items()),
        )
        for layer in plan.layers
        if layer
    )
    packing = Packing(round=plan.number, shots=shots, layers=layers)
    return Quote(packing, JOB_OVERHEAD_SECONDS + shots * each)


def _time_round(layers: Sequence[Mapping[int, Plan]], pairs: Mapping[int, Header]) -> float:
    """Return the QPU seconds of one shot of every circuit, each at its dearest part's price."""
    return sum(
        max(parts)
        for plans in layers
        for parts in zip_longest(*(_price(plans[p], pairs[p]) for p in plans), fillvalue=0.0)
    )


def _price(plan: Plan, pair: Header) -> list[float]:
    gate, prices = pair.apparatus.gate, pair.apparatus.prices or TYPICAL_PRICES
    evolutions = [setting.evolution for setting in plan.settings]
    seconds = {evolution: price_shot(evolution, gate, prices) for evolution in set(evolutions)}
    return [seconds[evolution] for evolution in evolutions]
