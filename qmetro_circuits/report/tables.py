"""The table of a comparison, and the rows of a CSV file."""

from collections import Counter
from collections.abc import Iterator, Sequence
from statistics import median_low

from qmetro_circuits.report import measures
from qmetro_circuits.report.case import Case
from qmetro_circuits.report.words import find_units, read_seed
from qmetro_circuits.text import format_factor, format_number, shorten
from qmetro_circuits.workflow.result import Result

#: The first columns of the table hold words, and the rest numbers.
TEXT_COLUMNS = 3
_PAIRS = ((0, 1), (0, 2), (1, 2))
CSV_COLUMNS = (
    *("name", "origin", "backend", "policy", "seed", "round", "time", "shots", "total_time"),
    *(f"{name}_{axis}" for name in ("control", "beta", "sigma") for axis in "xyz"),
    *("covariance_xy", "covariance_xz", "covariance_yz", "rms_error", "true_error"),
    *("contrast", "zero_time_contrast", "decay_rate", "p_value", "status"),
)


def tabulate_cases(cases: Sequence[Case]) -> list[list[str]]:
    """Return a heading and a row for each case, without the columns that would be empty."""
    columns = ("case", "data", "status", "runs", "rounds", "longest t", "total time")
    rows = [[*columns, "rms error", "true error", "noise cost"], *map(_tabulate_case, cases)]
    kept = [i for i in range(len(rows[0])) if any(row[i] != "–" for row in rows[1:])]
    return [[row[i] for i in kept] for row in rows]


def _tabulate_case(case: Case) -> list[str]:
    runs, units = case.runs, find_units(case.runs)
    statuses = Counter(run.status + ("" if run.done else ", unfinished") for run in runs)
    longest = measures.average([max((r.time for r in run.rounds), default=0) for run in runs])
    miss, cost = case.true_error, case.noise_cost
    return [
        shorten(case.name),
        case.origin,
        "; ".join(f"{n} {s}" if len(runs) > 1 else s for s, n in statuses.items()),
        f"{len(runs):,}",
        str(median_low(len(run.rounds) for run in runs)),
        format_number(longest, units.time, 3),
        format_number(case.total_time, units.time),
        format_number(case.rms_error, units.field),
        "–" if miss is None else format_number(miss, units.field),
        "–" if cost is None else f"{format_factor(cost.value)}×",
    ]


def list_rounds(name: str, origin: str, result: Result) -> Iterator[list[object]]:
    """Yield one row of `CSV_COLUMNS` for each round. What is unknown is None or NaN."""
    policy, curve = result.problem and result.problem.goal.policy, measures.trace_run(result)
    seed = read_seed(result)
    for index, record in enumerate(result.rounds):
        covariance = record.covariance
        yield [
            *(name, origin, result.origin.name, policy, seed),
            *(record.plan.number, record.time, record.shots, curve.total_time[index]),
            *(*record.control, *record.beta_hat, *covariance.diagonal() ** 0.5),
            *(covariance[pair] for pair in _PAIRS),
            *(curve.rms_error[index], curve.miss[index], record.contrast),
            *(record.zero_time_contrast, record.decay_rate, record.p_value, record.status),
        ]
