"""How U = exp(−i β·σ t) and the state of probe and ancilla depend on the parameters."""

import numpy as np
from numpy.typing import ArrayLike

from qmetro_circuits.theory.arguments import ComplexArray, as_field_and_time, as_jacobian, as_reals
from qmetro_circuits.theory.rotations import PAULIS, Array, exponentiate, to_unitary

#: The relative size below which a result is taken to be the rounding error of a zero.
ROUNDING = 16 * float(np.finfo(float).eps)


def split_field(beta: Array) -> tuple[Array, Array]:
    """Return |β| and its direction. A zero field points along z."""
    size = np.hypot.reduce(beta, axis=-1)
    zero = (size == 0)[..., None]
    return size, np.where(zero, [0.0, 0.0, 1.0], beta / np.where(zero, 1, size[..., None]))


def sinc(angle: Array) -> Array:
    """Return sin g / g: 1 at g = 0, and exactly 0 at the floats that stand for π, 2π, …"""
    ratio = np.sinc(angle / np.pi)
    return np.where(np.abs(ratio) < ROUNDING, 0.0, ratio)


def resolve(direction: Array, vectors: Array) -> tuple[Array, Array]:
    """Return n·v and n × v for each row v of `vectors`, with rounding errors of zero removed."""
    n = direction[..., None, :]
    floor = ROUNDING * np.linalg.norm(vectors, axis=-1)
    along, across = (n * vectors).sum(axis=-1), np.cross(n, vectors)
    return along * (np.abs(along) > floor), across * (np.abs(across) > floor[..., None])


def generator_vectors(beta: ArrayLike, t: ArrayLike, jacobian: ArrayLike | None) -> Array:
    """Return the vectors m_i of the generators h_i = m_i·σ, as rows."""
    field, time = as_field_and_time(beta, t)
    size, direction = split_field(field)
    along, across = resolve(direction, as_jacobian(jacobian).swapaxes(-1, -2))
    n, angle = direction[..., None, :], (size * time)[..., None, None]
    turning = np.cos(angle) * np.cross(across, n) - np.sin(angle) * across
    return time[..., None, None] * (along[..., None] * n + sinc(angle) * turning)


def generators(beta: ArrayLike, t: ArrayLike, *, jacobian: ArrayLike | None = None) -> ComplexArray:
    """Return the generators h_i = −i (∂_i U†) U = ∫₀ᵗ e^(iHτ) ∂_i H e^(−iHτ) dτ.

    Args:
        beta: The field in H = β·σ, of shape (..., 3). Under a control, pass the residual.
        t: The evolution time, broadcast against the fields.
        jacobian: J_ij = ∂β_i/∂α_j, for parameters α other than β itself.

    Returns:
        An array of shape (..., parameters, 2, 2).

    >>> theory.generators((0, 0, 1), 2.0)[2].real  # t·σz
    array([[ 2.,  0.],
           [ 0., -2.]])
    """
    return np.einsum("...k,kab->...ab", generator_vectors(beta, t, jacobian), PAULIS[1:])


def evolved_state(
    beta: ArrayLike,
    t: ArrayLike,
    *,
    jacobian: ArrayLike | None = None,
    population: float = 0.5,
    contrast: float = 1.0,
) -> tuple[ComplexArray, ComplexArray]:
    """Return ρ = c |ψ⟩⟨ψ| + (1 − c)/4 and its derivatives ∂_i ρ, in the order probe ⊗ ancilla.

    Here |ψ⟩ = (U ⊗ 1)(√x |00⟩ + √(1 − x) |11⟩), x is `population` (½ for a Bell pair) and c is
    `contrast`, both from 0 to 1. The other arguments are those of `generators`. The shapes are
    (..., 4, 4) and (..., parameters, 4, 4).

    >>> rho, derivatives = theory.evolved_state((0, 0, 0), 1.0, contrast=0.6)
    >>> rho.diagonal().real, derivatives.shape
    (array([0.4, 0.1, 0.1, 0.4]), (3, 4, 4))
    """
    x = as_reals("population", population, low=0, high=1)
    c = as_reals("contrast", contrast, low=0, high=1)[..., None, None]
    field, time = as_field_and_time(beta, t)
    unitary = to_unitary(exponentiate(field * time[..., None]))
    schmidt = np.sqrt(np.stack([x, 1 - x], axis=-1))[..., None, :]
    state = unitary * schmidt
    d_ket = -1j * unitary[..., None, :, :] @ generators(field, time, jacobian=jacobian)
    d_ket = d_ket * schmidt[..., None, :, :]
    ket, d_ket = state.reshape(*state.shape[:-2], 4), d_ket.reshape(*d_ket.shape[:-2], 4)
    rho = c * np.einsum("...a,...b->...ab", ket, ket.conj()) + (1 - c) * np.eye(4) / 4
    half = c[..., None] * np.einsum("...ia,...b->...iab", d_ket, ket.conj())
    return rho, half + half.conj().swapaxes(-1, -2)
