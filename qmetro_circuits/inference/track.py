"""The lock on one unknown: its counts, its posterior, and the recovery when the lock is lost."""

import math
from dataclasses import replace
from typing import Self

import numpy as np

from qmetro_circuits.inference import checks
from qmetro_circuits.inference.blocks import Blocks
from qmetro_circuits.inference.estimator import estimate
from qmetro_circuits.inference.posterior import Posterior, start_posterior
from qmetro_circuits.theory.rotations import Array

#: After a lost lock the search widens by this factor, in case the field has left the bound.
_WIDENING = 5.0
#: It widens to at most this multiple of the bound, and this angle in the shortest evolution: a
#: wider search finds more fields, and takes more rounds to come back.
_MOST_WIDENING, _WIDEST_ANGLE = 1000, 1.3
#: After this many rounds, only the guards of the last few stay in the fit: speed for information.
_LONG_RUN, _RECENT_ROUNDS = 16, 2
#: A search stops before a time at which the control may be off by this angle: reach for safety.
LOST_ANGLE = 2


class Track:
    """Follows one unknown from round to round.

    When a round contradicts the others, the next one searches afresh and the earlier counts are
    set aside. If the search finds the old field again, it was a false alarm.

    Args:
        bound: The most that |β| is said to be.
        widest: The largest radius to which a search may widen.
    """

    def __init__(self, bound: float, widest: float) -> None:
        self.bound, self.radius, self._widest = bound, bound, max(bound, widest)
        self.posterior = start_posterior(bound)
        self.blocks: Blocks | None = None
        #: Whether the newest round broke the lock, so that the next one has to search.
        self.searching = False
        #: The size of the change that the next round should expect, and one that it should survive.
        self.change = self.possible_change = 0.0
        self.first_round = 1
        self.p_value, self.contrast = math.nan, math.nan
        self._before_alarm: Posterior | None = None
        self._alarm_odds = 0.0
        self._excess = 1.0

    @classmethod
    def from_bound(cls, bound: float, shortest_time: float) -> Self:
        """Return a track that searches as widely as the shortest possible evolution allows."""
        widest = _WIDEST_ANGLE / shortest_time if shortest_time else math.inf
        return cls(bound, min(_MOST_WIDENING * bound, widest))

    def add(self, new: Blocks, *, last: bool = False) -> None:
        """Take in the blocks of one round, which may be the run's `last`."""
        if not len(new) or new.guard.all():
            return
        previous = self.posterior
        if self.searching or (previous.no_contrast and previous.samples is None):
            self.blocks, self.first_round = None, int(new.round[0])
            self._alarm_odds = 0.0
            previous = start_posterior(self.radius)
        if self.blocks and new.round[0] - self.first_round >= _LONG_RUN:
            # Old guards have done their job, say little of β, and would make most of the work.
            old = self.blocks.guard & (self.blocks.round < new.round[0] - _RECENT_ROUNDS)
            self.blocks = self.blocks.select(~old)
        self.blocks, self.posterior = self.extend(new, previous)
        self.searching = False
        residuals = self.posterior.residuals
        if residuals is None:
            self.p_value, self.contrast = math.nan, 0.0
            return
        blocks = self.blocks
        newest = (blocks.round == blocks.round[-1]) & ~blocks.guard
        self.contrast = float(residuals.contrast[np.argmax(newest * blocks.time)])
        fits = self.posterior.goodness
        self.p_value = fits[-1].p_value
        self._excess = max((excess for p, excess in fits if p < checks.POOR_FIT), default=1.0)
        guards = checks.weigh_guards(blocks, self.posterior, residuals)
        self._alarm_odds = max(self._alarm_odds, 0) + guards
        disagreement = checks.weigh_disagreement(blocks, residuals, self.radius, guards <= 0)
        if self._alarm_odds + max(disagreement, 0) > (checks.LAST_ALARM if last else checks.ALARM):
            self.searching = True
            self.radius = min(_WIDENING * self.radius, self._widest)
            if self._before_alarm is None and not previous.no_contrast:
                self._before_alarm = previous

    def extend(self, new: Blocks, previous: Posterior) -> tuple[Blocks, Posterior]:
        """Return the blocks and the posterior with `new` added, and leave the track as it is.

        The times of one round are taken shortest first, each locking the next.
        """
        blocks = self.blocks
        times = sorted(set(new.time[~new.guard].tolist()))
        for time in times:
            stage = new
            if len(times) > 1:
                stage = new.select(np.where(new.guard, time == times[0], new.time == time))
                if time > times[0]:
                    if (centre := self._go_on(previous, stage.control[0], time)) is None:
                        break
                    previous = centre
            blocks = stage if blocks is None else blocks.join(stage)
            previous = estimate(blocks, previous, self.radius)
        assert blocks is not None
        return blocks, previous

    def _go_on(self, found: Posterior, control: Array, time: float) -> Posterior | None:
        """Return where to look at the next `time`, or None if the control is too far off."""
        miss = np.linalg.norm(found.mean - control) + found.width
        return None if miss * time > LOST_ANGLE or found.no_contrast else found

    def report(self) -> Posterior:
        """Return the posterior, widened as far as a failed check demands."""
        posterior = self.posterior
        if self.searching:
            return replace(posterior, covariance=start_posterior(self.radius).covariance)
        if self._excess > 1:
            return replace(posterior, covariance=posterior.covariance * self._excess)
        return posterior

    @property
    def status(self) -> str:
        """The word "ok", or why the error bars should not be trusted."""
        if self.blocks is None:
            return "no-data"
        if self.searching:
            return "beyond-bound" if self._before_alarm is None else "field-changed"
        if self.posterior.no_contrast:
            return "no-contrast"
        if self.posterior.covariance.trace() > 3 / 5 * self.radius**2:  # that of the prior
            return "no-contrast"
        if checks.is_ambiguous(self.posterior):
            return "unresolved-alias"
        if checks.is_beyond(self.posterior, self.bound):
            return "beyond-bound"
        if self._before_alarm is not None and checks.differ(self._before_alarm, self.posterior):
            return "field-changed"
        return "poor-fit" if self._excess > 1 else "ok"
