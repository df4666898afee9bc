"""Quantum and classical Fisher matrices for one shot, and the bounds that follow from them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from qmetro_circuits.errors import InputError
from qmetro_circuits.theory.arguments import (
    ComplexArray,
    as_field_and_time,
    as_hermitian,
    as_positive,
    as_reals,
)
from qmetro_circuits.theory.evolution import generator_vectors
from qmetro_circuits.theory.rotations import Array, exponentiate, left_matrix, multiply

# An eigenvalue this far below the largest counts as zero.
_NULL = 1e-13


def qfim(
    beta: ArrayLike,
    t: ArrayLike,
    *,
    jacobian: ArrayLike | None = None,
    population: float = 0.5,
    contrast: float = 1.0,
) -> Array:
    """Return the quantum Fisher matrix of a probe that evolves under H = β·σ for a time t.

    For a Bell pair, F = 4t² nnᵀ + 4 (sin(|β|t)/|β|)² (1 − nnᵀ), with n = β/|β|.

    Args:
        beta: The field, of shape (..., 3). Under a control, pass the residual.
        t: The evolution time, broadcast against the fields.
        jacobian: J_ij = ∂β_i/∂α_j, to get JᵀFJ for parameters α other than β itself.
        population: x in the initial state √x |00⟩ + √(1 − x) |11⟩. Away from ½,
            F_ij falls by 4 (x − ½)² (h_i,00 − h_i,11)(h_j,00 − h_j,11).
        contrast: c in ρ = c |ψ⟩⟨ψ| + (1 − c)/4. It multiplies F by 2c²/(1 + c).

    Returns:
        An array of shape (..., parameters, parameters).

    >>> theory.qfim((0, 0, 0), 3.0).diagonal()  # 4t², in units of time squared
    array([36., 36., 36.])
    """
    x = as_reals("population", population, low=0, high=1)[..., None]
    c = as_reals("contrast", contrast, low=0, high=1)[..., None, None]
    vectors = generator_vectors(beta, t, jacobian)
    spread = np.where([False, False, True], 4 * x * (1 - x), 1.0)
    return 8 * c**2 / (1 + c) * np.einsum("...ik,...k,...jk->...ij", vectors, spread, vectors)


def cfim(
    beta: ArrayLike,
    t: ArrayLike,
    *,
    jacobian: ArrayLike | None = None,
    contrast: float = 1.0,
    bases: Sequence[int] = (0, 1, 2),
) -> Array:
    """Return the classical Fisher matrix Σ ∂_i p ∂_j p / p of the rotated Bell measurements.

    An outcome with amplitude v has p = c v² + (1 − c)/4. Where p = 0 the limit is taken, so
    that at full contrast every basis gives the quantum Fisher matrix.

    Args:
        beta, t, jacobian, contrast: As for `qfim`.
        bases: The bases that share the shots equally. Basis k turns the probe by k × 120° about
            (1, 1, 1) before the Bell measurement, so 0 is the plain one.

    >>> theory.cfim((0, 0, 0), 3.0).diagonal().round(6)
    array([36., 36., 36.])
    """
    c = as_reals("contrast", contrast, low=0, high=1)[..., None, None]
    if np.ndim(bases) != 1 or len(bases) == 0 or not set(bases) <= {0, 1, 2}:
        raise InputError(f"bases must list one or more of 0, 1 and 2, not {bases!r}.")
    field, time = as_field_and_time(beta, t)
    turns = exponentiate(np.outer(bases, np.ones(3)) * np.pi / 27**0.5)
    amplitudes = multiply(turns, exponentiate(field * time[..., None])[..., None, :])
    vectors = generator_vectors(field, time, jacobian)
    changes = np.einsum("...bok,...ik->...boi", left_matrix(amplitudes)[..., 1:], vectors)
    signal = c * amplitudes**2
    share = np.divide(signal, signal + (1 - c) / 4, out=np.ones_like(signal), where=c < 1)
    return 4 * np.einsum("...bo,...boi,...boj->...ij", c * share, changes, changes) / len(bases)


def qfim_pure(state: ArrayLike, generators: ArrayLike) -> Array:
    """Return F_ij = 4 (Re⟨h_i h_j⟩ − ⟨h_i⟩⟨h_j⟩) for any pure initial state.

    Args:
        state: Its amplitudes, of shape (..., d). If d is a multiple of the generators' size,
            the order is probe ⊗ ancilla and the generators act on the probe.
        generators: The h_i, of shape (..., parameters, size, size).

    >>> theory.qfim_pure([1, 0], [[[0, 1], [1, 0]]])  # |0⟩ under σx
    array([[4.]])
    """
    operators = as_hermitian("generators", generators, axes=3)
    ket, size = np.atleast_1d(np.asarray(state, dtype=complex)), operators.shape[-1]
    if ket.shape[-1] % size:
        raise InputError(f"state needs a multiple of {size} amplitudes, not {ket.shape[-1]}.")
    if not np.allclose(np.linalg.norm(ket, axis=-1), 1):
        raise InputError("state must have length 1; divide it by its norm.")
    ket = ket.reshape(*ket.shape[:-1], 1, size, -1)
    moved = operators @ ket
    centred = moved - (ket.conj() * moved).sum(axis=(-1, -2), keepdims=True) * ket
    return 4 * np.einsum("...iab,...jab->...ij", centred.conj(), centred).real


def logarithmic_derivatives(rho: ArrayLike, derivatives: ArrayLike) -> ComplexArray:
    """Return the symmetric logarithmic derivatives L_i, which solve 2 ∂_i ρ = ρ L_i + L_i ρ.

    Within the kernel of ρ, where the equation leaves L_i open, it is zero.

    Args:
        rho: The density matrix, of shape (..., d, d).
        derivatives: Each ∂_i ρ, of shape (..., parameters, d, d).

    >>> theory.logarithmic_derivatives(np.diag([0.8, 0.2]), [np.diag([1, -1])])[0].real
    array([[ 1.25,  0.  ],
           [ 0.  , -5.  ]])
    """
    state, d_rho = as_hermitian("rho", rho), as_hermitian("derivatives", derivatives, axes=3)
    if d_rho.shape[-1] != state.shape[-1]:
        raise InputError(f"derivatives must be matrices of rho's shape, {state.shape[-2:]}.")
    weights, basis = np.linalg.eigh(state[..., None, :, :])
    if weights.min() < -1e-9 or not np.allclose(weights.sum(axis=-1), 1):
        raise InputError("rho must be a density matrix: trace 1 and no negative eigenvalue.")
    sums = weights[..., :, None] + weights[..., None, :]
    inverse = basis.conj().swapaxes(-1, -2)
    return basis @ (2 * inverse @ d_rho @ basis / np.where(sums > _NULL, sums, np.inf)) @ inverse


def qfim_mixed(rho: ArrayLike, derivatives: ArrayLike) -> Array:
    """Return F_ij = ½ Tr(ρ {L_i, L_j}) for any state, of shape (..., parameters, parameters).

    The arguments are those of `logarithmic_derivatives`.

    >>> theory.qfim_mixed(np.diag([0.8, 0.2]), [np.diag([1, -1])])  # 1/p(1 − p)
    array([[6.25]])
    """
    return _correlations(rho, derivatives).real


def incompatibility(rho: ArrayLike, derivatives: ArrayLike) -> Array:
    """Return Tr(ρ [L_i, L_j]) / 2i, which for a pure state is 4 Im⟨h_i h_j⟩.

    Where it vanishes (weak commutativity), the quantum Cramér–Rao bound can be attained for all
    parameters at once. The arguments are those of `logarithmic_derivatives`.

    >>> rho, d_rho = np.diag([0.8, 0.2]), [[[0, 0.5], [0.5, 0]], [[0, -0.5j], [0.5j, 0]]]
    >>> theory.incompatibility(rho, d_rho)
    array([[ 0. ,  0.6],
           [-0.6,  0. ]])
    """
    return _correlations(rho, derivatives).imag


def _correlations(rho: ArrayLike, derivatives: ArrayLike) -> ComplexArray:
    operators = logarithmic_derivatives(rho, derivatives)
    return np.einsum("...ab,...ibc,...jca->...ij", np.asarray(rho), operators, operators)


def weighted_bound(
    fisher: ArrayLike, *, weights: ArrayLike | None = None, shots: ArrayLike = 1
) -> Array:
    """Return Tr(W F⁻¹)/n, the least Tr(W C) that an unbiased estimator can have after n shots.

    F is `fisher`, for one shot, of shape (..., parameters, parameters), and n is `shots`. W is
    `weights`, by default the identity. The bound is infinite if W gives weight to a combination
    of parameters about which F says nothing.

    >>> print(theory.weighted_bound(np.diag([4, 4, 4]), shots=100))
    0.0075
    """
    matrix = as_hermitian("fisher", as_reals("fisher", fisher)).real
    size = matrix.shape[-1]
    cost = np.eye(size) if weights is None else as_hermitian("weights", weights).real
    if cost.shape[-1] != size:
        raise InputError(f"weights must be {size}×{size} like fisher, not of shape {cost.shape}.")
    # A unit diagonal makes the test for zero eigenvalues independent of the parameters' units.
    scale = np.sqrt(np.abs(np.diagonal(matrix, axis1=-2, axis2=-1)))
    scale = np.where(scale > 0, scale, 1)
    scale = scale[..., :, None] * scale[..., None, :]
    values, axes = np.linalg.eigh(matrix / scale)
    if values.min() < -1e-6:
        raise InputError("fisher has a negative eigenvalue; pass a Fisher matrix.")
    costs = np.einsum("...ik,...ij,...jk->...k", axes, cost / scale, axes)
    gross = np.einsum("...ik,...ij,...jk->...k", abs(axes), abs(cost / scale), abs(axes))
    if (costs < -1e-6 * gross).any():
        raise InputError("weights has a negative eigenvalue; pass a positive semi-definite matrix.")
    null = values < _NULL
    terms = np.where(null, 0, costs / np.where(null, 1, values))
    unbounded = (null & (costs > _NULL * gross)).any(axis=-1)
    return np.where(unbounded, np.inf, terms.sum(axis=-1)) / as_positive("shots", shots)
