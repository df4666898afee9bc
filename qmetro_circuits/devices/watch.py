"""Waits for a job to end, through outages, and tells the user how it stands."""

import math
import sys
import time
from contextlib import suppress

from qmetro_circuits.devices.device import Device, JobStatus, NoCounts, Unreachable
from qmetro_circuits.devices.ledger import Job
from qmetro_circuits.protocol.plan import Counts

#: The pause between two looks at a job is a tenth of the wait so far, within these seconds.
POLL_SECONDS = (0.05, 30.0)
#: A session is charged while we sleep.
SESSION_POLL_SECONDS = 0.5
#: How long the service may be out of reach before a wait is given up.
OUTAGE_SECONDS = 900.0
#: A queue that only changes its length is reported this often.
REPORT_SECONDS = 120.0


def watch(
    device: Device, job: Job, shape: tuple[int, int], *, wait: bool, in_session: bool
) -> tuple[JobStatus, Counts | None]:
    """Return how a job has ended, or without `wait`, where it stands.

    A job that is done comes with its counts, which must be of `shape`: (circuits, pairs).
    """
    start = answered = time.monotonic()
    news: tuple[str, str]
    shown, shown_at = ("", ""), start
    longest = SESSION_POLL_SECONDS if in_session else math.inf
    while True:
        try:
            status = device.status(job)
            if status.state == "done":
                return status, _fetch(device, job, *shape)
            if status.state in ("failed", "cancelled"):
                return status, None
            answered, news = time.monotonic(), (status.state, status.detail)
        except Unreachable:
            if not wait or time.monotonic() - answered >= OUTAGE_SECONDS:
                raise
            news = ("out of reach", "trying again")
        now = time.monotonic()
        # A simulator's job, or one that ends within a second, is not worth a line.
        worth_it = device.is_ibm or not wait or (now - start > 1 and not device.is_free)
        due = news[0] != shown[0] or (news != shown and now - shown_at >= REPORT_SECONDS)
        if worth_it and due:
            detail = f" ({news[1]})" if news[1] else ""
            say(f"Round {job.round}: job {job.id} is {news[0]}{detail}.")
            shown, shown_at = news, now
        if not wait:
            return status, None
        time.sleep(min(max(POLL_SECONDS[0], (now - start) / 10), POLL_SECONDS[1], longest))


def _fetch(device: Device, job: Job, circuits: int, pairs: int) -> Counts:
    counts = device.counts(job, pairs)
    if len(counts) != circuits:
        raise NoCounts(f"its result has counts for {len(counts)} of {circuits} circuits")
    if not counts.any():
        raise NoCounts("its result has no shots")
    return counts


def say(message: str) -> None:
    """Tell the user how their jobs stand, on standard error."""
    # The terminal may have gone, or a log's disk filled up, while a job is on its way.
    with suppress(OSError):
        print(message, file=sys.stderr, flush=True)
