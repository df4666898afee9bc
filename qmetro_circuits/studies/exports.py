"""The table and the plots that a study leaves beside its log."""

import math
from functools import partial
from pathlib import Path

from qmetro_circuits.report.figures import save_drawings
from qmetro_circuits.report.style import save_figure
from qmetro_circuits.storage import write_atomically
from qmetro_circuits.studies.plots import draw_overview, plot_figure
from qmetro_circuits.studies.result import Study
from qmetro_circuits.studies.tables import write_csv
from qmetro_circuits.studies.tally import FIGURES


def export(study: Study, folder: Path) -> list[Path]:
    """Write summary.csv, summary.png and summary.pdf, and return their paths."""
    table = folder / "summary.csv"
    # Without the byte-order mark, Excel reads a label in a legacy code page.
    write_atomically(table, "\ufeff" + write_csv(study.cases))
    return [table, *save_figure(draw_overview(study.cases), folder / "summary")]


def write_figures(study: Study, folder: Path, format: str) -> list[Path]:
    """Write a plot, one column wide, of each figure that some case has, with its data."""
    cases = study.cases
    names = [n for n in FIGURES if any(math.isfinite(getattr(c, n).value) for c in cases)]
    return save_drawings({n: partial(plot_figure, cases, n) for n in names}, folder, format)
