"""A survey as plots: the chip coloured by a figure, and that figure's values in order."""

from collections.abc import Container, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qmetro_circuits import limits
from qmetro_circuits.report.canvas import POINTS, add_legend, draw_on, show_nothing, take_colour
from qmetro_circuits.report.fonts import as_text, typeset, typeset_axes
from qmetro_circuits.report.style import GREY, VERMILION
from qmetro_circuits.source import Origin
from qmetro_circuits.storage import PathLike
from qmetro_circuits.surveys.change import SurveyChange
from qmetro_circuits.surveys.layout import Chip
from qmetro_circuits.surveys.result import Survey, describe_figure, open_survey
from qmetro_circuits.text import shorten
from qmetro_circuits.theory.rotations import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType

Surveyed = Survey | SurveyChange | PathLike
SIZE = (5.6, 4.6)
#: The colours end at this percentile, so that one wild qubit does not bleach the others.
_COLOUR_PERCENTILE = 95
#: A qubit's radius, in lengths of a coupling.
_RADIUS = 0.4
#: Up to this many qubits, each carries its number.
_MOST_NUMBERED = 200
#: As many numbers of three digits fit along an axis of one column.
_MOST_TICKS = 10
_NO_JOB = "No qubit has this figure yet."


class _Series(NamedTuple):
    """One figure of each qubit in `probes`, as it is shown. `trusted` marks those that are ok."""

    survey: Survey
    label: str
    probes: list[int]
    values: Array
    sigmas: Array
    trusted: np.ndarray

    def finish(self, ax: "Axes") -> None:
        """Give a plot of these values its title, and the rows of its CSV file."""
        name_origin(ax, self.survey.origin)
        columns = self.probes, self.values, self.sigmas, self.trusted
        POINTS[ax] = [
            ["ok" if ok else "not ok", q, value, value - sigma, value + sigma, "Qubit", self.label]
            for q, value, sigma, ok in zip(*columns, strict=True)
        ]


def list_figures(subject: Survey | SurveyChange) -> dict[str, Mapping[int, tuple[float, ...]]]:
    """Return all that can be plotted, by name and qubit, as (value, sigma)."""
    if isinstance(subject, SurveyChange):
        return {**subject.figures}
    errors = {probe: (result.rms_error, 0.0) for probe, result in subject.results.items()}
    return {**subject.figures, "rms_error": errors}


def chip(survey: Surveyed, ax: "Axes | None" = None, *, figure: str | None = None) -> "Axes":
    """Draw the coupling map, with each qubit coloured by one figure.

    A qubit that is not "ok" is hatched, and one that was skipped is crossed out.

    Args:
        survey: A `Survey`, its folder, or the comparison of two.
        ax: The axes to draw on; those of a new figure by default.
        figure: A name in `Survey.figures`, or "rms_error". By default the first, which is the
            detuning or the over-rotation.

    >>> survey = qm.survey(qm.Gate("x"), 0.05, backend="fake_manila", probes=[0, 1], seed=1)
    >>> qm.plot.chip(survey).get_title(loc="left")
    'fake_manila (simulated)'
    """
    found, label, probes, values, _, trusted = series = _read(survey, figure)
    with draw_on(ax, SIZE) as ax:
        if not probes:
            return show_nothing(ax, _NO_JOB)
        shown: dict[tuple[int, ...], float]
        shown = {(p,): v for p, v, ok in zip(probes, values, trusted, strict=True) if ok}
        used = [(p, found.find_ancilla(p)) for p in probes if figure == "zz_hz"]
        draw_map(ax, found.chip, label, shown, {*probes}, found.skipped, used)
        series.finish(ax)
    return ax


