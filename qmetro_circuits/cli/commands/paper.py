"""`qmetro paper`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from qmetro_circuits.cli import options, output
from qmetro_circuits.report.figures import save_figures
from qmetro_circuits.text import WIDTH, format_measurement, format_table, wrap

if TYPE_CHECKING:
    from qmetro_circuits.paper import Claim

_LEGEND = (
    "Measured values are simulated, with one standard error. The paper prints 1.2986, 1.55 and "
    "6.27; the other values under Formula are worked out here from its formulas."
)


def paper(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the figures and claims.json.")
    ] = Path("runs/paper"),
    seed: Annotated[int, typer.Option(metavar="N", help="Reproduces the table.")] = 0,
    effort: Annotated[
        float, typer.Option(metavar="NUMBER", help="Multiplies the runs; 0.1 is a quick look.")
    ] = 1.0,
    figures: options.Figures = None,
    image_format: options.Format = None,
    as_json: options.Json = False,
) -> None:
    """Check the claims of Wei and Pang's paper by simulation, and redraw its figures."""
    from qmetro_circuits.paper import reproduce

    image_format = output.check_figures(figures, image_format)
    result = reproduce(out=out, seed=seed, effort=effort, progress=_show_task)
    if as_json:
        typer.echo(json.dumps(result.to_dict(), allow_nan=False))
    else:
        _show_claims(result.claims)
    if figures is not None:
        save_figures(result.figures, figures, image_format)
    typer.echo(f"Saved {len(result.figures)} figures and claims.json in {out}", err=True)


def _show_task(title: str, done: int, total: int) -> None:
    typer.echo(f"[{done + 1}/{total}] {title}", err=True)


def _show_claims(claims: "tuple[Claim, ...]") -> None:
    rows, notes = [["", "Claim", "Formula", "Measured", "Verdict"]], []
    for number, claim in enumerate(claims, start=1):
        measured = format_measurement(claim.measured, claim.error)
        rows.append([str(number), claim.statement, f"{claim.formula:.5g}", measured, claim.verdict])
        source = "Aer" if claim.source == "aer" else "Exact sampling"
        notes.append([str(number), f"{source}. {claim.method}"])
    typer.echo(format_table(rows, words=5, width=WIDTH))
    typer.echo(f"\n{wrap(_LEGEND)}\n")
    typer.echo(format_table(notes, words=2, width=WIDTH))
