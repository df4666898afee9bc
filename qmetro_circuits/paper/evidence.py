"""All the simulations that the claims and the figures rest on."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial
from typing import NamedTuple

import numpy as np

from qmetro_circuits import theory
from qmetro_circuits.circuits.unknowns import Field
from qmetro_circuits.control.goal import Goal
from qmetro_circuits.paper import schemes
from qmetro_circuits.paper.schemes import Runs
from qmetro_circuits.protocol.plan import COMPONENT_OF_OUTCOME, Counts, Plan, Setting
from qmetro_circuits.theory.rotations import Array
from qmetro_circuits.workflow.loop import simulate
from qmetro_circuits.workflow.problem import Problem
from qmetro_circuits.workflow.select import open_simulator

#: Called with the task that starts, the number of tasks done, and the number of all tasks.
Progress = Callable[[str, int, int], None]

#: The size of a run wherever a claim does not need the limit of many shots.
SHOTS, ROUNDS = 1000, 4
#: Where g·G(g) is measured, to find its minimum.
ANGLES = np.linspace(0.8, 1.8, 11)
#: The deviation factor D beyond which the next round's angle passes π/2.
ALIAS = (np.pi / 2 / theory.optimal_angle()) ** 2
#: Where R is measured.
DEVIATIONS = np.array([0.05, 0.25, 0.5, 0.75, 1, 1.25, 1.6, 2, 2.5, 3, 3.5, 4, 4.5, 5, 5.4])
#: The policies that run on Aer, and their |β|, of which they are told only that it is at most 1.
POLICIES, FIELD_SIZE = ("paper", "auto", "oracle", "none"), 0.9
#: The field and the shots of the scan over time.
SCAN_FIELD, SCAN_SHOTS = (0.8, -0.5, 0.3), 9000
#: The angles |β|t of the scan: three periods, each up to about 0.35 from its poles.
_FIRST_PERIOD = (0.2, 0.35, 0.6, 1.0, 1.5, 2.0, 2.45, 2.8)
SCAN_ANGLES = np.r_[_FIRST_PERIOD, np.linspace(3.5, 5.93, 6), np.linspace(6.64, 9.07, 6)]
SCAN_SIZE = float(np.linalg.norm(SCAN_FIELD))
SCAN_TIMES = SCAN_ANGLES / SCAN_SIZE


class Scaling(NamedTuple):
    """The time summed over all shots so far, and |β̂ − β|², with the shape (points, runs)."""

    times: Array
    squared_errors: Array


@dataclass(frozen=True, repr=False)
class Evidence:
    """The outcome of every run. `time_scan` and the four policies ran on Aer."""

    time_scan: Array
    paper: Scaling
    auto: Scaling
    oracle: Scaling
    none: Scaling
    gains: Array
    deviated_gains: Array
    literal: Runs
    plain: Runs
    modified: Runs
    modified_same_time: Runs

    @property
    def size_errors(self) -> Array:
        """|β̂| − |β| in the scan over time."""
        return np.linalg.norm(self.time_scan, axis=-1) - SCAN_SIZE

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

    tasks, many = len(fields(Evidence)), runs(40_000)
    streams = enumerate(np.random.default_rng(seed).spawn(tasks))
    deviated = theory.optimal_angle() * np.sqrt(DEVIATIONS)
    scheduled = partial(schemes.follow_schedule, many, shots=SHOTS)
    modified = partial(schemes.follow_modified, many, rounds=ROUNDS)
    return Evidence(
        gains=schemes.scan_angles(ANGLES, many, start("The best angle")),
        deviated_gains=schemes.scan_angles(deviated, runs(2000), start("Robustness")),
        literal=scheduled(start("The precomputed schedule"), rounds=ROUNDS),
        plain=scheduled(start("The plain Bell measurement"), rounds=1, plain=True),
        modified=modified(start("The modified procedure"), same_total_time=False),
        modified_same_time=modified(start("The same at the planned times"), same_total_time=True),
        time_scan=scan_times(runs(150), start("Variance against time, on Aer")),
        **{p: scale_policy(p, runs(100), start(f"Policy {p}, on Aer")) for p in POLICIES},
    )


def scan_times(repeats: int, rng: np.random.Generator) -> Array:
    """Return β̂ without control, of shape (times, repeats, 3). Each picks the alias of the next."""
    backend = open_simulator(Problem(unknown=Field(SCAN_FIELD), goal=Goal(bound=1), backend="aer"))
    estimates, shots = [np.zeros((repeats, 3))], repeats * SCAN_SHOTS // 3
    for time in SCAN_TIMES.tolist():
        settings = [Setting(time, shots, (0.0, 0.0, 0.0), basis=basis) for basis in range(3)]
        counts = backend.sample(Plan(1, tuple(settings)), int(rng.integers(2**62)))
        dealt = deal_shots(counts[:, np.argsort(COMPONENT_OF_OUTCOME)], repeats, rng)
        estimates.append(schemes.estimate_rotation(dealt, near=estimates[-1] * time) / time)
    return np.array(estimates[1:])


def deal_shots(pooled: Counts, repeats: int, rng: np.random.Generator) -> Counts:
    """Deal each circuit's shots at random into equal repeats, as if each had been its own job."""
    left, hands = pooled.copy(), []
    for remaining in range(repeats, 0, -1):
        hands.append([rng.multivariate_hypergeometric(row, row.sum() // remaining) for row in left])
        left -= hands[-1]
    return np.array(hands)


def scale_policy(policy: str, runs: int, rng: np.random.Generator) -> Scaling:
    """Run a policy on fields in random directions, and give a point for each round.

    Without control the time of a shot cannot grow, so for "none" each point is a run of two
    rounds with ten times the shots of the one before.
    """
    sizes = [(SHOTS * 10**k // 2, 2) for k in range(3)] if policy == "none" else [(SHOTS, ROUNDS)]
    table = []
    for beta in FIELD_SIZE * schemes.draw_directions(runs, rng):
        points = []
        for each, count in sizes:
            # Every run counts with its real error, whatever its status.
            goal = Goal(bound=1.0, policy=policy, shots=each, rounds=count)
            seed = int(rng.integers(2**32))
            problem = Problem(unknown=Field(beta), goal=goal, backend="aer", seed=seed)
            result = simulate(problem, open_simulator(problem))
            spent = np.cumsum([record.total_time for record in result.rounds])
            errors = [np.sum((record.beta_hat - beta) ** 2) for record in result.rounds]
            points += list(zip(spent, errors, strict=True))[-1 if policy == "none" else 0 :]
        table.append(points)
    return Scaling(*np.array(table).T)
