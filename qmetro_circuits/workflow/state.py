"""A run in progress: the controller, and the folder that keeps each round."""

import functools
import os
import platform
import secrets
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime
from types import TracebackType
from typing import Any, Self

from qmetro_circuits.control.controller import Controller
from qmetro_circuits.control.record import Round
from qmetro_circuits.errors import RunFolderError
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.protocol.plan import Plan
from qmetro_circuits.workflow.codec import encode_round
from qmetro_circuits.workflow.folder import Folder, name_round_file
from qmetro_circuits.workflow.result import Result, assemble_result
from qmetro_circuits.workflow.settings import decode_goal

_PACKAGES = ("qmetro-circuits", "numpy", "scipy", "qiskit", "qiskit-aer", "qiskit-ibm-runtime")


class RunState:
    """Use `start` or `reopen` in a `with` block, which holds the folder's lock."""

    def __init__(self, header: Mapping[str, Any], folder: Folder | None) -> None:
        self.header, self.folder = header, folder
        settings = header["settings"]
        self.apparatus = Apparatus(**header["apparatus"])
        oracle = settings["policy"] == "oracle"
        self.controller = Controller(
            **vars(decode_goal(settings)),
            apparatus=self.apparatus,
            oracle_control=settings["unknown"]["beta"] if oracle else None,
        )
        self.rounds: list[Round] = []

    @classmethod
    def start(
        cls,
        settings: Mapping[str, Any],
        apparatus: Apparatus,
        backend: Mapping[str, Any],
        out: str | os.PathLike[str] | None,
    ) -> Self:
        """Begin a run from encoded settings and a backend's description, in `out` if given."""
        header = {
            "id": secrets.token_hex(8),
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
            "versions": dict(list_versions()),
            "settings": settings,
            "apparatus": dict(vars(apparatus)),
            "backend": backend,
        }
        state = cls(header, None if out is None else Folder(out))
        if state.folder:
            state.folder.create(header)
        return state

    @classmethod
    def reopen(cls, path: str | os.PathLike[str]) -> Self:
        """Lock a folder, and bring the controller to where the run stopped."""
        folder = Folder(path)
        folder.check_is_run()
        folder.lock()
        try:
            contents = folder.read_all()
            if contents.damage:
                raise RunFolderError(
                    f"{contents.damage[0]} The run cannot go on without that file, though its "
                    "other rounds still open. If it is damaged, restore it from a copy."
                )
            state = cls(contents.header, folder)
            for record in contents.rounds:
                state.controller.tell(record.counts, plan=record.plan)
            state.rounds = contents.rounds
        except BaseException:
            folder.unlock()
            raise
        return state

    def record(
        self, counts: Any, *, plan: Plan | None = None, job: Mapping[str, Any] | None = None
    ) -> Round:
        """Tell the controller a round's counts, and write the round. `job` is kept with it."""
        controller = self.controller
        record = controller.tell(counts, plan=plan)
        if job is not None:
            record = replace(record, job=dict(job))
        if self.folder:
            outcome = {"stop_reason": controller.stop_reason, "warnings": controller.warnings}
            data = {"run": self.header["id"], **outcome, **encode_round(record)}
            self.folder.write(name_round_file(record.plan.number), data)
        self.rounds.append(record)
        return record

    def result(self) -> Result:
        """Return the result so far."""
        return assemble_result(
            self.header,
            self.rounds,
            stop_reason=self.controller.stop_reason,
            warnings=self.controller.warnings,
            folder=self.folder.path if self.folder else None,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if self.folder:
            self.folder.unlock()


@functools.cache
def list_versions() -> Mapping[str, str | None]:
    """Return the versions of Python and of the packages that a result depends on."""
    from importlib import metadata

    versions: dict[str, str | None] = {"python": platform.python_version()}
    for package in _PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = None
    return versions
