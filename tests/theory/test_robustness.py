import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.stats import kstest

from qmetro_circuits import theory

G0 = theory.optimal_angle()


def draw_deviations(shape):
    covariance = np.linalg.inv(theory.qfim([0.6, 0, 0.8], G0))
    errors = np.random.default_rng(5).multivariate_normal(np.zeros(3), covariance, size=shape)
    return (errors**2).sum(axis=-1) / np.trace(covariance)


def test_reference_values():
    assert_allclose(theory.round_ratio([0, 1, (np.pi / G0) ** 2]), [0.647179, 1, np.inf], atol=1e-6)
    tails = 1 - theory.deviation_cdf([1, (np.pi / 2 / G0) ** 2, (np.pi / G0) ** 2])
    assert_allclose(tails, [0.385949, 0.221385, 0.000856], atol=1e-6)
    chances = [theory.total_ratio_cdf(1, rounds=m) for m in (2, 3, 4)]
    assert_allclose(chances, [0.614, 0.677, 0.708], atol=1e-3)


def test_round_ratio_is_a_ratio_of_bounds():
    deviations = np.array([1, 0.2, 2, 5, 8])
    bounds = theory.weighted_bound(theory.qfim(np.outer(np.sqrt(deviations), [0, 1, 0]), G0))
    assert_allclose(theory.round_ratio(deviations), bounds / bounds[0])


def test_density_has_norm_one_mean_one_and_integrates_to_the_distribution():
    assert_allclose(quad(theory.deviation_pdf, 0, 60)[0], 1)
    assert_allclose(quad(lambda d: d * theory.deviation_pdf(d), 0, 60)[0], 1)
    assert_allclose(quad(theory.deviation_pdf, 0, 0.7)[0], theory.deviation_cdf(0.7))
    assert_allclose(theory.deviation_pdf([-1, 0, 1e6]), 0)


def test_deviations_of_normal_errors_follow_the_distribution():
    assert kstest(draw_deviations(50_000), theory.deviation_cdf).pvalue > 0.01


@pytest.mark.parametrize("rounds", [2, 3, 4, 9])
def test_total_ratio_follows_the_recursion_and_its_distribution(rounds):
    deviations = draw_deviations((5000, rounds))
    deviations[:, 0] = 1
    ratio = 1
    for deviation in deviations.T:
        ratio = np.sqrt(deviation * ratio)
    assert_allclose(theory.total_ratio(deviations), ratio)
    assert kstest(ratio, lambda r: theory.total_ratio_cdf(r, rounds=rounds)).pvalue > 0.01


def test_total_ratio_distribution_is_exact():
    ratios = np.array([0, 1e-9, 0.01, 0.5, 1, 2, 5, 1e9])
    two = theory.total_ratio_cdf(ratios, rounds=2)
    assert_allclose(two, theory.deviation_cdf(ratios**2), atol=1e-12)
    three, _ = quad(lambda d: theory.deviation_pdf(d) * theory.deviation_cdf(0.64 / d**0.5), 0, 60)
    assert_allclose(theory.total_ratio_cdf(0.8, rounds=3), three, atol=1e-8)
    assert theory.total_ratio_cdf([0.9, 1], rounds=1).tolist() == [0, 1]
