"""Least squares for a user's model β = f(α), whatever the units of α and β.

All distances are in error bars of β̂, so that no step or tolerance depends on a unit.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from qmetro_circuits.theory.rotations import Array

Model = Callable[[Array], ArrayLike]

_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True)
class ModelFit:
    """A model and the estimate β̂ that it should meet. `whitener` is L⁻¹, where C = LLᵀ."""

    model: Model
    beta_hat: Array
    whitener: Array

    def evaluate(self, alpha: Array) -> Array:
        """Return f(α), or NaN where α is outside the model's domain."""
        try:
            with np.errstate(all="ignore"):
                value = np.asarray(self.model(alpha.copy()), dtype=float)
        except (ArithmeticError, ValueError):
            return np.full(3, np.nan)
        return value if np.isfinite(value).all() else np.full(3, np.nan)

    def residual(self, alpha: Array) -> Array:
        """Return f(α) − β̂ in error bars."""
        return self.whitener @ (self.evaluate(alpha) - self.beta_hat)

    def rounding(self, alpha: Array) -> float:
        """Return the rounding error of f(α) in error bars."""
        return _EPSILON * float(np.linalg.norm(abs(self.whitener) @ abs(self.evaluate(alpha))))

    def jacobian(self, alpha: Array) -> Array:
        """Return the residual's Jacobian. A parameter with no first-order effect gets zeros."""
        return np.column_stack([self._column(alpha, index) for index in range(len(alpha))])

    def _column(self, alpha: Array, index: int) -> Array:
        # Search for a step that moves f by well under an error bar, yet far more than rounding.
        centre, goal = self.evaluate(alpha), max(1e-3, 1e8 * self.rounding(alpha))
        least = 1e3 * _EPSILON * abs(alpha[index])
        step, shift = 1e-6 * (abs(alpha[index]) or 1), np.zeros_like(alpha)
        for _ in range(40):
            shift[index] = (alpha[index] + step) - alpha[index]
            ends = np.array([self.evaluate(alpha + shift), self.evaluate(alpha - shift)])
            moves = (ends - centre) @ self.whitener.T * [[1], [-1]]
            moves = moves[~np.isnan(moves).any(axis=1)]  # One side may be outside the domain.
            size = np.hypot.reduce(moves, axis=1).max() if len(moves) else np.inf
            if goal / 3 < size < 3 * goal or (step <= least and goal < size < np.inf):
                move = moves.mean(axis=0)
                return move / shift[index] * (np.linalg.norm(move) > 1e-6 * size)
            step = max(least, step * np.clip(goal / (size + 1e-9 * goal), 1e-3, 1e3) ** 0.7)
        return np.zeros(3)

    def solve(self, start: Array) -> Array:
        """Return the α with the least χ² that can be reached downhill from `start`."""
        from scipy.optimize import least_squares

        # MINPACK scales each parameter by its column of the Jacobian. It wants finite
        # residuals, and no fewer of them than parameters.
        padding = max(len(start) - 3, 0)
        wall = 1e3 * (1 + np.linalg.norm(self.residual(start)))
        return least_squares(
            lambda alpha: np.pad(np.nan_to_num(self.residual(alpha), nan=wall), (0, padding)),
            start,
            lambda alpha: np.pad(self.jacobian(alpha), ((0, padding), (0, 0))),
            method="lm",
            x_scale="jac",
            ftol=1e-15,
            xtol=1e-15,
            gtol=1e-15,
            max_nfev=1000,
        ).x

    def find_bend(self, alpha: Array, jacobian: Array, root: Array) -> int | None:
        """Return the parameter along which f is not linear across the error bars, if any.

        The covariance of α is `root` times its transpose. The test is whether f leaves its
        tangent by more than half an error bar of β̂ at a distance of two error bars of α.
        """
        grid = np.array([point for point in product((-1, 0, 1), repeat=len(alpha)) if any(point)])
        directions = grid / np.linalg.norm(grid, axis=1, keepdims=True)

        def bend(shift: Array) -> float:
            moved = alpha + 2 * shift
            gap = self.residual(moved) - self.residual(alpha) - jacobian @ (moved - alpha)
            return float(np.nan_to_num(np.hypot.reduce(gap), nan=np.inf))

        if max(map(bend, directions @ root.T)) <= 0.5 + 8 * self.rounding(alpha):
            return None
        alone = np.diag(np.linalg.norm(root, axis=1))
        return int(np.argmax([max(bend(shift), bend(-shift)) for shift in alone]))
