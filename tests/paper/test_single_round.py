import numpy as np
import pytest
from numpy.testing import assert_allclose

from qmetro_circuits import theory
from qmetro_circuits.paper.schemes import (
    draw_directions,
    estimate_rotation,
    estimate_unsigned,
    sample_counts,
)


@pytest.mark.parametrize("angle", [0.1, 0.5, 1.3, 2.5, 7])
def test_the_estimator_attains_the_quantum_bound(angle):
    rng = np.random.default_rng(0)
    rotations = angle * draw_directions(4000, rng)
    counts = sample_counts(rotations, 1_000_000, rng)
    errors = estimate_rotation(counts, near=1.05 * rotations) - rotations
    scores = 1e6 * np.einsum("ri,rij,rj->r", errors, theory.qfim(rotations, 1), errors)
    assert (counts.sum(axis=(1, 2)) == 1_000_000).all()
    assert scores.mean() == pytest.approx(3, abs=0.16)


def test_past_a_quarter_turn_the_shortest_rotation_is_the_alias():
    counts = sample_counts(np.array([[0, 2.0, 0]]), 10**8, np.random.default_rng(1))
    assert_allclose(estimate_rotation(counts), [[0, 2 - np.pi, 0]], atol=1e-3)


def test_the_plain_basis_gives_sizes_without_signs():
    counts = sample_counts(np.array([[0.3, -0.2, -0.5]]), 10**8, np.random.default_rng(2))
    assert_allclose(estimate_unsigned(counts), [[0.3, 0.2, 0.5]], atol=1e-3)


def test_a_zero_residual_is_estimated_within_the_bound():
    # The plain basis has no scatter at this one point, so the error may lie below the bound.
    counts = sample_counts(np.zeros((2000, 3)), 3000, np.random.default_rng(3))
    assert (estimate_rotation(counts) ** 2).sum(axis=1).mean() < 3 / (4 * 3000)
