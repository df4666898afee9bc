"""What the user asks of the controller."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from qmetro_circuits import limits, units
from qmetro_circuits.errors import InputError

POLICIES = ("auto", "paper", "paper-modified", "none", "oracle")
DEFAULT_SHOTS = 1000
DEFAULT_ROUNDS = 4
#: The fewest shots with which a round can measure in all three bases.
MIN_SHOTS = 3
#: The rounds for a time budget, and for a target or a QPU budget: jobs against stopping short.
_BUDGET_ROUNDS, _TARGET_ROUNDS = 60, 20
_UNITS = {
    "bound": units.FIELD_UNITS,
    "time_budget": units.TIME_UNITS,
    "target_error": units.FIELD_UNITS,
    "qpu_budget": units.QPU_UNITS,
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
    qpu_budget: float | None = None
    ancilla: bool | None = None

    if TYPE_CHECKING:  # It takes more kinds than it keeps.

        def __init__(self, **arguments: float | str | None) -> None: ...

    def __post_init__(self) -> None:
        limits.check_choice("policy", self.policy, POLICIES)
        if not (self.ancilla is None or isinstance(self.ancilla, bool | np.bool_)):
            raise InputError(f"ancilla is {self.ancilla!r}; give True, False or None.")
        object.__setattr__(self, "ancilla", None if self.ancilla is None else bool(self.ancilla))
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
        for name in ("shots", "time_budget", "target_error"):
            if self.qpu_budget and getattr(self, name):
                raise InputError(
                    f"qpu_budget is spent in full, on shots and times of the controller's choice; "
                    f"leave {name} out, or keep it and cap the cost with max_qpu_seconds instead."
                )

    @property
    def most_rounds(self) -> int:
        """The number of rounds after which the run stops in any case."""
        if self.rounds is not None:
            return self.rounds
        if self.time_budget is not None:
            return _BUDGET_ROUNDS
        return _TARGET_ROUNDS if self.target_error or self.qpu_budget else DEFAULT_ROUNDS
