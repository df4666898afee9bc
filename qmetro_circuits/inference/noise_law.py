"""The estimator's model of the noise: the probabilities of a block, and their derivatives.

A block turns Bloch vectors by M = (O·D + D·O)/2, where O is the ideal rotation, and

    D = exp(−loss − γt·(1 − U)) + S

shrinks them. The traceless symmetric matrix U makes the decay uneven (T1 ≠ T2); its off-diagonal
part is kept to first order. A turn from axis i to axis j is seen through the logarithmic mean of
D_ii and D_jj, as in the Bloch equations, in place of their average.

The symmetric matrix S is each block's own departure from the law (coherence that changes between
jobs, a decay that is not exponential). Each block may also be off by a small rotation, for the
higher orders that M leaves out and the errors that the circuits do not cancel. All of these have
normal priors, which vanish with the noise if the pulses are perfect. All are fitted, so the
covariance of β includes them.
"""

from typing import NamedTuple

import numpy as np

from qmetro_circuits.inference.blocks import Blocks
from qmetro_circuits.inference.evolution import AMPLITUDES, differentiate
from qmetro_circuits.theory.rotations import BLOCH_FORM, Array, to_bloch_matrix

# The shared parameters are β·T, the loss, γ·T and U. A block's own are S and its rotation.
# U and the own parameters are in units of their prior standard deviations.
LOSS, RATE, UNEVEN, SHARED, OWN = 3, 4, slice(5, 10), 10, 9


def _list_symmetric_matrices() -> Array:
    basis = np.zeros((6, 3, 3))
    basis[0] = np.eye(3)
    basis[1], basis[2] = np.diag([1, -1, 0]) / 2**0.5, np.diag([1, 1, -2]) / 6**0.5
    for index, (i, j) in enumerate([(0, 1), (0, 2), (1, 2)], start=3):
        basis[index, i, j] = basis[index, j, i] = 2**-0.5
    return basis


_BASIS = _list_symmetric_matrices()
#: The prior of U. Pure dephasing along z, the most uneven decay that there is, lies at 1.5σ.
_UNEVENNESS = np.array([0.5, 0.8, 0.3, 0.3, 0.3])
SHAPES = _BASIS * np.append(1, _UNEVENNESS)[:, None, None]
#: U for pure dephasing along x, y and z.
DEPHASINGS = 1.5 * _BASIS[1:].diagonal(axis1=1, axis2=2).T / _UNEVENNESS
_AXES = _BASIS[:3].diagonal(axis1=1, axis2=2)
_FROM_AXES = np.linalg.inv(_AXES)
_FIRST, _SECOND = [0, 0, 1], [1, 2, 2]
_IS_FIRST, _IS_SECOND = np.eye(3)[:, _FIRST], np.eye(3)[:, _SECOND]
#: The prior of S, as a fraction of −c·ln c.
_SPREAD = np.array([0.12, 0.1, 0.1, 0.08, 0.08, 0.08])
#: A guard is one circuit, so no twirl evens out the errors of its readout.
_GUARD = 0.25
# Outcome k has p = ¼ + ¼ tr(O_kᵀ M), which is ¼ + Σ q_a q_b D_s _FORM[a, b, s, k].
_TURNS = np.einsum("abij,sjl->absil", BLOCH_FORM, _BASIS)
_TURNS = (_TURNS + np.einsum("sij,abjl->absil", _BASIS, BLOCH_FORM)) / 2
# Three more shapes scale the elements of O between each pair of axes.
_TURNS = np.concatenate([_TURNS, BLOCH_FORM[:, :, None] * (_BASIS[3:] > 0)], axis=2)
_FORM = np.einsum("absil,kil->absk", _TURNS, to_bloch_matrix(AMPLITUDES.T)) / 4
_FORM = ((_FORM + _FORM.swapaxes(0, 1)) / 2).reshape(4, -1)


class Prediction(NamedTuple):
    """Arrays whose first two axes are the start and the block."""

    probability: Array  # (..., 12)
    rows: Array  # (..., SHARED + OWN, 12): the derivatives of the probabilities
    contrast: Array  # c
    shrink: Array  # (..., 9): D in the basis of symmetric matrices, its mean first


