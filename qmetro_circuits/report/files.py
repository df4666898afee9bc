"""Writes reports and CSV files. Each replaces only an earlier file of its own kind."""

from pathlib import Path

from qmetro_circuits.errors import InputError
from qmetro_circuits.report import tables
from qmetro_circuits.report.comparison import Comparison, Run, list_cases, open_run
from qmetro_circuits.storage import PathLike, check_path, write_atomically
from qmetro_circuits.text import format_csv

REPORT, ROUNDS = "report.html", "rounds.csv"
#: How each kind of file begins.
PAGE_MARK = "<!DOCTYPE html>\n<!-- A report of qmetro-circuits -->"
CSV_MARK = ",".join(tables.CSV_COLUMNS)


def write_report(subject: Run | Comparison, path: PathLike) -> Path:
    """Write a run or a comparison as one self-contained HTML page, and return its path.

    Args:
        subject: A `Result`, the folder of a run, or a `Comparison`.
        path: The file, or an existing folder to put `report.html` in.

    >>> result = qm.run(qm.Field((0.8, -0.5, 0.3)), 1.5, backend="exact", rounds=2, seed=1)
    >>> qm.write_report(result, ".").name
    'report.html'
    """
    from qmetro_circuits.report import page

    target = check_target(path, REPORT, PAGE_MARK)
    if isinstance(subject, Comparison):
        return _write(target, page.render_comparison(subject))
    return _write(target, page.render_run(open_run(subject)))


def write_csv(subject: Run | Comparison, path: PathLike) -> Path:
    """Write one row for each round of each run, at full precision, and return the path.

    Args:
        subject: A `Result`, the folder of a run, or a `Comparison`.
        path: The file, or an existing folder to put `rounds.csv` in.

    >>> result = qm.run(qm.Field((0.8, -0.5, 0.3)), 1.5, backend="exact", rounds=2, seed=1)
    >>> len(qm.write_csv(result, "rounds.csv").read_text().splitlines())
    3
    """
    target = check_target(path, ROUNDS, CSV_MARK)
    runs = ((case.name, case.origin, run) for case in list_cases(subject) for run in case.runs)
    rows = (row for run in runs for row in tables.list_rounds(*run))
    return _write(target, format_csv([tables.CSV_COLUMNS, *rows]))


def check_target(path: PathLike, default: str, mark: str) -> Path:
    """Return the file to write, unless one is there that does not begin with `mark`."""
    target = check_path("The path", "." if path == "" else path)
    try:
        if target.is_dir():
            target /= default
        if not target.exists():
            return target
        if target.is_file():
            with target.open(encoding="utf-8", errors="replace") as file:
                if file.read(len(mark)) in (mark, ""):
                    return target
    except OSError as error:
        raise InputError(f"Cannot use {target} ({error.strerror}); choose another path.") from None
    raise InputError(f"{target} holds something else, and is not overwritten; choose another path.")


def _write(target: Path, text: str) -> Path:
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(target, text)
    except OSError as error:
        message = f"Cannot write {target} ({error.strerror}); choose another path."
        raise InputError(message) from None
    return target
