"""A case, which is the runs of one set-up, with the names and units under which they are shown."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from qmetro_circuits.report import measures
from qmetro_circuits.source import Origin
from qmetro_circuits.stats import Estimate
from qmetro_circuits.text import format_number
from qmetro_circuits.units import Scale
from qmetro_circuits.workflow.problem import Problem
from qmetro_circuits.workflow.result import Result

MIXED = "mixed units"
#: The sources of noise whose keys are not their names in words.
SOURCES = {"gates": "gate error", "zz": "ZZ coupling", "parity": "charge parity"}
_NOISE_IN_NAME = re.compile(r", (noisy|noise model|no \w+|\w+=[^,]*)")
_VALUE_IN_NAME = re.compile(
    r"\b(T1|T2|γ|drift|zz|parity)=(\d+(?:\.\d+)?(?:e[-+]\d+)?)(?= \w+=|,|$)"
)


@dataclass(frozen=True, eq=False)
class Case:
    """Runs that differ only in their seeds.

    Attributes:
        name: Its key in the comparison, and the label of its runs.
        runs: Every run, in the order of the seeds.
        baseline: The same problem without noise, if the comparison has it.
        model: The simulated model of a saved run, if the comparison has it.
        causes: For each source of noise, the factor by which the error falls without it.
        cause_runs: The simulated runs behind each side of those factors.
        notes: What a reader has to know of this case.
    """

    name: str
    runs: tuple[Result, ...] = field(repr=False)
    baseline: "Case | None" = field(default=None, repr=False)
    model: "Case | None" = field(default=None, repr=False)
    causes: Mapping[str, Estimate] = field(default_factory=dict)
    cause_runs: int = field(default=0, repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False)

    @property
    def title(self) -> str:
        """Its name as tables and plots show it: with units, and saying what a twin stands for."""
        return write_title(self.name, self.runs[0].problem, self.runs[0].origin)

    @property
    def origin(self) -> str:
        """Where the counts came from: "simulated", "hardware", "lab" or "imported"."""
        origin = self.runs[0].origin
        if self.runs[0].problem is None:
            return "unknown origin"
        if origin.imported:
            return "imported"
        return "simulated" if origin.simulated else "lab" if origin.is_lab else "hardware"

    @property
    def rms_error(self) -> float:
        """The expected error √tr C, as a geometric mean over the runs."""
        return measures.average([run.rms_error for run in self.runs])

    @property
    def true_error(self) -> float | None:
        """The distance from the true β, as an rms over the runs; None if that is unknown."""
        misses = [math.dist(r.beta_hat, r.true_beta) for r in self.runs if r.true_beta is not None]
        return math.sqrt(np.mean(np.square(misses))) if misses else None

    @property
    def quantum_limit(self) -> float | None:
        """The Holevo bound on `rms_error` for the runs' own times, shots and fitted contrast."""
        return measures.find_limit(self.runs)

    @property
    def total_time(self) -> float:
        """The evolution time of all shots, as a geometric mean over the runs."""
        return measures.average([run.total_time for run in self.runs])

    @property
    def noise_cost(self) -> Estimate | None:
        """The expected error over that of the baseline."""
        return None if self.baseline is None else divide_errors(self, self.baseline)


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


def write_title(name: str, problem: Problem | None, origin: Origin) -> str:
    """Return the `title` of a case of this name."""
    if (twin := origin.twin) and name.startswith(("noiseless twin", "device model")):
        if twin.device:
            return f"calibration model of {twin.of}"
        return f"{_NOISE_IN_NAME.sub('', twin.of)} without noise"
    if problem is None or problem.unknown.units.time != "s":
        return name
    return _VALUE_IN_NAME.sub(lambda m: _add_unit(m[1], float(m[2]), problem.scales.field), name)


def _add_unit(name: str, value: float, field: Scale) -> str:
    unit = {"T1": "s", "T2": "s", "γ": "/s"}.get(name, "Hz")
    return f"{name}={field.format(value) if name == 'drift' else format_number(value, unit, 4)}"


def divide_errors(case: Case, other: Case) -> Estimate:
    """Return the expected error of `case` over that of `other`."""
    above, below = ([run.rms_error for run in side.runs] for side in (case, other))
    return measures.divide_groups(above, [below])[0]


def wrap_run(result: Result) -> Case:
    """Return a single run as a case."""
    return Case(name_run(result), (result,))


def name_run(result: Result) -> str:
    """Return the run's label, or else the name of its folder or of its backend."""
    folder = result.folder and result.folder.resolve().name
    return (result.problem and result.problem.label) or folder or result.origin.name or "run"


def read_seed(result: Result) -> int | None:
    """Return the seed, if it decided the counts."""
    return result.problem.seed if result.problem and result.origin.is_seeded else None
