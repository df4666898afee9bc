from collections import Counter
from itertools import accumulate, pairwise

import qmetro_circuits as qm
from qmetro_circuits.surveys.packing import BLOCKS, order_circuits


def make_plan(rows):
    """Return a plan with `rows[n]` circuits of n slices, whose two controls take turns."""
    controls = ((0, 0, 0), (0, 0, 0.1))
    settings = (qm.Setting(n, 9, controls[k % 2], n) for n in rows for k in range(2 * rows[n]))
    return qm.Plan(1, tuple(settings))


def test_pairs_with_different_plans_change_their_evolutions_at_the_same_rows():
    plans = [make_plan({10: 6, 900: 12 + k, 700: 26 - k}) for k in range(0, 14, 2)]
    apparatus = qm.Apparatus(prices=qm.Prices(job=2, shot=1, time=1))
    for in_blocks in (False, True):
        ordered = [order_circuits(p, apparatus, in_blocks=in_blocks).settings for p in plans]
        assert [Counter(s) for s in ordered] == [Counter(plan.settings) for plan in plans]
        assert {own[0].slices for own in ordered} == {900}
        spans = [*pairwise(accumulate(BLOCKS, initial=0))]
        runs = [{s.evolution for s in own[a:b]} for own in ordered for a, b in spans]
        assert all(len(run) == 1 for run in runs) == in_blocks
