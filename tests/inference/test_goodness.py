import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.special import xlogy

import qmetro_circuits as qm
from qmetro_circuits.inference.goodness import judge_fit, measure_misfit
from tests.reference import draw_field


def judge(counts, chances, fitted=0):
    return judge_fit(measure_misfit(counts, chances).sum(axis=0), fitted)


def test_the_statistic_is_the_deviance_with_its_exact_mean():
    chances = np.array([0.1, 0.7, 0.0, 0.2])
    rows = np.array([(a, b, 0, 5 - a - b) for a, b in itertools.product(range(6), repeat=2)])
    rows = rows[rows[:, 3] >= 0]
    misfit = measure_misfit(rows, np.tile(chances, (len(rows), 1)))
    deviance = 2 * (xlogy(rows, rows) - xlogy(rows, 5 * chances)).sum(axis=1)
    weights = stats.multinomial.pmf(rows, 5, chances)
    assert misfit[:, 0] == pytest.approx(deviance, abs=1e-6)
    assert weights @ misfit[:, 1] == pytest.approx(weights @ deviance)
    assert weights @ misfit[:, 2] == pytest.approx(weights @ (deviance - misfit[:, 1]) ** 2)


@pytest.mark.parametrize("shots", [2, 20, 5000])
def test_p_is_uniform_however_sparse_the_outcomes(shots):
    rng = np.random.default_rng(shots)
    chances = rng.dirichlet([3, 0.2, 0.2, 0.2], 20)
    found = [judge(rng.multinomial(shots, chances), chances).p_value for _ in range(1000)]
    assert stats.kstest(found, "uniform").statistic < 0.06


def test_common_outcomes_follow_chi_squared_without_the_fitted_degrees_of_freedom():
    counts, chances = np.tile([5100, 4900], (9, 1)), np.full((9, 2), 0.5)
    assert judge(counts, chances, 3).excess == pytest.approx(6, rel=1e-3)
    assert np.log(judge(counts, chances, 3).p_value) == pytest.approx(stats.chi2.logsf(36, 6), 0.06)


def test_an_impossible_count_fits_poorly_and_a_certain_one_well():
    certain = np.array([[1.0, 0.0]])
    assert judge(np.array([[9, 1]]), certain).p_value < 1e-9
    assert judge(np.array([[10, 0]]), certain).p_value > 0.5


@pytest.mark.parametrize(("noise", "runs"), [(None, 50), (qm.Noise(depolarizing=0.01), 25)])
def test_the_rounds_of_a_run_have_uniform_p_values(noise, runs):
    fields = (qm.Field(draw_field(np.random.default_rng(seed))) for seed in range(runs))
    results = [qm.run(f, 1, backend="exact", noise=noise, seed=s) for s, f in enumerate(fields)]
    found = [record.p_value for result in results for record in result.rounds]
    assert stats.kstest(found, "uniform").pvalue > 1e-3
