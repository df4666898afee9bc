"""The run folder: `run.json`, each finished round's `round-NNN.json`, and the stored plans."""

import contextlib
import os
import re
import secrets
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from qmetro_circuits import limits
from qmetro_circuits.console import write_command
from qmetro_circuits.control.record import Round
from qmetro_circuits.devices.ledger import LEDGER
from qmetro_circuits.errors import RunFolderError
from qmetro_circuits.protocol.plan import Plan
from qmetro_circuits.storage import (
    NewerFormatError,
    PathLike,
    Record,
    check_path,
    lock_folder,
    read_record,
    write_document,
)
from qmetro_circuits.workflow.records import Header, StoredPlan, StoredRound

HEADER, SURVEY_HEADER, MODEL = "run.json", "survey.json", "model.json"
MODEL_HEADER = "characterization.json"
#: The plan that a lab was last handed. In format version 2, a qubit of a survey has one too.
ASKED = "asked.json"
_ROUND_FILE = re.compile(r"round-(\d{3,4})\.json")


def choose_folder(name: str) -> Path:
    """Return a new folder under runs/, which no other process chooses in the same second."""
    safe = "".join(c if c.isalnum() or c in "-_" else "-" for c in name[:40])
    return Path("runs", f"{datetime.now():%Y%m%d-%H%M%S}-{secrets.token_hex(3)}-{safe}")


def name_plan_file(number: int) -> str:
    """Return the name of the file that holds the plan of round `number` before its job leaves."""
    return f"plan-{number:03d}.json"


def name_round_file(number: int) -> str:
    """Return the name of the file of round `number`."""
    return f"round-{number:03d}.json"


@dataclass
class Contents:
    """A run so far. If it was read from a folder, `damage` names each file that is not whole."""

    header: Header | None = None
    rounds: list[Round] = field(default_factory=list)
    stop_reason: str | None = None
    warnings: tuple[str, ...] = ()
    damage: list[str] = field(default_factory=list)

    @property
    def is_extended(self) -> bool:
        """Whether the run was allowed more rounds after its last round had ended it."""
        if not (self.header and (earlier := self.header.problem.extended_from)):
            return False
        finished, reasons = len(self.rounds), ["rounds", "target-out-of-reach"]
        reasons += ["qpu-budget"] * (finished in earlier)
        return finished < self.header.problem.goal.most_rounds and self.stop_reason in reasons


