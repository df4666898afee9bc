"""A run's counts beside what the estimator's model predicts for them."""

from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from qmetro_circuits.control.goal import Goal
from qmetro_circuits.control.schedule import FIRST_ANGLE
from qmetro_circuits.inference.estimator import Estimator
from qmetro_circuits.inference.posterior import Residuals
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.theory.rotations import Array
from qmetro_circuits.workflow.result import Result

_CONTRASTS = np.linspace(0, 1, 1001)
#: With fewer shots, or less Fisher information, as at mid-fringe, a contrast gets no point.
_FEWEST_SHOTS, _LEAST_INFORMATION = 100, 20
#: A probability below this is only the fit's floor.
_IMPOSSIBLE = 1e-3


class Evolution(NamedTuple):
    """One evolution of a round: its counts, and the contrast that they alone give."""

    round: int
    time: float
    guard: bool
    observed: Array
    predicted: Array
    #: The log-likelihood of each of `_CONTRASTS`.
    support: Array
    #: The contrast that the fit of all counts gives this evolution.
    fitted: float = 1.0

    @property
    def contrast(self) -> float:
        """The likeliest contrast."""
        return float(_CONTRASTS[self.support.argmax()])

    @property
    def interval(self) -> tuple[float, float]:
        """The range of contrasts in which ln L is within ½ of its peak."""
        likely = _CONTRASTS[self.support >= self.support.max() - 0.5]
        return float(likely[0]), float(likely[-1])


_REPLAYS = WeakKeyDictionary[Result, tuple[Evolution, ...]]()


def read_goal(result: Result) -> Goal:
    """Return the run's goal. If that is lost, it is the default one for the first round's time."""
    return (
        result.problem.goal if result.problem else Goal(bound=FIRST_ANGLE / result.rounds[0].time)
    )


def replay(result: Result) -> tuple[Evolution, ...]:
    """Return each evolution against the fit of all the counts up to its round.

    It ends before a missing round, without which the aliases of later ones cannot be resolved.
    """
    if result.rounds and (dataset := result.rounds[0].dataset):
        _, counts, fitted = dataset.tabulate()
        predicted = counts.sum(axis=1) * fitted[:, 1]
        return (Evolution(1, result.rounds[0].time, True, counts[:, 1], predicted, _CONTRASTS),)
    if result.rounds and result not in _REPLAYS:
        start = result.problem.start if result.problem else None
        estimator = Estimator(read_goal(result).bound, result.apparatus or Apparatus(), start)
        fits: list[Evolution] = []
        for number, record in enumerate(result.rounds, start=1):
            if record.plan.number != number:
                break
            estimator.add(record.plan, record.counts, last=False)
            if residuals := estimator.posterior.residuals:
                fits += _list_fits(residuals, number)
        _REPLAYS[result] = tuple(fits)
    return _REPLAYS.get(result, ())


def _list_fits(residuals: Residuals, number: int) -> list[Evolution]:
    """Return the evolutions of round `number`, with the support of c in p = even + c·signal."""
    fits = []
    for row in np.flatnonzero(residuals.job == number).tolist():
        counts, found = (
            part[residuals.owner == row] for part in (residuals.counts, residuals.probabilities)
        )
        if found[:, 2:].max() < _IMPOSSIBLE:  # The probe alone has two outcomes.
            counts, found = counts[:, :2], found[:, :2]
        even = 1 / found.shape[1]
        signal = (found - even) / (fitted := max(float(residuals.contrast[row]), 1e-9))
        probabilities = np.maximum(np.multiply.outer(_CONTRASTS, signal) + even, 0) + 1e-12
        support = (np.log(probabilities) * counts).sum(axis=(1, 2))
        time, shots = float(residuals.time[row]), counts.sum(axis=1, keepdims=True)
        vague = shots.sum() < _FEWEST_SHOTS or (shots * signal**2).sum() < _LEAST_INFORMATION * even
        minor, predicted = bool(residuals.guard[row] or not time or vague), (shots * found).ravel()
        fits.append(Evolution(number, time, minor, counts.ravel(), predicted, support, fitted))
    return fits


def pool_fits(fits: Sequence[Evolution], most: int, step: float = np.inf) -> list[Evolution]:
    """Join more than `most` fits into so many times, and at each into steps of fitted contrast."""
    if len(fits) <= most:
        return list(fits)
    logs = np.log([fit.time for fit in fits])
    places = np.digitize(logs, np.histogram_bin_edges(logs, most)[1:-1])
    keys, pooled = [(at, fit.fitted // step) for at, fit in zip(places, fits, strict=True)], []
    for key in sorted(set(keys)):
        alike = [fit for fit, own in zip(fits, keys, strict=True) if own == key]
        shots = [fit.observed.sum() + 1 for fit in alike]
        time, fitted = np.average([(fit.time, fit.fitted) for fit in alike], 0, shots).tolist()
        support = np.sum([fit.support for fit in alike], axis=0)
        pooled.append(alike[-1]._replace(time=time, support=support, fitted=fitted))
    return pooled
