"""The start of a lab's run: its problem, and what its apparatus can do."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from qmetro_circuits import units
from qmetro_circuits.circuits import slicing
from qmetro_circuits.circuits.unknowns import Unknown
from qmetro_circuits.control.goal import Goal
from qmetro_circuits.errors import InputError
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.source import LAB
from qmetro_circuits.workflow.problem import Problem


@dataclass(frozen=True)
class Setup:
    """The flags of `qmetro ask`. None stands for one that was not given.

    Attributes:
        unknown: `Idle` or `Gate` for circuits in gates; a `LabField` for the lab's own evolution.
        goal: Those arguments of `Goal` that were given.
        max_time: The longest evolution of a shot.
        slice_time: The time between control pulses, if the control cannot act throughout.
        still: Whether the field is known to stay the same from round to round.
    """

    unknown: Unknown
    goal: Mapping[str, float | str]
    max_time: float | None = None
    slice_time: float | None = None
    label: str | None = None
    still: bool = False

    def to_problem(self) -> Problem:
        """Return the problem of a new run."""
        if self.goal.get("policy") == "oracle":
            raise InputError("The policy 'oracle' needs the true field; choose 'auto'.")
        is_timed = units.list_units([self.max_time, self.slice_time])
        unknown = self.unknown.with_units() if is_timed else self.unknown
        return Problem(unknown=unknown, goal=Goal(**self.goal), backend=LAB, label=self.label)

    def to_apparatus(self, bound: float) -> Apparatus:
        """Return the apparatus of a new run."""
        # A lab's qubits mostly dephase. Without the rotation before the evolution, the contrast
        # then depends on the basis, which biases the estimate by many error bars.
        apparatus = Apparatus(twirl="full")
        if self.unknown.has_circuits:
            apparatus = slicing.describe_simulator(
                self.unknown, bound, "sliced", twirl=True, imperfect_pulses=True
            )
            # Equal shots let one job of a sampler run the whole round.
            apparatus = replace(apparatus, max_slices=slicing.DEVICE_SLICES, equal_shots=True)
            apparatus = _describe_typical(apparatus, self.unknown)
        if self.slice_time is not None:
            if self.unknown.gate_uses:
                raise InputError("A gate's slice is one use of it; leave --slice-time out.")
            apparatus = replace(apparatus, slice_time=self.slice_time, time_step=self.slice_time)
        apparatus = replace(apparatus, max_time=self.max_time, drifts=not self.still)
        if apparatus.time_step > apparatus.longest_time:
            raise InputError(
                f"--max-time is shorter than one slice; give at least {apparatus.time_step:g}."
            )
        return apparatus

    def check_matches(self, problem: Problem, apparatus: Apparatus) -> None:
        """Refuse a flag that would change a run which has begun."""
        if self.unknown.has_circuits and self.unknown.encode() != problem.unknown.encode():
            raise InputError(
                f"This run measures something else; leave --{self.unknown.kind} out to go on with "
                "it, or choose another folder."
            )
        for name, value, stored in (
            *((name, value, getattr(problem.goal, name)) for name, value in self.goal.items()),
            ("max_time", self.max_time, apparatus.max_time),
            ("slice_time", self.slice_time, apparatus.slice_time),
            ("label", self.label, problem.label),
            ("still", self.still or None, not apparatus.drifts or None),
        ):
            is_as_begun = name == "rounds" and value in problem.extended_from
            if value is not None and value != stored and not is_as_begun:
                flag = "--" + name.replace("_", "-")
                shown = units.show(stored) if isinstance(stored, units.Quantity) else stored
                was = f"without {flag}" if stored is None else f"with {flag} {shown}"
                if name == "ancilla":
                    flag = "--ancilla" if stored else "--no-ancilla"
                    was = f"with neither --ancilla nor {flag}" if stored is None else f"with {flag}"
                raise InputError(
                    f"This run began {was}, which cannot change; leave the flag out to go on "
                    "with it, or choose another folder."
                )


def _describe_typical(apparatus: Apparatus, unknown: Unknown) -> Apparatus:
    """Return the apparatus with a typical transmon, whose waits lie on the usual time grids."""
    from qmetro_circuits.circuits import transmons
    from qmetro_circuits.circuits.native import TYPICAL_PULSE

    if unknown.waits and (steps := int((apparatus.slice_time or 0) / TYPICAL_PULSE)):
        apparatus = replace(apparatus, slice_time=steps * TYPICAL_PULSE, time_step=TYPICAL_PULSE)
    transmon = transmons.describe_transmon(transmons.compile_typical(unknown), None)
    return replace(apparatus, transmon=transmon)
