"""What the commands print: progress on standard error, and the result on standard output."""

import json
import math
import shlex
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import typer

from qmetro_circuits.control.record import Round
from qmetro_circuits.errors import InputError, QmetroWarning
from qmetro_circuits.workflow.result import Result


def show_progress(record: Round) -> None:
    """Say that a round has ended."""
    error = math.sqrt(record.covariance.trace())
    state = "" if record.status == "ok" else f" ({record.status})"
    typer.echo(f"Round {record.plan.number}: rms error {error:.2g}{state}", err=True)


def show_result(result: Result, *, as_json: bool, spherical: bool = False) -> None:
    """Print the result, with (B, θ, φ) if they are asked for and defined."""
    parameters = None
    if spherical:
        try:
            parameters = result.spherical()
        except InputError as error:
            warnings.warn(str(error), QmetroWarning, stacklevel=2)
    if as_json:
        extra = {"spherical": parameters and parameters.to_dict()} if spherical else {}
        typer.echo(json.dumps(result.to_dict() | extra, allow_nan=False))
    else:
        typer.echo(f"{result}\n\n{parameters}" if parameters else str(result))


def write_command(*words: object) -> str:
    """Return a `qmetro` command that can be pasted into a shell."""
    return shlex.join(["qmetro", *map(str, words)])


@contextmanager
def hint_resume(folder: Path) -> Iterator[None]:
    """On Ctrl-C, say how to carry on."""
    try:
        yield
    except KeyboardInterrupt:
        if (folder / "run.json").exists():
            typer.echo(f"\nStopped. Carry on with: {write_command('resume', folder)}", err=True)
        raise
