"""All the simulations that the claims and the figures rest on."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import partial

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
        runs = self.modified
        return runs.squared_errors[0] / theory.next_variance(1, shots=runs.shots[0])


def gather_evidence(*, seed: int, effort: float, progress: Progress | None = None) -> Evidence:
    """Run the simulations. `effort` multiplies the number of runs in each."""

    def runs(usual: int) -> int:
        return max(5, round(usual * effort))

    def start(title: str) -> np.random.Generator:
        done, stream = next(streams)
        if progress:
            progress(title, done, tasks)
        return stream

    def scale(policy: str) -> Scaling:
        rng = start(f"Policy {policy}, on Aer")
        return scale_policy(policy, runs(100), rng, shots=SHOTS, rounds=ROUNDS)

    tasks, many = len(fields(Evidence)), runs(40_000)
    streams = enumerate(np.random.default_rng(seed).spawn(tasks))
    deviated = theory.optimal_angle() * np.sqrt(DEVIATIONS)
    scheduled = partial(follow_schedule, many, shots=SHOTS)
    modified = partial(follow_modified, many, rounds=ROUNDS)
    return Evidence(
        gains=scan_angles(ANGLES, many, start("The best angle")),
        deviated_gains=scan_angles(deviated, runs(2000), start("Robustness")),
        literal=scheduled(start("The precomputed schedule"), rounds=ROUNDS),
        plain=scheduled(start("The plain Bell measurement"), rounds=1, plain=True),
        modified=modified(start("The modified procedure"), same_total_time=False),
        modified_same_time=modified(start("The same at the planned times"), same_total_time=True),
        time_scan=scan_times(runs(150), start("Variance against time, on Aer")),
        **{policy: scale(policy) for policy in ("paper", "auto", "oracle", "none")},
    )
