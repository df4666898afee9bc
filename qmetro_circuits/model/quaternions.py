"""A Bell circuit with exact pulses as a quaternion: its rotation, derivative and inverse.

This is the model with the field alone, in a form that is some fifty times faster.

Continuous: U = exp(−i(β − c)·σ t). Sliced: U = [exp(i c·σ τ) exp(−iβ·σ τ)]^N, with τ = t/N.
"""

import numpy as np

from qmetro_circuits.model.blocks import Blocks
from qmetro_circuits.protocol.plan import BASES
from qmetro_circuits.theory.rotations import Array, exponentiate, left_matrix, logarithm, multiply

#: q @ AMPLITUDES gives the amplitudes of the twelve outcomes of the three bases.
AMPLITUDES = np.ascontiguousarray(left_matrix(BASES).reshape(12, 4).T)
_EYE = np.eye(3)
_ONES = np.ones(3)


def evolve(blocks: Blocks, beta: Array) -> Array:
    """Return the quaternions, of shape (fields, blocks, 4), for fields of shape (fields, 3)."""
    if not blocks.slices[0]:
        # Thousands of fields are quickest along the fastest axis of memory.
        angles = (beta.T.copy() - blocks.control[..., None]) * blocks.time[:, None, None]
        return exponentiate(angles.transpose(2, 0, 1))
    tau = (blocks.time / blocks.slices)[:, None]
    one_slice = multiply(exponentiate(-blocks.control * tau), exponentiate(beta[:, None] * tau))
    return exponentiate(logarithm(one_slice) * blocks.slices[:, None])


def differentiate(blocks: Blocks, beta: Array) -> tuple[Array, Array]:
    """Return the quaternions and their derivatives ∂q/∂β, of shape (fields, blocks, 3, 4)."""
    time = blocks.time[:, None]
    if not blocks.slices[0]:
        q, slope = _exponentiate((beta[:, None] - blocks.control) * time)
        return q, slope * time[:, None]
    tau = time / blocks.slices[:, None]
    undo = left_matrix(exponentiate(-blocks.control * tau)).swapaxes(-1, -2)
    unknown, unknown_slope = _exponentiate(beta[:, None] * tau)
    one_slice = (unknown[..., None, :] @ undo)[..., 0, :]
    angle = logarithm(one_slice)
    # The derivative of the logarithm is the pseudo-inverse of that of the exponential.
    forward = _exponentiate(angle)[1] * np.copysign(1.0, one_slice[..., 0])[..., None, None]
    backward = np.linalg.solve(forward @ forward.swapaxes(-1, -2), forward).swapaxes(-1, -2)
    q, slope = _exponentiate(angle * blocks.slices[:, None])
    return q, unknown_slope @ undo @ backward @ slope * time[:, None]


def invert_block(blocks: Blocks, row: int, windings: Array) -> Array:
    """Return the fields that one block's counts suggest, one for each number of half-turns.

    The top eigenvector of Σ frequency·|v⟩⟨v| over the twelve vectors estimates ±q at any
    contrast. U and −U give the same counts, so its angle is known up to multiples of π.
    """
    counts = blocks.counts[row].reshape(3, 4) + 1e-9
    frequencies = (counts / counts.sum(axis=1, keepdims=True)).ravel()
    angle = logarithm(np.linalg.eigh((AMPLITUDES * frequencies) @ AMPLITUDES.T)[1][:, -1])
    angles = angle * (1 + np.pi * windings[:, None] / (np.sqrt(angle @ angle) + 1e-12))
    time, slices, control = blocks.time[row], blocks.slices[row], blocks.control[row]
    if not slices:
        return control + angles / time
    tau = time / slices
    unknown = multiply(exponentiate(control * tau), exponentiate(angles / slices))
    # Keep the sign of the quaternion, so that a slice may turn by up to π.
    turn = logarithm(unknown)
    size = np.linalg.norm(turn, axis=1, keepdims=True) + 1e-300
    return np.where(unknown[:, :1] < 0, turn * (1 - np.pi / size), turn) / tau


def _exponentiate(vector: Array) -> tuple[Array, Array]:
    square = (vector * vector) @ _ONES + 1e-200
    angle = np.sqrt(square)
    cosine, sinc = np.cos(angle), np.sin(angle) / angle
    q = np.empty((*angle.shape, 4))
    q[..., 0] = cosine
    q[..., 1:] = vector * sinc[..., None]
    slope = np.empty((*angle.shape, 3, 4))
    slope[..., 0] = -q[..., 1:]
    radial = vector * ((cosine - sinc) / square)[..., None]
    slope[..., 1:] = radial[..., None] * vector[..., None, :] + sinc[..., None, None] * _EYE
    return q, slope
