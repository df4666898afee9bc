"""A study's figures as text, as HTML and as CSV."""

import csv
import html
import io
import math
import textwrap
from collections.abc import Sequence
from typing import Any

from qmetro_circuits.studies.naming import add_unit, describe, find_varying, flatten
from qmetro_circuits.studies.statistics import Estimate
from qmetro_circuits.studies.tally import FIGURES, Summary

_SHOWN = ("rms_error", "median_error", "kappa", "error_time", "coverage", "lost", "rounds")
_WIDTH = 100


def describe_study(cases: Sequence[Summary]) -> str:
    """Return the number of trials, and the settings that all cases share."""
    flats = [flatten(case.settings) for case in cases]
    varying = find_varying(flats)
    shared = describe(flats[0], [name for name in flats[0] if name not in varying])
    trials = sum(case.trials for case in cases)
    return f"{trials:,} simulated trial{'s' * (trials != 1)}" + (shared and f": {shared}")


def write_text(cases: Sequence[Summary]) -> str:
    """Return the table with a column for each case, in as many blocks as the width needs."""
    from rich.cells import cell_len

    first, *columns = (
        [cell + " " * (max(map(cell_len, column)) - cell_len(cell)) for cell in column]
        for column in _tabulate(cases, stacked=True)
    )
    blocks = [first]
    for column in columns:
        if blocks[-1] is not first and cell_len(blocks[-1][0] + column[0]) + 3 > _WIDTH:
            blocks.append(first)
        blocks[-1] = [f"{left}   {right}" for left, right in zip(blocks[-1], column, strict=True)]
    parts = ["\n".join(line.rstrip() for line in block if line.strip()) for block in blocks]
    title = textwrap.fill(describe_study(cases), _WIDTH)
    return "\n\n".join([title, *parts, "Brackets hold 95% confidence intervals."])


def write_html(cases: Sequence[Summary]) -> str:
    """Return the table with a row for each case."""
    head, *body = _tabulate(cases, stacked=False)

    def write_row(cells: Sequence[str], tag: str) -> str:
        cells = [html.escape(cell).replace(" [", "<br>[") for cell in cells]
        return f"<tr>{''.join(f'<{tag}>{cell}</{tag}>' for cell in cells)}</tr>"

    caption = html.escape(describe_study(cases))
    return (
        '<table class="tex2jax_ignore mathjax_ignore">'
        f"<caption>{caption}. Brackets hold 95% confidence intervals.</caption>"
        f"{write_row(head, 'th')}{''.join(write_row(row, 'td') for row in body)}</table>"
    )


def write_csv(cases: Sequence[Summary]) -> str:
    """Return a row for each case: its settings, and each figure with its error and interval."""
    statuses = _list_statuses(cases)
    rows = []
    for case in cases:
        row: dict[str, Any] = {"name": case.name, "case": case.key, "trials": case.trials}
        row |= flatten(case.settings)
        row["most_rounds"], row["radius"] = row.pop("rounds"), case.settings["radius"]
        del row["label"]
        figures = {name: getattr(case, name) for name in FIGURES}
        figures |= {f"status_{status}": case.find_share(status) for status in statuses}
        for name, estimate in figures.items():
            row |= {name: estimate.value}
            row |= {f"{name}_{part}": getattr(estimate, part) for part in Estimate._fields[1:]}
        row |= {"max_error": case.max_error, "max_total_time": case.max_total_time}
        rows.append(row)
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(rows[0])
    writer.writerows(map(_protect, row.values()) for row in rows)
    return text.getvalue()


def _protect(value: Any) -> Any:
    """Keep a spreadsheet from reading text as a formula, and leave an unknown number blank."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return None if isinstance(value, float) and math.isnan(value) else value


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
        cells += [_format(getattr(case, name), name in ("coverage", "lost")) for name in _SHOWN]
        table.append(cells + [_format(case.find_share(status), True) for status in statuses])
    return table


def _format(estimate: Estimate, is_share: bool) -> str:
    def show(value: float) -> str:
        if is_share:  # Enough digits to tell a share from 0 and from 100%.
            gap = min(value, 1 - value)
            return f"{100 * value:.{max(1, -math.floor(math.log10(gap)) - 2) if gap else 0}f}"
        if 100 <= value < 1e6:
            return f"{value:.0f}"
        return f"{value:#.3g}" if 0.01 <= value < 100 else f"{value:.2e}"

    if math.isnan(estimate.value):
        return "n/a"
    text = show(estimate.value) + "%" * is_share
    if math.isnan(estimate.low) or estimate.low == estimate.high:
        return text
    return f"{text} [{show(estimate.low)}, {show(estimate.high)}]"
