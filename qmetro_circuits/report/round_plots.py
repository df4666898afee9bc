"""Plots of how runs went from round to round: their errors, evolution times and estimates."""

import math
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np

from qmetro_circuits import theory
from qmetro_circuits.control.goal import DEFAULT_SHOTS
from qmetro_circuits.control.record import Round
from qmetro_circuits.report import canvas, measures
from qmetro_circuits.report.canvas import Colours, Labels, Series, Style
from qmetro_circuits.report.case import Case
from qmetro_circuits.report.comparison import Runs
from qmetro_circuits.report.replay import read_goal
from qmetro_circuits.report.style import GREY, MARKERS
from qmetro_circuits.text import round_to_error
from qmetro_circuits.theory.rotations import Array
from qmetro_circuits.units import Scale
from qmetro_circuits.workflow.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A time series leaves off scale the rounds whose σ is this many times the median: the first
#: few, which would flatten the rest.
_OFF_SCALE = 4
#: With more rounds, full-sized markers would hide each other in a column's width.
_FEW_ROUNDS = 10
_DASHES = (":", "--", "-")
_Drawn = list[tuple[Series, measures.Curve]]
#: The curves on each axes, over all of which the limits are drawn.
_CURVES = WeakKeyDictionary["Axes", list[measures.Curve]]()


