"""`qmetro ask`."""

import json
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qmetro_circuits.circuits.unknowns import LabField
from qmetro_circuits.cli import options, output
from qmetro_circuits.cli.problem import read_problem
from qmetro_circuits.errors import QmetroWarning
from qmetro_circuits.text import FIELD_UNITS, TIME_UNITS, has_unit, parse_number
from qmetro_circuits.workflow.result import Result

if TYPE_CHECKING:
    from qmetro_circuits.lab.exchange import Request


def _flag(metavar: str, panel: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


_APPARATUS = "What the lab can do"
Bound = Annotated[
    str | None,
    _flag("NUMBER", "What to measure", "Starts a run: the most that |β| can be, such as 30kHz."),
]
Policy = Annotated[
    str | None,
    _flag("NAME", "How long to measure", "auto (default), paper, paper-modified or none."),
]
MaxTime = Annotated[str | None, _flag("TIME", _APPARATUS, "The longest evolution of a shot.")]
SliceTime = Annotated[
    str | None,
    _flag("TIME", _APPARATUS, "Control by a pulse after each wait of this length."),
]


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(ask)


def ask(
    folder: options.RunFolder,
    bound: Bound = None,
    idle: options.Idle = False,
    gate: options.Gate = None,
    policy: Policy = None,
    shots: options.Shots = None,
    rounds: options.Rounds = None,
    time_budget: options.TimeBudget = None,
    target_error: options.TargetError = None,
    max_time: MaxTime = None,
    slice_time: SliceTime = None,
    label: options.Label = None,
    as_json: options.Json = False,
) -> None:
    """Start or continue your own experiment: write its next round as a table.

    With --idle or --gate, the round is also written as OpenQASM 3.
    """
    numbers = _read_numbers(locals())
    from qmetro_circuits.lab import exchange
    from qmetro_circuits.lab.setup import Setup

    unknown = read_problem({"idle": idle, "gate": gate})["unknown"] if idle or gate else None
    lab = {name: numbers.pop(name, None) for name in ("max_time", "slice_time")}
    goal = {"policy": policy, "shots": shots, "rounds": rounds, **numbers}
    goal = {name: value for name, value in goal.items() if value is not None}
    setup = Setup(unknown or LabField(has_unit(bound or "")), goal, label=label, **lab)
    answer = exchange.ask(folder, setup)
    if isinstance(answer, Result):
        typer.echo("The run is over; there is no further round.", err=True)
        for message in answer.warnings:
            warnings.warn(message, QmetroWarning, stacklevel=1)
        output.show_result(answer, as_json=as_json)
    else:
        typer.echo(_to_json(answer) if as_json else _describe(answer))


def _read_numbers(flags: Mapping[str, Any]) -> dict[str, float]:
    """Read the flags that may have a unit. A gate's are radians and uses, and have none."""
    known = dict.fromkeys(("bound", "target_error"), FIELD_UNITS)
    known |= dict.fromkeys(("time_budget", "max_time", "slice_time"), TIME_UNITS)
    return {
        name: parse_number(
            f"--{name.replace('_', '-')}", flags[name], None if flags["gate"] else known[name]
        )
        for name in known
        if flags[name] is not None
    }


def _to_json(request: "Request") -> str:
    return json.dumps(
        {
            "done": False,
            "round": request.plan.number,
            "sheet": str(request.sheet),
            "qasm": request.qasm and str(request.qasm),
            "circuits": request.rows,
        }
    )


def _describe(request: "Request") -> str:
    plan, tell = request.plan, output.write_command("tell", request.sheet.parent, request.sheet)
    lines = [
        f"Round {plan.number}: {len(plan.settings)} circuits, {plan.shots:,} shots, "
        f"longest time {plan.time:.4g}",
        f"settings      {request.sheet}",
        *([f"OpenQASM 3    {request.qasm}"] if request.qasm else []),
        f"instructions  {request.instructions}",
        f"Fill in the counts, then: {tell}",
    ]
    return "\n".join(lines)
