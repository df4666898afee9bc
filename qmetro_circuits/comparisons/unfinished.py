"""A comparison's folder while it is being made, from which an interrupted one carries on."""

import contextlib
import hashlib
from collections.abc import Iterator
from pathlib import Path

from qmetro_circuits.errors import InputError
from qmetro_circuits.report import files
from qmetro_circuits.storage import Record, lock_folder, read_record, write_document
from qmetro_circuits.workflow.folder import HEADER
from qmetro_circuits.workflow.problem import draw_seed

UNFINISHED = "unfinished.json"


class Notes(Record):
    """What carrying on needs, besides the saved runs.

    Attributes:
        request: A hash of what was asked.
        seed: That of each case's first run.
        errors: By task, the errors of the runs with one source of noise off, which are not saved.
    """

    request: str
    seed: int
    errors: dict[str, list[float]]

    def save(self, folder: Path | None) -> None:
        """Write the notes, if the comparison has a folder."""
        if folder is not None:
            write_document(folder / UNFINISHED, self.dump())


@contextlib.contextmanager
def open_notes(folder: Path | None, request: object, seed: int | None) -> Iterator[Notes]:
    """Give new notes, or those that the same request left in `folder`. They go once it is done."""
    digest = hashlib.sha256(str(request).encode()).hexdigest()[:16]
    notes = Notes(request=digest, seed=draw_seed(seed), errors={})
    if folder is None:
        yield notes
        return
    _check_folder(folder)
    with files.explain_failure(folder):
        folder.mkdir(parents=True, exist_ok=True)
    with lock_folder(folder, f"Another comparison is writing to {folder}; wait for it."):
        if (folder / UNFINISHED).exists():
            notes = read_record(folder / UNFINISHED, Notes, "comparison")
        if notes.request != digest or seed not in (None, notes.seed):
            raise InputError(
                f"{folder} holds an unfinished comparison of something else, which is never "
                "overwritten; repeat that one to carry it on, or choose another folder."
            )
        notes.save(folder)
        try:
            yield notes
        except KeyboardInterrupt as stop:
            stop.add_note(f"To carry on, repeat the call with out={str(folder)!r}.")
            raise
        (folder / UNFINISHED).unlink()


def _check_folder(folder: Path) -> None:
    if not folder.is_dir() and (folder.exists() or folder.suffix.lower() in files.ENDINGS):
        raise InputError(f"{folder} names a file; give a folder for the comparison and its page.")
    has_runs = (folder / HEADER).exists() or any(folder.glob("[0-9][0-9]-*/**/" + HEADER))
    if has_runs and not (folder / UNFINISHED).exists():
        raise InputError(
            f"{folder} already holds runs, which are never overwritten; choose another."
        )
    files.check_target(folder / files.REPORT, files.REPORT, files.PAGE_MARK)
