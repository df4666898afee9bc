"""The best parameters for one job's counts, by Fisher scoring under a normal prior."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qmetro_circuits.inference.transmon.likelihood import Outcomes
from qmetro_circuits.inference.transmon.parameters import COUNT, P
from qmetro_circuits.theory.rotations import Array

#: Each evolution's −ln(contrast) may be off the law by this share, as when the decay is not
#: exponential. More forgives real devices, and learns less of the parity and the rates.
_SLACK = 0.1
#: No outcome is taken to be less likely than this, so that one stray count cannot rule a fit out.
FLOOR = 2e-4
#: The climb ends when a step would gain less log-probability than this: accuracy against time.
_CONVERGED = 0.01
#: The most that a step may change a probability, in its linear prediction: safety against speed.
_MOST_CHANGE = 0.4
#: The same for the logarithm of a rate.
_MOST_LOG_STEP = 1.0


class Normal(NamedTuple):
    """A normal distribution of the parameters."""

    mean: Array
    covariance: Array


@dataclass(frozen=True)
class Peak:
    """A local maximum of the posterior.

    Attributes:
        theta: The parameters.
        covariance: Their covariance, with each evolution's slack marginalised.
        log_posterior: Its height, up to a constant.
        probabilities: Those of the outcomes.
        fitted: The degrees of freedom that the fit has used up.
    """

    theta: Array
    covariance: Array
    log_posterior: float
    probabilities: Array
    fitted: float


def climb(outcomes: Outcomes, start: Array, prior: Normal, steps: int = 25) -> Peak:
    """Return the peak that lies uphill from `start`, or how far `steps` steps get."""
    size = COUNT + len(outcomes.evolutions.time)
    precision, centre = np.eye(size), np.zeros(size)
    precision[:COUNT, :COUNT], centre[:COUNT] = invert(prior.covariance), prior.mean
    point = base = np.concatenate([start, np.zeros(size - COUNT)])
    best, move = -np.inf, np.zeros(size)
    for _ in range(steps):
        probabilities, slopes = _linearise(outcomes, point)
        pull = precision @ (point - centre)
        height = float(outcomes.counts @ np.log(probabilities) - pull @ (point - centre) / 2)
        if height < best:
            move = move / 3
        else:
            base, best, predicted = point, height, probabilities
            information = (slopes * (outcomes.trials / probabilities)) @ slopes.T
            covariance = invert(information + precision)
            score = slopes @ (outcomes.counts / probabilities - outcomes.trials) - pull
            move = _keep_parity_real(covariance @ score, covariance, base)
            reach = np.abs(move @ slopes).max() / _MOST_CHANGE
            move /= max(1, reach, np.abs(move[P.LOG_DEPHASING : COUNT]).max() / _MOST_LOG_STEP)
        point = base + move
        if move @ score < 2 * _CONVERGED:
            # Without this last step every job would lean toward its start, which pooling adds up.
            base = point
            break
    hat = covariance @ information
    fitted = 2 * hat.trace() - (hat * hat.T).sum()
    return Peak(base[:COUNT], covariance[:COUNT, :COUNT], best, predicted, float(fitted))


def invert(matrix: Array) -> Array:
    """Return the inverse of positive matrices whose rows have very different units."""
    size = np.sqrt(matrix.diagonal(axis1=-2, axis2=-1))
    scale = size[..., None] * size[..., None, :]
    return np.asarray(np.linalg.inv(matrix / scale + 1e-13 * np.eye(size.shape[-1])) / scale)


def _linearise(outcomes: Outcomes, point: Array) -> tuple[Array, Array]:
    """Return the probabilities, and their derivatives by the parameters and by the slacks."""
    (signal,), (slopes,) = outcomes.differentiate(point[None, :COUNT])
    spread = _SLACK * np.minimum(outcomes.find_exponents(point[:COUNT]), 3)
    gain = np.exp(-spread * point[COUNT:])[outcomes.rows]
    own = -np.diag(spread)[:, outcomes.rows] * signal
    return np.maximum(outcomes.even + gain * signal, FLOOR), np.vstack([slopes, own]) * gain


def _keep_parity_real(move: Array, covariance: Array, base: Array) -> Array:
    """Return the Newton step that keeps P² at or above zero."""
    below = min(0.0, (base + move)[P.PARITY_SQUARED])
    column = covariance[P.PARITY_SQUARED]
    return np.asarray(move - column * below / column[P.PARITY_SQUARED])
