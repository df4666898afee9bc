"""`Idle` and `Gate` on the tests' hidden device, which has coherent errors of its own.

    python -m benchmarks.sensing [--runs 100] [--seed 0] [--cases idle,gate]

Each run has 5 rounds of 4,000 shots, and goes through the device's `target` and `run()` alone.
"""

import argparse
import math
import warnings
from typing import Any

import numpy as np

import qmetro_circuits as qm
from tests.hidden_device import HiddenDevice

_TWO_QUBIT = {"two_qubit_error": {"ZX": 0.02 / 3**0.5, "XI": 0.02 / 3**0.5, "IZ": 0.02 / 3**0.5}}
_PULSES = {"sx_overrotation": 0.01, "sx_detuning": 0.01}
#: name: (unknown, what else is wrong with the device)
CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "idle": ("idle", {}),
    "idle-two-qubit": ("idle", _TWO_QUBIT),
    "idle-pulses": ("idle", _PULSES | {"zz": 3e4}),
    "gate": ("gate", {}),
    "gate-two-qubit": ("gate", _TWO_QUBIT),
    "gate-pulses": ("gate", _PULSES | {"zz": 3e4}),
}


def run_once(kind: str, faults: dict[str, Any], seed: list[int]) -> tuple[float, float, bool]:
    """Return the squared error, its χ², and whether the status was "ok"."""
    rng = np.random.default_rng(seed)
    direction = rng.normal(size=3)
    direction /= np.linalg.norm(direction)
    device_seed = int(rng.integers(2**32))
    if kind == "idle":
        beta = direction * 1e5 * rng.random() ** (1 / 3)
        device = HiddenDevice(field=beta, seed=device_seed, **faults)
        unknown, bound = qm.Idle(), 1e5
    else:
        beta = direction * 0.01
        device = HiddenDevice(gate_error=beta, seed=device_seed, **faults)
        unknown, bound = qm.Gate("x"), 0.05
    result = qm.run(unknown, bound, backend=device, qubits=(0, 1), shots=4000, rounds=5)
    error = result.beta_hat - beta
    return error @ error, error @ np.linalg.solve(result.covariance, error), result.status == "ok"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cases", default=",".join(CASES))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", qm.QmetroWarning)
    runs = arguments.runs
    print("| Case | rms error | 95% regions cover | mean χ² | Status ok |\n|---|---|---|---|---|")
    for name in arguments.cases.split(","):
        seeds = ([arguments.seed, list(CASES).index(name), run] for run in range(runs))
        squares, chi, ok = np.array([run_once(*CASES[name], seed) for seed in seeds]).T
        rms, covered = math.sqrt(squares.mean()), float(np.mean(chi < 7.8147))
        print(
            f"| {name} | {rms:.3g} ± {squares.std(ddof=1) / (2 * rms * runs**0.5):.2g} "
            f"| {100 * covered:.0f} ± {100 * math.sqrt(covered * (1 - covered) / runs):.0f}% "
            f"| {chi.mean():.2f} ± {chi.std(ddof=1) / runs**0.5:.2f} | {ok.sum():.0f} of {runs} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
