"""The fit at full contrast, where an outcome's probability is its squared amplitude.

The log-likelihood Σ n log a² is −∞ wherever an observed outcome has a = 0, so each pattern of
signs has a mode of its own. This module finds all that could matter. It serves Bell circuits with
exact pulses, while their counts show no noise.
"""

from typing import NamedTuple

import numpy as np

from qmetro_circuits.inference.optimizer import MOST_STEPS
from qmetro_circuits.inference.posterior import (
    Posterior,
    Prior,
    Residuals,
    mix_modes,
    normalise,
    weigh_modes,
)
from qmetro_circuits.inference.thresholds import NEGLIGIBLE, SEEN_SIGMAS, SUSPICIOUS_SIGMAS
from qmetro_circuits.model.blocks import Blocks
from qmetro_circuits.model.quaternions import AMPLITUDES, differentiate
from qmetro_circuits.theory.rotations import Array, multiply

#: A fit ends when less log-likelihood than this is left to gain: speed for bias.
_TOLERANCE = 0.3
#: A start is followed while this multiple of its predicted gain would save it: safety for speed.
_GAIN_HEADROOM = 4
#: The most passes and modes over which other signs are tried, and the most signs of each mode.
_SIGN_TRIES, _SIGNS = 3, 6
#: A start lies this multiple of the way to an amplitude's zero: past it, but near the next mode.
_MIRROR_STEP = 1.7
#: Another pass follows if the best mode moved by more than its variance over this: speed again.
_SETTLED = 6
#: The score test floors p at count/(shots + offset): power against alarms from one stray count.
_FLOOR_COUNT, _FLOOR_SHOTS = 0.25, 25
# The amplitudes after a phase flip at the end of the evolution, and after one at its start.
_FLIP = np.array([0.0, 0.0, 0.0, 1.0])
_DEPHASED = np.array([multiply(_FLIP, np.eye(4)), multiply(np.eye(4), _FLIP)]) @ AMPLITUDES


class _Point(NamedTuple):
    beta: Array  # (fields, 3)
    amplitude: Array  # (fields, outcomes)
    slope: Array  # (fields, 3, outcomes)
    covariance: Array  # (fields, 3, 3)
    log_likelihood: Array  # (fields,): the log-likelihood at the mode


def fit_pure(
    blocks: Blocks, starts: Array, expected: Prior, *, may_decay: bool, last: bool
) -> Posterior | None:
    """Return the posterior at full contrast, or None if the counts show a loss of contrast."""
    counts, trials, (radius, near, _) = blocks.counts.ravel(), blocks.trials.ravel(), expected
    twice_counts, twice_trials = 2 * counts, 2 * trials
    twice_root, prior = np.sqrt(twice_counts * twice_trials), _EYE / radius**2

    def maximize(beta: Array) -> _Point:
        for _ in range(MOST_STEPS):
            q, dq = differentiate(blocks, beta)
            amplitude = (q.reshape(-1, 4) @ AMPLITUDES).reshape(len(beta), -1) + 1e-30
            slope = (dq.swapaxes(1, 2).reshape(-1, 4) @ AMPLITUDES).reshape(len(beta), 3, -1)
            # With this curvature a lone amplitude lands on √(n/N) in one step, from any start.
            curvature = twice_trials + twice_root / np.abs(amplitude)
            gradient = slope @ (twice_counts / amplitude - twice_trials * amplitude)[..., None]
            gradient -= prior @ beta[..., None]
            covariance = _invert((slope * curvature[:, None]) @ slope.swapaxes(1, 2) + prior)
            step = covariance @ gradient
            gain = (step.swapaxes(1, 2) @ gradient).ravel() / 2
            beta = beta + step[..., 0]
            if max(gain.tolist()) < _TOLERANCE:
                break
            if len(beta) > 1:
                log_likelihood = np.log(amplitude * amplitude) @ counts
                hopeful = log_likelihood + _GAIN_HEADROOM * gain > log_likelihood.max() - NEGLIGIBLE
                if not (gain > _TOLERANCE)[hopeful].any():
                    break
        log_likelihood = np.log(amplitude * amplitude) @ counts + np.minimum(gain, _TOLERANCE)
        log_likelihood += near.weigh(beta) if near else 0
        amplitude += (step.swapaxes(1, 2) @ slope)[:, 0]
        return _Point(beta, amplitude, slope, covariance, log_likelihood)

    point = maximize(starts)
    kept, weights = weigh_modes(point.beta, point.covariance, point.log_likelihood, radius)
    for _ in range(_SIGN_TRIES):
        mirrored = np.concatenate([_mirror(point, index, counts) for index in kept[:_SIGN_TRIES]])
        if not len(mirrored):
            break
        known = len(point.beta)
        before = point.beta[kept[0]]
        point = _Point(*map(np.concatenate, zip(point, maximize(mirrored), strict=True)))
        kept, weights = weigh_modes(point.beta, point.covariance, point.log_likelihood, radius)
        moved = point.beta[kept[0]] - before
        if kept[0] < known or moved @ moved < point.covariance[kept[0]].trace() / _SETTLED:
            break

    best = kept[0]
    amplitude, slope = point.amplitude[best], point.slope[best]
    unseen = _weigh_decay(blocks, amplitude, slope, last) if may_decay else np.zeros((3, 3))
    if unseen is None:
        return None
    slopes = point.slope[kept]
    covariances = _invert((slopes * (4 * trials)) @ slopes.swapaxes(1, 2) + prior)
    mean, covariance, width = mix_modes(point.beta[kept], covariances, weights)
    return Posterior(
        mean,
        covariance + unseen,
        float(width**2 + unseen.trace()) ** 0.5,
        point.beta[kept],
        covariances[0] + unseen,
        residuals=_find_residuals(blocks, amplitude, slope, covariances[0]),
        budget={"shots": covariance.trace(), "decay": unseen.trace()},
    )


