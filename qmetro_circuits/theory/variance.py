"""The least variance of each parameter against the evolution time, for a Bell probe.

Every function takes fields of shape (..., 3) and broadcasts times against them. `jacobian`,
J_ij = ∂β_i/∂α_j, selects three parameters α other than β itself. The gap is δE = 2|β|.
"""

import numpy as np
from numpy.typing import ArrayLike

from qmetro_circuits.errors import InputError
from qmetro_circuits.theory.arguments import as_field_and_time, as_jacobian, as_positive, as_vectors
from qmetro_circuits.theory.evolution import ROUNDING, resolve, sinc, split_field
from qmetro_circuits.theory.rotations import Array


def covariance_bound(
    beta: ArrayLike, t: ArrayLike, *, shots: ArrayLike = 1, jacobian: ArrayLike | None = None
) -> Array:
    """Return the covariance of a round, C = [uuᵀ/t² + |β|² csc²(|β|t) (1 − uuᵀ)] / 4n.

    Here u = β/|β| and n is `shots`; under a control, β is the residual. For other parameters
    it is J⁻¹ C J⁻ᵀ. At |β|t = π, 2π, … the entries that involve a transverse part are infinite.

    Args:
        beta: The field in H = β·σ, in radians per unit of time, of shape (..., 3).
        t: The evolution time, broadcast against the fields.
        shots: n, the shots of a round.
        jacobian: J_ij = ∂β_i/∂α_j, for parameters α other than β itself.

    >>> theory.covariance_bound((0, 0, 1), np.pi / 2).diagonal().round(4)  # in β's unit squared
    array([0.25  , 0.25  , 0.1013])
    """
    field, time = as_field_and_time(beta, t, strict=True)
    size, along, across = _resolve_gradients(field, jacobian)
    radial = along[..., :, None] * along[..., None, :]
    transverse = across @ across.swapaxes(-1, -2)
    with np.errstate(divide="ignore", invalid="ignore"):
        grown = np.where(transverse == 0, 0, transverse / sinc(size * time)[..., None, None] ** 2)
    return (radial + grown) / (4 * as_positive("shots", shots) * time**2)[..., None, None]


def variance_bound(
    beta: ArrayLike, t: ArrayLike, *, shots: ArrayLike = 1, jacobian: ArrayLike | None = None
) -> Array:
    """Return each parameter's variance, (csc²(δE t/2) t² ξ₁ + ξ₂) / (n t² ξ₃), on the last axis.

    The arguments are those of `covariance_bound`.

    >>> theory.variance_bound((0, 0, 1), 10.0).round(4)  # in the parameters' units squared
    array([0.8447, 0.8447, 0.0025])
    """
    covariance = covariance_bound(beta, t, shots=shots, jacobian=jacobian)
    return np.diagonal(covariance, axis1=-2, axis2=-1).copy()


def variance_envelope(
    beta: ArrayLike, t: ArrayLike, *, shots: ArrayLike = 1, jacobian: ArrayLike | None = None
) -> Array:
    """Return the lower envelope (t² ξ₁ + ξ₂) / (n t² ξ₃) of `variance_bound`.

    At β = 0 nothing oscillates, and the envelope is the variance itself.
    The arguments are those of `covariance_bound`.

    >>> theory.variance_envelope((0, 0, 1), 10.0)  # in the parameters' units squared
    array([0.25  , 0.25  , 0.0025])
    """
    field, time = as_field_and_time(beta, t, strict=True)
    size, along, across = _resolve_gradients(field, jacobian)
    transverse = np.where(size == 0, 1, (size * time) ** 2)[..., None] * (across**2).sum(axis=-1)
    return (along**2 + transverse) / (4 * as_positive("shots", shots) * time**2)[..., None]


def variance_infimum(
    beta: ArrayLike, *, shots: ArrayLike = 1, jacobian: ArrayLike | None = None
) -> Array:
    """Return ξ₁ / (n ξ₃), below which no evolution time brings a parameter's variance.

    The arguments are those of `covariance_bound`.

    >>> theory.variance_infimum((0, 0, 1))  # in the parameters' units squared
    array([0.25, 0.25, 0.  ])
    """
    size, _, across = _resolve_gradients(as_vectors("beta", beta), jacobian)
    return (size**2 / (4 * as_positive("shots", shots)))[..., None] * (across**2).sum(axis=-1)


def variance_coefficients(
    beta: ArrayLike, *, jacobian: ArrayLike | None = None
) -> tuple[Array, Array, Array]:
    """Return ξ₁, ξ₂ and ξ₃, each with the three parameters on its last axis.

    With u = β/|β| and w the cross product of the other two parameters' columns of J,
    ξ₁ = |u × w|²/|β|², ξ₂ = (u·w)²/|β|⁴ and ξ₃ = 4 (det J)²/|β|⁴.

    The arguments are those of `covariance_bound`.

    >>> theory.variance_coefficients((0, 0, 1))
    (array([1., 1., 0.]), array([0., 0., 1.]), array([4., 4., 4.]))
    """
    size, along, across = _resolve_gradients(as_vectors("beta", beta), jacobian)
    if (size == 0).any():
        raise InputError("ξ₁, ξ₂ and ξ₃ diverge at beta = 0; variance_bound is finite there.")
    scale = ((np.linalg.det(as_jacobian(jacobian)) / size**2) ** 2)[..., None]
    first = scale * size[..., None] ** 2 * (across**2).sum(axis=-1)
    return first, scale * along**2, 4 * scale * np.ones(3)


def _resolve_gradients(field: Array, jacobian: ArrayLike | None) -> tuple[Array, Array, Array]:
    """Return |β|, and the parts along and across β of each gradient ∂α_i/∂β."""
    matrix = as_jacobian(jacobian)
    if matrix.shape[-1] != 3:
        raise InputError(
            f"This formula needs 3 parameters, not {matrix.shape[-1]}; "
            "for fewer, invert qfim(beta, t, jacobian=...)."
        )
    lengths = np.linalg.norm(matrix, axis=-2, keepdims=True)
    unit = matrix / np.where(lengths > 0, lengths, 1)
    _, values, axes = np.linalg.svd(unit)
    null = values < ROUNDING
    if null.any():
        lost = np.flatnonzero((np.abs(axes[null]) > 1e-6).any(axis=0))
        raise InputError(
            f"jacobian is singular: {', '.join(f'alpha[{i}]' for i in lost)} cannot be "
            "identified here. Choose other parameters."
        )
    size, direction = split_field(field)
    return size, *resolve(direction, np.linalg.inv(unit) / lengths.swapaxes(-1, -2))
