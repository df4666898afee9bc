"""The cases: who runs, on which truths, with what budget."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.peers import tables
from benchmarks.peers.bell_model import Array
from benchmarks.peers.tables import Runs

SHOTS = 20_000
T2 = 100e-6
HEADLINE = {"shots": 1000, "rounds": 4}


@dataclass(frozen=True)
class Bench:
    """`run(function, hidden, truths, **options)` runs a contestant; `scale` multiplies the runs."""

    run: Callable[..., Runs]
    scale: float

    def draw(self, runs: int, seed: int, radius: float, *, filled: bool = True) -> Array:
        """Return truths that are uniform in a ball, or on its surface."""
        random = np.random.default_rng(seed)
        points = random.normal(size=(max(2, round(runs * self.scale)), 3))
        points *= radius / np.linalg.norm(points, axis=1, keepdims=True)
        return points * random.random((len(points), 1)) ** (filled / 3)


def gate(bench: Bench) -> Iterator[str]:
    truths = bench.draw(30, 1, 0.01, filled=False)

    def run(module: str, **options: Any) -> Runs:
        function = f"{module}.measure_gate"
        return bench.run(function, "gate_error", truths, bound=0.05, shots=SHOTS, **options)

    ours = run("with_qmetro")
    rows = {
        "qmetro": ours,
        "qiskit-experiments, default lengths": run("with_experiments"),
        "qiskit-experiments": run("with_experiments", longest=_longest(ours)),
        "pyGSTi RPE": run("with_pygsti", longest=_longest(ours)),
    }
    yield tables.by_axis(f"The error of an `x` gate, in 10⁻⁵ rad ({len(truths)} runs)", rows, 1e-5)


def idle(bench: Bench) -> Iterator[str]:
    fields = bench.draw(30, 2, 1e5)

    def run(module: str, truths: Array, **options: Any) -> Runs:
        function = f"{module}.measure_idle"
        return bench.run(function, "field", truths, bound=1e5, shots=SHOTS, **options)

    truths = fields * [0, 0, 1]
    ours = run("with_qmetro", truths)
    rows = {
        "qmetro": ours,
        "RamseyXY": run("with_experiments", truths, longest=_longest(ours)),
        "pyGSTi RPE": run("with_pygsti", truths, longest=_longest(ours)),
        # One qubit stays coherent for longer than a pair does.
        "RamseyXY, up to 2·T2": run("with_experiments", truths, longest=2 * T2),
        "pyGSTi RPE, up to T2": run("with_pygsti", truths, longest=T2),
    }
    yield tables.by_axis(f"A z detuning, in rad/s ({len(truths)} runs)", rows, 1)

    ours = run("with_qmetro", fields)
    rows = {
        "qmetro": ours,
        "RamseyXY": run("with_experiments", fields, longest=_longest(ours)),
        "pyGSTi RPE": run("with_pygsti", fields, longest=_longest(ours), axes=3),
        "pyGSTi RPE, up to T2": run("with_pygsti", fields, longest=T2, axes=3),
    }
    yield tables.by_axis(f"A three-axis field, in rad/s ({len(fields)} runs)", rows, 1)


def field(bench: Bench) -> Iterator[str]:
    truths = bench.draw(50, 3, 1)

    def run(module: str, truths: Array, **options: Any) -> Runs:
        return bench.run(f"{module}.measure_field", None, truths, **HEADLINE, **options)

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


def _longest(ours: Runs) -> float:
    """Return the seconds that a peer's sequence may take: those of our longest circuit."""
    return float(np.median(ours["longest_seconds"]))


CASES = {"gate": gate, "idle": idle, "field": field}
