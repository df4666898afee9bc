"""The run folder: `run.json`, and one `round-NNN.json` for each finished round."""

import contextlib
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from qmetro_circuits import limits
from qmetro_circuits.control.record import Round
from qmetro_circuits.errors import RunFolderError
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.storage import (
    NewerFormatError,
    check_path,
    lock_folder,
    read_document,
    write_document,
)
from qmetro_circuits.workflow.codec import decode_round
from qmetro_circuits.workflow.settings import check_label, check_qubits, decode_goal

HEADER = "run.json"
_ROUND_FILE = re.compile(r"round-(\d{3,4})\.json")
_MALFORMED = (KeyError, TypeError, ValueError, AttributeError, OverflowError)


def name_round_file(number: int) -> str:
    """Return the name of the file of round `number`."""
    return f"round-{number:03d}.json"


@dataclass
class Contents:
    """What is whole in a folder, and a message for each file that is not."""

    header: dict[str, Any] = field(default_factory=dict)
    rounds: list[Round] = field(default_factory=list)
    stop_reason: str | None = None
    warnings: tuple[str, ...] = ()
    damage: list[str] = field(default_factory=list)


class Folder:
    """Reads and writes one run folder. A writer holds its lock, which ends with the process."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = check_path("The run folder", path, RunFolderError)
        self._lock = contextlib.ExitStack()

    def check_free(self) -> None:
        """Refuse a folder that holds a run, or any part of one."""
        if (self.path / HEADER).exists() or self._list_rounds():
            raise RunFolderError(
                f"{self.path} already holds a run, which is never overwritten; choose another "
                "folder, or resume this one."
            )

    def create(self, header: Mapping[str, Any]) -> None:
        """Make the folder, lock it, and write `run.json`."""
        try:
            self.check_free()
            self.path.mkdir(parents=True, exist_ok=True)
        except RunFolderError:
            raise
        except OSError as error:
            raise RunFolderError(
                f"Cannot make the folder {self.path} ({error.strerror}); choose another."
            ) from error
        self.lock()
        try:
            self.check_free()
            self.write(HEADER, header)
        except BaseException:
            self.unlock()
            raise

    def lock(self) -> None:
        """Become the folder's only writer."""
        busy = f"Another process is driving the run in {self.path}; wait for it, or stop it."
        self._lock = lock_folder(self.path, busy)

    def unlock(self) -> None:
        """Give up the lock."""
        self._lock.close()

    def write(self, name: str, data: Mapping[str, Any]) -> None:
        """Write one JSON file durably."""
        write_document(self.path / name, data)

    def read(self, name: str) -> dict[str, Any] | None:
        """Return the data of one JSON file, or None if there is no such file."""
        return read_document(self.path / name) if (self.path / name).exists() else None

    def reserves(self, path: Path) -> bool:
        """Say whether `path` is where this folder keeps a finished round."""
        inside = os.path.realpath(path.parent) == os.path.realpath(self.path)
        return inside and _ROUND_FILE.fullmatch(path.name) is not None

    def check_is_run(self) -> None:
        """Refuse a path that holds no part of a run."""
        if not self.path.is_dir():
            raise RunFolderError(f"There is no folder {self.path}; give the folder of a run.")
        if not (self.path / HEADER).exists() and not self._list_rounds():
            raise RunFolderError(f"{self.path} has no {HEADER}; give the folder of a run.")

    def read_all(self) -> Contents:
        """Return the header and every round that is whole."""
        self.check_is_run()
        contents = Contents()
        try:
            contents.header = self._read_header()
        except NewerFormatError:
            raise
        except RunFolderError as error:
            contents.damage.append(str(error))
        numbers = sorted(set(self._list_rounds()))
        for before, number in zip([0, *numbers], numbers, strict=False):
            if number > before + 1:
                more = f", as are {number - before - 2} after it" * (number > before + 2)
                contents.damage.append(
                    f"{self.path / name_round_file(before + 1)} is missing{more}."
                )
            try:
                self._read_round(number, contents)
            except RunFolderError as error:
                contents.damage.append(str(error))
        if not contents.header and not contents.rounds:
            raise RunFolderError(f"{contents.damage[0]} Restore it from a copy.")
        return contents

    def _read_header(self) -> dict[str, Any]:
        path = self.path / HEADER
        header = read_document(path)
        try:
            _check_header(header)
        except _MALFORMED as error:
            raise RunFolderError(f"{path} does not describe a run ({error}).") from None
        return header

    def _read_round(self, number: int, contents: Contents) -> None:
        path = self.path / name_round_file(number)
        data = read_document(path)
        try:
            record = decode_round(data)
            stop_reason, warnings = data["stop_reason"], tuple(map(str, data["warnings"]))
            foreign = data["run"] != contents.header.get("id", data["run"])
        except _MALFORMED as error:
            raise RunFolderError(f"{path} does not describe a round ({error}).") from None
        if foreign or record.plan.number != number:
            raise RunFolderError(f"{path} is not round {number} of this run.")
        contents.rounds.append(record)
        contents.stop_reason, contents.warnings = (
            str(stop_reason) if stop_reason else None,
            warnings,
        )

    def _list_rounds(self) -> list[int]:
        try:
            names = [entry.name for entry in self.path.iterdir()] if self.path.is_dir() else []
        except OSError as error:
            raise RunFolderError(f"Cannot read {self.path} ({error.strerror}).") from error
        numbers = (int(found[1]) for name in names if (found := _ROUND_FILE.fullmatch(name)))
        return [number for number in numbers if 1 <= number <= limits.MAX_ROUNDS]


def _check_header(header: Mapping[str, Any]) -> None:
    """Raise an error if anything that a `Result` reads from the header has the wrong shape."""
    settings, backend, unknown = (
        header["settings"],
        header["backend"],
        header["settings"]["unknown"],
    )
    decode_goal(settings)
    Apparatus(**header["apparatus"])
    check_label(settings.get("label"))
    check_qubits(backend.get("qubits"))
    texts = [header["id"], header["created"], backend["name"], unknown["kind"]]
    if unknown.get("beta") is not None:
        limits.check_vector("beta", unknown["beta"])
    if unknown["kind"] == "gate":
        Apparatus(gate=unknown["ideal"])
        texts += [gate["name"] for gate in unknown["gates"]]
    if not all(isinstance(text, str) for text in texts) or not isinstance(header["versions"], dict):
        raise TypeError("a value has the wrong type")
