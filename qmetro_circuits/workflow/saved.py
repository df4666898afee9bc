"""Opening a saved run, and passing a result's warnings on."""

import warnings

from qmetro_circuits.console import fit_console
from qmetro_circuits.errors import QmetroWarning
from qmetro_circuits.storage import PathLike
from qmetro_circuits.workflow.folder import Folder
from qmetro_circuits.workflow.result import Result, assemble_result


def load_run(path: PathLike) -> Result:
    """Return the result so far of the run in a folder, and give its warnings."""
    result = read_run(path)
    announce(result.warnings, depth=1)
    return result


def read_run(path: PathLike) -> Result:
    """Return the result so far of the run in a folder."""
    folder = Folder(path)
    contents = folder.read_all()
    return assemble_result(
        contents.header,
        contents.rounds,
        stop_reason=contents.stop_reason,
        warnings=[*contents.damage, *contents.warnings],
        folder=folder.path,
        damaged=bool(contents.damage),
    )


def announce(messages: tuple[str, ...], depth: int = 0) -> None:
    """Warn the user who called a public function, which lies `depth` calls above the caller."""
    for message in messages:
        warnings.warn(fit_console(message), QmetroWarning, stacklevel=3 + depth)
