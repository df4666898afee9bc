"""The checks of a fit: whether the counts follow it, and whether the lock has held."""

import math
from dataclasses import replace

import numpy as np

from qmetro_circuits.inference.goodness import Goodness, judge_fit, measure_misfit
from qmetro_circuits.inference.posterior import FAR_MODE, Decay, Normal, Posterior, Residuals
from qmetro_circuits.inference.thresholds import (
    LAST_ALARM,
    LEAST_COUNT,
    NEGLIGIBLE_SIGMAS,
    SEEN,
    STRAY,
    WARNING,
    WARNING_SIGMAS,
)
from qmetro_circuits.model.blocks import Blocks
from qmetro_circuits.model.quaternions import evolve, invert_block

#: A misfit is gross if it is also as large as the shot noise, and if the probabilities are off by
#: this much. A milder one only widens the error bars.
_GROSS = 0.02

#: The time still grows while the earlier rounds hold less than this share of the information.
_GROWING = 0.2
#: A guard's prediction is worth this many shots, and has this relative variance in 1 − c.
_GUARD_PRIOR_SHOTS, _GUARD_LOSS_VARIANCE = 300.0, 0.15
#: The half-turns of the aliases that are tried one by one.
_HALF_TURNS = np.arange(-16.0, 17)
#: The whole variance over the best mode's, past which modes are ambiguous. Samples have heavy
#: tails, and are so only if their spread is that of far modes.
_AMBIGUOUS = 10


def weigh_disagreement(residuals: Residuals, radius: float, *, locked: bool) -> float:
    """Return the log-odds that the jobs before and after some point saw different unknowns.

    `locked` says that the newest job's guards favour the fit over its aliases.
    """
    numbers, size = sorted(set(residuals.job.tolist())), residuals.score.shape[1]
    if not (splits := len(numbers) - 1):
        return 0.0
    # The jobs up to each one, the last of which is the whole, and then those after each.
    before = np.array(numbers)[:, None] >= residuals.job
    parts = np.concatenate([before, ~before[:-1]]).astype(float)
    scores = (parts @ residuals.score)[..., None]
    matrices = (parts @ residuals.information.reshape(-1, size**2)).reshape(-1, size, size)
    traces = matrices.trace(axis1=1, axis2=2)
    matrices += (radius**-2 + 1e-12 * np.abs(traces))[:, None, None] * np.eye(size)
    gains = (scores.swapaxes(1, 2) @ np.linalg.solve(matrices, scores)).ravel().tolist()
    chi_squared = max(map(sum, zip(gains, gains[splits + 1 :], strict=False))) - gains[splits]
    odds = float(chi_squared / 2 - size)  # Akaike's penalty: one for each further parameter
    # While the time grows, the newest round decides alone, so a modest shift misleads no one,
    # unless it is what a larger one looks like from beyond an alias.
    if locked and traces[splits - 1] < _GROWING * traces[splits]:
        return min(odds, LAST_ALARM / 2) + max(odds + math.log(WARNING), 0)
    return odds - 1  # The place of the change is a parameter too.


def weigh_gain(other: Posterior, found: Posterior) -> float:
    """Return the log-odds by which `other` fits a job better than `found` does.

    If even that leaves a misfit, they are divided by its excess deviance, as in a quasi-likelihood.
    """
    fit = other.goodness[-1]
    return (other.log_likelihood - found.log_likelihood) / (fit.excess if fit.p_value < SEEN else 1)


def weigh_guards(residuals: Residuals) -> float:
    """Return the log-odds that the newest job's guards saw another unknown than the fitted one.

    The signal cannot tell its angle g from g + mπ, but a guard at a fraction f of its time turns by
    f·(g + mπ). That angle is arbitrary, so the probability of the guard's likeliest outcome follows
    Beta(½, ½). Each guard may also agree by chance.
    """
    newest = residuals.guard & (residuals.job == residuals.job[-1])
    rows = (newest[residuals.owner] & residuals.counts.any(axis=1)).nonzero()[0]
    counts, found = residuals.counts[rows], residuals.probabilities[rows]
    stayed = counts[np.arange(len(rows)), found.argmax(axis=1)]
    table = stayed, counts.sum(axis=1) - stayed, found.max(axis=1)
    odds = 0.0
    kept = residuals.contrast[residuals.owner[rows]]
    for yes, no, expected, contrast in np.array([*table, kept]).T.tolist():
        arbitrary = _log_beta(yes + 0.5, no + 0.5) - math.log(math.pi)
        odds += average_odds(arbitrary - _weigh_guard(yes, no, expected, contrast), 0.0)
    return odds


