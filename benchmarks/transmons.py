"""`Idle` and `Gate` on the tests' hidden device, with the faults of a real transmon.

    python -m benchmarks.transmons [--runs 200] [--seed 0] [--cases still,zz] [--record FILE]
                                   [--qpu-budget S]

A run has five rounds of 4,000 shots, or else the budget. It goes through the device's `target` and
`run()` alone, and is judged against the bare field during its last job. FILE is a record of drift:
a CSV with the columns qubit, detuning_hz and parity_hz, and a row for each job in order. Without
one, the drift is drawn from a law that is not the estimator's.
"""

import argparse
import csv
import math
import time
import warnings
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

import qmetro_circuits as qm
from qmetro_circuits.stats import COVERED
from tests.hidden_device import HiddenDevice

JOBS = 5
_ALL = {"drift", "zz", "parity-7", "x"}
#: name: (what is measured, the faults)
CASES = {
    "still": ("idle", set()),
    "three-axis": ("idle", {"ball"}),
    "drift": ("idle", {"drift"}),
    "zz": ("idle", {"zz"}),
    "strong-zz": ("idle", {"strong-zz"}),
    "parity": ("idle", {"parity"}),
    "transverse": ("idle", {"transverse", "x"}),
    "all": ("idle", _ALL),
    "harsh": ("idle", _ALL | {"transverse", "sx", "cz", "stale", "quasi-static"}),
    "ball": ("idle", {"ball", "sx", "cz", "zz"}),
    "field": ("field", _ALL),
    "gate": ("gate", set()),
    "gate-walk": ("gate", {"walk"}),
    "gate-harsh": ("gate", _ALL | {"walk", "sx", "stale"}),
}


class Outcome(NamedTuple):
    """One run: its error, and its errors of ζ and of the parity as (Hz, σ)."""

    error: float
    chi_square: float
    ok: bool
    p_value: float
    seconds: float
    zz: tuple[float, float]
    parity: tuple[float, float]


def read_record(path: Path) -> list[np.ndarray]:
    """Return each qubit's (detuning, half-splitting) in Hz, job by job."""
    rows = defaultdict(list)
    with path.open(newline="") as file:
        for row in csv.DictReader(file):
            rows[row["qubit"]].append((float(row["detuning_hz"]), float(row["parity_hz"])))
    return [np.array(found) for found in rows.values() if len(found) >= JOBS]


def draw_drift(rng, record):
    """Return the detunings of successive jobs, about their mean."""
    if record:
        qubit = record[rng.integers(len(record))]
        detunings = qubit[rng.integers(len(qubit) - JOBS + 1) :, 0][:JOBS]
    else:
        size = 600 * rng.lognormal(0, 0.9)
        detunings = size * (0.4 * rng.laplace(size=JOBS) + 0.4 * rng.laplace(size=JOBS).cumsum())
    return detunings - detunings.mean()


def draw_direction(rng, dimensions=3):
    direction = rng.normal(size=dimensions)
    return direction / np.linalg.norm(direction)


def draw_device(kind, faults, rng, record):
    """Return the options of a `HiddenDevice`."""
    field = np.array([0, 0, np.pi * rng.uniform(-15e3, 15e3)])
    if "transverse" in faults:
        field[:2] = rng.uniform(0, 5e4) * draw_direction(rng, 2)
    if "ball" in faults:
        field = 1e5 * np.cbrt(rng.random()) * draw_direction(rng)
    options = {
        "field": field if kind != "gate" or "drift" in faults else (0, 0, 0),
        "gate_error": 0.01 * draw_direction(rng) * (kind == "gate"),
        "virtual_rz": bool(rng.integers(2)) or "ball" not in faults,
        "field_in_pulses": True,
        "seed": int(rng.integers(2**32)),
    }
    added = {
        "drift": {"drift_hz": draw_drift(rng, record)},
        "zz": {"zz_hz": rng.uniform(2e3, 6e3)},
        "strong-zz": {"zz_hz": rng.uniform(30e3, 80e3)},
        "parity": {"parity_hz": rng.uniform(3e3, 15e3)},
        "parity-7": {"parity_hz": np.abs(rng.uniform(0, 7e3) + rng.normal(0, 500, JOBS))},
        "x": {"x_overrotation": 0.002},
        "sx": {"sx_overrotation": rng.normal(0, 0.007), "sx_detuning": rng.normal(0, 0.007)},
        "cz": {"two_qubit_error": dict.fromkeys(("ZX", "XI", "IZ"), 0.012)},
        "stale": {"stale": rng.choice([0.5, 2.0])},
        "quasi-static": {"quasi_static_hz": 1500.0},
        "walk": {"gate_walk": 3e-4},
    }
    for fault in faults & added.keys():
        options |= added[fault]
    return options


