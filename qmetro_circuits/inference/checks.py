"""The goodness-of-fit checks of a round."""

import math

import numpy as np

from qmetro_circuits.inference.blocks import Blocks
from qmetro_circuits.inference.goodness import Goodness, judge_fit, measure_misfit
from qmetro_circuits.inference.posterior import Posterior, Residuals

#: The log-odds beyond which the lock counts as lost. A sound round passes it less than
#: once in e^ALARM times.
ALARM = 10.0
#: No later round can catch what the last one lets pass, and its alarm costs no search.
LAST_ALARM = 7.5
#: A round whose counts are less likely than this fits poorly.
POOR_FIT = 1e-6

# Each of these trades false alarms against missed ones.
#: Letting the field change buys three parameters, which cost this many units of log-odds. Once the
#: time has settled, the change can lie between any two rounds, which costs a little more.
_CHANGE_COST, _SETTLED_COST = 3, 1
#: The time still grows while the earlier rounds hold less than this share of the information.
_GROWING = 0.2
#: Until then, the log-odds of a change stay at the first value until they pass the second.
_MODEST_ODDS, _DECISIVE_ODDS = 4, 12
#: A guard's predicted chance is worth this many shots, and has this relative variance in 1 − c.
_GUARD_PRIOR_SHOTS, _GUARD_LOSS_VARIANCE = 300.0, 0.15
#: Either outcome of a guard has this pseudocount, so that one stray shot raises no alarm.
_PSEUDOCOUNT = 0.02
#: The most contrast that an uncertain field takes from a guard, and the share that an alias keeps.
_MOST_BLUR, _ALIAS_CONTRAST = 0.5, 0.98
#: The σ by which the contrast is bounded from below, and by which β̂ may pass the bound.
_CONTRAST_SIGMAS, _BOUND_SIGMAS = 2, 4
#: The whole variance over the best peak's, past which peaks, or samples, are ambiguous.
_AMBIGUOUS_PEAKS, _AMBIGUOUS_SAMPLES = 10, 25
#: The χ², with three degrees of freedom, past which two estimates are of different fields.
_DIFFERENT = 35
#: The aliases on each side that are tried one by one: speed against a missed jump.
_HALF_TURNS = 16
_ALIASES = np.pi * np.delete(np.arange(-_HALF_TURNS, _HALF_TURNS + 1), _HALF_TURNS)[:, None]
_EYE = np.eye(3)
_ODDS = -np.log(np.abs(_ALIASES[:, 0]) * np.sum(1 / np.abs(_ALIASES)))


def weigh_disagreement(blocks: Blocks, residuals: Residuals, radius: float, locked: bool) -> float:
    """Return the log-odds that the rounds before and after some point saw different fields.

    `locked` says that the newest round's guards favour the fitted field over its aliases.
    """
    numbers = sorted(set(blocks.round.tolist()))
    if not (splits := len(numbers) - 1):
        return 0.0
    # The rounds up to each one, the last of which is the whole, and then those after each.
    before = np.array(numbers)[:, None] >= blocks.round
    parts = np.concatenate([before, ~before[:-1]]).astype(float)
    scores = (parts @ residuals.score)[..., None]
    matrices = (parts @ residuals.information.reshape(-1, 9)).reshape(-1, 3, 3)
    traces = matrices.trace(axis1=1, axis2=2)
    matrices += (radius**-2 + 1e-12 * np.abs(traces))[:, None, None] * _EYE
    gains = (scores.swapaxes(1, 2) @ np.linalg.solve(matrices, scores)).ravel().tolist()
    chi_squared = max(map(sum, zip(gains, gains[splits + 1 :], strict=False))) - gains[splits]
    odds = float(chi_squared / 2 - _CHANGE_COST)
    # While the time grows, the newest round decides alone, so a modest shift misleads no one,
    # unless it is what a larger one looks like from beyond an alias.
    if locked and traces[splits - 1] < _GROWING * traces[splits]:
        return min(odds, _MODEST_ODDS) + max(odds - _DECISIVE_ODDS, 0)
    return odds - _SETTLED_COST


