"""The joint fit of the field and the noise, by Fisher scoring on the model of `likelihood`."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmetro_circuits.inference.blocks import Blocks
from qmetro_circuits.inference.decay_grid import weigh_decays
from qmetro_circuits.inference.evolution import evolve
from qmetro_circuits.inference.likelihood import DEPHASINGS, SHAPES, Prediction, predict
from qmetro_circuits.inference.parameters import FIELD, LOSS, OWN, RATE, SHARED, UNEVEN
from qmetro_circuits.inference.posterior import (
    NEGLIGIBLE,
    Decay,
    Posterior,
    Residuals,
    mix_peaks,
    start_posterior,
    weigh_peaks,
)
from qmetro_circuits.theory.rotations import Array

#: A climb ends after this many steps, or when less log-likelihood is left to gain: speed for bias.
_MOST_STEPS, _TOLERANCE = 40, 0.02
#: A start is kept while this multiple of its predicted gain would save it: safety for speed.
_GAIN_HEADROOM = 6
#: The weight of the blocks' own parameters in that gain: more steps for a finer fit of nuisances.
_OWN_GAIN_WEIGHT = 0.05
#: The most radians by which a step turns a block: fewer steps against a jump to another alias.
_LARGEST_TURN = 0.4
#: A step that loses this much is retaken, and one whose slope turns back by this share overshot.
_DOWNHILL, _OVERSHOOT = 0.2, 0.8
#: What multiplies the step after going downhill, overshooting or neither: stability for speed.
_AFTER_DOWNHILL, _AFTER_OVERSHOOT, _AFTER_SUCCESS = 0.25, 0.5, 1.6
#: A block speaks of β if shots·c² or c exceeds these. Chance patterns in the others would mislead.
_VISIBLE, _VISIBLE_CONTRAST = 14.0, 0.7
#: An uncertain contrast gives the error heavier tails. This multiple of its relative variance, up
#: to the cap, restores the coverage of 95% regions in simulation, for wider error bars.
_CONTRAST_MARGIN, _MOST_CONTRAST_VARIANCE = 9.0, 0.3
#: The first decay is averaged over this many starts: speed against a guess from a wrong alias.
_GRID_STARTS = 8
#: A start has at least this loss, so that no count is impossible, and this share of the last U.
_START_LOSS, _START_UNEVEN = 2e-3, 0.8
#: The loss, least γT and share of the starts at pure dephasing: near the edge, but not stuck on it.
_DEPHASING_LOSS, _DEPHASING_RATE, _DEPHASING_SHARE = 1e-3, 0.04, 0.9
#: The σ of γ that are added for planning: a slower approach to the best time against passing it.
_RATE_MARGIN = 1.5
#: The 2γt at which the axes' rates are weighed: higher serves the worst axis, lower the mean.
_AXIS_EXPONENT = 1.5
#: Past this many σ a loss is certain, and the pure fit is not tried again: speed for precision.
_CERTAIN_LOSS = 3.5
#: Past this many σ a decay is reported: a weak one left unsaid against one that is not there.
_CERTAIN_DECAY = 3.0
_DECAY, _SHARED, _OWN = slice(LOSS, RATE + 1), slice(SHARED.size), slice(SHARED.size, None)


class _State(NamedTuple):
    """The parameters at each start. β is counted from the first start, and times in units of T."""

    shared: Array  # (starts, SHARED)
    own: Array  # (starts, blocks, OWN)


class _Step(NamedTuple):
    move: _State
    gain: Array
    log_posterior: Array
    covariance: Array  # (starts, SHARED, SHARED)
    gradient: Array  # (starts, SHARED)
    score: Array  # (starts, blocks, SHARED)
    information: Array  # (starts, blocks, SHARED, SHARED)
    own_information: Array  # (starts, blocks, OWN, OWN)
    own_response: Array  # (starts, blocks, OWN, SHARED): how they follow the shared ones
    prediction: Prediction
    visible: Array


class _Fit:
    def __init__(self, blocks: Blocks, origin: Array, radius: float) -> None:
        self.blocks, self.origin = blocks, origin
        self.scale = float(blocks.time.max())
        self.time = blocks.time / self.scale
        self.trials, self.shots = blocks.trials, blocks.shots
        self.prior = SHARED.precision(radius * self.scale, self.time[~blocks.guard].min())

    def field(self, state: _State) -> Array:
        return self.origin + state.shared[:, FIELD] / self.scale

    def step(self, state: _State) -> _Step:
        """Return one step, with each block's own parameters eliminated."""
        counts, trials = self.blocks.counts, self.trials
        prediction = predict(self.blocks, self.field(state), state.shared, state.own, self.scale)
        probability, rows, contrast, _ = prediction
        significant = (self.shots * contrast**2 > _VISIBLE) | (contrast > _VISIBLE_CONTRAST)
        shown = ~self.blocks.guard & significant
        visible = self.time <= (shown * self.time).max(axis=1, keepdims=True)
        rows[..., FIELD, :] *= visible[..., None, None]
        # Where an outcome is seen far more often than expected, the true curvature is larger.
        curvature = np.maximum(trials, np.sqrt(trials * counts / probability / 2)) / probability
        full = (rows * curvature[..., None, :]) @ rows.swapaxes(-1, -2)
        gradient = rows @ (counts / probability - trials)[..., None]
        gradient[..., _OWN, 0] -= state.own

        coupling = np.concatenate([full[..., _OWN, _SHARED], gradient[..., _OWN, :]], axis=-1)
        solved = np.linalg.solve(full[..., _OWN, _OWN] + np.eye(OWN.size), coupling)
        absorbed = full[..., _SHARED, _OWN] @ solved
        information = full[..., _SHARED, _SHARED] - absorbed[..., :-1]
        score = gradient[..., _SHARED, 0] - absorbed[..., -1]
        total = score.sum(axis=1)
        total[:, FIELD] -= self.prior[FIELD] * self.scale * self.field(state)
        normal = state.shared[:, SHARED.normal]
        total[:, SHARED.normal] -= normal
        matrix = information.sum(axis=1) + np.diag(self.prior)
        move, covariance = _solve_within_bounds(matrix, total, state.shared)
        own_move = solved[..., -1] - (solved[..., :-1] @ move[:, None, :, None])[..., 0]
        own_gain = (solved[..., -1] * gradient[..., _OWN, 0]).sum(axis=(1, 2))
        penalty = (state.own**2).sum(axis=(1, 2)) + (normal**2).sum(axis=1)
        return _Step(
            _State(move, own_move),
            (np.abs((move * total).sum(axis=1)) + _OWN_GAIN_WEIGHT * own_gain) / 2,
            (counts * np.log(probability) - trials * probability).sum(axis=(1, 2)) - penalty / 2,
            covariance,
            total,
            score,
            information,
            full[..., _OWN, _OWN],
            solved[..., :-1],
            prediction,
            visible,
        )

    def climb(self, state: _State) -> tuple[_State, _Step]:
        """Climb from every start, giving up those that fall hopelessly behind."""
        step = self.step(state)
        base, move, log_posterior, gain = state, step.move, step.log_posterior, step.gain
        damping, worse = np.ones(len(log_posterior)), np.zeros(len(log_posterior), dtype=bool)
        for count in range(_MOST_STEPS):
            keep = log_posterior + _GAIN_HEADROOM * gain > log_posterior.max() - NEGLIGIBLE
            if not (keep & (worse | (gain * damping > _TOLERANCE))).any():
                break
            if count > 1 and not keep.all():
                base, move = (_State(s.shared[keep], s.own[keep]) for s in (base, move))
                log_posterior, gain, damping = log_posterior[keep], gain[keep], damping[keep]
            # Steps are limited to where the linearisation holds.
            turn = np.abs(move.shared[:, FIELD]).max(axis=1) * (step.visible * self.time).max()
            reach = (np.abs(move.shared) / SHARED.largest_step).max(axis=1)
            size = damping / np.maximum(1, np.maximum(turn / _LARGEST_TURN, reach))
            shared = np.maximum(base.shared + size[:, None] * move.shared, SHARED.lower)
            state = _State(shared, base.own + size[:, None, None] * move.own)
            step = self.step(state)
            # A step downhill is taken again, shorter. One that overshoots shortens the next.
            worse = step.log_posterior < log_posterior - _DOWNHILL
            back = (move.shared * step.gradient).sum(axis=1) < -_OVERSHOOT * gain
            factor = np.where(back, _AFTER_OVERSHOOT, _AFTER_SUCCESS)
            damping = np.minimum(1, damping * np.where(worse, _AFTER_DOWNHILL, factor))
            base, move = _choose(worse, base, state), _choose(worse, move, step.move)
            log_posterior = np.where(worse, log_posterior, step.log_posterior)
            gain = np.where(worse, gain, step.gain)
        return (base, self.step(base)) if worse.any() else (state, step)


