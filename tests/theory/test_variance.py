import numpy as np
import pytest
from numpy.testing import assert_allclose

from qmetro_circuits import theory
from qmetro_circuits.errors import InputError
from qmetro_circuits.theory.rotations import PAULIS

BETA = np.array([0.3, -0.2, 0.5])
SIZE = np.linalg.norm(BETA)
JACOBIAN = np.random.default_rng(3).normal(size=(3, 3))
TIMES = np.array([0.1, 1, 4, 30])


@pytest.mark.parametrize("jacobian", [None, JACOBIAN])
def test_covariance_inverts_the_fisher_matrix_of_the_state(jacobian):
    fisher = theory.qfim_mixed(*theory.evolved_state(BETA, TIMES, jacobian=jacobian))
    covariance = theory.covariance_bound(BETA, TIMES, shots=20, jacobian=jacobian)
    assert_allclose(covariance, np.linalg.inv(20 * fisher), rtol=1e-8)


def test_coefficients_match_their_definition_by_eigenvectors():
    (low, high), states = np.linalg.eigh(np.tensordot(BETA, PAULIS[1:], axes=1))
    slopes = states.conj().T @ np.tensordot(JACOBIAN.T, PAULIS[1:], axes=1) @ states
    gap = (slopes[:, 0, 0] - slopes[:, 1, 1]).real
    overlap = slopes[:, 0, 1] / (high - low)
    mu, nu = overlap.real, overlap.imag
    first = np.cross(mu, gap) ** 2 + np.cross(nu, gap) ** 2
    second = 16 * np.cross(mu, nu) ** 2
    third = np.full(3, 16 * (mu @ np.cross(gap, nu)) ** 2)
    assert_allclose(theory.variance_coefficients(BETA, jacobian=JACOBIAN), [first, second, third])
    t, options = TIMES[:, None], {"shots": 7, "jacobian": JACOBIAN}
    variance = (first / np.sin(SIZE * t) ** 2 + second / t**2) / (7 * third)
    assert_allclose(theory.variance_bound(BETA, TIMES, **options), variance)
    envelope = (first + second / t**2) / (7 * third)
    assert_allclose(theory.variance_envelope(BETA, TIMES, **options), envelope)
    assert_allclose(theory.variance_infimum(BETA, **options), first / (7 * third))


def test_the_size_of_the_field_has_heisenberg_scaling_even_at_half_turns():
    times = np.pi / SIZE * np.array([0.3, 1, 2, 7])
    variance = theory.variance_bound(BETA, times, jacobian=theory.spherical_jacobian(BETA))
    assert_allclose(variance[:, 0], 1 / (4 * times**2))
    assert np.isinf(variance[1:, 1:]).all()


def test_degenerate_points():
    assert_allclose(theory.covariance_bound([0, 0, 0], 2, shots=10), np.eye(3) / 160)
    assert_allclose(theory.covariance_bound(1e-200 * BETA, 2), np.eye(3) / 16, atol=1e-16)
    assert_allclose(theory.variance_envelope([0, 0, 0], 2), 1 / 16)
    assert_allclose(theory.variance_infimum([0, 0, 0]), 0)
    half_turn = np.diag([np.inf, np.inf, 1 / (4 * np.pi**2)])
    assert_allclose(theory.covariance_bound([0, 0, 1], np.pi), half_turn)


def test_refusals():
    with pytest.raises(InputError, match="diverge"):
        theory.variance_coefficients([0, 0, 0])
    with pytest.raises(InputError, match=r"singular: alpha\[2\] cannot"):
        theory.variance_bound([0, 0, 1], 1, jacobian=theory.spherical_jacobian([0, 0, 1]))
    with pytest.raises(InputError, match="3 parameters"):
        theory.variance_bound(BETA, 1, jacobian=JACOBIAN[:, :2])
    with pytest.raises(InputError, match="above 0"):
        theory.variance_bound(BETA, 0)
