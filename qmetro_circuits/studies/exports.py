"""The table and the plots that a study leaves beside its log."""

from pathlib import Path

from qmetro_circuits.report.style import save_figure
from qmetro_circuits.storage import write_atomically
from qmetro_circuits.studies.plots import draw_overview
from qmetro_circuits.studies.result import Study
from qmetro_circuits.studies.tables import write_csv


def export(study: Study, folder: Path) -> list[Path]:
    """Write summary.csv, summary.png and summary.pdf, and return their paths."""
    table = folder / "summary.csv"
    # Without the byte-order mark, Excel reads a label in a legacy code page.
    write_atomically(table, "\ufeff" + write_csv(study.cases))
    return [table, *save_figure(draw_overview(study.cases), folder / "summary")]
