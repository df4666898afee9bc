"""Opening a saved run, and passing a result's warnings on."""

import warnings
from inspect import currentframe
from itertools import takewhile
from traceback import walk_stack

from qmetro_circuits.console import fit_console
from qmetro_circuits.errors import QmetroWarning
from qmetro_circuits.storage import PathLike
from qmetro_circuits.workflow.assembly import assemble_result
from qmetro_circuits.workflow.folder import Folder
from qmetro_circuits.workflow.result import Result


def load_run(path: PathLike) -> Result:
    """Return the result so far of the run in a folder, and give its warnings."""
    result = read_run(path)
    announce(result.warnings)
    return result


def read_run(path: PathLike) -> Result:
    """Return the result so far of the run in a folder."""
    folder = Folder(path)
    return assemble_result(folder.read_all(), folder)


def announce(messages: tuple[str, ...]) -> None:
    """Issue warnings, each attributed to the line that called into this package."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(currentframe()))
    own = len([*takewhile(lambda name: name.startswith("qmetro_circuits."), modules)])
    for message in messages:
        warnings.warn(fit_console(message), QmetroWarning, stacklevel=own + 1)
