"""The files of a survey's folder, beside which each qubit has a run folder of its own."""

import hashlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pydantic import Field, JsonValue

from qmetro_circuits.errors import RunFolderError
from qmetro_circuits.protocol.plan import Plan, Vector
from qmetro_circuits.source import Origin
from qmetro_circuits.storage import Record, read_record
from qmetro_circuits.surveys.layout import Chip, Pair
from qmetro_circuits.workflow.folder import SURVEY_HEADER
from qmetro_circuits.workflow.records import Stamp, StoredProblem

#: A small job finds each field, and a large one measures it.
JOBS = 2


class SurveyHeader(Stamp):
    """`survey.json`: all that is known before the first job.

    Attributes:
        problem: What is asked of every qubit.
        origin: The device.
        qpu_budget: The QPU seconds of all jobs together.
        chip: The device's couplings.
        layers: The pairs, as (probe, ancilla), that run at the same time.
        skipped: The qubits that cannot be measured, and why.
    """

    problem: StoredProblem = Field(alias="settings")
    origin: Origin = Field(alias="backend")
    qpu_budget: float = Field(gt=0)
    chip: Chip
    layers: tuple[tuple[Pair, ...], ...]
    skipped: dict[int, str]

    @property
    def ancillas(self) -> dict[int, int]:
        """Each probe's ancilla."""
        return dict(sorted(pair for layer in self.layers for pair in layer))


class ChipPlan(NamedTuple):
    """The plans of round `number`, by layer and probe. Their shots are not settled yet."""

    number: int
    layers: list[dict[int, Plan]]


class Layer(Record):
    """A layer in a job: its number of `circuits`, and each probe's `digest_plan`, in bit order."""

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
    """How a round's plans went into one job, with `shots` for each circuit."""

    round: int
    shots: int = Field(ge=1)
    layers: tuple[Layer, ...]
    #: The probes that were left out at the last moment, and why.
    dropped: dict[int, str] = Field(default={})
    #: How each qubit that has to wait is kept in |0⟩.
    kicks: dict[int, Kicks] = Field(default={})


class ChipCounts(Record):
    """`counts-NNN.json`: one job's counts, which are saved before any pair is told them.

    Attributes:
        run: The survey's id.
        packing: What was sent.
        seconds: The QPU seconds that it was billed, or else expected to take.
        job: The job, if a device ran it.
        counts: For each probe, the four counts of each of its circuits, with spaces between them.
        true_beta: Each probe's field during this job, if a simulator moved it.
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


def name_qubit_folder(probe: int) -> str:
    """Return the name of a probe's run folder."""
    return f"qubit-{probe:03d}"


def read_survey(path: Path) -> tuple[SurveyHeader, list[ChipCounts], list[str]]:
    """Return a survey's header, its jobs' counts, and a message for each file that is damaged."""
    header = read_record(path / SURVEY_HEADER, SurveyHeader, "a survey")
    files = [path / name_counts_file(n) for n in range(1, JOBS + 1)]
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
