"""Any other provider's `BackendV2`, from its `target` and `run()` alone."""

import random
from collections import deque
from collections.abc import Callable, Mapping, Sequence

from qiskit.providers import BackendV2, JobV1
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer.backends.aerbackend import AerBackend

from qmetro_circuits.circuits.calibration import USUAL_DELAY, choose_repetition_delay
from qmetro_circuits.circuits.parts import Blueprint, count_instructions
from qmetro_circuits.circuits.sweeps import build_circuits
from qmetro_circuits.devices.device import (
    Bill,
    Description,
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
from qmetro_circuits.errors import BackendError
from qmetro_circuits.protocol.plan import Counts

#: `BackendV2` has no way to look a job up. So jobs are kept here by their tags, and survive an
#: interruption for as long as the process does, as in a notebook.
_JOBS: dict[str, list[JobV1]] = {}
#: The tags of the jobs that have been read. The latest are kept too, in case saving them failed.
_READ: deque[str] = deque()
_MOST_READ = 8
_SIMULATORS = (AerBackend, BasicSimulator, GenericBackendV2)
#: Stands between the ids of a round that went as several jobs.
_AND = " + "
#: A round stands where the first of these does that any of its jobs is in.
_STATES = ("failed", "cancelled", "running", "queued", "done")


class ProviderDevice:
    """A `Device` that makes one `run()` call for each round, or as few as `max_circuits` allows."""

    reports_bills = is_ibm = False

    def __init__(self, backend: BackendV2, rep_delay: float | None = None) -> None:
        delay = choose_repetition_delay(backend, rep_delay)
        self.repetition_delay = USUAL_DELAY if delay is None else delay
        self._options = {} if rep_delay is None else {"rep_delay": delay}
        self.backend = backend
        self.name: str = getattr(backend, "name", None) or type(backend).__name__
        self.target = backend.target
        self._most_circuits: int | None = getattr(backend, "max_circuits", None)
        # A subclass with a `run` of its own may send its jobs anywhere.
        self.is_free = any(getattr(backend.run, "__func__", None) is k.run for k in _SIMULATORS)

    def describe(self) -> Description:
        """Return the backend's class, and whether it is a simulator as far as can be told."""
        kind = type(self.backend)
        simulated = (
            isinstance(self.backend, _SIMULATORS)
            or getattr(self.backend, "simulator", None) is True
            or any(word in self.name.lower() for word in ("simulator", "fake_"))
        )
        return {"provider": f"{kind.__module__}.{kind.__qualname__}", "simulated": simulated}

    def check_circuits(self, circuits: Sequence[Blueprint], shots: int) -> None:
        """Raise unless the circuits fit the target."""
        check_instructions(count_instructions(circuits), self.target, self.name)

    def check_available(self, seconds: float) -> None:
        """Do nothing: `BackendV2` tells of neither its state nor a quota."""

    def outlook(self) -> str:
        """Return the size of a job, if it is limited. `BackendV2` does not tell of its queue."""
        most = self._most_circuits
        return f"a round of over {most} circuits goes as several jobs" if most else ""

    def submit(self, order: Order, before_sending: Callable[[], None]) -> Ticket:
        """Send each circuit once. Tags and time limits are not portable."""
        circuits, options, jobs = (
            build_circuits(order.circuits),
            {"shots": order.shots, **self._options},
            [],
        )
        size, seeds = self._most_circuits or len(circuits), random.Random(order.seed)
        before_sending()
        for start in range(0, len(circuits), size):
            if hasattr(getattr(self.backend, "options", None), "seed_simulator"):
                options["seed_simulator"] = seeds.getrandbits(31)
            try:
                jobs.append(self.backend.run(circuits[start : start + size], **options))
            except Exception as error:
                part = f" after it had taken {start} of {len(circuits)} circuits" * bool(start)
                raise BackendError(
                    f"run() of {self.name} failed{part} ({one_line(error)})."
                ) from error
        _JOBS[order.tag] = jobs
        return _ticket(order.tag)

    def find(self, tag: str) -> Ticket | None:
        """Return the job with this tag, if this process submitted it."""
        return _ticket(tag) if tag in _JOBS else None

    def status(self, ticket: Ticket) -> JobStatus:
        """Return where a round's jobs stand. One that does not say is waited for in `counts`."""
        found = [self._read_status(job, ticket) for job in self._find_jobs(ticket)]
        return min(found, key=lambda status: _STATES.index(status.state))

    def counts(self, ticket: Ticket, pairs: int = 1) -> Counts:
        """Return the counts of a round that is done."""
        histograms = [h for job in self._find_jobs(ticket) for h in self._read_counts(job, ticket)]
        if ticket.tag not in _READ:
            _READ.append(ticket.tag)
        if len(_READ) > _MOST_READ:
            _JOBS.pop(_READ.popleft(), None)
        return tabulate(histograms, pairs)

    def timing(self, ticket: Ticket) -> None:
        """Return None: a result's `date` is neither a start nor a stop, and has no fixed form."""

    def bill(self, ticket: Ticket) -> Bill:
        """Return an empty bill: `BackendV2` does not tell of charges."""
        return Bill()

    def close(self) -> None:
        """Do nothing: nothing is reserved."""

    def _read_status(self, job: JobV1, ticket: Ticket) -> JobStatus:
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

    def _read_counts(self, job: JobV1, ticket: Ticket) -> Sequence[Mapping[str, int]]:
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
        return [histograms] if isinstance(histograms, Mapping) else list(histograms)

    def _find_jobs(self, ticket: Ticket) -> list[JobV1]:
        if ticket.tag not in _JOBS:
            # Not part of `BackendV2`, but many providers have it.
            retrieve = getattr(self.backend, "retrieve_job", None)
            if retrieve is None:
                raise JobNotFound(f"{self.name} has no retrieve_job() to fetch it with")
            try:
                _JOBS[ticket.tag] = [retrieve(part) for part in ticket.id.split(_AND)]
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
    ids = (job.job_id() if hasattr(job, "job_id") else None for job in _JOBS[tag])
    return Ticket(tag, _AND.join(str(found or tag) for found in ids))
