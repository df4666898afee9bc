"""Plots of the noise, and of how well the model explains the counts."""

from typing import TYPE_CHECKING

import numpy as np

from qmetro_circuits.report import canvas
from qmetro_circuits.report.comparison import Comparison, Run, list_cases, open_run
from qmetro_circuits.report.measures import has_contrast_law
from qmetro_circuits.report.replay import replay
from qmetro_circuits.report.style import BLUE, GREY, VERMILION
from qmetro_circuits.report.words import find_units, name_origin

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NO_FIT = "There is no fit to show without the first round."


def contrast(subject: Run | Comparison, ax: "Axes | None" = None) -> "Axes":
    """Plot the contrast of each round's counts against t, with the fit c₀·exp(−γt).

    Guard circuits have too few shots for a point of their own. Of repeats, the first is shown.

    Args:
        subject: A `Result` or its folder, or a `Comparison`.
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    >>> result = qm.run(qm.Field((0.8, -0.5, 0.3)), 1.5, backend="exact", rounds=2, seed=1)
    >>> ax = qm.plot.contrast(result)
    """
    cases = list_cases(subject)
    with canvas.draw_on(ax) as ax:
        shown = False
        for index, case in enumerate(cases):
            run, style = case.runs[0], canvas.style_series(index)
            points = [(f.time, f.contrast, f.low, f.high) for f in replay(run) if not f.guard]
            if not points:
                continue
            shown, (time, value, low, high) = True, np.array(points).T
            bars = value - low, high - value
            ax.errorbar(time, value, bars, ls="", label=canvas.label_case(case), **style)
            grid, last = np.geomspace(time.min() / 2, time.max() * 2, 100), run.rounds[-1]
            if not has_contrast_law(run):
                continue
            law = last.zero_time_contrast * np.exp(-last.decay_rate * grid)
            ax.plot(grid, law, color=style["color"], lw=1, alpha=0.7)
        if not shown:
            return canvas.show_nothing(ax, _NO_FIT)
        if any(has_contrast_law(case.runs[0]) for case in cases):
            ax.plot([], [], color=GREY, lw=1, label="Fit, c₀·exp(−γt)")
        ax.set(xscale="log", ylim=(-0.02, 1.05), ylabel="Contrast")
        canvas.label_decades(ax)
        unit = find_units(case.runs[0] for case in cases).time
        ax.set_xlabel(canvas.label_axis("Evolution time t", unit))
        canvas.add_legend(ax)
    return ax


def counts(run: Run, ax: "Axes | None" = None) -> "Axes":
    """Plot observed against predicted counts, with one point for each outcome, basis and time.

    Both axes are square roots, on which shot noise has the same width everywhere.

    Args:
        run: A `Result` or its folder.
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    >>> result = qm.run(qm.Field((0.8, -0.5, 0.3)), 1.5, backend="exact", rounds=2, seed=1)
    >>> ax = qm.plot.counts(result)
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
        ticks = _space_ticks(top)
        ax.set(xticks=ticks, yticks=ticks, xlim=(-top / 2000, top), ylim=(-top / 2000, top))
        ax.set(xlabel="Predicted counts", ylabel="Observed counts")
        ax.legend(loc="upper left", title=name_origin(result), title_fontsize="small")
    return ax


def causes(comparison: Run | Comparison, ax: "Axes | None" = None) -> "Axes":
    """Plot the factor by which the error falls when each source of noise is switched off.

    Args:
        comparison: A `Comparison` that has a case with several sources of noise.
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    >>> field, noise = qm.Field((0.8, -0.5, 0.3)), qm.Noise(readout=0.05, depolarizing=0.1)
    >>> ax = qm.plot.causes(qm.compare(field, 1.5, backend="exact", noise=noise, rounds=1))
    """
    blamed = [(i, case) for i, case in enumerate(list_cases(comparison)) if len(case.causes) > 1]
    with canvas.draw_on(ax) as ax:
        if not blamed:
            return canvas.show_nothing(ax, "No case has several sources of noise to weigh.")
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
                label=label if case.runs[0].origin.is_seeded else f"Simulated model of {label}",
                **canvas.style_series(index),
            )
        ax.axvline(1, color=GREY, lw=0.6)
        ax.set_xscale("log")
        left, right = ax.get_xlim()
        if right / left < 300:
            steps = (1, 1.5, 2, 3, 5, 7) if right / left < 12 else (1, 2, 5)
            ticks = [
                t for step in steps for n in range(-2, 3) if left < (t := step * 10**n) < right
            ]
            ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            ax.minorticks_off()
        ax.set_yticks(range(len(sources)), [source.capitalize() for source in sources])
        ax.set_ylim(len(sources) - 0.5, -0.8)
        ax.set_xlabel("Error with the source ÷ error without it")
        canvas.add_legend(ax, "upper right")
    return ax


def _space_ticks(top: float) -> list[int]:
    """Return round numbers up to `top` that stand apart on an axis of square roots."""
    ticks = [0]
    for tick in (step * 10**power for power in range(10) for step in (1, 2, 5)):
        if tick <= top and tick**0.5 - ticks[-1] ** 0.5 > 0.15 * top**0.5:
            ticks.append(tick)
    return ticks
