"""From β̂ and its covariance to the parameters α of any Hamiltonian H = f(α)·σ."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qmetro_circuits.console import fit_console
from qmetro_circuits.errors import InputError, QmetroWarning
from qmetro_circuits.theory.arguments import as_hermitian, as_reals, as_vectors
from qmetro_circuits.theory.model_fit import Model, ModelFit
from qmetro_circuits.theory.rotations import Array

_SPHERICAL_NAMES = ("B", "theta", "phi")
# The χ² that 1, 2 and 3 degrees of freedom pass once in a thousand times.
_UNLIKELY = {1: 10.83, 2: 13.82, 3: 16.27}


@dataclass(frozen=True, eq=False)
class Parameters:
    """Estimates of the parameters α.

    Attributes:
        names: The name of each parameter.
        values: The estimates α̂.
        covariance: Their covariance. An angle that the data leave open has infinite variance.
        status: "ok", or why the error bars should not be trusted.
        chi_squared: The misfit of f(α̂) to β̂, with 3 − len(values) degrees of freedom.

    >>> found = theory.Parameters(("B",), np.array([2.0]), np.array([[1e-4]]))
    >>> print(found)
    B = 2.000 ± 0.010
    >>> found.to_dict()["errors"]
    [0.01]
    """

    names: tuple[str, ...]
    values: Array
    covariance: Array
    status: str = "ok"
    chi_squared: float = 0.0

    @property
    def errors(self) -> Array:
        """The standard error of each parameter."""
        return np.sqrt(np.diag(self.covariance))

    def to_dict(self) -> dict[str, object]:
        """Return the fields and `errors` as JSON data, with None for an infinite entry."""
        arrays = {"values": self.values, "errors": self.errors, "covariance": self.covariance}
        return {
            "names": list(self.names),
            **{
                key: np.where(np.isfinite(array), array, np.array(None)).tolist()
                for key, array in arrays.items()
            },
            "status": self.status,
            "chi_squared": self.chi_squared,
        }

    def __str__(self) -> str:
        width = max(map(len, self.names))
        lines = [
            f"{name:<{width}} = {_round_to_error(value, error)}"
            for name, value, error in zip(self.names, self.values, self.errors, strict=True)
        ]
        lines += [f"Warning: {self.status}"] * (self.status != "ok")
        return fit_console("\n".join(lines))


def reparameterize(
    beta_hat: ArrayLike,
    covariance: ArrayLike,
    f: Model,
    start: ArrayLike,
    *,
    names: Sequence[str] | None = None,
) -> Parameters:
    """Return the parameters α of H = f(α)·σ, with the covariance (Jᵀ C⁻¹ J)⁻¹, J = ∂f/∂α.

    α̂ minimises χ² = (f(α) − β̂)ᵀ C⁻¹ (f(α) − β̂). If the model does not fit β̂, or is not linear
    across the error bars, `status` says so and a `QmetroWarning` is given.

    Args:
        beta_hat, covariance: An estimate β̂ and its covariance C.
        f: A smooth function, in double precision, from an array of one, two or three
            parameters to (βx, βy, βz).
        start: A first guess of α. If several α give the same field, it decides which is found.
        names: The parameters' names, by default alpha[0], alpha[1], …

    Raises:
        InputError: If the Jacobian is singular. The message names the parameters at fault.

    >>> drive = lambda a: (a[0] * np.cos(a[1]), a[0] * np.sin(a[1]), 0)
    >>> names = ("amplitude", "phase")
    >>> print(theory.reparameterize((3, 4, 0), 1e-4 * np.eye(3), drive, (1, 1), names=names))
    amplitude = 5.000 ± 0.010
    phase     = 0.9273 ± 0.0020
    """
    beta, matrix = _check_estimate(beta_hat, covariance)
    guess = np.atleast_1d(as_reals("start", start))
    if guess.ndim != 1 or guess.size == 0:
        raise InputError(f"start needs one number for each parameter, not the shape {guess.shape}.")
    if names is None:
        names = [f"alpha[{index}]" for index in range(guess.size)]
    labels = (names,) if isinstance(names, str) else tuple(map(str, names))
    if len(set(labels)) != guess.size or len(labels) != guess.size:
        raise InputError(f"names needs {guess.size} different names, as in start, not {labels}.")
    _check_model(f, guess)

    fit = ModelFit(f, beta, _whiten(matrix))
    alpha = fit.solve(guess)
    jacobian, residual = fit.jacobian(alpha), fit.residual(alpha)
    root = _covariance_root(jacobian, alpha, labels)
    chi_squared, freedom = float(residual @ residual), 3 - guess.size
    rounding = 8 * fit.rounding(alpha) + np.linalg.norm(abs(jacobian) @ abs(np.spacing(alpha)))
    problems = []
    if np.sqrt(chi_squared) > np.sqrt(_UNLIKELY[freedom or 1]) + rounding:
        problems.append(
            f"The model does not fit the measured field: χ² = {chi_squared:.3g}, where about "
            f"{freedom} is expected. Try another start, or a model with more freedom."
        )
    elif np.linalg.norm(root.T @ jacobian.T @ residual) > 0.1 + rounding:
        problems.append("The fit stopped short of a minimum, perhaps at the edge of f's domain.")
    if (bent := fit.find_bend(alpha, jacobian, root)) is not None:
        problems.append(_describe_bend(labels[bent]))
    return _warn(Parameters(labels, alpha, root @ root.T, " ".join(problems) or "ok", chi_squared))


def spherical(beta_hat: ArrayLike, covariance: ArrayLike) -> Parameters:
    """Return (B, θ, φ) in β = B (cos θ cos φ, cos θ sin φ, sin θ), with the angles in radians.

    θ is the latitude, from −π/2 to π/2, and φ runs from −π to π. If the field is consistent with
    zero, or with the z axis, the angles that this leaves open get an infinite variance, `status`
    names them, and a `QmetroWarning` is given. The arguments are those of `reparameterize`.

    >>> print(theory.spherical((3, 4, 0), 1e-4 * np.eye(3)))
    B     = 5.000 ± 0.010
    theta = 0.0000 ± 0.0020
    phi   = 0.9273 ± 0.0020
    """
    beta, matrix = _check_estimate(beta_hat, covariance)
    radius = np.hypot(*beta[:2])
    size = np.hypot(radius, beta[2])
    alpha = np.array([size, np.arctan2(beta[2], radius), np.arctan2(beta[1], beta[0])])
    fit = ModelFit(_from_spherical, beta, _whiten(matrix))
    if np.sum((fit.whitener @ beta) ** 2) < _UNLIKELY[3]:
        result = np.diag([np.trace(matrix), np.inf, np.inf])
        status = (
            "The field is consistent with zero, so theta and phi cannot be identified and B is "
            "biased upwards. Quote the Cartesian components, or measure for longer."
        )
    elif np.sum((_whiten(matrix[:2, :2]) @ beta[:2]) ** 2) < _UNLIKELY[2]:
        tilt = np.trace(matrix[:2, :2]) / size**2
        result = np.diag([beta @ matrix @ beta / size**2 + (tilt * size) ** 2, tilt, np.inf])
        status = (
            "The field is consistent with the z axis, so phi cannot be identified and theta is "
            "biased away from the pole. Quote the Cartesian components, or measure for longer."
        )
    else:
        jacobian = fit.whitener @ spherical_jacobian(beta)
        root = np.linalg.inv(jacobian).astype(float)
        bent = fit.find_bend(alpha, jacobian, root)
        result = root @ root.T
        status = "ok" if bent is None else _describe_bend(_SPHERICAL_NAMES[bent])
    return _warn(Parameters(_SPHERICAL_NAMES, alpha, result, status))


def spherical_jacobian(beta: ArrayLike) -> Array:
    """Return J = ∂β/∂(B, θ, φ) at the field β, for the `jacobian` option of the other formulas.

    The field `beta` has the shape (..., 3). B is in its unit, and the angles in radians.

    >>> theory.spherical_jacobian((2, 0, 0)) + 0
    array([[1., 0., 0.],
           [0., 0., 2.],
           [0., 2., 0.]])
    """
    field = as_vectors("beta", beta)
    x, y, z = np.moveaxis(field, -1, 0)
    radius, phi = np.hypot(x, y), np.arctan2(y, x)
    size = np.hypot(radius, z)[..., None]
    outward = np.where(size > 0, field / np.where(size > 0, size, 1), [1.0, 0.0, 0.0])
    north = np.stack([-z * np.cos(phi), -z * np.sin(phi), radius], axis=-1)
    return np.stack([outward, north, np.stack([-y, x, 0 * z], axis=-1)], axis=-1)


def _from_spherical(alpha: Array) -> Array:
    size, theta, phi = alpha
    radius = size * np.cos(theta)
    return np.array([radius * np.cos(phi), radius * np.sin(phi), size * np.sin(theta)])


def _check_estimate(beta_hat: ArrayLike, covariance: ArrayLike) -> tuple[Array, Array]:
    beta, matrix = as_reals("beta_hat", beta_hat), as_reals("covariance", covariance)
    if beta.shape != (3,) or matrix.shape != (3, 3):
        raise InputError(
            "beta_hat and covariance need the shapes (3,) and (3, 3), "
            f"not {beta.shape} and {matrix.shape}."
        )
    return beta, as_hermitian("covariance", matrix).real


def _check_model(f: Model, start: Array) -> None:
    try:
        with np.errstate(all="ignore"):
            value = f(start.copy())
    except (ArithmeticError, IndexError, TypeError, ValueError) as error:
        raise InputError(
            f"f(start) failed ({error}); f must take one array of {start.size} parameters."
        ) from error
    if as_reals("f(start)", value).shape != (3,):
        raise InputError(f"f must return (βx, βy, βz), not the shape {np.shape(value)}.")


def _whiten(covariance: Array) -> Array:
    try:
        return np.linalg.inv(np.linalg.cholesky(covariance))
    except np.linalg.LinAlgError:
        raise InputError("covariance must be positive definite; pass that of a run.") from None


def _covariance_root(jacobian: Array, alpha: Array, names: tuple[str, ...]) -> Array:
    """Return R with RRᵀ = (JᵀJ)⁻¹, or name the parameters that make J singular."""
    lengths = np.hypot.reduce(jacobian, axis=0)
    _, values, axes = np.linalg.svd(jacobian / np.where(lengths > 0, lengths, 1))
    null = axes[np.count_nonzero(values > 1e-6) :]
    if len(null):
        lost = [name for name, part in zip(names, null.T, strict=True) if abs(part).max() > 1e-3]
        point = ", ".join(f"{value:.6g}" for value in alpha)
        effect = "it does" if len(lost) == 1 else "some joint change of them does"
        raise InputError(
            f"{' and '.join(lost)} cannot be identified: at ({point}) {effect} not move the "
            "field, so the Jacobian is singular. Fix one parameter, or try another start."
        )
    return axes.T / values / lengths[:, None]


def _describe_bend(name: str) -> str:
    return (
        f"{name} is poorly identified: the field is not linear in it across its error bar, so "
        "the covariance is only a rough guide. Measure for longer, or choose other parameters."
    )


def _warn(result: Parameters) -> Parameters:
    if result.status != "ok":
        warnings.warn(result.status, QmetroWarning, stacklevel=3)
    return result


def _round_to_error(value: float, error: float) -> str:
    """Return value ± error, to the second digit of the error."""
    if not np.isfinite(error):
        return "not identified"
    error = float(f"{error:.1e}")
    last = int(np.floor(np.log10(error))) - 1
    lead = int(np.floor(np.log10(max(abs(value), error))))
    if last <= 0 and -4 < lead < 6:
        return f"{value:z.{-last}f} ± {error:.{-last}f}"
    return f"({value / 10.0**lead:z.{lead - last}f} ± {error / 10.0**lead:.{lead - last}f})e{lead}"
