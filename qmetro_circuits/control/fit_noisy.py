"""The joint fit of the field and the noise.

A block turns Bloch vectors by M = (O·D + D·O)/2, where O is the ideal rotation and D = c(t) + S
shrinks them. The contrast follows c(t) = exp(−loss − rate·t). The symmetric matrix S is each
block's own departure from that law (T1 ≠ T2, coherence that changes between jobs), with a prior
that vanishes with the noise. It is fitted too, so the covariance of β includes it.
"""

from typing import NamedTuple

import numpy as np

from qmetro_circuits.control.blocks import Blocks
from qmetro_circuits.control.decay_grid import weigh_decays
from qmetro_circuits.control.evolution import AMPLITUDES, differentiate
from qmetro_circuits.control.fit_pure import measure_misfit
from qmetro_circuits.control.posterior import (
    Decay,
    Posterior,
    Residuals,
    mix_peaks,
    start_posterior,
    weigh_peaks,
)
from qmetro_circuits.theory.rotations import BLOCH_FORM, Array, to_bloch_matrix

_MOST_STEPS = 40
#: A block shows contrast if shots·c² exceeds this. Chance passes it about once in a million.
_VISIBLE = 14.0


def _symmetric_basis() -> Array:
    basis = np.zeros((6, 3, 3))
    basis[0] = np.eye(3)
    basis[1], basis[2] = np.diag([1, -1, 0]) / 2**0.5, np.diag([1, 1, -2]) / 6**0.5
    for index, (i, j) in enumerate([(0, 1), (0, 2), (1, 2)], start=3):
        basis[index, i, j] = basis[index, j, i] = 2**-0.5
    return basis


_SHAPES = _symmetric_basis()
#: The prior standard deviation of each shape in S, as a fraction of −c·ln c.
_SPREAD = np.array([0.12, 0.3, 0.3, 0.15, 0.15, 0.15])
# Outcome k has p = ¼ + ¼ tr(O_kᵀ M), which is ¼ + Σ q_a q_b d_s _FORM[a, b, s, k].
_TURNS = np.einsum("abij,sjl->absil", BLOCH_FORM, _SHAPES)
_TURNS = (_TURNS + np.einsum("sij,abjl->absil", _SHAPES, BLOCH_FORM)) / 2
_FORM = np.einsum("absil,kil->absk", _TURNS, to_bloch_matrix(AMPLITUDES.T)) / 4
_FORM = ((_FORM + _FORM.swapaxes(0, 1)) / 2).reshape(4, -1)


class _State(NamedTuple):
    """The parameters at each start: β·T, loss and rate·T, and each block's S over its prior."""

    shared: Array  # (starts, 5)
    own: Array  # (starts, blocks, 6)


class _Step(NamedTuple):
    move: _State
    gain: Array
    height: Array
    covariance: Array  # (starts, 5, 5)
    score: Array  # (starts, blocks, 5)
    information: Array  # (starts, blocks, 5, 5)
    probability: Array
    shrink: Array  # (starts, blocks, 6): D in the basis of shapes
    visible: Array


