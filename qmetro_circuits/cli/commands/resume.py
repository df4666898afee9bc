"""`qmetro resume`."""

import typer

from qmetro_circuits import api
from qmetro_circuits.cli import devices, options, output


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(resume)


def resume(
    folder: options.RunFolder,
    mode: devices.Mode = None,
    max_qpu_seconds: devices.MaxQpuSeconds = None,
    no_wait: devices.NoWait = False,
    resubmit: devices.Resubmit = False,
    spherical: options.Spherical = False,
    as_json: options.Json = False,
) -> None:
    """Carry on a run from where it stopped."""
    with output.hint_resume(folder):
        result = api.resume(
            folder,
            mode=mode,
            max_qpu_seconds=max_qpu_seconds,
            wait=not no_wait,
            resubmit=resubmit,
            progress=output.show_progress,
        )
    devices.show_outcome(result, as_json=as_json, spherical=spherical)
    devices.mention_unused(result, locals())
