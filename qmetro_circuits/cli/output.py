"""What the commands print: progress on standard error, and the result on standard output."""

import json
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import typer

from qmetro_circuits.api import Saved
from qmetro_circuits.characterization.model import DeviceModel, is_model
from qmetro_circuits.cli import options
from qmetro_circuits.cli.options import Flags, Value
from qmetro_circuits.console import write_command
from qmetro_circuits.control.record import Round
from qmetro_circuits.errors import InputError, QmetroError
from qmetro_circuits.paper.demonstration import Demonstration, write_figure, write_page
from qmetro_circuits.report import files
from qmetro_circuits.report.figures import check_folder
from qmetro_circuits.storage import read_record
from qmetro_circuits.surveys.result import Survey, is_survey, summarise
from qmetro_circuits.workflow.folder import HEADER
from qmetro_circuits.workflow.records import Header
from qmetro_circuits.workflow.result import Result
from qmetro_circuits.workflow.saved import announce

_LATITUDE = "theta is the latitude, from the xy plane toward +z, and phi the angle from +x."
_FOR_DEVICES = options.MODE, options.CAP, options.NO_WAIT, options.YES, options.RESUBMIT

say = partial(typer.echo, err=True)


def show(subject: Value, flags: Flags, **more: object) -> None:
    """Print a result as text, or with --json as one object that also holds `more`."""
    as_json = flags["json"]
    typer.echo(json.dumps(subject.to_dict() | more, allow_nan=False) if as_json else str(subject))


def show_written(*paths: Path) -> None:
    """Say that these files have been written."""
    for path in paths:
        say(f"Wrote {path}")


def check_figures(flags: Flags) -> str:
    """Return the format of --figures, or refuse either flag before any work is done."""
    if flags["figures"] is None and flags["format"] is not None:
        raise InputError("--format is that of the plots in --figures FOLDER; give that too.")
    format = (flags["format"] or "pdf").lower().lstrip(".")
    check_folder(flags["figures"] or ".", format)
    return format


def confirm(cost: object, backend: str, *, yes: bool) -> None:
    """Show the cost, and raise unless the user agrees to it."""
    say(f"{cost}\n")
    if yes:
        return
    if not (sys.stdin and sys.stdin.isatty()):
        raise InputError(
            f"A run on {backend} spends QPU time, and there is no terminal to ask in; "
            "add --yes to go ahead."
        )
    if not typer.confirm(f"Submit to {backend}?", default=False, err=True):
        raise QmetroError("Nothing was submitted; answer y, or add --yes, to go ahead.")


@contextmanager
def follow(folder: Path, flags: Flags) -> Iterator[dict[str, Value]]:
    """Give the arguments `wait` and `progress` of a measurement. On Ctrl-C, say how to go on."""
    try:
        yield {"wait": not flags["no_wait"], "progress": partial(_show_progress, folder)}
    except KeyboardInterrupt:
        if (folder / HEADER).exists() or is_survey(folder) or is_model(folder):
            say(f"\nStopped. Carry on with: {write_command('resume', folder)}")
        raise


def _show_progress(folder: Path, step: Round | Survey | DeviceModel | Demonstration) -> None:
    if isinstance(step, DeviceModel):
        say(f"The {'last' if step.done else 'pilot'} job is saved in {folder}.")
    elif isinstance(step, Survey):
        say(f"Job {len(step.job_seconds)}: {summarise(step)}")
    elif isinstance(step, Demonstration):
        say(f"A job has ended: {step.qpu_seconds:.1f} QPU seconds so far.")
    else:
        scales = read_record(folder / HEADER, Header, "a run").problem.scales
        error = scales.field.format(math.sqrt(step.covariance.trace()), 2)
        state = "" if step.status == "ok" else f" ({step.status})"
        say(f"Round {step.plan.number}: rms error {error}{state}")


def show_result(result: Saved, flags: Flags) -> None:
    """Print the result, with (B, θ, φ) if they are asked for and defined."""
    if not flags.get("spherical"):
        return show(result, flags)
    if not isinstance(result, Result):
        raise InputError("--spherical is for one qubit; give its folder within the survey's.")
    try:
        found = result.spherical()
    except InputError as error:
        announce((str(error),))
        return show(result, flags, spherical=None)
    show(result, flags, spherical=found.to_dict())
    if (field := result.scales.field).unit:
        sizes = np.array([field.size, 1, 1])
        names = field.label(found.names[0]), *(f"{name} (rad)" for name in found.names[1:])
        covariance = found.covariance / np.outer(sizes, sizes)
        found = replace(found, names=names, values=found.values / sizes, covariance=covariance)
    if not flags["json"]:
        typer.echo(f"\n{found}\n{_LATITUDE}")


def show_outcome(result: Saved, folder: Path, flags: Flags) -> None:
    """Print a measurement so far, and write its page or say how to carry it on."""
    is_empty = isinstance(result, Result) and not result.rounds
    if flags["json"] or not (is_empty or (isinstance(result, Survey) and not result.results)):
        show_result(result, flags)
    origin = None if isinstance(result, DeviceModel) else result.origin
    if not result.done:
        command = "ask" if origin and origin.is_lab else "resume"
        say(f"Carry on with: {write_command(command, folder)}")
    elif isinstance(result, Demonstration):
        show_written(write_page(result, folder), *write_figure(result, folder))
    elif not isinstance(result, Result):
        show_written(files.write_csv(result, folder), files.write_report(result, folder))
    if origin and origin.is_seeded and (given := options.list_given(_FOR_DEVICES, flags)):
        say(
            f"{', '.join(given)} had no effect: {origin.name} is a simulator. "
            "To run on hardware, use a --backend such as ibm_fez."
        )


@contextmanager
def offer_to_repeat(context: typer.Context, out: Path, sign: str = "") -> Iterator[None]:
    """On Ctrl-C, print the command that carries on in `out`, if the file `sign` is there."""
    try:
        yield
    except KeyboardInterrupt:
        place = () if context.params["out"] else ("--out", out)
        if (out / sign).exists():
            say(f"\nStopped. Carry on with: {write_command(*context.obj, *place)}")
        raise
