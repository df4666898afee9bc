"""The flags of a run on a real device, and the question before it spends anything."""

import sys
from collections.abc import Mapping
from typing import Annotated, Any

import typer

from qmetro_circuits.cli import output
from qmetro_circuits.errors import InputError, QmetroError
from qmetro_circuits.workflow.forecast import Forecast
from qmetro_circuits.workflow.result import Result

_PANEL = "On a real device"

Mode = Annotated[
    str | None,
    typer.Option(
        "--mode", metavar="NAME", help="job (default), batch or session.", rich_help_panel=_PANEL
    ),
]
MaxQpuSeconds = Annotated[
    float | None,
    typer.Option(
        "--max-qpu-seconds",
        metavar="SECONDS",
        help="A cap on the whole run, checked before each job.",
        rich_help_panel=_PANEL,
    ),
]
NoWait = Annotated[
    bool,
    typer.Option(
        "--no-wait", help="Submit and exit; each resume moves the run on.", rich_help_panel=_PANEL
    ),
]
Yes = Annotated[
    bool, typer.Option("--yes", help="Spend QPU time without asking.", rich_help_panel=_PANEL)
]
Resubmit = Annotated[
    bool,
    typer.Option(
        "--resubmit",
        help="Send a round again whose job cannot be found or was empty. It may be paid twice.",
        rich_help_panel=_PANEL,
    ),
]


def confirm(forecast: Forecast, *, yes: bool) -> None:
    """Show the cost, and raise unless the user agrees to it."""
    typer.echo(f"{forecast}\n", err=True)
    if yes:
        return
    if not (sys.stdin and sys.stdin.isatty()):
        raise InputError(
            f"A run on {forecast.backend} spends QPU time, and there is no terminal to ask in; "
            "add --yes to go ahead."
        )
    if not typer.confirm(f"Submit to {forecast.backend}?", default=False, err=True):
        raise QmetroError("Nothing was submitted; answer y, or add --yes, to go ahead.")


def mention_unused(result: Result, flags: Mapping[str, Any]) -> None:
    """Say which of a device's flags were given to a run that turned out to submit no jobs."""
    names = ("mode", "max_qpu_seconds", "no_wait", "yes", "resubmit")
    given = [f"--{name.replace('_', '-')}" for name in names if flags.get(name)]
    if given and result.origin.is_seeded:
        typer.echo(
            f"{', '.join(given)} had no effect: {result.origin.name} is a simulator. "
            "To measure a device, start a run with a --backend such as ibm_fez.",
            err=True,
        )


def show_outcome(result: Result, *, as_json: bool, spherical: bool) -> None:
    """Print the result so far, and how to carry on a run that is not over."""
    if result.rounds or as_json:
        output.show_result(result, as_json=as_json, spherical=spherical)
    if not result.done:
        typer.echo(f"Carry on with: {output.write_command('resume', result.folder)}", err=True)
