"""Any other provider's `BackendV2`, from its `target` and `run()` alone."""

import json
import random
from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import pydantic
from qiskit.exceptions import QiskitError
from qiskit.providers import BackendV2, JobV1
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer.backends.aerbackend import AerBackend

from qmetro_circuits.circuits.parts import Blueprint
from qmetro_circuits.devices.device import (
    STATES,
    Device,
    JobNotFound,
    JobStatus,
    NoCounts,
    NotSubmitted,
    Order,
    Unreachable,
    check_instructions,
    is_refused,
    one_line,
    tabulate,
)
from qmetro_circuits.devices.ledger import Job
from qmetro_circuits.devices.stages import check_no_optimiser, run_stages
from qmetro_circuits.errors import BackendError
from qmetro_circuits.protocol.plan import Counts
from qmetro_circuits.source import Origin


class _Gap(NamedTuple):
    """Stands where one of a round's several jobs is missing. `id` is `_UNSENT` or `_UNKNOWN`."""

    id: str
    reason: str = ""


_UNSENT, _UNKNOWN = "(not sent)", "(no reply)"
#: `BackendV2` has no way to look a job up. So jobs are kept here by their tags, and survive an
#: interruption for as long as the process does, as in a notebook.
_JOBS: dict[str, list[JobV1 | _Gap]] = {}
#: The tags of the jobs that have been read. The latest are kept too, in case saving them failed.
_READ: deque[str] = deque()
_MOST_READ = 8
_SIMULATORS = (AerBackend, BasicSimulator, GenericBackendV2)
#: Stands between the ids of a round that went as several jobs.
_AND = " + "
#: A round is in the first of these states that any of its jobs is in.
_PRECEDENCE = ("failed", "cancelled", "running", "queued", "done")


