"""`qmetro resume`."""

import typer

from qmetro_circuits.cli import options, output
from qmetro_circuits.workflow import api


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(resume)


def resume(
    folder: options.RunFolder, spherical: options.Spherical = False, as_json: options.Json = False
) -> None:
    """Carry on a run from where it stopped."""
    with output.hint_resume(folder):
        result = api.resume(folder, progress=output.show_progress)
    output.show_result(result, as_json=as_json, spherical=spherical)