def weigh_guards(blocks: Blocks, posterior: Posterior, residuals: Residuals) -> float:
    """Return the log-odds that the newest round's guards saw another field than the fitted one.

    The signal cannot tell its angle g from g + mπ, but a guard at a fraction f of its time turns
    by f·(g + mπ). Small m are tried one by one. A large m makes each guard's angle arbitrary,
    and so its chance of staying in the Bell state Beta(½, ½)-distributed.
    """
    newest, plain = blocks.round == blocks.round[-1], blocks.counts[:, :4].sum(axis=1)
    rows = (newest & blocks.guard & (plain > 0)).nonzero()[0]
    if not len(rows):
        return 0.0
    signal = (newest & ~blocks.guard).argmax()
    stayed, times = blocks.counts[rows, 0], blocks.time[rows]
    left = plain[rows] - stayed
    # The guards are predicted from the signal alone, since the fit would excuse them as noise.
    fractions, cosines = times / blocks.time[signal], residuals.cosines
    least = _bound_contrast(blocks.counts[signal, :4].tolist())
    shown = max(float(residuals.contrast[signal]), least, 1e-6)
    start = max(math.exp(-posterior.decay.loss), shown)
    blur = np.minimum(_MOST_BLUR, 4 / 3 * posterior.covariance.trace() * times**2)
    contrast = start * (shown / start) ** fractions * (1 - blur)

    locked, arbitrary = 0.0, 0.0
    for yes, no, kept, cosine in np.array([stayed, left, contrast, cosines[rows]]).T.tolist():
        # The predicted chance is itself uncertain, so it enters as a Beta distribution too.
        chance = 0.25 + kept * (cosine**2 - 0.25)
        variance = _GUARD_LOSS_VARIANCE * (1 - kept) ** 2 / (1 - chance + 1e-9)
        strength = 1 / (1 / _GUARD_PRIOR_SHOTS + variance)
        a, b = strength * chance + _PSEUDOCOUNT, strength * max(1 - chance, 0) + _PSEUDOCOUNT
        expected = _log_beta(a + yes, b + no) - _log_beta(a, b)
        excess = _log_beta(yes + 0.5, no + 0.5) - math.log(math.pi) - expected
        locked += expected
        arbitrary += _log_average(excess, 0.0)

    pure = np.cos((math.acos(min(abs(cosines[signal]), 1)) + _ALIASES) * fractions) ** 2
    chances = 0.25 + _ALIAS_CONTRAST * contrast * (pure - 0.25)
    aliased = np.logaddexp.reduce(np.log(chances) @ stayed + np.log1p(-chances) @ left + _ODDS)
    return _log_average(arbitrary, float(aliased) - locked)


def _bound_contrast(counts: list[float]) -> float:
    """Return the least contrast that one basis's counts allow, whatever the field."""
    shots, most = sum(counts), max(counts)
    if not shots:
        return 0.0
    # The lower end of Wilson's interval.
    z = _CONTRAST_SIGMAS
    root = math.sqrt(most * (1 - most / shots) + z * z / 4)
    chance = (most + z * z / 2 - z * root) / (shots + z * z)
    return (4 * chance - 1) / 3


def _log_beta(a: float, b: float) -> float:
    return math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)


def _log_average(a: float, b: float) -> float:
    return max(a, b) + math.log1p(math.exp(-abs(a - b))) - math.log(2)


def measure_fit(blocks: Blocks, residuals: Residuals) -> list[Goodness]:
    """Return how well each round fits, oldest first."""
    misfit = measure_misfit(blocks.counts.reshape(-1, 4), residuals.probabilities.reshape(-1, 4))
    misfit = misfit.reshape(-1, 3, 4).sum(axis=1)
    misfit[:, 0] += residuals.penalty
    firsts = blocks.round.searchsorted(sorted(set(blocks.round.tolist())))
    fitted = np.add.reduceat(residuals.fitted, firsts).tolist()
    return [*map(judge_fit, np.add.reduceat(misfit, firsts), fitted)]


def is_beyond(posterior: Posterior, bound: float) -> bool:
    """Say whether the estimate lies outside the bound by more than its error explains."""
    size = math.hypot(*posterior.mean)
    return size > bound and size - bound > _BOUND_SIGMAS * math.sqrt(posterior.covariance.trace())


def is_ambiguous(posterior: Posterior) -> bool:
    """Say whether distant peaks, not the width of the best one, make up the error."""
    factor = _AMBIGUOUS_PEAKS if posterior.samples is None else _AMBIGUOUS_SAMPLES
    return bool(posterior.covariance.trace() > factor * posterior.peak_covariance.trace())


def differ(first: Posterior, second: Posterior) -> bool:
    """Say whether two estimates from separate counts are of different fields."""
    change = first.mean - second.mean
    chi_squared = change @ np.linalg.solve(first.covariance + second.covariance, change)
    return bool(chi_squared > _DIFFERENT)
