"""What all simulators share."""

from abc import abstractmethod

from qmetro_circuits.protocol.plan import Counts, Plan
from qmetro_circuits.source import RoundCounts, Source


class Simulator(Source):
    """A source that answers at once, for free, and the same way for the same seed."""

    @abstractmethod
    def sample(self, plan: Plan, seed: int) -> Counts:
        """Return the counts of each circuit, of shape (circuits, 4) in the order of `OUTCOMES`."""

    def measure(self, plan: Plan, seed: int) -> RoundCounts:
        return RoundCounts(plan, self.sample(plan, seed))
