"""The gains and the coverage of the paper's experiment, without noise and on simulated transmons.

    python -m benchmarks.demonstration [--trials 10] [--backend chip|exact] [--repeats 4]

Each trial has a field of size 0.5 to 0.95 in a random direction, `bound=1` and 60 QPU seconds. The
chip is five qubits of `tests/hidden_chip.py`, which shares no code with the package.
"""

import argparse
import warnings

import numpy as np

import qmetro_circuits as qm
from qmetro_circuits.stats import COVERED, is_lost
from tests.hidden_chip import draw_heron_line
from tests.reference import chi_squared


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=10)
    parser.add_argument("--backend", default="chip", choices=("chip", "exact"))
    parser.add_argument("--repeats", type=int, default=4)
    options = parser.parse_args()
    warnings.simplefilter("ignore", qm.QmetroWarning)
    gains, runs = [], []
    for seed in range(options.trials):
        random = np.random.default_rng(seed)
        beta = random.normal(size=3)
        beta *= random.uniform(0.5, 0.95) / np.linalg.norm(beta)
        backend = draw_heron_line(5, seed) if options.backend == "chip" else "exact"
        shown = qm.paper.demonstrate(
            qm.Field(beta), 1, backend=backend, qpu_budget=60, repeats=options.repeats, seed=seed
        )
        gains.append(list(shown.gain_db.values()))
        own = [[(r.status, chi_squared(r, beta)) for r in arm] for arm in shown.arms.values()]
        runs.append([[(s == "ok" and x <= COVERED, is_lost(s, x)) for s, x in arm] for arm in own])
        good = np.sum(runs[-1], axis=1)[:, 0]
        print(f"{seed}: dB {np.round(gains[-1], 1).tolist()}, ok and covered {good}", flush=True)
    for name, (values, sigmas) in zip(shown.gain_db, np.transpose(gains, (1, 2, 0)), strict=True):
        scatter = values.std(ddof=1)
        print(
            f"{name}: {values.mean():.2f} ± {scatter / len(values) ** 0.5:.2f} dB, least "
            f"{values.min():.1f}; scatter {scatter:.2f}, stated {np.mean(sigmas**2) ** 0.5:.2f}"
        )
    for arm, (good, lost) in zip(shown.arms, np.sum(runs, axis=(0, 2)), strict=True):
        print(f"{arm}: {good} of {options.trials * options.repeats} ok and covered, {lost} lost")


if __name__ == "__main__":
    main()
