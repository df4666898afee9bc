"""A study's figures as text, as HTML and as rows."""

import math
import textwrap
from collections.abc import Sequence

from qmetro_circuits import text
from qmetro_circuits.cases.naming import add_unit, describe, find_scale, find_varying, flatten, show
from qmetro_circuits.stats import Estimate
from qmetro_circuits.studies.tally import FIGURES, SHARES, Summary

_SHOWN = ("rms_error", "median_error", "kappa", "error_time", "coverage", "lost", "rounds")
_LEGEND = "Brackets hold 95% confidence intervals."


def describe_study(cases: Sequence[Summary]) -> str:
    """Return the number of trials, and the settings that all cases share."""
    flats = [flatten(case.settings) for case in cases]
    varying = find_varying(flats)
    shared = describe(flats[0], [name for name in flats[0] if name not in varying])
    trials = sum(case.trials for case in cases)
    return text.count(trials, "simulated trial") + (shared and f": {shared}")


def write_text(cases: Sequence[Summary]) -> str:
    """Return the table with a column for each case, in as many blocks as the width needs."""
    first, *columns = _tabulate(cases, stacked=True)
    blocks = [[first]]
    for column in columns:
        width = sum(max(map(len, cells)) + 2 for cells in (*blocks[-1], column)) - 2
        if blocks[-1][1:] and width > text.WIDTH:
            blocks.append([first])
        blocks[-1].append(column)
    tables = (text.format_table([*filter(any, zip(*b, strict=True))], words=len(b)) for b in blocks)
    return "\n\n".join([text.wrap(describe_study(cases)), *tables, _LEGEND])


def write_html(cases: Sequence[Summary]) -> str:
    """Return the table with a row for each case."""
    caption = f"{describe_study(cases)}. {_LEGEND}"
    return text.format_html(_tabulate(cases, stacked=False), caption=caption).replace(" [", "<br>[")


def list_rows(cases: Sequence[Summary]) -> list[dict[str, object]]:
    """Return a row for each case: its settings, and each figure with its error and interval."""
    statuses = _list_statuses(cases)
    rows = []
    for case in cases:
        row: dict[str, object] = {"name": case.name, "case": case.key, "trials": case.trials}
        flat = flatten(case.settings)
        row |= {k: show(v) if isinstance(v, tuple) else v for k, v in flat.items()}
        row["most_rounds"], row["radius"] = row.pop("rounds"), case.settings["radius"]
        del row["label"], row["revision"]  # both are in the name
        figures = {name: getattr(case, name) for name in FIGURES}
        figures |= {f"status_{status}": case.find_share(status) for status in statuses}
        for name, estimate in figures.items():
            row |= zip(
                (name, f"{name}_sigma", f"{name}_low", f"{name}_high"), estimate, strict=True
            )
        row |= {"max_error": case.max_error, "max_total_time": case.max_total_time}
        rows.append(row | {"field_unit": flat.units.field, "time_unit": flat.units.time})
    return rows


def _list_statuses(cases: Sequence[Summary]) -> list[str]:
    return ["ok", *sorted({status for case in cases for status in case.statuses} - {"ok"})]


def _tabulate(cases: Sequence[Summary], *, stacked: bool) -> list[list[str]]:
    """Return the headings, then each case's cells. `stacked` wraps names over several cells."""
    statuses = _list_statuses(cases)
    names = [textwrap.wrap(case.name, 29) if stacked else [case.name] for case in cases]
    height = max(map(len, names))
    flats = [flatten(case.settings) for case in cases]
    table = [[""] * height + ["trials", *(add_unit(FIGURES[n], flats, n) for n in _SHOWN)]]
    table[0] += [f"status {status}" for status in statuses]
    for case, name in zip(cases, names, strict=True):
        cells = [""] * (height - len(name)) + name + [f"{case.trials:,}"]
        cells += [_format(getattr(case, n), n in SHARES, find_scale(flats, n).size) for n in _SHOWN]
        table.append(cells + [_format(case.find_share(status), True) for status in statuses])
    return table


def _format(estimate: Estimate, is_share: bool, size: float = 1) -> str:
    def write(value: float) -> str:
        if is_share:  # Enough digits to tell a share from 0 and from 100%.
            gap = min(value, 1 - value)
            return f"{100 * value:.{max(1, -math.floor(math.log10(gap)) - 2) if gap else 0}f}"
        return text.format_factor(value / size, digits=3)

    if math.isnan(estimate.value):
        return "n/a"
    value = write(estimate.value) + "%" * is_share
    if estimate.low is None or estimate.high is None or not estimate.low < estimate.high:
        return value
    return f"{value} [{write(estimate.low)}, {write(estimate.high)}]"
