"""Runs each round on a real device exactly once.

The service has no way to make a submission repeatable, so:

1. A job's tag and plan are on disk before the job leaves, and it leaves once.
2. Before a job is sent, and whenever the reply is lost, the service is searched for its tag.
3. A search that finds nothing proves nothing. Then only the user can have the round sent again.
4. The job stays in the ledger, so its counts can be fetched until their round is on disk.
"""

import math
import shlex
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from qmetro_circuits.control.budget import SAFE_SHARE
from qmetro_circuits.devices.cost import JOB_OVERHEAD_SECONDS, time_limit
from qmetro_circuits.devices.device import (
    Device,
    JobNotFound,
    JobStatus,
    NoCounts,
    NotSubmitted,
    Order,
    RateLimited,
    Ticket,
    Unreachable,
    Workload,
)
from qmetro_circuits.devices.ledger import Job, JobState, Ledger, StoredPlan, write_time
from qmetro_circuits.errors import BackendError
from qmetro_circuits.protocol.plan import Counts

#: The pause between two looks at a job is a tenth of the wait so far, within these seconds.
POLL_SECONDS = (0.05, 30.0)
#: A session is charged while we sleep.
SESSION_POLL_SECONDS = 0.5
#: How long the service may be out of reach before a wait is given up.
OUTAGE_SECONDS = 900.0
#: How long a new job is given to show up in a search, and a bill to be settled.
SEARCH_SECONDS = 20.0
BILL_SECONDS = 5.0
#: A queue that only changes its length is reported this often.
REPORT_SECONDS = 120.0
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
    """One round's job, of one pair or of many.

    Attributes:
        round: The round's number, from 1.
        plan: What is measured. It is kept with the job, and fixes its tag. Take it from
            `Ledger.recall_plan` if that has one, since the job may have been sent already.
        shape: The number of circuits, and the most pairs in any of them.
        build: Makes the circuits. It is called only if a job has to be sent.
        seed: For a device that turns out to be a simulator.
    """

    round: int
    plan: StoredPlan
    shape: tuple[int, int]
    build: Callable[[], Workload]
    seed: int = 0


