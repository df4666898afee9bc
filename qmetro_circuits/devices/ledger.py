"""`jobs.json`: every job that a run has sent or may have sent, and what it cost."""

import hashlib
import json
import math
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, JsonValue, ValidationError

from qmetro_circuits import limits, units
from qmetro_circuits.devices.ibm import MODES
from qmetro_circuits.errors import InputError, RunFolderError
from qmetro_circuits.protocol.apparatus import TYPICAL_PRICES
from qmetro_circuits.storage import read_document, write_document

LEDGER = "jobs.json"
#: What each job costs before its first shot, by the rule of thumb in IBM's documentation.
JOB_OVERHEAD_SECONDS = TYPICAL_PRICES.job
#: The longest that IBM lets a job run.
LONGEST_JOB_SECONDS = 3 * 3600
#: "sent" while it is not known whether the job exists. "empty" is done, with no usable counts.
JobState = Literal["sent", "accepted", "done", "failed", "cancelled", "empty"]
#: What a job is to measure, as JSON data in whatever form its sender likes.
StoredPlan = dict[str, JsonValue]
#: The keys of a plan that follow the bills. A job is the same job whatever their values.
_SIZES = {"shots", "seconds"}


def write_time(moment: datetime | None = None) -> str:
    """Return a moment, by default this one, as the ledger keeps it: in UTC, to the millisecond."""
    return (moment or datetime.now(UTC)).astimezone(UTC).isoformat(timespec="milliseconds")


def time_limit(expected: float, allowance: float | None) -> int:
    """Return the seconds after which the service is to stop a job.

    A job that is stopped is paid for and gives nothing, so the limit is generous, unless the
    user's `allowance` is less.

    >>> time_limit(expected=2.5, allowance=None), time_limit(expected=2.5, allowance=9.7)
    (38, 9)
    """
    limit = min(math.ceil(3 * expected + 30), LONGEST_JOB_SECONDS)
    return limit if allowance is None else max(1, min(limit, math.floor(allowance)))


class Bill(BaseModel):
    """What a job was charged, as far as is known yet."""

    #: The job's own QPU time.
    billed_seconds: int | float | None = None
    #: The charge in IBM's resource units.
    billed_units: float | None = None
    #: Whether the charge is final, even if it is not stated in seconds.
    settled: bool = False
    #: The QPU time that the job is known to have taken.
    least_seconds: float | None = None
    #: The id of the session that it ran in, which is charged as a whole, and its length so far.
    session: str | None = None
    session_seconds: int | float | None = None


class Job(Bill):
    """One attempt at a round, with its bill. Moments are in ISO 8601."""

    round: int
    #: Our name for the job, fixed before it is sent: its `mark`, and its plan's digest.
    tag: str
    #: The provider's name for it, once that is known.
    id: str | None = None
    state: JobState = "sent"
    sent: str
    #: Those of each circuit, if this folder sent it.
    shots: int | None = None
    #: The QPU time that it was expected to take, and that after which the service was to stop it.
    expected_seconds: float
    limit_seconds: int | None = None
    #: When it began and stopped running by the provider's clock, if the provider tells.
    started: str | None = None
    ended: str | None = None
    #: When its counts were first read.
    received: str | None = None

    @property
    def mark(self) -> str:
        """The name of this attempt at this round of this run, whatever its plan."""
        return self.tag.rpartition("-")[0]

    @property
    def age(self) -> float:
        """The seconds since it was sent."""
        return (datetime.now(UTC) - datetime.fromisoformat(self.sent)).total_seconds()

    @property
    def seconds(self) -> float:
        """What counts toward the cap: its charge, or else the best estimate of that."""
        if self.billed_seconds is not None:
            return self.billed_seconds
        if self.is_unmetered:
            return self.limit_seconds or time_limit(self.expected_seconds, None)
        return max(self.expected_seconds, self.least_seconds or 0)

    @property
    def is_unmetered(self) -> bool:
        """Whether its final bill tells nothing of seconds. It then counts as its time limit."""
        return self.settled and self.billed_seconds is None and self.least_seconds is None


class Terms(BaseModel, frozen=True):
    """How a run's jobs are submitted. `check_terms` makes them from a user's arguments."""

    mode: str = "job"
    #: The cap on the QPU time of all its jobs together, if any.
    max_qpu_seconds: float | None = None


def check_terms(
    mode: object, max_qpu_seconds: object, *, wait: bool = True, budgeted: bool = False
) -> Terms:
    """Return the terms of a run that may `wait` for its jobs and be `budgeted`, or refuse them.

    >>> check_terms("batch", 60).max_qpu_seconds
    60.0
    """
    mode, cap = limits.check_choice("mode", mode, MODES), max_qpu_seconds
    if mode == "session" and budgeted:
        raise InputError(
            "A session is also charged between its jobs, which no qpu_budget can foresee; choose "
            "the mode job or batch."
        )
    if mode == "session" and not wait:
        raise InputError(
            "A session is charged while it stands idle, so a run in one has to wait for its jobs; "
            "choose the mode job or batch."
        )
    cap = None if cap is None else units.check_positive("max_qpu_seconds", cap, units.QPU_UNITS)
    return Terms(mode=mode, max_qpu_seconds=cap)


class _Contents(BaseModel):
    run: str
    terms: Terms
    jobs: list[Job]
    plan: StoredPlan | None = None


