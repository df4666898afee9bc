"""The flags that several commands share, and the decorator by which a command `takes` them."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from types import GenericAlias
from typing import Annotated, Any, Self

import typer

from qmetro_circuits.errors import InputError
from qmetro_circuits.storage import check_path
from qmetro_circuits.units import FIELD_UNITS, FREQUENCY_UNITS, RATE_UNITS, TIME_UNITS

#: The value of a flag, of whatever kind its `Flag` says.
Value = Any
Flags = Mapping[str, Value]
Command = Callable[..., None]


@dataclass(frozen=True)
class Flag:
    """A flag, under the name of its argument in Python.

    Attributes:
        metavar: Stands for its value in the help. A switch has none.
        kind: What Typer converts it to.
        units: For a text that holds numbers, the units that they may have.
        default: Its value if it is not given, or `...` if it has to be.
        many: Whether it takes several values, and so gives a list.
        plural: Another name for it, where it takes several.
    """

    name: str
    metavar: str
    help: str
    kind: type = str
    units: Mapping[str, float] | None = None
    default: object = None
    many: bool = False
    plural: str | None = None
    panel: str | None = None

    def __str__(self) -> str:
        return "--" + self.name.replace("_", "-")

    def about(self, help: str) -> Self:
        """Return the flag with another help text."""
        return replace(self, help=help)

    def swept(self, help: str | None = None) -> Self:
        """Return the flag as one that takes a list of texts."""
        return replace(self, kind=str, many=True, help=help or self.help)

    def annotate(self) -> object:
        """Return its declaration for Typer, which collects every value so that none is lost."""
        names = [f"--{self.plural}"] * bool(self.many and self.plural) + [str(self)]
        if self.default is True:
            names = [f"{self}/--no-{self.name}"]
        look: Flags = {"metavar": self.metavar, "help": self.help, "rich_help_panel": self.panel}
        kind: Value = bool if self.kind is bool else GenericAlias(list, self.kind)
        return Annotated[kind, typer.Option(*names, show_default=False, **look)]

    def read(self, given: Value) -> Value:
        """Return its value from what Typer collected. Refuse two values where it takes one."""
        if self.kind is bool:
            return given
        values = given if isinstance(given, list) else [] if given is None else [given]
        if self.kind is Path:  # No shell expands the ~ in --out=~/x, and those of Windows never do.
            values = [check_path(self.name, path) for path in values]
        if not self.many and len(distinct := dict.fromkeys(map(str, values))) > 1:
            hint = " Put a list in one, with commas." * (self.metavar == "LIST")
            raise InputError(f"{self} is given as {' and as '.join(distinct)}; give it once.{hint}")
        return (values if self.many else values[0]) if values else self.default


class Place(Flag):
    """A file or folder that is given by its position, with no flag before it."""

    def annotate(self) -> object:
        kind: Value = list[Path] if self.many else Path
        argument = typer.Argument(metavar=self.metavar, help=self.help, show_default=False)
        return Annotated[kind, argument]


def takes(*flags: Flag) -> Callable[[Command], Command]:
    """Give a command these flags as keyword arguments, and Typer's `context` if it asks for it."""

    def declare(command: Command) -> Command:
        def call(**given: Value) -> None:
            command(**given | {flag.name: flag.read(given[flag.name]) for flag in flags})

        parameters = [
            p for p in inspect.signature(command).parameters.values() if p.name == "context"
        ]
        for flag in flags:
            unset = bool(flag.default) if flag.kind is bool else None
            entry = inspect.Parameter(flag.name, inspect.Parameter.KEYWORD_ONLY, default=unset)
            entry = entry.replace(default=entry.empty) if flag.default is ... else entry
            parameters.append(entry.replace(annotation=flag.annotate()))
        call.__name__, call.__doc__ = command.__name__, command.__doc__
        call.__annotations__ = {entry.name: entry.annotation for entry in parameters}
        vars(call)["__signature__"] = inspect.Signature(parameters)
        return call

    return declare


def group(panel: str | None, *flags: Flag) -> tuple[Flag, ...]:
    """Return the flags, under one heading of the help."""
    return tuple(replace(flag, panel=panel) for flag in flags)


def list_given(wanted: tuple[Flag, ...], flags: Flags) -> list[str]:
    """Return those of the `wanted` flags that were given, as they are typed."""
    values = ((flag, flags.get(flag.name)) for flag in wanted)
    return [str(flag) for flag, value in values if value is not None and value is not False]


