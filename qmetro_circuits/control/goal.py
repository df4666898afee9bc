"""What the user asks of the controller."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from qmetro_circuits import limits, units

POLICIES = ("auto", "paper", "paper-modified", "none", "oracle")
DEFAULT_SHOTS = 1000
DEFAULT_ROUNDS = 4
#: The fewest shots with which a round can measure in all three bases.
MIN_SHOTS = 3
#: The rounds allowed for a time budget, and for a target: jobs against stopping short of it.
_BUDGET_ROUNDS, _TARGET_ROUNDS = 60, 20
_UNITS = {
    "bound": units.FIELD_UNITS,
    "time_budget": units.TIME_UNITS,
    "target_error": units.FIELD_UNITS,
}


@dataclass(frozen=True, kw_only=True)
class Goal:
    """The bound, the policy, and when to stop. None means that the controller chooses.

    A field or a time may be a text with its unit. It becomes a number in rad/s or in seconds.
    """

    bound: float
    policy: str = "auto"
    shots: int | None = None
    rounds: int | None = None
    time_budget: float | None = None
    target_error: float | None = None

    if TYPE_CHECKING:  # It takes more kinds than it keeps.

        def __init__(self, **arguments: float | str | None) -> None: ...

    def __post_init__(self) -> None:
        limits.check_choice("policy", self.policy, POLICIES)
        for name, known in _UNITS.items():
            if name == "bound" or getattr(self, name) is not None:
                checked = units.check_positive(name, getattr(self, name), known)
                object.__setattr__(self, name, checked)
        for name, least, most in (
            ("shots", MIN_SHOTS, limits.MAX_SHOTS),
            ("rounds", 1, limits.MAX_ROUNDS),
        ):
            if getattr(self, name) is not None:
                value = limits.check_integer(name, getattr(self, name), least=least, most=most)
                object.__setattr__(self, name, value)

    @property
    def most_rounds(self) -> int:
        """The number of rounds after which the run stops in any case."""
        if self.rounds is not None:
            return self.rounds
        if self.time_budget is not None:
            return _BUDGET_ROUNDS
        return DEFAULT_ROUNDS if self.target_error is None else _TARGET_ROUNDS
