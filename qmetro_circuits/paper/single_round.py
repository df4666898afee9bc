"""Many independent rounds at once, each estimated from its own counts alone, as the paper assumes.

The controller pools all rounds and rules out aliases, so it cannot show what the paper's formulas
say of a single round. The estimators here see counts and times, never the field.
"""

import numpy as np
from numpy.typing import ArrayLike

from qmetro_circuits.protocol.plan import BASES, Counts
from qmetro_circuits.theory.rotations import Array, exponentiate, left_matrix, logarithm

# The amplitude of component k in basis b is _VECTORS[b, k] · q.
_VECTORS = left_matrix(BASES)
_FLAT = _VECTORS.reshape(12, 4)
_PROJECTORS = np.einsum("vi,vj->vij", _FLAT, _FLAT)


def draw_directions(count: int, rng: np.random.Generator) -> Array:
    """Return unit vectors, uniform on the sphere."""
    vectors = rng.normal(size=(count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def sample_counts(rotation: Array, shots: ArrayLike, rng: np.random.Generator) -> Counts:
    """Return counts of shape (runs, basis, component) after the rotations δ·t, one for each run."""
    amplitudes = np.einsum("bki,ri->rbk", _VECTORS, exponentiate(rotation))
    shares = (np.asarray(shots, dtype=np.int64)[..., None] + np.array([2, 1, 0])) // 3
    return rng.multinomial(shares, amplitudes**2 / (amplitudes**2).sum(axis=-1, keepdims=True))


def estimate_rotation(counts: Counts, *, near: Array | None = None) -> Array:
    """Return δ·t from the counts of the three bases.

    U and −U give the same counts, so the angle is known only up to multiples of π. The answer is
    the one closest to `near`, or else the shortest.
    """
    shots = counts.sum(axis=-1, keepdims=True)
    frequencies = (counts / shots).reshape(-1, 12)
    q = np.linalg.eigh(np.tensordot(frequencies, _PROJECTORS, axes=1))[1][..., -1]
    # Each √frequency is an amplitude's size, with the variance 1/(4·shots). Its sign comes from the
    # other two bases, and is hedged where they leave it in doubt.
    sizes = np.sqrt(frequencies).reshape(-1, 3, 4)
    signed = np.einsum("bki,ri->rbk", _VECTORS, q)
    for _ in range(4):
        for basis, vectors in enumerate(_VECTORS):
            others = (signed.reshape(-1, 12) @ _FLAT @ vectors.T - signed[:, basis]) / 2
            size = sizes[:, basis]
            signed[:, basis] = size * np.tanh(8 / 3 * shots[:, basis] * size * others)
    shortest = logarithm(signed.reshape(-1, 12) @ _FLAT)
    if near is None:
        return shortest
    axis = shortest / (np.linalg.norm(shortest, axis=1, keepdims=True) + 1e-300)
    turns = np.rint(((near - shortest) * axis).sum(axis=1, keepdims=True) / np.pi)
    return shortest + np.pi * turns * axis


def estimate_unsigned(counts: Counts) -> Array:
    """Return δ·t from the plain Bell basis alone, which shows no signs: all are taken as plus."""
    return logarithm(np.sqrt(counts[:, 0] / counts[:, 0].sum(axis=1, keepdims=True)))
