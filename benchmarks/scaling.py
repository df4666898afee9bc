"""Measure how a study scales with workers and with trials, and print a Markdown table.

    python benchmarks/scaling.py [--scale 0.1] [--only speed|memory]

Run it on an idle machine with Linux or macOS. Each study runs in a new process and writes its log.
"""

import argparse
import json
import math
import os
import platform
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

CHEAP = {"rounds": 1, "shots": 1000}

_STUDY = """
import json, resource, sys, time
import qmetro_circuits as qm

start = time.perf_counter()
qm.study(**json.loads(sys.argv[1]), progress=False)
seconds = time.perf_counter() - start
unit = 2**20 if sys.platform == "darwin" else 2**10
main, worker = (
    resource.getrusage(who).ru_maxrss / unit
    for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
)
print(json.dumps({"seconds": seconds, "main process": main, "largest worker": worker}))
"""

Line = tuple[str, str]


def measure(**arguments: Any) -> dict[str, float]:
    """Return the seconds of one study, its workers' start included, and its peak MiB."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", _STUDY, json.dumps(arguments | {"out": folder})]
        return dict(json.loads(subprocess.check_output(command)))


def describe(values: list[float], unit: str = "") -> str:
    """Return the mean and its standard error."""
    error = statistics.stdev(values) / math.sqrt(len(values))
    return f"{statistics.mean(values):.2f} ± {error:.2f}{unit}"


def measure_speed(trials: int, repeats: int) -> Iterator[Line]:
    """Time the default case. Two separate studies of half the size show what the cores can give."""
    one, two, apart = [], [], []
    for _ in range(repeats):
        one.append(measure(trials=trials, workers=1)["seconds"])
        two.append(measure(trials=trials, workers=2)["seconds"])
        with ThreadPoolExecutor(2) as pool:
            halves = [pool.submit(measure, trials=trials // 2, workers=1) for _ in range(2)]
        apart.append(max(half.result()["seconds"] for half in halves))
    gains = [a / b for a, b in zip(one, two, strict=True)]
    ceilings = [a / b for a, b in zip(one, apart, strict=True)]
    yield f"{trials:,} trials, one worker", describe(one, " s")
    yield f"{trials:,} trials, two workers", describe(two, " s")
    yield "Speed-up of two workers", describe(gains)
    yield "Speed-up of two separate processes", describe(ceilings)


def measure_memory(trials: int) -> Iterator[Line]:
    """Compare the peak resident memory at `trials` and at ten times as many."""
    few, many = (measure(**CHEAP, trials=count, workers=2) for count in (trials, 10 * trials))
    for who in ("main process", "largest worker"):
        growth = many[who] / few[who]
        yield (
            f"Peak memory of the {who}, {trials:,} → {10 * trials:,} trials",
            f"{few[who]:.1f} → {many[who]:.1f} MiB ({growth - 1:+.1%})",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scale", type=float, default=1, help="multiplies the trial counts")
    parser.add_argument("--only", choices=("speed", "memory"), help="measure one of the two")
    options = parser.parse_args()
    if not 0.001 <= options.scale <= 100:
        parser.error("--scale must be from 0.001 to 100")
    parts = {
        "speed": measure_speed(round(5000 * options.scale), repeats=3),
        "memory": measure_memory(round(10_000 * options.scale)),
    }
    print("| Figure | Measured |\n|---|---|", flush=True)
    for part in [options.only] if options.only else parts:
        for figure, value in parts[part]:
            print(f"| {figure} | {value} |", flush=True)
    print(f"\n{platform.system()} on {platform.machine()}, {os.cpu_count()} cores.")


if __name__ == "__main__":
    main()
