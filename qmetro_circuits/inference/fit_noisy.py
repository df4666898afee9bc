"""The joint fit of the field and the noise, by Fisher scoring on the model of `noise_law`."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmetro_circuits.inference.blocks import Blocks
from qmetro_circuits.inference.decay_grid import weigh_decays
from qmetro_circuits.inference.fit_pure import measure_misfit
from qmetro_circuits.inference.noise_law import (
    DEPHASINGS,
    LOSS,
    OWN,
    RATE,
    SHAPES,
    SHARED,
    UNEVEN,
    Prediction,
    predict,
)
from qmetro_circuits.inference.posterior import (
    Decay,
    Posterior,
    Residuals,
    mix_peaks,
    start_posterior,
    weigh_peaks,
)
from qmetro_circuits.theory.rotations import Array

_MOST_STEPS = 40
#: A block may speak of β if shots·c² exceeds this. Chance patterns in the others would mislead.
_VISIBLE = 14.0
#: An uncertain contrast gives the error heavier tails. This multiple of its relative variance,
#: found by simulation, restores the coverage of 95% regions.
_GAIN_MARGIN = 9.0
_DECAY = slice(LOSS, RATE + 1)


class _State(NamedTuple):
    """The parameters at each start. β is counted from the first start, and times in units of T."""

    shared: Array  # (starts, SHARED)
    own: Array  # (starts, blocks, OWN)


class _Step(NamedTuple):
    move: _State
    gain: Array
    height: Array
    covariance: Array  # (starts, SHARED, SHARED)
    gradient: Array  # (starts, SHARED)
    score: Array  # (starts, blocks, SHARED)
    information: Array  # (starts, blocks, SHARED, SHARED)
    prediction: Prediction
    visible: Array


class _Problem:
    def __init__(self, blocks: Blocks, origin: Array, radius: float) -> None:
        self.blocks, self.origin = blocks, origin
        self.scale = float(blocks.time.max())
        self.time = blocks.time / self.scale
        self.trials, self.shots = blocks.trials, blocks.shots
        shortest = self.time[~blocks.guard].min()
        # Loss and rate get the faintest of priors, so that one round can be fitted.
        self.prior = np.array(
            [(radius * self.scale) ** -2] * 3 + [0.1, 0.1 * shortest**2] + [1] * 5
        )

    def field(self, state: _State) -> Array:
        return self.origin + state.shared[:, :3] / self.scale

    def step(self, state: _State) -> _Step:
        """Return one step, with each block's own parameters eliminated."""
        counts, trials = self.blocks.counts, self.trials
        prediction = predict(self.blocks, self.field(state), state.shared, state.own, self.scale)
        probability, rows, contrast = prediction[:3]
        shown = ~self.blocks.guard & ((self.shots * contrast**2 > _VISIBLE) | (contrast > 0.7))
        visible = self.time <= (shown * self.time).max(axis=1, keepdims=True)
        rows[..., :3, :] *= visible[..., None, None]
        # Where an outcome is seen far more often than expected, the true curvature is larger.
        curvature = np.maximum(trials, np.sqrt(trials * counts / probability / 2)) / probability
        full = (rows * curvature[..., None, :]) @ rows.swapaxes(-1, -2)
        gradient = rows @ (counts / probability - trials)[..., None]
        gradient[..., SHARED:, 0] -= state.own

        coupling = np.concatenate([full[..., SHARED:, :SHARED], gradient[..., SHARED:, :]], axis=-1)
        solved = np.linalg.solve(full[..., SHARED:, SHARED:] + np.eye(OWN), coupling)
        absorbed = full[..., :SHARED, SHARED:] @ solved
        information = full[..., :SHARED, :SHARED] - absorbed[..., :-1]
        score = gradient[..., :SHARED, 0] - absorbed[..., -1]
        total = score.sum(axis=1)
        total[:, :3] -= self.prior[0] * self.scale * self.field(state)
        total[:, UNEVEN] -= state.shared[:, UNEVEN]
        matrix = information.sum(axis=1) + np.diag(self.prior)
        move, covariance = _solve_within_bounds(matrix, total, state.shared)
        own_move = solved[..., -1] - (solved[..., :-1] @ move[:, None, :, None])[..., 0]
        own_gain = (solved[..., -1] * gradient[..., SHARED:, 0]).sum(axis=(1, 2))
        penalty = (state.own**2).sum(axis=(1, 2)) + (state.shared[:, UNEVEN] ** 2).sum(axis=1)
        return _Step(
            _State(move, own_move),
            (np.abs((move * total).sum(axis=1)) + 0.05 * own_gain) / 2,
            (counts * np.log(probability) - trials * probability).sum(axis=(1, 2)) - penalty / 2,
            covariance,
            total,
            score,
            information,
            prediction,
            visible,
        )

    def climb(self, state: _State) -> tuple[_State, _Step]:
        """Climb from every start, giving up those that fall hopelessly behind."""
        step = self.step(state)
        base, move, height, gain = state, step.move, step.height, step.gain
        damping, worse = np.ones(len(height)), np.zeros(len(height), dtype=bool)
        for count in range(_MOST_STEPS):
            keep = height + 6 * gain > height.max() - 18
            if not (keep & (worse | (gain * damping > 0.02))).any():
                break
            if count > 1 and not keep.all():
                base, move = (_State(s.shared[keep], s.own[keep]) for s in (base, move))
                height, gain, damping = height[keep], gain[keep], damping[keep]
            # Steps are limited to where the linearisation holds.
            turn = np.abs(move.shared[:, :3]).max(axis=1) * (step.visible * self.time).max()
            reach = np.maximum(turn / 0.4, np.abs(move.shared[:, UNEVEN]).max(axis=1) / 1.5)
            size = damping / np.maximum(1, reach)
            shared = base.shared + size[:, None] * move.shared
            shared[:, _DECAY] = np.maximum(shared[:, _DECAY], 0)
            state = _State(shared, base.own + size[:, None, None] * move.own)
            step = self.step(state)
            # A step downhill is taken again, shorter. One that overshoots shortens the next.
            worse = step.height < height - 0.2
            back = (move.shared * step.gradient).sum(axis=1) < -0.8 * gain
            damping = np.minimum(1, damping * np.where(worse, 0.25, np.where(back, 0.5, 1.6)))
            base, move = _choose(worse, base, state), _choose(worse, move, step.move)
            height, gain = np.where(worse, height, step.height), np.where(worse, gain, step.gain)
        return (base, self.step(base)) if worse.any() else (state, step)


