"""`qmetro characterize`."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from qmetro_circuits.characterization.api import carry_out, set_up
from qmetro_circuits.cli import devices, options, output
from qmetro_circuits.cli.commands.survey import read_qubits
from qmetro_circuits.cli.options import Flag
from qmetro_circuits.devices.ledger import check_terms
from qmetro_circuits.workflow.folder import Folder, choose_folder


@options.takes(
    replace(options.BACKEND, help="fake_fez (default; a dry run), ibm_fez, least-busy, ..."),
    *options.group(
        options.SEED.panel,
        Flag("qpu_budget", "SECONDS", "The QPU time of all jobs together (default 60)."),
        Flag("qubits", "LIST", "Qubits such as 0,5,20-29 (default: all)."),
        Flag("start_from", "DIR", "An earlier model of the device, which saves a job.", Path),
    ),
    options.SEED,
    replace(options.JOBS[0], help="job (default) or batch."),
    *(*options.JOBS[1:], options.YES, options.REP_DELAY),
)
def characterize(
    plan: Annotated[bool, typer.Option("--plan", help="Show the cost, and stop.")] = False,
    out: options.Out = None,
    as_json: options.Json = False,
    **flags: options.Value,
) -> None:
    """Measure every qubit and link of a device, and save its model with a page and a table."""
    if out is not None:
        Folder(out).check_free()
    wait = not flags["no_wait"]
    terms = check_terms(flags["mode"] or "job", flags["max_qpu_seconds"], wait=wait, budgeted=True)
    what = (
        flags["backend"] or "fake_fez",
        flags["qpu_budget"] or 60,
        read_qubits(flags["qubits"], "--qubits"),
    )
    device, header, cost = set_up(
        *what, flags["start_from"], flags["seed"], terms, flags["rep_delay"]
    )
    if plan:
        typer.echo(cost)
        return
    devices.confirm(cost, header.origin.name, yes=flags["yes"] or device is None)
    out = out or choose_folder(f"model-{header.origin.name}")
    with output.hint_resume(out):
        model = carry_out(
            device, header, wait=wait, out=out, progress=partial(output.show_progress, out)
        )
    devices.show_model(model, out, as_json=as_json)
