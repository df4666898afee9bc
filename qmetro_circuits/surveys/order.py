"""The order of a pair's circuits within a job that many pairs share."""

from dataclasses import replace

from qmetro_circuits.protocol.apparatus import TYPICAL_PRICES, Apparatus
from qmetro_circuits.protocol.lowering import price_shot
from qmetro_circuits.protocol.plan import Evolution, Plan, Setting

#: The first rows of a job, in runs over which each pair keeps to one evolution. A run is encoded
#: once (see `circuits.sweeps`). Longer runs save more, but fewer pairs can fill them.
RUNS = (12, 8, 8, 6, 6, 4, 4, 4)


def order_circuits(plan: Plan, apparatus: Apparatus, *, in_runs: bool) -> Plan:
    """Return the plan with its longest circuits first: a wide circuit lasts as its longest part.

    With `in_runs`, an evolution fills whole `RUNS` as far as it can, and the rest of it comes after
    them. The order depends on no other pair, so it is the same whichever of those drop out.
    """
    alike: dict[Evolution, list[Setting]] = {}
    for setting in plan.settings:
        alike.setdefault(setting.evolution, []).append(setting)
    prices = apparatus.prices or TYPICAL_PRICES
    groups = [alike[e] for e in sorted(alike, key=lambda e: -price_shot(e, apparatus.gate, prices))]

    def take(size: int) -> list[Setting]:
        group = next((group for group in groups if len(group) >= size), None)
        if group is None:
            # Circuits come in twos, which differ by a flip.
            half = size // 4 * 2
            return take(size - half) + take(half) if half else []
        return [group.pop(0) for _ in range(size)]

    first = [setting for size in RUNS * in_runs for setting in take(size)]
    return replace(plan, settings=(*first, *(setting for group in groups for setting in group)))
