"""What all simulators share."""

from abc import abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from qmetro_circuits.circuits.unknowns import Unknown
from qmetro_circuits.protocol.plan import Counts, Plan
from qmetro_circuits.simulators.faults import draw_drift
from qmetro_circuits.simulators.noise import Noise
from qmetro_circuits.source import RoundCounts, Source, derive_seed
from qmetro_circuits.theory.rotations import Array

if TYPE_CHECKING:
    from qmetro_circuits.circuits.compiler import Compiler

#: The change of a field that stays still.
STILL = np.zeros(3)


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
        if not self.noise.drift:
            return RoundCounts(plan, self.sample(plan, derive_seed(seed, plan.number)))
        shift = draw_drift(self.noise, self.unknown, seed, plan.number)
        counts, planted = (
            self.sample(plan, derive_seed(seed, plan.number), shift),
            self.unknown.true_beta,
        )
        return RoundCounts(plan, counts, true_beta=None if planted is None else planted + shift)
