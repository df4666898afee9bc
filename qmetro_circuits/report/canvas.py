"""What all plots share: their axes, their series, and a legend that hides no data."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

from qmetro_circuits.errors import InputError
from qmetro_circuits.report.case import Case, Units, find_units
from qmetro_circuits.report.comparison import Runs, list_cases
from qmetro_circuits.report.fonts import as_text, typeset, typeset_axes
from qmetro_circuits.report.style import DASHES, GREY, MARKERS, is_default, plot_style
from qmetro_circuits.text import shorten
from qmetro_circuits.workflow.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.legend import Legend
    from matplotlib.typing import ColorType

#: Keyword arguments of Matplotlib's.
Style: TypeAlias = dict[str, Any]
#: Draws one plot on the axes that it is given.
Drawing: TypeAlias = Callable[["Axes"], object]
Labels: TypeAlias = str | Sequence[str] | None
Colours: TypeAlias = "ColorType | Sequence[ColorType] | None"

#: Marks a figure that is ours to resize.
OWN_FIGURE = "qmetro"
#: Marks an axis whose ticks are names.
NAMES = "names"
#: For a plot whose data cannot be read back from its lines, the rows of its CSV file.
POINTS = WeakKeyDictionary["Axes", list[list[object]]]()
#: The corners and sides, by Matplotlib's codes, in the order in which a legend tries them.
_PLACES = (3, 1, 2, 4, 6, 7, 9, 8)
#: A compact legend, as far as the caller's style does not say otherwise.
_LEGEND: Style = {"fontsize": "small", "frameon": False, "labelspacing": 0.25, "columnspacing": 1}
_LEGEND |= {"borderpad": 0.2, "borderaxespad": 0.3, "handletextpad": 0.5}
_CLOCKS = (("days", 86400), ("h", 3600), ("min", 60), ("s", 1))
#: How many series each axes holds, so that a second call goes on with other markers.
_DRAWN = WeakKeyDictionary["Axes", int]()


class Series(NamedTuple):
    """A case with its entry in the legend. The marker tells it apart where colour cannot.

    Later series have dashes and smaller markers, so that an earlier one shows where they coincide.
    """

    case: Case
    run: Result  # the first of the case
    label: str
    color: "ColorType"
    marker: str
    size: float
    dashes: str

    @property
    def look(self) -> Style:
        """The style of its points."""
        return {"color": self.color, "marker": self.marker, "markersize": self.size}

    def name_part(self, part: str) -> str:
        """Return the label of something else of this case, which the legend leaves out."""
        return f"_{self.label}: {part}"


@contextmanager
def draw_on(ax: "Axes | None", size: tuple[float, float] | None = None) -> Iterator["Axes"]:
    """Give the caller's axes as they are, or those of a new figure."""
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        with plot_style(), draw_on(pyplot.figure(figsize=size, gid=OWN_FIGURE).subplots()) as own:
            yield own
    elif isinstance(ax, Axes):
        yield ax
        typeset_axes(ax)
    else:
        raise InputError(f"ax is a {type(ax).__name__}; give one Matplotlib Axes, or None.")


@contextmanager
def draw_runs(
    subject: Runs, ax: "Axes | None", label: Labels, color: Colours, *, inside: bool = True
) -> Iterator[tuple["Axes", list[Series], Units]]:
    """Give the axes, a series for each case and their units, and add the legend afterwards."""
    cases = list_cases(subject)
    with draw_on(ax) as ax:
        yield ax, list_series(ax, cases, label, color), find_units(c.runs[0] for c in cases)
        if ax.axison:
            add_legend(ax, inside=inside)


