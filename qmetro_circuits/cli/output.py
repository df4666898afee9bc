"""What the commands print: progress on standard error, and the result on standard output."""

import json
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import typer

from qmetro_circuits.characterization.model import DeviceModel, is_model
from qmetro_circuits.console import write_command
from qmetro_circuits.control.record import Round
from qmetro_circuits.errors import InputError, QmetroWarning
from qmetro_circuits.paper.demonstration import Demonstration
from qmetro_circuits.report.figures import check_folder
from qmetro_circuits.storage import read_record
from qmetro_circuits.surveys.result import Survey, is_survey, summarise
from qmetro_circuits.units import Scale
from qmetro_circuits.workflow.folder import HEADER, Folder
from qmetro_circuits.workflow.records import Header
from qmetro_circuits.workflow.result import Result

_LATITUDE = "theta is the latitude, from the xy plane toward +z, and phi the angle from +x."


def check_figures(folder: Path | None, format: str | None) -> str:
    """Return the format of --figures, or refuse either flag before any work is done."""
    if folder is None and format is not None:
        raise InputError("--format is that of the plots in --figures FOLDER; give that too.")
    format = (format or "pdf").lower().lstrip(".")
    check_folder(folder or ".", format)
    return format


def show_progress(folder: Path, record: Round | Survey | DeviceModel | Demonstration) -> None:
    """Say that a round of the run or survey in `folder` has ended."""
    if isinstance(record, DeviceModel):
        typer.echo(f"The {'last' if record.done else 'pilot'} job is saved in {folder}.", err=True)
        return
    if isinstance(record, Survey):
        typer.echo(f"Job {len(record.job_seconds)}: {summarise(record)}", err=True)
        return
    if isinstance(record, Demonstration):
        typer.echo(f"A job has ended: {record.qpu_seconds:.1f} QPU seconds so far.", err=True)
        return
    scales = read_record(Folder(folder).path / HEADER, Header, "a run").problem.scales
    error = scales.field.format(math.sqrt(record.covariance.trace()), 2)
    state = "" if record.status == "ok" else f" ({record.status})"
    typer.echo(f"Round {record.plan.number}: rms error {error}{state}", err=True)


def show_result(
    result: Result | Survey | DeviceModel | Demonstration, *, as_json: bool, spherical: bool = False
) -> None:
    """Print the result, with (B, θ, φ) if they are asked for and defined."""
    parameters = None
    if spherical and not isinstance(result, Result):
        raise InputError("--spherical is for one qubit; give its folder within the survey's.")
    if spherical and isinstance(result, Result):
        try:
            parameters = result.spherical()
        except InputError as error:
            warnings.warn(str(error), QmetroWarning, stacklevel=2)
    if as_json:
        extra = {"spherical": parameters and parameters.to_dict()} if spherical else {}
        typer.echo(json.dumps(result.to_dict() | extra, allow_nan=False))
    else:
        field = result.scales.field if isinstance(result, Result) else Scale()
        if parameters and field.unit:
            sizes, names = np.array([field.size, 1, 1]), parameters.names
            parameters = replace(
                parameters,
                names=(field.label(names[0]), *(f"{name} (rad)" for name in names[1:])),
                values=parameters.values / sizes,
                covariance=parameters.covariance / np.outer(sizes, sizes),
            )
        typer.echo(f"{result}\n\n{parameters}\n{_LATITUDE}" if parameters else str(result))


@contextmanager
def hint_resume(folder: Path) -> Iterator[None]:
    """On Ctrl-C, say how to carry on."""
    try:
        yield
    except KeyboardInterrupt:
        if (folder / HEADER).exists() or is_survey(folder) or is_model(folder):
            typer.echo(f"\nStopped. Carry on with: {write_command('resume', folder)}", err=True)
        raise
