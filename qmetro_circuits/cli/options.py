"""The flags that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer


def _flag(name: str, metavar: str | None, panel: str | None, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


_UNKNOWN, _GOAL, _NOISE = "What to measure", "How long to measure", "Noise (for aer and exact)"
_WHERE = "Where to run"

Beta = Annotated[
    str | None, _flag("--beta", "X,Y,Z", _UNKNOWN, "A field for the circuits to apply.")
]
Idle = Annotated[
    bool, _flag("--idle", None, _UNKNOWN, "The field that the probe feels as it waits.")
]
Gate = Annotated[
    str | None,
    _flag("--gate", "NAME|FILE", _UNKNOWN, "The error of a gate, such as x, or of a QASM file."),
]
Planted = Annotated[
    str | None,
    _flag("--planted", "X,Y,Z", _UNKNOWN, "An idle field or gate error for a simulator to hide."),
]
Bound = Annotated[
    str, _flag("--bound", "NUMBER", _UNKNOWN, "The most that |β| can be, such as 1.5 or 30kHz.")
]

Policy = Annotated[
    str, _flag("--policy", "NAME", _GOAL, "auto (default), paper, paper-modified, none or oracle.")
]
Shots = Annotated[
    int | None,
    _flag("--shots", "N", _GOAL, "For each round, over all its circuits (default 1000)."),
]
Rounds = Annotated[int | None, _flag("--rounds", "N", _GOAL, "The most rounds (default 4).")]
TimeBudget = Annotated[
    str | None, _flag("--time-budget", "TIME", _GOAL, "The evolution time of all shots together.")
]
TargetError = Annotated[
    str | None, _flag("--target-error", "NUMBER", _GOAL, "Stop once the rms error is below this.")
]

Backend = Annotated[
    str,
    _flag("--backend", "NAME", _WHERE, "aer (default), exact, fake_fez, ibm_fez, least-busy, ..."),
]
Qubits = Annotated[
    str | None, _flag("--qubits", "P,A", _WHERE, "Probe and ancilla (default: the best pair).")
]
Form = Annotated[
    str | None, _flag("--form", "NAME", _WHERE, "continuous or sliced (default: the backend's).")
]
Seed = Annotated[int | None, _flag("--seed", "N", _WHERE, "Reproduces a simulated run.")]

T1 = Annotated[str | None, _flag("--t1", "TIME", _NOISE, "Relaxation time of both qubits.")]
T2 = Annotated[str | None, _flag("--t2", "TIME", _NOISE, "Their coherence time, at most 2·T1.")]
Depolarizing = Annotated[
    str | None, _flag("--depolarizing", "RATE", _NOISE, "The probe's depolarizing rate γ.")
]
Readout = Annotated[
    str | None, _flag("--readout", "P[,P]", _NOISE, "Readout error, or the pair 0→1,1→0.")
]
GateError = Annotated[
    str | None, _flag("--gate-error", "P", _NOISE, "Depolarizing chance of each pulse.")
]

Out = Annotated[
    Path | None, _flag("--out", "DIR", None, "The run folder (default: a new one under runs/).")
]
Label = Annotated[str | None, _flag("--label", "TEXT", None, "A name for tables and reports.")]
Spherical = Annotated[bool, _flag("--spherical", None, None, "Give (B, θ, φ) as well.")]
Json = Annotated[bool, _flag("--json", None, None, "Print one JSON object.")]
RunFolder = Annotated[Path, typer.Argument(metavar="DIR", help="The run's folder.")]
