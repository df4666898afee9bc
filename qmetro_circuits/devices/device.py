"""What the loop needs of a real device, whose jobs queue, cost money and can go missing."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from qmetro_circuits.circuits.calibration import USUAL_DELAY, choose_repetition_delay
from qmetro_circuits.circuits.target import explain_refusal
from qmetro_circuits.devices.ledger import Bill, Job
from qmetro_circuits.errors import BackendError
from qmetro_circuits.protocol.plan import Counts
from qmetro_circuits.source import Origin

if TYPE_CHECKING:
    from qiskit.providers import BackendV2
    from qiskit.transpiler import Target

    from qmetro_circuits.circuits.parts import Blueprint

State = Literal["queued", "running", "done", "failed", "cancelled"]
#: By Qiskit's names.
STATES: dict[str, State] = dict.fromkeys(("INITIALIZING", "VALIDATING", "QUEUED"), "queued")
STATES |= {"RUNNING": "running", "DONE": "done", "CANCELLED": "cancelled", "ERROR": "failed"}


class NotSubmitted(BackendError):
    """A submission failed, and it is certain that no job was created."""


class Unreachable(BackendError):
    """The service gave no answer. Asking again later may work."""


class RateLimited(Unreachable):
    """The service turned a request away for now. If that was a submission, there is no job.

    `seconds` is how long it asked us to wait, if it said.
    """

    def __init__(self, message: str, seconds: float | None = None) -> None:
        super().__init__(message)
        self.seconds = seconds


class JobNotFound(BackendError):
    """A job that was once accepted cannot be looked up."""


class NoCounts(BackendError):
    """A job has ended as done, and its result holds no usable counts."""


class Workload(NamedTuple):
    """The circuits of a job, the shots of each, and the QPU seconds that it should take."""

    circuits: Sequence["Blueprint"]
    shots: int
    seconds: float


class Order(NamedTuple):
    """A `job` to submit, with its `circuits` in the device's instructions."""

    job: Job
    circuits: Sequence["Blueprint"]
    #: Called at the last moment. If it raises, nothing is sent.
    before_sending: Callable[[], None]
    #: The QPU time that the rest of the run may use, if there is a cap.
    allowance: float | None = None
    #: For a device that turns out to be a simulator.
    seed: int = 0
    #: The last attempt at the same circuits. Parts of it that went well may be kept.
    earlier: Job | None = None


class JobStatus(NamedTuple):
    """Where a job stands, with what the service says of its queue or its failure."""

    state: State
    detail: str = ""


class Device(ABC):
    """A provider's queue for one device. Every failure is a `BackendError`.

    The defaults are those of a provider that tells nothing of its state, times or charges.
    """

    #: Whether `bill` ever knows what a job was charged.
    reports_bills = False
    #: Whether its jobs certainly cost nothing, so that one may be repeated without asking.
    is_free = False
    #: Whether it is on IBM's service, where a new process can find it and its jobs by name.
    is_ibm = False

    def __init__(self, backend: "BackendV2", rep_delay: float | None) -> None:
        """`rep_delay`, in seconds, replaces the backend's own pause between two shots."""
        self._backend = backend
        self.name: str = getattr(backend, "name", None) or type(backend).__name__
        delay = choose_repetition_delay(backend, rep_delay)
        self.repetition_delay = USUAL_DELAY if delay is None else delay
        self._rep_delay = None if rep_delay is None else delay

    @property
    def backend(self) -> "BackendV2":
        """The provider's own object, with the calibration of `target`."""
        return self._backend

    @property
    def target(self) -> "Target":
        """The instructions and the calibration of the device."""
        return self.backend.target

    @abstractmethod
    def describe(self) -> Origin:
        """Return what a run folder keeps of the device."""

    @abstractmethod
    def check_circuits(self, circuits: Sequence["Blueprint"], shots: int) -> None:
        """Raise unless the device accepts this job."""

    def check_available(self, seconds: float) -> None:
        """Raise unless the device is up and the account has `seconds` of QPU time left."""
        return

    @abstractmethod
    def outlook(self) -> str:
        """Return a few words on the queue and the account, or none."""

    @abstractmethod
    def submit(self, order: Order) -> str:
        """Send a job once, and return its id. Only `NotSubmitted` or `RateLimited` rules it out."""

    @abstractmethod
    def find(self, tag: str) -> str | None:
        """Return the id of the job with this tag. None does not prove that there is no such job."""

    @abstractmethod
    def status(self, job: Job) -> JobStatus:
        """Return where a job stands."""

    @abstractmethod
    def counts(self, job: Job, pairs: int = 1) -> Counts:
        """Return the counts of a job that is done, of shape (circuits, pairs, 4)."""

    def timing(self, job: Job) -> tuple[datetime, datetime] | None:
        """Return when a job, whose counts have been read, began and ended, if the device tells."""
        return None

    def bill(self, job: Job) -> Bill:
        """Return what a job was charged."""
        return Bill()

    def close(self) -> None:
        """Give up any reservation of the device. Jobs that were submitted still run."""
        return


def tabulate(histograms: Sequence[Mapping[str, int]], pairs: int = 1) -> Counts:
    """Return each pair's counts of 00, 01, 10 and 11, from Qiskit's counts of each circuit.

    >>> tabulate([{"1101": 7, "0001": 3}], pairs=2).tolist()
    [[[0, 10, 0, 0], [3, 0, 0, 7]]]
    """
    table = np.zeros((len(histograms), pairs, 4), dtype=np.int64)
    for rows, histogram in zip(table, histograms, strict=True):
        keys = [key.replace(" ", "").zfill(2 * pairs) for key in histogram]
        if odd := [key for key in keys if len(key) > 2 * pairs or key.strip("01")]:
            raise NoCounts(f"its result has the outcome {odd[0]!r}, which is not {2 * pairs} bits")
        bits = np.frombuffer("".join(keys).encode(), np.uint8).reshape(-1, pairs, 2) - ord("0")
        outcomes = 2 * bits[:, ::-1, 0] + bits[:, ::-1, 1]
        shots = np.array([*histogram.values()], dtype=np.int64)
        np.add.at(rows, (np.arange(pairs), outcomes), shots[:, None])
    return table


def one_line(cause: object, limit: int = 300) -> str:
    """Return a provider's message in at most `limit` characters, fit to stand inside a sentence.

    >>> one_line(OSError("The link  is down."))
    'The link is down'
    """
    text = " ".join(str(getattr(cause, "message", cause)).split()).rstrip(". ")
    return (text if len(text) <= limit else text[:limit] + "…") or type(cause).__name__


def is_refused(status: int) -> bool:
    """Say whether an HTTP status shows that the request was not acted on. A timeout does not."""
    return 400 <= status < 500 and status != 408


def check_instructions(circuits: Sequence["Blueprint"], target: "Target", name: str) -> None:
    """Raise unless `target` has every instruction, with its angles, and in working order."""
    pieces = {(id(steps), on): steps for c in circuits for steps, _, on, _ in c.list_pieces()}
    distinct = {(id(op), q, on): op for (_, q), steps in pieces.items() for op, on in steps}
    for (_, qubits, members), operation in sorted(distinct.items(), key=lambda e: e[1].name):
        place = tuple(qubits[member] for member in members)
        if operation.name != "barrier" and (cause := explain_refusal(target, operation, place)):
            raise BackendError(
                f"{name} cannot run {operation.name} on the qubits {place}: {cause}. Nothing was "
                "submitted. Start a run on other qubits or another device, or wait for its next "
                "calibration."
            )
