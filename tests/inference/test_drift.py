import numpy as np
import pytest

from qmetro_circuits.inference.drift import pool
from qmetro_circuits.model.parameters import Drift

PRIOR = [Drift(0.4, 10.0, 1.0)]


def pool_one(values, sigmas, prior=PRIOR):
    values, sigmas = np.broadcast_arrays(values, sigmas)
    return pool(values[:, None] * 1.0, np.diag(sigmas**2.0)[:, None, :, None], prior)


def test_a_field_that_is_known_to_be_still_gets_the_weighted_mean():
    values, sigmas = np.array([5.0, 1.0, 2.0]), np.array([4.0, 1.0, 2.0])
    found = pool_one(values, sigmas, [Drift(1.0, 10.0, 1.0)])
    assert found.mean == pytest.approx(np.average(values, weights=sigmas**-2))
    assert found.covariance.item() == pytest.approx(1 / (sigmas**-2).sum())
    assert not found.drift.any()


def test_jobs_that_agree_keep_most_of_the_gain_from_pooling():
    found = pool_one([0.4, -0.9, 0.2, 1.1, -0.6, 0.3], 1.0)
    assert found.covariance.item() < 1.2 / 6
    assert not found.drift.any()


def test_jobs_that_differ_rest_on_the_last_and_show_the_size_of_the_drift():
    values = np.random.default_rng(1).normal(0, 30 / 2**0.5, 12)
    found = pool_one(values, 1.0)
    assert found.mean.item() == pytest.approx(values[-1], abs=0.3)
    assert found.covariance.item() == pytest.approx(1, rel=0.05)
    assert 0.6 < found.drift.item() / np.sqrt(np.mean(np.diff(values) ** 2)) < 1.4
    assert found.change > found.drift


def test_one_jump_after_a_quiet_spell_is_followed():
    found = pool_one([0.0] * 9 + [12.0], 1.0)
    assert found.mean.item() == pytest.approx(12, abs=1.5)


def test_an_error_that_all_jobs_share_is_not_averaged_away():
    covariance = (np.eye(5) + 4)[:, None, :, None]
    found = pool(np.zeros((5, 1)), covariance, PRIOR)
    assert found.covariance.item() > 4.2


def test_the_error_bar_holds_for_drift_as_the_prior_has_it():
    rng, squares = np.random.default_rng(2), []
    for _ in range(400):
        size = rng.lognormal(np.log(10), 1) * (rng.random() > 0.4)
        truth = size * rng.laplace(size=5) / 2
        found = pool_one(truth + rng.normal(size=5), 1.0)
        squares.append((found.mean.item() - truth[-1]) ** 2 / found.covariance.item())
    assert np.mean(np.array(squares) < 3.84) >= 0.92
    assert np.mean(squares) > 0.7
