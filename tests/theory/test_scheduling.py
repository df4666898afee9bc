import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

from qmetro_circuits import theory
from qmetro_circuits.errors import InputError


def total_variance(size, t, shots=1):
    return np.trace(np.linalg.inv(shots * theory.qfim([0, size, 0], t)))


def test_reference_values():
    assert_allclose(theory.optimal_angle(), 1.2986028, atol=1e-7)
    assert_allclose(theory.gain(theory.optimal_angle()), 0.6872018, atol=1e-7)
    assert_allclose(theory.overhead(), 1.545168, atol=1e-6)
    assert_allclose(theory.overhead(shots=1000, rounds=4), 1.62948, atol=1e-5)
    assert_allclose(theory.overhead_bound(), 6.271007, atol=1e-6)


def test_the_optimal_time_gives_the_least_variance_for_a_fixed_total_time():
    best = minimize_scalar(lambda t: total_variance(2, t, shots=1 / t), bracket=(0.2, 0.6, 1.2))
    assert_allclose(theory.optimal_time(4), best.x, rtol=1e-6)


def test_gain_is_the_variance_over_the_squared_residual():
    angles = [0.1, 1, 2, 5]
    assert_allclose(theory.gain(angles), [total_variance(3, g / 3) / 9 for g in angles])
    assert np.isinf(theory.gain([0, np.pi, 2 * np.pi])).all()


def test_schedule_follows_the_fisher_matrix_round_by_round():
    times, variances = theory.schedule(0.49, shots=30, rounds=5)
    before = 0.49
    for t, after in zip(times, variances, strict=True):
        assert_allclose(np.sqrt(before) * t, theory.optimal_angle())
        assert_allclose(after, total_variance(np.sqrt(before), t, 30))
        assert_allclose(theory.next_variance(before, shots=30), after)
        before = after
    ideal = total_variance(0, times.sum(), 30)
    assert_allclose(theory.oracle_variance(times.sum(), shots=30), ideal)
    assert_allclose(theory.overhead(shots=30, rounds=5), variances[-1] / ideal)
    assert theory.schedule([1, 2], shots=[[10], [20], [30]], rounds=4)[0].shape == (3, 2, 4)


def test_rounds_needed_on_and_beside_each_step():
    _, variances = theory.schedule(2.0, shots=1000, rounds=8)
    for factor, first in (1, 1), (1.001, 1), (0.999, 2):
        needed = theory.rounds_needed(2.0, target=factor * variances, shots=1000)
        assert needed.tolist() == list(range(first, first + 8))
    assert theory.rounds_needed(2.0, target=1e9, shots=1000) == 0


def test_no_parameter_comes_near_the_bound():
    jacobians, t = np.random.default_rng(4).normal(size=(2000, 3, 3)), theory.optimal_angle()
    adaptive = theory.variance_bound([0.6, 0, 0.8], t, jacobian=jacobians)
    worst = (adaptive / theory.variance_bound([0, 0, 0], t, jacobian=jacobians)).max()
    assert_allclose(worst, (theory.overhead_bound() + 1) / 4, rtol=1e-4)


def test_refusals():
    with pytest.raises(InputError, match="rounds must be a whole number"):
        theory.schedule(1, shots=10, rounds=2.5)
    with pytest.raises(InputError, match="shots must be finite and at least 1"):
        theory.rounds_needed(1, target=1e-6, shots=0)
