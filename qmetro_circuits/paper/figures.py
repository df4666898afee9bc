"""The paper's figures, with simulated points over each curve. Error bars are one standard error."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qmetro_circuits import theory
from qmetro_circuits.paper import evidence as runs
from qmetro_circuits.paper.averages import average, share
from qmetro_circuits.paper.evidence import ALIAS, DEVIATIONS, ROUNDS, SHOTS, Evidence
from qmetro_circuits.report import canvas, schematic
from qmetro_circuits.report.fonts import typeset_axes
from qmetro_circuits.report.style import COLOURS, COLUMN, DASHES, GREY, MARKERS, plot_style
from qmetro_circuits.stats import Estimate
from qmetro_circuits.theory.rotations import Array

BLUE, VERMILION, GREEN = COLOURS[:3]
_AER, _EXACT = "simulated on Aer", "simulated, exact sampling"


def draw_figures(evidence: Evidence) -> dict[str, Figure]:
    """Return the figures by the names of their files."""
    with plot_style(COLUMN):
        figures = {name: Figure(gid=canvas.OWN_FIGURE) for name in PAINTERS}
        for name, figure in figures.items():
            PAINTERS[name](figure, evidence)
            for ax in figure.axes:
                typeset_axes(ax)
    return figures


def _draw_circuit(figure: Figure, evidence: Evidence) -> None:
    figure.set_figheight(figure.get_figwidth() * schematic.HEIGHT / schematic.WIDTH)
    pen = schematic.Pen(figure.subplots())
    pen.prepare()
    pen.box(r"$U(\beta - \hat\beta_{k-1},\ t_k)$", 4.2, VERMILION)
    pen.caption("field and\ncontrol")
    pen.box("R", colour=BLUE)
    pen.measure()
    pen.finish()


def _plot_points(ax: Axes, x: Array, y: Estimate, *, label: str, series: int = 0) -> None:
    style: canvas.Style = {"color": COLOURS[series], "marker": MARKERS[series], "label": label}
    ax.errorbar(x, y.value, y.sigma, ls="", elinewidth=0.9, zorder=3, **style)


def _draw_variance(figure: Figure, evidence: Evidence) -> None:
    beta, shots, size = runs.SCAN_FIELD, runs.SCAN_SHOTS, runs.SCAN_SIZE
    times, errors = runs.SCAN_TIMES, evidence.time_scan - beta
    figure.set_figheight(5)
    left, right = figure.subplots(2)
    unit = shots / size**2  # Both axes are free of units.

    t = np.linspace(0.05, 3.12 * np.pi, 3000) / size
    curve = theory.variance_bound(beta, t, shots=shots)[:, 0]
    envelope = theory.variance_envelope(beta, t, shots=shots)[:, 0]
    infimum = theory.variance_infimum(beta, shots=shots)[0]
    left.plot(size * t, unit * curve, color=VERMILION, label="formula")
    left.plot(size * t, unit * envelope, color=GREEN, ls="-.", label="lower envelope")
    left.axhline(unit * infimum, color=GREY, ls=":", label=r"infimum $\xi_1/(n\xi_3)$")
    for turn in (1, 2, 3):
        left.axvline(turn * np.pi, color=GREY, ls="--", lw=0.6)
    _plot_points(left, size * times, average(unit * errors[..., 0] ** 2), label=_AER)
    left.set_xticks(np.pi * np.arange(4), ["0", "$\\pi$", "$2\\pi$", "$3\\pi$"])
    left.set(
        title=r"(a) $\xi_1 \neq 0$: the component $\beta_x$",
        ylabel=r"Variance $n\,\langle\delta^2\hat\beta_x\rangle\,/\,|\beta|^2$",
        yscale="log",
        xlim=(0, size * t[-1]),
        ylim=(0.5 * unit * infimum, 20),
    )
    figure.legend(*left.get_legend_handles_labels(), loc="outside lower center", ncols=2)

    t = np.geomspace(0.8 * times[0], 1.2 * times[-1])
    curve = theory.variance_bound(beta, t, shots=shots, jacobian=theory.spherical_jacobian(beta))
    right.loglog(size * t, unit * curve[:, 0], color=VERMILION, label="formula")
    _plot_points(right, size * times, average(unit * evidence.size_errors**2), label=_AER)
    right.set(
        title=r"(b) $\xi_1 = 0$: the size $B = |\beta|$",
        ylabel=r"Variance $n\,\langle\delta^2\hat B\rangle\,/\,|\beta|^2$",
    )
    for ax in left, right:
        ax.set_xlabel(r"Evolution time $|\beta|\,t$")


def _draw_scaling(figure: Figure, evidence: Evidence) -> None:
    ax = figure.subplots()
    policies = {name: getattr(evidence, name) for name in runs.POLICIES}
    for index, (name, scaling) in enumerate(policies.items()):
        mean, error = average(scaling.squared_errors)
        rms = Estimate(np.sqrt(mean), error / (2 * np.sqrt(mean)))
        _plot_points(ax, scaling.times.mean(axis=1), rms, label=f"policy {name}", series=index)
    total = np.geomspace(SHOTS / 2, 3 * max(r.times.mean(axis=1).max() for r in policies.values()))
    g0 = theory.optimal_angle()
    uncontrolled = np.sqrt(runs.FIELD_SIZE * g0 * theory.gain(g0) / total)
    ax.loglog(total, uncontrolled, color=GREY, ls="--", label=r"no control, $\propto T^{-1/2}$")
    known = np.sqrt(theory.oracle_variance(total / SHOTS, shots=SHOTS))
    ax.loglog(total, known, color="black", lw=1, label=r"known control, $\sqrt{3n}/(2T)$")
    ax.set(
        title=f"Simulated on Aer, $n = {SHOTS}$ shots a round",
        xlabel="Total evolution time $T$ (1/bound)",
        ylabel=r"rms error of $\beta$ (bound)",
    )
    canvas.add_legend(ax)


def _mark_alias(ax: Axes) -> None:
    ax.axvline(ALIAS, color=GREY, ls="--", lw=0.8)
    note = "beyond this line, $g > \\pi/2$:\nguard shots are needed"
    ax.text(ALIAS + 0.08, 0.55, note, transform=ax.get_xaxis_transform(), color=GREY, size="small")


def _draw_round_ratio(figure: Figure, evidence: Evidence) -> None:
    ax = figure.subplots()
    g0 = theory.optimal_angle()
    deviations = np.linspace(0, 0.99 * (np.pi / g0) ** 2, 600)
    ax.semilogy(deviations, theory.round_ratio(deviations), color=VERMILION, label="formula")
    ratios = DEVIATIONS[:, None] * evidence.deviated_gains / theory.gain(g0)
    _plot_points(ax, DEVIATIONS, average(ratios), label=_EXACT)
    ax.axhline(1, color=GREY, ls=":", lw=0.8)
    _mark_alias(ax)
    ax.set(xlabel="Deviation factor $D_k$", ylabel="Variance over the planned, $R_k$")
    ax.set(xlim=(0, 6), ylim=(0.4, 1000))
    ax.legend(loc="upper left", bbox_to_anchor=(0.25, 1))


def _draw_density(figure: Figure, evidence: Evidence) -> None:
    ax = figure.subplots()
    deviations = np.linspace(0, 2.25, 400) ** 2
    ax.plot(deviations, theory.deviation_pdf(deviations), color=VERMILION, label="formula")
    edges = np.linspace(0, 5**0.5, 26) ** 2  # Narrow bins where the density bends most.
    inside = np.digitize(evidence.deviations, edges) == np.arange(1, len(edges))[:, None]
    density = Estimate(*(part / np.diff(edges) for part in share(inside)))
    _plot_points(ax, (edges[1:] + edges[:-1]) / 2, density, label=_EXACT)
    _mark_alias(ax)
    ax.set(xlabel="Deviation factor $D_k$", ylabel="Probability density", xlim=(-0.05, 5))
    ax.set_ylim(bottom=0)
    ax.legend(loc="upper right")


def _draw_total_ratio(figure: Figure, evidence: Evidence) -> None:
    ax = figure.subplots()
    ratios, grid = evidence.modified_same_time.total_ratios, np.linspace(0, 2.5, 300)
    for index, rounds in enumerate(range(2, ROUNDS + 1)):
        colour, dashes = COLOURS[index], DASHES[index]
        level = theory.total_ratio_cdf(1, rounds=rounds)
        label = f"$m = {rounds}$, formula: {level:.3f} at 1"
        ax.plot(grid, theory.total_ratio_cdf(grid, rounds=rounds), dashes, c=colour, label=label)
        ax.plot([0, 1], [level, level], color=colour, ls=":", lw=0.8)
        x = np.arange(0.2 + 0.2 * index / 3, 2.5, 0.2)
        below = share(ratios[rounds - 1] < x[:, None])
        _plot_points(ax, x, below, label=f"$m = {rounds}$, simulated", series=index)
    ax.axvline(1, color=GREY, ls=":", lw=0.8)
    ax.set_xlabel(r"Final variance over the planned one, $\tilde R_\mathrm{tot}$")
    ax.set(ylabel="Cumulative probability", xlim=(0, 2.5), ylim=(0, 1.02))
    canvas.add_legend(ax)


#: Each figure, by the name of its files.
PAINTERS = {
    "circuit": _draw_circuit,
    "variance-time": _draw_variance,
    "error-total-time": _draw_scaling,
    "round-ratio": _draw_round_ratio,
    "deviation-density": _draw_density,
    "total-ratio": _draw_total_ratio,
}
