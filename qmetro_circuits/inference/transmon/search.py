"""Finds the peaks of one job's posterior, which has many, since phases repeat.

Each kind of circuit sees mainly one parameter, so that parameter is scanned over a grid with those
circuits alone. The short evolutions come first, and each stage locks the next.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qmetro_circuits.inference.transmon.fit import FLOOR, Normal, Peak, climb
from qmetro_circuits.inference.transmon.likelihood import Outcomes
from qmetro_circuits.inference.transmon.parameters import (
    FIELD,
    MOST_PARITY,
    MOST_ZZ_SHIFT,
    P,
)
from qmetro_circuits.protocol.apparatus import POOR_PULSE
from qmetro_circuits.theory.rotations import Array


class Grid(NamedTuple):
    """The radians of phase between the points of a scan, and from its middle to its ends."""

    step: float
    window: float


class Rival(NamedTuple):
    """A lower peak of a scan: its lag in log-probability, and its offset from the best."""

    lag: float
    offset: Array


#: The grids that find the peaks, and that look closely around the best. A finer or wider grid costs
#: time, and a coarser one misses peaks.
_WIDE, _CLOSE = Grid(0.6, 50.0), Grid(0.12, 3.0)
#: Within these standard deviations of a peak, a top of the close scan is that peak itself.
_OWN_PEAK = 3.0
#: In a careful search, the phase that the first stage spans, and its growth from stage to stage.
_FIRST_STAGE, _GROWTH = 6.0, 3.5
#: A peak of a scan within this log-probability of the best is climbed too, up to so many of them.
_RIVAL, _MOST_RIVALS = 12.0, 3
#: The probability of a jump to anywhere. More follows a jump on weaker evidence, and false ones.
_JUMP = 2e-3
#: The most log-odds by which the bound can overrule the counts.
_BOUND_STRENGTH = 8.0
#: The parameter that each family of circuits is scanned for. z goes first: it moves the most.
_SCANS = ((3, P.Z), (1, P.X), (2, P.Y), (0, P.ZZ_SHIFT))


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


def find_peaks(
    outcomes: Outcomes, prior: Normal, expected: Expectation, *, careful: bool
) -> tuple[list[Peak], Array]:
    """Return the peaks that matter, best first, and their weights.

    Unless it is `careful`, the search takes for granted that most parameters are near the prior's.
    """
    each = outcomes.evolutions
    # The phase that each outcome spans over the range of what it sees.
    span = 2 * np.where(each.entangled, MOST_ZZ_SHIFT, expected.radius) * each.time
    span = np.where(each.time > 0, span, 8 * POOR_PULSE * each.slices * each.pulses)[outcomes.rows]
    limit, growth = (_FIRST_STAGE, _GROWTH) if careful else (_WIDE.window, _GROWTH**2)
    theta = prior.mean
    while True:
        rivals: list[Rival] = []
        for family, name in _SCANS:
            chosen = (outcomes.family == family) & (span <= limit)
            if chosen.any():
                theta, found = _scan(outcomes.select(chosen), theta, name, expected)
                rivals += found
        if not each.transmon.idle and (span <= limit).any():
            theta = _scan(outcomes.select(span <= limit), theta, P.PARITY_SQUARED, expected)[0]
        if limit >= span.max():
            break
        if careful and (span <= limit).any():
            theta = climb(outcomes.select(span <= limit), theta, prior, steps=4).theta
        limit = max(limit * growth, span[span > limit].min())
    peaks = [climb(outcomes, theta, prior)]

    def weigh(peak: Peak) -> float:
        return peak.log_posterior + float(expected.weigh(peak.theta))

    def try_rivals(rivals: list[Rival], *others: Array) -> None:
        rivals = sorted(rivals, key=lambda rival: rival.lag)[:_MOST_RIVALS]
        for start in (*(theta + rival.offset for rival in rivals), *others):
            peak = climb(outcomes, start, prior, steps=8)
            if all(_differ(peak, other) for other in peaks):
                peaks.append(peak)
        peaks.sort(key=weigh, reverse=True)

    # Where Bell circuits carry a job, scans of one parameter at a time can stray from a good start.
    try_rivals(rivals, *[prior.mean] * careful)
    # A phase that is read far from its steepest point has a mirror image close by.
    theta, rivals = peaks[0].theta, []
    for family, name in _SCANS:
        if (chosen := outcomes.family == family).any():
            best, found = _scan(outcomes.select(chosen), theta, name, expected, _CLOSE)
            found.append(Rival(0.0, 0 * best))
            tops = [Rival(lag, best + offset - theta) for lag, offset in found]
            rivals += [top for top in tops if _lies_outside(top.offset, peaks[0], _OWN_PEAK)]
    try_rivals(rivals)
    weights = np.exp([weigh(peak) - weigh(peaks[0]) for peak in peaks])
    return peaks, weights / weights.sum()


def _differ(one: Peak, other: Peak) -> bool:
    return _lies_outside(one.theta - other.theta, other, 2)


def _lies_outside(offset: Array, peak: Peak, sigmas: float) -> bool:
    return bool((offset**2 > sigmas**2 * peak.covariance.diagonal())[: P.ZZ_SHIFT + 1].any())


def _scan(
    outcomes: Outcomes, theta: Array, name: P, expected: Expectation, spacing: Grid = _WIDE
) -> tuple[Array, list[Rival]]:
    """Return the best point of a scan, and its rivals."""
    from scipy.ndimage import maximum_filter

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
    lags = heights.max() - heights
    tops = (heights == maximum_filter(heights, size=5)) & (lags > 0) & (lags < _RIVAL)
    best = points[lags == 0][0]
    return best, list(map(Rival, lags[tops].tolist(), points[tops] - best))


def _lay_grid(centre: float, step: float, each_way: int, low: float, high: float) -> Array:
    grid = centre + step * np.arange(-each_way, each_way + 1)
    return np.asarray(grid[(grid >= min(low, centre) - step / 2) & (grid <= max(high, centre))])
