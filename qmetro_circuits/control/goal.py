"""What the user asks of the controller."""

from dataclasses import dataclass

from qmetro_circuits import limits

POLICIES = ("auto", "paper", "paper-modified", "none", "oracle")
DEFAULT_SHOTS = 1000
DEFAULT_ROUNDS = 4
#: The fewest shots with which a round can measure in all three bases.
MIN_SHOTS = 3
#: The rounds allowed for a time budget, and for a target: jobs against stopping short of it.
_BUDGET_ROUNDS, _TARGET_ROUNDS = 60, 20


@dataclass(frozen=True, kw_only=True)
class Goal:
    """The bound, the policy, and when to stop. None means that the controller chooses."""

    bound: float
    policy: str = "auto"
    shots: int | None = None
    rounds: int | None = None
    time_budget: float | None = None
    target_error: float | None = None

    def __post_init__(self) -> None:
        limits.check_choice("policy", self.policy, POLICIES)
        for name in ("bound", "time_budget", "target_error"):
            if name == "bound" or getattr(self, name) is not None:
                object.__setattr__(self, name, limits.check_positive(name, getattr(self, name)))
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