UNKNOWN = BETA, IDLE, GATE, PLANTED, BOUND = group(
    "What to measure",
    Flag("beta", "X,Y,Z", "A known field, which the circuits themselves apply."),
    Flag("idle", "", "The field on an idle qubit: its detuning and any stray drive.", bool),
    Flag("gate", "NAME|FILE", "The coherent error of a gate, such as x, or of a QASM file."),
    Flag("planted", "X,Y,Z", "On a simulator, the true idle field or gate error."),
    Flag("bound", "NUMBER", "An upper bound on |β|, such as 1.5 or 30kHz.", units=FIELD_UNITS),
)
POLICY, START_FROM, QPU_BUDGET, *STOPPING = group(
    "How long to measure",
    Flag(
        "policy",
        "NAME",
        "auto (default), paper, paper-modified, none or oracle.",
        plural="policies",
    ),
    Flag("start_from", "DIR", "Use an earlier result as the prior, so that one job is enough."),
    Flag("qpu_budget", "SECONDS", "QPU time to spend; the jobs and shots are chosen to fit it."),
    Flag("shots", "N", "Shots in each round, over all its circuits (default 1000).", int),
    Flag("rounds", "N", "The maximum number of adaptive rounds (default 4).", int),
    Flag("time_budget", "TIME", "Evolution time to spend, over all shots.", units=TIME_UNITS),
    Flag("target_error", "NUMBER", "Stop when the rms error is below this.", units=FIELD_UNITS),
)
WHERE = BACKEND, QUBITS, FORM, SEED = group(
    "Where to run",
    Flag(
        "backend",
        "NAME",
        "aer (default), exact, fake_fez, ibm_fez, least-busy, ...",
        plural="backends",
    ),
    Flag("qubits", "P,A", "The probe and ancilla qubits (default: the best calibrated pair)."),
    Flag("form", "NAME", "continuous or sliced (Trotterized) control (default: by backend)."),
    Flag("seed", "N", "The random seed, which reproduces a simulated run.", int),
)
CIRCUITS = group(
    "Which circuits (default: whichever are most informative)",
    Flag("ancilla", "", "Use the paper's Bell circuit for at least 60% of the shots.", bool),
    Flag("no_ancilla", "", "Use the probe alone, with no two-qubit gate.", bool),
)
#: One for each field of `Noise`. A comma in the metavar means that a value may have several parts.
NOISE = group(
    "Simulated noise (for aer and exact; the last three for fake backends too)",
    Flag("t1", "TIME", "The relaxation time of both qubits, or inf.", units=TIME_UNITS),
    Flag("t2", "TIME", "Their coherence time, at most 2·T1.", units=TIME_UNITS),
    Flag("depolarizing", "RATE", "The probe's depolarizing rate γ.", units=RATE_UNITS),
    Flag("readout", "P[,P]", "The readout error, or the pair 0→1,1→0.", units={}),
    Flag("gate_error", "P", "The depolarizing probability of each pulse.", units={}),
    Flag("drift", "NUMBER", "The rms change of β between jobs, such as 600Hz.", units=FIELD_UNITS),
    Flag("zz", "HZ", "The ZZ coupling of probe and ancilla, such as 4kHz.", units=FREQUENCY_UNITS),
    Flag("parity", "HZ", "Half the probe's charge-parity splitting.", units=FREQUENCY_UNITS),
)
MODE, CAP, NO_WAIT, YES, RESUBMIT, REP_DELAY = group(
    "On a real device",
    Flag("mode", "NAME", "IBM's execution mode: job (default), batch or session."),
    Flag("max_qpu_seconds", "SECONDS", "A cap on the total QPU time, checked before each job."),
    Flag("no_wait", "", "Submit a job and exit; fetch it later with qmetro resume.", bool),
    Flag("yes", "", "Spend QPU time without asking for confirmation.", bool),
    Flag("resubmit", "", "Send a lost or empty job again. It may be billed twice.", bool),
    Flag("rep_delay", "TIME", "The delay between shots, such as 100us (default: the device's)."),
)
FOLDER = Place("folder", "DIR", "The folder in which the run is saved.", Path, default=...)
OUT = Flag("out", "DIR", "The folder to save in (default: a new one under runs/).", Path)
LABEL = Flag("label", "TEXT", "A name for the run in tables and reports.")
PLAN = Flag("plan", "", "Show what it would cost, and submit nothing.", bool)
JSON = Flag("json", "", "Print the result as one JSON object.", bool)
SPHERICAL = Flag("spherical", "", "Also give β as (B, θ, φ), with θ the latitude.", bool)
CSV = Flag("csv", "FILE", "Also write a row for each round or qubit to this file.", Path)
FIGURES = (
    Flag("figures", "FOLDER", "Write each plot there, 3.4 inches wide, with its data.", Path),
    Flag("format", "NAME", "The format of those plots: pdf (default), svg or png."),
)
