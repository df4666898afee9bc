"""The result of `compare`."""

import html
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from qmetro_circuits.console import fit_console
from qmetro_circuits.errors import InputError
from qmetro_circuits.report import findings, measures, tables
from qmetro_circuits.report.case import Case, wrap_run
from qmetro_circuits.report.words import read_seed
from qmetro_circuits.storage import PathLike
from qmetro_circuits.text import NO_MATH, format_html, format_table, make_printable, wrap
from qmetro_circuits.workflow.result import Result
from qmetro_circuits.workflow.rows import Row
from qmetro_circuits.workflow.saved import load_run


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Runs side by side. It prints as a table and its findings; `comparison[name]` is a case.

    The name may be the case's `name`, or the `title` that the table shows.

    Attributes:
        cases: One for each row of the table.
        folder: Where the runs and `report.html` were written, or None.

    >>> field = qm.Field((0.8, -0.5, 0.3))
    >>> found = qm.compare(field, 1.5, backend="exact", policy=["auto", "none"], seed=1)
    >>> found["exact, auto"].rms_error < found["exact, none"].rms_error
    True
    """

    cases: tuple[Case, ...]
    folder: Path | None = None

    def __getitem__(self, key: str | int) -> Case:
        if isinstance(key, int):
            return self.cases[key]
        found = [case for case in self.cases if key in (case.name, case.title)]
        if found:
            return min(found, key=lambda case: case.name != key)
        raise KeyError(f"There is no case {key!r}; choose from {[c.name for c in self.cases]}.")

    @property
    def findings(self) -> dict[str, list[str]]:
        """What each case shows, in sentences, by its name."""
        return {case.name: findings.explain_case(case) for case in self.cases}

    def to_dict(self) -> dict[str, object]:
        """Return the comparison as JSON data, with each run's final figures."""
        return {
            "cases": [_encode_case(case) for case in self.cases],
            "summary": findings.summarise(self.cases),
            "notes": findings.explain_policies(self.cases) + findings.explain_all(self.cases),
            "folder": self.folder and str(self.folder),
        }

    def rows(self) -> list[Row]:
        """Return `Result.rows` of every run, with its case's `name`, for `pandas.DataFrame`.

        >>> found = qm.compare(qm.Field((0.5, 0, 0)), 1, backend="exact", rounds=2, repeats=3)
        >>> len(found.rows())
        6
        """
        return tables.list_rounds(self.cases)

    def __repr__(self) -> str:
        parts = [format_table(tables.tabulate_cases(self.cases), words=tables.TEXT_COLUMNS)]
        parts.append(wrap(" ".join(findings.summarise(self.cases))))
        for case in self.cases:
            if lines := [wrap(s, first="  - ", rest="    ") for s in findings.explain_case(case)]:
                parts.append("\n".join([make_printable(case.title), *lines]))
        parts.append("\n".join(wrap(s, rest="  ") for s in findings.explain_policies(self.cases)))
        parts.append(wrap(" ".join(findings.explain_all(self.cases))))
        return fit_console("\n\n".join(filter(None, parts)))

    def _repr_html_(self) -> str:
        def mark_up(tag: str, text: str) -> str:
            return f"<{tag}>{html.escape(make_printable(text))}</{tag}>"

        parts = [format_html(tables.tabulate_cases(self.cases), words=tables.TEXT_COLUMNS)]
        parts.append(mark_up("p", " ".join(findings.summarise(self.cases))))
        for case in self.cases:
            if items := "".join(mark_up("li", s) for s in findings.explain_case(case)):
                parts.append(f"<details>{mark_up('summary', case.title)}<ul>{items}</ul></details>")
        notes = findings.explain_policies(self.cases) + findings.explain_all(self.cases)
        return f'<div class="{NO_MATH}">{"".join(parts)}{mark_up("p", " ".join(notes))}</div>'


def _encode_case(case: Case) -> dict[str, object]:
    cost = case.noise_cost
    figures = ("beta_hat", "sigma", "rms_error", "status", "total_time", "done", "folder")
    runs = []
    for run in case.runs:
        whole, stall = run.to_dict(), measures.find_stall(run)
        runs.append(
            {name: whole[name] for name in figures}
            | {"seed": read_seed(run), "gain_stopped": stall and stall._asdict()}
        )
    plain = ("name", "title", "origin", "rms_error", "true_error", "quantum_limit", "total_time")
    return {name: getattr(case, name) for name in plain} | {
        "baseline": case.baseline and case.baseline.name,
        "model": case.model and case.model.name,
        "noise_cost": cost and cost._asdict(),
        "causes": {name: ratio._asdict() for name, ratio in case.causes.items()},
        "findings": findings.explain_case(case),
        "runs": runs,
    }


#: A run, or its folder.
Run = Result | PathLike
#: What plots and files are made from.
Runs = Run | Comparison | Iterable[Run | Case]


def open_run(run: Run) -> Result:
    """Return the result that `run` is, or that its folder holds."""
    if isinstance(run, Result):
        return run
    if isinstance(run, str | os.PathLike):
        return load_run(run)
    if isinstance(run, Comparison):
        raise InputError("This shows one run; choose one, as in comparison.cases[0].runs[0].")
    raise InputError(f"Expected a run, not a {type(run).__name__}; give a Result or its folder.")


def list_cases(subject: Runs) -> tuple[Case, ...]:
    """Return the cases of a comparison, or each run as a case of its own."""
    if isinstance(subject, Comparison):
        return subject.cases
    entries = (
        subject if isinstance(subject, Iterable) and not isinstance(subject, str) else [subject]
    )
    cases = tuple(e if isinstance(e, Case) else wrap_run(open_run(e)) for e in entries)
    if not cases:
        raise InputError("The list of runs is empty; give at least one.")
    return cases
