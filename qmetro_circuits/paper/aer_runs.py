"""The experiments that run as circuits on Aer."""

from dataclasses import dataclass

import numpy as np

from qmetro_circuits.circuits.unknowns import Field
from qmetro_circuits.control.goal import Goal
from qmetro_circuits.paper.single_round import draw_directions, estimate_rotation
from qmetro_circuits.protocol.plan import COMPONENT_OF_OUTCOME, Counts, Plan, Setting
from qmetro_circuits.theory.rotations import Array
from qmetro_circuits.workflow.loop import simulate
from qmetro_circuits.workflow.problem import Problem
from qmetro_circuits.workflow.select import open_simulator

#: |β| in the runs of the policies, which are told only that it is at most 1.
FIELD_SIZE = 0.9

_SCAN_FIELD = (0.8, -0.5, 0.3)
_SCAN_SHOTS = 9000
#: The angles |β|t of the scan: three periods, each up to about 0.35 from its poles.
_FIRST_PERIOD = (0.2, 0.35, 0.6, 1.0, 1.5, 2.0, 2.45, 2.8)
_SCAN_ANGLES = np.r_[_FIRST_PERIOD, np.linspace(3.5, 5.93, 6), np.linspace(6.64, 9.07, 6)]


@dataclass(frozen=True)
class TimeScan:
    """Estimates of one field without control, with the shape (times, repeats, 3)."""

    field: Array
    shots: int
    times: Array
    estimates: Array

    @property
    def errors(self) -> Array:
        """β̂ − β."""
        return self.estimates - self.field

    @property
    def size_errors(self) -> Array:
        """|β̂| − |β|."""
        return np.linalg.norm(self.estimates, axis=-1) - np.linalg.norm(self.field)


@dataclass(frozen=True)
class Scaling:
    """The time summed over all shots so far, and |β̂ − β|², with the shape (points, runs)."""

    times: Array
    squared_errors: Array


def scan_times(repeats: int, rng: np.random.Generator) -> TimeScan:
    """Estimate one field at rising times. Each estimate tells the next which alias to take."""
    backend = open_simulator(Problem(unknown=Field(_SCAN_FIELD), goal=Goal(bound=1), backend="aer"))
    times = _SCAN_ANGLES / np.linalg.norm(_SCAN_FIELD)
    estimates = [np.zeros((repeats, 3))]
    for time in times.tolist():
        shots = repeats * _SCAN_SHOTS // 3
        settings = [Setting(time, shots, (0.0, 0.0, 0.0), basis=basis) for basis in range(3)]
        counts = backend.sample(Plan(1, tuple(settings)), int(rng.integers(2**62)))
        dealt = deal_shots(counts[:, np.argsort(COMPONENT_OF_OUTCOME)], repeats, rng)
        estimates.append(estimate_rotation(dealt, near=estimates[-1] * time) / time)
    return TimeScan(np.array(_SCAN_FIELD), _SCAN_SHOTS, times, np.array(estimates[1:]))


def deal_shots(pooled: Counts, repeats: int, rng: np.random.Generator) -> Counts:
    """Deal each circuit's shots at random into equal repeats, as if each had been its own job."""
    left, hands = pooled.copy(), []
    for remaining in range(repeats, 0, -1):
        hands.append([rng.multivariate_hypergeometric(row, row.sum() // remaining) for row in left])
        left -= hands[-1]
    return np.array(hands)


def scale_policy(
    policy: str, runs: int, rng: np.random.Generator, *, shots: int, rounds: int
) -> Scaling:
    """Run a policy on fields in random directions, and give a point for each round.

    Without control the time of a shot cannot grow, so for "none" each point is a run of two
    rounds with ten times the shots of the one before.
    """
    sizes = [(shots * 10**k // 2, 2) for k in range(3)] if policy == "none" else [(shots, rounds)]
    table = []
    for beta in FIELD_SIZE * draw_directions(runs, rng):
        points = []
        for each, count in sizes:
            # Every run counts with its real error, whatever it says of itself.
            goal = Goal(bound=1.0, policy=policy, shots=each, rounds=count)
            seed = int(rng.integers(2**32))
            problem = Problem(unknown=Field(beta), goal=goal, backend="aer", seed=seed)
            result = simulate(problem, open_simulator(problem))
            spent = np.cumsum([record.total_time for record in result.rounds])
            errors = [np.sum((record.beta_hat - beta) ** 2) for record in result.rounds]
            points += list(zip(spent, errors, strict=True))[-1 if policy == "none" else 0 :]
        table.append(points)
    return Scaling(*np.array(table).T)