def _invert(matrices: Array) -> Array:
    # A zero amplitude can make one direction 1e30 times stiffer than the rest.
    return np.asarray(np.linalg.inv(matrices * _RIDGE))


_EYE = np.eye(3)
_RIDGE = 1 + 1e-13 * _EYE


def _mirror(point: _Point, index: int, counts: Array) -> Array:
    """Return a start beyond each nearby zero of an observed outcome's amplitude."""
    amplitude, slope = point.amplitude[index], point.slope[index]
    pull = point.covariance[index] @ slope
    variance = (pull * slope).sum(axis=0)
    near = ((counts > 0) & (amplitude * amplitude < SEEN_SIGMAS**2 * variance)).nonzero()[0]
    near = near[max(0, len(near) - _SIGNS) :]
    return point.beta[index] - (pull[:, near] * (_MIRROR_STEP * amplitude[near] / variance[near])).T


def _weigh_decay(blocks: Blocks, amplitude: Array, slope: Array, last: bool) -> Array | None:
    """Return the variance that an unseen decay adds to β, or None if a loss of contrast is seen.

    This is a score test of p = a² + ε(¼ − a²), for ε constant and for ε proportional to t,
    and of dephasing along z, each with β free to adapt. A decay too weak to prove still moves β,
    so it is averaged over its posterior. Its prior is flat, as that of the model's `decay` is.
    """
    counts, trials = blocks.counts.ravel(), blocks.trials.ravel()
    probability = amplitude * amplitude
    floored = probability + _FLOOR_COUNT / (trials + _FLOOR_SHOTS)
    time = (blocks.time / blocks.time.max()).repeat(12)
    dephased = ((amplitude.reshape(-1, 12)[:, :4] @ _DEPHASED) ** 2).sum(axis=0).ravel() / 2
    # The derivatives of p: by β, then by a constant loss, an even decay and dephasing.
    lost = 0.25 - probability
    rows = np.concatenate(
        [2 * amplitude * slope, [lost, lost * time, (dephased - probability) * time]]
    )
    field, noise = slice(3), slice(3, None)
    weighted = rows / floored
    information = (weighted * trials) @ rows.T
    score = weighted @ (counts - trials * probability)
    try:
        covariance = np.linalg.inv(information[field, field])
    except np.linalg.LinAlgError:
        return np.zeros((3, 3))
    shift = covariance @ information[field, noise]
    left = information.diagonal()[noise] - (information[field, noise] * shift).sum(axis=0) + 1
    z = (score[noise] - score[field] @ shift) / np.sqrt(np.abs(left))
    # Beyond one standard error a decay's effect on β is not linear, which matters in a result.
    if z.max() > SUSPICIOUS_SIGMAS or (last and z[1:].max() > 1):
        return None
    sizes = blocks.shots.sum() ** -np.linspace(1, 0, 24)
    squares = [
        normalise(sizes * seen * root - (sizes * root) ** 2 / 2 + np.log(sizes)) @ sizes**2
        for seen, root in zip(z[1:], np.sqrt(np.abs(left[1:])), strict=True)
    ]
    return np.asarray((shift[:, 1:] * squares) @ shift[:, 1:].T / len(squares))


def _find_residuals(blocks: Blocks, amplitude: Array, slope: Array, covariance: Array) -> Residuals:
    # Differences of square roots stay near normal even for outcomes that are seldom seen.
    scale, amplitude = 2 * np.sqrt(blocks.trials), amplitude.reshape(-1, 12)
    residual = np.copysign(2 * np.sqrt(blocks.counts), amplitude) - scale * amplitude
    rows = slope.reshape(3, -1, 12).swapaxes(0, 1) * scale[:, None]
    return tabulate(blocks, amplitude**2, np.ones(len(blocks)), rows, residual, covariance)


def tabulate(
    blocks: Blocks, found: Array, contrast: Array, rows: Array, residual: Array, covariance: Array
) -> Residuals:
    """Return how `blocks` fit the probabilities `found`, from residuals and their derivatives."""
    information = rows @ rows.swapaxes(1, 2)
    return Residuals(
        blocks.counts.reshape(-1, 4),
        found.reshape(-1, 4),
        np.arange(len(blocks)).repeat(3),
        blocks.round,
        blocks.time,
        blocks.guard,
        contrast,
        (rows @ residual[..., None])[..., 0],
        information,
        (information * covariance).sum(axis=(1, 2)),
    )