def predict(blocks: Blocks, beta: Array, shared: Array, own: Array, scale: float) -> Prediction:
    """Return the model at each start. `scale` is the unit of time T of the shared parameters."""
    time = blocks.time / scale
    decay = np.minimum(shared[:, RATE, None] * time, 50)
    exponent = np.minimum(shared[:, LOSS, None] + decay, 50)
    contrast = np.exp(-exponent)
    uneven = (shared[:, UNEVEN] * _UNEVENNESS)[:, None]
    slower = uneven[..., :2] @ _AXES[1:]
    logarithms = np.minimum(decay[..., None] * slower - exponent[..., None], 2)
    axes = np.exp(logarithms)
    first, second = axes[..., _FIRST], axes[..., _SECOND]
    gap = logarithms[..., _FIRST] - logarithms[..., _SECOND]
    gap += np.copysign(1e-5, gap)
    between = np.maximum(first, second) * -np.expm1(-np.abs(gap)) / np.abs(gap)
    law = np.empty((*contrast.shape, 9))
    law[..., :3] = axes @ _FROM_AXES
    law[..., 3:6] = (contrast * decay)[..., None] * uneven[..., 2:]
    law[..., 6:] = between - (first + second) / 2

    # What M leaves out grows with the angle and with the unevenness of the decay.
    q, dq = differentiate(blocks, beta)
    sine = np.sqrt(np.maximum(1 - q[..., 0] ** 2, 0))
    bend = np.minimum(decay * np.sqrt((uneven**2).sum(axis=-1) + 0.02), 2)
    slip = sine * bend * (0.02 * bend + 0.08 * sine)
    untwirled = _GUARD * shared[:, LOSS, None] * blocks.guard
    # The circuits cancel the pulses' errors where the control is right, but not on the residual.
    slip += (0.05 + 0.7 * sine) * blocks.pulse_error + untwirled
    spread = exponent[..., None] * _SPREAD + untwirled[..., None]
    spread = contrast[..., None] * (spread + (0.5 * bend * sine**2)[..., None])
    shrink = law.copy()
    shrink[..., :6] += spread * own[..., :6]

    half = (q @ _FORM).reshape(*q.shape, 9, 12)
    by_shape = (q[..., None, :] @ half.reshape(*q.shape, 108)).reshape(*shrink.shape, 12)
    by_q = (shrink[..., None, None, :] @ half)[..., 0, :]
    by_logarithm = axes[..., None] * (_FROM_AXES @ by_shape[..., :3, :])
    by_first = np.where(np.abs(gap) > 1e-3, (first - between) / gap - first / 2, 0)[..., None]
    by_logarithm += _IS_FIRST @ (by_first * by_shape[..., 6:, :])
    by_logarithm += _IS_SECOND @ ((law[..., 6:, None] - by_first) * by_shape[..., 6:, :])
    by_tilt = contrast[..., None, None] * by_shape[..., 3:6, :]
    rows = np.empty((*contrast.shape, SHARED + OWN, 12))
    rows[..., :3, :] = dq @ by_q * (2 / scale)
    rows[..., LOSS, :] = -(law[..., None, :] @ by_shape)[..., 0, :]
    by_decay = slower[..., None, :] @ by_logarithm + uneven[..., None, 2:] @ by_tilt
    rows[..., RATE, :] = (rows[..., LOSS, :] + by_decay[..., 0, :]) * time[:, None]
    by_uneven = np.concatenate([_AXES[1:] @ by_logarithm, by_tilt], axis=-2)
    rows[..., UNEVEN, :] = by_uneven * (decay[..., None] * _UNEVENNESS)[..., None]
    rows[..., SHARED:-3, :] = by_shape[..., :6, :] * spread[..., None]
    rows[..., -3:, :] = rows[..., :3, :] * (slip / time)[..., None, None]

    raw = 0.25 + (q[..., None, :] @ by_q + own[..., None, 6:] @ rows[..., -3:, :])[..., 0, :]
    # A smooth floor, since nothing else keeps D physical.
    floor = -0.01 * np.expm1(-exponent)[..., None] + 1e-7
    root = np.hypot(raw, 2 * floor)
    probability = np.where(raw > 0, (raw + root) / 2, 2 * floor**2 / (root + np.abs(raw)))
    rows *= (probability / root)[..., None, :]
    return Prediction(probability, rows, contrast, shrink)
