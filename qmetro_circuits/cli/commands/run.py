"""`qmetro run`."""

import typer

from qmetro_circuits.cli import options, output
from qmetro_circuits.cli.problem import read_problem
from qmetro_circuits.workflow import api


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(run)


def run(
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
    out: options.Out = None,
    label: options.Label = None,
    spherical: options.Spherical = False,
    as_json: options.Json = False,
) -> None:
    """Measure a field, an idle qubit or a gate's error, and save the run."""
    arguments = read_problem(locals())
    out = out or output.choose_folder(backend)
    with output.hint_resume(out):
        result = api.run(**arguments, out=out, progress=output.show_progress)
    output.show_result(result, as_json=as_json, spherical=spherical)