def weigh_aliases(blocks: Blocks, posterior: Posterior, before: Decay) -> float:
    """Return the log-odds that the guards of one job's `blocks` saw a near alias of its signal.

    Those turn the guards too little for their angles to be arbitrary, so they are tried one by one.
    The fit may have excused the guards as noise, so the contrast may also be that `before` it.
    """
    guards = blocks.select(blocks.guard & blocks.counts[:, :4].any(axis=1))
    if not len(guards):
        return 0.0
    signal = int(np.argmax(blocks.time * ~blocks.guard))
    fields = np.vstack([posterior.mean, invert_block(blocks, signal, _HALF_TURNS)])
    pure = evolve(guards, fields)[..., 0] ** 2 - 0.25
    yes, no = guards.counts[:, 0], guards.counts[:, 1:4].sum(axis=1)
    blur = np.minimum(0.5, 4 / 3 * posterior.covariance.trace() * guards.time**2)
    kept = posterior.decay.contrast(guards.time) * (1 - blur)
    locked = sum(map(_weigh_guard, yes, no, 0.25 + kept * pure[0], kept))
    # The alias that is the fitted field is no other, and the further ones are the less likely.
    turns = np.linalg.norm(fields[1:] - fields[0], axis=1) * blocks.time[signal]
    prior = np.where(turns > 1, 1 / (turns + 1e-9), 1e-300)
    contrasts = (1 - STRAY) * np.array([kept, before.contrast(guards.time)])[:, None]
    expected = 0.25 + contrasts * pure[1:]
    heights = np.log(expected) @ yes + np.log1p(-expected) @ no + np.log(prior / prior.sum() / 2)
    return float(np.logaddexp.reduce(heights.ravel()) - locked)


def _weigh_guard(yes: float, no: float, expected: float, contrast: float) -> float:
    """Return the log-probability of a guard's counts, whose prediction is a Beta distribution."""
    variance = _GUARD_LOSS_VARIANCE * (1 - contrast) ** 2 / (abs(1 - expected) + 1e-9)
    strength = 1 / (1 / _GUARD_PRIOR_SHOTS + variance)
    a, b = strength * expected + LEAST_COUNT, strength * max(1 - expected, 0) + LEAST_COUNT
    return _log_beta(a + yes, b + no) - _log_beta(a, b)


def average_odds(a: float, b: float) -> float:
    """Return the logarithm of the mean of two odds, from theirs."""
    return max(a, b) + math.log1p(math.exp(-abs(a - b))) - math.log(2)


def _log_beta(a: float, b: float) -> float:
    return math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)


def measure_fit(residuals: Residuals) -> list[Goodness]:
    """Return how well each job fits, oldest first."""
    numbers = sorted(set(residuals.job.tolist()))
    own = (np.array(numbers)[:, None] == residuals.job).astype(float)
    measurements = own[:, residuals.owner]
    misfit = measurements @ measure_misfit(residuals.counts, residuals.probabilities)
    misfit[:, 0] -= (own * residuals.explained).sum(axis=1)
    shots = (measurements @ residuals.counts.sum(axis=1)).tolist()
    return [*map(judge_fit, misfit, (own @ residuals.fitted).tolist(), shots)]


def shows_stray_field(residuals: Residuals) -> bool:
    """Say whether gates with long waits between them contradict those with short ones.

    A field across z during the waits would pass for an error of the isolated gate.
    """
    if residuals.far_apart is None or not residuals.far_apart.any():
        return False
    _, fit = measure_fit(replace(residuals, job=residuals.far_apart.astype(np.int64)))
    return fit.p_value < SEEN


def is_gross(fit: Goodness) -> bool:
    """Say whether a misfit is beyond what wider error bars can stand for."""
    return fit.p_value < WARNING and fit.excess > 2 and fit.distance > (2 * _GROSS) ** 2


def fits_poorly(posterior: Posterior) -> bool:
    """Say whether some job has a gross misfit that the term for it does not explain."""
    return not posterior.is_explained and any(map(is_gross, posterior.goodness))


def is_beyond(posterior: Posterior, bound: float) -> bool:
    """Say whether the estimate lies outside the bound by more than its error explains."""
    size = math.hypot(*posterior.mean)
    return size > bound and size - bound > WARNING_SIGMAS * math.sqrt(posterior.covariance.trace())


def is_ambiguous(posterior: Posterior) -> bool:
    """Say whether distant modes, not the width of the best one, make up the error."""
    factor = _AMBIGUOUS if posterior.samples is None else FAR_MODE
    return bool(posterior.covariance.trace() > factor * posterior.mode_covariance.trace())


def differ(first: Normal, second: Normal) -> bool:
    """Say whether two estimates from separate counts are of different things."""
    both = Normal(first.mean, first.covariance + second.covariance)
    return bool(-2 * both.weigh(second.mean) > NEGLIGIBLE_SIGMAS**2)


def find_status(posterior: Posterior, bound: float, radius: float) -> str:
    """Return "ok", or why the error bars of a posterior within `radius` should not be trusted."""
    if posterior.no_contrast or posterior.covariance.trace() > 3 / 5 * radius**2:  # the prior's
        return "no-contrast"
    if is_ambiguous(posterior):
        return "unresolved-alias"
    if is_beyond(posterior, bound):
        return "beyond-bound"
    return "poor-fit" if fits_poorly(posterior) else "ok"