def _choose(first: NDArray[np.bool_], these: _State, others: _State) -> _State:
    if not first.any():
        return others
    return _State(
        np.where(first[:, None], these.shared, others.shared),
        np.where(first[:, None, None], these.own, others.own),
    )


def _solve_within_bounds(information: Array, score: Array, shared: Array) -> tuple[Array, Array]:
    """Return the Newton step that keeps loss and rate at or above zero, and the covariance.

    These two often rest on their bounds. Any other bounded parameter is clipped after the step.
    """
    size = np.sqrt(np.abs(information.diagonal(axis1=1, axis2=2)))
    scale = size[:, None] * size[..., None]
    covariance = np.linalg.inv(information / scale + 1e-12 * np.eye(SHARED.size)) / scale
    move = (covariance @ score[..., None])[..., 0]
    for start in np.flatnonzero((shared[:, _DECAY] + move[:, _DECAY] < 0).any(axis=1)):
        pull = covariance[start, :, _DECAY]
        (a, b), (_, d) = pull[_DECAY].tolist()
        u, v = (shared[start, _DECAY] + move[start, _DECAY]).tolist()
        # Hold the loss at zero, or the rate, or both: whichever needs no pull the wrong way.
        if u < 0 and v - b * u / a >= 0:
            force = [u / a, 0.0]
        elif v < 0 and u - b * v / d >= 0:
            force = [0.0, v / d]
        else:
            determinant = max(a * d - b * b, 1e-13 * a * d)
            force = [(d * u - b * v) / determinant, (a * v - b * u) / determinant]
        move[start] -= pull @ force
    return move, covariance


