"""How the faults of a real transmon change the field that a circuit sees."""

import math

import numpy as np

from qmetro_circuits.circuits.unknowns import Unknown
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.simulators.noise import Noise
from qmetro_circuits.source import derive_seed
from qmetro_circuits.theory.rotations import Array

#: The share of a change's variance that lasts. On real qubits the rms change over four jobs is
#: about 1.3 times that over one.
_WALK_SHARE = 0.2


def draw_drift(noise: Noise, unknown: Unknown, seed: int, number: int) -> Array:
    """Return β in job `number` minus β in job 1: a random walk, plus a fresh draw for each job."""
    axes = np.diag(noise.drift) if np.ndim(noise.drift) else unknown.drift_axes * noise.drift
    random = np.random.default_rng(derive_seed(seed, 0))
    steps, fresh = random.standard_normal((number, 2, len(axes))).swapaxes(0, 1)
    walk = math.sqrt(_WALK_SHARE) * steps[1:].sum(axis=0)
    return (walk + math.sqrt((1 - _WALK_SHARE) / 2) * (fresh[-1] - fresh[0])) @ axes


def list_shifts(noise: Noise, apparatus: Apparatus, unknown: Unknown, entangled: bool) -> Array:
    """Return what ZZ and parity add to β: one row, or two that are equally likely in each shot.

    A frequency f adds −π·f to the field along z. The echo of an `entangled` ancilla is taken as
    perfect, which leaves ζ/2 of the term 2πζ|11⟩⟨11|. An ancilla in |0⟩ adds nothing.
    """
    exposure = apparatus.transmon.exposure if apparatus.transmon else (0, 0, unknown.waits)
    lines = np.array([-noise.parity, noise.parity] if noise.parity else [0.0])
    return np.outer(-math.pi * (lines + entangled * noise.zz / 2), exposure)