class ProviderDevice(Device):
    """Makes one `run()` call for each round, or as few as `max_circuits` allows."""

    def __init__(self, backend: BackendV2, rep_delay: float | None = None) -> None:
        super().__init__(backend, rep_delay)
        check_no_optimiser(backend, self.name)
        self._most_circuits: int | None = getattr(backend, "max_circuits", None)
        # A subclass with a `run` of its own may send its jobs anywhere.
        self.is_free = any(getattr(backend.run, "__func__", None) is k.run for k in _SIMULATORS)

    def describe(self) -> Origin:
        """Return the backend's class, and whether it is a simulator as far as can be told."""
        kind = type(self.backend)
        simulated = (
            isinstance(self.backend, _SIMULATORS)
            or getattr(self.backend, "simulator", None) is True
            or any(word in self.name.lower() for word in ("simulator", "fake"))
        )
        provider = f"{kind.__module__}.{kind.__qualname__}"
        return Origin(name=self.name, provider=provider, simulated=simulated)

    def check_circuits(self, circuits: Sequence[Blueprint], shots: int) -> None:
        """Raise unless the circuits fit the target, and the first survives the backend's stages."""
        check_instructions(circuits, self.target, self.name)
        run_stages(self.backend, circuits[:1])

    def outlook(self) -> str:
        """Return the size of a job, if it is limited. `BackendV2` does not tell of its queue."""
        most = self._most_circuits
        return f"a round of over {most} circuits goes as several jobs" if most else ""

    def submit(self, order: Order) -> str:
        """Send each circuit once, unless an earlier attempt has it. No time limit is set."""
        circuits = run_stages(self.backend, order.circuits)
        size, seeds = self._most_circuits or len(circuits), random.Random(order.seed)
        batches = [circuits[start : start + size] for start in range(0, len(circuits), size)]
        jobs = self._salvage(order.earlier, [len(batch) for batch in batches])
        delay = {} if self._rep_delay is None else {"rep_delay": self._rep_delay}
        options = {"shots": order.job.shots, **delay}
        order.before_sending()
        for index, batch in enumerate(batches):
            if hasattr(getattr(self.backend, "options", None), "seed_simulator"):
                options["seed_simulator"] = seeds.getrandbits(31)
            if not isinstance(jobs[index], _Gap):
                continue
            if partly := not all(isinstance(job, _Gap) for job in jobs):
                _JOBS[order.job.tag], jobs[index] = jobs, _Gap(_UNKNOWN)
            try:
                jobs[index] = self.backend.run(batch, **options)
            except Exception as error:
                refused, reason = _is_refusal(error), one_line(error)
                if partly:
                    jobs[index] = _Gap(_UNSENT if refused else _UNKNOWN, reason)
                    break
                if refused:
                    message = f"{self.name} refused the job ({reason}), so nothing was submitted."
                    raise NotSubmitted(message) from error
                raise BackendError(f"run() of {self.name} failed ({reason}).") from error
        _JOBS[order.job.tag] = jobs
        return _join_ids(order.job.tag)

    def find(self, tag: str) -> str | None:
        """Return the id of the job with this tag, if this process submitted it."""
        return _join_ids(tag) if tag in _JOBS else None

    def status(self, job: Job) -> JobStatus:
        """Return where a round's jobs stand. One that does not say is waited for in `counts`."""
        found = [self._read_status(part, job) for part in self._find_parts(job)]
        return min(found, key=lambda status: _PRECEDENCE.index(status.state))

    def counts(self, job: Job, pairs: int = 1) -> Counts:
        histograms = [h for part in self._find_parts(job) for h in self._read_counts(part, job)]
        if job.tag not in _READ:
            _READ.append(job.tag)
        if len(_READ) > _MOST_READ:
            _JOBS.pop(_READ.popleft(), None)
        return tabulate(histograms, pairs)

    def _salvage(self, earlier: Job | None, sizes: list[int]) -> list[JobV1 | _Gap]:
        """Return the jobs of an earlier attempt that have counts or still may, and gaps."""
        gaps: list[JobV1 | _Gap] = [_Gap(_UNSENT)] * len(sizes)
        if earlier is None or len(sizes) == 1 or (earlier.id or "").count(_AND) != len(sizes) - 1:
            return gaps
        kept = list(gaps)
        with suppress(JobNotFound):
            for index, part in enumerate(self._find_parts(earlier)):
                with suppress(JobNotFound, NoCounts):
                    state = self._read_status(part, earlier).state
                    counts = self._read_counts(part, earlier) if state == "done" else []
                    if state in ("queued", "running") or sum(map(bool, counts)) == sizes[index]:
                        kept[index] = part
        # If every job looks sound and the round has failed all the same, none can be trusted.
        return kept if any(isinstance(part, _Gap) for part in kept) else gaps

    def _read_status(self, part: JobV1 | _Gap, job: Job) -> JobStatus:
        if isinstance(part, _Gap):
            because = f": {part.reason}" * bool(part.reason)
            if part.id == _UNSENT:
                return JobStatus("failed", f"a part of it was refused{because}")
            raise JobNotFound(
                f"run() gave no reply for a part, which may have been received{because}"
            )
        # Jobs on a direct link to AQT's devices move on only while `result()` is being called.
        lazy = type(part).__name__.endswith("DirectAccessJob")
        try:
            status = part.status() if hasattr(part, "status") and not lazy else "DONE"
        except NotImplementedError:
            status = "DONE"
        except Exception as error:
            raise self._unreachable(job, error) from error
        state = STATES.get(str(getattr(status, "name", status)).upper(), "done")
        return JobStatus(state, _reason(part) if state == "failed" else "")

    def _read_counts(self, part: JobV1, job: Job) -> Sequence[Mapping[str, int]]:
        try:
            result = part.result()
        except OSError as error:
            raise self._unreachable(job, error) from error
        except Exception as error:
            raise NoCounts(f"result() failed: {one_line(error)}") from error
        try:
            histograms = result.get_counts()
        except Exception as error:
            raise NoCounts(f"its result is unreadable: {one_line(error)}") from error
        return [histograms] if isinstance(histograms, Mapping) else list(histograms)

    def _find_parts(self, job: Job) -> list[JobV1 | _Gap]:
        if job.tag not in _JOBS:
            # Not part of `BackendV2`, but many providers have it.
            retrieve = getattr(self.backend, "retrieve_job", None)
            if retrieve is None:
                raise JobNotFound(f"{self.name} has no retrieve_job() to fetch it with")
            try:
                _JOBS[job.tag] = [
                    _Gap(name) if name in (_UNSENT, _UNKNOWN) else retrieve(name)
                    for name in (job.id or "").split(_AND)
                ]
            except Exception as error:
                raise JobNotFound(f"retrieve_job() failed: {one_line(error)}") from error
        return _JOBS[job.tag]

    def _unreachable(self, job: Job, error: Exception) -> Unreachable:
        return Unreachable(
            f"{self.name} did not answer about job {job.id} ({one_line(error)}). Try again later."
        )


def _is_refusal(error: BaseException) -> bool:
    """Say whether an error of `run()` shows that no job was made. If in doubt, it does not.

    `BackendV2` has no exception for that. It is taken to be a complaint about the arguments or an
    HTTP 4xx, with no sign of a broken connection or a garbled reply behind it.
    """
    chain = [error]
    while (cause := chain[-1].__cause__ or chain[-1].__context__) and cause not in chain:
        chain.append(cause)
    for link in chain:
        status = getattr(getattr(link, "response", link), "status_code", None)
        if isinstance(status, int):
            return is_refused(status)
        garbled = isinstance(link, json.JSONDecodeError | UnicodeError | pydantic.ValidationError)
        if garbled or isinstance(link, OSError) or type(link).__module__.startswith("http"):
            return False
    names = " ".join(kind.__name__ for kind in type(error).__mro__)
    named = any(word in names for word in ("Validation", "CircuitError", "TranspilerError"))
    return (
        named or isinstance(error, ValueError | NotImplementedError) or type(error) is QiskitError
    )


def _reason(part: JobV1) -> str:
    """Return why a job failed. `JobV1` tells only by raising from `result()`."""
    try:
        return one_line(part.result().status)
    except Exception as error:
        return one_line(error)


def _join_ids(tag: str) -> str:
    ids = (
        part.id if isinstance(part, _Gap) else part.job_id() if hasattr(part, "job_id") else None
        for part in _JOBS[tag]
    )
    return _AND.join(str(found or tag) for found in ids)
