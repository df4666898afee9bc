"""The posterior when shots are few and peaks are not Gaussian, by importance sampling.

Every sample is weighed with the likelihood of all the counts so far, so that errors do not build
up from round to round, as they do in a particle filter.
"""

import numpy as np
from numpy.typing import NDArray

from qmetro_circuits.inference.blocks import Blocks
from qmetro_circuits.inference.decay_grid import weigh_decays
from qmetro_circuits.inference.evolution import AMPLITUDES, differentiate, evolve, invert_block
from qmetro_circuits.inference.posterior import BOUND_STRENGTH, Decay, Posterior, Residuals
from qmetro_circuits.theory.rotations import Array

#: The samples of one pass, and the kernels from which they come: speed against sampling noise.
_SAMPLES, _CENTRES = 768, 48
#: Passes end after this many, or at this effective sample size: speed against sampling noise.
_MOST_PASSES, _EFFECTIVE_SAMPLES = 4, 90
#: Peaks are followed this far below the best in log-posterior, if this many σ apart. More of them
#: leave fewer centres for the main one.
_FAINT, _APART = 16.0, 3.0
#: The other centres are drawn with this power of the weights: lower covers the tails, at a cost.
_TEMPERING = 0.6
#: Beyond the bound the prior falls as |β|² to this power: a finite variance against a lost field.
_TAIL_POWER = 6
#: The search assumes this share of the last contrast, so that one stray count kills no sample.
_SEARCH_CONTRAST = 0.98
#: The decays are weighed with this many fields: speed against a decay that mimics a wrong field.
_GRID_FIELDS = 10
#: This share of the decays is drawn from the likelihood to this power, to cover its tails.
_DEFENSIVE_SHARE, _DEFENSIVE_POWER = 0.15, 0.4
#: The quantile of γ that is planned with: a slower approach to the best time against passing it.
_CAUTIOUS_QUANTILE = 0.75
#: A loss is certain if this quantile of it is above zero: speed for precision, as in the noisy fit.
_NOISY_QUANTILE = 0.01
#: There is no contrast if this quantile of −ln c passes this value: retries against a false lock.
_NO_CONTRAST_QUANTILE, _NO_CONTRAST_EXPONENT = 0.7, 1.5
#: The kernels added to the covariance for each inverse effective sample: width for coverage.
_SAMPLING_MARGIN = 2
#: The most contrast that an uncertain field takes from the kernel, and the share of the score that
#: the checks get, since few counts have heavy tails: false alarms against missed ones.
_MOST_BLUR, _SCORE_SHARE = 0.5, 0.5
#: So few shots cannot rule out a decay that spoils some twenty of them. The error bars have to hold
#: if it is there, so they give it this many times its prior weight. The mean and the width do not.
_DECAY_PRIOR_BOOST, _TELLING_EVENTS = 50.0, 20.0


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
        squares = (x * x).sum(axis=1)[:, None] + (self.centres**2).sum(axis=1)
        base = 1 + np.maximum(squares - 2 * x @ self.centres.T, 0) / 3
        return self.normalisation * (1 / (base * base * base)).mean(axis=1)


