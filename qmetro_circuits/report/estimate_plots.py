"""Plots of the estimate itself: by round, and against the clock."""

import math
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import TYPE_CHECKING

import numpy as np

from qmetro_circuits.report import canvas
from qmetro_circuits.report.canvas import Colours, Labels, Series, Style
from qmetro_circuits.report.comparison import Runs
from qmetro_circuits.report.style import GREY, MARKERS
from qmetro_circuits.report.words import read_job_time
from qmetro_circuits.text import round_to_error
from qmetro_circuits.theory.rotations import Array
from qmetro_circuits.workflow.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A time series leaves off scale the rounds whose σ is this many times the median: the first
#: few, which would flatten the rest.
_OFF_SCALE = 4
#: With more rounds, full-sized markers would hide each other in a column's width.
_FEW_ROUNDS = 10
_CLOCKS = (("h", 3600), ("min", 60), ("s", 1))
_DASHES = (":", "--", "-")


def estimates(
    run: Runs, ax: "Axes | None" = None, *, label: Labels = None, color: Colours = None
) -> "Axes":
    """Plot β̂ ± σ by round, less the true β if it is known, and else less the last estimate.

    The axis is linear near zero and logarithmic beyond, so that every round's error bar shows.
    The arguments are those of `error`, with `run` as its subject.

    >>> result = qm.run(qm.Field((0.8, -0.5, 0.3)), 1.5, backend="exact", rounds=2, seed=1)
    >>> qm.plot.estimates(result).get_ylabel().splitlines()[0]
    'Estimate − true β (arb. units)'
    """
    with canvas.draw_runs(run, ax, label, color) as (ax, series, units):
        if not (parts := list(_list_components(ax, series, label, color))):
            return canvas.show_nothing(ax)
        known = all(one.case.runs[0].true_beta is not None for one, _ in parts)
        last = max(one.case.runs[0].rounds[-1].plan.number for one, _ in parts)
        most, least = 0.0, math.inf
        for place, (one, axis) in enumerate(parts):
            result = one.case.runs[0]
            values, sigmas = _read_component(result, axis, units.field.size)
            values -= result.true_betas[:, axis] / units.field.size if known else values[-1]
            numbers = [record.plan.number for record in result.rounds]
            style: Style = {"color": one.color, "marker": one.marker, "label": one.label}
            if last > _FEW_ROUNDS:
                style |= {"ms": 2, "elinewidth": canvas.thin(), "capsize": 0}
            bars = ax.errorbar(numbers, values, sigmas, ls="", **style)
            canvas.nudge(ax, bars, place, len(parts), groups=last)
            most, least = max(most, (abs(values) + sigmas).max()), min(least, sigmas.min())
        ax.axhline(0, color=GREY, lw=canvas.thin())
        reach = math.ceil(math.log10(most))
        finest = min(reach - 1, math.ceil(math.log10(max(least, 10.0 ** (reach - 20)))))
        ax.set_yscale("symlog", linthresh=10.0**finest, linscale=1.5)
        ticks = 10.0 ** np.arange(finest, reach + 1, math.ceil((reach - finest + 1) / 3))
        ax.set_yticks([*-ticks, 0, *ticks])
        ax.minorticks_off()
        edge = max(2 * most, 1.2 * ticks[0])
        ax.set_ylim(-edge, edge)
        ax.set_xlim(0.5, last + 0.5)
        canvas.count_rounds(ax)
        text = "Estimate − true β" if known else "Estimate − last one"
        scale = f"(linear within ±{10.0**finest:g}, log beyond)"
        ax.set_ylabel(f"{canvas.label_axis(text, units.field.unit)}\n{scale}")
    return ax


def timeline(
    run: Runs, ax: "Axes | None" = None, *, label: Labels = None, color: Colours = None
) -> "Axes":
    """Plot each round's β̂, with its band of ±σ, against the time at which its job really ran.

    Each component is drawn less its weighted mean, which the legend gives. If a job's time is not
    known, as on a simulator, the axis counts rounds. The first, coarse rounds may lie off scale.
    The arguments are those of `error`, with `run` as its subject.

    >>> result = qm.run(qm.Field((0.8, -0.5, 0.3)), 1.5, backend="exact", rounds=2, seed=1)
    >>> qm.plot.timeline(result).get_xlabel()
    'Round'
    """
    with canvas.draw_runs(run, ax, label, color) as (ax, series, units):
        if not (parts := list(_list_components(ax, series, label, color))):
            return canvas.show_nothing(ax)
        clock = _choose_clock([one.case.runs[0] for one, _ in parts])
        reach = 0.0
        for one, axis in parts:
            result = one.case.runs[0]
            values, sigmas = _read_component(result, axis, units.field.size)
            mean = round_to_error(np.average(values, weights=sigmas**-2.0), sigmas.min())
            values -= float(mean)
            x: list[float] = [record.plan.number for record in result.rounds]
            if clock:
                moments = filter(None, map(read_job_time, result.rounds))
                x = [(moment - clock[0]).total_seconds() / clock[2] for moment in moments]
            sign = "+" if mean.startswith("-") else "−"
            name = f"{one.label} {sign} {mean.lstrip('-')} {units.field.unit}"
            one = one._replace(label=name.strip())
            style: Style = {"color": one.color, "marker": one.marker, "markevery": -(-len(x) // 30)}
            ax.plot(x, values, ls=_DASHES[axis], label=one.label, **style)
            band = values - sigmas, values + sigmas
            ax.fill_between(x, *band, color=one.color, alpha=0.2, lw=0, label=one.name_part("±σ"))
            sharp = sigmas <= _OFF_SCALE * np.median(sigmas)
            reach = max(reach, (abs(values) + sigmas)[sharp].max())
        ax.set_ylim(-1.1 * reach, 1.1 * reach)
        ax.ticklabel_format(axis="y", scilimits=(-3, 5), useMathText=True)
        if clock:
            ax.set_xlabel(f"Time since {clock[0]:%Y-%m-%d %H:%M} UTC ({clock[1]})")
        else:
            canvas.count_rounds(ax)
        ax.set_ylabel(canvas.label_axis("β − its mean", units.field.unit))
    return ax


def _list_components(
    ax: "Axes", series: Sequence[Series], label: Labels, color: Colours
) -> Iterator[tuple[Series, int]]:
    """Yield a series for each axis of each run. Colours tell runs apart, or the axes of one."""
    for one in series:
        for axis, name in enumerate("xyz" if one.case.runs[0].rounds else ""):
            alone = len(series) == 1
            colour = canvas.take_colour(ax) if alone and color is None and axis else one.color
            text = f"{one.label}, β{name}"
            if alone and label is None:
                text = f"{one.case.origin.capitalize()} β{name}"
            yield one._replace(label=text, color=colour, marker=MARKERS[axis]), axis


def _read_component(result: Result, axis: int, size: float) -> tuple[Array, Array]:
    values = np.array([record.beta_hat[axis] for record in result.rounds])
    return values / size, np.sqrt([r.covariance[axis, axis] for r in result.rounds]) / size


def _choose_clock(results: Sequence[Result]) -> tuple[datetime, str, int] | None:
    """Return the minute of the first job, and a unit with its seconds, if all times are known."""
    moments = [read_job_time(record) for result in results for record in result.rounds]
    if len(known := list(filter(None, moments))) < len(moments):
        return None
    start = min(known).replace(second=0, microsecond=0)
    span = (max(known) - start).total_seconds()
    return start, *next((unit for unit in _CLOCKS if span >= 3 * unit[1]), _CLOCKS[-1])
