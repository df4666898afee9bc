"""A study's figures as plots."""

import math
import textwrap
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from qmetro_circuits import limits
from qmetro_circuits.cases.naming import (
    Flat,
    add_unit,
    find_scale,
    find_varying,
    flatten,
    name_case,
)
from qmetro_circuits.report import canvas
from qmetro_circuits.report.fonts import as_text, typeset, typeset_axes
from qmetro_circuits.report.style import DASHES, GREY, MARKERS, plot_style
from qmetro_circuits.simulators.noise import FAULTS
from qmetro_circuits.studies.tables import describe_study
from qmetro_circuits.studies.tally import FIGURES, Summary
from qmetro_circuits.theory.rotations import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The settings that can run along the x axis.
_AXES = ("shots", "rounds", "time_budget", "qpu_budget", "target_error", "bound", "radius")
_AXES_OF_NOISE = ("depolarizing", "gate_error", "readout", "t1", "t2", *FAULTS)
_SHARES = ("coverage", "lost")
_GUIDES = {
    "coverage": (95, "nominal"),
    "kappa": (1, "known control"),
    "error_time": (math.pi**2, "π²"),
}


def plot_figure(cases: Sequence[Summary], figure: str, ax: "Axes | None" = None) -> "Axes":
    """Draw one figure against the swept number, or with a row for each case if there is none."""
    limits.check_choice("figure", figure, tuple(FIGURES))
    is_new = ax is None
    with canvas.draw_on(ax, (6.0, _choose_height(cases) + 0.6)) as ax:
        if is_new:
            ax.set_title("Simulated, with 95% confidence intervals")
        elif ax.figure.get_gid() == canvas.OWN_FIGURE and not _choose_axis(cases):
            ax.figure.figure.set_figheight(_choose_height(cases))
        if _draw(ax, cases, figure) > 1:
            canvas.add_legend(ax)
    return ax


def draw_overview(cases: Sequence[Summary]) -> "Figure":
    """Return a page with the error, κ (error²·T² under a time budget), coverage and lost runs."""
    from matplotlib.figure import Figure

    budgeted = any(case.settings["time_budget"] for case in cases)
    names = ("rms_error", "error_time" if budgeted else "kappa", "coverage", "lost")
    with plot_style():
        page = Figure(figsize=(10, 2 * _choose_height(cases) + 1))
        panels = page.subplots(2, 2, sharey=_choose_axis(cases) is None).ravel()
        series = max(_draw(ax, cases, name) for ax, name in zip(panels, names, strict=True))
        for ax in panels:
            typeset_axes(ax)
        if series > 1:
            handles, labels = panels[0].get_legend_handles_labels()
            page.legend(handles, labels, loc="outside lower center", ncols=min(series, 3))
        title = f"{describe_study(cases)}. Bars are 95% confidence intervals."
        font = panels[0].xaxis.label.get_fontproperties()
        page.suptitle(typeset(as_text(_wrap(title, 130)), font), fontsize=10)
    return page


def _choose_height(cases: Sequence[Summary]) -> float:
    return 3.1 if _choose_axis(cases) else min(1.0 + 0.36 * len(cases), 20)


def _choose_axis(cases: Sequence[Summary]) -> str | None:
    """Return the setting that is a number in every case and takes the most values, if any."""
    flats = [flatten(case.settings) for case in cases]
    counts = {
        name: len(values)
        for name in (*_AXES, *_AXES_OF_NOISE)
        if len(values := {_read_number(flat, name) for flat in flats}) > 1 and None not in values
    }
    axis = max(counts, key=counts.__getitem__, default=None)
    # Lines help only if they join points, and can be told apart.
    series = len(_group(cases, axis)) if axis else 0
    return axis if series < len(cases) and series <= len(MARKERS) * len(DASHES) else None


def _read_number(flat: Flat, name: str) -> float | None:
    value = flat[name]
    if value is None and name == "radius" and flat["beta"] is None:
        return float(flat["bound"])
    has_own_noise = flat["noise_model"] or flat["backend"].startswith("fake_")
    if value is None and name in FAULTS and not flat["noise_model"]:
        return 0.0
    if value is None and name in ("depolarizing", "gate_error", "readout") and not has_own_noise:
        return 0.0
    return value if isinstance(value, int | float) else None


def _group(cases: Sequence[Summary], axis: str) -> dict[str, list[tuple[float, Summary]]]:
    """Return the (x, case) of each series, by the series' name."""
    flats = [flatten(case.settings, case.label) for case in cases]
    others = [name for name in find_varying(flats) if name != axis]
    groups: dict[str, list[tuple[float, Summary]]] = defaultdict(list)
    for flat, case in zip(flats, cases, strict=True):
        groups[name_case(flat, others)].append((_read_number(flat, axis) or 0.0, case))
    return {name: sorted(points, key=lambda point: point[0]) for name, points in groups.items()}


def _draw(ax: "Axes", cases: Sequence[Summary], figure: str) -> int:
    """Draw, and return the number of series."""
    axis = _choose_axis(cases)
    groups = _group(cases, axis) if axis else {}
    flats = [flatten(case.settings) for case in cases]
    step = find_scale(flats, axis or "").size
    size = 0.01 if figure in _SHARES else find_scale(flats, figure).size
    for index, (name, points) in enumerate(groups.items()):
        values, bars = _collect([case for _, case in points], figure, size)
        lap, place = divmod(index, len(MARKERS))
        drawn = ax.errorbar(
            [x / step for x, _ in points],
            values,
            bars,
            marker=MARKERS[place],
            linestyle=DASHES[lap],
            elinewidth=canvas.thin(),
            label=as_text(_wrap(name, 45)),
        )
        canvas.nudge(ax, drawn, index, len(groups))
    values, bars = _collect(cases, figure, size)
    if axis:
        ax.set_xlabel(add_unit(axis.replace("_", " "), flats, axis))
        _mark_values(ax, sorted({x / step for points in groups.values() for x, _ in points}))
    else:
        ax.errorbar(values, range(len(cases)), xerr=bars, fmt="o", label="_simulated")
        canvas.name_rows(ax, [_wrap(case.name, 24) for case in cases])
        ax.grid(axis="y", alpha=0.25)

    along = "y" if axis else "x"
    words = add_unit(FIGURES[figure], flats, figure) + " (%)" * (figure in _SHARES)
    known = values[np.isfinite(values)]
    if figure in _GUIDES:
        level, meaning = _GUIDES[figure]
        (ax.axhline if axis else ax.axvline)(level, color=GREY, linestyle=":", linewidth=1)
        words += f"\n(dotted: {meaning})"
        known = np.append(known, level)
    if figure not in _SHARES and known.size and 0 < 8 * known.min() < known.max():
        ax.set(**{f"{along}scale": "log"})
    else:
        ax.ticklabel_format(axis=along, scilimits=(-3, 5), useOffset=False, useMathText=True)  # type: ignore[arg-type]
    ax.set(**{f"{along}label": words})
    return len(groups)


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
