"""`qmetro paper`."""

import json
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from qmetro_circuits.cli import devices, options, output
from qmetro_circuits.cli.problem import read_problem, supply_bound
from qmetro_circuits.errors import InputError
from qmetro_circuits.paper import Claim, Demonstration, demonstrate, reproduce
from qmetro_circuits.paper.demonstration import write_figure
from qmetro_circuits.report.figures import save_figures
from qmetro_circuits.text import WIDTH, format_measurement, format_table, wrap
from qmetro_circuits.workflow.folder import choose_folder
from qmetro_circuits.workflow.select import is_simulator

_BETA = "0.6,-0.5,0.4"
_LEGEND = (
    "Measured values are simulated, with one standard error. The paper prints 1.2986, 1.55 and "
    "6.27; the other values under Formula are worked out here from its formulas."
)


@options.takes(
    *options.group(
        "As an experiment",
        replace(options.BACKEND, help="Run three arms there: ibm_fez, fake_fez, aer, exact, ..."),
        replace(options.BETA, help=f"The field that the circuits apply (default {_BETA})."),
        options.BOUND,
        options.Flag("qpu_budget", "SECONDS", "The QPU time of all jobs together (default 120)."),
        options.Flag("repeats", "N", "The runs of each arm (default 20).", int),
        options.Flag("plan", None, "Show the cost, and stop.", bool),
        *(options.JOBS[2], options.YES),
    )
)
def paper(
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="The folder (default runs/paper, or with --backend a new one)."
        ),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Reproduces a simulation.")] = 0,
    effort: Annotated[
        float, typer.Option(metavar="NUMBER", help="Multiplies the runs; 0.1 is a quick look.")
    ] = 1.0,
    figures: options.Figures = None,
    image_format: options.Format = None,
    as_json: options.Json = False,
    **flags: options.Value,
) -> None:
    """Check the claims of Wei and Pang's paper by simulation, and redraw its figures.

    With --backend, measure what the control and the ancilla each gain there.
    """
    image_format = output.check_figures(figures, image_format)
    if flags["backend"] is not None:
        if effort != 1:
            raise InputError("--effort is for the table of claims; with --backend, give --repeats.")
        shown = _demonstrate(flags, out or choose_folder(f"paper-{flags['backend']}"), seed)
        devices.show_outcome(shown, flags, as_json=as_json, spherical=False)
        if figures is not None:
            write_figure(shown, figures, image_format)
        return
    if given := [name for name, value in flags.items() if value is not None and value is not False]:
        raise InputError(
            f"--{given[0].replace('_', '-')} is for the experiment; give --backend too."
        )
    out = out or Path("runs/paper")
    result = reproduce(out=out, seed=seed, effort=effort, progress=_show_task)
    if as_json:
        typer.echo(json.dumps(result.to_dict(), allow_nan=False))
    else:
        _show_claims(result.claims)
    if figures is not None:
        save_figures(result.figures, figures, image_format)
    typer.echo(f"Saved {len(result.figures)} figures and claims.json in {out}", err=True)


def _demonstrate(flags: dict[str, options.Value], out: Path, seed: int) -> Demonstration:
    def confirm(cost: str, backend: str) -> None:
        if flags["plan"]:
            typer.echo(cost)
            raise typer.Exit
        devices.confirm(cost, backend, yes=flags["yes"] or is_simulator(flags["backend"]))

    arguments = supply_bound(read_problem(flags | {"beta": flags["beta"] or _BETA}))
    arguments |= {} if flags["repeats"] is None else {"repeats": flags["repeats"]}
    progress, wait = partial(output.show_progress, out), not flags["no_wait"]
    with output.hint_resume(out):
        return demonstrate(
            **arguments, seed=seed, wait=wait, out=out, progress=progress, confirm=confirm
        )


def _show_task(title: str, done: int, total: int) -> None:
    typer.echo(f"[{done + 1}/{total}] {title}", err=True)


def _show_claims(claims: tuple[Claim, ...]) -> None:
    rows, notes = [["", "Claim", "Formula", "Measured", "Verdict"]], []
    for number, claim in enumerate(claims, start=1):
        measured = format_measurement(claim.measured, claim.error)
        rows.append([str(number), claim.statement, f"{claim.formula:.5g}", measured, claim.verdict])
        source = "Aer" if claim.source == "aer" else "Exact sampling"
        notes.append([str(number), f"{source}. {claim.method}"])
    typer.echo(format_table(rows, words=5, width=WIDTH))
    typer.echo(f"\n{wrap(_LEGEND)}\n")
    typer.echo(format_table(notes, words=2, width=WIDTH))
