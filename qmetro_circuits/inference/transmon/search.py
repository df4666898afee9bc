"""Finds the peaks of one job's posterior, which has many, since phases repeat.

Each kind of circuit sees mainly one parameter, so that parameter is scanned over a grid with those
circuits alone. The short evolutions come first, and each stage locks the next.
"""

from typing import NamedTuple

import numpy as np

from qmetro_circuits.inference.transmon.fit import Normal, Peak, climb
from qmetro_circuits.inference.transmon.likelihood import Outcomes
from qmetro_circuits.inference.transmon.parameters import FIELD, MOST_ZZ_SHIFT, P
from qmetro_circuits.inference.transmon.scan import Expectation, Grid, Top, scan
from qmetro_circuits.protocol.apparatus import POOR_PULSE
from qmetro_circuits.theory.rotations import Array

#: The grids that find the peaks, and that look closely around the best. A finer or wider grid costs
#: time, and a coarser one misses peaks.
_WIDE, _CLOSE = Grid(0.6, 50.0), Grid(0.12, 3.0)
#: In a careful search, the phase that the first stage spans, and its growth from stage to stage.
_FIRST_STAGE, _GROWTH = 6.0, 3.5
#: The most further tops that are climbed from each grid: missed fields against time.
_MOST_RIVALS = 3
#: Within these standard deviations of a peak, a top of a scan or the end of a climb is that peak.
_OWN_PEAK = 2.5
#: The parameter that each family of circuits is scanned for. z goes first: it moves the most.
_SCANS = ((3, P.Z), (1, P.X), (2, P.Y), (0, P.ZZ_SHIFT))


class Found(NamedTuple):
    """The best peak, and what its own covariance leaves out.

    Attributes:
        peak: The best.
        further: The covariance that the other peaks add.
        elsewhere: The probability of peaks whose field is far from its own.
    """

    peak: Peak
    further: Array
    elsewhere: float


def search(outcomes: Outcomes, prior: Normal, expected: Expectation, *, careful: bool) -> Found:
    """Return the best peak. Unless `careful`, take most parameters to be near the prior's."""
    theta, rivals = _scan_in_stages(outcomes, prior, expected, careful=careful)
    peaks = [climb(outcomes, theta, prior)]

    def weigh(peak: Peak) -> float:
        return peak.log_posterior + float(expected.weigh(peak.theta))

    def try_rivals(origin: Array, tops: list[Top], *others: Array) -> None:
        tops = sorted(tops, key=lambda top: top.lag)[:_MOST_RIVALS]
        for start in (*(origin + top.offset for top in tops), *others):
            peak = climb(outcomes, start, prior, steps=8)
            if all(_leaves(other, peak.theta - other.theta) for other in peaks):
                peaks.append(peak)
        peaks.sort(key=weigh, reverse=True)

    # Scans of one parameter at a time can stray from a good start, so that is climbed from too.
    try_rivals(theta, rivals, prior.mean)
    # A phase that is read far from its steepest point has a mirror image close by.
    theta, tops = peaks[0].theta, []
    for family, name in _SCANS:
        if (chosen := outcomes.family == family).any():
            tops += scan(outcomes.select(chosen), theta, name, expected, _CLOSE).list_tops(theta)
    try_rivals(theta, [top for top in tops if _leaves(peaks[0], top.offset)])

    best = peaks[0]
    weights = np.exp([weigh(peak) - weigh(best) for peak in peaks])
    weights /= weights.sum()
    offsets = np.array([peak.theta for peak in peaks]) - best.theta
    far = (offsets[:, FIELD] ** 2).sum(axis=1) > 9 * best.covariance[FIELD, FIELD].trace()
    return Found(best, (offsets.T * weights) @ offsets, float(weights @ far))


def _scan_in_stages(
    outcomes: Outcomes, prior: Normal, expected: Expectation, *, careful: bool
) -> tuple[Array, list[Top]]:
    """Return the best point, and the other tops of the last stage as offsets from it."""
    each = outcomes.evolutions
    # The phase that each outcome spans over the range of what it sees.
    span = 2 * np.where(each.entangled, MOST_ZZ_SHIFT, expected.radius) * each.time
    span = np.where(each.time > 0, span, 8 * POOR_PULSE * each.slices * each.pulses)[outcomes.rows]
    limit, growth = (_FIRST_STAGE, _GROWTH) if careful else (_WIDE.window, _GROWTH**2)
    theta = prior.mean
    while True:
        short, rivals = span <= limit, []
        for family, name in _SCANS:
            if (chosen := short & (outcomes.family == family)).any():
                found = scan(outcomes.select(chosen), theta, name, expected, _WIDE)
                theta = found.best
                rivals += found.list_tops(theta)
        if not each.transmon.idle and short.any():
            theta = scan(outcomes.select(short), theta, P.PARITY_SQUARED, expected, _WIDE).best
        if short.all():
            return theta, rivals
        if careful and short.any():
            theta = climb(outcomes.select(short), theta, prior, steps=4).theta
        limit = max(limit * growth, span[~short].min())


def _leaves(peak: Peak, offset: Array) -> bool:
    return bool((offset**2 > _OWN_PEAK**2 * peak.covariance.diagonal())[: P.ZZ_SHIFT + 1].any())
