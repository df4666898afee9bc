"""A study's folder: `study.json` lists the cases, and `trials.jsonl` gains a row for each trial."""

import contextlib
import json
import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

from qmetro_circuits import storage
from qmetro_circuits.cases.grid import check_case_count
from qmetro_circuits.errors import InputError, RunFolderError
from qmetro_circuits.studies import trial
from qmetro_circuits.studies.cases import MAX_TRIALS, StudyCase
from qmetro_circuits.studies.trial import FAILED, Row, compare_versions, find_versions

#: Version 2 is only for a folder with several revisions, which a reader of version 1 would mix.
LOG_VERSIONS = (1, 2)
INDEX, ROWS = "study.json", "trials.jsonl"
#: A row takes about 450 bytes.
_MAX_LINE = 8192
_NUMBERS = ("error", "expected_error", "chi_square", "total_time", "rounds")


class Log:
    """Reads a study's folder, which needs no lock, and appends to it, which does."""

    def __init__(self, path: storage.PathLike) -> None:
        self.path = storage.check_path("The study's folder", path)
        #: For each key, the case's `label`, its `settings` and the `trials` asked for.
        self.cases: dict[str, dict[str, Any]] = {}
        #: Those of the packages that made the rows.
        self.versions = dict(find_versions())
        #: That of the rows that name none, if the folder has several revisions.
        self.first_revision: str | None = None
        #: What the last `read_rows` had to pass over, in words.
        self.damage: list[str] = []

    def read_index(self) -> None:
        """Read the cases and the versions."""
        path = self.path / INDEX
        if not path.exists():
            raise InputError(f"{self.path} has no {INDEX}; give the folder of a study.")
        index = storage.read_document(path)
        if not {"log_version", "cases", "versions"} <= index.keys():
            raise RunFolderError(f"{path} is not the index of a study; restore it from a copy.")
        if index["log_version"] not in LOG_VERSIONS:
            raise RunFolderError(
                f"{path} has log version {index['log_version']}, and this release reads up to "
                f"{LOG_VERSIONS[-1]}; upgrade qmetro-circuits."
            )
        self.cases, self.versions = index["cases"], index["versions"]
        self.first_revision = index.get("first_revision")

    def set_aside_earlier(self) -> None:
        """If an earlier revision made the newest rows, make cases of their own of those rows.

        Each gets the key "KEY@REVISION", the setting `revision`, and the `versions` that made it.
        No row is ever rewritten.
        """
        old = self.versions.get("controller")
        if old not in trial.EARLIER_REVISIONS:
            return
        for key in [key for key in self.cases if "@" not in key]:
            self.cases[f"{key}@{old}"] = entry = self.cases.pop(key)
            entry["settings"]["revision"], entry["versions"] = old, self.versions
        self.versions, self.first_revision = dict(find_versions()), self.first_revision or old

    def read_rows(self) -> Iterator[Row]:
        """Yield the rows, one at a time. A last line that is still unfinished is not one."""
        first = damaged = 0
        with contextlib.suppress(FileNotFoundError), (self.path / ROWS).open("rb") as file:
            for number, line in enumerate(_split_lines(file), 1):
                if row := _parse_row(line):
                    revision = row.get("revision", self.first_revision)
                    if revision not in (None, self.versions.get("controller")):
                        row["case"] += f"@{revision}"
                if row and row["case"] in self.cases:
                    yield row
                elif line.strip() and line.endswith(b"\n"):
                    first, damaged = first or number, damaged + 1
        self.damage = [
            f"{self.path / ROWS} has {damaged:,} damaged line(s), from line {first:,}, which are "
            "not counted. You can delete them: the study runs any missing trial again."
        ] * bool(damaged)

    def list_warnings(self) -> list[str]:
        """Return what a study that has just used this folder must say about it."""
        notes = list(self.damage)
        if self.first_revision:
            notes.append(
                f"{self.path} also holds trials of an earlier revision of the controller, which "
                "gave other numbers. They are not in these figures, but are kept as cases of their "
                "own; qmetro study on the folder shows both."
            )
        if difference := compare_versions(self.versions):
            notes.append(
                f"These figures are of the trials in {self.path}, which other versions made (here: "
                f"{difference}). Choose a new folder to measure the versions here."
            )
        return notes

    @contextlib.contextmanager
    def lock(self) -> Iterator[None]:
        """Become the one writer, of a new folder or of one that holds a study."""
        with self._explain_failure():
            if self.path.exists() and not (self.path / INDEX).exists():
                names = os.listdir(self.path) if self.path.is_dir() else [self.path.name]  # noqa: PTH208
                if any(not name.startswith(".") for name in names):
                    raise InputError(
                        f"{self.path} is there already and is not a study; choose a new folder."
                    )
            self.path.mkdir(parents=True, exist_ok=True)
        busy = f"Another study is writing to {self.path}; wait for it, or choose a new folder."
        with storage.lock_folder(self.path, busy):
            if (self.path / INDEX).exists():
                self.read_index()
                self.set_aside_earlier()
            yield

    @contextlib.contextmanager
    def extend(self, cases: Sequence[StudyCase]) -> Iterator[Callable[[Sequence[Row]], None]]:
        """Enter the cases in the index, and give a function that appends rows."""
        path = self.path / ROWS
        has_rows = path.exists() and path.stat().st_size > 0
        if has_rows and (difference := compare_versions(self.versions)):
            raise InputError(
                f"The trials in {self.path} were made with other versions (here: {difference}), "
                "so new ones cannot join them; choose a new folder, or install those versions."
            )
        self.versions = dict(find_versions())
        for case in cases:
            trials = max(case.trials, self.cases.get(case.key, {}).get("trials", 0))
            entry = {"label": case.problem.label, "trials": trials, "settings": case.content}
            self.cases[case.key] = entry
        check_case_count(sum("@" not in key for key in self.cases))
        index, mark = {"log_version": 1, "versions": self.versions, "cases": self.cases}, {}
        if self.first_revision:
            index |= {"log_version": 2, "first_revision": self.first_revision}
            mark = {"revision": self.versions["controller"]}
        storage.write_document(self.path / INDEX, index)
        synced = time.monotonic()

        def append(rows: Sequence[Row]) -> None:
            nonlocal synced
            data = "".join(json.dumps(row | mark, allow_nan=False) + "\n" for row in rows).encode()
            with self._explain_failure():
                while data:
                    data = data[file.write(data) :]
                if time.monotonic() > synced + 2:
                    os.fsync(file.fileno())
                    synced = time.monotonic()

        with self._explain_failure():
            _mend_end(path)
            file = path.open("ab", buffering=0)
        with file:
            yield append
            with self._explain_failure():
                os.fsync(file.fileno())

    @contextlib.contextmanager
    def _explain_failure(self) -> Iterator[None]:
        try:
            yield
        except RunFolderError:
            raise
        except OSError as error:
            raise RunFolderError(
                f"Cannot write to {self.path} ({error.strerror or error}); free some space or fix "
                "the permissions, then run the study again."
            ) from error


