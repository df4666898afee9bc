"""The start of a lab's run: its settings, and what its apparatus can do."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from qmetro_circuits.circuits import slicing
from qmetro_circuits.circuits.unknowns import Gate, Idle, encode_unknown
from qmetro_circuits.control.goal import Goal
from qmetro_circuits.errors import InputError
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.workflow.settings import Settings

#: The name of the backend of every lab run, and the kind of an unknown that has no circuits.
LAB = "lab"
_GOAL = ("bound", "policy", "shots", "rounds", "time_budget", "target_error")


@dataclass(frozen=True)
class Setup:
    """The flags of `qmetro ask`. None stands for one that was not given.

    Attributes:
        unknown: `Idle` or `Gate` for circuits in gates; None for the lab's own evolution.
        in_seconds: Whether the bound came with a unit, so that β is known to be in rad/s.
        max_time: The longest evolution of a shot.
        slice_time: The time between control pulses, if the control cannot act throughout.
    """

    unknown: Idle | Gate | None = None
    in_seconds: bool = False
    bound: float | None = None
    policy: str | None = None
    shots: int | None = None
    rounds: int | None = None
    time_budget: float | None = None
    target_error: float | None = None
    max_time: float | None = None
    slice_time: float | None = None
    label: str | None = None

    def to_settings(self) -> dict[str, Any]:
        """Return the settings of a new run, as the run folder keeps them."""
        if self.policy == "oracle":
            raise InputError("The policy 'oracle' needs the true field; choose 'auto'.")
        goal = Goal(**{name: v for name in _GOAL if (v := getattr(self, name)) is not None})
        settings = Settings(
            unknown=self.unknown or Idle(), goal=goal, backend=LAB, label=self.label
        )
        unit = {"unit": "rad/s"} if self.in_seconds else {}
        own = {} if self.unknown else {"unknown": {"kind": LAB, "beta": None, **unit}}
        return settings.encode() | own | {"seed": None}

    def to_apparatus(self, bound: float) -> Apparatus:
        """Return the apparatus of a new run."""
        # A lab's qubits mostly dephase. Without the rotation before the evolution, the contrast
        # then depends on the basis, which biases the estimate by many error bars.
        apparatus = Apparatus(twirl="full")
        if self.unknown:
            apparatus = slicing.describe_simulator(
                self.unknown, bound, "sliced", twirl=True, imperfect_pulses=True
            )
            # Equal shots let one job of a sampler run the whole round.
            apparatus = replace(apparatus, max_slices=slicing.DEVICE_SLICES, equal_shots=True)
        if self.slice_time is not None:
            if isinstance(self.unknown, Gate):
                raise InputError("A gate's slice is one use of it; leave --slice-time out.")
            apparatus = replace(apparatus, slice_time=self.slice_time, time_step=self.slice_time)
        apparatus = replace(apparatus, max_time=self.max_time)
        if apparatus.time_step > apparatus.longest_time:
            raise InputError(
                f"--max-time is shorter than one slice; give at least {apparatus.time_step:g}."
            )
        return apparatus

    def check_matches(self, header: Mapping[str, Any]) -> None:
        """Refuse a flag that would change a run which has begun."""
        stored = header["apparatus"] | header["settings"]
        for name, value in vars(self).items():
            if value is None or name == "in_seconds":
                continue
            if name == "unknown" and encode_unknown(value) != stored[name]:
                raise InputError(
                    f"This run measures something else; leave --{value.kind} out to go on with "
                    "it, or choose another folder."
                )
            if name != "unknown" and value != stored[name]:
                flag = "--" + name.replace("_", "-")
                was = f"without {flag}" if stored[name] is None else f"with {flag} {stored[name]}"
                raise InputError(
                    f"This run began {was}, which cannot change; leave the flag out to go on "
                    "with it, or choose another folder."
                )
