"""The bounds of Holevo and of Nagaoka and Hayashi, which allow for incompatible measurements.

Both are minima over locally unbiased observables X_i, with Tr(ρ X_i) = 0 and Tr(∂_j ρ X_i) = δ_ij.
They are found as semidefinite programs, in the eigenbasis of ρ.
"""

import math
from collections.abc import Callable, Iterable
from types import ModuleType
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from qmetro_circuits.errors import InputError
from qmetro_circuits.theory.arguments import ComplexArray, as_complex, as_hermitian, as_reals
from qmetro_circuits.theory.fisher import logarithmic_derivatives, qfim_mixed, weighted_bound
from qmetro_circuits.theory.rotations import Array
from qmetro_circuits.theory.solver import NULL, TOLERANCE, import_cvxpy, minimize

if TYPE_CHECKING:
    from cvxpy import Constraint, Expression

#: An objective, and the constraints that it adds.
_Posed: TypeAlias = "tuple[Expression, list[Constraint]]"


def holevo_bound(
    state: ArrayLike, derivatives: Iterable[ArrayLike], weights: ArrayLike | None = None
) -> float:
    """Return the least Tr(W C) for one shot, if many copies may be measured together.

    It is the minimum of Tr(W Re Z) + ‖√W Im Z √W‖₁, with Z_ij = Tr(ρ X_i X_j), and lies between
    Tr(W F⁻¹) and twice that. It needs the extra `bounds`, and is good to about six digits.

    Args:
        state: A vector, a density matrix of any rank, or Qiskit's `Statevector` or `DensityMatrix`.
        derivatives: ∂ρ for each parameter, as a matrix or a Qiskit operator. For a vector,
            ∂ψ will do.
        weights: The matrix W, or its diagonal. By default it is the identity.

    Returns:
        The bound on the weighted variance, in the parameters' units squared. It is infinite if W
        gives weight to a combination of parameters that leaves the state unchanged.

    >>> paulis = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
    >>> round(holevo_bound(np.diag([0.8, 0.2]), paulis / 2), 4)  # 3 + 2r − r² at r = 0.6
    3.84
    """
    return _minimize(_pose_holevo, state, derivatives, weights)


def nagaoka_hayashi_bound(
    state: ArrayLike, derivatives: Iterable[ArrayLike], weights: ArrayLike | None = None
) -> float:
    """Return a lower bound on Tr(W C) for one shot, if each copy is measured by itself.

    It is the minimum of Σ W_ij Tr(ρ L_ij) over Hermitian L_ij = L_ji whose block matrix is at least
    (X_i X_j). It is never below `holevo_bound`, whose arguments and result it shares, and equals
    it for a pure state. For a qubit it is attained.

    >>> paulis = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
    >>> round(nagaoka_hayashi_bound(np.diag([0.8, 0.2]), paulis / 2), 4)  # (2 + √(1 − r²))²
    7.84
    """
    return _minimize(_pose_nagaoka_hayashi, state, derivatives, weights)


def _minimize(
    pose: Callable[..., _Posed],
    state: ArrayLike,
    derivatives: Iterable[ArrayLike],
    weights: ArrayLike | None,
) -> float:
    cvxpy = import_cvxpy()
    rho, d_rho = _read_model(state, derivatives)
    cost = _read_weights(weights, len(d_rho))
    fisher = qfim_mixed(rho, d_rho)
    floor = float(weighted_bound(fisher, weights=cost))
    if floor in (0, math.inf):
        return floor
    d_rho, targets = _whiten(d_rho, fisher, cost / floor)
    populations, operators = _to_support(rho, logarithmic_derivatives(rho, d_rho))
    roots, rank = np.sqrt(populations), len(populations)

    # Only X√ρ enters either bound. Its scale is that of 1 however small a population is.
    columns = [cvxpy.Variable(operators.shape[1:], complex=True) for _ in targets]
    overlaps = (operators * roots).conj().reshape(len(operators), -1)
    constraints = []
    for column, target in zip(columns, targets, strict=True):
        square = cvxpy.multiply(roots[:, None], column[:rank])
        # √ρ X √ρ is Hermitian, each entry on the scale of the larger root.
        skew = cvxpy.multiply(1 / np.maximum.outer(roots, roots), square - square.H)
        constraints += [cvxpy.imag(cvxpy.diag(skew)) == 0]
        constraints += [cvxpy.upper_tri(skew) == 0] * (rank > 1)
        constraints += [cvxpy.real(overlaps @ cvxpy.vec(column, order="C")) == target]
    objective, cone = pose(cvxpy, columns)
    return floor * max(1.0, minimize(objective, [*constraints, *cone]))


def _pose_holevo(cvxpy: ModuleType, columns: list["Expression"]) -> _Posed:
    """Return Tr V, for a real V that is at least Z."""
    vectors = cvxpy.vstack([cvxpy.vec(column, order="F") for column in columns])
    variance = cvxpy.Variable((len(columns),) * 2, symmetric=True)
    block = cvxpy.bmat([[variance, vectors], [vectors.H, np.eye(vectors.shape[1])]])
    return cvxpy.trace(variance), [block >> 0]


