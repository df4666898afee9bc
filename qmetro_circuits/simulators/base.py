"""What all simulators share, and how a transmon's faults change the field that they apply."""

import math
from abc import abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from qmetro_circuits.circuits.unknowns import Unknown
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.protocol.plan import Counts, Plan
from qmetro_circuits.simulators.noise import Noise
from qmetro_circuits.source import RoundCounts, Source, derive_seed
from qmetro_circuits.theory.rotations import Array

if TYPE_CHECKING:
    from qmetro_circuits.circuits.compiler import Compiler

#: The change of a field that stays still.
STILL = np.zeros(3)
#: The share of a change's variance that lasts. On real qubits the rms change over four jobs is
#: about 1.3 times that over one.
_WALK_SHARE = 0.2


class Simulator(Source):
    """A source that answers at once, for free, and the same way for the same seed."""

    unknown: Unknown
    noise: Noise
    #: What writes its circuits, if it runs any.
    compiler: "Compiler | None" = None

    @abstractmethod
    def sample(self, plan: Plan, seed: int, shift: Array = STILL) -> Counts:
        """Return a row of counts for each circuit, while β is off its planted value by `shift`."""

    def measure(self, plan: Plan, seed: int) -> RoundCounts:
        drifts, planted = bool(self.noise.drift), self.unknown.true_beta
        shift = draw_drift(self.noise, self.unknown, seed, plan.number) if drifts else STILL
        counts = self.sample(plan, derive_seed(seed, plan.number), shift)
        moved = planted + shift if drifts and planted is not None else None
        return RoundCounts(plan, counts, true_beta=moved)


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
