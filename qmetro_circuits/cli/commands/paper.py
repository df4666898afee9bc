"""`qmetro paper`."""

from pathlib import Path

import typer

from qmetro_circuits.cli import options, output
from qmetro_circuits.cli.options import Flag, Value, takes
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
_EXPERIMENT = options.group(
    "As an experiment",
    options.BACKEND.about("Run the three arms on ibm_fez, fake_fez, aer, exact, ..."),
    options.BETA.about(f"The field that the circuits apply (default {_BETA})."),
    options.QPU_BUDGET.about("The QPU time of all jobs together (default 120)."),
    Flag("repeats", "N", "The runs of each arm (default 20).", int),
    *(options.BOUND, options.PLAN, options.NO_WAIT, options.YES),
)


@takes(
    options.OUT.about("The folder to save in (default: runs/paper; with --backend, a new one)."),
    Flag(
        "seed", "N", "The random seed, which reproduces a simulation (default 0).", int, default=0
    ),
    Flag("effort", "NUMBER", "Scales the number of runs; 0.1 is a quick look.", float, default=1.0),
    *(*options.FIGURES, options.JSON, *_EXPERIMENT),
)
def paper(out: Path | None, seed: int, effort: float, **flags: Value) -> None:
    """Check the claims of Wei and Pang's paper by simulation, and redraw its figures.

    With --backend, run it as an experiment, and measure the gains from control and ancilla.
    """
    figures, format = flags["figures"], output.check_figures(flags)
    if flags["backend"] is not None:
        if effort != 1:
            raise InputError("--effort is for the table of claims; with --backend, give --repeats.")
        out = out or choose_folder(f"paper-{flags['backend']}")
        output.show_outcome(shown := _demonstrate(flags, out, seed), out, flags)
        if figures is not None:
            write_figure(shown, figures, format)
        return
    if given := options.list_given(_EXPERIMENT, flags):
        raise InputError(f"{given[0]} is for the experiment; give --backend too.")
    out = out or Path("runs/paper")
    result = reproduce(out=out, seed=seed, effort=effort, progress=_show_task)
    if flags["json"]:
        output.show(result, flags)
    else:
        _show_claims(result.claims)
    if figures is not None:
        save_figures(result.figures, figures, format)
    output.say(f"Saved {len(result.figures)} figures and claims.json in {out}")


def _demonstrate(flags: dict[str, Value], out: Path, seed: int) -> Demonstration:
    def confirm(cost: str, backend: str) -> None:
        if flags["plan"]:
            typer.echo(cost)
            raise typer.Exit
        output.confirm(cost, backend, yes=flags["yes"] or is_simulator(flags["backend"]))

    arguments = supply_bound(read_problem(flags | {"beta": flags["beta"] or _BETA}))
    arguments |= {} if flags["repeats"] is None else {"repeats": flags["repeats"]}
    with output.follow(out, flags) as following:
        return demonstrate(**arguments, **following, seed=seed, out=out, confirm=confirm)


def _show_task(title: str, done: int, total: int) -> None:
    output.say(f"[{done + 1}/{total}] {title}")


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