class _Problem:
    def __init__(self, blocks: Blocks, origin: Array, radius: float) -> None:
        self.blocks, self.origin = blocks, origin
        self.scale = float(blocks.time.max())
        self.time = blocks.time / self.scale
        self.trials, self.shots = blocks.trials, blocks.shots
        shortest = self.time[~blocks.guard].min()
        self.prior = np.diag([(radius * self.scale) ** -2] * 3 + [0.1, 0.1 * shortest**2])

    def field(self, state: _State) -> Array:
        return self.origin + state.shared[:, :3] / self.scale

    def step(self, state: _State) -> _Step:
        """Return one step of Fisher scoring, with each block's own parameters eliminated."""
        counts, trials = self.blocks.counts, self.trials
        exponent = np.minimum(state.shared[:, 3:4] + state.shared[:, 4:5] * self.time, 50)
        contrast = np.exp(-exponent)
        spread = (contrast * exponent)[..., None] * _SPREAD
        shrink = spread * state.own
        shrink[..., 0] += contrast

        q, dq = differentiate(self.blocks, self.field(state))
        half = (q @ _FORM).reshape(*q.shape, 6, 12)
        by_shape = (q[..., None, :] @ half.reshape(*q.shape, 72)).reshape(*shrink.shape, 12)
        by_q = (shrink[..., None, None, :] @ half)[..., 0, :]
        lost = -np.expm1(-exponent)[..., None]
        probability = np.maximum(0.25 + (q[..., None, :] @ by_q)[..., 0, :], 0.01 * lost + 1e-12)

        visible = self._find_visible(contrast)
        rows = np.empty((*contrast.shape, 11, 12))
        rows[..., :3, :] = dq @ by_q * (visible * 2 / self.scale)[..., None, None]
        rows[..., 3, :] = -contrast[..., None] * by_shape[..., 0, :]
        rows[..., 4, :] = rows[..., 3, :] * self.time[:, None]
        rows[..., 5:, :] = by_shape * spread[..., None]
        # Where an outcome is seen far more often than expected, the true curvature is larger.
        curvature = np.maximum(trials, np.sqrt(trials * counts / probability)) / probability
        full = (rows * curvature[..., None, :]) @ rows.swapaxes(-1, -2)
        gradient = rows @ (counts / probability - trials)[..., None]
        gradient[..., 5:, 0] -= state.own

        coupling = np.concatenate([full[..., 5:, :5], gradient[..., 5:, :]], axis=-1)
        solved = np.linalg.solve(full[..., 5:, 5:] + np.eye(6), coupling)
        absorbed = full[..., :5, 5:] @ solved
        information = full[..., :5, :5] - absorbed[..., :5]
        score = gradient[..., :5, 0] - absorbed[..., 5]
        total, total_score = information.sum(axis=1) + self.prior, score.sum(axis=1)
        move, covariance = _solve_within_bounds(total, total_score, state.shared)
        own_move = solved[..., 5] - (solved[..., :5] @ move[:, None, :, None])[..., 0]
        own_gain = (solved[..., 5] * gradient[..., 5:, 0]).sum(axis=(1, 2))
        height = (counts * np.log(probability) - trials * probability).sum(axis=(1, 2))
        return _Step(
            _State(move, own_move),
            (np.abs((move * total_score).sum(axis=1)) + 0.05 * own_gain) / 2,
            height - (state.own**2).sum(axis=(1, 2)) / 2,
            covariance,
            score,
            information,
            probability,
            shrink,
            visible,
        )

    def _find_visible(self, contrast: Array) -> Array:
        """Mark the blocks that may speak of β: chance patterns in the others would mislead."""
        shown = ~self.blocks.guard & ((self.shots * contrast**2 > _VISIBLE) | (contrast > 0.7))
        return self.time <= (shown * self.time).max(axis=1, keepdims=True)

    def climb(self, state: _State) -> tuple[_State, _Step]:
        damping = np.ones(len(state.shared))
        step = self.step(state)
        for _ in range(_MOST_STEPS):
            hopeful = step.height + 6 * step.gain > step.height.max() - 18
            if not (hopeful & (step.gain * damping > 0.004)).any():
                break
            # Steps are limited to where the linearisation holds, and halved when they turn back.
            turn = np.abs(step.move.shared[:, :3]).max(axis=1) * (step.visible * self.time).max(1)
            size = damping / np.maximum(1, turn / 0.4)
            shared = state.shared + size[:, None] * step.move.shared
            shared[:, 3:] = np.maximum(shared[:, 3:], 0)
            state = _State(shared, state.own + size[:, None, None] * step.move.own)
            last, step = step, self.step(state)
            back = (last.move.shared * step.score.sum(axis=1)).sum(axis=1) < -0.8 * last.gain
            damping = np.where(back, damping / 2, np.minimum(1, damping * 1.3))
        return state, step


