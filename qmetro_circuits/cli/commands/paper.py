"""`qmetro paper`."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from qmetro_circuits.cli import options

if TYPE_CHECKING:
    from qmetro_circuits.paper import Claim


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(paper)


def paper(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the figures and claims.json.")
    ] = Path("runs/paper"),
    seed: Annotated[int, typer.Option(metavar="N", help="Reproduces the table.")] = 0,
    effort: Annotated[
        float, typer.Option(metavar="NUMBER", help="Multiplies the runs; 0.1 is a quick look.")
    ] = 1.0,
    as_json: options.Json = False,
) -> None:
    """Check the claims of Wei and Pang's paper by simulation, and redraw its figures."""
    from qmetro_circuits.paper import reproduce

    result = reproduce(out=out, seed=seed, effort=effort, progress=_show_task)
    if as_json:
        typer.echo(json.dumps(result.to_dict(), allow_nan=False))
    else:
        _show_claims(result.claims)
    typer.echo(f"Saved {len(result.figures)} figures and claims.json in {out}", err=True)


def _show_task(title: str, done: int, total: int) -> None:
    typer.echo(f"[{done + 1}/{total}] {title}", err=True)


def _show_claims(claims: "tuple[Claim, ...]") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    notes = Table.grid(padding=(0, 1))
    for grid in table, notes:
        grid.add_column(justify="right", no_wrap=True)
    table.add_column("Claim")
    for heading in "Formula", "Measured", "Verdict":
        table.add_column(heading, no_wrap=True)
    for number, claim in enumerate(claims, start=1):
        cells = claim.statement, f"{claim.formula:.5g}", _format_measured(claim), claim.verdict
        table.add_row(str(number), *cells, style=None if claim.verdict == "holds" else "bold")
        source = "Aer" if claim.source == "aer" else "Exact sampling"
        notes.add_row(str(number), f"{source}. {claim.method}")
    console = Console(markup=False, highlight=False)
    console.print(table, "\nAll values are simulated, with one standard error.\n", notes)


def _format_measured(claim: "Claim") -> str:
    if abs(claim.measured) >= 1e4 or claim.error <= 0:
        return f"{claim.measured:.3g} ± {claim.error:.1g}"
    digits = max(0, 1 - math.floor(math.log10(claim.error)))
    return f"{claim.measured:.{digits}f} ± {claim.error:.{digits}f}"