def _choose(first: NDArray[np.bool_], these: _State, others: _State) -> _State:
    if not first.any():
        return others
    return _State(
        np.where(first[:, None], these.shared, others.shared),
        np.where(first[:, None, None], these.own, others.own),
    )


def _solve_within_bounds(information: Array, score: Array, shared: Array) -> tuple[Array, Array]:
    """Return the Newton step that keeps loss and rate at or above zero, and the covariance."""
    size = np.sqrt(np.abs(information.diagonal(axis1=1, axis2=2)))
    scale = size[:, None] * size[..., None]
    covariance = np.linalg.inv(information / scale + 1e-12 * np.eye(SHARED)) / scale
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


def fit_noisy(blocks: Blocks, starts: Array, radius: float, known: Decay | None) -> Posterior:
    """Return the posterior of the field with the noise marginalised, climbing from `starts`.

    `known` is the noise as earlier rounds found it, if they found any.
    """
    problem = _Problem(blocks, starts[0], radius)
    grid = weigh_decays(blocks, starts[:8])
    node = np.argmax(grid.log_likelihood)
    shared = np.zeros((len(starts), SHARED))
    shared[:, :3] = (starts - starts[0]) * problem.scale
    shared[:, _DECAY] = max(grid.loss[node], 2e-3), grid.rate[node] * problem.scale
    shared[:, UNEVEN] = np.multiply(known.uneven, 0.8) if known else 0
    if known is None or known.rate * problem.scale < 0.01:
        # Pure dephasing leaves two outcomes empty, which an even loss of contrast would not.
        shared = np.concatenate([shared, np.repeat(shared[:1], 3, axis=0)])
        shared[-3:, _DECAY] = 1e-3, max(0.04, grid.loss[node] + grid.rate[node] * problem.scale)
        shared[-3:, UNEVEN] = 0.9 * DEPHASINGS
    state, step = problem.climb(_State(shared, np.zeros((len(shared), len(blocks), OWN))))

    fields = problem.field(state)
    covariances = step.covariance[:, :3, :3] / problem.scale**2
    kept, weights = weigh_peaks(fields, covariances, step.height, radius)
    best = kept[0]
    if not step.visible[best].any():
        return start_posterior(radius, Decay(cautious_rate=6 / blocks.time[~blocks.guard].min()))
    covariances = covariances * (
        1 + _GAIN_MARGIN * _doubt_gain(problem, state.shared[best], step, best)
    )
    mean, covariance, width = mix_peaks(fields[kept], covariances[kept], weights)
    probability = step.prediction.probability[best]
    residuals = Residuals(
        step.score[best, :, :3] * problem.scale,
        step.information[best, :, :3, :3] * problem.scale**2,
        measure_misfit(blocks.counts, problem.trials * probability)
        + (state.own[best] ** 2).sum(axis=1),
        probability,
        np.clip(step.prediction.shrink[best, :, 0], 0, 1),
    )
    decay, noisy = _read_decay(problem, state.shared[best], step, best)
    return Posterior(
        mean, covariance, width, fields[kept], covariances[best], decay, residuals, noisy=noisy
    )


