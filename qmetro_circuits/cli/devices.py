"""The terms of a run on a real device, and the question before it spends anything."""

import sys
from collections.abc import Mapping
from pathlib import Path

import typer

from qmetro_circuits.characterization.model import DeviceModel
from qmetro_circuits.cli import options, output
from qmetro_circuits.console import write_command
from qmetro_circuits.devices.ledger import check_terms
from qmetro_circuits.errors import InputError, QmetroError
from qmetro_circuits.paper.demonstration import Demonstration, write_figure, write_page
from qmetro_circuits.report import files
from qmetro_circuits.surveys.result import Survey
from qmetro_circuits.workflow.forecast import Forecast
from qmetro_circuits.workflow.result import Result


def read_terms(flags: Mapping[str, options.Value]) -> dict[str, options.Value]:
    """Return the checked `mode` and `max_qpu_seconds`."""
    wait = not flags["no_wait"]
    return check_terms(flags["mode"] or "job", flags["max_qpu_seconds"], wait=wait).model_dump()


def confirm(forecast: Forecast | str, backend: str = "", *, yes: bool) -> None:
    """Show the cost, and raise unless the user agrees to it."""
    typer.echo(f"{forecast}\n", err=True)
    backend = backend if isinstance(forecast, str) else forecast.backend
    if yes:
        return
    if not (sys.stdin and sys.stdin.isatty()):
        raise InputError(
            f"A run on {backend} spends QPU time, and there is no terminal to ask in; "
            "add --yes to go ahead."
        )
    if not typer.confirm(f"Submit to {backend}?", default=False, err=True):
        raise QmetroError("Nothing was submitted; answer y, or add --yes, to go ahead.")


def show_model(model: DeviceModel, folder: Path, *, as_json: bool) -> None:
    """Print a device's model and write its page and table, or say how to carry it on."""
    output.show_result(model, as_json=as_json)
    for write in (files.write_csv, files.write_report) * model.done:
        typer.echo(f"Wrote {write(model, folder)}", err=True)
    if not model.done:
        typer.echo(f"Carry on with: {write_command('resume', folder)}", err=True)


def show_outcome(
    result: Result | Survey | Demonstration,
    flags: Mapping[str, options.Value],
    *,
    as_json: bool,
    spherical: bool,
) -> None:
    """Print the result so far, how to carry it on, and which of a device's flags did nothing."""
    if (
        isinstance(result, Demonstration)
        or as_json
        or (result.results if isinstance(result, Survey) else result.rounds)
    ):
        output.show_result(result, as_json=as_json, spherical=spherical)
    if isinstance(result, Survey) and result.done and result.folder:
        for write in (files.write_csv, files.write_report):
            typer.echo(f"Wrote {write(result, result.folder)}", err=True)
    if isinstance(result, Demonstration) and result.done:
        for path in (write_page(result, result.folder), *write_figure(result, result.folder)):
            typer.echo(f"Wrote {path}", err=True)
    if not result.done:
        command = write_command("ask" if result.origin.is_lab else "resume", result.folder)
        typer.echo(f"Carry on with: {command}", err=True)
    given = [str(flag) for flag in options.DEVICE if flags.get(flag.name)]
    if given and result.origin.is_seeded:
        typer.echo(
            f"{', '.join(given)} had no effect: {result.origin.name} is a simulator. "
            "To measure a device, start a run with a --backend such as ibm_fez.",
            err=True,
        )