def _start(fit: _Fit, fields: Array, known: Decay | None) -> _State:
    """Return where the climbs begin: each of `fields` with the likeliest even decay."""
    grid = weigh_decays(fit.blocks, fields[:_GRID_STARTS])
    node = np.argmax(grid.log_likelihood)
    loss, rate = grid.loss[node], grid.rate[node] * fit.scale
    shared = np.zeros((len(fields), SHARED.size))
    shared[:, FIELD] = (fields - fit.origin) * fit.scale
    shared[:, _DECAY] = max(loss, _START_LOSS), rate
    shared[:, UNEVEN] = np.multiply(known.uneven, _START_UNEVEN) if known else 0
    if known is None:
        # Pure dephasing leaves two outcomes empty, which an even loss of contrast would not.
        dephased = np.repeat(shared[:1], len(DEPHASINGS), axis=0)
        dephased[:, _DECAY] = _DEPHASING_LOSS, max(_DEPHASING_RATE, loss + rate)
        dephased[:, UNEVEN] = _DEPHASING_SHARE * DEPHASINGS
        shared = np.concatenate([shared, dephased])
    return _State(shared, np.zeros((len(shared), len(fit.blocks), OWN.size)))


def fit_noisy(blocks: Blocks, starts: Array, radius: float, known: Decay | None) -> Posterior:
    """Return the posterior of the field with the noise marginalised, climbing from `starts`.

    `known` is the noise as earlier rounds found it, if they found any.
    """
    fit = _Fit(blocks, starts[0], radius)
    state, step = fit.climb(_start(fit, starts, known))

    fields = fit.field(state)
    covariances = step.covariance[:, FIELD, FIELD] / fit.scale**2
    kept, weights = weigh_peaks(fields, covariances, step.log_posterior, radius)
    best = kept[0]
    if not step.visible[best].any():
        return start_posterior(radius, blocks.time[~blocks.guard].min())
    covariances = covariances * (
        1 + _CONTRAST_MARGIN * _find_contrast_variance(fit, state.shared[best], step, best)
    )
    mean, covariance, width = mix_peaks(fields[kept], covariances[kept], weights)
    residuals = Residuals(
        step.score[best, :, FIELD] * fit.scale,
        step.information[best, :, FIELD, FIELD] * fit.scale**2,
        step.prediction.probability[best],
        evolve(blocks, fields[[best]])[0, :, 0],
        np.clip(step.prediction.shrink[best, :, 0], 0, 1),
        *_count_fitted(state.own[best], step, best),
    )
    decay, noisy = _read_decay(fit, state.shared[best], step, best)
    return Posterior(
        mean, covariance, width, fields[kept], covariances[best], decay, residuals, noisy=noisy
    )


