"""What plots, pages and CSV files are made from: a run, its folder, or a comparison."""

import os

from qmetro_circuits.errors import InputError
from qmetro_circuits.report.case import Case, wrap_run
from qmetro_circuits.report.comparison import Comparison
from qmetro_circuits.workflow.api import load
from qmetro_circuits.workflow.result import Result

Run = Result | str | os.PathLike[str]
Subject = Run | Comparison


def open_run(run: Run) -> Result:
    """Return the result that `run` is, or that its folder holds."""
    if isinstance(run, Result):
        return run
    if isinstance(run, str | os.PathLike):
        return load(run)
    if isinstance(run, Comparison):
        raise InputError("This shows one run; choose one, as in comparison.cases[0].runs[0].")
    raise InputError(f"Expected a run, not a {type(run).__name__}; give a Result or its folder.")


def list_cases(subject: Subject) -> tuple[Case, ...]:
    """Return the cases of a comparison, or a run as the only case."""
    return subject.cases if isinstance(subject, Comparison) else (wrap_run(open_run(subject)),)
