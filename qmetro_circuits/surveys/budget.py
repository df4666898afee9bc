"""How a survey's QPU seconds are shared among its jobs, and what a job of many pairs costs."""

import math
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import NamedTuple

from qmetro_circuits.devices.cost import JOB_OVERHEAD_SECONDS
from qmetro_circuits.errors import InputError
from qmetro_circuits.protocol.plan import Plan
from qmetro_circuits.surveys.records import ChipPlan, Layer, Packing, digest_plan
from qmetro_circuits.workflow.records import Header

#: The parts of the shots that each job gets, by the number of jobs. The early ones only have to
#: find the field well enough for the last to use the whole coherence time.
SHARES = {1: (1.0,), 2: (0.15, 0.85), 3: (0.1, 0.15, 0.75)}
DEFAULT_JOBS = 2
#: The fewest shots of a circuit with which a first job still finds the field on every qubit.
LEAST_SHOTS = 8
#: What is kept of each job's seconds against a bill that is rounded up.
_MARGIN = 0.01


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
    plan: ChipPlan, pairs: Mapping[int, Header], shares: Sequence[float], seconds_left: float
) -> Quote:
    """Give a round its share of the seconds that are left, as equal shots for all its circuits."""
    ahead = shares[plan.number - 1 :]
    free = (seconds_left - len(ahead) * JOB_OVERHEAD_SECONDS) * (1 - _MARGIN)
    each = time_round(plan.layers, pairs)
    affordable = math.floor(free / each) if each else 0
    shots = min(max(math.floor(affordable * ahead[0] / sum(ahead)), LEAST_SHOTS), affordable)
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


def check_budget(qpu_budget: float, jobs: int, first_round_seconds: float) -> None:
    """Refuse a budget that cannot give every job its fewest shots. Later circuits are longer."""
    least = jobs * JOB_OVERHEAD_SECONDS + (2 * jobs - 1) * LEAST_SHOTS * first_round_seconds
    if qpu_budget < least:
        raise InputError(
            f"qpu_budget is {qpu_budget:g} s, too little for {jobs} job{'s' * (jobs > 1)} on these "
            f"qubits; give at least {math.ceil(10 * least) / 10:g}."
        )


def _price(plan: Plan, pair: Header) -> list[float]:
    prices = pair.apparatus.prices
    return [
        260e-6 + (s.time if pair.problem.unknown.waits else 0) + s.slices * 1e-7
        for s in plan.settings
    ]
