"""The flags that several commands share, each declared once. A command lists those it `takes`."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

import typer

#: The value of a flag, of whatever kind its `Flag` says. None or False if it was not given.
Value = Any
_Command = TypeVar("_Command", bound=Callable[..., None])


@dataclass(frozen=True)
class Flag:
    """A flag, under the name of its argument in Python.

    Attributes:
        metavar: Stands for its value in the help. A switch has none.
        kind: What Typer converts it to.
        quantity: For a text that holds numbers: which units they may have.
        plural: Another name for it, where it is swept.
    """

    name: str
    metavar: str | None
    help: str
    kind: type = str
    quantity: Literal["field", "time", "rate", "frequency", "plain"] | None = None
    plural: str | None = None
    panel: str | None = None
    required: bool = False
    many: bool = False

    def __str__(self) -> str:
        return "--" + self.name.replace("_", "-")

    def swept(self, help: str | None = None) -> Self:
        """Return the flag as one that takes a list of texts."""
        return replace(self, kind=str, many=True, help=help or self.help)

    def to_parameter(self) -> inspect.Parameter:
        """Return the parameter from which Typer makes the option."""
        names = [f"--{self.plural}"] * bool(self.many and self.plural) + [str(self)]
        option = typer.Option(
            *names,
            metavar=self.metavar,
            help=self.help,
            rich_help_panel=self.panel,
            show_default=False,
        )
        kind: Any = list[str] if self.many else self.kind
        return inspect.Parameter(
            self.name,
            inspect.Parameter.KEYWORD_ONLY,
            default=inspect.Parameter.empty if self.required else False if kind is bool else None,
            annotation=Annotated[kind, option],
        )


def takes(*flags: Flag) -> Callable[[_Command], _Command]:
    """Give a command these flags. Their values arrive in its `**flags`."""

    def add(command: _Command) -> _Command:
        own = list(inspect.signature(command).parameters.values())[:-1]
        parameters = own + [flag.to_parameter() for flag in flags]
        vars(command)["__signature__"] = inspect.Signature(parameters)
        command.__annotations__ = {entry.name: entry.annotation for entry in parameters}
        return command

    return add


def group(panel: str | None, *flags: Flag) -> tuple[Flag, ...]:
    """Return the flags, under one heading of the help."""
    return tuple(replace(flag, panel=panel) for flag in flags)


UNKNOWN = BETA, IDLE, GATE, PLANTED, BOUND = group(
    "What to measure",
    Flag("beta", "X,Y,Z", "A field for the circuits to apply."),
    Flag("idle", None, "The field that the probe feels as it waits.", bool),
    Flag("gate", "NAME|FILE", "The error of a gate, such as x, or of a QASM file."),
    Flag("planted", "X,Y,Z", "An idle field or gate error for a simulator to hide."),
    Flag(
        "bound",
        "NUMBER",
        "The most that |β| can be, such as 1.5 or 30kHz (default with --beta: just above it).",
        quantity="field",
    ),
)
POLICY, *STOPPING = group(
    "How long to measure",
    Flag(
        "policy",
        "NAME",
        "auto (default), paper, paper-modified, none or oracle.",
        plural="policies",
    ),
    Flag("qpu_budget", "SECONDS", "QPU time to spend, on jobs of the controller's choice."),
    Flag("shots", "N", "For each round, over all its circuits (default 1000).", int),
    Flag("rounds", "N", "The most rounds (default 4).", int),
    Flag("time_budget", "TIME", "The evolution time of all shots together.", quantity="time"),
    Flag("target_error", "NUMBER", "Stop once the rms error is below this.", quantity="field"),
)
WHERE = BACKEND, QUBITS, FORM, SEED = group(
    "Where to run",
    Flag(
        "backend",
        "NAME",
        "aer (default), exact, fake_fez, ibm_fez, least-busy, ...",
        plural="backends",
    ),
    Flag("qubits", "P,A", "Probe and ancilla (default: the best pair)."),
    Flag("form", "NAME", "continuous or sliced (default: the backend's)."),
    Flag("seed", "N", "Reproduces a simulated run.", int),
)
CIRCUITS = group(
    "Which circuits (default: the planner's choice)",
    Flag("ancilla", None, "The paper's Bell circuit, in at least 60% of the shots.", bool),
    Flag("no_ancilla", None, "The probe alone, with no two-qubit gate.", bool),
)
(START_FROM,) = group(
    POLICY.panel, Flag("start_from", "DIR", "An earlier result, from which one job is enough.")
)
#: One for each field of `Noise`. A comma in the metavar means that a value may have several parts.
NOISE = group(
    "Noise (for aer and exact; the last three for device models too)",
    Flag("t1", "TIME", "Relaxation time of both qubits, or inf.", quantity="time"),
    Flag("t2", "TIME", "Their coherence time, at most 2·T1.", quantity="time"),
    Flag("depolarizing", "RATE", "The probe's depolarizing rate γ.", quantity="rate"),
    Flag("readout", "P[,P]", "Readout error, or the pair 0→1,1→0.", quantity="plain"),
    Flag("gate_error", "P", "Depolarizing chance of each pulse.", quantity="plain"),
    Flag("drift", "NUMBER", "The rms change of β between jobs, such as 600Hz.", quantity="field"),
    Flag("zz", "HZ", "The coupling of probe and ancilla, such as 4kHz.", quantity="frequency"),
    Flag("parity", "HZ", "Half the splitting by charge parity.", quantity="frequency"),
)
DEVICE = *JOBS, YES, RESUBMIT = group(
    "On a real device",
    Flag("mode", "NAME", "job (default), batch or session."),
    Flag("max_qpu_seconds", "SECONDS", "A cap on the whole run, checked before each job."),
    Flag("no_wait", None, "Submit and exit; each resume moves the run on.", bool),
    Flag("yes", None, "Spend QPU time without asking.", bool),
    Flag(
        "resubmit",
        None,
        "Send a round again whose job cannot be found or was empty. It may be paid twice.",
        bool,
    ),
)
(REP_DELAY,) = group(
    "On a real device",
    Flag("rep_delay", "TIME", "The pause between shots, such as 100us (default: the device's)."),
)
LABEL = Flag("label", "TEXT", "A name for tables and reports.")

Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The run folder (default: a new one under runs/)."),
]
Figures = Annotated[
    Path | None,
    typer.Option(metavar="FOLDER", help="Write each plot there, 3.4 inches wide, with its data."),
]
Format = Annotated[
    str | None,
    typer.Option("--format", metavar="NAME", help="Of those figures: pdf (default), svg or png."),
]
Spherical = Annotated[
    bool, typer.Option("--spherical", help="Give (B, θ, φ) as well, with θ the latitude.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
RunFolder = Annotated[Path, typer.Argument(metavar="DIR", help="The run's folder.")]
