"""What is known of the field and of the noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qmetro_circuits.inference.goodness import Goodness
from qmetro_circuits.inference.parameters import UNEVEN_WIDTH
from qmetro_circuits.theory.rotations import Array

#: The most log-odds by which the bound can overrule the counts.
BOUND_STRENGTH = 20.0
#: Peaks this far below the best, in log-likelihood, are dropped: speed against a forgotten alias.
NEGLIGIBLE = 18
#: Peaks closer than this, in squared σ, are one: double counting against a lost sign.
_SAME_PEAK = 0.5
#: Peaks beyond this many variances enter `width` with this power of their weight: safety for speed.
_FAR_PEAK, _FAR_WEIGHT_POWER = 25, 0.7
#: With no contrast at time t, the next is t over this: fewer retries against a weaker signal.
_RETREAT = 6


@dataclass(frozen=True, slots=True)
class Decay:
    """The contrast law c(t) = exp(−loss − rate·t).

    `cautious_rate` is what the next time is planned with: it allows for the uncertainty of the
    rate, and for the axis that decays fastest. `uneven` is the matrix U of `likelihood`. `shown`
    says that the counts tell the decay from a constant loss, such as that of the readout.
    """

    loss: float = 0.0
    rate: float = 0.0
    cautious_rate: float = 0.0
    uneven: tuple[float, ...] = (0.0,) * len(UNEVEN_WIDTH)
    shown: bool = False

    def contrast(self, time: Array | float) -> Array:
        """Return c at each time."""
        return np.exp(-self.loss - self.rate * np.asarray(time))


@dataclass(frozen=True, slots=True)
class Residuals:
    """How each block fits, at the best field: what the checks of a round work from."""

    score: Array  # (blocks, 3): the gradient of the log-likelihood in β
    information: Array  # (blocks, 3, 3)
    probabilities: Array  # (blocks, 12)
    cosines: Array  # (blocks,): of the angle by which each turns
    contrast: Array  # (blocks,)
    fitted: Array  # (blocks,): the degrees of freedom that the fit takes from each
    penalty: Array | float = 0.0  # (blocks,): the χ² of their own parameters' priors


@dataclass(frozen=True, slots=True)
class Posterior:
    """A mixture of peaks, best first, with the mean and covariance of the whole.

    `width` is the rms error with the weights of the lesser peaks raised, so that the next
    evolution stays short enough to tell them apart. `samples` holds spread-out fields when the
    counts are too few for peaks. `noisy` says that a loss of contrast is beyond doubt, and
    `no_contrast` that no block has shown any contrast. `goodness` is that of each round's fit.
    """

    mean: Array
    covariance: Array
    width: float
    peaks: Array
    peak_covariance: Array
    decay: Decay = Decay()
    residuals: Residuals | None = None
    samples: Array | None = None
    noisy: bool = False
    no_contrast: bool = False
    goodness: Sequence[Goodness] = ()


def start_posterior(radius: float, featureless_at: float = math.inf) -> Posterior:
    """Return a field uniform in the ball of this radius.

    `featureless_at` is a time at which the counts showed no contrast, if there is one.
    """
    covariance = np.eye(3) * radius**2 / 5
    return Posterior(
        mean=np.zeros(3),
        covariance=covariance,
        width=radius * 0.6**0.5,
        peaks=np.zeros((1, 3)),
        peak_covariance=covariance,
        decay=Decay(cautious_rate=_RETREAT / featureless_at),
        no_contrast=True,
    )


def weigh_peaks(
    peaks: Array, covariances: Array, log_likelihood: Array, radius: float
) -> tuple[list[int], Array]:
    """Return the distinct peaks that matter, best first, and their posterior weights."""
    if len(peaks) == 1:
        return [0], np.ones(1)
    size = np.sqrt((peaks * peaks).sum(axis=1))
    variance = covariances.trace(axis1=1, axis2=2).min() / 3
    outside = np.minimum(np.maximum(size - radius, 0) ** 2 / (2 * variance), BOUND_STRENGTH)
    # Only the maxima are compared: the widths differ little, and poorly known ones mislead.
    log_posterior = log_likelihood - outside
    order = np.argsort(-log_posterior).tolist()
    distance = ((peaks[:, None] - peaks) ** 2).sum(axis=2) / variance
    kept: list[int] = []
    for index in order:
        matters = log_posterior[index] > log_posterior[order[0]] - NEGLIGIBLE
        if matters and all(distance[index, k] > _SAME_PEAK for k in kept):
            kept.append(index)
    weights = np.exp(log_posterior[kept] - log_posterior[order[0]])
    return kept, weights / weights.sum()


def mix_peaks(peaks: Array, covariances: Array, weights: Array) -> tuple[Array, Array, float]:
    """Return the mean, the covariance and the cautious width of a mixture of Gaussians."""
    if len(peaks) == 1:
        return peaks[0], covariances[0], float(covariances[0].trace()) ** 0.5
    offsets = peaks - peaks[0]
    shift = weights @ offsets
    offsets = offsets - shift
    covariance = (offsets.T * weights) @ offsets + np.tensordot(weights, covariances, 1)
    squares = (offsets * offsets).sum(axis=1)
    trace = float(covariance.trace())
    far = squares > _FAR_PEAK * covariances[0].trace()
    width = float(trace + (weights**_FAR_WEIGHT_POWER * squares) @ far) ** 0.5
    return peaks[0] + shift, covariance, width
