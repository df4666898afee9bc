"""An IBM device's queue: submitting with the Sampler, and finding, watching and reading jobs."""

import math
import time
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime

from qiskit_ibm_runtime import IBMBackend, RuntimeJobV2
from qiskit_ibm_runtime.exceptions import IBMError
from qiskit_ibm_runtime.executor_sampler import Sampler

from qmetro_circuits.circuits.parts import Blueprint
from qmetro_circuits.devices.device import (
    STATES,
    Device,
    JobStatus,
    NoCounts,
    NotSubmitted,
    Order,
    RateLimited,
    Unreachable,
)
from qmetro_circuits.devices.ibm import digest_instance
from qmetro_circuits.devices.ibm.limits import check_job
from qmetro_circuits.devices.ibm.pubs import read_counts, read_spans, write_pubs
from qmetro_circuits.devices.ibm.transport import Transport, quote
from qmetro_circuits.devices.ibm.usage import Metrics, Quota
from qmetro_circuits.devices.ibm.venue import Venue
from qmetro_circuits.devices.ledger import Bill, Job
from qmetro_circuits.errors import BackendError
from qmetro_circuits.protocol.plan import Counts
from qmetro_circuits.source import Origin

#: On every job, so that a user can list this package's jobs on IBM's dashboard.
PACKAGE_TAG = "qmetro"
#: How long a calibration is trusted to say which qubits and gates work.
CALIBRATION_SECONDS = 600.0
_GONE = (404, 410)


