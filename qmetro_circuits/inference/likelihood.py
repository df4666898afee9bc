"""The likelihood under noise: the probabilities of a block's outcomes, and their derivatives.

A block turns Bloch vectors by M = (O·D + D·O)/2, where O is the ideal rotation, and

    D = exp(−loss − γt·(1 − U)) + S

shrinks them. The traceless symmetric matrix U makes the decay uneven (T1 ≠ T2); its off-diagonal
part is kept to first order. A turn from axis i to axis j is seen through the logarithmic mean of
D_ii and D_jj, as in the Bloch equations, in place of their average.

The symmetric matrix S is each block's own departure from the law (coherence that changes between
jobs, a decay that is not exponential). Each block may also be off by a small rotation, for the
higher orders that M leaves out and the errors that the circuits do not cancel. All of these have
normal priors, which vanish with the noise if the pulses are perfect. All are fitted, so the
covariance of β includes them. `parameters` lists them.
"""

from typing import NamedTuple

import numpy as np

from qmetro_circuits.inference import parameters
from qmetro_circuits.inference.blocks import Blocks
from qmetro_circuits.inference.evolution import AMPLITUDES, differentiate
from qmetro_circuits.inference.parameters import FIELD, LOSS, OWN, RATE, ROTATION, SHARED, UNEVEN
from qmetro_circuits.theory.rotations import BLOCH_FORM, Array, to_bloch_matrix

# The widths of a block's own parameters. Each costs precision if too wide, and coverage if not.
#: A guard is one circuit, so no twirl evens out its readout: it errs by this share of the loss.
_GUARD_ERROR = 0.25
#: Nor does one even out the ancilla's T1 and T2: its axes differ by this share of the anisotropy.
_GUARD_UNEVEN = 0.8
#: The anisotropy γt·|U| has this floor on |U|², since U is itself uncertain, and this cap.
_LEAST_UNEVEN_SQUARED, _MOST_ANISOTROPY = 0.02, 2
#: M errs by a rotation of these multiples of anisotropy²·sin g and anisotropy·sin²g.
_ROTATION_BY_ANISOTROPY, _ROTATION_BY_ANGLE = 0.02, 0.08
#: M errs in D by this multiple of c·anisotropy·sin²g.
_DEPARTURE_BY_ANGLE = 1.0
#: The share of a pulse's over-rotation that is left with a right control, and for each sin g.
_PULSE_LEFT, _PULSE_BY_ANGLE = 0.05, 0.7
#: Probabilities stay above this share of 1 − c: more biases them, less lets stray counts rule.
_FLOOR_SHARE = 0.01
#: Limits on exponents, against underflow and overflow.
_MOST_DECAY, _MOST_GROWTH = 50, 2
# D has nine coefficients: of the diagonal and the off-diagonal symmetric matrices, and of the
# elements of O between each pair of axes. The first six are a symmetric matrix, as S is.
_DIAGONAL, _OFF_DIAGONAL, _BETWEEN, _SYMMETRIC = slice(3), slice(3, 6), slice(6, 9), slice(6)
# U has no trace, and so only two entries on its diagonal.
_U_DIAGONAL, _U_OFF_DIAGONAL, _UNEVEN_AXES = slice(2), slice(2, 5), slice(1, 3)


def _list_symmetric_matrices() -> Array:
    basis = np.zeros((6, 3, 3))
    basis[0] = np.eye(3)
    basis[1], basis[2] = np.diag([1, -1, 0]) / 2**0.5, np.diag([1, 1, -2]) / 6**0.5
    for index, (i, j) in enumerate([(0, 1), (0, 2), (1, 2)], start=3):
        basis[index, i, j] = basis[index, j, i] = 2**-0.5
    return basis


_BASIS = _list_symmetric_matrices()
SHAPES = _BASIS * np.append(1, parameters.UNEVEN_WIDTH)[:, None, None]
#: U for pure dephasing along x, y and z.
DEPHASINGS = 1.5 * _BASIS[1:].diagonal(axis1=1, axis2=2).T / parameters.UNEVEN_WIDTH
_AXES = _BASIS[_DIAGONAL].diagonal(axis1=1, axis2=2)
_FROM_AXES = np.linalg.inv(_AXES)
_FIRST, _SECOND = [0, 0, 1], [1, 2, 2]
_IS_FIRST, _IS_SECOND = np.eye(3)[:, _FIRST], np.eye(3)[:, _SECOND]
# Outcome k has p = ¼ + ¼ tr(O_kᵀ M), which is ¼ + Σ q_a q_b D_s _FORM[a, b, s, k].
_TURNS = np.einsum("abij,sjl->absil", BLOCH_FORM, _BASIS)
_TURNS = (_TURNS + np.einsum("sij,abjl->absil", _BASIS, BLOCH_FORM)) / 2
# Three more shapes scale the elements of O between each pair of axes.
_TURNS = np.concatenate([_TURNS, BLOCH_FORM[:, :, None] * (_BASIS[_OFF_DIAGONAL] > 0)], axis=2)
_FORM = np.einsum("absil,kil->absk", _TURNS, to_bloch_matrix(AMPLITUDES.T)) / 4
_FORM = ((_FORM + _FORM.swapaxes(0, 1)) / 2).reshape(4, -1)


class Prediction(NamedTuple):
    """Arrays whose first two axes are the start and the block."""

    probability: Array  # (..., 12)
    rows: Array  # (..., shared and own parameters, 12): the derivatives of the probabilities
    contrast: Array  # c
    shrink: Array  # (..., 9): D in the basis of symmetric matrices, its mean first


