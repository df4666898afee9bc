"""Any other provider's `BackendV2`, from its `target` and `run()` alone."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from qiskit import QuantumCircuit
from qiskit.providers import BackendV2, JobV1
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer.backends.aerbackend import AerBackend

from qmetro_circuits.backends.cost import REPETITION_DELAY
from qmetro_circuits.backends.device import (
    Bill,
    JobNotFound,
    JobStatus,
    NoCounts,
    Order,
    Ticket,
    Unreachable,
    check_instructions,
    one_line,
    tabulate,
)
from qmetro_circuits.control.plan import Counts
from qmetro_circuits.errors import BackendError

#: `BackendV2` has no way to look a job up. So jobs are kept here by their tags, and survive an
#: interruption for as long as the process does, as in a notebook.
_JOBS: dict[str, JobV1] = {}
#: The tags of the jobs that have been read. The latest are kept too, in case saving them failed.
_READ: deque[str] = deque()
_MOST_READ = 8
_SIMULATORS = (AerBackend, BasicSimulator, GenericBackendV2)


class ProviderDevice:
    """A `Device` that makes one `run()` call for each round."""

    repetition_delay = REPETITION_DELAY
    reports_bills = False

    def __init__(self, backend: BackendV2) -> None:
        self.backend = backend
        self.name: str = backend.name or type(backend).__name__
        self.target = backend.target
        # A subclass with a `run` of its own may send its jobs anywhere.
        self.is_free = any(type(backend).run is kind.run for kind in _SIMULATORS)

    def describe(self) -> Mapping[str, Any]:
        """Return the backend's class, and whether it is a simulator as far as can be told."""
        kind = type(self.backend)
        simulated = (
            isinstance(self.backend, _SIMULATORS)
            or getattr(self.backend, "simulator", None) is True
            or any(word in self.name.lower() for word in ("simulator", "fake_"))
        )
        return {"provider": f"{kind.__module__}.{kind.__qualname__}", "simulated": simulated}

    def check_circuits(self, circuits: Sequence[QuantumCircuit], shots: int) -> None:
        """Raise unless the circuits fit the target and one job."""
        most = self.backend.max_circuits
        if most is not None and len(circuits) > most:
            raise BackendError(
                f"A round has {len(circuits)} circuits and {self.name} takes {most} in a job, "
                "so nothing was submitted. Choose a device that takes more."
            )
        check_instructions(circuits, self.target, self.name)

    def check_available(self, seconds: float) -> None:
        """Do nothing: `BackendV2` tells of neither its state nor a quota."""

    def outlook(self) -> str:
        """Return nothing: `BackendV2` does not tell of its queue."""
        return ""

    def submit(self, order: Order, before_sending: Callable[[], None]) -> Ticket:
        """Call `run()` once. Tags and time limits are not portable."""
        options = {"shots": order.shots}
        if hasattr(self.backend.options, "seed_simulator"):
            options["seed_simulator"] = order.seed % 2**31
        before_sending()
        try:
            job = self.backend.run(list(order.circuits), **options)
        except Exception as error:
            raise BackendError(f"run() of {self.name} failed ({one_line(error)}).") from error
        _JOBS[order.tag] = job
        return _ticket(order.tag)

    def find(self, tag: str) -> Ticket | None:
        """Return the job with this tag, if this process submitted it."""
        return _ticket(tag) if tag in _JOBS else None

    def status(self, ticket: Ticket) -> JobStatus:
        """Return where a job stands. One that does not say is waited for in `counts`."""
        job = self._job(ticket)
        try:
            status = job.status() if hasattr(job, "status") else "DONE"
        except NotImplementedError:
            status = "DONE"
        except Exception as error:
            raise self._unreachable(ticket, error) from error
        match str(getattr(status, "name", status)).upper():
            case "INITIALIZING" | "VALIDATING" | "QUEUED":
                return JobStatus("queued")
            case "RUNNING":
                return JobStatus("running")
            case "CANCELLED":
                return JobStatus("cancelled")
            case "ERROR":
                return JobStatus("failed", _reason(job))
            case _:
                return JobStatus("done")

    def counts(self, ticket: Ticket) -> Counts:
        """Return the counts of a job that is done."""
        job = self._job(ticket)
        try:
            result = job.result()
        except OSError as error:
            raise self._unreachable(ticket, error) from error
        except Exception as error:
            raise NoCounts(f"result() failed: {one_line(error)}") from error
        try:
            histograms = result.get_counts()
        except Exception as error:
            raise NoCounts(f"its result is unreadable: {one_line(error)}") from error
        if ticket.tag not in _READ:
            _READ.append(ticket.tag)
        if len(_READ) > _MOST_READ:
            _JOBS.pop(_READ.popleft(), None)
        return tabulate([histograms] if isinstance(histograms, Mapping) else histograms)

    def bill(self, ticket: Ticket) -> Bill:
        """Return an empty bill: `BackendV2` does not tell of charges."""
        return Bill()

    def close(self) -> None:
        """Do nothing: nothing is reserved."""

    def _job(self, ticket: Ticket) -> JobV1:
        if ticket.tag not in _JOBS:
            # Not part of `BackendV2`, but many providers have it.
            retrieve = getattr(self.backend, "retrieve_job", None)
            if retrieve is None:
                raise JobNotFound(f"{self.name} has no retrieve_job() to fetch it with")
            try:
                _JOBS[ticket.tag] = retrieve(ticket.id)
            except Exception as error:
                raise JobNotFound(f"retrieve_job() failed: {one_line(error)}") from error
        return _JOBS[ticket.tag]

    def _unreachable(self, ticket: Ticket, error: Exception) -> Unreachable:
        return Unreachable(
            f"{self.name} did not answer about job {ticket.id} ({one_line(error)}). "
            "Try again later."
        )


def _reason(job: JobV1) -> str:
    """Return why a job failed. `JobV1` tells only by raising from `result()`."""
    try:
        return one_line(job.result().status)
    except Exception as error:
        return one_line(error)


def _ticket(tag: str) -> Ticket:
    job = _JOBS[tag]
    return Ticket(tag, str(job.job_id() or tag) if hasattr(job, "job_id") else tag)