def fit_sampled(blocks: Blocks, previous: Posterior, radius: float) -> Posterior:
    """Return the posterior of the field, with the contrast law marginalised."""
    rng = np.random.default_rng(len(blocks))  # fixed, so that the same counts give the same answer
    centres = previous.peaks if previous.samples is None else previous.samples
    proposals = [_Proposal(centres, previous.peak_covariance)]
    fields = proposals[0].draw(rng)
    rows, columns = np.nonzero(blocks.counts)
    counts = blocks.counts[rows, columns]

    def square_amplitudes(fields: Array) -> Array:
        q = evolve(blocks, fields).reshape(-1, 4)
        return (q @ AMPLITUDES).reshape(len(fields), -1)[:, 12 * rows + columns] ** 2

    def log_posterior(fields: Array, pure: Array, contrast: Array) -> Array:
        # Beyond the bound the prior is faint, and falls off fast enough to have a variance.
        excess = np.log(np.maximum((fields * fields).sum(axis=1) / radius**2, 1))
        probability = contrast * (pure - 0.25) + 0.25 + 1e-15
        step = BOUND_STRENGTH / 2 * (excess > 0)
        return np.log(probability) @ counts - step - _TAIL_POWER * excess

    # Find where the posterior lies, with the contrast as last known, and sample there again.
    pure = square_amplitudes(fields)
    guess = _SEARCH_CONTRAST * previous.decay.contrast(blocks.time[rows])
    log_target = log_posterior(fields, pure, guess)
    density = proposals[0].density(fields)
    for _ in range(_MOST_PASSES):
        weights = _normalise(log_target - np.log(density))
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
        fresh_pure = square_amplitudes(fresh)
        density = np.append(
            density + proposals[-1].density(fields), sum(p.density(fresh) for p in proposals)
        )
        fields, pure = np.concatenate([fields, fresh]), np.concatenate([pure, fresh_pure])
        log_target = np.append(log_target, log_posterior(fresh, fresh_pure, guess))
    weights = _normalise(log_target - np.log(density))

    # Give each sample a contrast law of its own, and weigh the pairs exactly.
    grid = weigh_decays(blocks, fields[_resample(weights, _GRID_FIELDS)])
    chance = _normalise(grid.log_prior + grid.log_likelihood)
    broad = _normalise(grid.log_prior + _DEFENSIVE_POWER * grid.log_likelihood)
    chance = (1 - _DEFENSIVE_SHARE) * chance + _DEFENSIVE_SHARE * broad
    node = rng.permutation(_resample(chance, len(fields)))
    loss, rate = grid.loss[node], grid.rate[node]
    contrast = np.exp(-loss[:, None] - rate[:, None] * blocks.time)[:, rows]
    joint = log_posterior(fields, pure, contrast) + grid.log_prior[node]
    weights = _normalise(joint - np.log(density * chance[node]))

    offsets = fields - previous.mean
    shift = weights @ offsets
    mean, offsets = previous.mean + shift, offsets - shift
    cautious = _quantile(rate, weights, _CAUTIOUS_QUANTILE)
    shown = _quantile(rate, weights, _NOISY_QUANTILE) > 0
    decay = Decay(
        _quantile(loss, weights, 0.5), _quantile(rate, weights, 0.5), cautious, shown=shown
    )
    kernel, residuals = _linearise(blocks, mean, decay, radius)
    covariance = _measure_spread(offsets, weights, kernel)
    events = rate * (blocks.shots @ blocks.time)
    boosted = weights * (1 + _DECAY_PRIOR_BOOST * np.minimum(events / _TELLING_EVENTS, 1) ** 2)
    # The fourth moment gives the same width for a Gaussian, and a larger one for heavy tails.
    tails = float(0.6 * weights @ ((offsets / radius) ** 2).sum(axis=1) ** 2) ** 0.25 * radius
    first = loss + rate * blocks.time[~blocks.guard].min()
    return Posterior(
        mean,
        _measure_spread(offsets, boosted / boosted.sum(), kernel),
        max(float(covariance.trace()) ** 0.5, tails),
        mean[None],
        kernel,
        decay,
        residuals,
        samples=_spread_out(fields, weights, log_target, kernel),
        noisy=_quantile(loss + rate, weights, _NOISY_QUANTILE) > 0,
        no_contrast=_quantile(first, weights, _NO_CONTRAST_QUANTILE) > _NO_CONTRAST_EXPONENT,
    )


def _measure_spread(offsets: Array, weights: Array, kernel: Array) -> Array:
    # A few heavy samples would understate the spread.
    return (offsets.T * weights) @ offsets + _SAMPLING_MARGIN * (weights @ weights) * kernel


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
    information = rows @ rows.swapaxes(1, 2)
    covariance = np.linalg.inv(information.sum(axis=0) + 5 * np.eye(3) / radius**2)
    residuals = Residuals(
        (rows @ residual[..., None])[..., 0] * _SCORE_SHARE,
        information,
        probability,
        contrast,
        (information * covariance).sum(axis=(1, 2)),
    )
    return covariance, residuals


def _normalise(log_weights: Array) -> Array:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def _resample(weights: Array, size: int) -> NDArray[np.intp]:
    edges = np.cumsum(weights)
    return np.searchsorted(edges, (np.arange(size) + 0.5) * (edges[-1] / size))


def _spread_out(fields: Array, weights: Array, log_target: Array, kernel: Array) -> Array:
    """Return centres: half where the weight is, and half on the local maxima, however faint.

    A faint peak that is forgotten cannot win when later counts favour it.
    """
    order = np.argsort(-log_target)
    order = order[log_target[order] > log_target[order[0]] - _FAINT]
    points = _Proposal(fields[order], kernel).centres
    maxima: list[int] = []
    while len(order) and len(maxima) < _CENTRES // 2:
        maxima.append(order[0])
        offsets = points - points[0]
        apart = np.einsum("ij,ij->i", offsets, offsets) > _APART**2
        order, points = order[apart], points[apart]
    return np.concatenate(
        [fields[_resample(weights**_TEMPERING, _CENTRES - len(maxima))], fields[maxima]]
    )


def _quantile(values: Array, weights: Array, level: float) -> float:
    order = np.argsort(values)
    return float(values[order[np.searchsorted(np.cumsum(weights[order]), level)]])
