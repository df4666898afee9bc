"""The posterior when shots are few and modes are not Gaussian, by importance sampling.

Every sample is weighed with the likelihood of all the counts so far, so that errors do not build
up from round to round, as they do in a particle filter.
"""

import numpy as np
from numpy.typing import NDArray

from qmetro_circuits.inference.decay_grid import NO_DECAY, weigh_decays
from qmetro_circuits.inference.fit_pure import tabulate
from qmetro_circuits.inference.posterior import (
    Decay,
    Posterior,
    Prior,
    Residuals,
    normalise,
)
from qmetro_circuits.inference.thresholds import (
    CAUTION,
    FAINT_CONTRAST,
    NEGLIGIBLE,
    SEEN_SIGMAS,
    STRAY,
    SUSPICIOUS,
)
from qmetro_circuits.model.blocks import Blocks
from qmetro_circuits.model.quaternions import AMPLITUDES, differentiate, evolve, invert_block
from qmetro_circuits.theory.rotations import Array

#: The samples of one pass, and the kernels from which they come: speed against sampling noise.
_SAMPLES, _CENTRES = 768, 48
#: Passes end after this many, or at this effective sample size: speed against sampling noise.
_MOST_PASSES, _EFFECTIVE_SAMPLES = 4, 90
#: Beyond the bound the prior falls as |β|² to this power: a finite variance against a lost field.
_TAIL_POWER = 6
#: The decays are weighed with this many fields: speed against a decay that mimics a wrong field.
_GRID_FIELDS = 10
#: This share of the decays is drawn from the root of the likelihood, to cover its tails.
_DEFENSIVE_SHARE = 0.15
#: The most contrast that an uncertain field takes from the kernel, and the share of the score that
#: the checks get, since few counts have heavy tails: false alarms against missed ones.
_MOST_BLUR, _SCORE_SHARE = 0.5, 0.5


class _Proposal:
    """Student-t kernels, with three degrees of freedom, on a few centres."""

    def __init__(self, centres: Array, covariance: Array) -> None:
        self.origin = centres[0]
        values, vectors = np.linalg.eigh(covariance)
        self.root = vectors * np.sqrt(np.maximum(values, 1e-12 * values[-1]))
        self.whiten = np.linalg.inv(self.root).T
        self.centres = (centres - self.origin) @ self.whiten
        self.normalisation = abs(np.linalg.det(self.whiten))

    def draw(self, rng: np.random.Generator) -> Array:
        spread = rng.standard_normal((_SAMPLES, 3)) / np.sqrt(rng.chisquare(3, (_SAMPLES, 1)) / 3)
        return self.origin + (np.resize(self.centres, (_SAMPLES, 3)) + spread) @ self.root.T

    def density(self, fields: Array) -> Array:
        x = (fields - self.origin) @ self.whiten
        # 3 + |x − centre|², in place, since this table is most of the work.
        base = -2 * self.centres @ x.T
        base += np.einsum("ij,ij->i", x, x)
        base += 3 + (self.centres**2).sum(axis=1, keepdims=True)
        np.maximum(base, 3, out=base)
        base *= base * base
        return 27 * self.normalisation * np.reciprocal(base, out=base).mean(axis=0)


