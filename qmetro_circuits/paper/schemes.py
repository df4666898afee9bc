"""The paper's schemes, run as written on counts drawn from the exact outcome probabilities.

The fields have |β| = 1 and random directions. The schemes are told that size, as the paper's
V₀ = |β|² requires, and nothing else.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qmetro_circuits import theory
from qmetro_circuits.paper.single_round import (
    draw_directions,
    estimate_rotation,
    estimate_unsigned,
    sample_counts,
)
from qmetro_circuits.stats import LOST
from qmetro_circuits.theory.rotations import Array

#: Enough shots for the paper's limit of many trials: the estimator is then within 1% of the bound.
MANY_SHOTS = 300_000
#: The modified procedure measures each control's error with this many times a round's shots.
EXTRA_TRIALS = 1_000_000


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
