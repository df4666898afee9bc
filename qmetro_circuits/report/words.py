"""Names, units and numbers, as tables, plots and pages show them."""

from collections.abc import Iterable

from qmetro_circuits.circuits.unknowns import Units
from qmetro_circuits.control.goal import Goal
from qmetro_circuits.control.policies import FIRST_ANGLE
from qmetro_circuits.workflow.result import Result


def find_units(results: Iterable[Result]) -> Units:
    """Return the units that these runs share."""
    found = {result.unknown.units for result in results}
    return found.pop() if len(found) == 1 else Units("mixed units", "mixed units")


def name_origin(result: Result) -> str:
    """Return where the counts came from: "simulated", "hardware", "lab" or "unknown origin"."""
    if result.problem is None:
        return "unknown origin"
    return "simulated" if result.origin.simulated else "lab" if result.origin.is_lab else "hardware"


def read_seed(result: Result) -> int | None:
    """Return the seed, if it decided the counts."""
    return result.problem.seed if result.problem and result.origin.is_seeded else None


def read_goal(result: Result) -> Goal:
    """Return the run's goal. If that is lost, it is the default one for the first round's time."""
    return (
        result.problem.goal if result.problem else Goal(bound=FIRST_ANGLE / result.rounds[0].time)
    )


def name_run(result: Result) -> str:
    """Return the run's label, or else the name of its folder or of its backend."""
    folder = result.folder and result.folder.resolve().name
    return (result.problem and result.problem.label) or folder or result.origin.name or "run"