def fit_sampled(
    blocks: Blocks, previous: Posterior, expected: Prior, *, may_decay: bool
) -> Posterior:
    """Return the posterior of the field, with the contrast law marginalised."""
    rng = np.random.default_rng(len(blocks))  # fixed, so that the same counts give the same answer
    radius, near, _ = expected
    centres = previous.modes if previous.samples is None else previous.samples
    proposals = [_Proposal(centres, previous.mode_covariance)]
    fields = proposals[0].draw(rng)
    rows, columns = np.nonzero(blocks.counts)
    counts = blocks.counts[rows, columns]

    # Row k of this turns all the blocks' quaternions into the amplitude of the k-th count.
    to_amplitudes = np.zeros((len(rows), len(blocks), 4))
    to_amplitudes[np.arange(len(rows)), rows] = AMPLITUDES.T[columns]

    def find_signal(fields: Array) -> Array:
        """Return p − ¼ at full contrast, of shape (counts, fields)."""
        q = evolve(blocks, fields).reshape(len(fields), -1)
        signal = to_amplitudes.reshape(len(rows), -1) @ q.T
        signal *= signal
        return np.subtract(signal, 0.25, out=signal)

    def log_posterior(fields: Array, signal: Array, contrast: Array) -> Array:
        # Beyond the bound the prior is faint, and falls off fast enough to have a variance.
        excess = np.log(np.maximum((fields * fields).sum(axis=1) / radius**2, 1))
        probability = np.broadcast_to(contrast, (len(blocks), len(fields)))[rows]
        probability *= signal
        probability += 0.25 + 1e-15
        step = NEGLIGIBLE / 2 * (excess > 0) - (near.weigh(fields) if near else 0)
        return counts @ np.log(probability, out=probability) - step - _TAIL_POWER * excess

    # Find where the posterior lies, with the contrast as last known, and sample there again.
    signals = [find_signal(fields)]  # one for each pass: larger arrays would leave the cache
    guess = (1 - STRAY) * previous.decay.contrast(blocks.time[:, None])
    log_target = log_posterior(fields, signals[0], guess)
    density = proposals[0].density(fields)
    for _ in range(_MOST_PASSES):
        weights = normalise(log_target - np.log(density))
        if len(proposals) > 1 and 1 / (weights @ weights) > _EFFECTIVE_SAMPLES:
            break
        best = fields[np.argmax(log_target)]
        kernel = _linearise(blocks, best, previous.decay, radius)[0]
        centres = _spread_out(fields, weights, log_target, kernel)
        if len(proposals) == 1:  # the newest block's aliases lie where few samples would fall
            newest = np.flatnonzero(~blocks.guard)[-1]
            centres[1:16:4] = invert_block(blocks, newest, np.array([0.0, -1.0, -1.0, 1.0]))
        proposals.append(_Proposal(centres, kernel))
        fresh = proposals[-1].draw(rng)
        signals.append(find_signal(fresh))
        density = np.append(
            density + proposals[-1].density(fields), sum(p.density(fresh) for p in proposals)
        )
        fields = np.concatenate([fields, fresh])
        log_target = np.append(log_target, log_posterior(fresh, signals[-1], guess))
    weights = normalise(log_target - np.log(density))

    grid = weigh_decays(blocks, fields[_resample(weights, _GRID_FIELDS)]) if may_decay else NO_DECAY
    proposed = normalise(grid.log_prior + grid.log_likelihood)
    broad = normalise(grid.log_prior + grid.log_likelihood / 2)
    proposed = (1 - _DEFENSIVE_SHARE) * proposed + _DEFENSIVE_SHARE * broad
    # Each sample gets a loss and a rate of its own, and then its exact weight.
    node = rng.permutation(_resample(proposed, len(fields)))
    loss, rate, joint = grid.loss[node], grid.rate[node], grid.log_prior[node]
    for own, signal in zip(np.arange(len(node)).reshape(-1, _SAMPLES), signals, strict=True):
        contrast = np.exp(-loss[own] - rate[own] * blocks.time[:, None])
        joint[own] += log_posterior(fields[own], signal, contrast)
    weights = normalise(joint - np.log(density * proposed[node]))

    offsets = fields - previous.mean
    shift = weights @ offsets
    mean, offsets = previous.mean + shift, offsets - shift
    least, median, cautious = _quantiles(rate, weights, SUSPICIOUS, 0.5, CAUTION)
    decay = Decay(_quantiles(loss, weights, 0.5)[0], median, cautious, shown=4 * least > median)
    kernel, residuals = _linearise(blocks, mean, decay, radius)
    # The mean of weighted samples has an error of its own.
    covariance = (offsets.T * weights) @ offsets + (weights @ weights) * kernel
    # The fourth moment gives the same width for a Gaussian, and a larger one for heavy tails.
    tails = float(0.6 * weights @ ((offsets / radius) ** 2).sum(axis=1) ** 2) ** 0.25 * radius
    first = np.exp(-loss - rate * blocks.time[~blocks.guard].min())
    return Posterior(
        mean,
        covariance,
        max(float(covariance.trace()) ** 0.5, tails),
        mean[None],
        kernel,
        decay,
        residuals,
        samples=_spread_out(fields, weights, log_target, kernel),
        noisy=decay.shown,
        no_contrast=bool(weights @ (first >= FAINT_CONTRAST) < CAUTION),
    )


def _linearise(blocks: Blocks, beta: Array, decay: Decay, radius: float) -> tuple[Array, Residuals]:
    """Return the inverse Fisher matrix at `beta`, and how the blocks fit there."""
    q, dq = differentiate(blocks, beta[None])
    amplitude, trials = q[0] @ AMPLITUDES, blocks.trials
    contrast = decay.contrast(blocks.time)
    # The field itself is uncertain, which blurs outcomes that it would all but forbid.
    worth = ((blocks.time / blocks.time[:, None]) ** 2) @ blocks.shots
    blur = np.minimum(_MOST_BLUR, 1 / (1 + worth))
    blurred = (contrast * (1 - blur))[:, None]
    probability = blurred * amplitude**2 + (1 - blurred) / 4 + 1e-12
    factor = 2 * contrast[:, None] * amplitude * np.sqrt(trials / probability)
    rows = (dq[0] @ AMPLITUDES) * factor[:, None]
    residual = 2 * (np.sqrt(blocks.counts) - np.sqrt(trials * probability))
    covariance = np.linalg.inv((rows @ rows.swapaxes(1, 2)).sum(axis=0) + 5 * np.eye(3) / radius**2)
    return covariance, tabulate(
        blocks, probability, contrast, rows, residual * _SCORE_SHARE, covariance
    )


def _resample(weights: Array, size: int) -> NDArray[np.intp]:
    edges = np.cumsum(weights)
    return np.searchsorted(edges, (np.arange(size) + 0.5) * (edges[-1] / size))


def _spread_out(fields: Array, weights: Array, log_target: Array, kernel: Array) -> Array:
    """Return centres: half by the root of the weight, and half on the local maxima, however faint.

    A faint mode that is forgotten cannot win when later counts favour it.
    """
    order = np.argsort(-log_target)
    order = order[log_target[order] > log_target[order[0]] - NEGLIGIBLE]
    points = _Proposal(fields[order], kernel).centres.T.copy()
    maxima: list[int] = []
    while len(order) and len(maxima) < _CENTRES // 2:
        maxima.append(order[0])
        offsets = points - points[:, :1]
        apart = np.einsum("ij,ij->j", offsets, offsets) > SEEN_SIGMAS**2
        order, points = order[apart], points.compress(apart, axis=1)
    return np.concatenate(
        [fields[_resample(np.sqrt(weights), _CENTRES - len(maxima))], fields[maxima]]
    )


def _quantiles(values: Array, weights: Array, *levels: float) -> list[float]:
    order = np.argsort(values)
    return list(values[order[np.searchsorted(np.cumsum(weights[order]), levels)]].tolist())
