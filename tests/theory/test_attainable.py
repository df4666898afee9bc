import sys

import cvxpy
import numpy as np
import pytest
from qiskit.quantum_info import DensityMatrix, Operator, SparsePauliOp, Statevector, random_unitary
from scipy.linalg import sqrtm

from qmetro_circuits import theory
from qmetro_circuits.errors import InputError, QmetroError

PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
BOUNDS = (theory.holevo_bound, theory.nagaoka_hayashi_bound)


def both(*arguments):
    return pytest.approx([bound(*arguments) for bound in BOUNDS], rel=2e-6)


def qubit(r):
    return (np.eye(2) + np.tensordot(r * np.array([2, -1, 2]) / 3, PAULIS, 1)) / 2


@pytest.mark.parametrize("r", [0, 0.6, 1 - 1e-8])
def test_a_bloch_vector(r):
    assert both(qubit(r), PAULIS / 2) == [3 + 2 * r - r**2, (2 + np.sqrt(1 - r**2)) ** 2]


def test_a_qubit_with_weights_meets_the_bound_of_gill_and_massar():
    root = np.random.default_rng(1).normal(size=(3, 3))
    inverse = np.linalg.inv(theory.qfim_mixed(qubit(0.7), PAULIS / 2))
    found = theory.nagaoka_hayashi_bound(qubit(0.7), PAULIS / 2, root.T @ root)
    assert found == pytest.approx(np.trace(sqrtm(root @ inverse @ root.T)) ** 2, rel=2e-6)


def test_a_state_of_lower_rank_in_a_larger_space_and_parameters_in_any_units():
    isometry, sizes = random_unitary(16, seed=2).data[:, :2], np.array([1e-6, 1, 1e5])
    rho, slopes = (isometry @ m @ isometry.conj().T for m in (qubit(0.6), PAULIS / 2))
    assert both(rho, slopes * sizes[:, None, None], sizes**2) == [3.84, 7.84]


def test_a_pure_state_in_every_form():
    ket, kets = np.array([1, 0]), np.array([[0, 0.5], [0, 0.5j]])
    assert both(ket, kets) == [4, 4]
    assert both(Statevector(ket), [Statevector(k) for k in kets]) == [4, 4]
    assert both(DensityMatrix(ket), [SparsePauliOp("X", 0.5), Operator(PAULIS[1] / 2)]) == [4, 4]


def test_the_bell_probe():
    assert both(*theory.evolved_state((0.3, -0.2, 0.5), 1.0)) == [0.818453] * 2
    degenerate = theory.evolved_state((0.3, -0.2, 0.5), 1.0, contrast=0.9)
    holevo, separate = (bound(*degenerate) for bound in BOUNDS)
    assert holevo == pytest.approx(0.959914, rel=2e-6)
    # No measurement of single copies beats it, and the rotated Bell bases are one.
    assert holevo < separate < theory.weighted_bound(theory.cfim((0.3, -0.2, 0.5), 1, contrast=0.9))


def test_one_parameter_among_others_has_the_cramer_rao_bound():
    expected = np.linalg.inv(theory.qfim_mixed(qubit(0.6), PAULIS / 2))[0, 0]
    assert both(qubit(0.6), PAULIS / 2, [1, 0, 0]) == [expected] * 2


def test_a_parameter_that_does_nothing():
    slopes = [*PAULIS / 2, np.zeros((2, 2))]
    assert both(qubit(0.6), slopes) == [np.inf] * 2
    assert both(qubit(0.6), slopes, [1, 1, 1, 0]) == [3.84, 7.84]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([1, 1], [[0, 1]]), "length 1"),
        ((np.eye(2), PAULIS), "trace 1"),
        ((qubit(0.5), PAULIS[0]), "for each parameter"),
        ((qubit(0.5), [np.eye(2)]), "trace 0"),
        ((qubit(1), PAULIS), "changes the rank"),
        ((qubit(0.5), PAULIS, [1, 1]), "3×3"),
        ((qubit(0.5), PAULIS, [1, -1, 1]), "negative"),
        (("bell", PAULIS), "a vector or a density matrix"),
    ],
)
def test_refusals(arguments, cause):
    with pytest.raises(InputError, match=cause):
        theory.holevo_bound(*arguments)


def test_a_missing_solver_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(ImportError, match=r"cvxpy.*\[bounds\]") as caught:
        theory.nagaoka_hayashi_bound(qubit(0.5), PAULIS)
    assert isinstance(caught.value, QmetroError)


def solve_as_defined(rho, slopes):
    """Return both bounds from whole observables, with none of the package's reductions."""
    size, indices = len(rho), range(len(slopes))
    xs = [cvxpy.Variable((size, size), hermitian=True) for _ in indices]
    unbiased = [cvxpy.trace(s @ xs[i]) == (i == j) for j, s in enumerate(slopes) for i in indices]
    values, basis = np.linalg.eigh(rho)
    rows = cvxpy.vstack([cvxpy.vec(x @ (basis * np.sqrt(abs(values))), order="C") for x in xs])
    v = cvxpy.Variable((len(xs), len(xs)), symmetric=True)
    holevo = cvxpy.bmat([[v, rows], [rows.H, np.eye(size**2)]])
    ls = {(i, j): cvxpy.Variable((size, size), hermitian=True) for i in indices for j in indices}
    moments = cvxpy.bmat([[ls[min(i, j), max(i, j)] for j in indices] for i in indices])
    separate = cvxpy.bmat([[moments, cvxpy.vstack(xs)], [cvxpy.hstack(xs), np.eye(size)]])
    costs = cvxpy.trace(v), cvxpy.real(sum(cvxpy.trace(rho @ ls[i, i]) for i in indices))
    return [
        cvxpy.Problem(cvxpy.Minimize(cost), [*unbiased, block >> 0]).solve(solver="SCS", eps=1e-7)
        for cost, block in zip(costs, (holevo, separate), strict=True)
    ]


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("rank", [1, 2, 3])
def test_a_random_qutrit_against_the_definitions(rank):
    root, *moves = np.random.default_rng(rank).normal(size=(4, 3, rank, 2)) @ [1, 1j]
    root /= np.linalg.norm(root)
    halves = [(move - np.vdot(root, move) * root) @ root.conj().T for move in moves]
    rho, slopes = root @ root.conj().T, [half + half.conj().T for half in halves]
    found = [bound(rho, slopes) for bound in BOUNDS]
    assert found == pytest.approx(solve_as_defined(rho, slopes), rel=1e-4)