class JobRunner:
    """Sends each round's job to a device once, within the cap, and fetches its counts.

    Args:
        device: Where the jobs run.
        ledger: The jobs so far, and the terms of further ones.
        wait: Whether to wait for a job to end.
        resubmit: Whether the pending round may be sent again at the risk of paying twice.
    """

    def __init__(self, device: Device, ledger: Ledger, *, wait: bool, resubmit: bool) -> None:
        self._device, self._ledger, self._wait = device, ledger, wait
        self._at_ibm = device.is_ibm
        self._resubmit = resubmit or device.is_free
        #: Why the run stopped at its cap, if it did.
        self.capped: str | None = None

    def run(self, request: Request) -> tuple[Counts, Job] | None:
        """Return the counts, of shape (circuits, pairs, 4), and the job that made them.

        None means that the job has not ended and is not waited for, or that it is over the cap.
        """
        # The user's consent covers the round that was pending, once.
        resubmit, self._resubmit = self._resubmit, False
        attempts = self._ledger.list_attempts(request.round)
        if attempts:
            job = attempts[-1]
            failures = sum(attempt.state in _FAILURES for attempt in attempts)
            if job.state not in _FAILURES:
                try:
                    return self._collect(job, request)
                except RoundStuck:
                    if not resubmit:
                        raise
            elif failures >= MOST_FAILURES and not resubmit:
                raise RoundStuck(self._explain_failure(job, ""))
        new = self._send_when_allowed(request)
        if new is None:
            return None
        if not self._wait:
            say(f"Round {new.round}: job {new.id} is submitted.")
            return None
        return self._collect(new, request)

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
        if self._at_ibm:
            return f"`qmetro resume {shlex.quote(folder)}{' --resubmit' * resubmit}`"
        return f"`qm.resume({folder!r}, backend=...{', resubmit=True' * resubmit})`"

    def settle(self) -> None:
        """Enter the last bills, which can come a little after their jobs, and give the total."""
        if not self._device.reports_bills:
            return
        estimate = "; that includes an estimate for what is not billed yet" * self._await_bills()
        spent = self._ledger.spent
        say(f"The run has used {spent:.1f} QPU seconds{estimate}.{self._explain_unmetered()}")

    def find_room(self) -> float:
        """Return the most seconds that the next job's shots should be expected to take.

        With more, the cap would refuse the job or the service stop it, to judge by the bills.
        """
        ledger, cap = self._ledger, self._ledger.terms.max_qpu_seconds
        if cap is None or not self._device.reports_bills:
            return math.inf
        self._await_bills()
        free = math.floor(cap - ledger.spent) - JOB_OVERHEAD_SECONDS
        return min(free - ledger.surcharge, SAFE_SHARE * free / ledger.markup)

    def _await_bills(self) -> bool:
        """Wait a little for the pending bills, and say whether some still are."""
        start = time.monotonic()
        while (unsettled := self._enter_bills()) and time.monotonic() - start < BILL_SECONDS:
            time.sleep(BILL_SECONDS / 5)
        return bool(unsettled)

    def _send_when_allowed(self, request: Request) -> Job | None:
        """Send the job, and again whenever the service has turned it away without making it."""
        waited = 0.0
        while True:
            try:
                return self._send(request)
            except RateLimited as error:
                pause = max(
                    error.seconds or min(waited + RETRY_SECONDS, PACE_SECONDS), RETRY_SECONDS
                )
                waited += pause
                if waited > LIMITED_SECONDS:
                    raise NotSubmitted(f"Nothing was submitted. {error} Try again later.") from None
                say(f"Round {request.round}: {error} Trying again in {pause:.0f} s.")
                time.sleep(pause)

    def _keep_pace(self, number: int) -> None:
        """Wait until this run's jobs leave room for another. Others' jobs show as `RateLimited`."""
        jobs = self._ledger.jobs
        if self._at_ibm and len(jobs) >= PACE_JOBS:
            pause = PACE_SECONDS - max(0, jobs[-PACE_JOBS].age)
            if pause > 0:
                say(f"Round {number}: IBM takes {PACE_JOBS} jobs a minute; waiting {pause:.0f} s.")
                time.sleep(pause)

    def _send(self, request: Request) -> Job | None:
        """Submit the job, unless it is over the cap or the service has it already."""
        ledger, device, plan, workload = self._ledger, self._device, request.plan, request.build()
        job = ledger.draft(request.round, plan, workload.seconds)
        if ticket := device.find(job.tag):
            job.id, job.state = ticket.id, "accepted"
            ledger.add(job, plan)
            return job

        self._enter_bills()
        needed, cap = workload.seconds + ledger.surcharge, ledger.terms.max_qpu_seconds
        allowance = None if cap is None else cap - ledger.spent
        # The service takes its limit in whole seconds, and one below the need would waste the job.
        if allowance is not None and math.ceil(needed) > allowance:
            self.capped = (
                f"Round {job.round} was not submitted: it needs about {math.ceil(needed)} QPU "
                f"seconds, and {ledger.spent:.1f} of the cap of {cap:g} are used. To go on, resume "
                f"the run with a higher --max-qpu-seconds.{self._explain_unmetered()}"
            )
            return None
        self._keep_pace(job.round)
        device.check_available(needed)

        job.limit_seconds = time_limit(needed, allowance)
        earlier = ledger.find_same(job.round, plan)
        order = Order(
            circuits=workload.circuits,
            shots=workload.shots,
            tag=job.tag,
            max_seconds=job.limit_seconds,
            allowance=allowance,
            seed=request.seed,
            earlier=Ticket(earlier.tag, earlier.id) if earlier and earlier.id else None,
        )
        try:
            job.id = device.submit(order, before_sending=lambda: ledger.add(job, plan)).id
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

    def _identify(self, job: Job, cause: str = "") -> Ticket:
        """Return a job's ticket, from a search for its tag if the reply to it was lost."""
        start = time.monotonic()
        patience = min(SEARCH_SECONDS, 3 * SEARCH_SECONDS - job.age) if self._at_ibm else 0
        while job.id is None:
            waited = time.monotonic() - start
            try:
                ticket = self._device.find(job.tag)
            except RateLimited as error:  # which must not pass for a job that was turned away
                raise Unreachable(str(error)) from None
            if ticket:
                job.id = ticket.id
                self._mark(job, "accepted")
            elif waited < patience:
                time.sleep(min(max(POLL_SECONDS[0], waited), patience - waited))
            else:
                where = "under Workloads on IBM's dashboard" if self._at_ibm else "at the provider"
                what = f"the tag {job.tag}" if self._at_ibm else f"a job sent at {job.sent}"
                raise RoundStuck(
                    f"{cause}Cannot tell whether {self._device.name} received round {job.round}, "
                    f"so it was not sent again. Look for {what} {where}. If there is such a job, "
                    f"{self._offer_choice()}"
                )
        return Ticket(job.tag, job.id)

    def _collect(self, job: Job, request: Request) -> tuple[Counts, Job] | None:
        ticket = self._identify(job)
        try:
            status, counts = self._watch(job, ticket, request)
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
            if period := self._device.timing(ticket):
                job.started, job.ended = map(write_time, period)
        self._close(job, "done")
        return counts, job

    def _watch(self, job: Job, ticket: Ticket, request: Request) -> tuple[JobStatus, Counts | None]:
        """Return how a job has ended, or without `wait`, where it stands."""
        start = answered = time.monotonic()
        news: tuple[str, str]
        shown, shown_at = ("", ""), start
        longest = SESSION_POLL_SECONDS if self._ledger.terms.mode == "session" else math.inf
        while True:
            try:
                status = self._device.status(ticket)
                if status.state == "done":
                    return status, self._fetch(ticket, *request.shape)
                if status.state in _FAILURES:
                    return status, None
                answered, news = time.monotonic(), (status.state, status.detail)
            except Unreachable:
                if not self._wait or time.monotonic() - answered >= OUTAGE_SECONDS:
                    raise
                news = ("out of reach", "trying again")
            now = time.monotonic()
            # A simulator's job, or one that answers in the blink of an eye, is not worth a line.
            slow = now - start > 1 and not self._device.is_free
            worth_it = self._at_ibm or not self._wait or slow
            due = news[0] != shown[0] or (news != shown and now - shown_at >= REPORT_SECONDS)
            if worth_it and due:
                detail = f" ({news[1]})" if news[1] else ""
                say(f"Round {job.round}: job {job.id} is {news[0]}{detail}.")
                shown, shown_at = news, now
            if not self._wait:
                return status, None
            time.sleep(min(max(POLL_SECONDS[0], (now - start) / 10), POLL_SECONDS[1], longest))

    def _fetch(self, ticket: Ticket, circuits: int, pairs: int) -> Counts:
        counts = self._device.counts(ticket, pairs)
        if len(counts) != circuits:
            raise NoCounts(f"its result has counts for {len(counts)} of {circuits} circuits")
        if not counts.any():
            raise NoCounts("its result has no shots")
        return counts

    def _offer_choice(self) -> str:
        return (
            f"{self.how_to_resume()} looks for it again. Otherwise "
            f"{self.how_to_resume(resubmit=True)} sends the round again, which may pay twice."
        )

    def _explain_unmetered(self) -> str:
        unmetered = any(job.is_unmetered for job in self._ledger.jobs)
        return " A job whose bill states no seconds counts as its whole time limit." * unmetered

    def _explain_failure(self, job: Job, reason: str) -> str:
        failures = sum(j.state in _FAILURES for j in self._ledger.list_attempts(job.round))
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
        job.state = state
        self._enter_bill(job)
        self._ledger.save()

    def _enter_bills(self) -> int:
        """Ask again for the bills that were pending, and return how many still are."""
        if not self._device.reports_bills:
            return 0
        pending = self._ledger.list_unbilled()
        for job in pending:
            self._enter_bill(job)
        if pending:
            self._ledger.save()
        return len(self._ledger.list_unbilled())

    def _enter_bill(self, job: Job) -> None:
        # The estimate stands in for a bill that cannot be had. That is no reason to lose a round.
        with suppress(BackendError):
            bill = self._device.bill(self._identify(job))
            job.billed_seconds, job.billed_units = bill.seconds, bill.units
            job.settled, job.least_seconds = bill.settled, bill.least_seconds
            if bill.session:
                job.session, job.session_seconds = bill.session, bill.session_seconds


def say(message: str) -> None:
    """Tell the user how their jobs stand, on standard error."""
    # The terminal may have gone, or a log's disk filled up, while a job is on its way.
    with suppress(OSError):
        print(message, file=sys.stderr, flush=True)
