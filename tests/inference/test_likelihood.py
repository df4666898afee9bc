import numpy as np
import pytest

from qmetro_circuits import Apparatus, Field, Noise, Plan, Setting
from qmetro_circuits.inference import likelihood, parameters
from qmetro_circuits.inference.blocks import gather
from qmetro_circuits.simulators.exact import ExactBackend

SETTINGS = [Setting(2.0, 1, (0.1, 0.0, 0.2), basis=basis) for basis in range(3)]
BLOCKS = gather(1, SETTINGS, np.ones((3, 4)))
OWN = np.zeros((1, 1, parameters.OWN.size))


def predict(shared):
    return likelihood.predict(BLOCKS, shared[None, :3], shared[None], OWN, 1.0)


def test_derivatives_match_finite_differences():
    shared = np.array([0.3, -0.1, 0.25, 0.4, 0.2, 0.4, -0.9, 0.3, -0.2, 0.5])
    numerical = [
        (predict(shared + step).probability - predict(shared - step).probability)[0, 0] / 2e-6
        for step in 1e-6 * np.eye(parameters.SHARED.size)
    ]
    error = np.abs(predict(shared).rows[0, 0, : parameters.SHARED.size] - numerical).max(axis=1)
    # The floor under the probabilities moves with the loss and the rate, and is not followed.
    assert (error < [1e-8] * 3 + [4e-3] * 2 + [1e-5] * 5).all()


def test_even_decay_is_the_depolarizing_channel():
    beta = (0.3, -0.1, 0.25)
    exact = ExactBackend(Field(beta), Noise(depolarizing=0.2), Apparatus())
    blocks = gather(1, SETTINGS, exact.predict(Plan(1, tuple(SETTINGS))))
    found = predict(np.array([*beta, 0, 0.2, 0, 0, 0, 0, 0])).probability[0]
    assert found == pytest.approx(blocks.counts, abs=2e-4)
