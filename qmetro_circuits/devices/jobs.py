"""Runs each round on a real device exactly once.

The service has no way to make a submission repeatable, so:

1. A job's tag and plan are on disk before the job leaves, and it leaves once.
2. Before a job is sent, and whenever the reply is lost, the service is searched for its tag.
3. A search that finds nothing proves nothing. Then only the user can have the round sent again.
4. The job stays in the ledger, so its counts can be fetched again, for that plan and no other.
"""

import shlex
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial

from qmetro_circuits.devices.bills import Bills
from qmetro_circuits.devices.device import (
    Device,
    JobNotFound,
    NoCounts,
    NotSubmitted,
    Order,
    RateLimited,
    Unreachable,
    Workload,
)
from qmetro_circuits.devices.ledger import (
    JOB_OVERHEAD_SECONDS,
    Job,
    JobState,
    Ledger,
    StoredPlan,
    time_limit,
    write_time,
)
from qmetro_circuits.devices.watch import say, watch
from qmetro_circuits.errors import BackendError
from qmetro_circuits.protocol.plan import Counts

#: How long a new job is given to show up in a search, and the least pause between two searches.
SEARCH_SECONDS, SOONEST_SECONDS = 20.0, 0.05
#: After this many failed jobs for one round, another needs `resubmit`.
MOST_FAILURES = 2
#: IBM takes this many submissions from a user within this many seconds, with one to spare.
PACE_JOBS, PACE_SECONDS = 5, 61.0
#: The first pause after a request was turned away with no time given. Each next one is doubled.
RETRY_SECONDS = 2.0
#: How long such pauses may last in all.
LIMITED_SECONDS = 300.0

_FAILURES = ("failed", "cancelled")


class RoundStuck(BackendError):
    """A round's job failed, is empty or cannot be found. The message says how to go on."""


@dataclass(frozen=True, kw_only=True)
class Request:
    """One round's job, of one pair or of many."""

    round: int
    #: What is measured, which fixes the job's tag. The caller has stored it.
    plan: StoredPlan
    #: The number of circuits, and the most pairs in any of them.
    shape: tuple[int, int]
    #: Makes the circuits. It is called only if a job has to be sent.
    build: Callable[[], Workload]
    #: The QPU time to expect of a job that turns out to have been sent already.
    seconds: float = JOB_OVERHEAD_SECONDS
    #: For a device that turns out to be a simulator.
    seed: int = 0