def _doubt_gain(problem: _Problem, shared: Array, step: _Step, best: int) -> float:
    """Return the relative variance of the contrast through which β is seen.

    It scales the error of β as well as the residual, which a linear fit leaves out.
    """
    weights = step.information[best, :, :3, :3].trace(axis1=1, axis2=2)
    time = weights @ problem.time / weights.sum()
    lever, covariance = np.array([1, time]), step.covariance[best]
    uneven = covariance[UNEVEN, UNEVEN].diagonal() @ (SHAPES[1:] ** 2).sum(axis=(1, 2)) / 12
    return min(
        0.3, lever @ covariance[_DECAY, _DECAY] @ lever + uneven * (shared[RATE] * time) ** 2
    )


def _read_decay(problem: _Problem, shared: Array, step: _Step, best: int) -> tuple[Decay, bool]:
    """Return the contrast law, and whether a loss of contrast is beyond doubt."""
    loss, rate = shared[_DECAY].tolist()
    noise = step.covariance[best, _DECAY, _DECAY]
    signals = step.visible[best] & ~problem.blocks.guard
    longest = problem.time[signals].max()
    lever = np.array([1, longest])
    total, doubt = loss + rate * longest, np.sqrt(abs(lever @ noise @ lever))
    # Until two times tell them apart, all of the loss may be decay.
    cautious = min((total + doubt) / longest, np.hypot(rate, 1.5 * np.sqrt(abs(noise[1, 1]))))
    # A rotation about one axis is seen through the other two. The variance goes as
    # Σ exp(2γᵢt)/t², which is least where t·γ = 1 for the mean of γᵢ weighted by those terms.
    pairs = 1 + np.linalg.eigvalsh(np.tensordot(shared[UNEVEN], SHAPES[1:], 1)) / 2
    weights = np.exp(1.5 * pairs)
    cautious *= weights @ pairs / weights.sum()
    scale = problem.scale
    decay = Decay(loss, rate / scale, float(cautious) / scale, tuple(shared[UNEVEN].tolist()))
    return decay, bool(total > 3.5 * doubt)