class Folder:
    """Reads and writes one run folder. A writer holds its lock, which ends with the process."""

    def __init__(self, path: PathLike) -> None:
        self.path = check_path("The run folder", path, RunFolderError)
        self._lock = contextlib.ExitStack()

    @property
    def holds_survey(self) -> bool:
        """Whether it is the folder of a survey, which has a run folder for each qubit."""
        return os.path.isfile(self.path / SURVEY_HEADER)  # noqa: PTH113 (Path's can raise)

    def check_free(self) -> None:
        """Refuse a folder that holds a run, or any part of one."""
        headers = (self.path / name for name in (HEADER, MODEL_HEADER))
        if any(map(Path.exists, headers)) or self.holds_survey or self._list_rounds():
            raise RunFolderError(
                f"{self.path} already holds a run, which is never overwritten; choose another "
                "folder, or resume this one."
            )
        names = LEDGER, MODEL, "plan-[0-9][0-9][0-9].json"
        for path in (path for name in names for path in self.path.glob(name)):
            raise RunFolderError(f"A run needs the name of {path}; choose another folder.")

    def create(self, header: Record) -> None:
        """Make the folder, lock it, and write its header."""
        with self.creating():
            self.write(HEADER, header)

    @contextlib.contextmanager
    def creating(self) -> Iterator[None]:
        """Make the folder and become its only writer, unless the `with` block fails."""
        try:
            self.check_free()
            self.path.mkdir(parents=True, exist_ok=True)
        except RunFolderError:
            raise
        except OSError as error:
            raise RunFolderError(
                f"Cannot make the folder {self.path} ({error.strerror}); choose another."
            ) from error
        with self._locking():
            self.check_free()
            yield

    def taking_over(self) -> contextlib.AbstractContextManager[None]:
        """Become the only writer of an existing run, unless the `with` block fails."""
        if not (self.holds_survey or (self.path / MODEL_HEADER).exists()):
            self.check_is_run()
        return self._locking()

    @contextlib.contextmanager
    def _locking(self) -> Iterator[None]:
        busy = f"Another process is driving the run in {self.path}; wait for it, or stop it."
        self._lock = lock_folder(self.path, busy)
        try:
            yield
        except BaseException:
            self.unlock()
            raise

    def unlock(self) -> None:
        """Give up the lock."""
        self._lock.close()

    def write(self, name: str, record: Record) -> None:
        """Write one file durably."""
        write_document(self.path / name, record.dump())

    def write_last_round(self, run: str, contents: Contents) -> None:
        """Write the newest round of the run with this id, and how the run stood after it."""
        outcome = {"run": run, "stop_reason": contents.stop_reason, "warnings": contents.warnings}
        stored = StoredRound.of(contents.rounds[-1], **outcome)
        self.write(name_round_file(stored.round), stored)

    def recall_plan(self, run: str, number: int) -> Plan | None:
        """Return the plan of round `number` of the run with this id, if it has been handed out."""
        for path in (self.path / name_plan_file(number), self.path / ASKED):
            if path.exists():
                asked = read_record(path, StoredPlan, "a plan")
                if (asked.run, asked.round) == (run, number):
                    return asked.restore()
        return None

    def reserves(self, path: Path) -> bool:
        """Say whether `path` is where this folder keeps a finished round."""
        inside = os.path.realpath(path.parent) == os.path.realpath(self.path)
        return inside and _ROUND_FILE.fullmatch(path.name) is not None

    def check_is_run(self) -> None:
        """Refuse a path that holds no part of a run."""
        if not self.path.is_dir():
            raise RunFolderError(f"There is no folder {self.path}; give the folder of a run.")
        if self.holds_survey:
            raise RunFolderError(f"{self.path} holds a survey; give the folder of one qubit in it.")
        if not (self.path / HEADER).exists() and not self._list_rounds():
            remedy = "give the folder of a run"
            for pattern, command in (("trials.jsonl", "study"), (f"*/{HEADER}", "compare")):
                if any(self.path.glob(pattern)):
                    remedy += f", or open this one with {write_command(command, self.path)}"
            raise RunFolderError(f"{self.path} has no {HEADER}; {remedy}.")

    def read_all(self) -> Contents:
        """Return the header and every round that is whole."""
        self.check_is_run()
        contents = Contents()
        try:
            contents.header = read_record(self.path / HEADER, Header, "a run")
        except NewerFormatError:
            raise
        except RunFolderError as error:
            contents.damage.append(str(error))
        numbers = sorted(set(self._list_rounds()))
        for before, number in zip([0, *numbers], numbers, strict=False):
            if number > before + 1:
                more = f", as are {number - before - 2} after it" * (number > before + 2)
                first = self.path / name_round_file(before + 1)
                contents.damage.append(f"{first} is missing{more}.")
            try:
                self._read_round(number, contents)
            except RunFolderError as error:
                contents.damage.append(str(error))
        if not contents.header and not contents.rounds:
            raise RunFolderError(f"{contents.damage[0]} Restore it from a copy.")
        if contents.is_extended:
            contents.stop_reason = None
        return contents

    def _read_round(self, number: int, contents: Contents) -> None:
        path = self.path / name_round_file(number)
        stored = read_record(path, StoredRound, "a round")
        if stored.round != number or (contents.header and stored.run != contents.header.id):
            raise RunFolderError(f"{path} is not round {number} of this run.")
        try:
            contents.rounds.append(stored.restore())
        except ValueError as error:
            raise RunFolderError(f"{path} does not describe a round ({error}).") from None
        contents.stop_reason, contents.warnings = stored.stop_reason or None, stored.warnings

    def _list_rounds(self) -> list[int]:
        try:
            names = [entry.name for entry in self.path.iterdir()] if self.path.is_dir() else []
        except OSError as error:
            raise RunFolderError(f"Cannot read {self.path} ({error.strerror}).") from error
        numbers = (int(found[1]) for name in names if (found := _ROUND_FILE.fullmatch(name)))
        return [number for number in numbers if 1 <= number <= limits.MAX_ROUNDS]
