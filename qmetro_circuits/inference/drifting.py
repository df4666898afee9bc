"""The estimator for a field that may move between jobs, from Bell circuits alone.

Each round is fitted by itself, noise and all, and `drift.pool` then combines the rounds' fields.
"""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from qmetro_circuits.inference import checks, drift
from qmetro_circuits.inference.blocks import Blocks
from qmetro_circuits.inference.interface import Fit
from qmetro_circuits.inference.posterior import Posterior
from qmetro_circuits.inference.still import StillEstimator
from qmetro_circuits.inference.track import LOST_ANGLE, Track
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.theory.rotations import Array

#: The prior of a component's drift: the chance of none, its median, and the σ of its logarithm.
#: The units are unknown, so the median is a multiple of the newest round's σ, near which it matters
#: whether rounds are pooled. Expecting more drift loses precision, and expecting less coverage.
_STILL, _TYPICAL_DRIFT, _DRIFT_SPREAD = 0.5, 4.0, 2.0
#: Before two rounds can be compared, a change of this share of the bound is allowed for: shots at
#: short times against a lost lock.
_FIRST_CHANGE = 0.1
#: One change may be small by chance, so the one before it counts with this weight: the same trade.
_MEMORY = 0.5
#: A shorter time fails to lock the next if it leaves this rms angle: missed changes or aliases.
_VAGUE_ANGLE = 1.0
_BELL_ONLY = (
    "These rounds have only Bell circuits, which neither take out the ZZ coupling ζ to the ancilla "
    "nor close the frame of rz. {} Use the policy 'auto' with at least 300 shots a round and no "
    "time budget."
)
_IDLE_BIAS = "The detuning is off by ζ/2, and βx and βy hold only if they are near zero."
_GATE_BIAS = "The error bars leave out what ζ/2 and charge parity add to the gate's error."


class DriftingTrack(Track):
    """A `Track` whose `blocks` are the newest round's, and whose `posterior` is of its field.

    Attributes:
        pooled: The newest field that was found, with the size of the changes.
    """

    def __init__(self, bound: float, widest: float) -> None:
        super().__init__(bound, widest)
        self.pooled: drift.Pooled | None = None
        self._seen = 0.0  # the last change, with what its error could hide
        self._fits: deque[Posterior] = deque(maxlen=drift.WINDOW)

    def extend(self, new: Blocks, previous: Posterior) -> tuple[Blocks, Posterior]:
        """Return the posterior of `new` alone, which is looked for around `previous`."""
        self.blocks, self._alarm_odds = None, 0.0
        wide = previous.covariance + np.eye(3) * self.possible_change**2 / 3
        return super().extend(new, replace(previous, covariance=wide, peak_covariance=wide))

    def _go_on(self, found: Posterior, control: Array, time: float) -> Posterior | None:
        if self.searching or not self._fits:
            return super()._go_on(found, control, time)
        expected = self.posterior.mean
        if found.width * time > _VAGUE_ANGLE and math.dist(found.mean, expected) < 2 * found.width:
            # A few shots that say little, and nothing against the earlier rounds, defer to those.
            near = np.eye(3) * (_VAGUE_ANGLE / time) ** 2 / 3
            return Posterior(expected, near, _VAGUE_ANGLE / time, expected[None], near, found.decay)
        return None if (math.dist(found.mean, control) - found.width) * time > LOST_ANGLE else found

    def add(self, new: Blocks, *, last: bool = False) -> None:
        """Take in the blocks of one round, which may be the run's `last`."""
        super().add(new, last=last)
        own, fits = self.posterior, self._fits
        if self.searching or own.no_contrast or checks.is_ambiguous(own):
            return
        fits.append(own := self.report())
        means, spreads = np.array([f.mean for f in fits]), np.array([f.covariance for f in fits])
        # A finer round that agrees by chance must not outweigh the newest, so none counts as finer.
        finer = np.maximum(1 - spreads.trace(axis1=1, axis2=2) / own.covariance.trace(), 0)
        spreads += finer[:, None, None] * own.covariance
        x, y, z = _TYPICAL_DRIFT * np.sqrt(own.covariance.diagonal())
        prior = drift.DriftPrior((_STILL,) * 3, (x, y, z), (_DRIFT_SPREAD,) * 3)
        joint = np.einsum("jk,jab->jakb", np.eye(len(fits)), spreads)
        pooled = drift.pool(means, joint, prior)
        seen = _FIRST_CHANGE * self.bound
        if len(fits) > 1:
            self.pooled, self.change = pooled, math.hypot(*pooled.drift)
            seen = math.hypot(*(means[-1] - means[-2]), fits[-2].width)
        self.possible_change = math.hypot(seen, _MEMORY * self._seen, own.width, *pooled.change)
        self._seen = seen
        # `report` widens a poor fit's covariance, and so does not pool it.
        if self._excess == 1:
            width = own.width * math.sqrt(pooled.covariance.trace() / own.covariance.trace())
            self.posterior = replace(
                own, mean=pooled.mean, covariance=pooled.covariance, width=width
            )


class DriftingEstimator(StillEstimator):
    """An `Estimator` of the field during the last job, and of how much it moves."""

    track: DriftingTrack

    def __init__(self, bound: float, apparatus: Apparatus) -> None:
        super().__init__(bound, apparatus)
        self.track = DriftingTrack.from_bound(bound, apparatus.fit_time(0)[0])
        self._transmon = apparatus.transmon

    def summarize(self) -> Fit:
        """Return the field during the last job."""
        fit, pooled = super().summarize(), self.track.pooled
        if self._transmon:
            bias = _IDLE_BIAS if self._transmon.idle else _GATE_BIAS
            fit = replace(fit, warnings=(*fit.warnings, _BELL_ONLY.format(bias)))
        return replace(fit, drift=pooled.drift, change=pooled.change) if pooled else fit