def _solve_within_bounds(information: Array, score: Array, shared: Array) -> tuple[Array, Array]:
    """Return the Newton step that keeps loss and rate at or above zero, and the covariance."""
    size = np.sqrt(np.abs(information.diagonal(axis1=1, axis2=2)))
    scale = size[:, None] * size[..., None]
    covariance = np.linalg.inv(information / scale + 1e-12 * np.eye(5)) / scale
    move = (covariance @ score[..., None])[..., 0]
    for start in np.flatnonzero((shared[:, 3:] + move[:, 3:] < 0).any(axis=1)):
        free, spread = move[start].copy(), covariance[start]
        options = []
        for held in ([3], [4], [3, 4]):
            excess = shared[start, held] + free[held]
            force = np.linalg.solve(spread[np.ix_(held, held)], excess)
            option = free - spread[:, held] @ force
            option[held] = -shared[start, held]
            if (shared[start, 3:] + option[3:] >= 0).all():
                options.append((excess @ force, option))
        move[start] = min(options, key=lambda entry: entry[0])[1]
    return move, covariance


def fit_noisy(blocks: Blocks, starts: Array, radius: float) -> Posterior:
    """Return the posterior of the field with the noise marginalised, climbing from `starts`."""
    problem = _Problem(blocks, starts[0], radius)
    grid = weigh_decays(blocks, starts[:8])
    node = np.argmax(grid.log_likelihood)
    shared = np.empty((len(starts), 5))
    shared[:, :3] = (starts - starts[0]) * problem.scale
    shared[:, 3:] = max(grid.loss[node], 2e-3), grid.rate[node] * problem.scale
    state, step = problem.climb(_State(shared, np.zeros((len(starts), len(blocks), 6))))

    fields = problem.field(state)
    covariances = step.covariance[:, :3, :3] / problem.scale**2
    kept, weights = weigh_peaks(fields, covariances, step.height, radius)
    best = kept[0]
    decay = _read_decay(problem, state.shared[best], step, best)
    if not step.visible[best].any():
        return start_posterior(radius, decay)
    mean, covariance, width = mix_peaks(fields[kept], covariances[kept], weights)
    probability = step.probability[best]
    residuals = Residuals(
        step.score[best, :, :3] * problem.scale,
        step.information[best, :, :3, :3] * problem.scale**2,
        measure_misfit(blocks.counts, problem.trials * probability)
        + np.minimum(state.own[best] ** 2, [np.inf] + [2.0] * 5).sum(axis=1),
        probability,
        np.clip(step.shrink[best, :, 0], 0, 1),
    )
    return Posterior(
        mean, covariance, width, fields[kept], covariances[best], decay, residuals, noisy=True
    )


def _read_decay(problem: _Problem, shared: Array, step: _Step, best: int) -> Decay:
    loss, rate = shared[3:]
    noise = step.covariance[best, 3:, 3:]
    signals = step.visible[best] & ~problem.blocks.guard
    if not signals.any():
        return Decay(
            loss, rate / problem.scale, 6 / problem.blocks.time[~problem.blocks.guard].min()
        )
    longest = problem.time[signals].max()
    # Until two times tell them apart, all of the loss may be decay.
    lever = np.array([1, longest])
    everything = (lever @ shared[3:] + np.sqrt(abs(lever @ noise @ lever))) / longest
    sigma = np.sqrt(abs(noise[1, 1]))
    cautious = min(everything, np.hypot(rate, 1.5 * sigma))
    # A rotation about one axis is seen through the other two.
    shrink = step.shrink[best, signals & (problem.time > 0.7 * longest)].mean(axis=0)
    axes = np.tensordot(shrink, _SHAPES, 1).diagonal()
    gains = np.maximum((axes.sum() - axes) / 2, 0.2 * abs(shrink[0]) + 1e-9)
    uneven = np.log(gains.mean() * np.sqrt((gains**-2).mean())) / longest
    return Decay(loss, rate / problem.scale, float(cautious + uneven) / problem.scale)
