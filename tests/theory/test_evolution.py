import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad_vec
from scipy.linalg import expm

from qmetro_circuits import theory
from qmetro_circuits.theory.rotations import PAULIS

CASES = [((0.3, -0.2, 0.5), 1.7), ((0, 0, 0), 2.0), ((0.6, 0, -0.8), np.pi), ((1, 2, 3), 0.0)]


def evolve(beta, t):
    return expm(-1j * t * np.tensordot(beta, PAULIS[1:], axes=1))


@pytest.mark.parametrize(("beta", "t"), CASES)
def test_generators_are_the_integral_of_the_turning_derivative(beta, t):
    jacobian = np.random.default_rng(0).normal(size=(3, 2))
    slopes = np.tensordot(jacobian.T, PAULIS[1:], axes=1)
    integral, _ = quad_vec(lambda u: t * evolve(beta, -u * t) @ slopes @ evolve(beta, u * t), 0, 1)
    assert_allclose(theory.generators(beta, t, jacobian=jacobian), integral, atol=1e-12)


@pytest.mark.parametrize(("beta", "t"), CASES)
def test_state_and_derivatives_match_the_matrix_exponential(beta, t):
    def state(field):
        ket = np.kron(evolve(field, t), np.eye(2)) @ np.sqrt([0.2, 0, 0, 0.8])
        return 0.7 * np.outer(ket, ket.conj()) + 0.3 * np.eye(4) / 4

    rho, derivatives = theory.evolved_state(beta, t, population=0.2, contrast=0.7)
    slopes = [(state(beta + step) - state(beta - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    assert_allclose(rho, state(beta), atol=1e-13)
    assert_allclose(derivatives, slopes, atol=1e-8)
