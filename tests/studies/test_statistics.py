import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from qmetro_circuits.studies.statistics import Mean, Median, estimate_share, take_root


def gather(kind, values):
    stream = kind()
    for value in values:
        stream.add(float(value))
    return stream.estimate()


@pytest.mark.parametrize("scale", [1e-150, 1, 1e150])
def test_mean_and_its_error_match_scipy_at_any_scale(scale):
    values = np.random.default_rng(0).chisquare(3, 500)
    found = gather(Mean, values * scale)
    assert found.value / scale == pytest.approx(values.mean(), rel=1e-13)
    assert found.sigma / scale == pytest.approx(stats.sem(values), rel=1e-12)


@settings(max_examples=50, deadline=None, derandomize=True, database=None)
@given(st.lists(st.floats(0, 1e200), min_size=1, max_size=30), st.randoms())
def test_order_changes_no_bit(values, random):
    shuffled = random.sample(values, len(values))
    for kind in (Mean, Median):
        assert repr(gather(kind, values)) == repr(gather(kind, shuffled))


@pytest.mark.parametrize("count", [6, 7, 100, 1001])
def test_median_and_its_interval_match_scipy(count):
    values = np.random.default_rng(count).lognormal(-12, 2, count)
    found = gather(Median, values)
    expected = (np.median(values), *stats.quantile_test(values).confidence_interval(0.95))
    assert (found.value, found.low, found.high) == pytest.approx(expected, rel=5.1e-4, abs=0)


def test_intervals_and_standard_errors_hold_for_gaussian_errors():
    squares = np.random.default_rng(1).chisquare(3, (600, 100))
    roots = [take_root(gather(Mean, row)) for row in squares]
    medians = [gather(Median, np.sqrt(row)) for row in squares]
    for found, truth in ((roots, math.sqrt(3)), (medians, stats.chi.median(3))):
        value, sigma, low, high = np.array(found).T
        assert 0.925 < np.mean((low <= truth) & (truth <= high)) < 0.985
        assert sigma.mean() == pytest.approx(value.std(), rel=0.12)


@pytest.mark.parametrize(("hits", "count"), [(0, 50), (50, 50), (1, 10_000), (95, 100), (1, 1)])
def test_share_matches_the_exact_binomial_interval(hits, count):
    expected = stats.binomtest(hits, count).proportion_ci()
    assert estimate_share(hits, count)[2:] == pytest.approx(tuple(expected), abs=1e-10)


def test_too_few_values_give_no_interval():
    assert math.isnan(gather(Mean, []).value)
    assert gather(Mean, [2]).value == 2
    assert math.isnan(gather(Mean, [2]).high)
    assert math.isnan(gather(Median, range(5)).high)
    assert take_root(gather(Mean, [0, 0])) == (0, 0, 0, 0)
