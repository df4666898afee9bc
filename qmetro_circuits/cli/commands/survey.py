"""`qmetro survey`."""

import json
import re
from dataclasses import replace
from functools import partial
from typing import Annotated

import typer

from qmetro_circuits.cli import devices, options, output
from qmetro_circuits.cli.options import Flag
from qmetro_circuits.cli.problem import read_problem
from qmetro_circuits.devices.ibm import is_ibm_name
from qmetro_circuits.errors import InputError
from qmetro_circuits.simulators.noise import FAULTS
from qmetro_circuits.surveys import api
from qmetro_circuits.workflow.folder import Folder, choose_folder
from qmetro_circuits.workflow.problem import check_label


@options.takes(
    replace(options.BOUND, required=True, help="The most that |β| can be, such as 30kHz or 0.05."),
    *(options.IDLE, options.GATE),
    replace(options.PLANTED, help="One value for a model to hide (default: one for each qubit)."),
    *options.group(
        options.POLICY.panel,
        Flag("qpu_budget", "SECONDS", "The QPU time of all jobs together (default 30)."),
        replace(options.START_FROM, help="An earlier survey, from which one job is enough."),
    ),
    *options.CIRCUITS,
    replace(options.BACKEND, help="fake_fez (default), ibm_fez, least-busy, ..."),
    Flag("probes", "LIST", "Qubits such as 0,5,20-29 (default: all).", panel=options.SEED.panel),
    options.SEED,
    *options.group("Faults for a device model", *(f for f in options.NOISE if f.name in FAULTS)),
    replace(options.JOBS[0], help="job (default) or batch."),
    *(*options.JOBS[1:], options.YES, options.REP_DELAY, options.LABEL),
)
def survey(
    plan: Annotated[
        bool, typer.Option("--plan", help="Show the cost and the error to expect, and stop.")
    ] = False,
    out: options.Out = None,
    as_json: options.Json = False,
    **flags: options.Value,
) -> None:
    """Measure the idle field or a gate's error of every qubit, in the same two jobs.

    Saves the survey with its page, report.html, and its table, qubits.csv.
    """
    if bool(flags["idle"]) == (flags["gate"] is not None):
        raise InputError("Say what to measure with one of --idle and --gate NAME.")
    arguments: dict[str, options.Value] = {"backend": "fake_fez"}
    arguments |= read_problem(flags) | devices.read_terms(flags)
    arguments |= {"probes": read_qubits(flags["probes"], "--probes")}
    check_label(label := arguments.pop("label", None))
    if plan:
        forecast = api.plan_survey(**arguments)
        typer.echo(json.dumps(forecast.to_dict(), allow_nan=False) if as_json else str(forecast))
        return
    if out is not None:
        Folder(out).check_free()
    if is_ibm_name(arguments["backend"]):
        forecast = api.plan_survey(**arguments)
        devices.confirm(forecast, yes=flags["yes"])
        arguments["backend"] = forecast.backend
    out = out or choose_folder(f"survey-{arguments['backend']}")
    typer.echo(f"Surveying {arguments['backend']} into {out}.", err=True)
    with output.hint_resume(out):
        found = api.survey(
            **arguments,
            wait=not flags["no_wait"],
            out=out,
            label=label,
            progress=partial(output.show_progress, out),
        )
    devices.show_outcome(found, flags, as_json=as_json, spherical=False)


def read_qubits(text: str | None, flag: str) -> list[int] | None:
    """Return the qubits that a flag lists."""
    if text is None:
        return None
    probes: list[int] = []
    for part in text.split(","):
        found = re.fullmatch(r"\s*([0-9]{1,5})(?:-([0-9]{1,5}))?\s*", part)
        if not (span := found and range(int(found[1]), int(found[2] or found[1]) + 1)):
            raise InputError(f"{flag} is {text[:60]!r}; give qubits such as 0,5,20-29.")
        probes += span
    return probes