def draw_map(
    ax: "Axes",
    chip: Chip,
    label: str,
    values: Mapping[tuple[int, ...], float],
    tried: Container[int] = (),
    skipped: Container[int] = (),
    bold: Container[tuple[int, int]] = (),
) -> None:
    """Colour each qubit (q,) and link (a, b) in `values`. Any other `tried` qubit is hatched."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize
    from matplotlib.patches import Circle

    places, sure = place_qubits(chip), np.array([*values.values()] or [0])
    top = float(np.percentile(abs(sure), _COLOUR_PERCENTILE, method="higher")) or 1.0
    # Viridis is monotonic in grey.
    colours = ScalarMappable(Normalize(-top * (sure.min() < 0), top), "viridis")
    fills = {place: colours.to_rgba(np.array(value)) for place, value in values.items()}
    inches = np.array(ax.get_window_extent().size) / ax.figure.dpi * (0.85, 1)  # less the bar
    points = min(11, 40 * (inches / (np.ptp(places, axis=0) + 1)).min())
    for link in chip.couplings:
        line = ("black", 2.5) if link in bold or link[::-1] in bold else ("#8c8c8c", 1.2)
        colour, width = (fills[link], points) if link in fills else line
        ax.plot(*places[[*link]].T, color=colour, lw=width, marker="", zorder=1)
    radius = _RADIUS * (0.7 if fills.keys() & chip.couplings else 1)
    for qubit, (x, y) in enumerate(places.tolist()):
        fill, hatched = fills.get((qubit,), (1, 1, 1, 1)), (qubit,) not in fills and qubit in tried
        edge = VERMILION if hatched else GREY if (qubit,) in fills else "#b8b8b8"
        look = {"fc": fill, "ec": edge, "lw": 0.5, "hatch": "/////" * hatched}
        ax.add_patch(Circle((x, y), radius, zorder=2, **look))
        if qubit in skipped:
            ax.plot(x, y, "x", color=GREY, markersize=points * 1.2, zorder=3)
        elif len(places) <= _MOST_NUMBERED:
            ink = "white" if np.dot(fill[:3], (0.3, 0.59, 0.11)) < 0.5 else "black"
            size = points * 0.75 * radius / _RADIUS
            ax.text(x, y, str(qubit), color=ink, size=size, ha="center", va="center_baseline")
    (left, low), (right, high) = places.min(axis=0) - 0.6, places.max(axis=0) + 0.6
    ax.set(xlim=(left, right), ylim=(high, low), aspect="equal")
    ax.set_axis_off()
    ends = ("neither", "max", "min", "both")[int(sure.max() > top) + 2 * int(sure.min() < -top)]
    typeset_axes(ax.figure.colorbar(colours, ax=ax, label=label, shrink=0.8, extend=ends).ax)


def ranking(
    survey: Surveyed,
    ax: "Axes | None" = None,
    *,
    figure: str | None = None,
    label: str | None = None,
    color: "ColorType | None" = None,
) -> "Axes":
    """Draw one figure of every qubit in rising order, with bars of ± σ and the extremes named.

    The arguments are those of `chip`, and the `label` and `color` of the qubits that are ok.

    >>> survey = qm.survey(qm.Gate("x"), 0.05, backend="fake_manila", probes=[0, 1], seed=1)
    >>> qm.plot.ranking(survey, figure="axis_tilt").get_ylabel()
    'axis tilt (mrad)'
    """
    _, heading, probes, values, sigmas, trusted = series = _read(survey, figure)
    with draw_on(ax, SIZE) as ax:
        if not probes:
            return show_nothing(ax, _NO_JOB)
        order = np.argsort(values, kind="stable")
        ranks = np.argsort(order) + 1
        for chosen, name, colour, marker in (
            (trusted, label or "ok", take_colour(ax) if color is None else color, "o"),
            (~trusted, "not ok", VERMILION, "s"),
        ):
            if chosen.any():
                bars = ranks[chosen], values[chosen], sigmas[chosen]
                ax.errorbar(*bars, fmt=marker, color=colour, ms=2.5, lw=0.8, capsize=0, label=name)
        # A rank on the axis would pass for a qubit's number.
        named = order if len(probes) <= _MOST_TICKS else order[[0, -1]]
        ax.set_xticks(ranks[named], [str(probes[index]) for index in named])
        ax.set(xlabel=f"Qubit, sorted by value ({len(probes)} in all)", ylabel=heading)
        series.finish(ax)
        if label or not trusted.all():
            add_legend(ax)
    return ax


def place_qubits(chip: Chip) -> Array:
    """Return (x, y) for each qubit, such that the nearest two lie 1 apart.

    Without the maker's drawing, distances on the page are fitted to those along the couplings.
    """
    from scipy.sparse.csgraph import shortest_path
    from scipy.spatial.distance import pdist, squareform

    size = chip.num_qubits
    if chip.coordinates and pdist(chip.coordinates).min() > 0:
        places = np.array(chip.coordinates)
    else:
        linked = np.zeros((size, size))
        for first, second in chip.couplings:
            linked[first, second] = 1
        steps = shortest_path(linked, directed=False)
        steps[np.isinf(steps)] = steps[np.isfinite(steps)].max() + 1
        # Classical scaling gives the start, and stress majorization spreads it evenly.
        centre = np.eye(size) - 1 / size
        spreads, axes = np.linalg.eigh(-centre @ steps**2 @ centre / 2)
        places = axes[:, :-3:-1] * np.sqrt(np.maximum(spreads[:-3:-1], 0))
        places += np.random.default_rng(0).normal(0, 1e-3, places.shape)
        for _ in range(100):
            pull = steps / (squareform(pdist(places)) + np.eye(size))
            places = (np.diag(pull.sum(axis=1)) - pull) @ places / size
    return np.asarray(places / pdist(places).min())


def _read(subject: Surveyed, name: str | None) -> _Series:
    subject = subject if isinstance(subject, SurveyChange) else open_survey(subject)
    figures, is_change = list_figures(subject), isinstance(subject, SurveyChange)
    survey = subject.after if isinstance(subject, SurveyChange) else subject
    name = next(iter(figures), "rms_error") if name is None else name
    known = (*figures,) if figures else (name,)
    values = figures.get(limits.check_choice("figure", name, known), {})
    label, scale = describe_figure(survey.problem, name)
    table = np.array([tuple(entry) for entry in values.values()]).reshape(-1, 2) / scale.size
    trusted = np.array([survey.results[probe].status == "ok" for probe in values], dtype=bool)
    label = scale.label("change of " * is_change + label)
    return _Series(survey, label, [*values], table[:, 0], table[:, 1], trusted)


def name_origin(ax: "Axes", origin: Origin) -> None:
    """Title a plot with its device, and with whether that was simulated."""
    title = as_text(f"{shorten(origin.name)} ({'simulated' if origin.simulated else 'hardware'})")
    ax.set_title(typeset(title, ax.title.get_fontproperties()), loc="left")
