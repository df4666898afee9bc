import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector
from scipy.linalg import expm, solve_sylvester

from qmetro_circuits import theory
from qmetro_circuits.errors import InputError
from qmetro_circuits.protocol.plan import BASES
from qmetro_circuits.theory.rotations import PAULIS, to_unitary

BETA = np.array([0.3, -0.2, 0.5])
STEPS = 1e-6 * np.eye(3)


@pytest.mark.parametrize(
    ("contrast", "eigenvalues", "quantum", "plain"),
    [
        (1.0, [3.518319, 3.518319, 4], 0.818453, 0.818453),
        (0.9, [2.999830, 2.999830, 3.410526], 0.959914, 1.274189),
    ],
)
def test_values_from_quanestimation(contrast, eigenvalues, quantum, plain):
    state = theory.evolved_state(BETA, 1, contrast=contrast)
    for fisher in theory.qfim(BETA, 1, contrast=contrast), theory.qfim_mixed(*state):
        assert_allclose(np.linalg.eigvalsh(fisher), eigenvalues, atol=1e-6)
        assert_allclose(theory.weighted_bound(fisher), quantum, atol=1e-6)
    measured = theory.cfim(BETA, 1, contrast=contrast, bases=[0])
    assert_allclose(theory.weighted_bound(measured), plain, atol=1e-6)


def test_qfim_matches_the_spectral_form():
    jacobian, t = np.random.default_rng(1).normal(size=(3, 3)), 2.3
    energies, states = np.linalg.eigh(np.tensordot(BETA, PAULIS[1:], axes=1))
    slopes = states.conj().T @ np.tensordot(jacobian.T, PAULIS[1:], axes=1) @ states
    expected = 0
    for this, other in (0, 1), (1, 0):
        gap = energies[this] - energies[other]
        own, rest = slopes[:, this, this], slopes[:, other, other]
        mixing = np.outer(slopes[:, this, other] / -gap, slopes[:, other, this] / gap)
        expected += t**2 * np.outer(own, own - rest) - 8 * np.sin(gap * t / 2) ** 2 * mixing
    assert_allclose(theory.qfim(BETA, t, jacobian=jacobian), expected, atol=1e-12)


@pytest.mark.parametrize("x", [0, 0.15, 0.5, 1])
def test_partly_entangled_probes(x):
    h, ket = theory.generators(BETA, 2.0), np.sqrt([x, 0, 0, 1 - x])
    fisher = theory.qfim(BETA, 2.0, population=x)
    state = theory.evolved_state(BETA, 2.0, population=x)
    split = (h[:, 0, 0] - h[:, 1, 1]).real
    loss = 4 * np.outer(split, split) * (x - 0.5) ** 2
    assert_allclose(theory.qfim(BETA, 2.0) - fisher, loss, atol=1e-12)
    assert_allclose(theory.qfim_pure(ket, h), fisher, atol=1e-12)
    assert_allclose(theory.qfim_mixed(*state), fisher, atol=1e-12)
    products = [[ket @ np.kron(a @ b, np.eye(2)) @ ket for b in h] for a in h]
    assert_allclose(theory.incompatibility(*state), 4 * np.imag(products), atol=1e-12)
    assert (np.abs(theory.incompatibility(*state)).max() < 1e-12) == (x == 0.5)


def test_logarithmic_derivatives_solve_their_equation_for_a_qutrit():
    real, imaginary = np.random.default_rng(2).normal(size=(2, 3, 3, 3))
    matrices = (real + 1j * imaginary) @ (real - 1j * imaginary).swapaxes(1, 2)
    states = matrices / np.trace(matrices, axis1=1, axis2=2)[:, None, None]
    rho, slopes = states[0], states[1:] - states[0]
    expected = [solve_sylvester(rho, rho, 2 * slope) for slope in slopes]
    assert_allclose(theory.logarithmic_derivatives(rho, slopes), expected, atol=1e-9)


@pytest.mark.parametrize("basis", range(3))
def test_cfim_matches_the_circuit_that_is_run(basis):
    def probabilities(beta):
        circuit = QuantumCircuit(2)
        circuit.h(0)
        circuit.cx(0, 1)
        circuit.unitary(expm(-1.4j * np.tensordot(beta, PAULIS[1:], axes=1)), [0])
        circuit.unitary(to_unitary(BASES[basis]), [0])
        circuit.cx(0, 1)
        circuit.h(0)
        return 0.8 * Statevector(circuit).probabilities() + 0.05

    slopes = np.array([probabilities(BETA + s) - probabilities(BETA - s) for s in STEPS]) / 2e-6
    expected = slopes / probabilities(BETA) @ slopes.T
    assert_allclose(theory.cfim(BETA, 1.4, contrast=0.8, bases=[basis]), expected, atol=1e-7)


