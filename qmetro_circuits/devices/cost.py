"""The QPU time of a job, by the rule of thumb in IBM's documentation."""

import math

from qmetro_circuits.protocol.apparatus import TYPICAL_PRICES

#: What each job costs before its first shot.
JOB_OVERHEAD_SECONDS = TYPICAL_PRICES.job
#: The longest that IBM lets a job run.
LONGEST_JOB_SECONDS = 3 * 3600


def time_limit(expected: float, allowance: float | None) -> int:
    """Return the seconds after which the service is to stop a job.

    A job that is stopped is paid for and gives nothing, so the limit is generous, unless the
    user's `allowance` is less.

    >>> time_limit(expected=2.5, allowance=None), time_limit(expected=2.5, allowance=9.7)
    (38, 9)
    """
    limit = min(math.ceil(3 * expected + 30), LONGEST_JOB_SECONDS)
    return limit if allowance is None else max(1, min(limit, math.floor(allowance)))
