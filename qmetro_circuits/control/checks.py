"""The goodness-of-fit checks of a round."""

import math

import numpy as np

from qmetro_circuits.control.blocks import Blocks
from qmetro_circuits.control.posterior import Posterior, Residuals

#: The log-odds beyond which the lock counts as lost. A sound run gets there about once in 1e5.
ALARM = 11.5
#: A round whose counts are less likely than this fits poorly.
POOR_FIT = 1e-6


def weigh_disagreement(blocks: Blocks, residuals: Residuals, radius: float) -> float:
    """Return the log-odds that the rounds before and after some point saw different fields."""
    ends = np.flatnonzero(blocks.round[1:] != blocks.round[:-1])
    if not len(ends):
        return 0.0
    score, information = residuals.score.cumsum(axis=0), residuals.information.cumsum(axis=0)
    scores = np.concatenate([score[ends], score[-1] - score[ends], score[-1:]])
    matrices = np.concatenate(
        [information[ends], information[-1] - information[ends], information[-1:]]
    )
    floor = radius**-2 + 1e-12 * np.abs(matrices.trace(axis1=1, axis2=2))
    steps = np.linalg.solve(matrices + floor[:, None, None] * np.eye(3), scores[..., None])
    gains = (steps[..., 0] * scores).sum(axis=1)
    chi_squared = (gains[: len(ends)] + gains[len(ends) : -1]).max() - gains[-1]
    # Letting the field change buys three parameters, which costs about three units of log-odds.
    return float(chi_squared / 2 - 3)


def weigh_guards(blocks: Blocks, residuals: Residuals) -> float:
    """Return the log-odds that the newest round's guards saw rotations of a random angle.

    A field far from the control turns even a short evolution by an arbitrary angle, which makes
    the chance of leaving the Bell state Beta(½, ½)-distributed.
    """
    rows = np.flatnonzero(blocks.guard & (blocks.round == blocks.round[-1]))
    total = 0.0
    for counts, stay in zip(
        blocks.counts[rows, :4].tolist(), residuals.probabilities[rows, 0].tolist(), strict=True
    ):
        stayed, left = counts[0], sum(counts[1:])
        lost = math.lgamma(stayed + 0.5) + math.lgamma(left + 0.5) - math.lgamma(stayed + left + 1)
        # The fitted chance is itself uncertain, so it enters as a Beta distribution too.
        a, b = _GUARD_TRUST * stay + 0.02, _GUARD_TRUST * max(1 - stay, 0) + 0.02
        locked = _log_beta(a + stayed, b + left) - _log_beta(a, b)
        total += float(np.logaddexp(lost - math.log(math.pi) - locked, 0)) - math.log(2)
    return total


_GUARD_TRUST = 200.0


def _log_beta(a: float, b: float) -> float:
    return math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)


def measure_fit(blocks: Blocks, residuals: Residuals) -> tuple[float, float]:
    """Return the newest round's p-value and χ² per degree of freedom.

    The fitted parameters are not subtracted from the degrees of freedom, so p errs on the
    high side.
    """
    rows = blocks.round == blocks.round[-1]
    freedom = float(np.minimum(blocks.counts[rows].reshape(-1, 4).sum(axis=1), 3).sum())
    ratio = float(residuals.misfit[rows].sum()) / freedom
    # Wilson and Hilferty: the cube root of χ² is close to normal.
    z = (ratio ** (1 / 3) - 1 + 2 / (9 * freedom)) / math.sqrt(2 / (9 * freedom))
    return math.erfc(z / math.sqrt(2)) / 2, ratio


def is_beyond(posterior: Posterior, bound: float) -> bool:
    """Say whether the estimate lies outside the bound by more than its error explains."""
    size = math.hypot(*posterior.mean)
    return size > bound and size - bound > 4 * math.sqrt(posterior.covariance.trace())


def is_ambiguous(posterior: Posterior) -> bool:
    """Say whether distant peaks, not the width of the best one, make up the error."""
    factor = 4 if posterior.cloud is None else 25
    return bool(posterior.covariance.trace() > factor * posterior.peak_covariance.trace())


def differ(first: Posterior, second: Posterior) -> bool:
    """Say whether two estimates from separate counts are of different fields."""
    change = first.mean - second.mean
    return bool(change @ np.linalg.solve(first.covariance + second.covariance, change) > 35)
