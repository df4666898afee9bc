"""What the loop needs of a backend."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.protocol.plan import Counts, Plan


class Backend(Protocol):
    """Anything that turns plans into counts, of shape (circuits, 4) in the order of `OUTCOMES`."""

    #: What the controller may know of the set-up. It holds nothing of the unknown's value.
    apparatus: Apparatus

    def describe(self) -> Mapping[str, Any]:
        """Return what the run folder keeps, as JSON data: `name`, `simulated` and so on."""
        ...


@runtime_checkable
class Simulator(Backend, Protocol):
    """A backend that answers at once, for free, and the same way for the same seed."""

    def sample(self, plan: Plan, seed: int) -> Counts:
        """Return the counts of each circuit of `plan`."""
        ...


@dataclass(frozen=True)
class RoundCounts:
    """The counts of a round, and what the run folder keeps of the job that made them."""

    counts: Counts
    job: Mapping[str, Any] | None = None
    #: The plan that really ran, if it may differ from the one that was asked for.
    plan: Plan | None = None
