"""Measure precision, coverage and cost against their targets, and print a Markdown table.

    python benchmarks/precision.py [--cases auto,paper] [--scale 0.1] [--seed 1] [--out DIR]

Every run is simulated, with a field uniform in the unit ball and bound=1. No run is dropped.
The exit code is 1 if a "must" is missed or a trial fails.
"""

import argparse
import math
import os
import platform
import statistics
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import qmetro_circuits as qm
from qmetro_circuits.stats import Estimate
from qmetro_circuits.studies.tally import Summary
from qmetro_circuits.text import format_measurement

GAMMA, NOISY_SHOTS, NOISY_ROUNDS = 0.01, 2000, 6
#: The total variance of N shots at the best time, 3e²γ²/4N.
NOISY_LIMIT = 3 * math.e**2 * GAMMA**2 / (4 * NOISY_SHOTS * NOISY_ROUNDS)
RELAXATION = qm.Noise(t1=150, t2=100, readout=(0.008, 0.03))


@dataclass(frozen=True)
class Target:
    """The range in which a figure has to lie, and that range in words."""

    text: str
    low: float
    high: float

    def holds(self, value: float) -> bool:
        return self.low <= value <= self.high


def at_most(high: float, text: str = "") -> Target:
    return Target(text or f"≤ {high:g}", 0, high)


def percent(low: float, high: float = 100) -> Target:
    return Target(f"{low:g}–{high:g}%" if high < 100 else f"≥ {low:g}%", low / 100, high / 100)


@dataclass(frozen=True)
class Benchmark:
    """A call of `qm.study`, and for each figure to show its (must, goal)."""

    title: str
    trials: int
    arguments: Mapping[str, Any]
    figures: Mapping[str, tuple[Target | None, Target | None]]


NONE_LOST = at_most(0, "none")
FREE = (None, None)
REFERENCE = {"κ": FREE, "rms error": FREE, "median error": FREE, "coverage": FREE, "lost": FREE}
HONEST = {"coverage": (percent(92, 98), percent(94, 96)), "rms error": FREE, "lost": FREE}

BENCHMARKS = {
    "auto": Benchmark(
        "`auto`, 4 rounds of 1,000",
        10_000,
        {},
        {
            "κ": (at_most(1.3, "≤ 1.30"), at_most(1.2, "≤ 1.20")),
            "rms error": (at_most(6e-6), None),
            "lost": (NONE_LOST, None),
            "coverage": (percent(93.5, 96.5), None),
            "CPU ms a run": (at_most(20), at_most(5)),
        },
    ),
    **{
        f"budget-{budget}": Benchmark(
            f"`time_budget={budget}`",
            2000,
            {"time_budget": float(budget)},
            {
                "most time / budget": (at_most(1), None),
                "error²·budget²": (at_most(60), at_most(30)),
                "rounds": FREE,
                "coverage": FREE,
                "lost": FREE,
            },
        )
        for budget in ("1e3", "1e4", "1e6")
    },
    "paper": Benchmark(
        "`paper`, 4 rounds of 1,000",
        10_000,
        {"policy": "paper"},
        {
            "median error": (at_most(6e-7), None),
            "coverage": (percent(93), None),
            "lost": (at_most(0.002, "≤ 2 in 1,000"), NONE_LOST),
            "κ": FREE,
        },
    ),
    "depolarizing": Benchmark(
        f"γ = {GAMMA}, {NOISY_ROUNDS} rounds of {NOISY_SHOTS:,}",
        2000,
        {"noise": qm.Noise(depolarizing=GAMMA), "shots": NOISY_SHOTS, "rounds": NOISY_ROUNDS},
        {
            "error² / (3e²γ²/4N)": (at_most(1.9), at_most(1.25)),
            "coverage": (percent(93, 97), None),
            "lost": FREE,
        },
    ),
    "aer": Benchmark(
        "`aer`, T1 = 150, T2 = 100, readout 0.8% and 3%",
        2000,
        {"backend": "aer", "noise": RELAXATION},
        HONEST,
    ),
    "aer-100k": Benchmark(
        "The same at 100,000 shots a round",
        200,
        {"backend": "aer", "noise": RELAXATION, "shots": 100_000},
        HONEST,
    ),
    **{
        device: Benchmark(f"`{device}`", 200, {"backend": device}, HONEST)
        for device in ("fake_fez", "fake_sherbrooke", "fake_manila")
    },
    **{
        policy: Benchmark(f"`{policy}`, 4 rounds of 1,000", 2000, {"policy": policy}, REFERENCE)
        for policy in ("paper-modified", "oracle", "none")
    },
}


