"""The result of `compare`, with its table and its rows."""

import html
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median_low

from qmetro_circuits import text
from qmetro_circuits.console import fit_console
from qmetro_circuits.errors import InputError
from qmetro_circuits.report import findings, measures
from qmetro_circuits.report.case import MIXED, Case, Units, find_units, read_seed, wrap_run
from qmetro_circuits.storage import PathLike
from qmetro_circuits.text import wrap
from qmetro_circuits.workflow.result import Result
from qmetro_circuits.workflow.rows import Row
from qmetro_circuits.workflow.saved import load_run

#: The first columns of a CSV file, which say whose the row is.
RUN_COLUMNS = ("name", "origin", "backend", "policy", "seed")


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
        rows = []
        for case in self.cases:
            for run in case.runs:
                policy = run.problem.goal.policy if run.problem else None
                whose = case.name, case.origin, run.origin.name, policy, read_seed(run)
                rows += [dict(zip(RUN_COLUMNS, whose, strict=True)) | row for row in run.rows()]
        return rows

    def __repr__(self) -> str:
        parts = [text.format_table(tabulate_cases(self.cases), words=3)]
        parts.append(wrap(" ".join(findings.summarise(self.cases))))
        for case in self.cases:
            if items := [wrap(s, first="  - ", rest="    ") for s in findings.explain_case(case)]:
                parts.append("\n".join([text.make_printable(case.title), *items]))
        parts.append("\n".join(wrap(s, rest="  ") for s in findings.explain_policies(self.cases)))
        parts.append(wrap(" ".join(findings.explain_all(self.cases))))
        return fit_console("\n\n".join(filter(None, parts)))

    def _repr_html_(self) -> str:
        def mark_up(tag: str, *sentences: str) -> str:
            return f"<{tag}>{html.escape(text.make_printable(' '.join(sentences)))}</{tag}>"

        body = text.format_html(tabulate_cases(self.cases), words=3)
        body += mark_up("p", *findings.summarise(self.cases))
        for case in self.cases:
            if items := "".join(mark_up("li", s) for s in findings.explain_case(case)):
                body += f"<details>{mark_up('summary', case.title)}<ul>{items}</ul></details>"
        notes = findings.explain_policies(self.cases) + findings.explain_all(self.cases)
        return f'<div class="{text.NO_MATH}">{body}{mark_up("p", *notes)}</div>'


def tabulate_cases(cases: Sequence[Case]) -> list[list[str]]:
    """Return a heading and a row for each case, without the columns that would be empty."""
    units = find_units(case.runs[0] for case in cases)
    columns = ("case", "data", "status", "rounds", "longest t", "total time")
    rows = [
        [*columns, "rms error", "true error", "quantum limit", "noise cost"],
        *(_tabulate_case(case, units) for case in cases),
    ]
    kept = [i for i in range(len(rows[0])) if any(row[i] != "–" for row in rows[1:])]
    return [[row[i] for i in kept] for row in rows]


def _tabulate_case(case: Case, shared: Units) -> list[str]:
    runs, units = case.runs, find_units(case.runs) if shared.time == MIXED else shared
    statuses = Counter(run.status + ("" if run.done else ", unfinished") for run in runs)
    longest = measures.average([max((r.time for r in run.rounds), default=0) for run in runs])
    miss, limit, cost = case.true_error, case.quantum_limit, case.noise_cost
    return [
        text.shorten(case.title),
        case.origin,
        "; ".join(f"{n} {s}" if len(runs) > 1 else s for s, n in statuses.items()),
        str(median_low(len(run.rounds) for run in runs)),
        text.format_number(longest, units.time, 3),
        text.format_number(case.total_time, units.time),
        units.show(case.rms_error),
        "–" if miss is None else units.show(miss),
        "–" if limit is None else units.show(limit),
        "–" if cost is None else f"{text.format_factor(cost.value)}×",
    ]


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


def open_run(run: object) -> Result:
    """Return the result that `run` is, or that its folder holds."""
    if isinstance(run, Result):
        return run
    if isinstance(run, str | os.PathLike):
        return load_run(run)
    if isinstance(run, Comparison):
        raise InputError("This shows one run; choose one, as in comparison.cases[0].runs[0].")
    raise InputError(f"Expected a run, not a {type(run).__name__}; give a Result or its folder.")


def list_cases(subject: object) -> tuple[Case, ...]:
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