def run_once(name, seed, record, size, run=qm.run) -> Outcome:
    (kind, faults), rng = CASES[name], np.random.default_rng(seed)
    options = draw_device(kind, faults, rng, record)
    device, typed = HiddenDevice(**options), np.cbrt(rng.random()) * draw_direction(rng)
    unknown, bound = {
        "idle": (qm.Idle(), 1e5),
        "gate": (qm.Gate("x"), 0.05),
        "field": (qm.Field(typed), 1.0),
    }[kind]
    result = run(unknown, bound, backend=device, qubits=(0, 1), **size)
    truth = device.truth
    error = result.beta_hat - {"idle": truth.field, "gate": truth.gate_error, "field": typed}[kind]
    misses = []
    for key, true in (("zz_hz", options.get("zz_hz", 0.0)), ("parity_hz", truth.parity_hz)):
        value, sigma = result.derived.get(key, (math.nan, math.nan))
        misses.append((abs(value - true), abs(value - true) / sigma))
    return Outcome(
        float(np.linalg.norm(error)),
        float(error @ np.linalg.solve(result.covariance, error)),
        result.status == "ok",
        result.rounds[-1].p_value,
        device.qpu_seconds,
        *misses,
    )


def summarise(name: str, outcomes: list[Outcome]) -> str:
    error, chi_square, ok, p_value, seconds, zz, parity = map(np.array, zip(*outcomes, strict=True))

    def within(misses, hertz):
        good = (misses[:, 0] < hertz) & (misses[:, 1] < 3)
        return "" if np.isnan(misses).all() else f"{good.mean():.1%}"

    cells = [
        name,
        f"{ok.mean():.1%}",
        f"{np.mean(chi_square < COVERED):.1%}",
        f"{np.median(error):.3g}",
        f"{np.sqrt(np.mean(error**2)):.3g}",
        f"{chi_square[ok].max(initial=0):.0f}",
        f"{np.nanmedian(p_value):.2f}",
        within(zz, 1500),
        within(parity, 1000),
        f"{seconds.max():.2f}",
    ]
    return "| " + " | ".join(cells) + " |"


def main(run=qm.run) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cases", default=",".join(CASES))
    parser.add_argument("--record", type=Path)
    parser.add_argument("--qpu-budget", type=float)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", qm.QmetroWarning)
    record = arguments.record and read_record(arguments.record)
    budget = arguments.qpu_budget
    size = {"qpu_budget": budget} if budget else {"shots": 4000, "rounds": JOBS}
    print(
        "| Case | Status ok | Covered | Median error | rms error | Largest χ² if ok | Median p "
        "| ζ within 3σ and 1.5 kHz | Parity within 3σ and 1 kHz | Most QPU s |\n|" + "---|" * 10
    )
    start = time.process_time()
    for name in arguments.cases.split(","):
        seeds = ([arguments.seed, list(CASES).index(name), n] for n in range(arguments.runs))
        print(summarise(name, [run_once(name, s, record, size, run) for s in seeds]), flush=True)
    print(f"\n{time.process_time() - start:.0f} CPU seconds, the device's simulation included.")


if __name__ == "__main__":
    main()