def scale_square(error: Estimate, factor: float) -> tuple[float, float]:
    """Return factor·error² and its standard error."""
    return factor * error.value**2, 2 * factor * error.value * error.sigma


#: Each figure that is not a share, as (value, standard error).
NUMBERS: dict[str, Callable[[Summary], tuple[float, float]]] = {
    "κ": lambda case: case.kappa[:2],
    "rms error": lambda case: case.rms_error[:2],
    "median error": lambda case: case.median_error[:2],
    "rounds": lambda case: case.rounds[:2],
    "most time / budget": lambda case: (case.max_total_time / case.settings["time_budget"], 0),
    # Time that is left unspent earns nothing.
    "error²·budget²": lambda case: scale_square(case.rms_error, case.settings["time_budget"] ** 2),
    "error² / (3e²γ²/4N)": lambda case: scale_square(case.rms_error, 1 / NOISY_LIMIT),
}


def time_runs(benchmark: Benchmark, seed: int, scale: float) -> tuple[float, float]:
    """Return the CPU milliseconds of one run on one core, and their standard error."""

    def spend(trials: int, block: int) -> float:
        start = time.process_time()
        qm.study(**benchmark.arguments, trials=trials, seed=seed + block, workers=1, progress=False)
        return 1e3 * (time.process_time() - start) / trials

    spend(1, 0)  # The first run loads modules and fills caches.
    trials = max(1, round(benchmark.trials * scale / 100))
    blocks = [spend(trials, block) for block in range(5)]
    return statistics.mean(blocks), statistics.stdev(blocks) / math.sqrt(len(blocks))


def measure(name: str, case: Summary, cost: tuple[float, float]) -> tuple[float, str]:
    """Return a figure's value, and that with its standard error in words."""
    if name == "coverage":
        value, sigma = case.coverage[:2]
        return value, f"{100 * value:.1f} ± {100 * sigma:.1f}%"
    if name in ("lost", "not ok", "failed"):
        ok = case.count(case.find_share("ok"))
        share = case.lost if name == "lost" else case.find_share("failed")
        count = case.trials - ok if name == "not ok" else case.count(share)
        text = f"{count:,} of {case.trials:,}"
        if name == "lost":
            text += f" (below {100 * share.high:.2g}%)"
        elif name == "not ok":
            text += f" ({', '.join(status for status in case.statuses if status != 'ok')})"
        return count / case.trials, text
    value, sigma = cost if name == "CPU ms a run" else NUMBERS[name](case)
    return value, format_measurement(value, sigma) if sigma else f"{value:.12g}"


def judge(value: float, must: Target | None, goal: Target | None) -> str:
    """Return the verdict on the measured value itself; its error earns no allowance."""
    if must is None:
        return ""
    if not must.holds(value):
        return "**missed**"
    return "met" if goal is None else "goal met" if goal.holds(value) else "must met"


def tabulate(benchmark: Benchmark, case: Summary, cost: tuple[float, float]) -> Iterator[list[str]]:
    """Yield the rows of one benchmark."""
    figures = dict(benchmark.figures)
    if set(case.statuses) != {"ok"}:
        figures["not ok"] = FREE
    if case.failure:
        figures["failed"] = (NONE_LOST, None)
    figures.setdefault("CPU ms a run", FREE)
    lead = [benchmark.title, f"{case.trials:,}"]
    for name, (must, goal) in figures.items():
        value, text = measure(name, case, cost)
        targets = [target.text if target else "" for target in (must, goal)]
        yield [*lead, name, *targets, text, judge(value, must, goal)]
        lead = ["", ""]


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

    print("| Case | Runs | Figure | Must | Goal | Measured ± standard error | Verdict |")
    print("|---|--:|---|---|---|---|---|", flush=True)
    missed = 0
    for name in chosen:
        benchmark = BENCHMARKS[name]
        found = qm.study(
            **benchmark.arguments,
            trials=max(2, round(benchmark.trials * options.scale)),
            label=name,
            **{key: getattr(options, key) for key in ("seed", "out", "workers", "scheduler")},
        )
        with warnings.catch_warnings(action="ignore", category=qm.QmetroWarning):
            cost = time_runs(benchmark, options.seed, min(options.scale, 1))
        for row in tabulate(benchmark, found.cases[0], cost):
            missed += "missed" in row[-1]
            print(f"| {' | '.join(row)} |", flush=True)
    versions = ", ".join(f"{name} {version}" for name, version in found.versions.items())
    print(
        f"\nAll runs are simulated, with seed {options.seed}. A limit on lost runs is the upper end"
        f" of a 95% interval. {platform.system()} on {platform.machine()}, {os.cpu_count()} cores;"
        f" Python {platform.python_version()}, {versions}."
    )
    return int(missed > 0)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except qm.QmetroError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