class Ledger:
    """The jobs of a run or a survey, and the terms of further ones.

    The id of the `run` goes into each job's tag. The caller holds the lock of the `folder`; without
    one, nothing is kept. If it has no ledger, `terms` and the jobs of `finished` rounds stand in.

    >>> ledger = Ledger("a1", None, Terms())
    >>> ledger.add(ledger.draft(1, {"times": [1e-5]}, expected_seconds=2.5))
    >>> ledger.spent, ledger.is_for(ledger.jobs[0], {"times": [2e-5]})
    (2.5, False)
    """

    def __init__(
        self,
        run: str,
        folder: Path | None,
        terms: Terms,
        finished: Iterable[Job | Mapping[str, object]] = (),
    ) -> None:
        self.folder = folder
        try:
            if folder and (folder / LEDGER).exists():
                stored = _Contents.model_validate(read_document(folder / LEDGER))
            else:
                stored = _Contents(run=run, terms=terms, jobs=[*map(Job.model_validate, finished)])
            if stored.run != run:
                raise ValueError("it belongs to another run")
            self.terms = check_terms(**stored.terms.model_dump())
        except (RunFolderError, TypeError, ValueError) as error:
            cause = error.errors()[0]["msg"] if isinstance(error, ValidationError) else str(error)
            remedy = "Restore it from a copy"
            if folder and any(folder.glob("plan-*.json")):
                remedy += ", or delete it to have the pending job looked up by its tag"
            raise RunFolderError(
                f"The run's list of jobs, {LEDGER}, cannot be used ({cause.rstrip('.')}). {remedy}."
            ) from None
        self._run, self.jobs = run, stored.jobs
        #: The plan of the last job that was sent under format version 1 or 2, which kept it here.
        self.inherited_plan = stored.plan

    def list_attempts(self, number: int) -> list[Job]:
        """Return the jobs of round `number`, oldest first."""
        return [job for job in self.jobs if job.round == number]

    def list_unbilled(self) -> list[Job]:
        """Return the jobs that have ended and whose charge is not known yet."""
        ended = [job for job in self.jobs if job.state not in ("sent", "accepted")]
        return [job for job in ended if job.billed_seconds is None and not job.settled]

    def draft(self, number: int, plan: StoredPlan, expected_seconds: float) -> Job:
        """Return the next attempt at round `number`. It is not yet in the ledger.

        A copy of the folder arrives at the same mark, and so finds the same job.
        """
        attempt = _digest([self._run, number, len(self.list_attempts(number))])
        return Job(
            round=number,
            tag=self.name_job(f"r{number}-{attempt}", plan),
            sent=write_time(),
            expected_seconds=round(expected_seconds, 3),
        )

    @staticmethod
    def name_job(mark: str, plan: StoredPlan) -> str:
        """Return the tag of the attempt with this mark, if it has the circuits of `plan`."""
        return f"{mark}-{_digest(plan)}"

    def is_for(self, job: Job, plan: StoredPlan) -> bool:
        """Say whether `job` was sent with the circuits of `plan`."""
        if "-" not in job.mark:  # The tags of format versions 1 and 2 have no digest of their own.
            return job.round == (self.inherited_plan or {}).get("round")
        return job.tag == self.name_job(job.mark, plan)

    def find_same(self, job: Job, plan: StoredPlan) -> Job | None:
        """Return the latest accepted attempt that had the round, circuits and shots of `job`."""
        accepted = [j for j in self.list_attempts(job.round) if j.id and self.is_for(j, plan)]
        return next((j for j in reversed(accepted) if j.shots in (None, job.shots)), None)

    def add(self, job: Job) -> None:
        """Enter a job, durably."""
        job.sent = write_time()
        self.jobs.append(job)
        self.save()

    def save(self) -> None:
        """Write the ledger, if the run has a folder."""
        if self.folder:
            plan = self.inherited_plan
            contents = _Contents(run=self._run, terms=self.terms, jobs=self.jobs, plan=plan)
            write_document(self.folder / LEDGER, contents.model_dump())

    @property
    def spent(self) -> float:
        """The QPU seconds used so far. A session counts with its whole length."""
        total = 0.0
        for session in {job.session for job in self.jobs}:
            jobs = [job for job in self.jobs if job.session == session]
            total += max(sum(job.seconds for job in jobs), *(j.session_seconds or 0 for j in jobs))
        return total

    @property
    def surcharge(self) -> float:
        """The most QPU seconds by which a finished job has cost more than expected."""
        return max([0.0, *(job.seconds - job.expected_seconds for job in self._list_metered())])

    @property
    def markup(self) -> float:
        """The most by which shots may cost more than expected, as a factor, by the largest bill.

        A small job cannot tell a higher overhead from costlier shots, so the shots are charged with
        all that rounding up to a whole second does not explain.
        """
        job = max(self._list_metered(), key=lambda job: job.expected_seconds, default=None)
        if job is None or job.seconds == math.ceil(job.expected_seconds):
            return 1.0
        shots = max(job.expected_seconds - JOB_OVERHEAD_SECONDS, 1e-3)
        return max(1.0, 1 + (job.seconds - job.expected_seconds) / shots)

    def _list_metered(self) -> list[Job]:
        return [job for job in self.jobs if job.state == "done" and not job.is_unmetered]


def _digest(data: JsonValue) -> str:
    """Return a short hash of JSON data, without the entries for `_SIZES`."""
    kept = json.loads(
        json.dumps(data), object_hook=lambda part: {k: part[k] for k in part.keys() - _SIZES}
    )
    return hashlib.sha256(json.dumps(kept, sort_keys=True).encode()).hexdigest()[:16]
