"""Plots of runs. Each draws on `ax`, or on a new figure, and returns the axes.

Each takes a `Result` or its folder, a list of those, or a `Comparison`; and `label` and `color`.
They follow Matplotlib's settings, and work in any font. `chip` and `ranking` take a `Survey`,
its folder, or the comparison of two.
"""

from qmetro_circuits.report.chip import chip, ranking
from qmetro_circuits.report.noise_plots import causes, contrast, counts
from qmetro_circuits.report.round_plots import cost, error, estimates, timeline, times
from qmetro_circuits.report.schematic import circuit

__all__ = [
    "causes",
    "chip",
    "circuit",
    "contrast",
    "cost",
    "counts",
    "error",
    "estimates",
    "ranking",
    "timeline",
    "times",
]
