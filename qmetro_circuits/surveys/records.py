"""The files of a survey's folder, beside which each of its runs has a folder of its own."""

import hashlib
from pathlib import Path

import numpy as np
from pydantic import Field

from qmetro_circuits import limits
from qmetro_circuits.errors import RunFolderError
from qmetro_circuits.protocol.plan import Plan, Vector
from qmetro_circuits.source import Origin
from qmetro_circuits.storage import Record, read_record
from qmetro_circuits.surveys import jobs
from qmetro_circuits.surveys.layout import Chip, Pair
from qmetro_circuits.surveys.neighbours import Decoupling
from qmetro_circuits.workflow.folder import SURVEY_HEADER


class SurveyHeader(jobs.ChipHeader):
    """`survey.json`: all that is known before the first job.

    Attributes:
        layers: The pairs, as (probe, ancilla), that run at the same time.
        skipped: The qubits that cannot be measured, and why.
        jobs: The most jobs. Of two, a small one finds each field, and a large one measures it.
        keys: In the shape of `layers`, the number by which each pair's run is known. By default
            that is its probe. With keys, a pair can have a run in each of several layers.
    """

    chip: Chip
    layers: tuple[tuple[Pair, ...], ...]
    skipped: dict[int, str]
    jobs: int = Field(2, ge=1, le=limits.MAX_ROUNDS)
    keys: tuple[tuple[int, ...], ...] = ()

    @property
    def members(self) -> list[dict[int, Pair]]:
        """For each layer, the pair of each of its runs, by key."""
        keys = self.keys or [[probe for probe, _ in layer] for layer in self.layers]
        return [dict(zip(*both, strict=True)) for both in zip(keys, self.layers, strict=True)]

    @property
    def pairs(self) -> dict[int, Pair]:
        """The pair of each run, by key."""
        return dict(sorted(entry for layer in self.members for entry in layer.items()))

    def name_folder(self, key: int) -> str:
        """Return the name of a run's folder."""
        return f"{'run' if self.keys else 'qubit'}-{key:03d}"

    def check_member(self, key: int, origin: Origin, folder: Path) -> None:
        """Refuse the run in `folder` unless it is this survey's run with this key."""
        if (origin.survey, origin.qubits) != (self.id, self.pairs[key]):
            raise RunFolderError(f"{folder} holds a run of another survey, or of other qubits.")


class Layer(Record):
    """A layer in a job: its number of `circuits`, and each run's key and digest, in bit order."""

    circuits: int = Field(ge=1)
    probes: tuple[tuple[int, str], ...]


class Packing(jobs.JobPlan):
    """How the plans of a round went into one job."""

    layers: tuple[Layer, ...]
    #: The runs that were left out at the last moment, and why.
    dropped: dict[int, str] = Field(default={})
    #: How each qubit that has to wait is kept in |0⟩.
    decoupling: dict[int, Decoupling] = Field(default={}, alias="kicks")

    @property
    def sizes(self) -> list[tuple[int, int]]:
        return [(layer.circuits, len(layer.probes)) for layer in self.layers]

    @property
    def digests(self) -> dict[int, str]:
        """The `digest_plan` of each run in the job, which ties its counts to its stored plan."""
        return dict(entry for layer in self.layers for entry in layer.probes)


class ChipCounts(jobs.JobCounts):
    """One job's counts by run, which are saved before any run is fitted to them."""

    plan: Packing = Field(alias="packing")
    counts: dict[int, str]
    #: Each run's field during this job, if a simulator moved it.
    true_beta: dict[int, Vector] = Field(default={})
    #: Whether every run has taken its counts, and `plan.dropped` names those that failed.
    told: bool = False


def digest_plan(plan: Plan) -> str:
    """Return a short hash of a plan's circuits, whatever their shots."""
    rows = [
        (s.time, s.slices, *s.control, s.basis, s.frame, s.flip, s.axis, s.echo, s.phase)
        for s in plan.settings
    ]
    return hashlib.sha256(np.array(rows, dtype="<f8").tobytes()).hexdigest()[:8]


def read_survey(path: Path) -> tuple[SurveyHeader, list[ChipCounts], list[str]]:
    """Return a survey's header, its jobs' counts, and a message for each file that is damaged."""
    header = read_record(path / SURVEY_HEADER, SurveyHeader, "a survey")
    saved = (n for n in range(1, header.jobs + 1) if (path / jobs.name_counts_file(n)).exists())
    rounds, damage = [], []
    for number in range(1, max(saved, default=0) + 1):
        try:
            rounds.append(jobs.read_counts(path, header, number, ChipCounts))
        except RunFolderError as error:
            damage.append(str(error))
    return header, rounds, damage