def list_series(ax: "Axes", cases: Sequence[Case], label: Labels, color: Colours) -> list[Series]:
    """Return the cases with the caller's labels and colours, or the next of the axes' own."""
    from matplotlib import rcParams
    from matplotlib.colors import is_color_like

    names = [f"{shorten(case.title)} ({case.origin})" for case in cases]
    seen, copies = Counter[str](), Counter(names)
    for index, name in enumerate(names):
        seen[name] += 1
        names[index] = as_text(name + f" #{seen[name]}" * (copies[name] > 1))
    if isinstance(label, str):  # one entry for all
        names = [label, *[f"_{label} #{index + 1}" for index in range(1, len(cases))]]
    elif label is not None:
        names = [str(name) for name in _check_each("label", label, len(cases))]
    if color is None:
        colours = [take_colour(ax) for _ in cases]
    else:
        each = [color] * len(cases) if is_color_like(color) else color
        colours = _check_each("color", each, len(cases))
    if wrong := [colour for colour in colours if not is_color_like(colour)]:
        raise InputError(f"color holds {wrong[0]!r}; give Matplotlib colours, such as 'C1'.")
    first = _DRAWN.get(ax, 0)
    _DRAWN[ax] = first + len(cases)
    sizes = np.linspace(1.4, 0.8, len(cases)) if len(cases) > 1 else np.ones(1)
    sizes *= rcParams["lines.markersize"]
    # Each lap of markers starts one later, so that a pairing with a colour is slow to repeat.
    markers = (MARKERS[sum(divmod(i, len(MARKERS))) % len(MARKERS)] for i in itertools.count(first))
    dashes = (DASHES[i % len(DASHES)] for i in itertools.count(first))
    runs = (case.runs[0] for case in cases)
    return list(map(Series, cases, runs, names, colours, markers, sizes, dashes))


def _check_each(name: str, values: object, count: int) -> list:
    if isinstance(values, str) or not hasattr(values, "__len__") or len(values) != count:
        raise InputError(f"{name} is {values!r}; give one valid {name}, or a list of {count}.")
    return list(values)  # type: ignore[call-overload]


def take_colour(ax: "Axes") -> "ColorType":
    """Return the next colour of the axes' own cycle."""
    (line,) = ax.plot([], [])
    line.remove()
    return line.get_color()


def thin() -> float:
    """Return the width of a line that is not data, in the caller's style."""
    from matplotlib import rcParams

    return 0.6 * float(rcParams["lines.linewidth"])


def add_key(ax: "Axes", label: str, **style: object) -> None:
    """Explain a kind of line or marker in the legend, unless an earlier call has."""
    if not any(line.get_gid() == label for line in ax.lines):
        ax.plot([], [], color=GREY, label=label, gid=label)[0].set(**style)


def label_axis(text: str, unit: str) -> str:
    """Return an axis label with its unit. A field that was typed in without one has its own."""
    return f"{text} ({unit or 'arb. units'})"


def name_rows(ax: "Axes", names: Sequence[str]) -> None:
    """Make the y axis a list of names, from the top."""
    font = ax.yaxis.label.get_fontproperties()
    ax.set_yticks(range(len(names)), [typeset(as_text(name), font) for name in names])
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.yaxis.set_gid(NAMES)


def nudge(
    ax: "Axes", drawn: object, place: int, count: int, *, across: bool = False, groups: int = 1
) -> None:
    """Shift the `place`-th of `count` error bars by a few points, so that none hides another.

    With many `groups` of them along the axis, they stand closer, so that the groups stay apart.
    """
    from matplotlib.transforms import ScaledTranslation

    room = min(0.25, 0.7 * ax.bbox.width / ax.figure.dpi / groups)
    inches = (place - (count - 1) / 2) * min(0.07, room / count)
    x, y = (0.0, -inches) if across else (inches, 0.0)
    shift = ScaledTranslation(x, y, ax.figure.dpi_scale_trans)
    for artist in drawn.get_children():  # type: ignore[attr-defined]
        artist.set_transform(ax.transData + shift)


