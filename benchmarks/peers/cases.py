"""The cases: who runs, on which truths, with what budget."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.peers import tables
from benchmarks.peers.bell_model import Array
from benchmarks.peers.tables import Runs

HEADLINE = {"shots": 1000, "rounds": 4}


@dataclass(frozen=True)
class Bench:
    """`run(function, truths, **options)` runs a contestant; `scale` multiplies the runs."""

    run: Callable[..., Runs]
    scale: float

    def count(self, runs: int) -> int:
        return max(2, round(runs * self.scale))

    def draw(self, runs: int, seed: int, radius: float, *, filled: bool = True) -> Array:
        """Return truths that are uniform in a ball, or on its surface."""
        random = np.random.default_rng(seed)
        points = random.normal(size=(self.count(runs), 3))
        points *= radius / np.linalg.norm(points, axis=1, keepdims=True)
        return points * random.random((len(points), 1)) ** (filled / 3)


def chip(bench: Bench) -> Iterator[str]:
    """Yield the table of β_z on lines of six qubits, with ZZ on every link, in 20 QPU seconds."""
    random = np.random.default_rng(5)
    chips = [
        {
            "fields": (random.uniform(-8e4, 8e4, (6, 1)) * [0, 0, 1]).tolist(),
            "zz": random.uniform(2e3, 6e3, 5).tolist(),
        }
        for _ in range(bench.count(6))
    ]
    rows = {}
    for label, module, options in (
        ("`qm.survey`", "with_qmetro", {}),
        ("RamseyXY, all at once", "with_experiments", {"groups": 1, "longest": 1e-4}),
        ("RamseyXY, in two groups", "with_experiments", {"groups": 2, "longest": 2e-4}),
    ):
        rows[label] = bench.run(f"{module}.measure_chip", chips, bound=1e5, seconds=20, **options)
    yield tables.by_axis(f"A line of qubits: rms error in rad/s ({6 * len(chips)} qubits)", rows)


def field(bench: Bench) -> Iterator[str]:
    truths = bench.draw(50, 3, 1)

    def run(module: str, truths: Array, **options: Any) -> Runs:
        return bench.run(f"{module}.measure_field", truths.tolist(), **HEADLINE, **options)

    ours, plain = (run(m, truths, backend="aer") for m in ("with_qmetro", "with_plain_script"))
    rows = {
        "qmetro, on Aer": ours,
        "Plain script, on Aer": plain,
        "qmetro, `exact`": run("with_qmetro", truths, backend="exact"),
        "QInfer, 2,000 particles": run("with_qinfer", truths, particles=2000),
        "QInfer, 10,000 particles": run("with_qinfer", truths, particles=10_000),
    }
    yield tables.overall(f"A noiseless field ({len(truths)} runs)", rows)
    few = truths[: bench.count(2)]
    noisy = (
        run("with_qmetro", truths[: 5 * len(few)], backend="fake_fez"),
        run("with_plain_script", few, backend="fake_fez", warm_up=False),
    )
    yield tables.speed("CPU seconds for a run", {"`aer`": (ours, plain), "`fake_fez`": noisy})
