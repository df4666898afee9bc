"""The fit at full contrast, where an outcome's probability is its squared amplitude.

The log-likelihood Σ n log a² is −∞ wherever an observed outcome has a = 0, so each pattern of
signs has a peak of its own. This module climbs to all that could matter.
"""

from typing import NamedTuple

import numpy as np

from qmetro_circuits.inference.blocks import Blocks
from qmetro_circuits.inference.evolution import AMPLITUDES, differentiate
from qmetro_circuits.inference.posterior import Posterior, Residuals, mix_peaks, weigh_peaks
from qmetro_circuits.theory.rotations import Array, multiply

_MOST_STEPS = 20
#: A sign is in doubt if its amplitude lies within this many standard deviations of zero.
_DOUBT = 4.5
#: A loss of contrast is taken as real beyond this many standard deviations.
_NOISE_THRESHOLD = 2.5
#: The mean square of an unseen decay at a score of zero, in units of its variance, and the share
#: of variance that its stray counts add. Both are set by simulation, across weak decays.
_HEDGE, _STRAY = 0.2, 0.01
# The amplitudes after a phase flip at the end of the evolution, and after one at its start.
_FLIP = np.array([0.0, 0.0, 0.0, 1.0])
_DEPHASED = np.array([multiply(_FLIP, np.eye(4)), multiply(np.eye(4), _FLIP)]) @ AMPLITUDES


class _Point(NamedTuple):
    beta: Array  # (fields, 3)
    amplitude: Array  # (fields, outcomes)
    slope: Array  # (fields, 3, outcomes)
    covariance: Array  # (fields, 3, 3)
    height: Array  # (fields,): the log-likelihood at the peak


def fit_pure(blocks: Blocks, starts: Array, radius: float) -> Posterior | None:
    """Return the posterior at full contrast, or None if the counts show a loss of contrast."""
    counts, trials = blocks.counts.ravel(), blocks.trials.ravel()
    root = np.sqrt(counts * trials)
    prior = np.eye(3) / radius**2

    def climb(beta: Array, steps: int) -> _Point:
        for _ in range(steps):
            q, dq = differentiate(blocks, beta)
            amplitude = (q.reshape(-1, 4) @ AMPLITUDES).reshape(len(beta), -1) + 1e-30
            slope = (dq.swapaxes(1, 2).reshape(-1, 4) @ AMPLITUDES).reshape(len(beta), 3, -1)
            # With this curvature a lone amplitude lands on √(n/N) in one step, from any start.
            curvature = 2 * (trials + root / np.abs(amplitude))
            gradient = slope @ (2 * (counts / amplitude - trials * amplitude))[..., None]
            gradient -= beta[..., None] / radius**2
            covariance = _invert((slope * curvature[:, None]) @ slope.swapaxes(1, 2) + prior)
            step = covariance @ gradient
            gain = (step * gradient).sum(axis=(1, 2)) / 2
            beta = beta + step[..., 0]
            if gain.max() < 0.03:
                break
            if len(beta) > 1 and steps > 1:
                height = np.log(amplitude * amplitude) @ counts
                if not (gain > 0.03)[height + 4 * gain > height.max() - 18].any():
                    break
        height = np.log(amplitude * amplitude) @ counts + np.minimum(gain, 0.03)
        return _Point(beta, amplitude, slope, covariance, height)

    point = climb(starts, _MOST_STEPS)
    kept, weights = weigh_peaks(point.beta, point.covariance, point.height, radius)
    for _ in range(4):
        mirrored = np.concatenate([_mirror(point, index, counts) for index in kept[:3]])
        if not len(mirrored):
            break
        known = len(point.beta)
        before = point.beta[kept[0]]
        point = _Point(*map(np.concatenate, zip(point, climb(mirrored, _MOST_STEPS), strict=True)))
        kept, weights = weigh_peaks(point.beta, point.covariance, point.height, radius)
        moved = point.beta[kept[0]] - before
        if kept[0] < known or moved @ moved < point.covariance[kept[0]].trace() / 6:
            break

    best = kept[0]
    amplitude, slope = point.amplitude[best], point.slope[best]
    hedge = _hedge_for_noise(blocks, amplitude, slope, counts, trials)
    if hedge is None:
        return None
    slopes = point.slope[kept]
    covariances = _invert((slopes * (4 * trials)) @ slopes.swapaxes(1, 2) + prior)
    mean, covariance, width = mix_peaks(point.beta[kept], covariances, weights)
    return Posterior(
        mean,
        covariance + hedge,
        width,
        point.beta[kept],
        covariances[0] + hedge,
        residuals=_residuals(amplitude, slope, counts, trials),
    )


