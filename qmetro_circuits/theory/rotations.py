"""Qubit rotations as unit quaternions.

U = q₀ − i q·σ is stored as (q₀, q₁, q₂, q₃) on the last axis, so that the product of two
quaternions is that of their unitaries. Every function broadcasts over the leading axes.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]

PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])

# e_a e_b = Σ_c _PRODUCT[a, b, c] e_c, for the units e = (1, −iσx, −iσy, −iσz).
_UNITS = PAULIS * np.array([1, -1j, -1j, -1j])[:, None, None]
_PRODUCT = np.einsum("aij,bjk,cik->abc", _UNITS, _UNITS, _UNITS.conj()).real / 2
_LEFT = _PRODUCT.transpose(0, 2, 1).reshape(4, 16)

# O_ij = Σ_ab q_a q_b _BLOCH_FORM[a, b, i, j], symmetric in a and b.
_BLOCH_FORM = (
    np.einsum("ipq,aqr,jrs,bps->abij", PAULIS[1:], _UNITS, PAULIS[1:], _UNITS.conj()).real / 2
)
_TO_TRANSFER = np.zeros((4, 4, 4, 4))
_TO_TRANSFER[0, 0], _TO_TRANSFER[1:, 1:] = np.eye(4), _BLOCH_FORM.transpose(2, 3, 0, 1)


def exponentiate(vector: ArrayLike) -> Array:
    """Return the quaternion (cos g, sin g · v/g) of exp(−i v·σ), where g = |v|."""
    v = np.asarray(vector, dtype=float)
    angle = np.sqrt(np.einsum("...i,...i->...", v, v)) + 1e-300
    q = np.empty_like(v, shape=(*v.shape[:-1], 4))
    q[..., 0] = np.cos(angle)
    q[..., 1:] = v * (np.sin(angle) / angle)[..., None]
    return q


def logarithm(quaternion: ArrayLike) -> Array:
    """Return the shortest v with exp(−i v·σ) = ±U, so that |v| ≤ π/2."""
    q = np.asarray(quaternion, dtype=float)
    sine = np.sqrt(np.einsum("...i,...i->...", q[..., 1:], q[..., 1:])) + 1e-300
    angle = np.copysign(np.arctan2(sine, np.abs(q[..., 0])), q[..., 0])
    return q[..., 1:] * (angle / sine)[..., None]


def left_matrix(quaternion: ArrayLike) -> Array:
    """Return the 4×4 matrix that multiplies by `quaternion` from the left."""
    q = np.asarray(quaternion, dtype=float)
    return (q @ _LEFT).reshape(*q.shape[:-1], 4, 4)


def multiply(later: ArrayLike, earlier: ArrayLike) -> Array:
    """Return the rotation that does `earlier` and then `later`."""
    return (left_matrix(later) @ np.asarray(earlier, dtype=float)[..., None])[..., 0]


def invert(quaternion: ArrayLike) -> Array:
    """Return the inverse rotation."""
    return np.asarray(quaternion, dtype=float) * np.array([1.0, -1.0, -1.0, -1.0])


def to_unitary(quaternion: ArrayLike) -> NDArray[np.complex128]:
    """Return the 2×2 matrix q₀ − i q·σ."""
    return np.einsum("...a,aij->...ij", np.asarray(quaternion, dtype=float), _UNITS)


def from_unitary(unitary: ArrayLike) -> Array:
    """Return the quaternion of a 2×2 unitary, whatever its global phase, up to a sign."""
    u = np.asarray(unitary, dtype=complex)
    special = u / np.sqrt(np.linalg.det(u))[..., None, None]
    return np.einsum("...ij,aij->...a", special, _UNITS.conj()).real / 2


def to_bloch_matrix(quaternion: ArrayLike) -> Array:
    """Return the 3×3 matrix O by which the rotation turns a Bloch vector."""
    q = np.asarray(quaternion, dtype=float)
    return np.einsum("...a,...b,abij->...ij", q, q, _BLOCH_FORM)


def to_transfer(q: Array) -> Array:
    """Return the matrices that act on (1, x, y, z), for the Bloch vector (x, y, z).

    Their two axes come first, which makes products of many small matrices several times faster.
    """
    parts = q.reshape(-1, 4).T.copy()
    squares = (parts[:, None] * parts).reshape(16, -1)
    return (_TO_TRANSFER.reshape(16, 16) @ squares).reshape(4, 4, *q.shape[:-1])


def compose(later: Array, earlier: Array) -> Array:
    """Return the products of transfer matrices."""
    return np.asarray(np.einsum("ij...,jk...->ik...", later, earlier))


def to_euler(quaternion: ArrayLike) -> tuple[float, float, float]:
    """Return (θ, φ, λ) of one rotation, with U = Rz(φ) Ry(θ) Rz(λ) as in Qiskit's `u` gate."""
    q0, q1, q2, q3 = np.asarray(quaternion, dtype=float)
    theta = 2 * np.arctan2(np.hypot(q1, q2), np.hypot(q0, q3))
    half_sum, half_difference = np.arctan2(q3, q0), np.arctan2(-q1, q2)
    return float(theta), float(half_sum + half_difference), float(half_sum - half_difference)
