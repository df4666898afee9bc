"""`qmetro run`, `plan`, `survey`, `characterize` and `resume`, which may spend QPU time."""

import re
from dataclasses import replace
from pathlib import Path

import typer

from qmetro_circuits import api
from qmetro_circuits.characterization.api import set_up
from qmetro_circuits.cli import options, output
from qmetro_circuits.cli.options import Flag, Flags, Value, group, takes
from qmetro_circuits.cli.problem import read_problem, supply_bound
from qmetro_circuits.devices.ibm import is_ibm_name
from qmetro_circuits.devices.ledger import Terms, check_terms
from qmetro_circuits.errors import InputError
from qmetro_circuits.simulators.noise import FAULTS
from qmetro_circuits.surveys import api as surveys
from qmetro_circuits.workflow.folder import Folder, choose_folder
from qmetro_circuits.workflow.problem import check_label

_DEVICE = options.CAP, options.NO_WAIT, options.YES, options.REP_DELAY
_OF_RUN = options.OUT, options.LABEL, options.SPHERICAL
_RUN = (
    *(*_OF_RUN, options.JSON, *options.UNKNOWN[:-1]),
    options.BOUND.about("An upper bound on |β|, such as 1.5 or 30kHz. Optional with --beta."),
    *(options.POLICY, options.QPU_BUDGET, *options.STOPPING, options.START_FROM),
    *(*options.CIRCUITS, *options.WHERE, *options.NOISE, options.MODE, *_DEVICE),
)
_CHIP = (
    options.BACKEND.about("fake_fez (default; a simulated dry run), ibm_fez, least-busy, ..."),
    *(options.SEED, options.MODE.about("IBM's execution mode: job (default) or batch."), *_DEVICE),
    *(options.PLAN, options.OUT, options.JSON),
)
_QUBITS = replace(options.QUBITS, metavar="LIST", help="Qubits such as 0,5,20-29 (default: all).")


@takes(*_RUN)
def run(out: Path | None, label: str | None, **flags: Value) -> None:
    """Estimate β of an applied field, an idle qubit or a gate's error, and save the run."""
    arguments = _read_run(flags, label)
    if at_ibm := is_ibm_name(arguments["backend"]):
        _check_free(out)
        forecast = api.plan(**arguments)
        output.confirm(forecast, forecast.backend, yes=flags["yes"])
        # What runs is what was agreed to, even if the queues change meanwhile.
        arguments |= {"backend": forecast.backend, "qubits": forecast.qubits}
    out = out or choose_folder(arguments["backend"])
    if at_ibm:
        output.say(f"The run is saved in {out}.")
    with output.follow(out, flags) as following:
        result = api.run(**arguments, **following, out=out, label=label)
    output.show_outcome(result, out, flags)


@takes(*_RUN)
def plan(label: str | None, **flags: Value) -> None:
    """Forecast a run's rounds, QPU time and error by simulation. Nothing is submitted."""
    output.show(api.plan(**_read_run(flags, label)), flags)
    unused = *_OF_RUN, options.YES, options.NO_WAIT
    if given := options.list_given(unused, flags | {"label": label}):
        output.say(f"{', '.join(given)} had no effect: plan submits and saves nothing.")


