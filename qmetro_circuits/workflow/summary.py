"""A result in words and a table, as text and as HTML."""

import html
import math
import textwrap
from typing import TYPE_CHECKING

from qmetro_circuits.workflow.sensing import name_units

if TYPE_CHECKING:
    from qmetro_circuits.control.record import Round
    from qmetro_circuits.workflow.result import Result

COLUMNS = ("round", "t", "shots", "β̂x", "β̂y", "β̂z", "± σ", "contrast")
_STOPS = {
    None: "not finished",
    "time-budget": "time budget spent",
    "target-reached": "target reached",
    "target-out-of-reach": "target out of reach",
    "precision-floor": "at the floor of float64",
}


def round_to_error(value: float, sigma: float) -> str:
    """Return `value` to the place of the second digit of `sigma`."""
    if not (sigma > 0 and math.isfinite(sigma) and math.isfinite(value)):
        return f"{value:g}"
    place = int(f"{sigma:.1e}".split("e")[1]) - 1
    value, size = round(value, -place) + 0.0, max(abs(value), sigma)
    if 1e-5 <= size < 1e7:
        return f"{value:.{max(0, -place)}f}"
    digits = math.floor(math.log10(abs(value))) - place if value else 1
    return f"{value:.{min(max(0, digits), 17)}e}"


def format_measurement(value: float, sigma: float) -> str:
    """Return "value ± sigma", with two digits of sigma and the value rounded to match."""
    plain = 1e-5 <= max(abs(value), sigma) < 1e7 and sigma >= 1e-9
    error = round_to_error(sigma, sigma)
    if plain and "e" in error and sigma > 0:
        error = f"{sigma:.{1 - int(f'{sigma:.1e}'.split('e')[1])}f}"
    return f"{round_to_error(value, sigma)} ± {error}"


def tabulate_round(record: "Round") -> list[str]:
    """Return one row of the table of rounds. Its σ is the largest of the three."""
    sigma = math.sqrt(record.covariance.diagonal().max())
    return [
        str(record.plan.number),
        f"{record.time:,.0f}" if 1e3 <= record.time < 1e7 else f"{record.time:.4g}",
        f"{record.shots:,}",
        *(round_to_error(value, sigma) for value in record.beta_hat.tolist()),
        f"{sigma:.1e}",
        f"{record.contrast:.2f}",
    ]


def describe_source(result: "Result") -> str:
    """Return where the counts came from, and whether they were simulated."""
    backend = result.backend
    source = str(backend.get("name", "an unknown backend"))
    if backend.get("qubits"):
        source += ", qubits {} and {}".format(*backend["qubits"])
    return source + (" (simulated)" if backend.get("simulated") else "")


def list_findings(result: "Result") -> list[tuple[str, str]]:
    """Return the result as (name, text) pairs."""
    unknown = result.settings.get("unknown", {})
    unit, time_unit = (name and f" {name}" for name in name_units(unknown))
    found = [
        (f"β{axis}", format_measurement(value, sigma) + unit)
        for axis, value, sigma in zip("xyz", result.beta_hat.tolist(), result.sigma, strict=True)
    ]
    for name, figure in result.derived.items():
        suffix = " Hz" if name.endswith("_hz") else "" if "infidelity" in name else " rad"
        label = name.removesuffix("_hz").replace("beta_", "β").replace("over_", "over-")
        found.append((label.replace("_", " "), format_measurement(*figure) + suffix))
    if result.true_beta is not None and result.rounds:
        miss = math.dist(result.beta_hat, result.true_beta)
        found.append(("error", f"{miss:.2g} from the true β; {result.rms_error:.2g} expected"))
    count, shots = len(result.rounds), sum(record.shots for record in result.rounds)
    cost = f"{count} round{'s' * (count != 1)}, {shots:,} shots"
    cost += f", total time {result.total_time:.4g}{time_unit}"
    ending = _STOPS.get(result.stop_reason)
    found += [("status", result.status), ("cost", cost + (f"; {ending}" if ending else ""))]
    seed = result.settings.get("seed") if result.backend.get("simulated") else None
    found.append(("backend", describe_source(result) + ("" if seed is None else f", seed {seed}")))
    if label := result.settings.get("label") or "":
        found.append(("label", label))
    if result.folder:
        found.append(("saved in", str(result.folder)))
    return found + [("warning", w) for w in result.warnings] + [("note", n) for n in result.notes]


def summarise(result: "Result") -> str:
    """Return the table of rounds and the result, as plain text."""
    rows = [list(COLUMNS), *map(tabulate_round, result.rounds)]
    widths = [max(_measure(row[column]) for row in rows) for column in range(len(COLUMNS))]
    lines = [
        "  ".join(" " * (w - _measure(cell)) + cell for cell, w in zip(row, widths, strict=True))
        for row in rows
    ]
    lines = [*lines, ""] if result.rounds else []
    findings = list_findings(result)
    indent = max(len(name) for name, _ in findings) + 2
    for name, text in findings:
        text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
        if name in ("warning", "note"):
            parts = textwrap.wrap(
                text, 100 - indent, break_long_words=False, break_on_hyphens=False
            )
            text = ("\n" + " " * indent).join(parts)
        lines.append(name.ljust(indent) + text)
    return "\n".join(lines)


def summarise_html(result: "Result") -> str:
    """Return the same as two HTML tables."""

    def row(tag: str, cells: "list[str] | tuple[str, ...]") -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    findings = "".join(
        f'<tr><th style="text-align:left">{html.escape(name)}</th>'
        f'<td style="text-align:left">{html.escape(text)}</td></tr>'
        for name, text in list_findings(result)
    )
    rounds = "".join(row("td", tabulate_round(record)) for record in result.rounds)
    return f"<div><table>{findings}</table><table>{row('th', COLUMNS)}{rounds}</table></div>"


def _measure(text: str) -> int:
    return len(text) - text.count("\u0302")  # the hat takes no column of its own
