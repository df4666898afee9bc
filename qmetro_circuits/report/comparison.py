"""The result of `compare`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qmetro_circuits.report import findings, measures, tables
from qmetro_circuits.report.case import Case
from qmetro_circuits.report.words import read_seed
from qmetro_circuits.text import format_table, make_printable, wrap


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Runs side by side. It prints as a table and its findings; `comparison[name]` is a case.

    Attributes:
        cases: One for each row of the table.
        folder: Where the runs and `report.html` were written, or None.
    """

    cases: tuple[Case, ...]
    folder: Path | None = None

    def __getitem__(self, key: str | int) -> Case:
        if isinstance(key, int):
            return self.cases[key]
        for case in self.cases:
            if case.name == key:
                return case
        raise KeyError(f"There is no case {key!r}; choose from {[c.name for c in self.cases]}.")

    @property
    def findings(self) -> dict[str, list[str]]:
        """What each case shows, in sentences, by its name."""
        return {case.name: findings.explain_case(case) for case in self.cases}

    def to_dict(self) -> dict[str, Any]:
        """Return the comparison as JSON data, with each run's final figures."""
        return {
            "cases": [_encode_case(case) for case in self.cases],
            "notes": findings.explain_policies(self.cases) + findings.explain_all(self.cases),
            "folder": self.folder and str(self.folder),
        }

    def __repr__(self) -> str:
        parts = [format_table(tables.tabulate_cases(self.cases), words=tables.TEXT_COLUMNS)]
        for name, sentences in self.findings.items():
            if sentences:
                lines = (wrap(sentence, first="  - ", rest="    ") for sentence in sentences)
                parts.append("\n".join([make_printable(name), *lines]))
        if policies := findings.explain_policies(self.cases):
            parts.append("\n".join(wrap(sentence, rest="  ") for sentence in policies))
        if notes := findings.explain_all(self.cases):
            parts.append(wrap(" ".join(notes)))
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        from qmetro_circuits.report.page import render_summary

        return render_summary(self)


def _encode_case(case: Case) -> dict[str, Any]:
    cost = case.noise_cost
    figures = ("beta_hat", "sigma", "rms_error", "status", "total_time", "done", "folder")
    runs = []
    for run in case.runs:
        whole, stall = run.to_dict(), measures.find_stall(run)
        runs.append(
            {name: whole[name] for name in figures}
            | {"seed": read_seed(run), "gain_stopped": stall and stall._asdict()}
        )
    return {
        "name": case.name,
        "origin": case.origin,
        "rms_error": case.rms_error,
        "true_error": case.true_error,
        "total_time": case.total_time,
        "baseline": case.baseline and case.baseline.name,
        "model": case.model and case.model.name,
        "noise_cost": cost and cost._asdict(),
        "causes": {name: ratio._asdict() for name, ratio in case.causes.items()},
        "findings": findings.explain_case(case),
        "runs": runs,
    }
