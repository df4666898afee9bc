"""The maximum a posteriori fit of any model: Gauss–Newton steps on the deviance residuals.

A count n that expects μ has the residual r = ±√(2(n ln(n/μ) − n + μ)), so that Σr²/2 is the
negative log-likelihood. Each evolution may also depart a little from the model. Those departures
are linear and have normal priors, so they are integrated out and take no steps of their own.

References:
    McCullagh and Nelder, Generalized Linear Models, 2nd edition (1989), section 2.4.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qmetro_circuits.inference.posterior import Normal, invert
from qmetro_circuits.inference.thresholds import (
    FAINT_CONTRAST,
    LEAST_COUNT,
    LOCKED_PHASE,
    SEEN_SIGMAS,
)
from qmetro_circuits.model.batch import Batch, Mask
from qmetro_circuits.model.model import DEPARTURES, Model, Prediction
from qmetro_circuits.theory.rotations import Array

#: A real decay is not quite exponential: −ln(contrast) may be off the law by this share of it.
_UNEVEN_DECAY = 0.1
#: A fit ends after this many steps, or when less log-posterior is left to gain.
MOST_STEPS, _TOLERANCE = 25, 0.05


@dataclass(frozen=True, eq=False)
class Mode:
    """The posterior, to second order about the point `theta`.

    Attributes:
        used: The evolutions whose counts are in it.
        floor: The contrast that is given up so that no outcome is impossible.
        misfit: The rms angle by which the longest evolution may depart from the model.
    """

    model: Model
    batch: Batch
    prior: Normal
    used: Mask
    floor: float
    theta: Array
    prediction: Prediction
    misfit: float = 0.0

    @cached_property
    def probabilities(self) -> tuple[Array, Array]:
        """Those of the model, kept smoothly above zero, and their slopes in the model's own."""
        found, even = self.prediction.probabilities, self.batch.even
        found = found + self.floor * (even - found)
        least = LEAST_COUNT / self.batch.counts.sum(axis=1, keepdims=True) * (even > 0)
        root = np.hypot(found, 2 * least) + 1e-300
        return (found + root) / 2, (1 + found / root) / 2

    def multiply_rows(self, *, fisher: bool) -> Array:
        """Return XᵀX for each evolution, for the columns X = (∂r by the Jacobian's rows, r).

        With `fisher`, the derivatives are weighted so that they give the Fisher information.
        """
        batch, (_, jacobian, _, exponents, *_) = self.batch, self.prediction
        counts = batch.counts * self.used[batch.owner, None]
        trials, (found, gain) = counts.sum(axis=1, keepdims=True), self.probabilities
        expected = trials * found + 1e-12
        deviance = 2 * (counts * np.log((counts + 1e-300) / expected) - counts + expected)
        residuals = np.copysign(np.sqrt(np.abs(deviance)), counts - expected)
        slopes = 1 / np.sqrt(expected)
        if not fisher:
            np.divide(counts / expected - 1, residuals, out=slopes, where=np.abs(residuals) > 1e-2)
        rows = np.concatenate([jacobian * (trials * gain * slopes), residuals[None]]).transpose(
            1, 0, 2
        )
        # The fit would take the noise of a faint evolution for a signal, unless its shots show one.
        if (faint := (kept := np.exp(-exponents)) < FAINT_CONTRAST).any():
            faint &= batch.shots * kept**2 < SEEN_SIGMAS**2
            rows[np.ix_(faint[batch.owner], np.flatnonzero(self.model.reach))] = 0
        firsts = batch.owner.searchsorted(np.arange(len(self.used)))
        return np.add.reduceat(rows @ rows.swapaxes(1, 2), firsts)

    @cached_property
    def departures(self) -> Array:
        """The prior σ of each evolution's departures: of its contrast, and of its angles."""
        uneven = self.uneven_decay * (not self.model.rigid)
        return np.asarray(np.hypot(uneven, spread_departures(self.misfit * self.lengths)))

    @cached_property
    def lengths(self) -> Array:
        """Each evolution's share of the longest: in operations for a gate, and else in time."""
        time, repeats, depth = self.batch.time, self.batch.repeats, self.batch.depth
        if self.model.rigid or self.model.context:
            return np.asarray(depth / depth.max())
        return np.where(time > 0, time / (time.max() or 1), repeats / repeats.max())

    @property
    def uneven_decay(self) -> Array:
        """Those of a decay that is not quite exponential."""
        sizes = np.zeros((len(self.used), len(DEPARTURES)))
        sizes[:, :2] = _UNEVEN_DECAY * np.minimum(self.prediction.exponents, 3)[:, None]
        return sizes

    @cached_property
    def _sums(self) -> Array:
        return np.asarray(
            integrate_out(self.multiply_rows(fisher=False), self.departures)[0].sum(0)
        )

    @cached_property
    def _precision(self) -> Array:
        return invert(self.prior.covariance)

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood, less that of a perfect fit."""
        return float(-self._sums[-1, -1] / 2)

    @cached_property
    def height(self) -> float:
        """The log-posterior, up to a constant."""
        offset = self.theta - self.prior.mean
        return self.log_likelihood - float(offset @ self._precision @ offset) / 2

    @cached_property
    def information(self) -> Array:
        """The curvature of the log-posterior."""
        return np.asarray(self._sums[:-1, :-1] + self._precision)

    @cached_property
    def covariance(self) -> Array:
        """Its inverse."""
        return invert(self.information)

    @property
    def scale(self) -> Array:
        """The σ of each coordinate while all others are held still."""
        return 1 / np.sqrt(np.abs(self.information.diagonal()))

    def move(self, theta: Array) -> "Mode":
        """Return the same posterior about another point."""
        prediction = self.model.differentiate(self.batch, theta, self.scale)
        return replace(self, theta=theta, prediction=prediction)

    def find_step(self) -> tuple[Array, float]:
        """Return the Gauss–Newton step within the bounds, and the log-posterior that it gains."""
        gradient = self._sums[:-1, -1] - self._precision @ (self.theta - self.prior.mean)
        step, room = self.covariance @ gradient, self.model.lowest - self.theta
        if (held := step < room).any():
            step = np.where(held, room, 0)
            rest = (gradient - self.information @ step)[~held]
            step[~held] = invert(self.information[np.ix_(~held, ~held)]) @ rest
            step = np.maximum(step, room)
        return step, float(step @ (gradient - self.information @ step / 2))

    def turn(self, theta: Array) -> float:
        """Return about the largest angle by which a used evolution differs at `theta`."""
        start, end = self.model.to_values(np.array([self.theta, theta]))
        return float(np.abs(self.prediction.phases[self.used] @ (end - start)).max())


def spread_departures(angles: Array) -> Array:
    """Return the σ of `DEPARTURES` for turns by rms `angles`, whose square costs contrast."""
    return np.stack([np.minimum(angles**2 / 2, 1), 0 * angles, angles, angles, angles], axis=-1)


def integrate_out(products: Array, sizes: Array) -> tuple[Array, Array]:
    """Return `products` without the departures' rows, and the log-determinant that this costs.

    With the departures' columns Z and prior σ S, XᵀX becomes XᵀX − XᵀZS(1 + SZᵀZS)⁻¹SZᵀX.
    """
    free = np.flatnonzero(sizes.reshape(-1, len(DEPARTURES)).any(axis=0))
    first = products.shape[-1] - 1 - len(DEPARTURES)
    own, rest, sizes = first + free, np.append(np.arange(first), -1), sizes[..., free, None]
    across = products[..., own[:, None], rest] * sizes
    inner = products[..., own[:, None], own] * sizes * sizes.mT + np.eye(len(own))
    reduced = products[..., rest[:, None], rest] - across.mT @ np.linalg.solve(inner, across)
    return reduced, np.linalg.slogdet(inner)[1]


def maximize(mode: Mode, tolerance: float = _TOLERANCE) -> Mode:
    """Return the mode of the posterior that lies uphill of `mode`."""
    curved = np.array([parameter.scale in ("log", "odds") for parameter in mode.model.parameters])
    for _ in range(MOST_STEPS):
        step, gain = mode.find_step()
        if gain < tolerance:
            break
        # No step changes a logarithm, or turns an evolution, by much.
        step[curved] = np.clip(step[curved], -LOCKED_PHASE, LOCKED_PHASE)
        step /= max(1, mode.turn(mode.theta + step) / LOCKED_PHASE)
        trials = (mode.move(mode.theta + share * step) for share in (1, 0.4, 0.1))
        if not (better := next((trial for trial in trials if trial.height > mode.height), None)):
            break
        mode = better
    return mode
