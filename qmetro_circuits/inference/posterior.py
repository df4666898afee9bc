"""What is known of the parameters: before some counts, and after them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmetro_circuits.inference.goodness import Goodness
from qmetro_circuits.inference.thresholds import NEGLIGIBLE
from qmetro_circuits.theory.rotations import Array

#: Modes closer than this, in squared σ, are one.
_SAME_MODE = 0.5
#: Modes beyond this many variances enter `width` with this power of their weight: safety for speed.
FAR_MODE, _FAR_WEIGHT_POWER = 25, 0.7
#: With no contrast at time t, the next is t over this: fewer retries against a weaker signal.
_RETREAT = 6


class Normal(NamedTuple):
    """A normal law."""

    mean: Array
    covariance: Array

    def take(self, size: int) -> "Normal":
        """Return the law of the first `size` entries."""
        return Normal(self.mean[:size], self.covariance[:size, :size])

    def weigh(self, points: Array) -> Array:
        """Return the log-density of each point, less that of the mean."""
        offsets = points - self.mean
        return np.asarray(-(offsets @ invert(self.covariance) * offsets).sum(axis=-1) / 2)


def invert(matrices: Array) -> Array:
    """Return the inverses of positive matrices, whose rows may differ in scale by any factor."""
    scale = 1 / np.sqrt(np.abs(matrices.diagonal(axis1=-1, axis2=-2)) + 1e-300)
    outer = scale[..., None] * scale[..., None, :]
    return np.asarray(np.linalg.inv(matrices * outer + 1e-13 * np.eye(scale.shape[-1])) * outer)


class Evidence(NamedTuple):
    """What a gate's jobs say of its misfit: the log-odds of each size, and the trends' tests."""

    sizes: Array
    scores: Array | float = 0.0
    information: Array | float = 0.0


class Prior(NamedTuple):
    """The unknown lies within `radius`. If earlier jobs say more, it is expected `near` them."""

    radius: float
    near: Normal | None = None
    evidence: Evidence | None = None


@dataclass(frozen=True, slots=True)
class Decay:
    """The contrast law c(t) = exp(−loss − rate·t).

    `cautious_rate` is what the next time is planned with: it allows for the uncertainty of the
    rate. `shown` says that the counts tell the decay from a constant loss, such as the readout's.
    """

    loss: float = 0.0
    rate: float = 0.0
    cautious_rate: float = 0.0
    shown: bool = False

    def contrast(self, time: Array | float) -> Array:
        """Return c at each time."""
        return np.exp(-self.loss - self.rate * np.asarray(time))


@dataclass(frozen=True, slots=True)
class Residuals:
    """How the counts fit at the best mode: what the checks and the plots work from."""

    counts: Array  # (measurements, 4)
    probabilities: Array  # (measurements, 4)
    owner: NDArray[np.intp]  # (measurements,): the evolution of each. The rest is by evolution.
    job: NDArray[np.int64]
    time: Array
    guard: NDArray[np.bool_]
    contrast: Array
    score: Array  # the gradient of the log-likelihood in the unknown
    information: Array
    fitted: Array  # the degrees of freedom that the fit takes
    explained: Array | float = 0.0  # the deviance that its own departures from the model explain
    far_apart: NDArray[np.bool_] | None = None  # as in `Batch`


@dataclass(frozen=True, slots=True)
class Posterior:
    """The unknown as a mixture of modes, best first, with the mean and covariance of the whole.

    Attributes:
        width: The rms error with the weights of the lesser modes raised, so that the next
            evolution stays short enough to tell them apart.
        samples: Spread-out points, if the counts are too few for modes.
        noisy: Whether a loss of contrast is certain.
        no_contrast: Whether no evolution has shown any.
        goodness: That of each job's fit.
        parameters: The law of all coordinates, if more than the unknown's were fitted.
        misfit: What the model's misfit adds to the covariance, which leaves it out.
        evidence: That of this job and the earlier ones, for a gate.
        is_explained: Whether that term accounts for the misfit, among circuits made to show it.
        systematic: The part of the covariance that more shots would not shrink.
        budget: The shares of its trace, by their cause.
        log_likelihood: That of the best mode, less that of a perfect fit.
    """

    mean: Array
    covariance: Array
    width: float
    modes: Array
    mode_covariance: Array
    decay: Decay = Decay()
    residuals: Residuals | None = None
    samples: Array | None = None
    noisy: bool = False
    no_contrast: bool = False
    goodness: Sequence[Goodness] = ()
    parameters: Normal | None = None
    misfit: Array | float = 0.0
    evidence: Evidence | None = None
    is_explained: bool = False
    systematic: Array | float = 0.0
    budget: Mapping[str, float] = field(default_factory=lambda: {"shots": 1.0})
    log_likelihood: float = -math.inf


def start_posterior(radius: float, size: int = 3, featureless_at: float = math.inf) -> Posterior:
    """Return an unknown of `size` components that is uniform in the ball of this radius.

    `featureless_at` is a time at which the counts showed no contrast, if there is one.
    """
    mean, covariance = np.zeros(size), np.eye(size) * radius**2 / (size + 2)
    decay = Decay(cautious_rate=_RETREAT / featureless_at)
    width = float(covariance.trace()) ** 0.5
    return Posterior(mean, covariance, width, mean[None], covariance, decay, no_contrast=True)


def weigh_modes(
    modes: Array, covariances: Array, heights: Array, radius: float
) -> tuple[list[int], Array]:
    """Return the distinct modes that matter, best first, and their posterior weights."""
    if len(modes) == 1:
        return [0], np.ones(1)
    size = np.sqrt((modes * modes).sum(axis=1))
    variance = covariances.trace(axis1=1, axis2=2).min() / modes.shape[1]
    # Only strong evidence overrules the bound.
    outside = np.minimum(np.maximum(size - radius, 0) ** 2 / (2 * variance), NEGLIGIBLE)
    # Only the maxima are compared: the widths differ little, and poorly known ones mislead.
    heights = heights - outside
    order = np.argsort(-heights).tolist()
    distance = ((modes[:, None] - modes) ** 2).sum(axis=2) / variance
    kept: list[int] = []
    for index in order:
        matters = heights[index] > heights[order[0]] - NEGLIGIBLE
        if matters and all(distance[index, k] > _SAME_MODE for k in kept):
            kept.append(index)
    weights = np.exp(heights[kept] - heights[order[0]])
    return kept, weights / weights.sum()


def mix_modes(modes: Array, covariances: Array, weights: Array) -> tuple[Array, Array, float]:
    """Return the mean, the covariance and the cautious width of a mixture of normal laws."""
    if len(modes) == 1:
        return modes[0], covariances[0], float(covariances[0].trace()) ** 0.5
    offsets = modes - modes[0]
    shift = weights @ offsets
    offsets = offsets - shift
    covariance = (offsets.T * weights) @ offsets + np.tensordot(weights, covariances, 1)
    squares = (offsets * offsets).sum(axis=1)
    far = squares > FAR_MODE * covariances[0].trace()
    width = float(covariance.trace() + (weights**_FAR_WEIGHT_POWER * squares) @ far) ** 0.5
    return modes[0] + shift, covariance, width


def normalise(log_weights: Array) -> Array:
    """Return weights that add up to 1."""
    weights = np.exp(log_weights - log_weights.max())
    return np.asarray(weights / weights.sum())
