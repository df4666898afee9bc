"""From the modes of any model's posterior to its mean, its covariance and its error budget."""

import math
from dataclasses import replace

import numpy as np

from qmetro_circuits.inference.misfit import average_misfit
from qmetro_circuits.inference.optimizer import Mode, integrate_out
from qmetro_circuits.inference.posterior import (
    Decay,
    Normal,
    Posterior,
    Prior,
    Residuals,
    invert,
    mix_modes,
    weigh_modes,
)
from qmetro_circuits.inference.thresholds import HIGH_CONTRAST, SEEN_SIGMAS
from qmetro_circuits.theory.rotations import Array

#: Beyond this variance, a phase or the logarithm of a contrast is too vague for a series.
_MOST_VARIANCE = 0.3


def approximate(modes: list[Mode], prior: Normal, expected: Prior) -> Posterior:
    """Return the posterior under `prior`, which may be wider than that which found `modes`."""
    model, size = modes[0].model, modes[0].model.size
    thetas, heights = np.array([m.theta for m in modes]), np.array([m.height for m in modes])
    spreads = np.array([mode.covariance[:size, :size] for mode in modes])
    kept, weights = weigh_modes(thetas[:, :size], spreads, heights, expected.radius)
    best = replace(modes[kept[0]], misfit=0.0, used=np.ones_like(modes[0].used))
    precision = invert(prior.covariance)
    products = best.multiply_rows(fisher=True)
    reduced, unlimited = (integrate_out(n * products, best.departures)[0] for n in (1, 1e6))
    normal = invert(information := reduced.sum(axis=0)[:-1, :-1] + precision)
    step, added, explains, evidence = average_misfit(
        best, products, prior, expected.evidence, is_best=not modes[0].misfit
    )
    gained, axes = np.linalg.eigh(added[:size, :size])
    misfit = axes * np.maximum(gained, 0) @ axes.T

    # Another mode's nuisance parameters may be far off, so only their spread is kept.
    thetas, copies = thetas[kept] + step, normal[None].repeat(len(kept), axis=0)
    mean, own, width = mix_modes(thetas[:, :size], copies[:, :size, :size], weights)
    factors = _widen_to_second_order(best, normal)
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
        noisy=contrast < HIGH_CONTRAST,
        parameters=Normal(np.append(mean, np.maximum(thetas[0], model.lowest)[size:]), whole),
        misfit=misfit,
        evidence=evidence,
        is_explained=explains and model.context > 0,
        systematic=invert(unlimited.sum(axis=0)[:-1, :-1] + precision)[:size, :size],
        budget=_divide_variance(best, information, own),
        log_likelihood=modes[kept[0]].log_likelihood,
    )


def _widen_to_second_order(mode: Mode, covariance: Array) -> Array:
    """Return the factor by which second-order terms widen each coordinate's σ.

    A component's variance is σ²/c² at the relative contrast c, which the other parameters decide.
    Let ln c be normal with the variance v. Integrating over the component weighs each c by 1/c, and
    the mean of 1/c² is then exp(4v). ∂ ln c comes from the model's mixed second derivatives.
    A phase that is read from noisy quadratures with the linear variance w has w·(1 + w) in all.
    """
    model, count, size = mode.model, len(mode.theta), mode.model.size
    if count == size:
        return np.ones(count)
    # The components turn the probe about different axes, so one step serves all of them.
    moved = mode.move(mode.theta + mode.scale / 10 * (np.arange(count) < size))
    jacobian, steps = mode.prediction.jacobian[:count], (moved.theta - mode.theta)[:size]
    weights = mode.batch.counts.sum(axis=1, keepdims=True) / (mode.probabilities[0] + 1e-3)
    own = weights * jacobian[:size]
    information = (own * jacobian[:size]).sum(axis=(1, 2)) + 1 / mode.prior.covariance.diagonal()[
        :size
    ]
    slopes = np.tensordot(own, moved.prediction.jacobian[:count] - jacobian, ((1, 2), (1, 2)))
    slopes /= (np.where(steps, steps, np.inf) * information)[:, None]
    slopes *= (model.reach == 0) | np.isfinite(model.lowest)  # not the phases
    # Each evolution's phase counts as much as the estimate rests on it.
    turns = mode.prediction.phases @ model.find_root(mode.theta, covariance)
    turns = (turns**2).sum(axis=3).mean(axis=1).max(axis=1)[mode.batch.owner]
    shares = (weights * np.tensordot(covariance[:size], jacobian, 1) ** 2).sum(axis=2) + 1e-300
    variances = (slopes @ covariance * slopes).sum(axis=1), shares @ turns / shares.sum(axis=1)
    contrast, phase = np.minimum(np.abs(variances), _MOST_VARIANCE)
    return np.append(np.exp(2 * contrast) * np.sqrt(1 + phase), np.ones(count - size))


def _find_residuals(mode: Mode, products: Array, reduced: Array, covariance: Array) -> Residuals:
    batch, size = mode.batch, mode.model.size
    spam = [mode.model.find_spam_contrast(mode.theta, entangled=each) for each in (False, True)]
    # The fit has left a gate's long waits out, and would have gained this much deviance on them.
    far = batch.far_apart & bool(mode.model.context)
    pulls = reduced[:, :-1, -1] * far[:, None]
    gains = pulls @ covariance @ pulls.sum(axis=0)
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
        products[:, -1, -1] - reduced[:, -1, -1] + gains,
        far,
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