def _find_own_widths(
    blocks: Blocks, shared: Array, uneven: Array, decay: Array, exponent: Array, sine: Array
) -> tuple[Array, Array]:
    """Return the prior standard deviations of each block's S, and of its rotation in radians."""
    # What M leaves out grows with the angle and with the unevenness of the decay.
    size = np.sqrt((uneven**2).sum(axis=-1) + _LEAST_UNEVEN_SQUARED)
    anisotropy = np.minimum(decay * size, _MOST_ANISOTROPY)
    turn = sine * anisotropy * (_ROTATION_BY_ANISOTROPY * anisotropy + _ROTATION_BY_ANGLE * sine)
    untwirled = _GUARD_ERROR * shared[:, LOSS, None] * blocks.guard
    # The circuits cancel the pulses' errors where the control is right, but not on the residual.
    turn += (_PULSE_LEFT + _PULSE_BY_ANGLE * sine) * blocks.pulse_error + untwirled
    spread = exponent[..., None] * parameters.DEPARTURE_WIDTH + untwirled[..., None]
    spread += (_DEPARTURE_BY_ANGLE * anisotropy * sine**2)[..., None]
    spread[..., _UNEVEN_AXES] += (_GUARD_UNEVEN * anisotropy * blocks.guard)[..., None]
    return np.exp(-exponent)[..., None] * spread, turn


def predict(blocks: Blocks, beta: Array, shared: Array, own: Array, scale: float) -> Prediction:
    """Return the model at each start. `scale` is the unit of time T of the shared parameters."""
    time = blocks.time / scale
    decay = np.minimum(shared[:, RATE, None] * time, _MOST_DECAY)
    exponent = np.minimum(shared[:, LOSS, None] + decay, _MOST_DECAY)
    contrast = np.exp(-exponent)
    uneven = (shared[:, UNEVEN] * parameters.UNEVEN_WIDTH)[:, None]
    slower = uneven[..., _U_DIAGONAL] @ _AXES[1:]
    logarithms = np.minimum(decay[..., None] * slower - exponent[..., None], _MOST_GROWTH)
    axes = np.exp(logarithms)
    first, second = axes[..., _FIRST], axes[..., _SECOND]
    gap = logarithms[..., _FIRST] - logarithms[..., _SECOND]
    gap += np.copysign(1e-5, gap)
    between = np.maximum(first, second) * -np.expm1(-np.abs(gap)) / np.abs(gap)
    law = np.empty((*contrast.shape, 9))
    law[..., _DIAGONAL] = axes @ _FROM_AXES
    law[..., _OFF_DIAGONAL] = (contrast * decay)[..., None] * uneven[..., _U_OFF_DIAGONAL]
    law[..., _BETWEEN] = between - (first + second) / 2

    q, dq = differentiate(blocks, beta)
    sine = np.sqrt(np.maximum(1 - q[..., 0] ** 2, 0))
    spread, rotation_width = _find_own_widths(blocks, shared, uneven, decay, exponent, sine)
    shrink = law.copy()
    shrink[..., _SYMMETRIC] += spread * own[..., parameters.DEPARTURE]

    half = (q @ _FORM).reshape(*q.shape, 9, 12)
    by_shape = (q[..., None, :] @ half.reshape(*q.shape, 108)).reshape(*shrink.shape, 12)
    by_q = (shrink[..., None, None, :] @ half)[..., 0, :]
    by_logarithm = axes[..., None] * (_FROM_AXES @ by_shape[..., _DIAGONAL, :])
    by_first = np.where(np.abs(gap) > 1e-3, (first - between) / gap - first / 2, 0)[..., None]
    by_logarithm += _IS_FIRST @ (by_first * by_shape[..., _BETWEEN, :])
    by_logarithm += _IS_SECOND @ (
        (law[..., _BETWEEN, None] - by_first) * by_shape[..., _BETWEEN, :]
    )
    by_tilt = contrast[..., None, None] * by_shape[..., _OFF_DIAGONAL, :]
    rows = np.empty((*contrast.shape, SHARED.size + OWN.size, 12))
    own_rows = rows[..., SHARED.size :, :]
    rows[..., FIELD, :] = dq @ by_q * (2 / scale)
    rows[..., LOSS, :] = -(law[..., None, :] @ by_shape)[..., 0, :]
    by_decay = slower[..., None, :] @ by_logarithm + uneven[..., None, _U_OFF_DIAGONAL] @ by_tilt
    rows[..., RATE, :] = (rows[..., LOSS, :] + by_decay[..., 0, :]) * time[:, None]
    by_uneven = np.concatenate([_AXES[1:] @ by_logarithm, by_tilt], axis=-2)
    rows[..., UNEVEN, :] = by_uneven * (decay[..., None] * parameters.UNEVEN_WIDTH)[..., None]
    own_rows[..., parameters.DEPARTURE, :] = by_shape[..., _SYMMETRIC, :] * spread[..., None]
    own_rows[..., ROTATION, :] = rows[..., FIELD, :] * (rotation_width / time)[..., None, None]

    rotated = own[..., None, ROTATION] @ own_rows[..., ROTATION, :]
    raw = 0.25 + (q[..., None, :] @ by_q + rotated)[..., 0, :]
    # A smooth floor, since nothing else keeps D physical.
    floor = -_FLOOR_SHARE * np.expm1(-exponent)[..., None] + 1e-7
    root = np.hypot(raw, 2 * floor)
    probability = np.where(raw > 0, (raw + root) / 2, 2 * floor**2 / (root + np.abs(raw)))
    rows *= (probability / root)[..., None, :]
    return Prediction(probability, rows, contrast, shrink)
