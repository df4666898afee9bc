"""The look of every plot. The colours are Okabe and Ito's, which survive colour blindness."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
#: For limits, guides and notes. It stands out as well from a dark background as from white.
GREY = "#757575"

#: Give series i both COLOURS[i] and MARKERS[i], so that no meaning rests on colour alone.
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY)
MARKERS = ("o", "s", "^", "D", "v", "P")
DASHES = ("-", "--", "-.", ":")

_SETTINGS: dict[Any, Any] = {
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "errorbar.capsize": 1.5,
    "figure.constrained_layout.use": True,
    "figure.figsize": (5.2, 3.7),
    "font.size": 10,
    "legend.fontsize": 8.5,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "pdf.fonttype": 42,  # TrueType: journals refuse the default Type 3.
    "savefig.dpi": 300,
}
#: A figure for one column of a journal.
COLUMN: dict[str, object] = {
    "figure.figsize": (3.4, 2.6),
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
}


def is_default(key: Any) -> bool:
    """Say whether the caller has left one of Matplotlib's settings as it comes."""
    from matplotlib import rcParams, rcParamsDefault

    return bool(rcParams[key] == rcParamsDefault[key])


@contextmanager
def plot_style(changes: Mapping[str, object] | None = None) -> Iterator[None]:
    """Apply the style inside a `with` block, except in what the caller has set for themselves."""
    import matplotlib
    from matplotlib.rcsetup import cycler

    ours = {**_SETTINGS, "axes.prop_cycle": cycler(color=COLOURS), **(changes or {})}
    with matplotlib.rc_context({key: ours[key] for key in ours if is_default(key)}):
        yield


def save_figure(figure: "Figure", stem: Path) -> list[Path]:
    """Write `stem`.png and `stem`.pdf, and return their paths."""
    paths = [stem.with_name(f"{stem.name}.{suffix}") for suffix in ("png", "pdf")]
    with plot_style():
        for path in paths:
            figure.savefig(path)
    return paths
