"""Jobs that cover a whole chip, as a survey and a device's measurement have them."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Self, TypeVar

from pydantic import Field, JsonValue

from qmetro_circuits.devices.device import Device, Workload
from qmetro_circuits.devices.jobs import Request
from qmetro_circuits.devices.ledger import JOB_OVERHEAD_SECONDS, Job, Terms
from qmetro_circuits.errors import RunFolderError
from qmetro_circuits.protocol.plan import Counts
from qmetro_circuits.source import Origin, derive_seed
from qmetro_circuits.storage import PathLike, Record, read_record
from qmetro_circuits.workflow.folder import Folder, name_plan_file
from qmetro_circuits.workflow.loop import drive
from qmetro_circuits.workflow.records import Stamp, StoredProblem
from qmetro_circuits.workflow.state import Outcome, State

if TYPE_CHECKING:
    from qmetro_circuits.workflow.on_device import Connection


class ChipHeader(Stamp):
    """What is asked, of which device, and the QPU seconds of all jobs together."""

    problem: StoredProblem = Field(alias="settings")
    origin: Origin = Field(alias="backend")
    qpu_budget: float = Field(gt=0)


class JobPlan(Record):
    """`plan-NNN.json`: the `shots` of each circuit, and the QPU `seconds` to expect of the job."""

    round: int
    shots: int = Field(ge=1)
    seconds: float = JOB_OVERHEAD_SECONDS

    @property
    @abstractmethod
    def sizes(self) -> list[tuple[int, int]]:
        """For each layer, its number of circuits and of pairs that run side by side."""


class JobCounts(Record):
    """`counts-NNN.json`: the header's id, the QPU seconds as billed or expected, and any job."""

    run: str
    seconds: float
    job: dict[str, JsonValue] | None = None
    plan: JobPlan


Planned = TypeVar("Planned", bound=JobPlan)
Counted = TypeVar("Counted", bound=JobCounts)


class ChipJobs(State[int, Counted, Outcome, Outcome]):
    """Jobs in progress, whose counts so far are the `rounds`. It is its own source of counts."""

    def __init__(self, header: ChipHeader, folder: Folder | None = None) -> None:
        self.id, self.problem, self.origin = header.id, header.problem, header.origin
        self.qpu_budget: float = header.qpu_budget
        self.folder = folder
        self.rounds: list[Counted] = []
        self.connection: Connection | None = None

    @abstractmethod
    def measure(self, number: int, seed: int) -> Counted | None:
        """Return the counts of job `number`, which are simulated if there is no `connection`."""

    @abstractmethod
    def write_headers(self, folder: Folder) -> None:
        """Write into a new folder all that is known before the first job."""

    @property
    def jobs(self) -> list[Mapping[str, object]]:
        return [counts.job for counts in self.rounds if counts.job]

    @property
    def spent(self) -> float:
        """The QPU seconds of the finished jobs."""
        return sum(counts.seconds for counts in self.rounds)

    def ask(self) -> int:
        return len(self.rounds) + 1

    def start(self, out: PathLike | None) -> Self:
        """Create and lock the folder `out`, if one is given."""
        if out is not None:
            self.folder = Folder(out)
            with self.folder.creating():
                self.write_headers(self.folder)
        return self

    def connect(self, connection: "Connection") -> Self:
        """Send the jobs to a device from here on."""
        self.connection = connection
        return self

    def carry_out(
        self,
        device: Device | None,
        *,
        out: PathLike | None,
        wait: bool,
        progress: Callable[[Outcome], None] | None,
    ) -> Outcome:
        """Start, and run the jobs on the device, or without one in simulation."""
        if device is None:
            with self.start(out):
                drive(self, self, progress)
                return self.result()
        from qmetro_circuits.workflow.on_device import launch

        cap = (self.problem.terms or Terms()).max_qpu_seconds
        device.check_available(min(self.qpu_budget, cap or self.qpu_budget))
        return launch(device, self.start, type(self).connect, out=out, wait=wait, progress=progress)

    def send(
        self,
        kind: type[Planned],
        pack: Callable[[Device, float, float], Planned | None],
        build: Callable[[Device, Planned], Workload],
    ) -> tuple[Planned, list[str], Job] | None:
        """Run the job that is due on the device. Return its plan, each pair's counts, and the job.

        Until the job has left, `pack` plans it anew from the calibration, the seconds left of the
        budget and the most for its shots. None means that it has not ended, or did not fit.
        """
        assert self.connection
        device, runner, number = self.connection.device, self.connection.runner, self.ask()

        def request(plan: Planned) -> Request:
            circuits, pairs = zip(*plan.sizes, strict=True)
            return Request(
                round=number,
                plan=plan.dump(),
                shape=(sum(circuits), max(pairs)),
                build=partial(build, device, plan),
                seconds=plan.seconds,
                seed=derive_seed(self.problem.seed or 0, number),
            )

        plan, name = None, name_plan_file(number)
        if self.folder and (self.folder.path / name).exists():
            plan = read_record(self.folder.path / name, kind, "a job's plan")
        if not (plan and runner.was_sent(request(plan))):
            left, room = runner.bills.find_left(self.qpu_budget)
            if (plan := pack(device, left, room)) is None:
                runner.capped = self.explain_no_job(left)
                return None
            if self.folder:
                self.folder.write(name, plan)
        if (done := runner.run(request(plan))) is None:
            return None
        (table, job), counts = done, []
        for circuits, pairs in plan.sizes:
            counts += [spell(table[:circuits, pair]) for pair in range(pairs)]
            table = table[circuits:]
        return plan, counts, job

    def explain_no_job(self, left: float) -> str:
        """Return why the job that is due does not fit into the seconds that are `left`."""
        return (
            f"Job {self.ask()} was not submitted: its qubits have stopped working, or the "
            f"{max(left, 0):.1f} s that remain of the budget of {self.qpu_budget:g} s cannot pay "
            "for it. If a job has failed, resume with a --max-qpu-seconds above the budget."
        )

    def save(self, counts: Counted) -> None:
        """Write a job's counts, if there is a folder."""
        if self.folder:
            self.folder.write(name_counts_file(counts.plan.round), counts)


def name_counts_file(number: int) -> str:
    """Return the name of the file of job `number`."""
    return f"counts-{number:03d}.json"


def read_counts(folder: Path, header: ChipHeader, number: int, kind: type[Counted]) -> Counted:
    """Return the counts of job `number`, unless the file is damaged or another job's."""
    counts = read_record(file := folder / name_counts_file(number), kind, "a job's counts")
    if (counts.run, counts.plan.round) != (header.id, number):
        raise RunFolderError(f"{file} is not job {number} of this measurement.")
    return counts


def spell(counts: Counts) -> str:
    """Return counts as they are stored: four for each circuit, with spaces between them."""
    return " ".join(map(str, counts.ravel().tolist()))
