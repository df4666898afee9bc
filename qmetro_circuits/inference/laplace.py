"""From the modes of any model's posterior to its mean, its covariance and its error budget.

One term stands for all that the model lacks: each evolution may turn by a random angle of its own,
in proportion to its length. Where circuits of different lengths, spacings and frames disagree, that
is what they see. If a likelihood-ratio test shows it, its size is averaged over the posterior of a
log-uniform prior. If the counts still scatter too much, the covariance grows by their excess
deviance. A gate is also tested for a trend with the length.

References:
    Birge, The calculation of errors by the method of least squares, Phys. Rev. 40, 207 (1932).
    Rukhin, Weighted means statistics in interlaboratory studies, Metrologia 46, 323 (2009).
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qmetro_circuits.inference import checks
from qmetro_circuits.inference.optimizer import Mode, integrate_out
from qmetro_circuits.inference.posterior import (
    Decay,
    Normal,
    Posterior,
    Residuals,
    invert,
    mix_modes,
    normalise,
    weigh_modes,
)
from qmetro_circuits.inference.thresholds import SEEN_SIGMAS, SUSPICIOUS, SUSPICIOUS_SIGMAS
from qmetro_circuits.theory.rotations import Array

#: The rms angles by which the longest evolution may be off, in radians.
_MISFITS = np.append(0.0, np.geomspace(2e-4, 2, 13))
#: Below this contrast at the longest time, noise is taken as certain.
_NOISY = 0.9
#: Beyond this variance of its logarithm, a contrast is too vague for that average.
_MOST_VARIANCE = 0.3


class _Misfit(NamedTuple):
    """What the misfit does: the `step` of the coordinates, and the covariance that it has `added`.

    It `explains` the counts if they scatter no further, and no phase is lost altogether.
    """

    step: Array
    added: Array
    explains: bool


def approximate(modes: list[Mode], prior: Normal, radius: float) -> Posterior:
    """Return the posterior under `prior`, which may be wider than that which found `modes`."""
    model, size = modes[0].model, modes[0].model.size
    thetas, heights = np.array([m.theta for m in modes]), np.array([m.height for m in modes])
    spreads = np.array([mode.covariance[:size, :size] for mode in modes])
    kept, weights = weigh_modes(thetas[:, :size], spreads, heights, radius)
    best, precision = replace(modes[kept[0]], misfit=0.0), invert(prior.covariance)
    products = best.multiply_rows(fisher=True)
    reduced, unlimited = (integrate_out(n * products, best.departures)[0] for n in (1, 1e6))
    normal = invert(information := reduced.sum(axis=0)[:-1, :-1] + precision)
    step, added, explains = _average_misfit(best, products, prior, not modes[0].misfit)
    gained, axes = np.linalg.eigh(added[:size, :size])
    misfit = axes * np.maximum(gained, 0) @ axes.T

    # Another mode's nuisance parameters may be far off, so only their spread is kept.
    thetas, copies = thetas[kept] + step, normal[None].repeat(len(kept), axis=0)
    mean, own, width = mix_modes(thetas[:, :size], copies[:, :size, :size], weights)
    factors = _average_contrast(best, normal)
    whole = (mix_modes(thetas, copies, weights)[1] + model.rigid * added) * np.outer(
        factors, factors
    )
    decay, contrast = _describe_decay(best, information)
    return Posterior(
        mean,
        own * np.outer(factors[:size], factors[:size]),
        math.hypot(width * factors.max(), misfit.trace() ** 0.5),
        thetas[:, :size],
        normal[:size, :size],
        decay,
        _find_residuals(best, products, reduced, normal),
        noisy=contrast < _NOISY,
        parameters=Normal(np.append(mean, np.maximum(thetas[0], model.lowest)[size:]), whole),
        misfit=misfit,
        is_explained=explains and model.context > 0,
        systematic=invert(unlimited.sum(axis=0)[:-1, :-1] + precision)[:size, :size],
        budget=_divide_variance(best, information, own),
        log_likelihood=best.log_likelihood,
    )


def _average_misfit(mode: Mode, products: Array, prior: Normal, is_best: bool) -> _Misfit:
    """Return the effect of the departures, from the linear model at each size of them.

    `is_best` says that `mode` is the best fit with no misfit.
    """
    model, precision = mode.model, invert(prior.covariance)
    reduced, determinants = integrate_out(products, sizes := _list_departures(mode))
    sums = reduced.sum(axis=1)
    covariances = invert(information := sums[:, :-1, :-1] + precision)
    pulls = sums[:, :-1, -1] - precision @ (mode.theta - prior.mean)
    steps = (covariances @ pulls[..., None])[..., 0]
    cost = sums[:, -1, -1] - (steps * pulls).sum(axis=1) + determinants.sum(axis=1)
    # The fit has balanced the counts against its own prior, so any step that is left of that is an
    # error of the linear model. It is the same for each misfit, and is taken out.
    left = sums[0, :-1, -1] - invert(mode.prior.covariance) @ (mode.theta - mode.prior.mean)
    steps = steps - covariances[0] @ left * is_best
    evidence = -(cost + np.linalg.slogdet(information)[1]) / 2
    # A noiseless simulator lacks nothing.
    sigmas = SEEN_SIGMAS if model.context else SUSPICIOUS_SIGMAS
    if 2 * (evidence.max() - evidence[0]) > sigmas**2 and len(model.terms) > 1:
        possible = _MISFITS > 0
    else:  # Even unseen, a gate's error may differ among spacings as much as among contexts.
        most = 2 * model.context * mode.batch.time.max()
        possible = (most >= _MISFITS) & ((_MISFITS > 0) | (most < _MISFITS[1]))
    weights = normalise(np.where(possible, evidence, -np.inf))
    step, widened, _ = mix_modes(steps, covariances, weights)
    if model.rigid:  # The sandwich: the spread that the departures give an estimate without them.
        moves = covariances[0] @ products[:, : len(step), len(step) : -1]
        spread = np.einsum("eid,ed,ejd->ij", moves, np.tensordot(weights, sizes**2, 1), moves)
        step, widened = steps[0], covariances[0] + spread
    elif model.context:  # Evolutions with one spacing depart alike, and so do not average out.
        periods = mode.batch.period[mode.batch.time > 0]
        widened += (widened - covariances[0]) * (len(periods) / len(set(periods)) - 1)
        widened += _weigh_trend(mode, reduced[0], covariances[0], covariances[0] @ pulls[0])
    likeliest = int(weights.argmax())
    rest = _find_residuals(mode, products, reduced[likeliest], covariances[likeliest])
    scatter = checks.measure_fit(replace(rest, job=np.zeros_like(rest.job)))[0]
    widened = widened * (scatter.excess if scatter.p_value < SUSPICIOUS else 1)
    explains = _MISFITS[likeliest] < _MISFITS[-1] and not checks.is_gross(scatter)
    return _Misfit(step, widened - covariances[0], bool(explains))


def _weigh_trend(mode: Mode, reduced: Array, covariance: Array, step: Array) -> Array:
    """Return the covariance that a trend of the unknown with the circuits' length adds.

    Each component is given a score test for a part in proportion to the length. Where that shows,
    the distance to the value at zero length counts as a systematic error.
    """
    size, lengths = mode.model.size, mode.batch.time
    across = np.tensordot(lengths, reduced[:, :size], 1)
    moves = across[:, :-1] @ covariance
    own = lengths**2 @ reduced.diagonal(axis1=1, axis2=2)[:, :size]
    information = np.abs(own - (moves * across[:, :-1]).sum(axis=1)) + 1e-300
    score = across[:, -1] - across[:, :-1] @ step
    shown = score**2 > SUSPICIOUS_SIGMAS**2 * information
    shifts = moves[shown] * (score / information)[shown, None]
    return np.asarray(shifts.T @ shifts)


def _average_contrast(mode: Mode, covariance: Array) -> Array:
    """Return the factor by which an uncertain contrast widens each coordinate's σ.

    A component's variance is σ²/c² at the relative contrast c, which the other parameters decide.
    Let ln c be normal with the variance v. Integrating over the component weighs each c by 1/c, and
    the mean of 1/c² is then exp(4v). ∂ ln c comes from the model's mixed second derivatives.
    """
    model, factors = mode.model, np.ones(len(mode.theta))
    jacobian = mode.prediction.jacobian[: len(factors)]
    weights = mode.batch.counts.sum(axis=1, keepdims=True) / (mode.probabilities[0] + 1e-3)
    for k in range(model.size * (len(factors) > model.size)):
        moved = mode.move(mode.theta + np.eye(len(factors))[k] * mode.scale[k] / 10)
        mixed = moved.prediction.jacobian[: len(factors)] - jacobian
        information = (weights * jacobian[k] ** 2).sum() + 1 / mode.prior.covariance[k, k]
        step = (moved.theta - mode.theta)[k] or math.inf
        slopes = (weights * jacobian[k] * mixed).sum(axis=(1, 2)) / (step * information)
        slopes[model.reach > 0] *= np.isfinite(model.lowest[model.reach > 0])  # not the phases
        factors[k] = math.exp(2 * min(abs(slopes @ covariance @ slopes), _MOST_VARIANCE))
    return factors


def _list_departures(mode: Mode) -> Array:
    """Return the σ of each evolution's departures, for each size of the misfit."""
    time, repeats = mode.batch.time, mode.batch.repeats
    lengths = np.where(time > 0, time / (time.max() or 1), repeats / repeats.max())
    if mode.model.rigid:  # Any of its gates may be the one that departs.
        lengths = mode.batch.depth / mode.batch.depth.max()
    sizes = np.array([mode.departures, *[mode.uneven_decay] * (len(_MISFITS) - 1)])
    sizes[..., 2:] = np.outer(_MISFITS, lengths)[..., None]
    return sizes