def _split_lines(file: BinaryIO) -> Iterator[bytes]:
    """Yield each line, with the middle of an overlong one left out."""
    while line := file.readline(_MAX_LINE):
        piece = line
        while len(piece) == _MAX_LINE and not piece.endswith(b"\n"):
            piece = file.readline(_MAX_LINE)
            line = line[:_MAX_LINE] + b"?" + piece[-1:]
        yield line


def _parse_row(line: bytes) -> Row | None:
    try:
        text = line.decode("utf-8-sig")
        if text.count("[") + text.count("{") > 8 and storage.is_too_deep(text):
            return None
        row = json.loads(text)
        if row["status"] == FAILED:
            texts, numbers = [row["message"]], []
        else:
            texts = [row["status"]]
            numbers = [row[name] for name in _NUMBERS] + [row["kappa"] or 0]
        is_sound = (
            all(type(text) is str for text in (row["case"], *texts))
            and type(row["trial"]) is int
            and 0 <= row["trial"] < MAX_TRIALS
            and all(type(n) in (int, float) and 0 <= n <= sys.float_info.max for n in numbers)
            and type(row.get("kappa")) in (int, float, type(None))
        )
    except (ValueError, KeyError, TypeError):
        return None
    return row if is_sound else None


def _mend_end(path: Path) -> None:
    """End the file on a line break: finish a whole row that lacks one, and cut off a torn one."""
    with path.open("a+b") as file:
        size = file.seek(0, os.SEEK_END)
        file.seek(max(0, size - _MAX_LINE))
        tail = file.read().rpartition(b"\n")[2]
        if _parse_row(tail) or len(tail) == _MAX_LINE:
            file.write(b"\n")
        elif tail:
            file.truncate(size - len(tail))
