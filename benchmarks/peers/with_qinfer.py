"""QInfer's particle filter, with the same bases, control and number of jobs as the package."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import qinfer  # type: ignore[import-not-found]

from benchmarks.peers.bell_model import ANGLE, FIRST_TIME, Array, probabilities
from benchmarks.peers.worker import Answer


class BellModel(qinfer.FiniteOutcomeModel):
    """The parameter is (β − control)·t.

    QInfer takes a covariance as E[x²] − E[x]², which rounding ruins once the posterior is 10⁻⁷
    wide. In these units the particles stay of order 1.
    """

    n_modelparams = 3
    is_n_outcomes_constant = True
    expparams_dtype = [("basis", int)]  # noqa: RUF012 (NumPy takes no tuple here)

    def __init__(self) -> None:
        super().__init__()
        self._particles, self._table = b"", np.empty(0)

    def n_outcomes(self, expparams: Any) -> int:
        return 4

    def are_models_valid(self, modelparams: Array) -> Array:
        return np.ones(len(modelparams), dtype=bool)

    def likelihood(self, outcomes: Array, modelparams: Array, expparams: Any) -> Array:
        # Particles move only when they are resampled, so most shots can reuse the table.
        if modelparams[:4].tobytes() != self._particles:
            self._particles = modelparams[:4].tobytes()
            self._table = probabilities(modelparams).transpose(2, 1, 0).copy()
        return self._table[np.ravel(outcomes)[0], expparams["basis"][0]][None, :, None]


class Ball(qinfer.Distribution):
    """The prior: β is uniform in the unit ball."""

    n_rvs = 3

    def __init__(self, random: np.random.Generator) -> None:
        self._random = random

    def sample(self, n: int = 1) -> Array:
        points = self._random.normal(size=(n, 3))
        radii = FIRST_TIME * self._random.random((n, 1)) ** (1 / 3)
        return points * radii / np.linalg.norm(points, axis=1, keepdims=True)


def measure_field(
    beta: Sequence[float], *, particles: int, shots: int, rounds: int, seed: int
) -> Answer:
    """Update shot by shot, with the bases interleaved and the default Liu–West resampler."""
    np.random.seed(seed)  # noqa: NPY002 (QInfer draws from the global generator)
    random = np.random.default_rng(seed)
    updater = qinfer.SMCUpdater(BellModel(), particles, Ball(random))
    control, time, total_time = np.zeros(3), FIRST_TIME, 0.0
    experiments = np.array([(shot % 3,) for shot in range(shots)], BellModel.expparams_dtype)
    for _ in range(rounds):
        thresholds = probabilities((beta - control) * time).cumsum(axis=1)[experiments["basis"]]
        outcomes = (random.random((shots, 1)) > thresholds[:, :3]).sum(axis=1)
        updater.batch_update(outcomes, experiments, resample_interval=1)
        mean, variance = updater.est_mean(), np.diag(updater.est_covariance_mtx())
        control, sigma = control + mean / time, np.sqrt(variance) / time
        total_time += shots * time
        growth = ANGLE / np.sqrt(variance.sum())
        updater.particle_locations = (updater.particle_locations - mean) * growth
        time *= growth
    return {"beta": control, "sigma": sigma, "total_time": total_time}
