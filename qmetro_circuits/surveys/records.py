"""The files of a survey's folder, beside which each of its runs has a folder of its own."""

import hashlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pydantic import Field, JsonValue

from qmetro_circuits import limits
from qmetro_circuits.devices.ledger import JOB_OVERHEAD_SECONDS
from qmetro_circuits.errors import RunFolderError
from qmetro_circuits.protocol.plan import Plan, Vector
from qmetro_circuits.source import Origin
from qmetro_circuits.storage import Record, read_record
from qmetro_circuits.surveys.layout import Chip, Pair
from qmetro_circuits.workflow.folder import SURVEY_HEADER
from qmetro_circuits.workflow.records import Stamp, StoredProblem


class SurveyHeader(Stamp):
    """`survey.json`: all that is known before the first job.

    Attributes:
        problem: What is asked of every qubit.
        origin: The device.
        qpu_budget: The QPU seconds of all jobs together.
        chip: The device's couplings.
        layers: The pairs, as (probe, ancilla), that run at the same time.
        skipped: The qubits that cannot be measured, and why.
        jobs: The most jobs. Of two, a small one finds each field, and a large one measures it.
        keys: In the shape of `layers`, the number by which each pair's run is known. By default
            that is its probe. With keys, a pair can have a run in each of several layers.
    """

    problem: StoredProblem = Field(alias="settings")
    origin: Origin = Field(alias="backend")
    qpu_budget: float = Field(gt=0)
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


class ChipPlan(NamedTuple):
    """The plans of round `number`, by layer and key. Their shots are not settled yet."""

    number: int
    layers: list[dict[int, Plan]]


class Layer(Record):
    """A layer in a job: its number of `circuits`, and each run's key and digest, in bit order."""

    circuits: int = Field(ge=1)
    probes: tuple[tuple[int, str], ...]


class Kicks(NamedTuple):
    """The seconds between a qubit's kicks `before` its part, and `beside` a probe if it has any.

    `lift` is the share of the time that it spends in |1⟩ for all that.
    """

    before: float
    beside: float = 0.0
    lift: float = 0.0


class Packing(Record):
    """How a round's plans went into one job, with `shots` for each circuit.

    For a device it is the survey's `plan-NNN.json`, with the `seconds` that the job should take.
    """

    round: int
    shots: int = Field(ge=1)
    layers: tuple[Layer, ...]
    seconds: float = JOB_OVERHEAD_SECONDS
    #: The runs that were left out at the last moment, and why.
    dropped: dict[int, str] = Field(default={})
    #: How each qubit that has to wait is kept in |0⟩.
    kicks: dict[int, Kicks] = Field(default={})

    @property
    def digests(self) -> dict[int, str]:
        """The `digest_plan` of each run in the job, which ties its counts to its stored plan."""
        return dict(entry for layer in self.layers for entry in layer.probes)


class ChipCounts(Record):
    """`counts-NNN.json`: one job's counts, which are saved before any pair is told them.

    Attributes:
        run: The survey's id.
        packing: What was sent.
        seconds: The QPU seconds that it was billed, or else expected to take.
        job: The job, if a device ran it.
        counts: For each run, the four counts of each of its circuits, with spaces between them.
        true_beta: Each run's field during this job, if a simulator moved it.
        told: Whether every pair has been told, and `packing.dropped` names those that failed.
    """

    run: str
    packing: Packing
    seconds: float
    job: dict[str, JsonValue] | None = None
    counts: dict[int, str]
    true_beta: dict[int, Vector] = Field(default={})
    told: bool = False


def digest_plan(plan: Plan) -> str:
    """Return a short hash of a plan's circuits, whatever their shots."""
    rows = [
        (s.time, s.slices, *s.control, s.basis, s.frame, s.flip, s.axis, s.echo, s.phase)
        for s in plan.settings
    ]
    return hashlib.sha256(np.array(rows, dtype="<f8").tobytes()).hexdigest()[:8]


def name_counts_file(number: int) -> str:
    """Return the name of the file of job `number`."""
    return f"counts-{number:03d}.json"


def read_survey(path: Path) -> tuple[SurveyHeader, list[ChipCounts], list[str]]:
    """Return a survey's header, its jobs' counts, and a message for each file that is damaged."""
    header = read_record(path / SURVEY_HEADER, SurveyHeader, "a survey")
    files = [path / name_counts_file(n) for n in range(1, header.jobs + 1)]
    while files and not files[-1].exists():
        files.pop()
    rounds, damage = [], []
    for number, file in enumerate(files, 1):
        try:
            counts = read_record(file, ChipCounts, "a job's counts")
            if (counts.run, counts.packing.round) != (header.id, number):
                raise RunFolderError(f"{file} is not job {number} of this survey.")
            rounds.append(counts)
        except RunFolderError as error:
            damage.append(str(error))
    return header, rounds, damage
