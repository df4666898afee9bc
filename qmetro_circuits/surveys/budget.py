"""How a survey's QPU seconds are shared among its jobs, and what a job of many pairs costs."""

import math
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import NamedTuple

from qmetro_circuits.control.budget import SAFE_SHARE
from qmetro_circuits.devices.cost import JOB_OVERHEAD_SECONDS, LONGEST_JOB_SECONDS
from qmetro_circuits.errors import InputError
from qmetro_circuits.protocol.apparatus import TYPICAL_PRICES
from qmetro_circuits.protocol.plan import Plan
from qmetro_circuits.protocol.pulses import price_shot
from qmetro_circuits.source import Origin
from qmetro_circuits.surveys.records import ChipPlan, Layer, Packing, SurveyHeader, digest_plan
from qmetro_circuits.text import count
from qmetro_circuits.workflow.records import Header

#: The parts of the shots that each job gets, by the number of jobs. The early ones only have to
#: find the field well enough for the last to use the whole coherence time.
SHARES = {1: (1.0,), 2: (0.15, 0.85), 3: (0.1, 0.15, 0.75)}
DEFAULT_JOBS = 2
#: The fewest shots of a circuit with which a first job still finds the field on every qubit.
LEAST_SHOTS = 8


class Quote(NamedTuple):
    """A job as it would be sent, and its expected QPU seconds. `packing` is None if none fits."""

    packing: Packing | None
    seconds: float


def time_round(layers: Sequence[Mapping[int, Plan]], pairs: Mapping[int, Header]) -> float:
    """Return the QPU seconds of one shot of every circuit, each at its dearest part's price."""
    return sum(
        max(parts)
        for plans in layers
        for parts in zip_longest(*(_price(plans[p], pairs[p]) for p in plans), fillvalue=0.0)
    )


def pack(
    plan: ChipPlan,
    pairs: Mapping[int, Header],
    header: SurveyHeader,
    left: float,
    room: float = math.inf,
) -> Quote:
    """Give a round its share of the QPU seconds `left`, as equal shots for all its circuits.

    Its shots take at most the seconds of `room`.
    """
    ahead, each = header.shares[plan.number - 1 :], time_round(plan.layers, pairs)
    seconds = (left - len(ahead) * JOB_OVERHEAD_SECONDS) * ahead[0] / sum(ahead)
    if ahead[1:]:
        seconds = max(seconds, _price_fewest(each, header.origin))
    if header.origin.provider == "ibm":  # It bills whole seconds.
        seconds = SAFE_SHARE * math.floor(seconds + 1e-9)
    shots = math.floor(min(seconds, room) / each + 1e-9) if each else 0
    if shots < 1:
        return Quote(None, JOB_OVERHEAD_SECONDS + each)
    layers = tuple(
        Layer(
            circuits=max(len(own.settings) for own in plans.values()),
            probes=tuple((probe, digest_plan(own)) for probe, own in plans.items()),
        )
        for plans in plan.layers
        if plans
    )
    packing = Packing(round=plan.number, shots=shots, layers=layers)
    return Quote(packing, JOB_OVERHEAD_SECONDS + shots * each)


def check_budget(qpu_budget: float, shares: Sequence[float], each: float, origin: Origin) -> None:
    """Refuse a budget that cannot give every job its fewest shots, which take `each` at first."""
    jobs = len(shares)
    least = jobs * JOB_OVERHEAD_SECONDS + (2 * jobs - 1) * _price_fewest(each, origin)
    if qpu_budget < least:
        raise InputError(
            f"qpu_budget is {qpu_budget:g} s, too little for {count(jobs, 'job')} on these "
            f"qubits; give at least {math.ceil(10 * least) / 10:g}."
        )


def check_size(qpu_budget: float, shares: Sequence[float], each: float, circuits: int) -> None:
    """Refuse a budget whose largest job could be over IBM's limits, before the first is paid."""
    from qmetro_circuits.devices.ibm.limits import MAX_EXECUTIONS

    most = min(MAX_EXECUTIONS / circuits * each, LONGEST_JOB_SECONDS / 3) / max(shares)
    if qpu_budget > most:
        raise InputError(
            f"qpu_budget is {qpu_budget:g} s, which makes a job too large for IBM's limits on its "
            f"shots and its length; give at most {math.floor(most)}."
        )


def _price_fewest(each: float, origin: Origin) -> float:
    seconds = LEAST_SHOTS * each
    return math.ceil(seconds / SAFE_SHARE) if origin.provider == "ibm" else seconds


def _price(plan: Plan, pair: Header) -> list[float]:
    gate, prices = pair.apparatus.gate, pair.apparatus.prices or TYPICAL_PRICES
    evolutions = [setting.evolution for setting in plan.settings]
    seconds = {evolution: price_shot(evolution, gate, prices) for evolution in set(evolutions)}
    return [seconds[evolution] for evolution in evolutions]
