"""The one loop: plan, circuits, counts, run folder, and round again."""

import hashlib
from collections.abc import Callable

from qmetro_circuits.control.record import Round
from qmetro_circuits.protocol.plan import Plan
from qmetro_circuits.simulators.base import RoundCounts, Simulator
from qmetro_circuits.workflow.state import RunState

Progress = Callable[[Round], None]
#: Runs a plan. None means that the counts are not there yet, and the loop should leave.
Executor = Callable[[Plan], RoundCounts | None]


def drive(state: RunState, execute: Executor, progress: Progress | None = None) -> None:
    """Run rounds until the controller is done, or until `execute` has nothing to deliver."""
    while not state.controller.done:
        plan = state.controller.ask()
        measured = execute(plan)
        if measured is None:
            return
        record = state.record(measured.counts, plan=measured.plan or plan, job=measured.job)
        if progress:
            progress(record)


def simulate(backend: Simulator, seed: int) -> Executor:
    """Return an executor that samples each round with a seed of its own."""
    return lambda plan: RoundCounts(backend.sample(plan, derive_seed(seed, plan.number)))


def derive_seed(seed: int, number: int) -> int:
    """Return a hash of a run's seed and a number, so that no two rounds share random numbers."""
    return int.from_bytes(hashlib.blake2b(f"{seed}/{number}".encode(), digest_size=16).digest())
