"""`qmetro run`, and `qmetro plan`, which takes the same flags."""

import json

import typer

from qmetro_circuits import api
from qmetro_circuits.cli import devices, options, output
from qmetro_circuits.cli.problem import read_problem
from qmetro_circuits.devices.ibm import is_ibm_name
from qmetro_circuits.devices.ledger import check_terms
from qmetro_circuits.workflow.folder import Folder, choose_folder
from qmetro_circuits.workflow.problem import check_label


def register(app: typer.Typer) -> None:
    """Add the commands."""
    app.command()(run)
    summary = "Show the rounds, QPU seconds and error to expect of run. Submit and save nothing."
    app.command("plan", help=summary)(run)


def run(
    context: typer.Context,
    bound: options.Bound,
    beta: options.Beta = None,
    idle: options.Idle = False,
    gate: options.Gate = None,
    planted: options.Planted = None,
    policy: options.Policy = "auto",
    shots: options.Shots = None,
    rounds: options.Rounds = None,
    time_budget: options.TimeBudget = None,
    target_error: options.TargetError = None,
    backend: options.Backend = "aer",
    qubits: options.Qubits = None,
    form: options.Form = None,
    seed: options.Seed = None,
    t1: options.T1 = None,
    t2: options.T2 = None,
    depolarizing: options.Depolarizing = None,
    readout: options.Readout = None,
    gate_error: options.GateError = None,
    mode: devices.Mode = None,
    max_qpu_seconds: devices.MaxQpuSeconds = None,
    no_wait: devices.NoWait = False,
    yes: devices.Yes = False,
    out: options.Out = None,
    label: options.Label = None,
    spherical: options.Spherical = False,
    as_json: options.Json = False,
) -> None:
    """Measure a field, an idle qubit or a gate's error, and save the run."""
    arguments = read_problem(locals())
    arguments |= check_terms(mode or "job", max_qpu_seconds, wait=not no_wait).model_dump()
    check_label(arguments.pop("label", None))
    if context.info_name == "plan":
        forecast = api.plan(**arguments)
        typer.echo(json.dumps(forecast.to_dict(), allow_nan=False) if as_json else str(forecast))
        return
    if is_ibm_name(backend):
        if out is not None:
            Folder(out).check_free()
        forecast = api.plan(**arguments)
        devices.confirm(forecast, yes=yes)
        # What runs is what was agreed to, even if the queues change meanwhile.
        arguments |= {"backend": forecast.backend, "qubits": forecast.qubits}
    out = out or choose_folder(arguments["backend"])
    if is_ibm_name(backend):
        typer.echo(f"The run is saved in {out}.", err=True)
    with output.hint_resume(out):
        result = api.run(
            **arguments, wait=not no_wait, out=out, label=label, progress=output.show_progress
        )
    devices.show_outcome(result, as_json=as_json, spherical=spherical)
    devices.mention_unused(result, locals())
