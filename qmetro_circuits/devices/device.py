"""What the loop needs of a real device, whose jobs queue, cost money and can go missing."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Protocol

import numpy as np

from qmetro_circuits.errors import BackendError
from qmetro_circuits.protocol.plan import OUTCOMES, Counts

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.providers import BackendV2
    from qiskit.transpiler import Target


class NotSubmitted(BackendError):
    """A submission failed, and it is certain that no job was created."""


class Unreachable(BackendError):
    """The service gave no answer. Asking again later may work."""


class JobNotFound(BackendError):
    """A job that was once accepted cannot be looked up."""


class NoCounts(BackendError):
    """A job has ended as done, and its result holds no usable counts."""


@dataclass(frozen=True, kw_only=True)
class Order:
    """A job to submit.

    Attributes:
        circuits: Its circuits, in the device's instructions.
        shots: For each circuit.
        tag: A name that no other job has.
        max_seconds: The QPU time after which it is to be stopped.
        allowance: The QPU time that the rest of the run may use, if there is a cap.
        seed: For a device that turns out to be a simulator.
    """

    circuits: Sequence["QuantumCircuit"]
    shots: int
    tag: str
    max_seconds: int
    allowance: float | None = None
    seed: int = 0


@dataclass(frozen=True)
class Ticket:
    """What a job is known by: our tag, which is unique, and the provider's id."""

    tag: str
    id: str


@dataclass(frozen=True)
class JobStatus:
    """Where a job stands, with what the service says of its queue or its failure."""

    state: Literal["queued", "running", "done", "failed", "cancelled"]
    detail: str = ""


@dataclass(frozen=True)
class Bill:
    """What a job was charged, as far as is known yet.

    Attributes:
        seconds: The job's own QPU time.
        session: The session that it ran in. A session is charged for its whole length.
        session_seconds: That length so far.
    """

    seconds: float | None = None
    session: str | None = None
    session_seconds: float | None = None


class Device(Protocol):
    """A provider's queue for one device. Every failure is a `BackendError`."""

    name: str
    backend: "BackendV2"
    #: The pause between two shots, in seconds.
    repetition_delay: float
    #: Whether `bill` ever knows what a job was charged.
    reports_bills: bool
    #: Whether its jobs certainly cost nothing, so that one may be repeated without asking.
    is_free: bool

    @property
    def target(self) -> "Target":
        """The instructions and the calibration of the device."""
        ...

    def describe(self) -> Mapping[str, Any]:
        """Return the `provider`, and whether the device is known to be `simulated`."""
        ...

    def check_circuits(self, circuits: Sequence["QuantumCircuit"], shots: int) -> None:
        """Raise unless the device accepts this job."""
        ...

    def check_available(self, seconds: float) -> None:
        """Raise unless the device is up and the account has `seconds` of QPU time left."""
        ...

    def outlook(self) -> str:
        """Return a few words on the queue and the account, or none."""
        ...

    def submit(self, order: Order, before_sending: Callable[[], None]) -> Ticket:
        """Send one job, once. Only `NotSubmitted` means that there is none.

        `before_sending` is called at the last moment, and if it raises, nothing is sent.
        """
        ...

    def find(self, tag: str) -> Ticket | None:
        """Return the job with this tag. None does not prove that there is no such job."""
        ...

    def status(self, ticket: Ticket) -> JobStatus:
        """Return where a job stands."""
        ...

    def counts(self, ticket: Ticket) -> Counts:
        """Return the counts of a job that is done, of shape (circuits, 4)."""
        ...

    def bill(self, ticket: Ticket) -> Bill:
        """Return what a job was charged."""
        ...

    def close(self) -> None:
        """Give up any reservation of the device. Jobs that were submitted still run."""
        ...


def tabulate(histograms: Sequence[Mapping[str, int]]) -> Counts:
    """Return counts keyed by bit strings as a table with the columns of `OUTCOMES`."""
    table = np.zeros((len(histograms), len(OUTCOMES)), dtype=np.int64)
    for row, histogram in zip(table, histograms, strict=True):
        for key, count in histogram.items():
            outcome = key.replace(" ", "").zfill(2)
            if outcome not in OUTCOMES:
                raise NoCounts(f"its result has the outcome {key!r}, which is not two bits")
            row[OUTCOMES.index(outcome)] += count
    return table


def one_line(cause: object, limit: int = 300) -> str:
    """Return a provider's message, fit to stand inside a sentence."""
    text = " ".join(str(getattr(cause, "message", cause)).split()).rstrip(". ")
    return (text if len(text) <= limit else text[:limit] + "…") or type(cause).__name__


def check_instructions(circuits: Sequence["QuantumCircuit"], target: "Target", name: str) -> None:
    """Raise unless every instruction is in the instruction set (ISA) of `target`."""
    used = set()
    for circuit in circuits:
        index = {qubit: number for number, qubit in enumerate(circuit.qubits)}
        used |= {(step.name, tuple(index[q] for q in step.qubits)) for step in circuit.data}
    for operation, qubits in sorted(used):
        if operation != "barrier" and not target.instruction_supported(operation, qubits):
            raise BackendError(
                f"{name} cannot run {operation} on the qubits {qubits}, so nothing was submitted. "
                "Wait for its next calibration, or start a run on other qubits or another device."
            )
