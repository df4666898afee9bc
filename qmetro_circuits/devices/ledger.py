"""`jobs.json`: every job that a run has sent or may have sent, and what it cost."""

import hashlib
import json
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import Any

from qmetro_circuits import limits
from qmetro_circuits.devices.ibm import MODES
from qmetro_circuits.errors import InputError, RunFolderError
from qmetro_circuits.protocol.plan import Plan
from qmetro_circuits.workflow.codec import decode_plan, encode_plan
from qmetro_circuits.workflow.state import RunState

LEDGER = "jobs.json"


@dataclass(kw_only=True)
class Job:
    """One attempt at a round.

    `state` is "sent" while it is not known whether the job exists, then "accepted", and at last
    "done", "failed", "cancelled" or "empty" (done, with no usable counts).
    """

    round: int
    tag: str
    id: str | None = None
    state: str = "sent"
    sent: str
    expected_seconds: float
    billed_seconds: float | None = None
    session: str | None = None
    session_seconds: float | None = None

    @property
    def age(self) -> float:
        """The seconds since it was sent."""
        return (datetime.now(UTC) - datetime.fromisoformat(self.sent)).total_seconds()

    @property
    def seconds(self) -> float:
        """What it was charged, or until that is known, what it was expected to cost."""
        return self.expected_seconds if self.billed_seconds is None else self.billed_seconds


def check_terms(mode: Any, max_qpu_seconds: Any, *, wait: bool = True) -> dict[str, Any]:
    """Return how a run's jobs are submitted and capped, as JSON data."""
    if limits.check_choice("mode", mode, MODES) == "session" and not wait:
        raise InputError(
            "A session is charged while it stands idle, so a run in one has to wait for its jobs; "
            "choose the mode job or batch."
        )
    if max_qpu_seconds is not None:
        max_qpu_seconds = limits.check_positive("max_qpu_seconds", max_qpu_seconds)
    return {"mode": mode, "max_qpu_seconds": max_qpu_seconds}


class Ledger:
    """The jobs of a run, the plan of the latest, and the terms on which more are submitted."""

    def __init__(self, state: RunState) -> None:
        self._folder, self._run = state.folder, state.header["id"]
        settings = state.header["settings"]
        self.terms = check_terms(settings["mode"], settings["max_qpu_seconds"])
        self.plan: Plan | None = None
        try:
            data = self._folder and self._folder.read(LEDGER)
            if not data:
                self.jobs = [Job(**record.job) for record in state.rounds if record.job]
                return
            if data["run"] != self._run:
                raise ValueError("it belongs to another run")
            self.terms = check_terms(**data["terms"])
            self.jobs = [Job(**entry) for entry in data["jobs"]]
            self.plan = data["plan"] and decode_plan(data["plan"])
        except (RunFolderError, KeyError, TypeError, ValueError) as error:
            raise RunFolderError(
                f"The run's list of jobs, {LEDGER}, cannot be used ({str(error).rstrip('.')}). "
                "Restore it from a copy, or delete it to have the pending job looked up by its tag."
            ) from None

    def list_attempts(self, number: int) -> list[Job]:
        """Return the jobs of round `number`, oldest first."""
        return [job for job in self.jobs if job.round == number]

    def list_unbilled(self) -> list[Job]:
        """Return the jobs that have ended and whose charge is not known yet."""
        ended = [job for job in self.jobs if job.state not in ("sent", "accepted")]
        return [job for job in ended if job.billed_seconds is None]

    def draft(self, plan: Plan, expected_seconds: float) -> Job:
        """Return the next attempt at `plan`. It is not yet in the ledger.

        A copy of the folder arrives at the same tag, and so finds the same job.
        """
        identity = json.dumps([self._run, len(self.list_attempts(plan.number)), encode_plan(plan)])
        return Job(
            round=plan.number,
            tag=f"r{plan.number}-{hashlib.sha256(identity.encode()).hexdigest()[:16]}",
            sent=datetime.now(UTC).isoformat(timespec="seconds"),
            expected_seconds=round(expected_seconds, 3),
        )

    def add(self, job: Job, plan: Plan) -> None:
        """Enter a job and its plan, durably."""
        self.jobs.append(job)
        self.plan = plan
        self.save()

    def save(self) -> None:
        """Write the ledger, if the run has a folder."""
        if self._folder:
            jobs = [asdict(job) for job in self.jobs]
            plan = self.plan and encode_plan(self.plan)
            data = {"run": self._run, "terms": self.terms, "jobs": jobs, "plan": plan}
            self._folder.write(LEDGER, data)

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
        """The most by which a finished job has cost more than expected."""
        done = [job for job in self.jobs if job.state == "done"]
        return max([0.0, *(job.seconds - job.expected_seconds for job in done)])
