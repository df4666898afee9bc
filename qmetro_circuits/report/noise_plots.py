"""Plots of the noise, and of how well the model explains the counts."""

from typing import TYPE_CHECKING

import numpy as np

from qmetro_circuits.inference.goodness import measure_misfit
from qmetro_circuits.report import canvas
from qmetro_circuits.report.canvas import Colours, Labels, Style
from qmetro_circuits.report.case import SOURCES
from qmetro_circuits.report.comparison import Runs
from qmetro_circuits.report.quantum_limit import has_contrast_law
from qmetro_circuits.report.replay import pool_fits, replay
from qmetro_circuits.report.style import GREY

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: More contrasts than this would hide each other in a column's width.
_MOST_POINTS = 16
#: A transmon's circuits share a point only if their fitted contrasts are this close.
_CONTRAST_STEP = 0.15
_NO_FIT = "This plot needs the first round\nof an adaptive run."


def contrast(
    subject: Runs, ax: "Axes | None" = None, *, label: Labels = None, color: Colours = None
) -> "Axes":
    """Plot the contrast of each round's counts against t, with the fit c₀·exp(−γt).

    A transmon's circuits differ in their pulses and waits, so each point has its own fitted value.
    Circuits with few shots, or at mid-fringe, get no point. Of repeats, the first is shown.
    In a long run, circuits of like times share a point. The arguments are those of `error`.

    >>> result = qm.run(qm.Field((0.8, -0.5, 0.3)), 1.5, backend="exact", rounds=2, seed=1)
    >>> qm.plot.contrast(result).get_ylabel()
    'Contrast'
    """
    with canvas.draw_runs(subject, ax, label, color) as (ax, series, units):
        (unit, size), shown = units.clock, False
        for one in series:
            pulsed = any(record.plan.pulsed for record in one.run.rounds)
            fits = [fit for fit in replay(one.run) if not fit.guard]
            if not (fits := pool_fits(fits, _MOST_POINTS, _CONTRAST_STEP if pulsed else np.inf)):
                continue
            points = [(fit.time, fit.fitted, fit.contrast, *fit.interval) for fit in fits]
            shown, (time, fitted, value, low, high) = True, np.array(points).T
            bars = value - low, high - value
            ax.errorbar(time / size, value, bars, ls="", label=one.label, **one.look)
            grid, last = np.geomspace(time.min() / 2, time.max() * 2, 100), one.run.rounds[-1]
            name = one.name_part("fit")
            if pulsed:
                ax.plot(time / size, fitted, c=one.color, label=name, ls="", marker="x", ms=6)
                canvas.add_key(ax, "Fit of the same circuits", ls="", marker="x", ms=6)
            elif has_contrast_law(one.run):
                law = last.zero_time_contrast * np.exp(-last.decay_rate * grid)
                ax.plot(grid / size, law, ls=one.dashes, c=one.color, lw=canvas.thin(), label=name)
                canvas.add_key(ax, "Fit, c₀ exp(−γt)", lw=canvas.thin())
        if not shown:
            return canvas.show_nothing(ax, _NO_FIT)
        ax.set(xscale="log", ylim=(-0.02, 1.05), ylabel="Contrast")
        canvas.label_decades(ax)
        ax.set_xlabel(canvas.label_axis("Evolution time t", unit))
    return ax


