import numpy as np
from numpy.testing import assert_allclose

from qmetro_circuits.paper.evidence import deal_shots


def test_dealt_shots_scatter_like_separate_jobs():
    rng, probabilities = np.random.default_rng(0), np.array([0.1, 0.2, 0.3, 0.4])
    pooled = rng.multinomial([100 * 2000] * 3, probabilities)
    hands = deal_shots(pooled, 2000, rng)
    assert (hands.sum(axis=0) == pooled).all()
    assert (hands.sum(axis=2) == 100).all()
    assert_allclose(hands.var(axis=(0, 1)), 100 * probabilities * (1 - probabilities), rtol=0.08)
