import random
import tracemalloc

import pytest
from scipy import stats

from qmetro_circuits.studies.tally import COVERED, Tally


def make_row(trial, error=1.0, chi_square=1.0, status="ok"):
    row = {"trial": trial, "status": status, "error": error, "chi_square": chi_square}
    return row | {"expected_error": 1.0, "kappa": None, "total_time": 2.0, "rounds": 4}


def test_covered_and_lost_follow_their_definitions():
    assert pytest.approx(stats.chi2.ppf(0.95, 3)) == COVERED
    tally = Tally(6)
    rows = [(7.8, "ok"), (7.9, "ok"), (49, "ok"), (51, "ok"), (51, "poor-fit"), (1, "poor-fit")]
    for trial, (chi_square, status) in enumerate(rows):
        tally.add(make_row(trial, trial, chi_square, status))
    found = tally.summarise("", None, "", {})
    assert (found.count(found.coverage), found.count(found.lost)) == (2, 1)
    assert found.rms_error.value == pytest.approx((55 / 6) ** 0.5)  # no status is left out
    assert found.max_error == 5


def test_repeated_and_unwanted_rows_do_not_count():
    tally = Tally(3000)
    for trial in [*range(1, 2999), 5, 2048, 3000]:
        tally.add(make_row(trial))
    assert tally.count == 2998
    assert list(tally.list_missing()) == [0, 2999]


def test_memory_does_not_grow_with_the_rows():
    tally, draw = Tally(10**8), random.Random(0)
    for trial in range(10_000):
        tally.add(make_row(trial, draw.uniform(1, 2)))
    tracemalloc.start()
    for trial in range(10_000, 20_000):
        tally.add(make_row(trial, draw.uniform(1, 2)))
    grown = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert grown < 20_000  # A list of the errors alone would take 320,000.
