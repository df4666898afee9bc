"""The one loop: plan, circuits, counts, run folder, and round again."""

from collections.abc import Callable
from typing import Protocol, TypeVar

from qmetro_circuits.control.record import Round
from qmetro_circuits.source import Source
from qmetro_circuits.storage import PathLike
from qmetro_circuits.workflow.problem import Problem
from qmetro_circuits.workflow.result import Result
from qmetro_circuits.workflow.state import Asked, Measured, Outcome, RunState, State, Step

Progress = Callable[[Round], None]
_In = TypeVar("_In", contravariant=True)
_Out = TypeVar("_Out", covariant=True)


class Measures(Protocol[_In, _Out]):
    """A `Source`, or its like for a whole chip."""

    def measure(self, plan: _In, seed: int) -> _Out | None: ...


def drive(
    state: State[Asked, Measured, Step, Outcome],
    source: Measures[Asked, Measured],
    progress: Callable[[Step], None] | None = None,
) -> None:
    """Run rounds until the run is over, or until `source` has no counts to give."""
    while not state.done:
        plan = state.ask()
        measured = source.measure(plan, state.problem.seed or 0)
        if measured is None:
            return
        record = state.record(measured)
        if progress:
            progress(record)


def simulate(
    problem: Problem, source: Source, out: PathLike | None = None, progress: Progress | None = None
) -> Result:
    """Return the result of a new run on a source that answers at once."""
    with RunState.start(problem, source.apparatus, source.origin, out) as state:
        drive(state, source, progress)
        return state.result()