def _pose_nagaoka_hayashi(cvxpy: ModuleType, columns: list["Expression"]) -> _Posed:
    """Return Σ Tr M_ii, for blocks M_ij = √ρ L_ij √ρ that are at least √ρ X_i X_j √ρ."""
    indices, (size, rank) = range(len(columns)), columns[0].shape
    blocks = {
        (i, j): cvxpy.Variable((rank, rank), hermitian=True) for j in indices for i in range(j + 1)
    }
    moments = cvxpy.bmat([[blocks[min(i, j), max(i, j)] for j in indices] for i in indices])
    stacked = cvxpy.hstack(columns)
    block = cvxpy.bmat([[moments, stacked.H], [stacked, np.eye(size)]])
    return cvxpy.real(cvxpy.trace(moments)), [block >> 0]


def _whiten(d_rho: ComplexArray, fisher: Array, cost: Array) -> tuple[ComplexArray, Array]:
    """Change to parameters whose F is the identity, and to observables whose W is.

    Returns:
        The new ∂ρ, and the matrix that replaces δ_ij. It has a row for each direction of W.
    """
    scale = np.sqrt(np.where(fisher.diagonal() > 0, fisher.diagonal(), 1))
    values, axes = np.linalg.eigh(fisher / np.outer(scale, scale))
    change = axes[:, values > NULL] / np.sqrt(values[values > NULL]) / scale[:, None]
    shares, directions = np.linalg.eigh(change.T @ cost @ change)
    targets = directions[:, shares > NULL] * np.sqrt(shares[shares > NULL])
    return np.einsum("ik,iab->kab", change, d_rho), targets.T


def _to_support(rho: ComplexArray, operators: ComplexArray) -> tuple[Array, ComplexArray]:
    """Return the populations, and the operators from ρ's support to all that they reach from it."""
    populations, basis = np.linalg.eigh(rho)
    support, kernel = basis[:, populations > NULL], basis[:, populations <= NULL]
    leaving = np.concatenate(kernel.conj().T @ operators @ support, axis=1)
    reached = kernel @ np.linalg.qr(leaving)[0]
    inverse = np.hstack([support, reached]).conj().T
    return populations[populations > NULL], inverse @ operators @ support


def _read_model(
    state: ArrayLike, derivatives: Iterable[ArrayLike]
) -> tuple[ComplexArray, ComplexArray]:
    """Return ρ and its derivatives as matrices."""
    try:
        rho, d_rho = _to_array(state), np.array([_to_array(d) for d in derivatives])
    except (TypeError, ValueError):
        raise InputError(
            "state must be a vector or a density matrix, and derivatives a list with an array "
            "of one shape for each parameter."
        ) from None
    if rho.ndim == 1:
        if not np.isclose(np.linalg.norm(rho), 1):
            raise InputError("state must have length 1; divide it by its norm.")
        if d_rho.shape[1:] == rho.shape:
            half = np.einsum("ia,b->iab", d_rho, rho.conj())
            d_rho = half + half.conj().swapaxes(1, 2)
        rho = np.outer(rho, rho.conj())
    rho = as_hermitian("state", rho)
    if rho.ndim != 2 or d_rho.shape[1:] != rho.shape:
        raise InputError(
            f"state has the shape {rho.shape} and derivatives {d_rho.shape}; give one state, "
            "and a list with a derivative of its shape for each parameter."
        )
    populations, basis = np.linalg.eigh(rho)
    if populations[0] < -1e-9 or not np.isclose(populations.sum(), 1):
        raise InputError("state must be a density matrix: trace 1 and no negative eigenvalue.")
    d_rho, kernel = as_hermitian("derivatives", d_rho, axes=3), basis[:, populations <= NULL]
    # A parameter that does nothing leaves rounding errors, which have no scale to be judged by.
    allowed = TOLERANCE * np.abs(d_rho).max(axis=(1, 2)) + NULL * np.abs(d_rho).max()
    if (np.abs(np.trace(d_rho, axis1=1, axis2=2)) > allowed).any():
        raise InputError("derivatives must have trace 0, as the state's norm cannot change.")
    if (np.abs(kernel.conj().T @ d_rho @ kernel).max(axis=(1, 2), initial=0) > allowed).any():
        raise InputError(
            "A derivative changes the rank of the state, where the bound is not defined; "
            "leave that parameter out, or mix the state a little."
        )
    return rho, d_rho


def _to_array(value: ArrayLike) -> ComplexArray:
    array = as_complex(value)
    return array[:, 0] if array.ndim == 2 and array.shape[1] == 1 < len(array) else array


def _read_weights(weights: ArrayLike | None, size: int) -> Array:
    cost = as_reals("weights", np.ones(size) if weights is None else weights)
    if cost.shape not in ((size,), (size, size)):
        raise InputError(f"weights must be {size}×{size} or {size} numbers, not {cost.shape}.")
    return np.diag(cost) if cost.ndim == 1 else cost
