"""Measure precision, coverage and CPU time, and print a Markdown table.

    python benchmarks/precision.py [--cases auto,paper] [--scale 0.1] [--seed 1] [--out DIR]

Every run is simulated, with a field uniform in the unit ball and bound=1. No run is dropped.
The exit code is 1 if a trial raises an exception.
"""

import argparse
import math
import os
import platform
import sys
import time
import warnings
from collections.abc import Callable, Mapping
from typing import NamedTuple

import qmetro_circuits as qm
from qmetro_circuits.studies.tally import Summary
from qmetro_circuits.text import format_measurement


class Benchmark(NamedTuple):
    """A call of `qm.study`, and the figure that compares it with its limit, if one is known."""

    title: str
    trials: int
    arguments: Mapping[str, object]
    merit: Callable[[Summary], str] = lambda _: ""


def show_kappa(case: Summary) -> str:
    return f"κ = {format_measurement(*case.kappa[:2])}"


def scale_square(name: str, factor: float) -> Callable[[Summary], str]:
    """Return the figure factor·error², with its standard error."""

    def show(case: Summary) -> str:
        error, sigma = case.rms_error[:2]
        return f"{name} = {format_measurement(factor * error**2, 2 * factor * error * sigma)}"

    return show


_RELAXING = {"noise": qm.Noise(t1=150, t2=100, readout=(0.008, 0.03))}
BENCHMARKS = {
    "auto": Benchmark("`auto`", 3000, {}, show_kappa),
    **{
        policy: Benchmark(f"`{policy}`", trials, {"policy": policy}, show_kappa)
        for policy, trials in (
            ("paper", 3000),
            ("paper-modified", 500),
            ("oracle", 500),
            ("none", 500),
        )
    },
    **{
        f"budget-{budget}": Benchmark(
            f"`time_budget={budget}`",
            300,
            {"time_budget": float(budget)},
            scale_square("error²·T²", float(budget) ** 2),  # unspent time earns nothing
        )
        for budget in ("1e3", "1e6")
    },
    "depolarizing": Benchmark(
        "γ = 0.01, 6 rounds of 2,000",
        500,
        {"noise": qm.Noise(depolarizing=0.01), "shots": 2000, "rounds": 6},
        # N shots at the best time have a total variance of 3e²γ²/4N.
        scale_square("error²/best", 4 * 12_000 / (3 * math.e**2 * 0.01**2)),
    ),
    "relaxation": Benchmark("T1 = 150, T2 = 100, readout 0.8% and 3%", 400, _RELAXING),
    "relaxation-100k": Benchmark(
        "The same at 100,000 shots a round", 200, _RELAXING | {"shots": 100_000}
    ),
    **{
        device: Benchmark(f"`{device}`", 50, {"backend": device})
        for device in ("fake_fez", "fake_sherbrooke", "fake_manila")
    },
}


def time_runs(benchmark: Benchmark, seed: int, trials: int) -> float:
    """Return the CPU milliseconds of one run on one core."""
    for count in (1, trials):  # The first run loads modules and fills caches.
        start = time.process_time()
        qm.study(**benchmark.arguments, trials=count, seed=seed, workers=1, progress=False)
    return 1e3 * (time.process_time() - start) / trials


def tabulate(benchmark: Benchmark, case: Summary) -> list[str]:
    """Return the cells of one case, but for its CPU time."""
    others = {s: case.count(case.find_share(s)) for s in case.statuses if s != "ok"}
    return [
        benchmark.title,
        f"{case.trials:,}",
        benchmark.merit(case),
        format_measurement(*case.rms_error[:2]),
        f"{case.median_error.value:.2g}",
        f"{100 * case.coverage.value:.1f} ± {100 * case.coverage.sigma:.1f}%",
        str(case.count(case.lost)),
        ", ".join(f"{count} {status}" for status, count in others.items()) or "0",
    ]


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", default=",".join(BENCHMARKS), help=", ".join(BENCHMARKS))
    parser.add_argument("--seed", type=int, default=0, help="decides every trial (default 0)")
    parser.add_argument("--scale", type=float, default=1, help="multiplies the trial counts")
    parser.add_argument("--out", help="a folder that keeps every trial, and resumes from them")
    parser.add_argument("--workers", type=int, help="local processes (default: every core)")
    parser.add_argument("--scheduler", help="the address of a Dask scheduler")
    options = parser.parse_args(arguments)
    chosen = [name.strip() for name in options.cases.split(",")]
    if unknown := [name for name in chosen if name not in BENCHMARKS]:
        parser.error(f"there is no case {unknown[0]!r}; choose from {', '.join(BENCHMARKS)}")
    if not 0 < options.scale <= 1000:
        parser.error("--scale must be above 0 and at most 1000")

    print("| Case | Runs | Merit | rms error | Median | Covered | Lost | Not ok | CPU ms |")
    print("|---|--:|---|---|---|---|--:|---|--:|", flush=True)
    failed = False
    for name in chosen:
        benchmark = BENCHMARKS[name]
        trials = max(2, round(benchmark.trials * options.scale))
        found = qm.study(
            **benchmark.arguments,
            trials=trials,
            label=name,
            **{key: getattr(options, key) for key in ("seed", "out", "workers", "scheduler")},
        )
        with warnings.catch_warnings(action="ignore", category=qm.QmetroWarning):
            cost = time_runs(benchmark, options.seed, min(trials // 30 + 1, 100))
        failed |= bool(found.cases[0].failure)
        print(f"| {' | '.join(tabulate(benchmark, found.cases[0]))} | {cost:,.0f} |", flush=True)
    versions = ", ".join(f"{name} {version}" for name, version in found.versions.items())
    print(
        f"\nAll runs are simulated, with seed {options.seed}. {platform.system()} on"
        f" {platform.machine()}, {os.cpu_count()} cores; Python {platform.python_version()},"
        f" {versions}."
    )
    return int(failed)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except qm.QmetroError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
