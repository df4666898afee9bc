"""Plots as files for a paper: each at a journal's column width, with its data as CSV."""

import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from qmetro_circuits import limits
from qmetro_circuits.errors import InputError
from qmetro_circuits.report import chip, device_plots, files, noise_plots, round_plots, schematic
from qmetro_circuits.report.canvas import NAMES, OWN_FIGURE, POINTS, Drawing
from qmetro_circuits.report.case import Case
from qmetro_circuits.report.comparison import Runs, list_cases
from qmetro_circuits.report.fonts import read_plainly
from qmetro_circuits.report.style import COLUMN, plot_style
from qmetro_circuits.storage import PathLike, check_path
from qmetro_circuits.surveys.change import SurveyChange
from qmetro_circuits.surveys.result import Survey
from qmetro_circuits.text import format_csv

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = ("pdf", "svg", "png")
_COLUMNS = ("series", "x", "y", "low", "high", "x_axis", "y_axis")
#: In the metadata of each figure, so that no file of the user's is taken for an earlier one.
_MAKER = "qmetro-circuits"
_METADATA = {
    "pdf": {"Creator": _MAKER, "CreationDate": None},
    "svg": {"Creator": _MAKER, "Date": None},
    "png": {"Software": _MAKER},
}


def write_figures(
    subject: Runs | files.OfChip, folder: PathLike, format: str = "pdf"
) -> list[Path]:
    """Write each plot 3.4 inches wide, with its data as CSV, and return the paths.

    Args:
        subject: A `Result` or its folder, a list of those, a `Survey`, or what `compare` returned.
        folder: Where to write. Earlier figures are replaced, and no other file is.
        format: "pdf", "svg" or "png".

    >>> result = qm.run(qm.Field((0.8, -0.5, 0.3)), 1.5, backend="exact", rounds=2, seed=1)
    >>> [path.name for path in qm.write_figures(result, "figures")][:2]
    ['error.pdf', 'error.csv']
    """
    found = files.open_chip(subject)
    if found is None:
        return save_drawings(_list_drawings(list_cases(subject)), folder, format)
    if not isinstance(found, Survey | SurveyChange):
        return save_drawings(device_plots.list_drawings(found), folder, format)
    drawings = {
        f"{plot.__name__}-{name}": partial(plot, found, figure=name)
        for name in chip.list_figures(found)
        for plot in (chip.chip, chip.ranking)
    }
    return save_drawings(drawings, folder, format)


def _list_drawings(cases: Sequence[Case]) -> dict[str, Drawing]:
    """Return the plots of all the cases together, and then those of each, by their files' names."""
    plots: list[Callable[..., object]] = []
    if not all(case.runs[0].origin.imported for case in cases):  # A fit has no rounds to follow.
        plots += [round_plots.error, round_plots.times, noise_plots.contrast]
    plots += [round_plots.cost] * round_plots.has_cost(cases)
    plots += [noise_plots.causes] * any(len(case.causes) > 1 for case in cases)
    drawings: dict[str, Drawing] = {plot.__name__: partial(plot, cases) for plot in plots}
    for number, case in enumerate(cases, start=1):
        plots = [round_plots.estimates, noise_plots.counts, schematic.circuit]
        if case.runs[0].rounds and case.runs[0].rounds[0].dataset:
            plots = [noise_plots.counts, noise_plots.residuals]
        plots += [round_plots.timeline] * round_plots.is_time_series(case.runs[0])
        suffix = f"-{number}" * (len(cases) > 1)
        drawings |= {plot.__name__ + suffix: partial(plot, [case]) for plot in plots}
    return drawings


def check_folder(folder: PathLike, format: str) -> Path:
    """Return the folder for figures, or refuse it or their format before any work is done."""
    limits.check_choice("format", format, FORMATS)
    path = check_path("The folder for figures", folder)
    if not path.is_dir() and path.suffix.lower() in files.ENDINGS:
        raise InputError(
            f"{path} is the name of a file, but each plot gets its own; give a folder, and choose "
            f"its format from {', '.join(FORMATS)}."
        )
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file; give a folder for the figures.")
    return path


def save_drawings(drawings: Mapping[str, Drawing], folder: PathLike, format: str) -> list[Path]:
    """Draw each plot on a figure of one column, and write it as `save_figures` does."""
    from matplotlib.figure import Figure

    check_folder(folder, format)
    figures = {}
    with plot_style(COLUMN):
        for name, draw in drawings.items():
            figure = figures[name] = Figure(gid=OWN_FIGURE)
            if name.startswith("circuit"):
                figure.set_figheight(figure.get_figwidth() * schematic.HEIGHT / schematic.WIDTH)
            draw(figure.subplots())
    return save_figures(figures, folder, format)


def save_figures(figures: Mapping[str, "Figure"], folder: PathLike, format: str) -> list[Path]:
    """Write NAME.`format` and NAME.csv for each figure. A file in the way stops them all."""
    path = check_folder(folder, format)
    contents: dict[Path, bytes] = {}
    for name, figure in figures.items():
        target, image = path / f"{name}.{format}", io.BytesIO()
        with files.explain_failure(target):
            if target.exists() and _MAKER.encode() not in target.read_bytes():
                raise InputError(
                    f"{target} holds something else, and is not overwritten; choose another folder."
                )
        with plot_style(COLUMN):
            figure.savefig(image, format=format, metadata=_METADATA[format])
        contents[target] = image.getvalue()
        if rows := [row for ax in figure.axes for row in POINTS.get(ax) or read_data(ax)]:
            target = files.check_target(path / f"{name}.csv", files.ROUNDS, ",".join(_COLUMNS))
            contents[target] = format_csv([_COLUMNS, *rows]).encode()
    return [files.write(target, content) for target, content in contents.items()]


def read_data(ax: "Axes") -> Iterator[list[object]]:
    """Yield a row of `_COLUMNS` for each point that the axes show under a name.

    `low` and `high` are the ends of its error bar, or of a band, which has no y of its own.
    """
    ticks = ax.get_yticklabels() if ax.yaxis.get_gid() == NAMES else []
    names = [read_plainly(tick.get_text()) for tick in ticks]
    axes = read_plainly(ax.get_xlabel()), read_plainly(ax.get_ylabel())

    def list_rows(label: object, *columns: object) -> Iterator[list[object]]:
        name = read_plainly(str(label)).lstrip("_ ")
        if name and not name.startswith(("child", "nolegend", "container")):
            for x, y, *ends in np.column_stack(np.broadcast_arrays(*columns)).tolist():  # type: ignore[arg-type]
                y = names[round(y)] if names else y
                yield [name, x, y, *ends, *axes]

    for bars in ax.containers:
        points, _, (lines,) = bars
        x, y = points.get_xydata().T
        ends = [s[:, int(bars.has_yerr)] if len(s) else [np.nan] * 2 for s in lines.get_segments()]  # type: ignore[attr-defined]
        yield from list_rows(bars.get_label(), x, y, *np.transpose(ends))
    for line in ax.lines:
        x, y = np.transpose(line.get_xydata())
        x = ax.get_xlim() if line.get_transform() is ax.get_yaxis_transform() else x  # a level
        yield from list_rows(line.get_label(), x, y, np.nan, np.nan)
    for band in ax.collections:
        for outline in band.get_paths():
            x, y = np.transpose(outline.vertices)
            places = np.unique(x[np.isfinite(x)])
            ends = [(y[x == place].min(), y[x == place].max()) for place in places]
            yield from list_rows(band.get_label(), places, np.nan, *np.reshape(ends, (-1, 2)).T)
