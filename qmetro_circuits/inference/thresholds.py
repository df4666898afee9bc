"""The false-alarm rates and sample sizes from which the fit and the planner take their limits."""

import math
from statistics import NormalDist

#: The false-alarm rates of a suspicion, which only costs another look; of an effect that is taken
#: as seen; and of a warning to the user.
SUSPICIOUS, SEEN, WARNING = _RATES = 0.01, 2e-4, 1e-5
#: The same as standard deviations, on one side.
SUSPICIOUS_SIGMAS, SEEN_SIGMAS, WARNING_SIGMAS = (-NormalDist().inv_cdf(p) for p in _RATES)
#: The log-odds against a hypothesis at which it is dropped, and the same as standard deviations.
NEGLIGIBLE = 18.0
NEGLIGIBLE_SIGMAS = math.sqrt(2 * NEGLIGIBLE)
#: The log-odds beyond which the lock counts as lost. A sound round passes it less than once in
#: e^ALARM times. No later round can catch what the last lets pass, and its alarm costs no search.
ALARM, LAST_ALARM = 10.0, 7.5
#: The quantile of a decay or a drift for which the next job is planned: safety against precision.
CAUTION = 0.75
#: A search gives up this much contrast, so that no single count rules a region out.
STRAY = 0.02
#: With fewer shots than this, the estimate of one angle is far from normal. So is a posterior with
#: fewer than three times as many near its longest time.
ANGLE_SHOTS = 30
FEW_SHOTS = 3 * ANGLE_SHOTS
#: With this many, a job knows its own contrast, and can tell a weak signal from none.
SURE_SHOTS = 800
#: A count of this size is near normal, and no outcome expects much less than the second. So one
#: stray shot raises no alarm.
COMMON_COUNT, LEAST_COUNT = 8, 0.01
#: Above the first contrast, a loss of it is not certain. Below the second, little signal is left.
HIGH_CONTRAST, FAINT_CONTRAST = 0.9, 0.2
#: A fit finds a phase that is within this many radians of where it starts.
LOCKED_PHASE = 1.3
