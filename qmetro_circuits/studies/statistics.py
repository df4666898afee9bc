"""Means, medians and shares with confidence intervals, from streams of any length.

Each keeps a bounded state, and gives the same bits in whatever order the values come.
"""

import bisect
import itertools
import math
from collections import Counter
from fractions import Fraction

from qmetro_circuits.stats import Estimate

_TAIL = 0.025
#: Every float64 is a whole multiple of 2⁻¹⁰⁷⁴.
_UNIT = 2**1074
#: The relative width of the bins that hold values for a median.
_BIN = 1e-3
UNDEFINED = Estimate(math.nan, math.nan, math.nan, math.nan)


class Mean:
    """The mean of values that are not negative, summed exactly."""

    def __init__(self) -> None:
        self._count = self._sum = self._squares = 0

    def add(self, value: float) -> None:
        """Take one more value."""
        numerator, denominator = value.as_integer_ratio()
        units = numerator * (_UNIT // denominator)
        self._count += 1
        self._sum += units
        self._squares += units * units

    def estimate(self) -> Estimate:
        """Return the mean. Student's interval is taken on a log scale, as errors are skewed."""
        from scipy.special import stdtrit

        count = self._count
        if not count:
            return UNDEFINED
        mean = self._sum / (count * _UNIT)
        if count == 1:
            return UNDEFINED._replace(value=mean)
        spread = Fraction(count * self._squares - self._sum**2, (count - 1) * self._sum**2 or 1)
        relative = math.sqrt(spread)
        factor = math.exp(stdtrit(count - 1, 1 - _TAIL) * relative)
        return Estimate(mean, mean * relative, mean / factor, mean * factor)


class Median:
    """The median of values that are not negative, to 0.05%, from a histogram of logarithms."""

    def __init__(self) -> None:
        self._bins: Counter[float] = Counter()

    def add(self, value: float) -> None:
        """Take one more value."""
        self._bins[round(math.log(value) / _BIN) if value else -math.inf] += 1

    def estimate(self) -> Estimate:
        """Return the median, between two order statistics that hold for any distribution."""
        from scipy.special import bdtr

        count = self._bins.total()
        if not count:
            return UNDEFINED
        places = sorted(self._bins)
        totals = list(itertools.accumulate(self._bins[place] for place in places))

        def find(rank: int) -> float:
            return math.exp(places[bisect.bisect_left(totals, rank)] * _BIN)

        median = (find((count + 1) // 2) + find(count // 2 + 1)) / 2
        rank = bisect.bisect_right(range(count), _TAIL, key=lambda k: bdtr(k, count, 0.5))
        if not rank:
            return UNDEFINED._replace(value=median)
        low, high = find(rank), find(count + 1 - rank)
        # The two lie this many standard errors apart, since a rank's is √count / 2.
        apart = 2 * (count + 1 - 2 * rank) / math.sqrt(count)
        return Estimate(median, (high - low) / apart, low, high)


def estimate_share(hits: int, count: int) -> Estimate:
    """Return hits / count with Clopper and Pearson's interval, which holds for no hits too."""
    from scipy.special import betaincinv

    if not count:
        return UNDEFINED
    share = hits / count
    low = float(betaincinv(hits, count - hits + 1, _TAIL)) if hits else 0.0
    high = float(betaincinv(hits + 1, count - hits, 1 - _TAIL)) if hits < count else 1.0
    return Estimate(share, math.sqrt(share * (1 - share) / count), low, high)


def take_root(square: Estimate) -> Estimate:
    """Return the estimate of √x from that of x."""
    value, _, low, high = map(math.sqrt, square)
    return Estimate(value, square.sigma / (2 * value) if value else square.sigma, low, high)
