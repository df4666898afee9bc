"""A study's figures as plots, and the files that it leaves beside its log."""

import math
import textwrap
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from qmetro_circuits import limits
from qmetro_circuits.cases import naming
from qmetro_circuits.report import canvas
from qmetro_circuits.report.figures import save_drawings
from qmetro_circuits.report.fonts import as_text, typeset, typeset_axes
from qmetro_circuits.report.style import DASHES, GREY, MARKERS, plot_style, save_figure
from qmetro_circuits.simulators.noise import FAULTS
from qmetro_circuits.storage import write_atomically
from qmetro_circuits.studies.tables import describe_study, list_rows
from qmetro_circuits.studies.tally import FIGURES, SHARES, Summary
from qmetro_circuits.text import format_csv
from qmetro_circuits.theory.rotations import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The settings that can run along the x axis.
_AXES = ("shots", "rounds", "time_budget", "qpu_budget", "target_error", "bound", "radius")
_AXES_OF_NOISE = ("depolarizing", "gate_error", "readout", "t1", "t2", *FAULTS)
_WORDS = {"kappa": "variance ratio κ", "lost": "runs with a lost lock"}
_GUIDES = {
    "coverage": (95, "nominal"),
    "kappa": (1, "perfect control"),
    "error_time": (math.pi**2, "π²"),
}


class _Layout:
    """Cases as `lines` of (x, case) against a swept number, or in rows if `axis` is None."""

    def __init__(self, cases: Sequence[Summary]) -> None:
        self.cases = cases
        self.flats = flats = [naming.flatten(case.settings, case.label) for case in cases]
        # Of the settings that are a number in every case, the axis takes the most values.
        numbers = {n: [_read_number(flat, n) for flat in flats] for n in (*_AXES, *_AXES_OF_NOISE)}
        counts = {name: len({*xs}) for name, xs in numbers.items() if None not in xs}
        axis = max(counts, key=counts.__getitem__)
        others = [name for name in naming.find_varying(flats) if name != axis]
        step = naming.find_scale(flats, axis).size
        lines: dict[str, list[tuple[float, Summary]]] = defaultdict(list)
        for x, flat, case in zip(numbers[axis], flats, cases, strict=True):
            lines[naming.name_case(flat, others)].append(((x or 0.0) / step, case))
        # Lines help only if they join points, and can be told apart.
        if counts[axis] < 2 or len(lines) > min(len(cases) - 1, len(MARKERS) * len(DASHES)):
            lines.clear()
        self.lines, self.axis = lines, axis if lines else None
        self.height = 3.1 if lines else min(1.0 + 0.36 * len(cases), 20)


def export(cases: Sequence[Summary], folder: Path) -> list[Path]:
    """Write summary.csv, summary.png and summary.pdf, and return their paths."""
    rows, table = list_rows(cases), folder / "summary.csv"
    text = format_csv([rows[0], *(row.values() for row in rows)], line_end="\r\n")
    # Without the byte-order mark, Excel reads a label in a legacy code page.
    write_atomically(table, "\ufeff" + text)
    return [table, *save_figure(draw_overview(cases), folder / "summary")]


def write_figures(cases: Sequence[Summary], folder: Path, format: str) -> list[Path]:
    """Write a plot, one column wide, of each figure that some case has, with its data."""
    names = [n for n in FIGURES if any(math.isfinite(getattr(c, n).value) for c in cases)]
    return save_drawings({n: partial(plot_figure, cases, n) for n in names}, folder, format)


def plot_figure(cases: Sequence[Summary], figure: str, ax: "Axes | None" = None) -> "Axes":
    """Draw one figure against the swept number, or with a row for each case if there is none."""
    limits.check_choice("figure", figure, tuple(FIGURES))
    layout, is_new = _Layout(cases), ax is None
    with canvas.draw_on(ax, (6.0, layout.height + 0.6)) as ax:
        if is_new:
            ax.set_title("Simulated, with 95% confidence intervals")
        elif ax.figure.get_gid() == canvas.OWN_FIGURE and not layout.axis:
            ax.figure.figure.set_figheight(layout.height)
        _draw(ax, layout, figure)
        if len(layout.lines) > 1:
            canvas.add_legend(ax)
    return ax


