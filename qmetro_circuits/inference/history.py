"""What earlier jobs say of the next: their parameters are handed on, and their unknowns pooled."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from qmetro_circuits.inference import checks, drift
from qmetro_circuits.inference.fitting import embed
from qmetro_circuits.inference.posterior import Normal, invert
from qmetro_circuits.model.model import Model
from qmetro_circuits.protocol.circuit import ZERO, Vector
from qmetro_circuits.theory.rotations import Array

#: What turns the probe is looked for under a normal law this many times as wide as is expected,
#: since its changes have heavy tails.
_TAILS = 3
#: In unknown units, a change of this share of the bound is allowed for until two jobs have been
#: compared. After that, each change is remembered with this weight at the next.
_FIRST_CHANGE, _MEMORY = 0.1, 0.5
#: A change is a jump, not drift, above this multiple of the typical one. The estimate follows it
#: either way: this only decides whether the user is told.
_JUMP = 20
#: The rms change grows with this power of the time between jobs, counted in these seconds. In the
#: record of ibm_cusco it is 1.3 times as large over four jobs as over one.
_AGEING, _JOB_INTERVAL = 0.2, 86.0
#: Between two runs a device may be calibrated anew: a parameter changes as over this many jobs, up
#: to this share of its prior's width.
_JOBS_APART, _MOST_FORGOTTEN = 30, 0.3


@dataclass(frozen=True, kw_only=True)
class Start:
    """An earlier result, from which a run needs no search.

    Attributes:
        beta: Its estimate.
        covariance: That estimate's covariance.
        change: The rms change that it expected by the next job.
        parameters: Its fitted parameters, as (value, sigma).
        age: The seconds since its last job.
    """

    beta: Vector
    covariance: tuple[Vector, Vector, Vector]
    change: Vector = ZERO
    parameters: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    age: float = 0.0


@dataclass(frozen=True, eq=False)
class History:
    """The posterior after some jobs.

    Attributes:
        joint: The last job's coordinates, followed by the unknown in earlier jobs, newest first.
        pooled: The unknown during the last job, with the size of its changes.
        possible: The change of each component that the next job has to survive.
        is_start: Whether this stands for another run, whose unknown guides and is not pooled.
    """

    model: Model
    joint: Normal
    pooled: drift.Pooled
    possible: Array
    is_start: bool = False

    @classmethod
    def begin(cls, model: Model, own: Normal, bound: float) -> "History":
        """Return the history of a first job, whose coordinates have the law `own`."""
        first = cls._pool(model, own)
        unknown_units = [
            bool(p.drift and not p.drift.typical) for p in model.parameters[: model.size]
        ]
        change = np.where(unknown_units, 0, first.change)
        possible = np.where(unknown_units, _FIRST_CHANGE * bound / model.size**0.5, _TAILS * change)
        return cls(model, own, first._replace(drift=0 * change, change=change), possible)

    @classmethod
    def resume(cls, model: Model, start: Start, bound: float) -> "History":
        """Return the history that an earlier result stands for."""
        mean, variance = model.mean.copy(), model.width**2
        for place, parameter in enumerate(model.parameters):
            if parameter.name in start.parameters:
                value, sigma = start.parameters[parameter.name]
                ends = parameter.to_coordinate(np.array([value, value + sigma]))
                moved = min(_JOBS_APART * parameter.change, _MOST_FORGOTTEN * parameter.width)
                if np.isfinite(ends).all():
                    mean[place], variance[place] = (
                        ends[0],
                        (ends[1] - ends[0]) ** 2 + moved**2 + 1e-300,
                    )
        unknown = Normal(np.array(start.beta), np.array(start.covariance))
        first = cls.begin(model, embed(unknown, Normal(mean, np.diag(variance))), bound)
        growth = (1 + start.age / _JOB_INTERVAL) ** _AGEING
        change = growth * np.maximum(first.pooled.change, start.change)
        possible = np.maximum(growth * first.possible, _TAILS * change)
        return cls(model, first.joint, first.pooled._replace(change=change), possible, True)

    @property
    def unknown(self) -> Normal:
        """The unknown during the last job."""
        return Normal(self.pooled.mean, self.pooled.covariance)

    @property
    def near(self) -> Normal:
        """The law under which the next job's unknown is looked for."""
        mean, covariance = self.unknown
        return Normal(mean, _TAILS**2 * covariance + np.diag(self.possible**2))

    def forecast(self, *, cautious: bool = False) -> Normal:
        """Return the law of the coordinates in the next job. A `cautious` one has their tails."""
        model = self.model
        mean, covariance = self.joint.take(len(model.mean))
        changes = np.array([parameter.change for parameter in model.parameters])
        changes *= np.where(cautious & (model.reach > 0), _TAILS, 1)
        squares = [parameter.scale == "square" for parameter in model.parameters]
        changes *= np.where(squares, 2 * np.sqrt(np.abs(mean)) + changes, 1)
        moved = Normal(self.pooled.mean, self.pooled.covariance + np.diag(self.pooled.change**2))
        return embed(moved, Normal(mean, covariance + np.diag(changes**2)))

    def has_jumped(self, own: Normal) -> bool:
        """Say whether a job's unknown is further from the last than drift and errors explain."""
        drifts = [parameter.drift for parameter in self.model.parameters[: self.model.size]]
        if self.is_start:
            least = _TAILS * math.hypot(*self.possible)
        else:
            least = _JUMP * max((each.typical or math.inf) if each else 0.0 for each in drifts)
        return math.dist(own.mean, self.pooled.mean) > least and checks.differ(own, self.unknown)

    def extend(self, own: Normal, prior: Normal) -> "History":
        """Return the history after a job whose coordinates went from `prior` to `own`."""
        model, size, count = self.model, self.model.size, len(own.mean)
        # What this job has learnt of the other parameters also corrects the earlier unknowns.
        (old, spread), handed = self.joint, slice(size, count)
        past = np.r_[:size, count : min(len(old), count + size * (drift.WINDOW - 2))]
        before = prior.covariance[handed, handed]
        gain = spread[past, handed] @ invert(before)
        mean = np.append(own.mean, old[past] + gain @ (own.mean - prior.mean)[handed])
        among = (
            spread[np.ix_(past, past)] + gain @ (own.covariance[handed, handed] - before) @ gain.T
        )
        across = gain @ own.covariance[handed]
        joint = Normal(mean, np.block([[own.covariance, across.T], [across, among]]))
        if not model.parameters[0].drift:
            return replace(
                self, joint=(joint := _equate(joint, size)), pooled=self._pool(model, joint)
            )
        pooled = self._pool(model, joint)
        possible = _TAILS * pooled.change
        if not model.parameters[0].drift.typical:
            seen = (
                math.dist(mean[:size], mean[count : count + size]) ** 2
                + among[:size, :size].trace()
            )
            remembered = _MEMORY * self.possible * (len(old) > count)
            possible = np.sqrt(seen / size + remembered**2 + pooled.change**2)
        return History(model, joint, pooled, possible)

    @staticmethod
    def _pool(model: Model, joint: Normal) -> drift.Pooled:
        size = model.size
        drifts = [parameter.drift for parameter in model.parameters[:size] if parameter.drift]
        if not drifts:
            mean, covariance = joint.take(size)
            return drift.Pooled(
                mean, covariance, np.zeros(size), np.zeros(size), covariance.trace()
            )
        places = np.r_[:size, len(model.mean) : len(joint.mean)].reshape(-1, size)[::-1]
        return drift.pool(joint.mean[places], joint.covariance[places][:, :, places], drifts)


def _equate(joint: Normal, size: int) -> Normal:
    """Return `joint` without its last `size` entries, given that they equal the first."""
    mean, covariance = joint
    across = covariance[:, :size] - covariance[:, -size:]
    gain = across @ invert(across[:size] - across[-size:])
    # Joseph's form stays positive where one job is far finer than the other.
    keep = np.eye(len(mean))
    keep[:, :size] -= gain
    keep[:, -size:] += gain
    updated = Normal(mean - gain @ (mean[:size] - mean[-size:]), keep @ covariance @ keep.T)
    return updated.take(len(mean) - size)
