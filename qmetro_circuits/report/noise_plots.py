"""Plots of the noise, and of how well the model explains the counts."""

from typing import TYPE_CHECKING

import numpy as np

from qmetro_circuits.report import canvas
from qmetro_circuits.report.case import wrap_run
from qmetro_circuits.report.replay import replay
from qmetro_circuits.report.style import BLUE, GREY, VERMILION
from qmetro_circuits.report.subject import Run, Subject, list_cases, open_run
from qmetro_circuits.report.words import find_units

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NO_FIT = "There is no whole round to fit."


def contrast(subject: Subject, ax: "Axes | None" = None) -> "Axes":
    """Plot the contrast of each round's counts against t, with the fit c₀·exp(−γt).

    Guard circuits have too few shots for a point of their own. Of repeats, the first is shown.
    """
    cases = list_cases(subject)
    with canvas.draw_on(ax) as ax:
        shown = False
        for index, case in enumerate(cases):
            run, style = case.runs[0], canvas.style_series(index)
            points = [(fit.time, fit.contrast, fit.sigma) for fit in replay(run) if not fit.guard]
            if not points:
                continue
            shown, (time, value, sigma) = True, np.array(points).T
            ax.errorbar(time, value, sigma, ls="", label=canvas.label_case(case), **style)
            grid, last = np.geomspace(time.min() / 2, time.max() * 2, 100), run.rounds[-1]
            law = last.zero_time_contrast * np.exp(-last.decay_rate * grid)
            ax.plot(grid, law, color=style["color"], lw=1, alpha=0.7)
        if not shown:
            return canvas.show_nothing(ax, _NO_FIT)
        ax.plot([], [], color=GREY, lw=1, label="Fit, c₀·exp(−γt)")
        low, high = ax.get_ylim()
        limits = max(-0.5, min(0, low)), min(1.5, max(1.05, high))
        ax.set(xscale="log", ylim=limits, ylabel="Contrast")
        unit = find_units(case.runs[0] for case in cases).time
        ax.set_xlabel(canvas.label_axis("Evolution time t", unit))
        ax.legend()
    return ax


def counts(run: Run, ax: "Axes | None" = None) -> "Axes":
    """Plot observed against predicted counts, with one point for each outcome, basis and time.

    Both axes are square roots, on which shot noise has the same width everywhere.
    """
    result = open_run(run)
    fits = replay(result)
    with canvas.draw_on(ax) as ax:
        if not fits:
            return canvas.show_nothing(ax, _NO_FIT)
        pairs = np.concatenate([np.stack([fit.predicted, fit.observed], axis=1) for fit in fits])
        last = np.repeat([fit.round == fits[-1].round for fit in fits], 12)
        ran = pairs.sum(axis=1) > 0
        top = 1.1 * pairs.max() + 1
        roots = np.linspace(0, top**0.5, 60)
        band = np.maximum(roots - 1, 0) ** 2, (roots + 1) ** 2
        ax.fill_between(roots**2, *band, color=GREY, alpha=0.13, lw=0, label="Shot noise, ±2σ")
        ax.plot([0, top], [0, top], color=GREY, lw=0.6)
        if (ran & ~last).any():
            ax.plot(*pairs[ran & ~last].T, "o", color=BLUE, alpha=0.6, label="Earlier rounds")
        label = f"Round {fits[-1].round}"
        ax.plot(*pairs[ran & last].T, "s", color=VERMILION, alpha=0.8, label=label)
        scale = (lambda x: np.sign(x) * np.sqrt(np.abs(x)), lambda x: x * np.abs(x))
        ax.set_xscale("function", functions=scale)
        ax.set_yscale("function", functions=scale)
        ticks = sorted(
            {round(float(f"{top * share**2:.1g}")) for share in (0, 0.2, 0.45, 0.7, 0.9)}
        )
        ax.set(xticks=ticks, yticks=ticks, xlim=(-top / 2000, top), ylim=(-top / 2000, top))
        ax.set(xlabel="Predicted counts", ylabel="Observed counts")
        ax.legend(loc="upper left", title=wrap_run(result).origin, title_fontsize="small")
    return ax


def causes(comparison: Subject, ax: "Axes | None" = None) -> "Axes":
    """Plot the factor by which the error falls when each source of noise is switched off."""
    blamed = [(i, case) for i, case in enumerate(list_cases(comparison)) if len(case.causes) > 1]
    with canvas.draw_on(ax) as ax:
        if not blamed:
            return canvas.show_nothing(ax, "No case has several sources of noise to weigh.")
        from matplotlib.ticker import LogFormatter, StrMethodFormatter

        sources = list(dict.fromkeys(source for _, case in blamed for source in case.causes))
        for place, (index, case) in enumerate(blamed):
            rows = np.array([sources.index(source) for source in case.causes])
            value, low, high = np.array(list(case.causes.values()), dtype=float).T
            label = canvas.label_case(case)
            ax.errorbar(
                value,
                rows + 0.6 * (place + 0.5) / len(blamed) - 0.3,
                xerr=(value - low, high - value),
                ls="",
                ms=6,
                label=label if case.origin == "simulated" else f"Simulated model of {label}",
                **canvas.style_series(index),
            )
        ax.axvline(1, color=GREY, lw=0.6)
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        ax.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.8)))
        ax.set_yticks(range(len(sources)), [source.capitalize() for source in sources])
        ax.set_ylim(len(sources) - 0.5, -0.6 - 0.25 * len(blamed))
        ax.set_xlabel("Error with the source ÷ error without it")
        ax.legend(loc="upper right")
    return ax