class IBMDevice(Device):
    """A device on IBM's service, whose jobs run in the given `mode`."""

    reports_bills = is_ibm = True

    def __init__(
        self, backend: IBMBackend, mode: str = "job", rep_delay: float | None = None
    ) -> None:
        super().__init__(backend, rep_delay)
        self._service = backend.service
        self._transport = Transport(backend)
        self._venue = Venue(backend, mode, self._transport)
        self._jobs: dict[str | None, RuntimeJobV2] = {}
        self._spans: dict[str | None, tuple[datetime, datetime] | None] = {}
        # A backend keeps the first calibration that it read, however long ago that was.
        self._calibration_read = -math.inf

    @property
    def backend(self) -> IBMBackend:
        """The client's backend. Its calibration is read at first, and again after a long wait."""
        with self._transport.asking(f"the calibration of {self.name}"):
            if time.monotonic() - self._calibration_read >= CALIBRATION_SECONDS:
                self._backend.refresh()
                self._calibration_read = time.monotonic()
        return self._backend

    def describe(self) -> Origin:
        return Origin(
            name=self.name,
            provider="ibm",
            instance=self._read_instance()["name"],
            instance_digest=digest_instance(self._transport.instance),
            use_fractional_gates=self._backend.options.use_fractional_gates is not False,
            calibration_id=self._backend.calibration_id,
            simulated=bool(self._backend.is_mock or self._backend.configuration().simulator),
        )

    def check_circuits(self, circuits: Sequence[Blueprint], shots: int) -> None:
        check_job(circuits, shots, self.target, self.name)

    def check_available(self, seconds: float) -> None:
        """Raise if the device is offline or the quota is too small. The client only warns."""
        with self._transport.asking(f"the state of {self.name}"):
            status = self._backend.status()
            left = self._quota().seconds_left
        if not status.operational:
            raise BackendError(
                f"{self.name} is offline (IBM says {status.status_msg!r}). Try again later, or "
                "start a run on least-busy."
            )
        if left is not None and left < seconds:
            raise BackendError(
                f"Your IBM instance has {left:.0f} QPU seconds left of its quota, and about "
                f"{seconds:.1f} are needed. Wait for the quota to renew, or raise it at "
                "https://quantum.cloud.ibm.com/instances."
            )

    def outlook(self) -> str:
        """Return the length of the queue, and the instance that pays with what it has left."""
        with self._transport.asking(f"the state of {self.name}"):
            queue, quota = self._queue(), self._quota()
        instance = self._read_instance()
        words = [queue, f"charged to the instance {instance['name']!r} ({instance['plan']} plan)"]
        if quota.seconds_left is not None:
            words.append(f"{quota.seconds_left:.0f} QPU seconds of quota left")
        elif quota.units_left is not None:
            words.append(f"{quota.units_left:.3g} resource units of quota left")
        return "; ".join(words)

    def submit(self, order: Order) -> str:
        """Send one job, with one POST at the most."""
        options = {
            "max_execution_time": order.job.limit_seconds,
            "environment": {"job_tags": [PACKAGE_TAG, order.job.tag, order.job.mark]},
            # Decoupling the probe would echo the signal away.
            "dynamical_decoupling": {"enable": False},
            "twirling": {"enable_gates": False, "enable_measure": False},
            "execution": {"rep_delay": self._rep_delay},
        }
        self._transport.expect_job(order.before_sending)
        try:
            with self._transport.asking("a new job"), warnings.catch_warnings():
                # A paused device still takes jobs, and the queue's state shows the pause.
                warnings.filterwarnings("ignore", "The backend .* currently has a status")
                sampler = Sampler(mode=self._venue.open(order.allowance), options=options)
                sent = sampler.run(write_pubs(order.circuits), shots=order.job.shots)
        except BackendError as error:
            if self._transport.job_may_exist:
                raise Unreachable(str(error)) from None
            if isinstance(error, RateLimited):
                raise
            raise NotSubmitted(f"Nothing was submitted. {error}") from None
        self._jobs[sent.job_id()] = sent
        return str(sent.job_id())

    def find(self, tag: str) -> str | None:
        """Return the id of the first job with this tag in the device's instance."""
        with self._transport.asking("the list of jobs"):
            jobs = self._service.jobs(
                job_tags=[tag],
                instance=self._transport.instance,
                descending=False,
                include_mocks=self._backend.is_mock,
            )
        return next((job.job_id() for job in jobs if tag in (job.tags or ())), None)

    def status(self, job: Job) -> JobStatus:
        """Return where a job stands, with the length of its queue or why it failed."""
        with self._transport.asking(f"the state of job {job.id}"):
            remote = self._fetch(job)
            try:
                state = remote.status()
            except Exception:
                # The client notes that a job has failed, and then asks for a result it may lack.
                if not self._transport.last_path.endswith("/results"):
                    raise
                state = remote.status()
            if STATES.get(state, "queued") == "queued":
                return JobStatus("queued", self._queue())
            reason = "" if state in ("RUNNING", "DONE") else self._transport.reasons.get(job.id, "")
            if state == "ERROR":
                reason = remote.error_message() or reason
                reason = reason.removeprefix(f"Job {job.id} has failed:")
                if "longer than maximum execution time" in reason or "code 1305;" in reason:
                    reason = "it ran past its time limit, which max_qpu_seconds can shorten"
            return JobStatus(STATES[state], reason and quote(reason, self._service))

    def counts(self, job: Job, pairs: int = 1) -> Counts:
        with self._transport.asking(f"the result of job {job.id}"):
            try:
                result = self._fetch(job).result()
                self._spans[job.id] = read_spans(result)
                return read_counts(result or (), pairs)
            except IBMError:
                if self._transport.last_status in _GONE:
                    complaint = self._transport.complaint
                    raise NoCounts(f"IBM does not have its result ({complaint})") from None
                raise
            except (ValueError, TypeError, AttributeError) as error:
                raise NoCounts(f"its result is unreadable: {quote(error, self._service)}") from None

    def timing(self, job: Job) -> tuple[datetime, datetime] | None:
        """Return when the job's circuits ran, or if its result does not say, the whole job."""
        if spans := self._spans.pop(job.id, None):
            return spans
        with self._transport.asking(f"the times of job {job.id}"):
            metrics = Metrics.model_validate(self._fetch(job).metrics())
        return (metrics.began, metrics.ended) if metrics.began and metrics.ended else None

    def bill(self, job: Job) -> Bill:
        """Return the job's QPU time once IBM has settled it, and the length of its session."""
        with self._transport.asking(f"the usage of job {job.id}"):
            remote = self._fetch(job)
            # `usage()` would give 0 for "not known yet".
            bill = Metrics.model_validate(remote.metrics()).to_bill()
            if self._venue.mode == "session" and (session := remote.session_id):
                bill.session, bill.session_seconds = session, self._venue.measure(session)
            return bill

    def close(self) -> None:
        """Close the batch or session. If that fails, IBM closes it after its idle time."""
        with suppress(BackendError), self._transport.asking("the end of the session"):
            self._venue.close()

    def _fetch(self, job: Job) -> RuntimeJobV2:
        if job.id not in self._jobs:
            self._jobs[job.id] = self._service.job(job.id)
        return self._jobs[job.id]

    def _read_instance(self) -> Mapping[str, str | None]:
        with self._transport.asking("the list of instances"):
            instances = self._service.instances()
        unknown = {"name": None, "plan": "unknown"}
        return next((i for i in instances if i["crn"] == self._transport.instance), unknown)

    def _queue(self) -> str:
        status = self._backend.status()
        pause = "" if status.status_msg == "active" else f", which reports {status.status_msg!r}"
        return f"{status.pending_jobs} jobs in the queue of {self.name}{pause}"

    def _quota(self) -> Quota:
        self._transport.activate()
        return Quota.model_validate(self._service.usage())
