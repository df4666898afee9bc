"""`qmetro tell`."""

from pathlib import Path
from typing import Annotated

import typer

from qmetro_circuits.cli import options, output
from qmetro_circuits.console import write_command
from qmetro_circuits.lab import exchange
from qmetro_circuits.workflow.saved import announce

CountsFile = Annotated[
    Path,
    typer.Argument(metavar="FILE", help="CSV, JSON, .xlsx, .npy, or a job's saved result."),
]


def tell(
    folder: options.RunFolder,
    file: CountsFile,
    spherical: options.Spherical = False,
    as_json: options.Json = False,
) -> None:
    """Take the counts of the round that ask wrote, and give the new estimate."""
    result = exchange.tell(folder, file)
    announce(result.warnings)
    output.show_result(result, as_json=as_json, spherical=spherical)
    if not result.done:
        typer.echo(f"For the next round: {write_command('ask', folder)}", err=True)
