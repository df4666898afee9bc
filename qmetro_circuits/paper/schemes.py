"""The paper's schemes, run as written on counts drawn from the exact outcome probabilities.

The fields have |β| = 1 and random directions. The schemes are told that size, as the paper's
V₀ = |β|² requires, and nothing else. Each round is estimated from its own counts alone, as the
paper assumes, whereas the controller pools all rounds and rules out aliases.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qmetro_circuits import theory
from qmetro_circuits.protocol.plan import BASES, Counts
from qmetro_circuits.stats import LOST
from qmetro_circuits.theory.rotations import Array, exponentiate, left_matrix, logarithm

#: Enough shots for the paper's limit of many trials: the estimator is then within 1% of the bound.
MANY_SHOTS = 300_000
#: The modified procedure measures each control's error with this many times a round's shots.
EXTRA_TRIALS = 1_000_000
# The amplitude of component k in basis b is _VECTORS[b, k] · q.
_VECTORS = left_matrix(BASES)
_FLAT = _VECTORS.reshape(12, 4)
_PROJECTORS = np.einsum("vi,vj->vij", _FLAT, _FLAT)


@dataclass(frozen=True)
class Runs:
    """What happened in each round, with the shape (rounds, runs) or (rounds, runs, 3)."""

    fields: Array
    times: Array
    shots: Array
    controls: Array
    estimates: Array

    @property
    def errors(self) -> Array:
        """β̂ − β."""
        return self.estimates - self.fields

    @property
    def squared_errors(self) -> Array:
        """|β̂ − β|²."""
        return (self.errors**2).sum(axis=-1)

    @property
    def lost(self) -> Array:
        """Whether the final error is far outside the covariance that the run would report."""
        fisher = theory.qfim(self.estimates[-1] - self.controls[-1], self.times[-1])
        error = self.errors[-1]
        return self.shots[-1] * np.einsum("ri,rij,rj->r", error, fisher, error) > LOST

    @property
    def overheads(self) -> Array:
        """The final squared error over the true control's variance at the time Σ t_k."""
        ideal = theory.oracle_variance(self.times.sum(axis=0), shots=self.shots[-1])
        return self.squared_errors[-1] / ideal

    @property
    def spherical_overheads(self) -> Array:
        """The same for each of B, θ and φ, with the shape (3, runs)."""
        jacobian = theory.spherical_jacobian(self.fields)
        errors = np.linalg.solve(jacobian, self.errors[-1][..., None])[..., 0]
        ideal = theory.variance_bound(
            np.zeros(3), self.times.sum(axis=0), shots=self.shots[-1], jacobian=jacobian
        )
        return (errors**2 / ideal).T

    @property
    def total_ratios(self) -> Array:
        """R̃_tot: each round's variance at the control that it really had, over the planned one."""
        variance = theory.variance_bound(self.fields - self.controls, self.times, shots=self.shots)
        planned = theory.schedule(1, shots=self.shots[0, 0], rounds=len(self.times))[1]
        return variance.sum(axis=-1) / planned[:, None]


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
    # other two bases, and is shrunk where they leave it uncertain.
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


def scan_angles(angles: ArrayLike, runs: int, rng: np.random.Generator) -> Array:
    """Return n|δ̂ − δ|²/|δ|², whose mean should be G(g), with the shape (angles, runs).

    Guard shots at half the time, which are not counted in n, tell g from π − g.
    """
    rows = []
    for angle in np.asarray(angles):
        rotations = angle * draw_directions(runs, rng)
        guess = 2 * estimate_rotation(sample_counts(rotations / 2, MANY_SHOTS // 10, rng))
        estimates = estimate_rotation(sample_counts(rotations, MANY_SHOTS, rng), near=guess)
        rows.append(MANY_SHOTS * ((estimates - rotations) ** 2).sum(axis=1) / angle**2)
    return np.array(rows)


def follow_schedule(
    runs: int, rng: np.random.Generator, *, shots: int, rounds: int, plain: bool = False
) -> Runs:
    """Run the precomputed times to the letter, in three bases or in the `plain` Bell basis."""
    fields, controls = draw_directions(runs, rng), [np.zeros((runs, 3))]
    times = theory.schedule(1, shots=shots, rounds=rounds)[0]
    for time in times:
        # `sample_counts` gives the plain basis a third of the shots.
        counts = sample_counts((fields - controls[-1]) * time, 3 * shots if plain else shots, rng)
        rotation = estimate_unsigned(counts) if plain else estimate_rotation(counts)
        controls.append(controls[-1] + rotation / time)
    ones = np.ones((rounds, runs))
    return Runs(
        fields, times[:, None] * ones, shots * ones, np.array(controls[:-1]), np.array(controls[1:])
    )


def follow_modified(
    runs: int, rng: np.random.Generator, *, rounds: int, same_total_time: bool
) -> Runs:
    """Run the modified procedure: extra trials measure the control's error δ, and t = g₀/|δ|.

    Each round has `MANY_SHOTS`, or with `same_total_time` as many as fill its planned n·t.
    """
    fields, control, size = draw_directions(runs, rng), np.zeros((runs, 3)), np.ones(runs)
    history = []
    for planned in theory.schedule(1, shots=MANY_SHOTS, rounds=rounds)[0]:
        time = theory.optimal_time(size**2)
        shots = np.rint(MANY_SHOTS * (planned / time if same_total_time else np.ones(runs)))
        rotation = (fields - control) * time[:, None]
        counts = sample_counts(rotation, shots, rng)
        extra = sample_counts(rotation, EXTRA_TRIALS * shots, rng)
        coarse, fine = estimate_rotation(counts), estimate_rotation(counts + extra)
        estimate = control + coarse / time[:, None]
        history.append((time, shots, control, estimate))
        control, size = estimate, np.linalg.norm(fine - coarse, axis=1) / time
    return Runs(fields, *map(np.array, zip(*history, strict=True)))
