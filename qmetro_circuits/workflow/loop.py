"""The one loop: plan, circuits, counts, run folder, and round again."""

from collections.abc import Callable

from qmetro_circuits.control.record import Round
from qmetro_circuits.source import Source
from qmetro_circuits.storage import PathLike
from qmetro_circuits.workflow.problem import Problem
from qmetro_circuits.workflow.result import Result
from qmetro_circuits.workflow.state import RunState

Progress = Callable[[Round], None]


def drive(state: RunState, source: Source, progress: Progress | None = None) -> None:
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
