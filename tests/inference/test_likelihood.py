import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from qmetro_circuits import Apparatus, Field, Noise, Plan, Setting
from qmetro_circuits.inference import likelihood, parameters
from qmetro_circuits.inference.blocks import gather
from qmetro_circuits.inference.evolution import AMPLITUDES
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


def test_the_likelihood_is_the_one_that_the_manual_writes_out():
    beta, loss, decay = np.array([0.3, -0.1, 0.25]), 0.2, 0.5
    uneven, departure = np.array([0.4, -0.9, 0.3, -0.2, 0.5]), np.linspace(-0.5, 0.6, 6)
    shapes = np.zeros((6, 3, 3))
    shapes[:3] = np.eye(3), np.diag([1, -1, 0]) / 2**0.5, np.diag([1, 1, -2]) / 6**0.5
    shapes[[3, 4, 5] * 2, [0, 0, 1, 1, 2, 2], [1, 2, 2, 0, 0, 1]] = 2**-0.5
    turn = Rotation.from_rotvec(2 * (beta - SETTINGS[0].control) * SETTINGS[0].time)
    o, sine, c = turn.as_matrix(), np.sin(turn.magnitude() / 2), np.exp(-loss - decay)
    a = np.tensordot(uneven * [0.5, 0.8, 0.3, 0.3, 0.3], shapes[1:], 1)
    u, w = decay * np.sqrt(np.trace(a @ a) + 0.02), np.array([0.12, 0.1, 0.1, 0.08, 0.08, 0.08])
    axes = c * np.exp(decay * a.diagonal())
    d = np.where(np.eye(3), axes, c * decay * a)
    d += np.tensordot(departure * c * (w * (loss + decay) + u * sine**2), shapes, 1)
    m = (o @ d + d @ o) / 2
    for i, j in np.argwhere(1 - np.eye(3)):
        logarithmic_mean = (axes[i] - axes[j]) / np.log(axes[i] / axes[j])
        m[i, j] += o[i, j] * (logarithmic_mean - (axes[i] + axes[j]) / 2)
    outcomes = Rotation.from_quat(AMPLITUDES.T, scalar_first=True).as_matrix()
    written = (1 + (outcomes * m).sum(axis=(1, 2))) / 4

    shared, own = np.array([[0, 0, 0, loss, decay, *uneven]]), np.array([[[*departure, 0, 0, 0]]])
    found = likelihood.predict(BLOCKS, beta[None], shared, own, SETTINGS[0].time).probability
    assert found[0, 0] == pytest.approx(written, abs=3e-4)  # the floor