def add_legend(ax: "Axes", *, inside: bool = True) -> None:
    """Put the legend where it covers nothing: inside the axes if there is room, or below them."""
    from matplotlib.transforms import ScaledTranslation

    typeset_axes(ax)
    handles = ax.get_legend_handles_labels()[0]
    handles.sort(key=lambda handle: bool(getattr(handle, "get_gid", str)()))  # the keys last
    if ax.legend_:
        ax.legend_.remove()
    if not handles:
        return
    figure = ax.figure.figure  # the whole, if these axes are in a subfigure
    lay_out(ax)
    style = {key: value for key, value in _LEGEND.items() if is_default(f"legend.{key}")}
    legend = ax.legend(handles=handles, loc=_PLACES[0], **style)
    for place in _PLACES * inside:
        legend.set_loc(place)
        if _is_clear(ax, legend):
            return
    # Below the x label, from the left edge of the y label.
    outer, inner = ax.yaxis.get_tightbbox() or ax.bbox, ax.bbox
    drop = inner.y0 - (ax.xaxis.get_tightbbox() or inner).y0
    shift = (outer.x0 - inner.x0) / figure.dpi, -drop / figure.dpi
    anchor = ax.transAxes + ScaledTranslation(*shift, figure.dpi_scale_trans)
    below: Style = {"loc": "upper left", "bbox_to_anchor": (0, 0), "bbox_transform": anchor}
    for columns in (3, 2, 1):
        legend = ax.legend(handles=handles, ncols=columns, **style, **below)
        if (box := legend.get_window_extent()).x1 <= inner.x1:
            break
    if figure.get_gid() == OWN_FIGURE:
        figure.set_figheight(figure.get_figheight() + box.height / figure.dpi)


def lay_out(ax: "Axes") -> None:
    """Bring the axes to their final size and limits, so that what is on them can be measured."""
    if engine := ax.figure.figure.get_layout_engine():
        engine.execute(ax.figure.figure)
    ax.get_xlim()


def _is_clear(ax: "Axes", legend: "Legend") -> bool:
    box = legend.get_window_extent()
    if not (ax.bbox.contains(box.x0, box.y0) and ax.bbox.contains(box.x1, box.y1)):
        return False
    paths = [line.get_transform().transform_path(line.get_path()) for line in ax.lines]
    for collection in ax.collections:
        paths += map(collection.get_transform().transform_path, collection.get_paths())
    box = box.padded(ax.figure.dpi / 36)  # half a marker
    return not (
        any(len(path) and path.intersects_bbox(box, filled=False) for path in paths)
        or any(box.count_contains(path.vertices) for path in paths)
        or box.count_overlaps([text.get_window_extent() for text in ax.texts])
    )


def count_rounds(ax: "Axes") -> None:
    """Make the x axis count rounds."""
    from matplotlib.ticker import MaxNLocator

    ax.set_xlabel("Round")
    ax.xaxis.set_major_locator(MaxNLocator(nbins="auto", integer=True, min_n_ticks=1))


def count_time(ax: "Axes", moments: Sequence[datetime]) -> Callable[[datetime], float]:
    """Make the x axis the time since the minute of the first moment. Return what places a date."""
    start = min(moments).replace(second=0, microsecond=0)
    span = (max(moments) - start).total_seconds()
    unit, size = next((clock for clock in _CLOCKS if span >= 2 * clock[1]), _CLOCKS[-1])
    ax.set_xlabel(f"Time since {start:%Y-%m-%d %H:%M %Z} ({unit})")
    return lambda moment: (moment - start).total_seconds() / size


def label_decades(ax: "Axes") -> None:
    """Widen a logarithmic x axis to two powers of ten, since labels between them collide."""
    from matplotlib.ticker import NullFormatter

    left, right = (math.log10(limit) for limit in ax.get_xlim())
    if math.floor(right) - math.ceil(left) < 1:
        first = math.floor((left + right) / 2)
        ax.set_xlim(10 ** min(left, first - 0.05), 10 ** max(right, first + 1.05))
    ax.xaxis.set_minor_formatter(NullFormatter())


def label_steps(axis: "Axis") -> None:
    """Give a logarithmic axis of under two decades plain labels at round numbers."""
    from matplotlib.ticker import LogLocator, NullFormatter

    low, high = axis.get_view_interval()
    if high < 100 * low and low > 1e-3 and high < 1e5:
        steps = (1, 1.5, 2, 3, 5, 7) if high < 8 * low else (1, 2, 5)
        axis.set_major_locator(LogLocator(subs=steps))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


def show_nothing(ax: "Axes", text: str = "No round has finished.") -> "Axes":
    """Say why there is nothing to plot."""
    ax.text(0.5, 0.5, text, ha="center", va="center", color=GREY, transform=ax.transAxes)
    ax.set_axis_off()
    return ax
