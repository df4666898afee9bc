"""The table of a comparison, and the rows of a CSV file."""

from collections import Counter
from collections.abc import Sequence
from statistics import median_low

from qmetro_circuits.report import measures
from qmetro_circuits.report.case import Case
from qmetro_circuits.report.words import MIXED, Units, find_units, read_seed
from qmetro_circuits.text import format_factor, format_number, shorten
from qmetro_circuits.workflow.rows import Row

#: The first columns of the table hold words, and the rest numbers.
TEXT_COLUMNS = 3
#: The first columns of a CSV file, which say whose the row is.
RUN_COLUMNS = ("name", "origin", "backend", "policy", "seed")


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
        shorten(case.title),
        case.origin,
        "; ".join(f"{n} {s}" if len(runs) > 1 else s for s, n in statuses.items()),
        str(median_low(len(run.rounds) for run in runs)),
        format_number(longest, units.time, 3),
        format_number(case.total_time, units.time),
        units.show(case.rms_error),
        "–" if miss is None else units.show(miss),
        "–" if limit is None else units.show(limit),
        "–" if cost is None else f"{format_factor(cost.value)}×",
    ]


def list_rounds(cases: Sequence[Case]) -> list[Row]:
    """Return the `rows` of every run, each after its `RUN_COLUMNS`."""
    rows = []
    for case in cases:
        for run in case.runs:
            policy = run.problem.goal.policy if run.problem else None
            whose = case.name, case.origin, run.origin.name, policy, read_seed(run)
            rows += [dict(zip(RUN_COLUMNS, whose, strict=True)) | row for row in run.rows()]
    return rows
