"""Enters a device's bills in the ledger, and says what the cap leaves for the next job."""

import math
import time
from contextlib import suppress

from qmetro_circuits.control.budget import SAFE_SHARE
from qmetro_circuits.devices.device import Device
from qmetro_circuits.devices.ledger import JOB_OVERHEAD_SECONDS, Job, Ledger
from qmetro_circuits.devices.watch import say
from qmetro_circuits.errors import BackendError

#: How long a bill is given to be settled.
BILL_SECONDS = 5.0
#: From this length on, a job leaves room to be split. That takes at most an eighth of its shots.
LARGE_JOB_SECONDS = 8 * JOB_OVERHEAD_SECONDS


def leave_margin(seconds: float) -> float:
    """Return how much of the `seconds` that a job's limit leaves for shots is to be planned with.

    IBM splits a large job at a size that it does not state, and charges each part's overhead.

    >>> leave_margin(10), leave_margin(25), leave_margin(100)
    (9.5, 23.0, 95.0)
    """
    return min(
        SAFE_SHARE * seconds, seconds - JOB_OVERHEAD_SECONDS * (seconds >= LARGE_JOB_SECONDS)
    )


class Bills:
    """The charges of the jobs in `ledger`, as `device` reports them."""

    def __init__(self, device: Device, ledger: Ledger) -> None:
        self._device, self._ledger = device, ledger

    @property
    def allowance(self) -> float | None:
        """The QPU seconds that are left of the cap, if there is one."""
        cap = self._ledger.terms.max_qpu_seconds
        return None if cap is None else cap - self._ledger.spent

    def check_cap(self, number: int, needed: float) -> str | None:
        """Return why the cap stops round `number`, which needs so many seconds, if it does."""
        # The service takes its limit in whole seconds, and one below the need would waste the job.
        if self.allowance is None or math.ceil(needed) <= self.allowance:
            return None
        ledger = self._ledger
        return (
            f"Round {number} was not submitted: it needs about {math.ceil(needed)} QPU seconds, "
            f"and {ledger.spent:.1f} of the cap of {ledger.terms.max_qpu_seconds:g} are used. To "
            f"go on, resume the run with a higher --max-qpu-seconds.{self._explain_unmetered()}"
        )

    def find_room(self) -> float:
        """Return the most seconds that the next job's shots should be expected to take.

        With more, the cap would refuse the job or the service stop it, to judge by the bills.
        """
        ledger, cap = self._ledger, self._ledger.terms.max_qpu_seconds
        if cap is None or not self._device.reports_bills:
            return math.inf
        self._await()
        free = math.floor(cap - ledger.spent) - JOB_OVERHEAD_SECONDS
        return min(free - ledger.surcharge, leave_margin(free) / ledger.markup)

    def find_left(self, budget: float) -> tuple[float, float]:
        """Return the seconds that are left of a `budget`, and the room for the next job's shots.

        A cap above the budget pays for jobs that gave no counts. One below it is there to pause.
        """
        ledger = self._ledger
        above = (ledger.terms.max_qpu_seconds or budget) - budget
        room = self.find_room() if above >= 0 else math.inf
        lost = sum(job.seconds for job in ledger.jobs if job.state != "done")
        return budget - ledger.spent + min(lost, max(above, 0)), room

    def settle(self) -> None:
        """Enter the last bills, which can come a little after their jobs, and give the total."""
        if not self._device.reports_bills:
            return
        estimate = "; that includes an estimate for what is not billed yet" * self._await()
        spent = self._ledger.spent
        say(f"The run has used {spent:.1f} QPU seconds{estimate}.{self._explain_unmetered()}")

    def update(self) -> bool:
        """Ask again for the bills that were pending, and say whether some still are."""
        pending = self._ledger.list_unbilled() if self._device.reports_bills else []
        for job in pending:
            self.enter(job)
        if pending:
            self._ledger.save()
        return bool(pending and self._ledger.list_unbilled())

    def enter(self, job: Job) -> None:
        """Copy the bill of a job that has ended into its entry. The caller saves the ledger."""
        # The estimate stands in for a bill that cannot be had. That is no reason to lose a round.
        with suppress(BackendError):
            vars(job).update(self._device.bill(job).model_dump(exclude_unset=True))

    def _await(self) -> bool:
        """Wait a little for the pending bills, and say whether some still are."""
        start = time.monotonic()
        while (unsettled := self.update()) and time.monotonic() - start < BILL_SECONDS:
            time.sleep(BILL_SECONDS / 5)
        return unsettled

    def _explain_unmetered(self) -> str:
        unmetered = any(job.is_unmetered for job in self._ledger.jobs)
        return " A job whose bill states no seconds counts as its whole time limit." * unmetered
