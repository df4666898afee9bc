"""One job's posterior on a grid of one parameter, with the others held still."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qmetro_circuits.inference.transmon.fit import FLOOR
from qmetro_circuits.inference.transmon.likelihood import Outcomes
from qmetro_circuits.inference.transmon.parameters import FIELD, MOST_PARITY, MOST_ZZ_SHIFT, P
from qmetro_circuits.theory.rotations import Array

#: A peak within this log-probability of the best is worth climbing: missed fields against time.
_RIVAL = 12.0
#: The probability of a jump to anywhere. More follows a jump on weaker evidence, and false ones.
_JUMP = 2e-3
#: The most log-odds by which the bound can overrule the counts.
_BOUND_STRENGTH = 8.0


class Grid(NamedTuple):
    """The radians of phase between the points of a scan, and from its middle to its ends."""

    step: float
    window: float


class Top(NamedTuple):
    """A peak of a scan: its lag in log-probability behind the best, and its offset from a point."""

    lag: float
    offset: Array


class Scan(NamedTuple):
    """A grid of parameter vectors, and the lag of each behind the best."""

    points: Array
    lags: Array

    @property
    def best(self) -> Array:
        """The most probable point."""
        return np.asarray(self.points[self.lags == 0][0])

    def list_tops(self, origin: Array) -> list[Top]:
        """Return the peaks that are worth climbing, but for one at `origin`."""
        from scipy.ndimage import minimum_filter

        tops = (self.lags == minimum_filter(self.lags, size=5)) & (self.lags < _RIVAL)
        tops &= (self.points != origin).any(axis=-1)
        return list(map(Top, self.lags[tops].tolist(), self.points[tops] - origin))


@dataclass(frozen=True)
class Expectation:
    """Where the earlier jobs expect the five scanned parameters, with P in place of P².

    `radius` is how far from zero the field is looked for.
    """

    centre: Array
    width: Array
    bound: float
    radius: float

    @property
    def ranges(self) -> Array:
        """How far from zero each of the five is looked for."""
        return np.array([self.radius] * 3 + [MOST_PARITY, MOST_ZZ_SHIFT])

    def weigh(self, theta: Array) -> Array:
        """Return the log-prior, which has Student's tails and a floor for jumps."""
        values = theta[..., : len(self.centre)].copy()
        values[..., P.PARITY_SQUARED] = np.sqrt(np.abs(values[..., P.PARITY_SQUARED]))
        near = (1 + ((values - self.centre) / self.width) ** 2 / 3) ** -2 / self.width
        beyond = np.maximum(np.linalg.norm(values[..., FIELD], axis=-1) / self.bound - 1, 0)
        penalty = np.minimum(_BOUND_STRENGTH * 4 * beyond, _BOUND_STRENGTH)
        return np.asarray(np.log(near + _JUMP / self.ranges).sum(axis=-1) - penalty)


def scan(outcomes: Outcomes, theta: Array, name: P, expected: Expectation, spacing: Grid) -> Scan:
    """Return the posterior around `theta` along one parameter, and along P if that splits it."""
    parity = name == P.PARITY_SQUARED
    times = outcomes.find_seconds() if parity else outcomes.evolutions.time
    step, ranges = spacing.step / (2 * times.max()), expected.ranges
    points_each_way = round(spacing.window / spacing.step)
    here = math.sqrt(max(theta[P.PARITY_SQUARED], 0))
    lowest = -ranges[name] * (not parity)
    grid = _lay_grid(here if parity else theta[name], step, points_each_way, lowest, ranges[name])
    points = np.repeat(theta[None, None], len(grid), axis=0)
    points[:, 0, name] = grid**2 if parity else grid
    exposure = np.abs(outcomes.evolutions.transmon.exposure)
    if name == exposure.argmax() and exposure[name]:
        # Two lines are two fields, so a grid of this and P takes only one row of predictions.
        unit = step / exposure[name]
        halves = np.rint(_lay_grid(round(here / unit), 1, points_each_way, 0, MOST_PARITY / unit))
        offsets, places = halves.astype(int), np.arange(len(grid))[:, None]
        lines, index = np.unique([places + offsets, places - offsets], return_inverse=True)
        single = np.repeat(theta[None], len(lines), axis=0)
        single[:, name], single[:, P.PARITY_SQUARED] = grid[0] + step * lines, 0
        signal = outcomes.predict(single)[index.reshape(2, len(grid), -1)].mean(axis=0)
        points = np.repeat(points, len(halves), axis=1)
        points[..., P.PARITY_SQUARED] = (unit * halves) ** 2
    else:
        signal = outcomes.predict(points[:, 0])[:, None]
    heights = np.log(np.maximum(outcomes.even + signal, FLOOR)) @ outcomes.counts
    heights += expected.weigh(points)
    return Scan(points, heights.max() - heights)


def _lay_grid(centre: float, step: float, each_way: int, low: float, high: float) -> Array:
    grid = centre + step * np.arange(-each_way, each_way + 1)
    return np.asarray(grid[(grid >= min(low, centre) - step / 2) & (grid <= max(high, centre))])