def _find_residuals(mode: Mode, products: Array, reduced: Array, covariance: Array) -> Residuals:
    batch, size = mode.batch, mode.model.size
    spam = [mode.model.find_spam_contrast(mode.theta, entangled=each) for each in (False, True)]
    return Residuals(
        batch.counts,
        mode.probabilities[0],
        batch.owner,
        batch.job,
        batch.time,
        batch.role == "guard",
        np.where(batch.entangled, spam[1], spam[0]) * np.exp(-mode.prediction.exponents),
        reduced[:, :size, -1],
        reduced[:, :size, :size],
        (reduced[:, :-1, :-1] * covariance).sum(axis=(1, 2)),
        products[:, -1, -1] - reduced[:, -1, -1],
        batch.far_apart,
    )


def _describe_decay(mode: Mode, information: Array) -> tuple[Decay, float]:
    """Return the contrast law of the newest job's longest evolution, and that one's contrast."""
    batch = mode.batch
    row = int(np.argmax(batch.time * (batch.job == batch.job.max())))
    time, exponent = float(batch.time[row]) or 1.0, float(mode.prediction.exponents[row])
    slopes = mode.prediction.exponent_slopes[row]
    # Only the counts may tell a decay from a constant loss, so the prior of that loss is left out.
    is_spam = np.array([t.name == "SPAM" for t in mode.model.terms for _ in t.parameters])
    unsure = information - 0.999 * np.diag(is_spam / mode.prior.covariance.diagonal())
    sigma, wider = (math.sqrt(abs(slopes @ invert(m) @ slopes)) for m in (information, unsure))
    spam = mode.model.find_spam_contrast(mode.theta, entangled=batch.entangled[row])
    # A calibrated coherence time is finite, whether or not the counts show it.
    wider *= all(parameter.name != "t2" for parameter in mode.model.parameters)
    loss, shown = -math.log(spam + 1e-9), exponent > SEEN_SIGMAS * wider + 1e-6
    # Until two times tell them apart, all of the loss may be decay.
    cautious = math.hypot(exponent, sigma if shown else max(sigma, loss))
    return Decay(loss, exponent / time, cautious / time, shown), spam * math.exp(-exponent)


def _divide_variance(mode: Mode, information: Array, whole: Array) -> dict[str, float]:
    """Return what each term adds to the unknown's variance, as they are set free in turn."""
    names = [term.name for term in mode.model.terms for _ in term.parameters]
    size, free, budget, so_far = mode.model.size, np.zeros(len(names), bool), {}, 0.0
    for name in dict.fromkeys(names):
        free |= np.equal(names, name)
        variance = float(invert(information[np.ix_(free, free)])[:size, :size].trace())
        budget[name if so_far else "shots"], so_far = max(variance - so_far, 0.0), variance
    return budget | {"competing modes": max(float(whole.trace()) - so_far, 0.0)}
