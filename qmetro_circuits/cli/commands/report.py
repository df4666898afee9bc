"""`qmetro report`."""

from pathlib import Path
from typing import Annotated

import typer

from qmetro_circuits import api
from qmetro_circuits.cli import options, output
from qmetro_circuits.comparisons.saved import list_inner_runs
from qmetro_circuits.errors import InputError
from qmetro_circuits.paper.demonstration import Demonstration, write_figure, write_page
from qmetro_circuits.report import files
from qmetro_circuits.report.figures import write_figures
from qmetro_circuits.report.findings import explain_run
from qmetro_circuits.text import wrap
from qmetro_circuits.workflow.result import Result


def report(
    folder: options.RunFolder,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The page (default: DIR/report.html).")
    ] = None,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the rounds there as well.")
    ] = None,
    figures: options.Figures = None,
    image_format: options.Format = None,
) -> None:
    """Write a saved run or survey as one page that works offline. Nothing is run."""
    if list_inner_runs(folder):
        raise InputError(f"{folder} holds several runs; give one, or use qmetro compare on it.")
    result = api.load(folder)
    if out is not None and not out.suffix and not out.exists():
        out /= files.REPORT
    if csv is not None and isinstance(result, Result):
        files.check_target(csv, files.ROUNDS, files.CSV_MARK)
    image_format = output.check_figures(figures, image_format)
    if isinstance(result, Demonstration):
        written = [write_page(result, out or folder)]
        runs = [run for arm in result.arms.values() for run in arm]
        written += [files.write_csv(runs, csv)] if csv else []
        written += write_figure(result, figures, image_format) if figures else []
    else:
        written = [files.write_report(result, out or folder)]
        written += [files.write_csv(result, csv)] if csv else []
        written += write_figures(result, figures, image_format) if figures else []
    typer.echo(str(result))
    if isinstance(result, Result):
        typer.echo(f"\n{wrap(' '.join(explain_run(result)))}")
    for path in written:
        typer.echo(f"Wrote {path}", err=True)
