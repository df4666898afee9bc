"""`qmetro show`."""

from qmetro_circuits import api
from qmetro_circuits.cli import options, output


def show(
    folder: options.RunFolder, spherical: options.Spherical = False, as_json: options.Json = False
) -> None:
    """Print the result so far of a saved run or survey. Nothing is run."""
    output.show_result(api.load(folder), as_json=as_json, spherical=spherical)
