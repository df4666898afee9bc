"""What has changed from one survey of a chip to another."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import numpy as np

from qmetro_circuits.errors import InputError
from qmetro_circuits.stats import Estimate
from qmetro_circuits.surveys.result import Row, Survey, open_survey, tabulate_figures
from qmetro_circuits.text import count, format_html, format_pairs, format_table
from qmetro_circuits.workflow.saved import announce

#: The probability that any qubit of an unchanged chip is called changed.
FALSE_ALARM = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class SurveyChange:
    """`after` minus `before`, for each qubit that is "ok" in both. Printed, the largest is first.

    A qubit has changed if χ² = Δβᵀ (C₁ + C₂)⁻¹ Δβ, with three degrees of freedom, has a p below
    0.05 divided by the number of qubits.

    >>> options = {"backend": "fake_manila", "probes": [0], "qpu_budget": 6}
    >>> first = qm.survey(qm.Gate("x", planted=(0.01, 0, 0)), 0.05, **options, seed=1)
    >>> second = qm.survey(qm.Gate("x", planted=(0.02, 0, 0)), 0.05, **options, seed=2)
    >>> qm.compare([first, second]).changed
    [0]
    """

    before: Survey
    after: Survey

    def __post_init__(self) -> None:
        first, second = (s.unknown.plant(None).encode() for s in (self.before, self.after))
        if first != second:
            raise InputError("These surveys measure different things; compare two of one unknown.")
        if self.before.chip.num_qubits != self.after.chip.num_qubits:
            raise InputError("These surveys are of different chips; compare two of one device.")

    @cached_property
    def p_values(self) -> dict[int, float]:
        """For each qubit, the p-value of its change. The smallest comes first."""
        from scipy.special import chdtrc

        squares = {}
        for probe, new in self.after.results.items():
            if (old := self.before.results.get(probe)) and old.status == new.status == "ok":
                step = new.beta_hat - old.beta_hat
                squares[probe] = step @ np.linalg.solve(old.covariance + new.covariance, step)
        order = sorted(squares, key=lambda probe: -squares[probe])
        return {probe: float(chdtrc(3, squares[probe])) for probe in order}

    @cached_property
    def changed(self) -> list[int]:
        """The qubits whose β has changed by more than the error bars allow."""
        return [q for q, p in self.p_values.items() if p * len(self.p_values) < FALSE_ALARM]

    @cached_property
    def figures(self) -> dict[str, dict[int, Estimate]]:
        """The change of each of `Survey.figures`. That of ζ needs the same ancilla in both."""
        before, after = self.before, self.after
        found: dict[str, dict[int, Estimate]] = {}
        for name, values in after.figures.items():
            for probe in self.p_values:
                old, new = before.figures.get(name, {}).get(probe), values.get(probe)
                same = name != "zz_hz" or before.find_ancilla(probe) == after.find_ancilla(probe)
                if old and new and same:
                    step = Estimate(new.value - old.value, math.hypot(new.sigma, old.sigma))
                    found.setdefault(name, {})[probe] = step
        return found

    @cached_property
    def _statuses(self) -> dict[int, tuple[str, str]]:
        """The status before and after of each qubit that cannot be compared."""
        old, new = (
            dict.fromkeys(side.skipped, "skipped") | {q: r.status for q, r in side.results.items()}
            for side in (self.before, self.after)
        )
        probes = sorted((old | new).keys() - self.p_values.keys())
        return {q: (old.get(q, "not measured"), new.get(q, "not measured")) for q in probes}

    @property
    def warnings(self) -> tuple[str, ...]:
        """What needs attention before the comparison is used."""
        before, after = self.before, self.after
        lost = ", ".join(str(probe) for probe, (old, _) in self._statuses.items() if old == "ok")
        cut = "is not finished, so it has only the larger errors of its first job"
        found = {
            f"The survey before the change {cut}.": not before.done,
            f"The survey after the change {cut}.": not after.done,
            "The survey given as after is the earlier one.": _find_time(after) < _find_time(before),
            f"These are two different backends, {before.origin} and {after.origin}.": (
                before.origin.name != after.origin.name
            ),
            f"Qubits that were ok and can no longer be compared may have changed: {lost}.": lost,
        }
        return tuple(text for text, holds in found.items() if holds)

    def rows(self) -> list[Row]:
        """Return a row for each qubit. One that is not "ok" in both has only its statuses."""
        rows, changed = [], set(self.changed)
        for probe in (*self.p_values, *self._statuses):
            p = self.p_values.get(probe)
            row: Row = {"qubit": probe, "changed": None if p is None else probe in changed}
            old, new = self._statuses.get(probe, ("ok", "ok"))
            row["p_value"] = p
            for name, values in self.figures.items():
                value, sigma = values.get(probe, (None, None))
                row |= {f"{name}_change": value, f"{name}_sigma": sigma}
            rows.append(row | {"status_before": old, "status_after": new})
        return rows

    def to_dict(self) -> dict[str, object]:
        """Return the comparison as JSON data."""
        return {"changed": self.changed, "qubits": self.rows(), "warnings": list(self.warnings)}

    def __repr__(self) -> str:
        return f"{format_table(tabulate(self))}\n\n{format_pairs(list_findings(self))}"

    def _repr_html_(self) -> str:
        findings = format_html(list_findings(self), words=2, heading=False)
        return f"<div>{findings}{format_html(tabulate(self))}</div>"


def compare_surveys(given: Sequence[object]) -> SurveyChange:
    """Return the later of two surveys, or of their folders, minus the earlier."""
    surveys = [*map(open_survey, given)]
    change = SurveyChange(*sorted(surveys, key=_find_time))
    swapped = "The later survey was given first; the change is still the later minus the earlier."
    announce((swapped,) * (change.before is not surveys[0]) + change.warnings)
    return change


def _find_time(survey: Survey) -> datetime:
    """Return when a survey's last job ended, or for a simulation, when it began."""
    periods = (result.rounds[-1].period for result in survey.results.values())
    return max((p.stop for p in periods if p), default=datetime.fromisoformat(survey.created))


def tabulate(change: SurveyChange) -> list[list[str]]:
    """Return the changes as a table."""
    heading, *rows = tabulate_figures(change.after.problem, change.figures, [*change.p_values])
    changed = set(change.changed)
    return [[heading[0], *(f"Δ {name}" for name in heading[1:]), "p", "changed"]] + [
        [*row, f"{p:.1g}" if p > 1e-99 else "<1e-99", "yes" if probe in changed else "no"]
        for row, (probe, p) in zip(rows, change.p_values.items(), strict=True)
    ]


def list_findings(change: SurveyChange) -> list[tuple[str, str]]:
    """Return all but the table, as (name, text) pairs."""
    sides = {"before": change.before, "after": change.after}
    found = [(name, f"{s.problem.label or s.origin}, {s.created}") for name, s in sides.items()]
    found.append(("changed", f"{len(change.changed)} of {count(len(change.p_values), 'qubit')}"))
    for probe, (old, new) in change._statuses.items():
        found.append(("not compared", f"qubit {probe}: {old} before, {new} after"))
    found += [("warning", text) for text in change.warnings]
    note = "Each survey gives β during its last job, so the drift between jobs counts as a change."
    return [*found, ("note", note)]