def _count_fitted(own: Array, step: _Step, best: int) -> tuple[Array, Array]:
    """Return the degrees of freedom that the fit takes from each block, and its `penalty`.

    The penalty is the χ² by which the block's own parameters are larger than their priors explain.
    """
    left = np.linalg.inv(step.own_information[best] + np.eye(OWN.size))
    by_own, response = OWN.size - left.trace(axis1=1, axis2=2), step.own_response[best]
    beyond_own = step.information[best] - response.swapaxes(1, 2) @ response
    by_shared = (beyond_own * step.covariance[best]).sum(axis=(1, 2))
    return by_own + by_shared, np.maximum((own**2).sum(axis=1) - by_own, 0)


def _find_contrast_variance(fit: _Fit, shared: Array, step: _Step, best: int) -> float:
    """Return the relative variance of the contrast through which β is seen.

    It scales the error of β as well as the residual, which a linear fit leaves out.
    """
    weights = step.information[best, :, FIELD, FIELD].trace(axis1=1, axis2=2)
    time = weights @ fit.time / weights.sum()
    slope, covariance = np.array([1, time]), step.covariance[best]
    uneven = covariance[UNEVEN, UNEVEN].diagonal() @ (SHAPES[1:] ** 2).sum(axis=(1, 2)) / 12
    variance = slope @ covariance[_DECAY, _DECAY] @ slope + uneven * (shared[RATE] * time) ** 2
    return min(_MOST_CONTRAST_VARIANCE, variance)


def _read_decay(fit: _Fit, shared: Array, step: _Step, best: int) -> tuple[Decay, bool]:
    """Return the contrast law, and whether a loss of contrast is beyond doubt."""
    loss, rate = shared[_DECAY].tolist()
    noise = step.covariance[best, _DECAY, _DECAY]
    signals = step.visible[best] & ~fit.blocks.guard
    longest = fit.time[signals].max()
    slope = np.array([1, longest])
    total, sigma = loss + rate * longest, np.sqrt(abs(slope @ noise @ slope))
    # Until two times tell them apart, all of the loss may be decay.
    rate_sigma = np.sqrt(abs(step.covariance[best, RATE, RATE]))
    cautious = min((total + sigma) / longest, np.hypot(rate, _RATE_MARGIN * rate_sigma))
    # A rotation about one axis is seen through the other two. The variance goes as
    # Σ exp(2γᵢt)/t², which is least where t·γ = 1 for the mean of γᵢ weighted by those terms.
    pairs = 1 + np.linalg.eigvalsh(np.tensordot(shared[UNEVEN], SHAPES[1:], 1)) / 2
    weights = np.exp(_AXIS_EXPONENT * pairs)
    cautious *= weights @ pairs / weights.sum()
    uneven, shown = tuple(shared[UNEVEN].tolist()), bool(rate > _CERTAIN_DECAY * rate_sigma)
    decay = Decay(loss, rate / fit.scale, float(cautious) / fit.scale, uneven, shown)
    return decay, bool(total > _CERTAIN_LOSS * sigma)
