"""All the simulations that the claims and the figures rest on."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from qmetro_circuits import theory
from qmetro_circuits.paper.aer_runs import Scaling, TimeScan, scale_policy, scan_times
from qmetro_circuits.paper.schemes import Runs, follow_modified, follow_schedule, scan_angles
from qmetro_circuits.theory.rotations import Array

#: Called with the task that starts, the number of tasks done, and the number of all tasks.
Progress = Callable[[str, int, int], None]

#: The size of a run wherever a claim does not need the limit of many shots.
SHOTS, ROUNDS = 1000, 4
#: Where g·G(g) is measured, to find its minimum.
ANGLES = np.linspace(0.8, 1.8, 11)
#: Where R is measured.
DEVIATIONS = np.array([0.05, 0.25, 0.5, 0.75, 1, 1.25, 1.6, 2, 2.5, 3, 3.5, 4, 4.5, 5, 5.4])


@dataclass(frozen=True)
class Evidence:
    """The outcome of every run. `time_scan` and the four policies ran on Aer."""

    time_scan: TimeScan
    paper: Scaling
    auto: Scaling
    oracle: Scaling
    none: Scaling
    gains: Array = field(repr=False)
    deviated_gains: Array = field(repr=False)
    literal: Runs = field(repr=False)
    plain: Runs = field(repr=False)
    modified: Runs = field(repr=False)
    modified_same_time: Runs = field(repr=False)

    @property
    def deviations(self) -> Array:
        """D: the squared error of a first round at g₀, over the mean that the paper predicts."""
        return self.modified.squared_errors[0] / theory.next_variance(
            1, shots=self.modified.shots[0]
        )


def gather_evidence(*, seed: int, effort: float, progress: Progress | None = None) -> Evidence:
    """Run the simulations. `effort` multiplies the number of runs in each."""

    def runs(usual: int) -> int:
        return max(5, round(usual * effort))

    many, few = runs(40_000), runs(100)
    deviated = theory.optimal_angle() * np.sqrt(DEVIATIONS)
    tasks: dict[str, tuple[str, Callable[[np.random.Generator], Any]]] = {
        "gains": ("The best angle", lambda rng: scan_angles(ANGLES, many, rng)),
        "deviated_gains": ("Robustness", lambda rng: scan_angles(deviated, runs(2000), rng)),
        "literal": (
            "The precomputed schedule",
            lambda rng: follow_schedule(many, rng, shots=SHOTS, rounds=ROUNDS),
        ),
        "plain": (
            "The plain Bell measurement",
            lambda rng: follow_schedule(many, rng, shots=SHOTS, rounds=1, plain=True),
        ),
        "modified": (
            "The modified procedure",
            lambda rng: follow_modified(many, rng, rounds=ROUNDS, same_total_time=False),
        ),
        "modified_same_time": (
            "The modified procedure at the planned total times",
            lambda rng: follow_modified(many, rng, rounds=ROUNDS, same_total_time=True),
        ),
        "time_scan": ("Variance against time, on Aer", lambda rng: scan_times(runs(150), rng)),
        **{
            policy: (
                f"Policy {policy}, on Aer",
                partial(scale_policy, policy, few, shots=SHOTS, rounds=ROUNDS),
            )
            for policy in ("paper", "auto", "oracle", "none")
        },
    }
    results: dict[str, Any] = {}
    streams = np.random.default_rng(seed).spawn(len(tasks))
    for (name, (title, task)), stream in zip(tasks.items(), streams, strict=True):
        if progress:
            progress(title, len(results), len(tasks))
        results[name] = task(stream)
    return Evidence(**results)
