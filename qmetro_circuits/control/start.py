"""An earlier result as the prior of a run, which then needs no search."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Protocol, runtime_checkable

from qmetro_circuits.control.goal import Goal
from qmetro_circuits.control.record import Round
from qmetro_circuits.errors import InputError
from qmetro_circuits.inference.history import Start
from qmetro_circuits.theory.rotations import Array


@runtime_checkable
class Earlier(Protocol):
    """A `Result`, or a `Controller`."""

    @property
    def beta_hat(self) -> Array: ...
    @property
    def status(self) -> str: ...
    @property
    def rounds(self) -> Sequence[Round]: ...


def read_start(earlier: Earlier, ended: datetime | None = None) -> Start:
    """Return the prior that a result gives. Its age counts from its last job, or from `ended`."""
    if not isinstance(earlier, Earlier):
        raise InputError(f"start_from is a {type(earlier).__name__}; give an earlier qm.Result.")
    if not earlier.rounds or earlier.status != "ok":
        fault = f"has the status {earlier.status}" if earlier.rounds else "has no rounds"
        raise InputError(
            f"The earlier result {fault}, so it cannot be trusted as a start; leave start_from out."
        )
    last = earlier.rounds[-1]
    # Of the decay, format 2 kept only this rate, and no standard error.
    decay = {"decay_rate": (last.decay_rate, last.decay_rate / 2)} if last.decay_rate > 0 else {}
    ended = last.period.stop if last.period else ended
    x, y, z = map(tuple, last.covariance.tolist())
    return Start(
        beta=tuple(earlier.beta_hat.tolist()),
        covariance=(x, y, z),
        change=tuple(last.change.tolist()),
        parameters=decay | {name: (v, sigma) for name, (v, sigma) in last.parameters.items()},
        age=max(0.0, (datetime.now(UTC) - ended.astimezone()).total_seconds()) if ended else 0.0,
    )


def shorten_goal(goal: Goal) -> Goal:
    """Return the goal of a run with a start: one round, unless it says when to stop."""
    stops = goal.rounds, goal.time_budget, goal.target_error, goal.qpu_budget
    return goal if any(stops) else replace(goal, rounds=1)