def test_zero_residual():
    zero = np.zeros(3)
    assert_allclose(theory.qfim(zero, 3), 36 * np.eye(3))
    assert_allclose(theory.cfim(zero, 3, bases=[0]), 36 * np.eye(3))
    assert_allclose(theory.cfim(zero, 3, contrast=0.5, bases=[0]), 0, atol=1e-14)
    assert_allclose(theory.cfim(zero, 3, contrast=0.5, bases=[1, 2]), 9 * np.eye(3), atol=1e-13)


@pytest.mark.parametrize("beta", [BETA, np.array([0, 0, 2.0]), 1e9 * BETA, 1e-6 * BETA])
def test_at_a_half_turn_only_the_size_is_measured(beta):
    t = np.pi / np.linalg.norm(beta)
    along = np.outer(beta, beta) / (beta @ beta)
    fisher = theory.qfim(beta, t)
    assert_allclose(fisher / t**2, 4 * along, atol=1e-14)
    assert theory.weighted_bound(fisher) == np.inf
    assert_allclose(theory.weighted_bound(fisher, weights=along), 1 / (4 * t**2))
    angular = theory.qfim(beta, t, jacobian=theory.spherical_jacobian(beta))
    assert_allclose(theory.weighted_bound(angular, weights=np.diag([1, 0, 0])), 1 / (4 * t**2))


def test_weighted_bound_with_mixed_units():
    fisher, weights = theory.qfim(BETA, 2.5), np.array([[2, 1, 0], [1, 3, 0], [0, 0, 1]])
    units = np.outer([1e-9, 1, 1e6], [1e-9, 1, 1e6])
    bound = theory.weighted_bound(fisher * units, weights=weights * units, shots=50)
    assert_allclose(bound, np.trace(weights @ np.linalg.inv(fisher)) / 50)


@pytest.mark.parametrize(
    "formula",
    [
        theory.qfim,
        theory.generators,
        theory.covariance_bound,
        theory.variance_envelope,
        lambda beta, t: theory.cfim(beta, t, contrast=0.7),
        lambda beta, t: theory.qfim_mixed(*theory.evolved_state(beta, t, population=0.3)),
        lambda beta, t: theory.qfim_pure([0.6, 0.8], theory.generators(beta, t)),
        lambda beta, t: theory.weighted_bound(theory.qfim(beta, t)),
    ],
)
def test_arrays_give_what_a_loop_gives(formula):
    fields, times = np.array([BETA, [0, 0, 0], [1, 0, 0]]), np.array([0.5, np.pi, 4])
    looped = [[formula(beta, t) for t in times] for beta in fields]
    assert_allclose(formula(fields[:, None], times), looped, atol=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.qfim([1, 2], 1), "x, y and z"),
        (lambda: theory.qfim([1, 2, np.nan], 1), "beta must be finite"),
        (lambda: theory.qfim([1, 2, 3j], 1), "real numbers"),
        (lambda: theory.qfim("north", 1), "real numbers"),
        (lambda: theory.qfim(BETA, -1), "at least 0"),
        (lambda: theory.qfim(np.ones((2, 3)), [1, 2, 3]), "do not pair"),
        (lambda: theory.qfim(BETA, 1, contrast=1.1), "at most 1"),
        (lambda: theory.qfim(BETA, 1, jacobian=np.ones((2, 3))), "3 rows"),
        (lambda: theory.cfim(BETA, 1, bases=[3]), "bases"),
        (lambda: theory.qfim_pure([1, 1], PAULIS), "length 1"),
        (lambda: theory.qfim_pure([1, 0, 0], PAULIS), "multiple of 2"),
        (lambda: theory.qfim_mixed(np.eye(2), PAULIS[1:]), "density matrix"),
        (lambda: theory.qfim_mixed([[0.5, 1], [0, 0.5]], PAULIS[1:]), "conjugate transpose"),
        (lambda: theory.weighted_bound(np.diag([1, -1])), "negative eigenvalue"),
        (lambda: theory.weighted_bound(np.eye(3), weights=np.eye(2)), "3×3"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_import_loads_no_heavy_library():
    code = "import sys, qmetro_circuits.theory; print(*sys.modules)"
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert not {b"scipy", b"qiskit", b"matplotlib"} & set(output.split())
