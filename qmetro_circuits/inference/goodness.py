"""How well a model fits counts, as a p-value that is uniform if the model is right.

The statistic is the deviance G = 2 Σ n ln(n / expected). It follows χ² only where every outcome
is common. Each circuit is therefore split into binomials, rarest outcome first, and those that
expect few counts get their exact cumulants. The sum is matched by a shifted and scaled χ².
"""

import math
from typing import NamedTuple

import numpy as np

from qmetro_circuits.inference.thresholds import COMMON_COUNT
from qmetro_circuits.theory.rotations import Array

# An outcome that is not common is summed over these counts, which hold all but 10⁻⁶ of its law.
_COUNTS = np.arange(26.0)[:, None]
_ONES = np.ones(len(_COUNTS))
_CHI_SQUARED = (1.0, 2.0, 8.0)  # its cumulants, for one degree of freedom


class Goodness(NamedTuple):
    """The probability of a worse fit, the deviance over its mean, and their difference per shot."""

    p_value: float
    excess: float
    distance: float = 0.0


def measure_misfit(counts: Array, probabilities: Array) -> Array:
    """Return each circuit's deviance, followed by the first three cumulants that it should have.

    Args:
        counts: Of shape (circuits, outcomes). An outcome that a circuit lacks has no counts.
        probabilities: Of the same shape, with 0 for such an outcome.

    Returns:
        An array of shape (circuits, 4). The sum of any of its rows goes to `judge_fit`.
    """
    order = np.arange(len(counts))[:, None], (-probabilities).argsort(axis=1)
    seen, share = counts[order], probabilities[order] + 1e-100
    trials = seen.cumsum(axis=1)[:, 1:]
    ran = trials.nonzero()
    seen, trials = seen[:, 1:][ran], trials[ran]
    rate = (share / share.cumsum(axis=1))[:, 1:][ran]
    terms = np.empty((len(seen), 4))
    terms[:, 0], terms[:, 1:] = _find_deviance(seen, trials, rate), _CHI_SQUARED

    rare = (trials * rate < COMMON_COUNT).nonzero()[0]
    trials, rate = trials[rare], rate[rare]
    ratios = (trials + 1 - _COUNTS) * (rate / (1 - rate))
    ratios[0] = (1 - rate) ** trials
    ratios[1:] /= _COUNTS[1:]
    weights, deviance = ratios.cumprod(axis=0), _find_deviance(_COUNTS, trials, rate)
    terms[rare, 1] = mean = _ONES @ (weights * deviance)
    deviance -= mean
    weights *= deviance * deviance
    terms[rare, 2], terms[rare, 3] = _ONES @ weights, _ONES @ (weights * deviance)
    cells = (4 * ran[0][:, None] + np.arange(4)).ravel()
    return np.bincount(cells, terms.ravel(), 4 * len(counts)).astype(float).reshape(-1, 4)


def judge_fit(misfit: Array, fitted: float = 0.0, shots: float = math.inf) -> Goodness:
    """Return how well circuits fit, from the sum of their rows of `measure_misfit`.

    Args:
        misfit: That sum. The deviance may include the χ² of any parameters' priors.
        fitted: The degrees of freedom that the fit took from these circuits: tr(C·F), for the
            covariance C of all parameters and these circuits' Fisher information F.
        shots: Those of all the circuits.

    >>> misfit = measure_misfit(np.array([[60.0, 40.0]]), np.array([[0.5, 0.5]]))
    >>> round(judge_fit(misfit.sum(axis=0)).p_value, 2)  # two σ
    0.04
    """
    deviance, mean, variance, third = misfit.tolist()
    kept = 1 - fitted / mean if mean > 0 else 0.0
    if kept * mean < 0.5 or variance < 1e-9:
        # Next to nothing is left to test, but the counts may still be impossible.
        kept, mean, variance, third = 1.0, *_CHI_SQUARED
    mean, variance = kept * mean, kept * variance
    scale = max(kept * third / (4 * variance), 0.5)
    freedom = variance / (2 * scale**2)
    ratio = max(1 + (deviance - mean) / (scale * freedom), 0.0)
    # Wilson and Hilferty: the cube root of χ² is close to normal.
    z = (ratio ** (1 / 3) - 1 + 2 / (9 * freedom)) * math.sqrt(4.5 * freedom)
    return Goodness(math.erfc(z / math.sqrt(2)) / 2, deviance / mean, (deviance - mean) / shots)


def _find_deviance(seen: Array, trials: Array, rate: Array) -> Array:
    rest = np.maximum(trials - seen, 0)
    expected = trials * rate
    return 2 * (
        seen * np.log((seen + 1e-9) / expected) + rest * np.log((rest + 1e-9) / (trials - expected))
    )
