"""`qmetro show`."""

import typer

from qmetro_circuits import api
from qmetro_circuits.cli import options, output
from qmetro_circuits.text import format_table
from qmetro_circuits.workflow.result import Result
from qmetro_circuits.workflow.summary import tabulate_parameters


def show(
    folder: options.RunFolder, spherical: options.Spherical = False, as_json: options.Json = False
) -> None:
    """Print the result so far of a saved run or survey, with a run's parameters. Nothing is run."""
    output.show_result(found := api.load(folder), as_json=as_json, spherical=spherical)
    if isinstance(found, Result) and len(found.parameters) > 3 and not as_json:
        rows = tabulate_parameters(found.parameters, found.unknown.units)
        typer.echo(f"\n{format_table(rows, words=2)}")