def _invert(matrices: Array) -> Array:
    # A zero amplitude can make one direction 1e30 times stiffer than the rest.
    return np.asarray(np.linalg.inv(matrices * _RIDGE))


_RIDGE = 1 + 1e-13 * np.eye(3)


def _mirror(point: _Point, index: int, counts: Array) -> Array:
    """Return a start beyond each nearby zero of an observed outcome's amplitude."""
    amplitude, slope = point.amplitude[index], point.slope[index]
    pull = point.covariance[index] @ slope
    variance = (pull * slope).sum(axis=0)
    near = np.flatnonzero((counts > 0) & (amplitude * amplitude < _DOUBT**2 * variance))[-6:]
    return point.beta[index] - (pull[:, near] * (1.7 * amplitude[near] / variance[near])).T


def _hedge_for_noise(
    blocks: Blocks, amplitude: Array, slope: Array, counts: Array, trials: Array
) -> Array | None:
    """Return the variance that an unseen decay adds to β, or None if a loss of contrast is seen.

    This is a score test of p = a² + ε(¼ − a²), for ε constant and for ε proportional to t,
    and of dephasing along z, each with β free to adapt.
    """
    probability = amplitude * amplitude
    floored = probability + 0.25 / (trials + 25)
    time = (blocks.time / blocks.time.max()).repeat(12)
    dephased = ((amplitude.reshape(-1, 12)[:, :4] @ _DEPHASED) ** 2).sum(axis=0).ravel() / 2
    rows = np.empty((6, len(counts)))
    rows[:3] = 2 * amplitude * slope
    rows[3] = 0.25 - probability
    rows[4] = rows[3] * time
    rows[5] = (dephased - probability) * time
    weighted = rows / floored
    information = (weighted * trials) @ rows.T
    score = weighted @ (counts - trials * probability)
    try:
        covariance = np.linalg.inv(information[:3, :3])
    except np.linalg.LinAlgError:
        return np.zeros((3, 3))
    shift = covariance @ information[:3, 3:]
    left = information.diagonal()[3:] - (information[:3, 3:] * shift).sum(axis=0) + 1
    z = (score[3:] - score[:3] @ shift) / np.sqrt(np.abs(left))
    if z.max() > _NOISE_THRESHOLD:
        return None
    # A decay too weak to prove is the likelier, and the larger, the higher its score.
    odds = np.exp(2 * np.minimum(z[1:], 2))
    bias = (shift[:, 1:] * (_HEDGE * odds / np.abs(left[1:]))) @ shift[:, 1:].T
    return bias + _STRAY * odds[0] * covariance


def _residuals(amplitude: Array, slope: Array, counts: Array, trials: Array) -> Residuals:
    # Differences of square roots stay near normal even for outcomes that are seldom seen.
    scale = 2 * np.sqrt(trials)
    residual = (np.copysign(2 * np.sqrt(counts), amplitude) - scale * amplitude).reshape(-1, 12)
    rows = (slope * scale).reshape(3, -1, 12).swapaxes(0, 1)
    probability = (amplitude * amplitude).reshape(-1, 12)
    return Residuals(
        (rows @ residual[..., None])[..., 0],
        rows @ rows.swapaxes(1, 2),
        measure_misfit(counts.reshape(-1, 12), trials.reshape(-1, 12) * probability),
        probability,
        np.ones(len(residual)),
    )


def measure_misfit(counts: Array, expected: Array) -> Array:
    """Return the Freeman–Tukey statistic of each row, which is near χ² even for small counts."""
    deviation = np.sqrt(counts) + np.sqrt(counts + 1) - np.sqrt(4 * expected + 1)
    return (deviation * deviation).sum(axis=-1)