def draw_overview(cases: Sequence[Summary]) -> "Figure":
    """Return a page with the error, κ (error²·T² under a time budget), coverage and lost runs."""
    from matplotlib.figure import Figure

    layout, budgeted = _Layout(cases), any(case.settings["time_budget"] for case in cases)
    names = ("rms_error", "error_time" if budgeted else "kappa", "coverage", "lost")
    with plot_style():
        page = Figure(figsize=(10, 2 * layout.height + 1))
        panels = page.subplots(2, 2, sharey=not layout.axis).ravel()
        for ax, name in zip(panels, names, strict=True):
            _draw(ax, layout, name)
            typeset_axes(ax)
        if (series := len(layout.lines)) > 1:
            handles, labels = panels[0].get_legend_handles_labels()
            page.legend(handles, labels, loc="outside lower center", ncols=min(series, 3))
        title = f"{describe_study(cases)}. Bars are 95% confidence intervals."
        font = panels[0].xaxis.label.get_fontproperties()
        page.suptitle(typeset(as_text(_wrap(title, 130)), font), fontsize=10)
    return page


def _read_number(flat: naming.Flat, name: str) -> float | None:
    value = flat[name]
    if value is None and name == "radius" and flat["beta"] is None:
        return float(flat["bound"])
    # Noise that is not set is zero, unless the backend brings its own.
    zeros = () if flat["backend"].startswith("fake_") else ("depolarizing", "gate_error", "readout")
    if value is None and name in (*zeros, *FAULTS) and not flat["noise_model"]:
        return 0.0
    return value if isinstance(value, int | float) else None


def _draw(ax: "Axes", layout: _Layout, figure: str) -> None:
    cases, flats, axis = layout.cases, layout.flats, layout.axis
    size = 0.01 if figure in SHARES else naming.find_scale(flats, figure).size
    for index, (name, points) in enumerate(layout.lines.items()):
        xs, members = zip(*sorted(points, key=lambda point: point[0]), strict=True)
        lap, place = divmod(index, len(MARKERS))
        look: canvas.Style = {"fmt": MARKERS[place] + DASHES[lap], "elinewidth": canvas.thin()}
        values, bars = _collect(members, figure, size)
        drawn = ax.errorbar(xs, values, bars, label=as_text(_wrap(name, 45)), **look)
        canvas.nudge(ax, drawn, index, len(layout.lines))
    values, bars = _collect(cases, figure, size)
    if axis:
        ax.set_xlabel(naming.add_unit(axis.replace("_", " "), flats, axis))
        _mark_values(ax, sorted({x for points in layout.lines.values() for x, _ in points}))
    else:
        ax.errorbar(values, range(len(cases)), xerr=bars, fmt="o", label="_simulated")
        canvas.name_rows(ax, [_wrap(case.name, 24) for case in cases])
        ax.grid(axis="y", alpha=0.25)

    along = "y" if axis else "x"
    words = naming.add_unit((FIGURES | _WORDS)[figure], flats, figure) + " (%)" * (figure in SHARES)
    known = values[np.isfinite(values)]
    if figure in _GUIDES:
        level, meaning = _GUIDES[figure]
        (ax.axhline if axis else ax.axvline)(level, color=GREY, linestyle=":", linewidth=1)
        words += f"\n(dotted: {meaning})"
        known = np.append(known, level)
    if figure not in SHARES and known.size and 0 < 8 * known.min() < known.max():
        ax.set(**{f"{along}scale": "log"})
    else:
        ax.ticklabel_format(axis=along, scilimits=(-3, 5), useOffset=False, useMathText=True)  # type: ignore[arg-type]
    ax.set(**{f"{along}label": words})


def _mark_values(ax: "Axes", values: Sequence[float]) -> None:
    """Give the x axis its scale, and a tick at each swept value if they are few."""
    least = min(value for value in values if value > 0)
    if values[-1] >= 10 * least and values[0] > 0:
        ax.set_xscale("log")
    elif values[-1] >= 10 * least:
        ax.set_xscale("symlog", linthresh=least)
        ax.set_xlabel(f"{ax.get_xlabel()}\n(linear up to {least:.4g}, log beyond)")
        ax.set_xlim(-0.2 * least, 1.5 * values[-1])
    if len(values) <= 6:
        ax.set_xticks(values, [f"{value:.4g}" for value in values])
        ax.set_xticks([], minor=True)


def _collect(cases: Sequence[Summary], figure: str, size: float) -> tuple[Array, Array]:
    """Return the values, and the lengths of their lower and upper bars, in units of `size`."""
    values, _, low, high = np.transpose([getattr(case, figure) for case in cases]) * (1 / size)
    return values, np.abs([values - low, high - values])


def _wrap(text: str, width: int) -> str:
    return textwrap.fill(text, width, max_lines=3, placeholder=" …")
