"""What is known of the field and of the noise."""

from dataclasses import dataclass

import numpy as np

from qmetro_circuits.theory.rotations import Array

#: The most log-odds by which the bound can overrule the counts.
BOUND_STRENGTH = 20.0


@dataclass(frozen=True, slots=True)
class Decay:
    """The contrast law c(t) = exp(−loss − rate·t).

    `cautious_rate` is what the next time is planned with: it allows for the uncertainty of the
    rate, and for the axis that decays fastest. `uneven` is the matrix U of `noise_law`.
    """

    loss: float = 0.0
    rate: float = 0.0
    cautious_rate: float = 0.0
    uneven: tuple[float, ...] = (0.0,) * 5

    def contrast(self, time: Array | float) -> Array:
        """Return c at each time."""
        return np.exp(-self.loss - self.rate * np.asarray(time))


@dataclass(frozen=True, slots=True)
class Residuals:
    """How each block fits, at the best field: what the checks of a round work from."""

    score: Array  # (blocks, 3): the gradient of the log-likelihood in β
    information: Array  # (blocks, 3, 3)
    misfit: Array  # (blocks,): about χ², with three degrees of freedom for each basis
    probabilities: Array  # (blocks, 12)
    contrast: Array  # (blocks,)


@dataclass(frozen=True, slots=True)
class Posterior:
    """A mixture of peaks, best first, with the mean and covariance of the whole.

    `width` is the rms error with the weights of the lesser peaks raised, so that the next
    evolution stays short enough to tell them apart. `cloud` holds spread-out samples when the
    counts are too few for peaks. `noisy` says that a loss of contrast is beyond doubt, and
    `blind` that no block has shown any contrast.
    """

    mean: Array
    covariance: Array
    width: float
    peaks: Array
    peak_covariance: Array
    decay: Decay = Decay()
    residuals: Residuals | None = None
    cloud: Array | None = None
    noisy: bool = False
    blind: bool = False


def start_posterior(radius: float, decay: Decay | None = None) -> Posterior:
    """Return a field uniform in the ball of this radius."""
    covariance = np.eye(3) * radius**2 / 5
    return Posterior(
        np.zeros(3),
        covariance,
        radius * 0.6**0.5,
        np.zeros((1, 3)),
        covariance,
        decay or Decay(),
        blind=True,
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
    # Peaks are compared by height: their widths differ little, and poorly known ones mislead.
    height = log_likelihood - outside
    order = np.argsort(-height).tolist()
    distance = ((peaks[:, None] - peaks) ** 2).sum(axis=2) / variance
    kept: list[int] = []
    for index in order:
        if height[index] > height[order[0]] - 18 and all(distance[index, k] > 0.5 for k in kept):
            kept.append(index)
    weights = np.exp(height[kept] - height[order[0]])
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
    far = squares > 25 * covariances[0].trace()
    return peaks[0] + shift, covariance, float(trace + (weights**0.7 * squares) @ far) ** 0.5
