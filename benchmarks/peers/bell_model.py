"""The noiseless outcome probabilities that a user of QInfer or SciPy has to write out."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

#: The probe's rotation before the Bell measurement, for three mutually unbiased bases.
BASES = np.array([[1, 0, 0, 0], [0.5, 0.5, 0.5, 0.5], [-0.5, 0.5, 0.5, 0.5]])
#: The first time, for a bound of 1, and the later angles |β − control|·t, as the package has them.
FIRST_TIME, ANGLE = 1.2, 0.5

_AMPLITUDES = np.array(
    [[[w, -x, -y, -z], [x, w, -z, y], [y, z, w, -x], [z, -y, x, w]] for w, x, y, z in BASES]
)


def probabilities(turn: Array) -> Array:
    """Return p[..., basis, outcome] for exp(−i turn·σ), for the keys 00, 10, 11, 01."""
    angle = np.linalg.norm(turn, axis=-1, keepdims=True)
    quaternion = np.concatenate([np.cos(angle), turn * np.sinc(angle / np.pi)], axis=-1)
    return np.tensordot(quaternion, _AMPLITUDES, (-1, -1)) ** 2