def error(
    subject: Runs, ax: "Axes | None" = None, *, label: Labels = None, color: Colours = None
) -> "Axes":
    """Plot the error against the total time T, beside its limits.

    Filled markers are the expected error √tr C, and open ones the distance from the true β, if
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
    with canvas.draw_runs(subject, ax, label, color) as (ax, series, units):
        if not (drawn := _draw_errors(ax, series, "total_time", units.field)):
            return canvas.show_nothing(ax)
        for one, curve in drawn:
            if np.isfinite(curve.limit).any():
                limit, name = curve.limit / units.field.size, one.name_part("quantum limit")
                mark, width = "_" * (len(limit) == 1), canvas.thin()
                ax.plot(curve.total_time, limit, c=one.color, lw=width, marker=mark, label=name)
                canvas.add_key(ax, "Quantum limit, same noise", lw=width)
        _draw_limits(ax, [curve for _, curve in drawn], units.field.size)
        canvas.label_decades(ax)
        ax.set_xlabel(canvas.label_axis("Total evolution time T", units.time))
    return ax


def cost(
    subject: Runs, ax: "Axes | None" = None, *, label: Labels = None, color: Colours = None
) -> "Axes":
    """Plot the error against the QPU seconds so far: as billed, or else at the device's prices.

    The arguments are those of `error`. A run with neither, or that shared its jobs, is left out.

    >>> result = qm.run(qm.Gate("x"), 0.05, backend="exact", qpu_budget=10, seed=1)
    >>> qm.plot.cost(result).get_xlabel()
    'QPU time (s)'
    """
    with canvas.draw_runs(subject, ax, label, color) as (ax, series, units):
        if not _draw_errors(ax, series, "qpu_seconds", units.field):
            return canvas.show_nothing(ax, "No run has QPU seconds of its own.")
        ax.set(xscale="linear", xlabel="QPU time (s)")
        canvas.label_steps(ax.yaxis)
    return ax


def times(
    subject: Runs, ax: "Axes | None" = None, *, label: Labels = None, color: Colours = None
) -> "Axes":
    """Plot each round's longest evolution against the paper's t = g₀/√V, and the fitted 1/γ.

    The arguments are those of `error`.

    >>> result = qm.run(qm.Field((0.8, -0.5, 0.3)), 1.5, backend="exact", rounds=2, seed=1)
    >>> qm.plot.times(result).get_xlabel()
    'Round'
    """
    with canvas.draw_runs(subject, ax, label, color) as (ax, series, units):
        unit, size = units.clock
        if not (drawn := _draw_cases(ax, series, None, "time", size)):
            return canvas.show_nothing(ax)
        ax.set_yscale("log")
        # The paper's times soon leave a noisy run far behind, and must not flatten it.
        ceiling = 300 * max(curve.time.max() for _, curve in drawn)
        runs = sorted((run for one in series for run in one.case.runs), key=lambda r: len(r.rounds))
        goals = ((read_goal(run), run) for run in runs if run.problem)
        longest = {(g.bound, g.time_budget, g.shots or DEFAULT_SHOTS): run for g, run in goals}
        name = "The paper's schedule"
        for planned in filter(None, (_schedule_paper(run, ceiling) for run in longest.values())):
            rounds, marker = range(1, len(planned) + 1), "_" * (len(planned) == 1)
            hidden = "_" * any(line.get_gid() == name for line in ax.lines)
            style: Style = {"color": GREY, "lw": canvas.thin(), "label": hidden + name, "gid": name}
            ax.plot(rounds, np.divide(planned, size), "--", marker=marker, ms=14, **style)
        for one, curve in drawn:
            if decay := measures.find_coherence_time(one.case.runs):
                ends, name = [1, max(2, len(curve.time))], one.name_part("fitted 1/γ")
                ax.plot(ends, [decay / size] * 2, ls=":", marker="", color=one.color, label=name)
                canvas.add_key(ax, "Fitted 1/γ", ls=":")
        canvas.count_rounds(ax)
        canvas.label_steps(ax.yaxis)
        ax.set_ylabel(canvas.label_axis("Longest evolution t", unit))
    return ax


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
        known = all(one.run.true_beta is not None for one, _ in parts)
        last = max(one.run.rounds[-1].plan.number for one, _ in parts)
        most, least = 0.0, math.inf
        for place, (one, axis) in enumerate(parts):
            values, sigmas = _read_component(one.run, axis, units.field.size)
            values -= one.run.true_betas[:, axis] / units.field.size if known else values[-1]
            numbers = [record.plan.number for record in one.run.rounds]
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
        text = "Estimate − true β" if known else "Estimate − final estimate"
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
        moments = [_read_job_time(record) for one, _ in parts for record in one.run.rounds]
        place = canvas.count_time(ax, [*filter(None, moments)]) if all(moments) else None
        unit, reach = units.field.unit, 0.0
        for one, axis in parts:
            values, sigmas = _read_component(one.run, axis, units.field.size)
            mean = round_to_error(np.average(values, weights=sigmas**-2.0), sigmas.min())
            values -= float(mean)
            x: list[float] = [record.plan.number for record in one.run.rounds]
            if place:
                x = [*map(place, filter(None, map(_read_job_time, one.run.rounds)))]
            one = one._replace(label=f"{one.label}, mean {mean} {unit}".strip())
            style: Style = {"color": one.color, "marker": one.marker, "markevery": -(-len(x) // 30)}
            ax.plot(x, values, ls=_DASHES[axis], label=one.label, **style)
            band = values - sigmas, values + sigmas
            ax.fill_between(x, *band, color=one.color, alpha=0.2, lw=0, label=one.name_part("±σ"))
            sharp = sigmas <= _OFF_SCALE * np.median(sigmas)
            reach = max(reach, (abs(values) + sigmas)[sharp].max())
        ax.set_ylim(-1.1 * reach, 1.1 * reach)
        ax.ticklabel_format(axis="y", scilimits=(-3, 5), useMathText=True)
        if not place:
            canvas.count_rounds(ax)
        ax.set_ylabel(canvas.label_axis("β − its mean", unit))
    return ax


def has_cost(cases: Sequence[Case]) -> bool:
    """Say whether the QPU seconds of any of these cases are known."""
    return any(np.isfinite(measures.trace_runs(case.runs).qpu_seconds).any() for case in cases)


def is_time_series(result: Result) -> bool:
    """Say whether a run has several rounds, and they were jobs or the field could drift."""
    drifts = bool(result.apparatus and result.apparatus.drifts)
    return len(result.rounds) > 1 and (drifts or all(r.period for r in result.rounds))


def _draw_errors(ax: "Axes", series: Sequence[Series], along: str, field: Scale) -> _Drawn:
    """Draw the expected and the true error against one field of the curves."""
    drawn = _draw_cases(ax, series, along, "rms_error", field.size)
    for one, curve in drawn:
        if np.isfinite(curve.miss).any():
            style: Style = {"ls": "", "mfc": "none", "mew": canvas.thin()}
            points = getattr(curve, along), curve.miss / field.size
            ax.plot(*points, label=one.name_part("true error"), **one.look, **style)
            canvas.add_key(ax, "True error", marker="o", **style)
    ax.set(xscale="log", yscale="log", ylabel=canvas.label_axis("rms error of β", field.unit))
    return drawn


def _draw_cases(
    ax: "Axes", series: Sequence[Series], along: str | None, figure: str, size: float
) -> _Drawn:
    """Draw the median and band of a field of the curves, against another or against the round."""
    drawn = []
    for one in series:
        runs = one.case.runs
        curve = measures.trace_runs(runs)
        numbers = [r.plan.number for r in max((run.rounds for run in runs), key=len)]
        x, y = getattr(curve, along) if along else numbers, getattr(curve, figure) / size
        if not np.isfinite(x).any():
            continue
        drawn.append((one, curve))
        ax.plot(x, y, label=one.label, ls=one.dashes, zorder=3, **one.look)
        if len(runs) > 1:
            low, high = (getattr(measures.trace_runs(runs, q), figure) / size for q in (0.1, 0.9))
            name = one.name_part("10th to 90th percentile")
            ax.fill_between(x, low, high, color=one.color, alpha=0.2, lw=0, label=name)
    return drawn


def _draw_limits(ax: "Axes", new: Sequence[measures.Curve], size: float) -> None:
    """Draw the two limits without noise, over all the axes' curves, in place of earlier ones."""
    curves = _CURVES[ax] = [*_CURVES.get(ax, ()), *new]
    spent = np.concatenate([curve.total_time for curve in curves])
    if not spent.any():
        return
    span = np.array([spent[spent > 0].min() / 2, spent.max() * 2])
    first = min(curve.time[0] for curve in curves)
    for name, limit, dashes in (
        ("Standard limit, ∝ 1/√T", np.sqrt(theory.oracle_variance(first) * first / span), ":"),
        ("Heisenberg limit, π/T", math.pi / span, "-."),
    ):
        for earlier in [line for line in ax.lines if line.get_gid() == name]:
            earlier.remove()
        ax.plot(span, limit / size, dashes, color=GREY, lw=canvas.thin(), label=name, gid=name)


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


def _list_components(
    ax: "Axes", series: Sequence[Series], label: Labels, color: Colours
) -> Iterator[tuple[Series, int]]:
    """Yield a series for each axis of each run. Colours tell runs apart, or the axes of one."""
    for one in series:
        for axis, name in enumerate("xyz" if one.run.rounds else ""):
            alone = len(series) == 1
            colour = canvas.take_colour(ax) if alone and color is None and axis else one.color
            is_plain = alone and label is None
            text = f"β{name} ({one.case.origin})" if is_plain else f"{one.label}, β{name}"
            yield one._replace(label=text, color=colour, marker=MARKERS[axis]), axis


def _read_component(result: Result, axis: int, size: float) -> tuple[Array, Array]:
    values = np.array([record.beta_hat[axis] for record in result.rounds])
    return values / size, np.sqrt([r.covariance[axis, axis] for r in result.rounds]) / size


def _read_job_time(record: Round) -> datetime | None:
    """Return the middle of the time in which a round's job ran, if that is known."""
    period = record.period
    return period and period.start + (period.stop - period.start) / 2
