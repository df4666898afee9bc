"""Draw the README's plot, docs/headline.png, from 20 simulated runs of each case.

python benchmarks/headline.py
"""

from pathlib import Path

from matplotlib.figure import Figure

import qmetro_circuits as qm

if __name__ == "__main__":
    noise = [None, qm.Noise(depolarizing=1e-3), qm.Noise(depolarizing=1e-2)]
    field = qm.Field((0.8, -0.5, 0.3))
    comparison = qm.compare(field, 1.5, noise=noise, rounds=5, repeats=20, causes=False, seed=0)
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    qm.plot.error(comparison, ax=figure.subplots())
    figure.savefig(Path(__file__).parents[1] / "docs" / "headline.png", dpi=110)
