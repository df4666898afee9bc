"""`qmetro run`, and `qmetro plan`, which takes the same flags."""

import json
from functools import partial

import typer

from qmetro_circuits import api
from qmetro_circuits.cli import devices, options, output
from qmetro_circuits.cli.problem import read_problem, supply_bound
from qmetro_circuits.devices.ibm import is_ibm_name
from qmetro_circuits.workflow.folder import Folder, choose_folder
from qmetro_circuits.workflow.problem import check_label

PLAN_HELP = "Show the rounds, QPU seconds and error to expect of run. Submit and save nothing."


@options.takes(
    options.BOUND,
    *(options.BETA, options.IDLE, options.GATE, options.PLANTED, options.POLICY),
    *(
        *options.STOPPING,
        options.START_FROM,
        *options.CIRCUITS,
        *options.WHERE,
        *options.NOISE,
        *options.JOBS,
        options.REP_DELAY,
        options.YES,
        options.LABEL,
    ),
)
def run(
    context: typer.Context,
    out: options.Out = None,
    spherical: options.Spherical = False,
    as_json: options.Json = False,
    **flags: options.Value,
) -> None:
    """Measure a field, an idle qubit or a gate's error, and save the run."""
    arguments: dict[str, options.Value] = {"backend": "aer"}
    arguments |= supply_bound(read_problem(flags)) | devices.read_terms(flags)
    check_label(label := arguments.pop("label", None))
    if context.info_name == "plan":
        forecast = api.plan(**arguments)
        typer.echo(json.dumps(forecast.to_dict(), allow_nan=False) if as_json else str(forecast))
        unused = {"--out": out, "--label": label, "--spherical": spherical}
        unused |= {"--yes": flags["yes"], "--no-wait": flags["no_wait"]}
        if given := ", ".join(name for name, value in unused.items() if value):
            typer.echo(f"{given} had no effect: plan submits and saves nothing.", err=True)
        return
    if at_ibm := is_ibm_name(arguments["backend"]):
        if out is not None:
            Folder(out).check_free()
        forecast = api.plan(**arguments)
        devices.confirm(forecast, yes=flags["yes"])
        # What runs is what was agreed to, even if the queues change meanwhile.
        arguments |= {"backend": forecast.backend, "qubits": forecast.qubits}
    out = out or choose_folder(arguments["backend"])
    if at_ibm:
        typer.echo(f"The run is saved in {out}.", err=True)
    wait, progress = not flags["no_wait"], partial(output.show_progress, out)
    with output.hint_resume(out):
        result = api.run(**arguments, wait=wait, out=out, label=label, progress=progress)
    devices.show_outcome(result, flags, as_json=as_json, spherical=spherical)
