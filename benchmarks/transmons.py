"""`Idle` and `Gate` on the tests' hidden device, with the faults of a real transmon.

    python -m benchmarks.transmons [--runs 200] [--seed 0] [--cases still,zz] [--record FILE]

A run goes through the device's `target` and `run()` alone. It is judged against the bare field, or
the error of an isolated gate, during its last job. FILE is a record of drift: a CSV with the
columns qubit, detuning_hz and parity_hz, and a row for each job in order. Without one, the drift is
drawn from a law that is not the estimator's.
"""

import argparse
import csv
import math
import time
import warnings
from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import qmetro_circuits as qm
from qmetro_circuits.stats import COVERED
from tests.hidden_device import HiddenDevice
from tests.rough_device import UNLISTED, draw_faults, draw_rough_device

JOBS = 5
_ALL = {"drift", "zz", "parity-7", "x", "sx"}
_GATE_SIZE, _TEN_SECONDS = {"shots": 4000, "rounds": 4}, {"qpu_budget": 10}
#: name: (what is measured, the faults, the arguments of `qm.run` if not five rounds of 4,000 shots)
CASES = {
    "still": ("idle", set(), {}),
    "three-axis": ("idle", {"ball"}, {"qpu_budget": 7.5}),
    "drift": ("idle", {"drift"}, {}),
    "zz": ("idle", {"zz"}, {}),
    "strong-zz": ("idle", {"strong-zz"}, {}),
    "parity": ("idle", {"parity"}, {}),
    "transverse": ("idle", {"transverse", "x"}, {}),
    "all": ("idle", _ALL, {}),
    "all-7.5s": ("idle", _ALL, {"qpu_budget": 7.5}),
    "harsh": ("idle", _ALL | {"transverse", "cz", "stale", "quasi-static"}, {}),
    "ancilla": ("idle", _ALL, {"shots": 4000, "rounds": JOBS, "ancilla": True}),
    "earlier": ("idle", _ALL, {"qpu_budget": 5, "start_from": {"qpu_budget": 7.5}}),
    "time-budget": ("idle", _ALL, {"time_budget": 0.5}),
    "few-shots": ("idle", _ALL, {"shots": 250, "rounds": JOBS}),
    "paper": ("idle", _ALL, {"shots": 4000, "rounds": JOBS, "policy": "paper"}),
    "stale": ("idle", _ALL | {"stale"}, _TEN_SECONDS),
    "field": ("field", _ALL, {}),
    "gate": ("gate", set(), {"qpu_budget": 7.3}),
    "gate-walk": ("gate", {"walk"}, {}),
    "gate-ancilla": ("gate", _ALL, _GATE_SIZE | {"ancilla": True}),
    "gate-no-ancilla": ("gate", _ALL, _GATE_SIZE | {"ancilla": False}),
    "no-reflection": ("rough", set(), _TEN_SECONDS),
    "reflection": ("rough", {"reflection"}, _TEN_SECONDS),
    "rough": ("rough", set(draw_faults(0)), _TEN_SECONDS),
    **{name: ("rough", {name}, _TEN_SECONDS) for name in UNLISTED},
    "leaky": ("rough", {*draw_faults(0), "leaky"}, _TEN_SECONDS),
}


class Outcome(NamedTuple):
    """One run. `pulls` are the errors in σ of the other figures whose true value is known."""

    error: float
    chi_square: float
    ok: bool
    seconds: float
    pulls: list[float]
    t2_precision: float
    shows_shift: bool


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
        "stale": {"stale": rng.choice([1 / 0.6, 1 / 1.4])},
        "quasi-static": {"quasi_static_hz": 1500.0},
        "walk": {"gate_walk": 3e-4},
    }
    for fault in sorted(faults & added.keys()):
        options |= added[fault]
    return options


def make_device(kind, faults, rng, record):
    """Return a device, and the true values of its steady parameters."""
    if kind == "rough":
        seed = int(rng.integers(2**32))
        more = UNLISTED | {"leaky": {"leakage": rng.uniform(1.5e-4, 6e-4)}}
        changes = {key: size for name in faults & {*more} for key, size in more[name].items()}
        return draw_rough_device(seed, faults - {*more}, **changes), {}
    options = draw_device(kind, faults, rng, record)
    steady = {"zz_hz": options.get("zz_hz", 0.0), "t1": 150e-6, "t2": 100e-6}
    return HiddenDevice(**options), steady


def run_once(name, seed, record=None) -> Outcome:
    (kind, faults, size), rng = CASES[name], np.random.default_rng(seed)
    device, steady = make_device(kind, faults, rng, record)
    typed = np.cbrt(rng.random()) * draw_direction(rng)
    unknown, bound = {"idle": (qm.Idle(), 1e5), "field": (qm.Field(typed), 1.0)}.get(
        kind, (qm.Gate("x"), 0.05)
    )
    run = partial(qm.run, unknown, bound, backend=device, qubits=(0, 1))
    size, spent = size or {"shots": 4000, "rounds": JOBS}, 0.0
    if "start_from" in size:
        size, spent = size | {"start_from": run(**size["start_from"])}, device.qpu_seconds
    result, truth = run(**size), device.truth
    true = {"idle": truth.field, "gate": truth.gate_error, "field": typed}.get(kind)
    error = result.beta_hat - (truth.error_against_sx if true is None else true)
    fitted, others = result.parameters, steady | {"parity_hz": truth.parity_hz}
    shift, shift_sigma = result.derived.get("context_shift", (0, 1))
    return Outcome(
        float(np.linalg.norm(error)),
        float(error @ np.linalg.solve(result.covariance, error)),
        result.status == "ok",
        device.qpu_seconds - spent,
        [(fitted[key][0] - others[key]) / fitted[key][1] for key in others if key in fitted],
        fitted["t2"][1] / fitted["t2"][0] if "t2" in fitted else math.nan,
        shift > 3 * shift_sigma,
    )


def summarise(name: str, outcomes: list[Outcome]) -> str:
    columns = dict(zip(Outcome._fields, zip(*outcomes, strict=True), strict=True))
    pulls = np.concatenate(columns.pop("pulls"))
    error, chi_square, ok, seconds, t2_precision, shows_shift = map(np.array, columns.values())
    cells = [
        name,
        f"{ok.mean():.1%}",
        f"{np.mean(chi_square < COVERED):.1%}",
        f"{np.median(error):.3g}",
        f"{np.sqrt(np.mean(error**2)):.3g}",
        f"{np.median(chi_square):.2f}",
        f"{chi_square[ok].max(initial=0):.0f}",
        f"{np.mean(np.abs(pulls) < 2):.1%}" if len(pulls) else "",
        f"{np.median(t2_precision):.0%}",
        f"{shows_shift.mean():.0%}",
        f"{seconds.max():.2f}",
    ]
    return "| " + " | ".join(cells) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cases", default=",".join(CASES))
    parser.add_argument("--record", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", qm.QmetroWarning)
    record = arguments.record and read_record(arguments.record)
    print(
        "| Case | Status ok | Covered | Median error | rms error | Median χ² | Largest χ² if ok "
        "| Other parameters within 2σ | σ of T2 | Context shift over 3σ | Most QPU s |\n|"
        + "---|"
        * 11
    )
    start = time.process_time()
    for name in arguments.cases.split(","):
        seeds = ([arguments.seed, list(CASES).index(name), n] for n in range(arguments.runs))
        print(summarise(name, [run_once(name, seed, record) for seed in seeds]), flush=True)
    print(f"\n{time.process_time() - start:.0f} CPU seconds, the device's simulation included.")


if __name__ == "__main__":
    main()
