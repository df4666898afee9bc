"""The figures of one case, gathered from its rows as they come."""

import math
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from qmetro_circuits.stats import COVERED, Estimate, is_lost
from qmetro_circuits.studies.statistics import Mean, Median, estimate_share, take_root
from qmetro_circuits.studies.trial import FAILED, Row

#: The attributes of a `Summary` that are one `Estimate` each, with their names in words.
FIGURES = {
    "rms_error": "rms error",
    "median_error": "median error",
    "expected_error": "expected error",
    "kappa": "κ",
    "error_time": "error²·T²",
    "coverage": "coverage",
    "lost": "lost",
    "rounds": "rounds",
    "total_time": "total time T",
}
#: Those that are fractions of the trials.
SHARES = ("coverage", "lost")
_BLOCK = 1024


@dataclass(frozen=True, kw_only=True)
class Summary:
    """The figures of one case, over all of its trials.

    Attributes:
        name: Its label, and the settings in which it differs from the other cases.
        label: The label that it was given, or None.
        key: The hash that its rows carry.
        settings: The arguments of its runs, as plain data.
        trials: The number of trials, failed ones included.
        rms_error: √(mean |β̂ − β|²).
        median_error: The median of |β̂ − β|.
        expected_error: The rms error that the runs themselves reported.
        kappa: The mean of error²·4n(Σt)²/3, for n shots a round. NaN under a time budget.
        error_time: The mean of error²·T², for the total time T.
        coverage: The share of trials whose 95% region holds β.
        lost: The share with the status "ok" and χ² > 50.
        rounds: The mean number of rounds.
        total_time: The mean of T.
        statuses: The share of each status. "failed" is a trial that raised an exception.
        max_error: The largest error.
        max_total_time: The largest T.
        failure: What the first failed trial raised, or None.
    """

    name: str
    label: str | None
    key: str
    settings: Mapping[str, Any] = field(repr=False)
    trials: int
    rms_error: Estimate
    median_error: Estimate
    expected_error: Estimate
    kappa: Estimate
    error_time: Estimate
    coverage: Estimate
    lost: Estimate
    rounds: Estimate
    total_time: Estimate
    statuses: Mapping[str, Estimate]
    max_error: float
    max_total_time: float
    failure: str | None

    def count(self, share: Estimate) -> int:
        """Return the number of trials behind a share, such as `lost`."""
        return round(share.value * self.trials) if self.trials else 0

    def find_share(self, status: str) -> Estimate:
        """Return the share of a status, whether or not any trial had it."""
        return self.statuses.get(status) or estimate_share(0, self.trials)


class Numbers:
    """A set of trial numbers, at about one bit each."""

    def __init__(self) -> None:
        self._blocks: Counter[int] = Counter()

    def add(self, number: int) -> bool:
        """Add a number, and say whether it is new."""
        is_new = number not in self
        self._blocks[number // _BLOCK] |= 1 << number % _BLOCK
        return is_new

    def __contains__(self, number: int) -> bool:
        return bool(self._blocks[number // _BLOCK] >> number % _BLOCK & 1)


class Tally:
    """Takes the rows of one case's first `wanted` trials, in any order, and each only once."""

    def __init__(self, wanted: int) -> None:
        self.wanted, self.count = wanted, 0
        self._seen = Numbers()
        self._means: defaultdict[str, Mean] = defaultdict(Mean)
        self._median = Median()
        self._statuses: Counter[str] = Counter()
        self._covered = self._lost = 0
        self._max_error = self._max_time = math.nan
        self._failure: tuple[int, str] | None = None

    def list_missing(self) -> Iterator[int]:
        """Yield the numbers of the trials that have no row yet."""
        return (number for number in range(self.wanted) if number not in self._seen)

    def add(self, row: Row) -> None:
        """Take a row."""
        if row["trial"] >= self.wanted or not self._seen.add(row["trial"]):
            return
        self.count += 1
        self._statuses[row["status"]] += 1
        if row["status"] == FAILED:
            failure = (row["trial"], row["message"])
            self._failure = min(self._failure or failure, failure)
            return
        error, time, expected = row["error"], row["total_time"], row["expected_error"]
        values = {
            "rms_error": error * error,
            "expected_error": expected * expected,
            "kappa": row["kappa"],
            "error_time": (error * time) * (error * time),
            "rounds": row["rounds"],
            "total_time": time,
        }
        for name, value in values.items():
            if value is not None:
                self._means[name].add(min(float(value), sys.float_info.max))
        self._median.add(error)
        self._covered += row["chi_square"] <= COVERED
        self._lost += is_lost(row["status"], row["chi_square"])
        # `max` keeps its first argument against the NaN that these start as.
        self._max_error, self._max_time = max(error, self._max_error), max(time, self._max_time)

    def summarise(
        self, name: str, label: str | None, key: str, settings: Mapping[str, object]
    ) -> Summary:
        """Return the figures so far."""
        means, count = self._means, self.count
        return Summary(
            name=name,
            label=label,
            key=key,
            settings=settings,
            trials=count,
            **{name: take_root(means[name].estimate()) for name in ("rms_error", "expected_error")},
            **{n: means[n].estimate() for n in ("kappa", "error_time", "rounds", "total_time")},
            median_error=self._median.estimate(),
            coverage=estimate_share(self._covered, count),
            lost=estimate_share(self._lost, count),
            statuses={s: estimate_share(n, count) for s, n in sorted(self._statuses.items())},
            max_error=self._max_error,
            max_total_time=self._max_time,
            failure=self._failure and "trial {}: {}".format(*self._failure),
        )
