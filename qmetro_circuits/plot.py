"""Plots of a run or a comparison. Each draws on `ax`, or on a new figure, and returns the axes.

A run is a `Result` or its folder. `error`, `times` and `contrast` also take a `Comparison`, and
`causes` needs one. `chip` and `ranking` take a `Survey`, its folder, or the comparison of two.
"""

from qmetro_circuits.report.chip import chip, ranking
from qmetro_circuits.report.noise_plots import causes, contrast, counts
from qmetro_circuits.report.progress_plots import error, estimates, times
from qmetro_circuits.report.schematic import circuit

__all__ = [
    "causes",
    "chip",
    "circuit",
    "contrast",
    "counts",
    "error",
    "estimates",
    "ranking",
    "times",
]