class JobRunner:
    """Sends each round's job to a device once, within the cap, and fetches its counts.

    With `resubmit`, the pending round may be sent again at the risk of paying twice.
    """

    def __init__(self, device: Device, ledger: Ledger, *, wait: bool, resubmit: bool) -> None:
        self._device, self._ledger, self._wait = device, ledger, wait
        self._resubmit = resubmit or device.is_free
        self.bills = Bills(device, ledger)
        #: Why the run stopped at its cap, if it did.
        self.capped: str | None = None

    def run(self, request: Request) -> tuple[Counts, Job] | None:
        """Return the counts, of shape (circuits, pairs, 4), and the job that made them.

        None means that the job has not ended and is not waited for, or that it is over the cap.
        """
        # The user's consent covers the round that was pending, once.
        resubmit, self._resubmit = self._resubmit, False
        if attempts := self._ledger.list_attempts(request.round):
            job = attempts[-1]
            if job.state not in _FAILURES:
                try:
                    return self._collect(job, request)
                except RoundStuck:
                    if not resubmit:
                        raise
            elif self._count_failures(job) >= MOST_FAILURES and not resubmit:
                raise RoundStuck(self._explain_failure(job, ""))
        new = self._when_allowed(request, lambda: self._look_up(request) or self._send(request))
        if new and not self._wait:
            say(f"Round {new.round}: job {new.id} is submitted.")
        return self._collect(new, request) if new and self._wait else None

    def was_sent(self, request: Request) -> bool:
        """Say whether the round has a job that has not failed, in the ledger or at the service."""
        attempts = self._ledger.list_attempts(request.round)
        if attempts and attempts[-1].state not in _FAILURES:
            return True
        return self._when_allowed(request, lambda: self._look_up(request)) is not None

    def _look_up(self, request: Request) -> Job | None:
        """Enter the round's next attempt if the service has it, as after the loss of the ledger."""
        ledger, device = self._ledger, self._device
        job = ledger.draft(request.round, request.plan, request.seconds)
        job.id, job.state = device.find(job.mark if device.is_ibm else job.tag), "accepted"
        if job.id is None:
            return None
        if device.is_ibm and device.find(job.tag) is None:  # It has other circuits.
            job.tag = f"{job.mark}-"
        ledger.add(job)
        return job

    @contextmanager
    def attending(self) -> Iterator[None]:
        """Surround the calls of `run`: any error says how to resume, and the device is closed."""
        advice = f"Finished rounds are kept; {self.how_to_resume()} carries on."
        try:
            yield
        except BaseException as error:
            if self._ledger.folder is None or isinstance(error, RoundStuck):
                raise
            if isinstance(error, BackendError):
                raise BackendError(f"{error} {advice}") from error.__cause__
            error.add_note(advice)
            raise
        finally:
            self._device.close()

    def how_to_resume(self, *, resubmit: bool = False) -> str:
        """Return the command or the call that carries the run on."""
        folder = str(self._ledger.folder or "DIR")
        if self._device.is_ibm:
            return f"`qmetro resume {shlex.quote(folder)}{' --resubmit' * resubmit}`"
        return f"`qm.resume({folder!r}, backend=...{', resubmit=True' * resubmit})`"

    def _when_allowed(self, request: Request, ask: Callable[[], Job | None]) -> Job | None:
        """Ask the service, and again whenever it has turned the request away without acting."""
        waited = 0.0
        while True:
            try:
                return ask()
            except RateLimited as error:
                doubled = min(waited + RETRY_SECONDS, PACE_SECONDS)
                pause = max(error.seconds or doubled, RETRY_SECONDS)
                waited += pause
                if waited > LIMITED_SECONDS:
                    raise NotSubmitted(f"Nothing was submitted. {error} Try again later.") from None
                say(f"Round {request.round}: {error} Trying again in {pause:.0f} s.")
                time.sleep(pause)

    def _keep_pace(self, number: int) -> None:
        """Wait until this run's jobs leave room for another. Others' jobs show as `RateLimited`."""
        jobs = self._ledger.jobs
        if self._device.is_ibm and len(jobs) >= PACE_JOBS:
            pause = PACE_SECONDS - max(0, jobs[-PACE_JOBS].age)
            if pause > 0:
                say(f"Round {number}: IBM takes {PACE_JOBS} jobs a minute; waiting {pause:.0f} s.")
                time.sleep(pause)

    def _send(self, request: Request) -> Job | None:
        """Submit the job, unless it is over the cap."""
        ledger, device, plan, workload = self._ledger, self._device, request.plan, request.build()
        job = ledger.draft(request.round, plan, workload.seconds)
        self.bills.update()
        needed, allowance = workload.seconds + ledger.surcharge, self.bills.allowance
        if refusal := self.bills.check_cap(job.round, needed):
            self.capped = refusal
            return None
        self._keep_pace(job.round)
        device.check_available(needed)

        job.shots, job.limit_seconds = workload.shots, time_limit(needed, allowance)
        enter, earlier = partial(ledger.add, job), ledger.find_same(job, plan)
        order = Order(job, workload.circuits, enter, allowance, request.seed, earlier)
        try:
            job.id = device.submit(order)
        except (NotSubmitted, RateLimited):
            if job in ledger.jobs:
                ledger.jobs.remove(job)
                ledger.save()
            raise
        except BackendError as error:
            if job not in ledger.jobs:  # it never came to sending
                raise
            self._identify(job, f"{error} ")
        self._mark(job, "accepted")
        return job

    def _identify(self, job: Job, cause: str = "") -> None:
        """Find a job's id by a search for its tag, if the reply to its submission was lost."""
        start = time.monotonic()
        patience = min(SEARCH_SECONDS, 3 * SEARCH_SECONDS - job.age) if self._device.is_ibm else 0
        while job.id is None:
            waited = time.monotonic() - start
            try:
                job.id = self._device.find(job.tag)
            except RateLimited as error:  # which must not be mistaken for a refused submission
                raise Unreachable(str(error)) from None
            if job.id is not None:
                self._mark(job, "accepted")
            elif waited < patience:
                time.sleep(min(max(SOONEST_SECONDS, waited), patience - waited))
            else:
                what = f"a job sent at {job.sent} at the provider"
                if self._device.is_ibm:
                    what = f"the tag {job.tag} under Workloads on IBM's dashboard"
                raise RoundStuck(
                    f"{cause}Cannot tell whether {self._device.name} received round {job.round}, "
                    f"so it was not sent again. Look for {what}. If there is such a job, "
                    f"{self._offer_choice()}"
                )

    def _collect(self, job: Job, request: Request) -> tuple[Counts, Job] | None:
        device, in_session = self._device, self._ledger.terms.mode == "session"
        self._identify(job)
        try:
            if not self._is_usable(job, request.plan):
                raise RoundStuck(
                    f"Round {job.round} was sent as job {job.id}, with a plan that this folder "
                    "does not hold, so its counts cannot be read. If you can copy the plan files "
                    f"from the folder that sent it, {self._offer_choice()}"
                )
            status, counts = watch(
                device, job, request.shape, wait=self._wait, in_session=in_session
            )
        except JobNotFound as error:
            raise RoundStuck(
                f"Cannot fetch job {job.id} of round {job.round}: {error}. With the account or "
                f"the backend that submitted it, {self._offer_choice()}"
            ) from None
        except NoCounts as error:
            self._close(job, "empty")
            raise RoundStuck(
                f"Job {job.id} of round {job.round} has ended, but {error}. If its result turns "
                f"up, {self._offer_choice()}"
            ) from None
        if status.state == "failed" or status.state == "cancelled":
            self._close(job, status.state)
            raise RoundStuck(self._explain_failure(job, status.detail))
        if counts is None:
            return None
        job.received = job.received or write_time()
        with suppress(BackendError):  # the times of sending and receiving will do
            if period := device.timing(job):
                job.started, job.ended = map(write_time, period)
        self._close(job, "done")
        return counts, job

    def _is_usable(self, job: Job, plan: StoredPlan) -> bool:
        """Say whether a job has the circuits of `plan`, or has failed and so gives no counts."""
        if self._ledger.is_for(job, plan) or self._device.find(Ledger.name_job(job.mark, plan)):
            return True
        return self._device.status(job).state in _FAILURES

    def _offer_choice(self) -> str:
        return (
            f"{self.how_to_resume()} looks for it again. Otherwise "
            f"{self.how_to_resume(resubmit=True)} sends the round again, which may pay twice."
        )

    def _count_failures(self, job: Job) -> int:
        return sum(j.state in _FAILURES for j in self._ledger.list_attempts(job.round))

    def _explain_failure(self, job: Job, reason: str) -> str:
        failures = self._count_failures(job)
        again = failures >= MOST_FAILURES
        ending = "failed" if job.state == "failed" else "was cancelled"
        return (
            f"Job {job.id} of round {job.round} {ending}{f' ({reason})' * bool(reason)}. "
            + f"That round has now failed {failures} times. " * again
            + f"Finished rounds are kept; {self.how_to_resume(resubmit=again)} retries this one."
        )

    def _mark(self, job: Job, state: JobState) -> None:
        job.state = state
        self._ledger.save()

    def _close(self, job: Job, state: JobState) -> None:
        self.bills.enter(job)
        self._mark(job, state)
