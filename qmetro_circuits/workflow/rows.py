"""A run's rounds as flat rows, for a CSV file or a data frame."""

import math
from collections.abc import Iterator, Sequence

from qmetro_circuits.circuits.unknowns import Unknown
from qmetro_circuits.control.record import Round
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.stats import Estimate
from qmetro_circuits.theory.rotations import Array
from qmetro_circuits.units import Scale
from qmetro_circuits.workflow.summary import list_qpu_seconds

Row = dict[str, float | str | None]


def add_fitted(figures: dict[str, Estimate], record: Round) -> dict[str, Estimate]:
    """Return `figures` derived from β, with those that a round has fitted in place or added."""
    found = {name: record.parameters.get(name, figure) for name, figure in figures.items()}
    return found | ({"context_shift": shift} if (shift := record.context_shift) else {})


def list_rows(
    rounds: Sequence[Round], truths: Array, unknown: Unknown, asked: Scale, own: Apparatus | None
) -> Iterator[Row]:
    """Yield a row for each round. A number that is not known is NaN, and a text None.

    Without an apparatus of its `own`, as for a qubit that shared its jobs, a run has no QPU time.
    """
    spent, paid, units = 0.0, 0.0, unknown.units
    costs, billed = list_qpu_seconds(rounds, own)
    derived = [add_fitted(unknown.derive(r.beta_hat, r.covariance), r) for r in rounds]
    for record, truth, cost, figures in zip(rounds, truths, costs, derived, strict=True):
        spent, paid = spent + record.total_time, paid + cost
        covariance, period = record.covariance, record.period
        sigma = covariance.diagonal() ** 0.5
        row: Row = {"round": record.plan.number, "time": record.time, "shots": record.shots}
        row |= {"total_time": spent} | _split("control_{}", record.control)
        row |= _split("beta_{}", record.beta_hat) | _split("sigma_{}", sigma)
        row |= _split("covariance_{}", covariance[(0, 0, 1), (1, 2, 2)], ("xy", "xz", "yz"))
        row["rms_error"] = math.sqrt(covariance.trace())
        row["true_error"] = math.dist(record.beta_hat, truth)
        for name in ("contrast", "zero_time_contrast", "decay_rate", "p_value", "status"):
            row[name] = getattr(record, name)
        row |= {"field_unit": units.field or None, "time_unit": units.time or None}
        row["started"] = period and period.start.isoformat()
        row["ended"] = period and period.stop.isoformat()
        row["clock"] = period and ("device" if period.exact else "client")
        row |= _split("drift_{}", record.drift)
        for name, figure in (("zz_hz", record.zz), ("parity_hz", record.parity)):
            row[name], row[f"{name}_sigma"] = figure[:2] if figure else (math.nan, math.nan)
        row["qpu_seconds"] = paid
        row["qpu_seconds_from"] = "bill" if billed else None if math.isnan(paid) else "prices"
        for name in dict.fromkeys(name for each in derived for name in each):
            row[name], row[f"{name}_sigma"] = figures.get(name, (math.nan, math.nan))[:2]
        if asked.size != 1:
            row |= _split("beta_{}_" + asked.unit, record.beta_hat / asked.size)
            row |= _split("sigma_{}_" + asked.unit, sigma / asked.size)
        yield row


def _split(name: str, values: Array, parts: Sequence[str] = "xyz") -> Row:
    return {name.format(part): value for part, value in zip(parts, values.tolist(), strict=True)}
