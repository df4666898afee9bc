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

    def draw(self, runs: int, seed: int, radius: float, *, filled: bool = True) -> Array:
        """Return truths that are uniform in a ball, or on its surface."""
        random = np.random.default_rng(seed)
        points = random.normal(size=(max(2, round(runs * self.scale)), 3))
        points *= radius / np.linalg.norm(points, axis=1, keepdims=True)
        return points * random.random((len(points), 1)) ** (filled / 3)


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
    few = truths[: max(2, round(2 * bench.scale))]
    noisy = (
        run("with_qmetro", truths[: 5 * len(few)], backend="fake_fez"),
        run("with_plain_script", few, backend="fake_fez", warm_up=False),
    )
    yield tables.speed("CPU seconds for a run", {"`aer`": (ours, plain), "`fake_fez`": noisy})
