"""Plots of how runs progressed. Each takes a run, its folder, or a comparison."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from qmetro_circuits import theory
from qmetro_circuits.control.goal import DEFAULT_SHOTS
from qmetro_circuits.report import canvas, measures
from qmetro_circuits.report.case import Case
from qmetro_circuits.report.comparison import Comparison, Run, list_cases, open_run
from qmetro_circuits.report.style import GREY
from qmetro_circuits.report.words import find_units, name_origin, read_goal
from qmetro_circuits.workflow.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def error(subject: Run | Comparison, ax: "Axes | None" = None) -> "Axes":
    """Plot the error against the total time T, with the Heisenberg and standard limits.

    Lines are the expected error √tr C, and open markers the distance from the true β, if known.
    With repeats they are medians, and the band runs from the 10th to the 90th percentile.

    Args:
        subject: A `Result` or its folder, or a `Comparison`.
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    >>> result = qm.run(qm.Field((0.8, -0.5, 0.3)), 1.5, backend="exact", rounds=2, seed=1)
    >>> ax = qm.plot.error(result)
    """
    cases = list_cases(subject)
    with canvas.draw_on(ax) as ax:
        curves = _draw_cases(ax, cases, "rms_error")
        if not curves:
            return canvas.show_nothing(ax)
        for index, curve in curves.items():
            if np.isfinite(curve.miss).any():
                style = canvas.style_series(index)
                ax.plot(curve.total_time, curve.miss, ls="", mfc="none", ms=6, mew=0.8, **style)
        if any(np.isfinite(curve.miss).any() for curve in curves.values()):
            ax.plot([], [], "o", color=GREY, mfc="none", ms=6, mew=0.8, label="True error")
        ax.set(xscale="log", yscale="log")
        _draw_limits(ax, list(curves.values()))
        canvas.label_decades(ax)
        units = find_units(case.runs[0] for case in cases)
        ax.set_xlabel(canvas.label_axis("Total evolution time T", units.time))
        ax.set_ylabel(canvas.label_axis("rms error of β", units.field))
        canvas.add_legend(ax, "lower left")
    return ax


def times(subject: Run | Comparison, ax: "Axes | None" = None) -> "Axes":
    """Plot each round's longest evolution against the paper's schedule, and the fitted 1/γ.

    Args:
        subject: A `Result` or its folder, or a `Comparison`.
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    >>> result = qm.run(qm.Field((0.8, -0.5, 0.3)), 1.5, backend="exact", rounds=2, seed=1)
    >>> ax = qm.plot.times(result)
    """
    cases = list_cases(subject)
    with canvas.draw_on(ax) as ax:
        curves = _draw_cases(ax, cases, "time")
        if not curves:
            return canvas.show_nothing(ax)
        ax.set_yscale("log")
        # The paper's times soon leave a noisy run far behind, and must not flatten it.
        ceiling = 300 * max(curve.time.max() for curve in curves.values())
        runs = sorted((run for case in cases for run in case.runs), key=lambda r: len(r.rounds))
        goals = ((read_goal(run), run) for run in runs if run.problem)
        longest = {(g.bound, g.time_budget, g.shots or DEFAULT_SHOTS): run for g, run in goals}
        label = "The paper's schedule"
        for planned in filter(None, (_schedule_paper(run, ceiling) for run in longest.values())):
            rounds, marker = range(1, len(planned) + 1), "_" * (len(planned) == 1)
            ax.plot(rounds, planned, "--", marker=marker, ms=14, color=GREY, lw=1, label=label)
            label = ""
        lives = {
            index: np.median(found)
            for index, case in enumerate(cases)
            if (found := list(filter(None, map(measures.read_coherence_time, case.runs))))
            and 2 * len(found) > len(case.runs)
        }
        for index, life in lives.items():
            ax.axhline(life, ls=":", lw=1.2, color=canvas.style_series(index)["color"])
        if lives:
            ax.plot([], [], ":", color=GREY, label="Fitted 1/γ")
        canvas.count_rounds(ax)
        unit = find_units(case.runs[0] for case in cases).time
        ax.set_ylabel(canvas.label_axis("Longest evolution t", unit))
        canvas.add_legend(ax)
    return ax


def estimates(run: Run, ax: "Axes | None" = None) -> "Axes":
    """Plot β̂ ± σ by round, less the true β if it is known, and else less the last estimate.

    The axis is linear near zero and logarithmic beyond, so that every round's error bar shows.

    Args:
        run: A `Result` or its folder.
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    >>> result = qm.run(qm.Field((0.8, -0.5, 0.3)), 1.5, backend="exact", rounds=2, seed=1)
    >>> ax = qm.plot.estimates(result)
    """
    result = open_run(run)
    with canvas.draw_on(ax) as ax:
        if not result.rounds:
            return canvas.show_nothing(ax)
        truth = result.true_beta
        centre = result.beta_hat if truth is None else measures.list_truths(result)
        numbers = np.array([record.plan.number for record in result.rounds])
        offsets = np.array([record.beta_hat for record in result.rounds]) - centre
        sigmas = np.sqrt([record.covariance.diagonal() for record in result.rounds])
        for index, axis in enumerate("xyz"):
            x, style = numbers + 0.16 * (index - 1), canvas.style_series(index)
            ax.errorbar(x, offsets[:, index], sigmas[:, index], ls="", label=f"β{axis}", **style)
        ax.axhline(0, color=GREY, lw=0.6)
        reach = math.ceil(math.log10((abs(offsets) + sigmas).max()))
        finest = min(reach - 1, math.ceil(math.log10(max(sigmas.min(), 10.0 ** (reach - 20)))))
        ax.set_yscale("symlog", linthresh=10.0**finest, linscale=1.5)
        ticks = 10.0 ** np.arange(finest, reach + 1, math.ceil((reach - finest + 1) / 5))
        ax.set_yticks([*-ticks, 0, *ticks])
        # The legend stands over the later rounds, whose bars are long only if the lock was lost.
        late = (offsets + sigmas)[len(numbers) // 2 :].max()
        clear = math.log10(max(late, 10.0**finest)) + 0.45 * (reach - finest + 1.5)
        ax.set_ylim(-(10.0 ** (reach + 0.2)), 10.0 ** max(reach + 0.2, clear))
        ax.set_xlim(numbers[0] - 0.5, numbers[-1] + 0.5)
        canvas.count_rounds(ax)
        text = "Estimate − last estimate" if truth is None else "Estimate − true β"
        ax.set_ylabel(canvas.label_axis(text, find_units([result]).field))
        ax.legend(ncols=3, loc="upper right", title=name_origin(result), title_fontsize="small")
    return ax


def _draw_cases(ax: "Axes", cases: Sequence[Case], figure: str) -> dict[int, measures.Curve]:
    """Draw the median and band of "rms_error" against T, or of "time" against the round."""
    curves = {}
    for index, case in enumerate(cases):
        curve = measures.trace_runs(case.runs)
        if not len(curve.time):
            continue
        curves[index], style = curve, canvas.style_series(index)
        numbers = [r.plan.number for r in max((run.rounds for run in case.runs), key=len)]
        x = curve.total_time if figure == "rms_error" else np.array(numbers)
        ax.plot(x, getattr(curve, figure), label=canvas.label_case(case), **style)
        if len(case.runs) > 1:
            low, high = (getattr(measures.trace_runs(case.runs, q), figure) for q in (0.1, 0.9))
            ax.fill_between(x, low, high, color=style["color"], alpha=0.2, lw=0)
    return curves


def _draw_limits(ax: "Axes", curves: Sequence[measures.Curve]) -> None:
    spent = np.concatenate([curve.total_time for curve in curves])
    spent = spent[spent > 0]
    if not len(spent):
        return
    span = np.array([spent.min() / 2, spent.max() * 2])
    first = min(curve.time[0] for curve in curves)
    standard = np.sqrt(theory.oracle_variance(first) * first / span)
    ax.plot(span, standard, ":", color=GREY, lw=1.2, label="Standard limit, ∝ 1/√T")
    ax.plot(span, math.pi / span, "--", color=GREY, lw=1, label="Heisenberg limit, π/T")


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
