"""What all plots share: their axes, their series, and labels that stay text."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from qmetro_circuits.errors import InputError
from qmetro_circuits.report.case import Case
from qmetro_circuits.report.style import COLOURS, GREY, MARKERS, plot_style
from qmetro_circuits.text import shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Marks a figure that is ours to resize.
OWN_FIGURE = "qmetro"


@contextmanager
def draw_on(ax: "Axes | None", size: tuple[float, float] | None = None) -> Iterator["Axes"]:
    """Give the caller's axes in the caller's style, or those of a new figure in ours."""
    from matplotlib.axes import Axes

    if isinstance(ax, Axes):
        yield ax
    elif ax is None:
        from matplotlib import pyplot

        with plot_style():
            yield pyplot.figure(figsize=size, gid=OWN_FIGURE).subplots()
    else:
        raise InputError(f"ax is a {type(ax).__name__}; give one Matplotlib Axes, or None.")


def style_series(index: int) -> dict[str, Any]:
    """Return a colour and a marker, in a pairing that repeats only after 36 series."""
    laps, place = divmod(index, len(COLOURS))
    return {"color": COLOURS[place], "marker": MARKERS[(place + laps) % len(MARKERS)]}


def label_case(case: Case) -> str:
    """Return the case's name and origin, in a form that Matplotlib shows as it is."""
    name = shorten(case.name)
    # Dollars would start mathtext, and a leading underscore would hide the entry.
    name = " " * name.startswith("_") + name.replace("$", r"\$")
    return f"{name} ({case.origin})"


def label_axis(text: str, unit: str) -> str:
    """Return an axis label, with the unit if there is one."""
    return f"{text} ({unit})" if unit else text


def add_legend(ax: "Axes", place: Any = "best") -> None:
    """Put the legend inside the axes if it is small, and below them if not."""
    labels = ax.get_legend_handles_labels()[1]
    widest = max(map(len, labels))
    if len(labels) <= 5 and widest <= 30:
        ax.legend(loc=place, fontsize="small")
        return
    columns = 2 if widest <= 32 else 1
    below = (0, -0.17)
    ax.legend(
        loc="upper left", bbox_to_anchor=below, ncols=columns, borderaxespad=0, fontsize="small"
    )
    figure: Any = ax.figure
    if figure.get_gid() == OWN_FIGURE:
        figure.set_figheight(figure.get_figheight() + 0.18 * -(-len(labels) // columns))


def count_rounds(ax: "Axes") -> None:
    """Make the x axis count rounds."""
    from matplotlib.ticker import MaxNLocator

    ax.set_xlabel("Round")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def label_decades(ax: "Axes") -> None:
    """Widen a logarithmic x axis to two powers of ten, since labels between them collide."""
    from matplotlib.ticker import NullFormatter

    left, right = (math.log10(limit) for limit in ax.get_xlim())
    if math.floor(right) - math.ceil(left) < 1:
        first = math.floor((left + right) / 2)
        ax.set_xlim(10 ** min(left, first - 0.05), 10 ** max(right, first + 1.05))
    ax.xaxis.set_minor_formatter(NullFormatter())


def show_nothing(ax: "Axes", text: str = "No round has finished.") -> "Axes":
    """Say why there is nothing to plot."""
    ax.text(0.5, 0.5, text, ha="center", va="center", color=GREY, transform=ax.transAxes)
    ax.set_axis_off()
    return ax
