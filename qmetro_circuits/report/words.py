"""Names, units and numbers, as tables, plots and pages show them."""

from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from qmetro_circuits.control.goal import Goal
from qmetro_circuits.control.record import Round
from qmetro_circuits.control.schedule import FIRST_ANGLE
from qmetro_circuits.units import Scale
from qmetro_circuits.workflow.result import Result

MIXED = "mixed units"
_SOURCES = {"gates": "gate errors", "zz": "ZZ", "parity": "charge parity"}


class Units(NamedTuple):
    """The scales of fields and of one shot's time, and the unit in which times are stored."""

    field: Scale
    clock: Scale
    time: str

    def show(self, value: float) -> str:
        """Return a stored field or error in the unit that was asked in."""
        return self.field.format(value, 2)


def find_units(results: Iterable[Result]) -> Units:
    """Return the units that these runs share: those of the first that was asked in any."""
    runs = list(results)
    if len({run.unknown.units for run in runs}) > 1:
        return Units(Scale(MIXED), Scale(MIXED), MIXED)
    asked = next((run for run in runs if run.problem and run.problem.unit), runs[0])
    return Units(*asked.scales, asked.unknown.units.time)


def read_job_time(record: Round) -> datetime | None:
    """Return the middle of the time in which a round's job ran, if that is known."""
    period = record.period
    return period and period.start + (period.stop - period.start) / 2


def is_time_series(result: Result) -> bool:
    """Say whether a run has several rounds, and they were jobs or the field could drift."""
    drifts = bool(result.apparatus and result.apparatus.drifts)
    return len(result.rounds) > 1 and (drifts or all(r.period for r in result.rounds))


def name_source(source: str, *, capital: bool = False) -> str:
    """Return a source of noise in words."""
    name = _SOURCES.get(source, source)
    return name[0].upper() + name[1:] if capital else name


def name_origin(result: Result) -> str:
    """Return where the counts came from: "simulated", "hardware", "lab", "imported", or unknown."""
    if result.problem is None:
        return "unknown origin"
    if result.origin.imported:
        return "imported"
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
