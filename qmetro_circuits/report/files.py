"""Writes reports and CSV files. Each replaces only an earlier file of its own kind."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from qmetro_circuits.characterization.history import History
from qmetro_circuits.characterization.model import DeviceModel, is_model, open_model
from qmetro_circuits.errors import InputError
from qmetro_circuits.report.comparison import (
    RUN_COLUMNS,
    Comparison,
    Run,
    Runs,
    list_cases,
    open_run,
)
from qmetro_circuits.storage import PathLike, check_path, write_atomically
from qmetro_circuits.surveys.change import SurveyChange
from qmetro_circuits.surveys.result import Survey, is_survey, open_survey
from qmetro_circuits.text import format_csv

REPORT, ROUNDS, QUBITS = "report.html", "rounds.csv", "qubits.csv"
#: How each kind of file begins.
PAGE_MARK = "<!DOCTYPE html>\n<!-- A report of qmetro-circuits -->"
CSV_MARK = ",".join([*RUN_COLUMNS, "round", "time", "shots", "total_time"])
#: Endings that promise a format. A file of another format must not hide behind one.
ENDINGS = {".html", ".csv", ".pdf", ".svg", ".png", ".jpg", ".jpeg", ".eps", ".tex", ".md"}
ENDINGS |= {".json", ".xls", ".xlsx", ".docx", ".ipynb"}
#: What describes a whole chip.
OfChip = Survey | SurveyChange | DeviceModel | History


def write_report(subject: Run | Comparison | OfChip, path: PathLike) -> Path:
    """Write a run, a survey or a comparison as one self-contained HTML page, and return its path.

    Args:
        subject: A `Result`, `Survey` or `DeviceModel`, its folder, or what `compare` returned.
        path: The file, or an existing folder to put `report.html` in.

    >>> result = qm.run(qm.Field((0.8, -0.5, 0.3)), 1.5, backend="exact", rounds=2, seed=1)
    >>> qm.write_report(result, ".").name
    'report.html'
    """
    from qmetro_circuits.report import page

    target = check_target(path, REPORT, PAGE_MARK)
    found = open_chip(subject) or subject
    if isinstance(found, DeviceModel | History):
        return write(target, page.render_device(found))
    if isinstance(found, Survey | SurveyChange):
        return write(target, page.render_survey(found))
    if isinstance(found, Comparison):
        return write(target, page.render_comparison(found.cases))
    return write(target, page.render_run(open_run(found)))


def write_csv(subject: Runs | OfChip, path: PathLike) -> Path:
    """Write a row for each round, each qubit of a survey or each figure of a model, unrounded.

    Args:
        subject: A `Result`, `Survey` or `DeviceModel`, the folder of one, a list of runs, or what
            `compare` returned.
        path: The file, or an existing folder to put `rounds.csv` or `qubits.csv` in.

    >>> result = qm.run(qm.Field((0.8, -0.5, 0.3)), 1.5, backend="exact", rounds=2, seed=1)
    >>> len(qm.write_csv(result, "rounds.csv").read_text().splitlines())
    3
    """
    if found := open_chip(subject):
        qubits = found.rows()
        names = [*qubits[0]] if qubits else ["qubit", "ancilla", "status", "reason"]
        target = check_target(path, QUBITS, mark=",".join(names[:4]))
        return write(target, format_csv([names, *(row.values() for row in qubits)]))
    target = check_target(path, ROUNDS, CSV_MARK)
    rows = Comparison(list_cases(subject)).rows()
    columns = dict.fromkeys(name for row in rows for name in row) or CSV_MARK.split(",")
    return write(target, format_csv([columns, *([row.get(n) for n in columns] for row in rows)]))


def check_target(path: PathLike, default: str, mark: str) -> Path:
    """Return the file to write, unless one is there that does not begin with `mark`."""
    target = check_path("The path", "." if path == "" else path)
    with explain_failure(target):
        if target.is_dir():
            target /= default
        kind = Path(default).suffix
        if target.suffix.lower() in ENDINGS - {kind}:
            raise InputError(
                f"{target} would hold {kind[1:].upper()} under a wrong name; end it in {kind}. "
                "For plots as PDF, SVG or PNG, use --figures FOLDER or qm.write_figures."
            )
        if not target.exists():
            return target
        if target.is_file():
            with target.open(encoding="utf-8", errors="replace") as file:
                if file.read(len(mark)) in (mark, ""):
                    return target
    raise InputError(f"{target} holds something else, and is not overwritten; choose another path.")


def is_chip(subject: object) -> bool:
    """Say whether `subject` is a model or a survey, or the folder of one."""
    return is_model(subject) or is_survey(subject)


def open_chip(subject: object) -> OfChip | None:
    """Return what describes a whole chip, if `subject` is that or its folder."""
    if is_chip(subject):
        return open_model(subject) if is_model(subject) else open_survey(subject)
    return subject if isinstance(subject, OfChip) else None


def write(target: Path, content: str | bytes) -> Path:
    """Write a file whole, with the folders above it, and return its path."""
    with explain_failure(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(target, content)
    return target


@contextmanager
def explain_failure(target: Path) -> Iterator[None]:
    """Turn a failure to read or write `target` into an error that says what to do."""
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot use {target} ({error.strerror}); choose another path.") from None
