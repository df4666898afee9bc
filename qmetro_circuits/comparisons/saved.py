"""Runs that already exist, as the cases of a comparison."""

import json
import os
from collections.abc import Iterable
from pathlib import Path

from qmetro_circuits.circuits.unknowns import Unknown
from qmetro_circuits.errors import InputError
from qmetro_circuits.report.case import name_run, read_seed
from qmetro_circuits.report.comparison import open_run
from qmetro_circuits.report.files import is_chip
from qmetro_circuits.surveys.result import is_survey
from qmetro_circuits.workflow.folder import HEADER, SURVEY_HEADER
from qmetro_circuits.workflow.result import Result


def list_subjects(given: object) -> list[object]:
    """Return what is to be compared, as a list. A folder of surveys alone stands for them."""
    if isinstance(given, Result | Unknown | str | os.PathLike) or is_chip(given):
        given = [given]
    if not isinstance(given, Iterable):
        raise InputError(
            f"Cannot compare a {type(given).__name__}; give an unknown such as qm.Field(beta), "
            "or a list of results or run folders."
        )
    subjects: list[object] = []
    for entry in given:
        surveys = [] if list_inner_runs(entry) else _list_inner(entry, SURVEY_HEADER)
        subjects += surveys or [entry]
    return subjects


def gather_runs(given: Iterable[object]) -> list[tuple[str, tuple[Result, ...]]]:
    """Return each case's name and runs.

    In a folder of run folders, simulated runs that differ only in their seeds are one case.
    """
    groups: list[list[Result]] = []
    for entry in given:
        repeats: dict[str, list[Result]] = {}
        for result in [*map(open_run, list_inner_runs(entry))] or [open_run(entry)]:
            key = _identify(result)
            if any(read_seed(other) == read_seed(result) for other in repeats.get(key, ())):
                key = str(result.folder)  # a copy of a run is no repeat of it
            repeats.setdefault(key, []).append(result)
        groups += repeats.values()
    if not groups:
        raise InputError("There is nothing to compare; give at least one run.")
    return [(name_run(runs[0]), tuple(runs)) for runs in groups]


def list_inner_runs(entry: object) -> list[Path]:
    """Return the run folders within `entry`, if it is a folder and no run itself."""
    return [run for run in _list_inner(entry, HEADER, "round-*.json") if not is_survey(run.parent)]


def _list_inner(entry: object, *names: str) -> list[Path]:
    if not isinstance(entry, str | os.PathLike) or "\0" in os.fspath(entry):
        return []
    folder = Path(entry).expanduser()
    if (folder / HEADER).exists() or is_chip(folder):
        return []
    patterns = [f"{depth}/{name}" for depth in ("*", "*/*") for name in names]
    return sorted({path.parent for pattern in patterns for path in folder.glob(pattern)})


def _identify(result: Result) -> str:
    if not result.origin.is_seeded or not result.done or result.status == "damaged":
        return str(result.folder)
    return json.dumps([{**result.settings, "seed": None}, dict(result.backend)], sort_keys=True)