def counts(
    run: Runs, ax: "Axes | None" = None, *, label: Labels = None, color: Colours = None
) -> "Axes":
    """Plot observed against predicted counts, with one point for each outcome, basis and time.

    Both axes are square roots, on which shot noise has the same width everywhere.
    The arguments are those of `error`, with `run` as its subject.

    >>> result = qm.run(qm.Field((0.8, -0.5, 0.3)), 1.5, backend="exact", rounds=2, seed=1)
    >>> qm.plot.counts(result).get_xlabel()
    'Predicted counts (square-root scale)'
    """
    with canvas.draw_runs(run, ax, label, color) as (ax, series, _):
        top = 0.0
        for one in series:
            fits = replay(one.run)
            for is_last in (True, False):
                chosen = [fit for fit in fits if (fit.round == fits[-1].round) == is_last]
                if not chosen:
                    continue
                pairs = np.concatenate([(fit.predicted, fit.observed) for fit in chosen], axis=1)
                top = max(top, 1.1 * pairs.max() + 1)
                style: Style = {"label": one.label, "zorder": 3}
                if not is_last:
                    style = {"label": one.name_part("earlier rounds"), "mfc": "none", "mew": 0.7}
                    canvas.add_key(ax, "Before the last round", ls="", marker="o", mfc="none")
                ax.plot(*pairs[:, pairs.any(axis=0)], ls="", **one.look, **style)
        if not top:
            return canvas.show_nothing(ax, _NO_FIT)
        name = "Shot noise, ±2σ"
        for earlier in [band for band in ax.collections if band.get_gid() == name]:
            top = max(top, ax.get_xlim()[1])
            earlier.remove()
        roots = np.linspace(0, top**0.5, 60)
        band = np.maximum(roots - 1, 0) ** 2, (roots + 1) ** 2
        ax.fill_between(roots**2, *band, color=GREY, alpha=0.2, lw=0, label=name, gid=name)
        scale = (lambda x: np.sign(x) * np.sqrt(np.abs(x)), lambda x: x * np.abs(x))
        ax.set_xscale("function", functions=scale)
        ax.set_yscale("function", functions=scale)
        ticks = [0]  # round numbers that stand apart on this scale
        for tick in (step * 10**power for power in range(10) for step in (1, 2, 5)):
            if tick <= top and tick**0.5 - ticks[-1] ** 0.5 > 0.15 * top**0.5:
                ticks.append(tick)
        ax.set(xticks=ticks, yticks=ticks, xlim=(-top / 2000, top), ylim=(-top / 2000, top))
        ax.set_xlabel("Predicted counts (square-root scale)")
        ax.set_ylabel("Observed counts (square-root scale)")
    return ax


def residuals(run: Runs, ax: "Axes | None" = None) -> "Axes":
    """Plot the deviance residual of each circuit of a fit against its depth, or its delay."""
    with canvas.draw_runs(run, ax, None, None, inside=False) as (ax, series, _):
        for one in series:
            if not (dataset := one.run.rounds[0].dataset):
                continue
            lengths, seen, fitted = dataset.tabulate()
            sizes = np.sqrt(np.abs(measure_misfit(seen, fitted)[:, 0]))
            found = np.copysign(sizes, seen[:, 1] - seen.sum(axis=1) * fitted[:, 1])
            ax.plot(lengths, found, ".", ms=2, color=one.color, label=one.label)
            ax.set_xlabel("Delay (s)" if dataset.delays else "Depth (gates)")
            if lengths.max() > 100 * (least := lengths[lengths > 0].min()):
                ax.set_xscale("symlog", linthresh=least)
        ax.axhspan(-2, 2, color=GREY, alpha=0.2, lw=0, label="Shot noise, ±2σ")
        ax.set_ylabel("Residual (σ)")
    return ax


def causes(
    comparison: Runs, ax: "Axes | None" = None, *, label: Labels = None, color: Colours = None
) -> "Axes":
    """Plot the factor by which the error falls when each source of noise is switched off.

    `comparison` may be a list of cases; those with one source are left out. The other
    arguments are those of `error`.

    >>> field, noise = qm.Field((0.8, -0.5, 0.3)), qm.Noise(readout=0.05, depolarizing=0.1)
    >>> ax = qm.plot.causes(qm.compare(field, 1.5, backend="exact", noise=noise, rounds=1))
    >>> [name.get_text() for name in ax.get_yticklabels()]
    ['Readout', 'Decoherence']
    """
    # On a row, the legend's marker would pass for data.
    with canvas.draw_runs(comparison, ax, label, color, inside=False) as (ax, series, _):
        shown = [one for one in series if len(one.case.causes) > 1]
        if not shown:
            return canvas.show_nothing(ax, "No case of a comparison has\nseveral sources of noise.")
        sources = list(dict.fromkeys(source for one in shown for source in one.case.causes))
        for place, one in enumerate(shown):
            rows = [sources.index(source) for source in one.case.causes]
            value, low, high = np.array(list(one.case.causes.values()), dtype=float).T
            is_model = label is None and not one.run.origin.is_seeded
            name, bars = "Simulated model of " * is_model + one.label, (value - low, high - value)
            drawn = ax.errorbar(value, rows, xerr=bars, fmt=one.marker, color=one.color, label=name)
            canvas.nudge(ax, drawn, place, len(shown), across=True)
        ax.axvline(1, color=GREY, lw=canvas.thin())
        ax.set_xscale("log")
        ends = [end for one in shown for ratio in one.case.causes.values() for end in ratio]
        ax.set_xlim(min(1, *ends) / 1.2, max(1, *ends) * 1.2)
        canvas.label_steps(ax.xaxis)
        names = [SOURCES.get(source, source) for source in sources]
        canvas.name_rows(ax, [name[0].upper() + name[1:] for name in names])
        ax.set_xlabel("Error with this noise / error without it")
    return ax
