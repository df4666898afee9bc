"""Counts with the twirl undone: circuits that sample one distribution make one measurement."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qmetro_circuits.model.blocks import COLUMNS
from qmetro_circuits.protocol.circuit import Circuit, Quaternion
from qmetro_circuits.protocol.lowering import lower
from qmetro_circuits.protocol.plan import Counts, Plan
from qmetro_circuits.theory.rotations import Array


class Member(NamedTuple):
    """A circuit with its `shots`. Its outcomes 00, 01, 10, 11 count as those in `places`."""

    circuit: Circuit
    shots: float
    places: Sequence[int] = (0, 1, 2, 3)


class Measurement(NamedTuple):
    """Circuits with one period and one number of repeats, and their four pooled `counts`.

    The probe alone has two outcomes, and two counts of zero. `role` is that of `Setting`.
    """

    members: Sequence[Member]
    counts: Array
    job: int = 1
    role: str = "signal"


def pool_counts(plan: Plan, counts: Counts, gate: Quaternion) -> list[Measurement]:
    """Return the measurements of a round, in the order of their first circuits.

    Whatever a twirl or a pair of twins cancels is then gone from the counts, and needs no term.
    """
    members: dict[tuple, dict[tuple, float]] = {}
    totals: dict[tuple, list[float]] = {}
    for setting, circuit, row in zip(
        plan.settings, lower(plan, gate), counts.tolist(), strict=True
    ):
        if not (shots := sum(row)):
            continue
        if setting.axis:
            row = [row[0] + row[2], row[1] + row[3], 0, 0]
            places = [setting.flip % 2, 1 - setting.flip % 2, 2, 3]
        else:
            places = (COLUMNS[setting.basis, setting.frame, setting.flip] % 4).tolist()
        role = "signal" if setting.role == "extra" else setting.role
        key = (role, setting.evolution, setting.axis, setting.basis, setting.phase)
        own, total = members.setdefault(key, {}), totals.setdefault(key, [0.0] * 4)
        member = circuit, tuple(places)
        own[member] = own.get(member, 0) + shots
        for place, count in zip(places, row, strict=True):
            total[place] += count
    return [
        Measurement(
            [Member(circuit, shots, places) for (circuit, places), shots in own.items()],
            np.array(totals[key]),
            plan.number,
            key[0],
        )
        for key, own in members.items()
    ]
