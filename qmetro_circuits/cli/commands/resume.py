"""`qmetro resume`."""

from functools import partial

from qmetro_circuits import api
from qmetro_circuits.characterization.model import DeviceModel
from qmetro_circuits.cli import devices, options, output

_ROUNDS = options.Flag("rounds", "N", "The most rounds in all. It extends a finished run.", int)


@options.takes(_ROUNDS, *options.JOBS, options.RESUBMIT)
def resume(
    folder: options.RunFolder,
    spherical: options.Spherical = False,
    as_json: options.Json = False,
    **flags: options.Value,
) -> None:
    """Carry on a run, a survey or a device's measurement from where it stopped."""
    with output.hint_resume(folder):
        result = api.resume(
            folder,
            rounds=flags["rounds"],
            mode=flags["mode"],
            max_qpu_seconds=flags["max_qpu_seconds"],
            wait=not flags["no_wait"],
            resubmit=flags["resubmit"],
            progress=partial(output.show_progress, folder),
        )
    if isinstance(result, DeviceModel):
        devices.show_model(result, folder, as_json=as_json)
        return
    devices.show_outcome(result, flags, as_json=as_json, spherical=spherical)
