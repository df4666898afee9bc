"""Checks of the arguments that the formulas share."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qmetro_circuits.errors import InputError
from qmetro_circuits.theory.rotations import Array

ComplexArray = NDArray[np.complex128]


def as_reals(
    name: str, value: ArrayLike, *, low: float = -np.inf, high: float = np.inf, strict: bool = False
) -> Array:
    """Return `value` as finite floats from `low` (left out if `strict`) to `high`."""
    try:
        array = np.asarray(value).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        try:  # Integers beyond 64 bits, and fractions.
            array = np.asarray(value, dtype=object).astype(float)
        except (TypeError, ValueError):
            raise InputError(f"{name} must hold real numbers, not {value!r:.60}.") from None
    good = np.isfinite(array) & (array > low if strict else array >= low) & (array <= high)
    if not good.all():
        limits = ["finite"]
        if low > -np.inf:
            limits.append(f"{'above' if strict else 'at least'} {low:g}")
        if high < np.inf:
            limits.append(f"at most {high:g}")
        raise InputError(f"{name} must be {' and '.join(limits)}, not {array[~good].flat[0]:g}.")
    return array


def as_complex(value: ArrayLike) -> ComplexArray:
    """Return an array, or what a Qiskit object or a sparse matrix holds, without importing them."""
    for method in ("to_matrix", "toarray"):
        if hasattr(value, method):
            value = getattr(value, method)()
    return np.asarray(value, dtype=complex)


def as_positive(name: str, value: ArrayLike) -> Array:
    """Return `value` as finite floats above zero."""
    return as_reals(name, value, low=0, strict=True)


def as_count(name: str, value: int) -> int:
    """Return `value` if it is a whole number from 1 up."""
    if not isinstance(value, int | np.integer) or value < 1:
        raise InputError(f"{name} must be a whole number from 1 up, not {value!r}.")
    return int(value)


def as_vectors(name: str, value: ArrayLike) -> Array:
    """Return `value` with (x, y, z) on its last axis."""
    array = as_reals(name, value)
    if array.shape[-1:] != (3,):
        raise InputError(f"{name} needs x, y and z on its last axis, not the shape {array.shape}.")
    return array


def as_field_and_time(
    beta: ArrayLike, t: ArrayLike, *, strict: bool = False
) -> tuple[Array, Array]:
    """Return fields of shape (..., 3) and times of shape (...), broadcast together."""
    field, time = as_vectors("beta", beta), as_reals("t", t, low=0, strict=strict)
    try:
        shape = np.broadcast_shapes(field.shape[:-1], time.shape)
    except ValueError:
        raise InputError(
            f"Fields of shape {field.shape} do not pair with times of shape {time.shape}; "
            "for every field at every time, pass beta[:, None]."
        ) from None
    return np.broadcast_to(field, (*shape, 3)), np.broadcast_to(time, shape)


def as_jacobian(value: ArrayLike | None) -> Array:
    """Return J_ij = ∂β_i/∂α_j. None stands for α = β."""
    if value is None:
        return np.eye(3)
    array = as_reals("jacobian", value)
    if array.ndim < 2 or array.shape[-2] != 3:
        raise InputError(
            f"jacobian needs 3 rows and a column for each parameter, not the shape {array.shape}."
        )
    return array


def as_hermitian(name: str, value: ArrayLike, *, axes: int = 2) -> ComplexArray:
    """Return `value` as Hermitian matrices on the last two of at least `axes` axes."""
    array = np.asarray(value, dtype=complex)
    if array.ndim < axes or array.shape[-1] != array.shape[-2]:
        kind = "a square matrix" if axes == 2 else "one square matrix for each parameter"
        raise InputError(f"{name} must be {kind}, not of shape {array.shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity; give finite numbers.")
    skew = np.abs(array - array.conj().swapaxes(-1, -2)).max(initial=0)
    if skew > 1e-6 * np.abs(array).max(initial=0):
        raise InputError(f"{name} must equal its conjugate transpose; check its entries.")
    return array
