"""`qmetro tell`."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from qmetro_circuits.cli import options, output
from qmetro_circuits.errors import QmetroWarning

CountsFile = Annotated[
    Path,
    typer.Argument(metavar="FILE", help="CSV, TSV, JSON counts, or a saved IBM Runtime result."),
]


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(tell)


def tell(
    folder: options.RunFolder,
    file: CountsFile,
    spherical: options.Spherical = False,
    as_json: options.Json = False,
) -> None:
    """Take the counts of the round that ask wrote, and give the new estimate."""
    from qmetro_circuits.lab import exchange

    result = exchange.tell(folder, file.expanduser())
    for message in result.warnings:
        warnings.warn(message, QmetroWarning, stacklevel=1)
    output.show_result(result, as_json=as_json, spherical=spherical)
    if not result.done:
        typer.echo(f"For the next round: {output.write_command('ask', folder)}", err=True)
