"""One term for all that the model lacks: evolutions turn by random angles of their own.

Where circuits of different lengths, spacings and frames disagree, that is what they see. An
evolution of the relative length l departs by the rms angle s·l, and loses the contrast that such a
spread costs. If a likelihood-ratio test shows this, s is averaged over the posterior of a
log-uniform prior. If the counts still scatter too much, the covariance grows by their excess
deviance.

A gate's circuits are made to show it, so s is averaged over in any case, at even odds that it is
zero. Those with one spacing depart alike. Leakage shifts each spacing in proportion to the
cotangent of a phase, which is a Cauchy variable, so each spacing has a size of its own, s/|z| for a
normal z. A gate is also tested for a trend with the circuits' length, and with their waits.

References:
    Birge, The calculation of errors by the method of least squares, Phys. Rev. 40, 207 (1932).
    Rukhin, Weighted means statistics in interlaboratory studies, Metrologia 46, 323 (2009).
    Andrews and Mallows, Scale mixtures of normal distributions, J. R. Stat. Soc. B 36, 99 (1974).
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from qmetro_circuits.inference import checks
from qmetro_circuits.inference.goodness import judge_fit, measure_misfit
from qmetro_circuits.inference.optimizer import Mode, integrate_out, spread_departures
from qmetro_circuits.inference.posterior import Evidence, Normal, invert, mix_modes, normalise
from qmetro_circuits.inference.thresholds import SEEN, SEEN_SIGMAS, SUSPICIOUS
from qmetro_circuits.model.effects import Indices
from qmetro_circuits.model.model import DEPARTURES
from qmetro_circuits.theory.rotations import Array

#: The values of s, in radians. From the last but one on, phases are lost altogether.
_SIZES = np.append(0.0, np.geomspace(2e-3, 4, 11))
_NO_EVIDENCE = Evidence(np.log(np.where(_SIZES > 0, 1, len(_SIZES) - 1)))
# The probability of each size σ = s/|z| of a spacing, by s. It is below x with erfc(s/x√2).
_BELOW = np.vectorize(math.erfc)(_SIZES[:, None] / np.sqrt(2 * _SIZES[1:] * _SIZES[:-1] + 1e-300))
_OWN_SIZES = np.diff(_BELOW, prepend=0, append=1)


class Misfit(NamedTuple):
    """What the misfit does: the `step` of the coordinates, and the covariance that it has `added`.

    It `explains` the counts if they scatter no further, and the phases are not lost altogether.
    """

    step: Array
    added: Array
    explains: bool
    evidence: Evidence | None


class _Linear(NamedTuple):
    """The model, linear about a mode.

    Attributes:
        products: XᵀX as in `Mode.multiply_rows`, without the departures. It has the shape (sizes,
            groups, columns, columns), for groups of evolutions that depart alike.
        determinants: What the departures cost, by size and group.
        precision: The prior's, and `pull` its gradient at the mode.
    """

    products: Array
    determinants: Array
    precision: Array
    pull: Array

    def add_up(self, sizes: Indices) -> Array:
        """Return the sum of the products for each row, which has a size for each group."""
        chosen = sizes[:, None] == np.arange(len(_SIZES))[:, None]
        return np.tensordot(chosen.astype(float), self.products, 2)

    def solve(self, sums: Array) -> tuple[Array, Array, Array]:
        """Return the step, its covariance and the χ² that is left, for each of some `sums`."""
        covariances = invert(sums[:, :-1, :-1] + self.precision)
        pulls = sums[:, :-1, -1] + self.pull
        steps = (covariances @ pulls[..., None])[..., 0]
        return steps, covariances, sums[:, -1, -1] - (steps * pulls).sum(axis=1)


def average_misfit(
    mode: Mode, products: Array, prior: Normal, earlier: Evidence | None, *, is_best: bool
) -> Misfit:
    """Return the effect of the departures on `mode`, whose evolutions have these `products`.

    A gate's `earlier` jobs have seen the same misfit. `is_best` says that `mode` is the best fit
    with none.
    """
    model, count, precision = mode.model, len(mode.theta), invert(prior.covariance)
    grouped, spreads = _group(mode, products)
    trends, determinants = integrate_out(grouped, spreads)
    own = np.append(np.arange(count), -1)
    linear = _Linear(
        trends[..., own[:, None], own],
        determinants,
        precision,
        precision @ (prior.mean - mode.theta),
    )
    sums = linear.products.sum(axis=1)
    steps, covariances, costs = linear.solve(sums)
    # The fit has balanced the counts against its own prior, so any step that is left of that is an
    # error of the linear model. It is the same for each misfit, and is taken out.
    left = sums[0, :-1, -1] - invert(mode.prior.covariance) @ (mode.theta - mode.prior.mean)
    plain, error = Normal(steps[0], covariances[0]), covariances[0] @ left * is_best
    odds = (np.linalg.slogdet(covariances)[1] - costs - determinants.sum(axis=1)) / 2
    if model.context:
        known = earlier or _NO_EVIDENCE
        chances, sizes = _draw_sizes(linear, known.sizes, normalise(odds + known.sizes))
        steps, covariances, costs = linear.solve(sums := linear.add_up(sizes))
        weights, typical = np.ones(len(sizes)) / len(sizes), chances.cumsum().searchsorted(0.5)
    else:  # A noiseless simulator lacks nothing.
        is_seen = 2 * (odds.max() - odds[0]) > SEEN_SIGMAS**2 and len(model.terms) > 1
        weights = normalise(np.where((_SIZES > 0) == is_seen, odds, -np.inf))
        typical = weights.argmax()
    (step, widened, _), evidence = mix_modes(steps, covariances, weights), None
    if model.rigid:  # The sandwich: the spread that the departures give an estimate without them.
        moves = plain.covariance @ products[:, :count, count:-1]
        spread = np.einsum("eid,ed,ejd->ij", moves, np.tensordot(weights, spreads**2, 1), moves)
        step, widened = plain.mean, plain.covariance + spread
    elif model.context:
        added, scores, information = _weigh_trends(trends[typical].sum(axis=0), linear, known)
        widened, evidence = widened + added, Evidence(np.log(chances), scores, information)

    counts = mode.batch.counts
    deviance = measure_misfit(counts, mode.probabilities[0]).sum(axis=0)
    deviance[0] -= products[:, -1, -1].sum() - weights @ costs
    fitted = weights @ (sums[:, :-1, :-1] * covariances).sum(axis=(1, 2))
    scatter = judge_fit(deviance, float(fitted), counts.sum())
    # A gate's term is always there, and leaves less for a mere suspicion to cover.
    rate = SEEN if model.context else SUSPICIOUS
    widened = widened * (scatter.excess if scatter.p_value < rate else 1)
    explains = typical < len(_SIZES) - 2 and not checks.is_gross(scatter)
    return Misfit(step - error, widened - plain.covariance, bool(explains), evidence)


def _group(mode: Mode, products: Array) -> tuple[Array, Array]:
    """Return the products of the evolutions that depart alike, and their departures' σ by size.

    A gate's have columns for its trends too: the unknown's, times the length and the wait.
    """
    batch, model, count = mode.batch, mode.model, len(mode.theta)
    if model.rigid:  # Any of its gates may be the one that departs, and its decay is a part of it.
        spreads = spread_departures(np.outer(_SIZES, mode.lengths))
        return products, np.hypot(spreads, mode.uneven_decay * (_SIZES > 0)[:, None, None])
    groups = np.unique(batch.period, return_inverse=True)[1]
    groups = groups if model.context else np.arange(len(groups))
    np.maximum.at(longest := np.zeros(groups.max() + 1), groups, mode.lengths)
    factors = [(np.arange(count), np.ones(len(products)))]
    for cause in (batch.time, batch.pause) if model.context else ():
        factors.append((np.arange(model.size), cause))
    departures = count + np.arange(len(DEPARTURES))
    factors += [(departures, mode.lengths / longest[groups])]
    factors += [(np.append(departures, -1), np.ones(len(products)))]
    columns = np.concatenate([places for places, _ in factors])
    scales = np.hstack([np.outer(factor, np.ones(len(places))) for places, factor in factors])
    wide = products[:, columns[:, None], columns] * scales[:, None] * scales[..., None]
    each = integrate_out(wide, mode.departures)[0]
    np.add.at(grouped := np.zeros((len(longest), *each.shape[1:])), groups, each)
    return grouped, spread_departures(np.outer(_SIZES, longest))


def _draw_sizes(
    linear: _Linear, log_prior: Array, weights: Array, chains: int = 16, sweeps: int = 24
) -> tuple[Array, Indices]:
    """Return the posterior of s, and draws of each group's place in `_SIZES`, by Gibbs sampling.

    The chains start from the `weights` of s under normal departures. Their first third is dropped.
    """
    random, drawn = np.random.default_rng(0), []

    def draw(odds: Array) -> Indices:
        totals = odds.cumsum(axis=-1)
        return np.asarray(
            (totals < random.random((*odds.shape[:-1], 1)) * totals[..., -1:]).sum(-1)
        )

    sizes = draw(np.tile(weights, (chains, 1)))[:, None].repeat(linear.products.shape[1], axis=1)
    for _ in range(sweeps):
        steps, covariances, _ = linear.solve(linear.add_up(sizes))
        noise = np.linalg.cholesky(covariances) @ random.standard_normal((*steps.shape, 1))
        points = np.hstack([-steps - noise[..., 0], np.ones((chains, 1))])
        costs = np.tensordot(points[:, None] * points[..., None], linear.products, ((1, 2), (2, 3)))
        costs += linear.determinants
        likelihoods = np.exp((costs.min(axis=1, keepdims=True) - costs) / 2) + 1e-300
        odds = np.log(_OWN_SIZES @ likelihoods).sum(axis=2) + log_prior
        chances = np.exp(odds - np.logaddexp.reduce(odds, axis=1, keepdims=True)) + 1e-30
        sizes = draw(_OWN_SIZES[draw(chances), None] * likelihoods.swapaxes(1, 2))
        drawn.append((chances, sizes))
    common, own = zip(*drawn[sweeps // 3 :], strict=True)
    return np.mean(common, axis=(0, 1)), np.concatenate(own)


def _weigh_trends(sums: Array, linear: _Linear, known: Evidence) -> tuple[Array, Array, Array]:
    """Return the covariance that trends of the unknown add, their scores and their information.

    `sums` has their columns. The score tests share one false-alarm rate. Where one shows a trend,
    the distance to the value at zero length, or with no wait, counts as a systematic error.
    """
    count = len(linear.pull)
    own = np.append(np.arange(count), -1)
    (step,), (covariance,), _ = linear.solve(sums[None, own[:, None], own])
    across = sums[count:-1, :count]
    moves = across @ covariance
    information = np.abs(sums.diagonal()[count:-1] - (moves * across).sum(axis=1)) + 1e-300
    score = sums[count:-1, -1] - across @ step
    score, information = score + known.scores, information + known.information
    shown = score**2 > NormalDist().inv_cdf(SUSPICIOUS / len(score)) ** 2 * information
    shifts = moves[shown] * (score / information)[shown, None]
    return shifts.T @ shifts, score, information