@takes(
    *(options.IDLE, options.GATE, replace(options.BOUND, default=...)),
    options.PLANTED.about("On a fake backend, the true value (default: random for each qubit)."),
    options.QPU_BUDGET.about("The QPU time of all jobs together (default 30)."),
    options.START_FROM.about("Use an earlier survey as the prior, so that one job is enough."),
    *(*options.CIRCUITS, replace(_QUBITS, name="probes"), *_CHIP, options.LABEL),
    *group("Simulated noise for a fake backend", *(f for f in options.NOISE if f.name in FAULTS)),
)
def survey(out: Path | None, label: str | None, **flags: Value) -> None:
    """Estimate the idle field or a gate's error on every qubit, in two shared jobs.

    The survey is saved with a report, report.html, and a table, qubits.csv.
    """
    if flags["idle"] == (flags["gate"] is not None):
        raise InputError("Say what to measure with one of --idle and --gate NAME.")
    arguments = {"backend": "fake_fez", **read_problem(flags), **_read_terms(flags).model_dump()}
    arguments["probes"] = _read_qubits(flags["probes"], "--probes")
    check_label(label)
    if flags["plan"]:
        return output.show(surveys.plan_survey(**arguments), flags)
    _check_free(out)
    if is_ibm_name(arguments["backend"]):
        forecast = surveys.plan_survey(**arguments)
        output.confirm(forecast, forecast.backend, yes=flags["yes"])
        arguments["backend"] = forecast.backend
    out = out or choose_folder(f"survey-{arguments['backend']}")
    output.say(f"Surveying {arguments['backend']} into {out}.")
    with output.follow(out, flags) as following:
        found = surveys.survey(**arguments, **following, out=out, label=label)
    output.show_outcome(found, out, flags)


@takes(
    options.QPU_BUDGET.about("The QPU time of all jobs together (default 60)."),
    replace(options.START_FROM, kind=Path).about("An earlier model of the device; saves a job."),
    *(_QUBITS, *_CHIP),
)
def characterize(out: Path | None, start_from: Path | None, **flags: Value) -> None:
    """Measure the errors of every qubit and link, and save them as a model of the device."""
    _check_free(out)
    backend, budget = flags["backend"] or "fake_fez", flags["qpu_budget"] or 60
    terms, qubits = _read_terms(flags, budgeted=True), _read_qubits(flags["qubits"], "--qubits")
    seed, delay = flags["seed"], flags["rep_delay"]
    device, state, cost = set_up(backend, budget, qubits, start_from, seed, terms, delay)
    if flags["plan"]:
        return typer.echo(cost)
    output.confirm(cost, state.origin.name, yes=flags["yes"] or device is None)
    out = out or choose_folder(f"model-{state.origin.name}")
    with output.follow(out, flags) as following:
        model = state.carry_out(device, **following, out=out)
    output.show_outcome(model, out, flags)


@takes(
    options.FOLDER,
    Flag("rounds", "N", "A new maximum for the total rounds, which extends a finished run.", int),
    *(
        options.SPHERICAL,
        options.JSON,
        options.MODE,
        options.CAP,
        options.NO_WAIT,
        options.RESUBMIT,
    ),
)
def resume(folder: Path, **flags: Value) -> None:
    """Continue an unfinished measurement, without sending any job twice."""
    changes = {name: flags[name] for name in ("rounds", "mode", "max_qpu_seconds", "resubmit")}
    with output.follow(folder, flags) as following:
        result = api.resume(folder, **changes, **following)
    output.show_outcome(result, folder, flags)


def _read_run(flags: Flags, label: str | None) -> dict[str, Value]:
    arguments = supply_bound(read_problem(flags)) | _read_terms(flags).model_dump()
    check_label(label)
    return {"backend": "aer"} | arguments


def _read_terms(flags: Flags, *, budgeted: bool = False) -> Terms:
    mode, cap = flags["mode"] or "job", flags["max_qpu_seconds"]
    return check_terms(mode, cap, wait=not flags["no_wait"], budgeted=budgeted)


def _check_free(out: Path | None) -> None:
    if out is not None:
        Folder(out).check_free()


def _read_qubits(text: str | None, flag: str) -> list[int] | None:
    if text is None:
        return None
    qubits: list[int] = []
    for part in text.split(","):
        found = re.fullmatch(r"\s*([0-9]{1,5})(?:-([0-9]{1,5}))?\s*", part)
        if not (span := found and range(int(found[1]), int(found[2] or found[1]) + 1)):
            raise InputError(f"{flag} is {text[:60]!r}; give qubits such as 0,5,20-29.")
        qubits += span
    return qubits
