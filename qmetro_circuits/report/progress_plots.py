"""Plots of how runs progressed."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np

from qmetro_circuits import theory
from qmetro_circuits.control.goal import DEFAULT_SHOTS
from qmetro_circuits.report import canvas, measures
from qmetro_circuits.report.canvas import Colours, Labels, Series, Style
from qmetro_circuits.report.comparison import Runs, list_cases
from qmetro_circuits.report.style import GREY
from qmetro_circuits.report.words import find_units, read_goal
from qmetro_circuits.theory.rotations import Array
from qmetro_circuits.workflow.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The curves on each axes, over all of which the limits are drawn.
_CURVES = WeakKeyDictionary["Axes", list[measures.Curve]]()


def error(
    subject: Runs, ax: "Axes | None" = None, *, label: Labels = None, color: Colours = None
) -> "Axes":
    """Plot the error against the total time T, beside its limits.

    Solid lines are the expected error √tr C, and open markers the distance from the true β, if
    known. With repeats they are medians, and the band runs from the 10th to the 90th percentile.
    A run's quantum limit is the Holevo bound for its own times, shots and fitted contrast c:
    √(3/Σ 8c²t²/(1 + c)), summed over the shots. The Heisenberg limit is π/T. The standard limit is
    √(3/4t₁T), for shots no longer than the first round's t₁.

    Args:
        subject: A `Result` or its folder, a list of those, or a `Comparison`.
        ax: The Matplotlib axes to draw on; by default those of a new figure.
        label: The entry in the legend, or a list with one for each run or case.
        color: A Matplotlib colour, or such a list. By default, the next ones of the axes.

    >>> result = qm.run(qm.Field((0.8, -0.5, 0.3)), 1.5, backend="exact", rounds=2, seed=1)
    >>> ax = qm.plot.error([result, result], label=["first", "again"], color=["k", "C1"])
    >>> ax.get_ylabel()
    'rms error of β (arb. units)'
    """
    cases = list_cases(subject)
    units = find_units(case.runs[0] for case in cases)
    with canvas.draw_on(ax) as ax:
        series = canvas.list_series(ax, cases, label, color)
        drawn = _draw_cases(ax, series, "rms_error", units.field.size)
        if not drawn:
            return canvas.show_nothing(ax)
        style: Style
        for one, curve in drawn:
            if np.isfinite(curve.limit).any():
                name, style = one.name_part("quantum limit"), {"ls": "--", "lw": canvas.thin()}
                mark = "_" * (len(curve.time) == 1)
                ax.plot(
                    curve.total_time,
                    curve.limit / units.field.size,
                    c=one.color,
                    marker=mark,
                    label=name,
                    **style,
                )
                canvas.add_key(ax, "Quantum limit, same noise", **style)
            if np.isfinite(curve.miss).any():
                name, style = (
                    one.name_part("true error"),
                    {"ls": "", "mfc": "none", "mew": canvas.thin()},
                )
                ax.plot(
                    curve.total_time,
                    curve.miss / units.field.size,
                    c=one.color,
                    marker=one.marker,
                    label=name,
                    **style,
                )
                canvas.add_key(ax, "True error", marker="o", **style)
        ax.set(xscale="log", yscale="log")
        _CURVES.setdefault(ax, []).extend(curve for _, curve in drawn)
        _draw_limits(ax, _CURVES[ax], units.field.size)
        canvas.label_decades(ax)
        ax.set_xlabel(canvas.label_axis("Total evolution time T", units.time))
        ax.set_ylabel(canvas.label_axis("rms error of β", units.field.unit))
        canvas.add_legend(ax)
    return ax


def times(
    subject: Runs, ax: "Axes | None" = None, *, label: Labels = None, color: Colours = None
) -> "Axes":
    """Plot each round's longest evolution against the paper's t = g₀/√V, and the fitted 1/γ.

    Args:
        subject: A `Result` or its folder, a list of those, or a `Comparison`.
        ax, label, color: As for `error`.

    >>> result = qm.run(qm.Field((0.8, -0.5, 0.3)), 1.5, backend="exact", rounds=2, seed=1)
    >>> qm.plot.times(result).get_xlabel()
    'Round'
    """
    cases = list_cases(subject)
    unit, size = find_units(case.runs[0] for case in cases).clock
    with canvas.draw_on(ax) as ax:
        drawn = _draw_cases(ax, canvas.list_series(ax, cases, label, color), "time", size)
        if not drawn:
            return canvas.show_nothing(ax)
        ax.set_yscale("log")
        # The paper's times soon leave a noisy run far behind, and must not flatten it.
        ceiling = 300 * max(curve.time.max() for _, curve in drawn)
        runs = sorted((run for case in cases for run in case.runs), key=lambda r: len(r.rounds))
        goals = ((read_goal(run), run) for run in runs if run.problem)
        longest = {(g.bound, g.time_budget, g.shots or DEFAULT_SHOTS): run for g, run in goals}
        name = "The paper's schedule"
        for planned in filter(None, (_schedule_paper(run, ceiling) for run in longest.values())):
            rounds, marker = range(1, len(planned) + 1), "_" * (len(planned) == 1)
            hidden = "_" * any(line.get_gid() == name for line in ax.lines)
            style: Style = {"color": GREY, "lw": canvas.thin(), "label": hidden + name, "gid": name}
            ax.plot(rounds, np.divide(planned, size), "--", marker=marker, ms=14, **style)
        for one, curve in drawn:
            if life := measures.find_typical_life(one.case.runs):
                ends, name = [1, max(2, len(curve.time))], one.name_part("fitted 1/γ")
                ax.plot(ends, [life / size] * 2, ls=":", marker="", color=one.color, label=name)
                canvas.add_key(ax, "Fitted 1/γ", ls=":")
        canvas.count_rounds(ax)
        canvas.label_steps(ax)
        ax.set_ylabel(canvas.label_axis("Longest evolution t", unit))
        canvas.add_legend(ax)
    return ax


def _draw_cases(
    ax: "Axes", series: Sequence[Series], figure: str, size: float
) -> list[tuple[Series, measures.Curve]]:
    """Draw the median and band of "rms_error" against T, or of "time" against the round."""
    drawn = []
    for one in series:
        runs = one.case.runs
        curve = measures.trace_runs(runs)
        if not len(curve.time):
            continue
        drawn.append((one, curve))
        numbers = [r.plan.number for r in max((run.rounds for run in runs), key=len)]
        x = curve.total_time if figure == "rms_error" else np.array(numbers)
        y = getattr(curve, figure) / size
        ax.plot(x, y, label=one.label, color=one.color, marker=one.marker, zorder=3)
        if len(runs) > 1:
            low, high = (getattr(measures.trace_runs(runs, q), figure) / size for q in (0.1, 0.9))
            name = one.name_part("10th to 90th percentile")
            ax.fill_between(x, low, high, color=one.color, alpha=0.2, lw=0, label=name)
    return drawn


def _draw_limits(ax: "Axes", curves: Sequence[measures.Curve], size: float) -> None:
    """Draw the two limits without noise, each with its name along it, in place of earlier ones."""
    spent = np.concatenate([curve.total_time for curve in curves])
    spent = spent[spent > 0]
    if not len(spent):
        return
    for artist in [a for a in (*ax.lines, *ax.texts) if a.get_gid() == canvas.GUIDE]:
        artist.remove()
    span = np.array([spent.min() / 2, spent.max() * 2])
    first = min(curve.time[0] for curve in curves)
    standard = np.sqrt(theory.oracle_variance(first) * first / span)
    # The standard limit's name goes at its right end, on the side that the runs leave free.
    along = np.geomspace(span[0], span[1], 12)[-5:]
    heights = [
        np.interp(np.log(along), np.log(c.total_time), np.log(y), np.nan, np.nan)
        for c in curves
        for y in (c.rms_error, c.limit)
    ]
    gaps = np.ravel(heights - np.log(standard[0] * np.sqrt(span[0] / along)))
    is_above = bool(gaps[gaps > 0].min(initial=99) > -gaps[gaps < 0].max(initial=-99))
    _draw_guide(ax, "Standard limit, ∝ 1/√T", span, standard / size, ":", end=1, above=is_above)
    _draw_guide(ax, "Heisenberg limit, π/T", span, math.pi / span / size, "-.", end=0, above=False)


def _draw_guide(
    ax: "Axes", name: str, x: Array, y: Array, dashes: str, *, end: int, above: bool
) -> None:
    """Draw a straight line on logarithmic axes, with its name along its left (0) or right end."""
    from matplotlib.transforms import offset_copy

    style: Style = {"color": GREY, "gid": canvas.GUIDE}
    ax.plot(x, y, dashes, lw=canvas.thin(), label=name, **style)
    # Matplotlib turns text by the image of a unit step, so it is placed among the logarithms.
    x, y = np.log10(x), np.log10(y)
    beside = offset_copy(
        ax.transLimits + ax.transAxes, ax.figure.figure, y=2 if above else -3, units="points"
    )
    style |= {"ha": ("left", "right")[end], "va": "bottom" if above else "top", "size": "small"}
    style |= {"rotation_mode": "anchor", "transform_rotates_text": True, "in_layout": False}
    slope = math.degrees(math.atan2(y[1] - y[0], x[1] - x[0]))
    ax.text(x[end], y[end], name, transform=beside, rotation=slope, **style)


def _schedule_paper(result: Result, ceiling: float) -> list[float]:
    """Return the paper's times for this run's bound and shots, as far as `ceiling`."""
    variance, planned = read_goal(result).bound ** 2, []
    for record in result.rounds:
        if (time := float(theory.optimal_time(variance))) > ceiling:
            break
        planned.append(time)
        shots = sum(s.shots for s in record.plan.settings if s.role != "extra")
        variance = float(theory.next_variance(variance, shots=max(1, shots)))
    return planned
