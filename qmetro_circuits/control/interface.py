"""What the controller needs of a planner: it reads its estimator, and proposes the next round."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from qmetro_circuits.control.record import Round
from qmetro_circuits.protocol.plan import Plan


class Proposal(NamedTuple):
    """A plan, whether it is to be the last, and whether noise or the apparatus set its time.

    `gain` is the factor by which its error could fall if more were known of the field beforehand.
    """

    plan: Plan
    last: bool
    time_limited: bool
    gain: float = 1.0


class Planner(Protocol):
    """Turns a posterior into a plan. It is made with the `Estimator` whose posterior it reads."""

    def propose(
        self, number: int, *, rounds_left: int, time_left: float, seconds: float | None = None
    ) -> Proposal | None:
        """Return round `number`, or None if the evolution time left cannot pay for one.

        With `seconds`, its shots are as many as a job of that QPU time holds.
        """

    def count_shots_to(self, target: float, rounds: Sequence[Round]) -> int:
        """Return the further shots at the last round's time for an rms error of `target`."""
