"""Plots of a device model, and of the history of its figures."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from qmetro_circuits.characterization import history as histories
from qmetro_circuits.characterization import model as models
from qmetro_circuits.characterization.history import History
from qmetro_circuits.characterization.model import DeviceModel
from qmetro_circuits.characterization.record import FIGURES
from qmetro_circuits.report import canvas, chip
from qmetro_circuits.report.style import GREY, MARKERS
from qmetro_circuits.source import Origin

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: So many of the qubits or links that moved most are named.
_NAMED = 5


def list_drawings(subject: DeviceModel | History) -> dict[str, canvas.Drawing]:
    """Return each plot by the name of its file, which is its kind and its figure."""

    def draw(plot: Callable[..., None], name: str, ax: "Axes") -> None:
        with canvas.draw_on(ax):
            plot(subject, name, ax)
            chip.name_origin(ax, Origin(name=subject.name, simulated=subject.simulated))

    if isinstance(subject, History):
        return {f"history-{name}": partial(draw, _draw_history, name) for name in subject.series}
    kinds, names = {"chip": _draw_map, "values": _draw_values}, models.list_figures(subject)
    return {f"{kind}-{n}": partial(draw, plot, n) for n in names for kind, plot in kinds.items()}


def _draw_map(model: DeviceModel, name: str, ax: "Axes") -> None:
    record, (label, scale) = models.get_record(model), FIGURES[name]
    values = {at: value / scale.size for at, (value, _) in models.list_figures(model)[name].items()}
    dead = [place[0] for place in record.dead if len(place) == 1]
    chip.draw_map(ax, record.chip, scale.label(label), values, skipped=dead)


def _draw_values(model: DeviceModel, name: str, ax: "Axes") -> None:
    """Draw a figure against its calibrated value, or else against the place's first qubit."""
    (label, scale), found = FIGURES[name], models.list_figures(model)[name]
    listed = [models.get_record(model).calibrated.get(at, {}).get(name, np.nan) for at in found]
    if np.isnan(x := np.array(listed) / scale.size).all():
        x = np.array([place[0] for place in found])
        ax.set_xlabel("lower qubit of the link" if name[:2] in ("zz", "cz") else "qubit")
        ax.locator_params("x", integer=True)
    else:
        ax.plot(*[[np.nanmin(x), np.nanmax(x)]] * 2, color=GREY, lw=0.8)
        ax.set_xlabel(scale.label(f"calibrated {label}"))
    values, sigmas = np.transpose([*found.values()]) / scale.size
    ax.errorbar(x, values, sigmas, fmt="o", ms=2.5, lw=0.8, capsize=0, label="measured")
    ax.set_ylabel(scale.label(f"measured {label}"))


def _draw_history(history: History, name: str, ax: "Axes") -> None:
    (label, scale), series = history.labels[name], history.series[name]
    clock = canvas.count_time(ax, [date for points in series.values() for date, _ in points])
    for rank, place in enumerate(histories.rank_changes(history, name)):
        dates, figures = zip(*series[place], strict=True)
        values, sigmas = np.transpose(figures) / scale.size
        look: canvas.Style = {"label": models.name_place(place), "ms": 3, "lw": 0.8, "capsize": 0}
        if rank >= _NAMED:
            look |= {"label": f"_{look['label']}", "color": "#cccccc", "zorder": 1}
        marker = MARKERS[min(rank, _NAMED)]
        ax.errorbar([*map(clock, dates)], values, sigmas, marker=marker, **look)
    ax.set_ylabel(scale.label(label))
    canvas.add_legend(ax, inside=False)
