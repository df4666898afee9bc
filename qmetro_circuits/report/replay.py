"""A run's counts beside what the estimator's model predicts for them."""

import math
from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from qmetro_circuits.inference.blocks import Blocks
from qmetro_circuits.inference.drifting import DriftingEstimator
from qmetro_circuits.inference.evolution import AMPLITUDES, evolve
from qmetro_circuits.inference.still import StillEstimator
from qmetro_circuits.inference.transmon.estimator import TransmonEstimator
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.report.words import read_goal
from qmetro_circuits.theory.rotations import Array
from qmetro_circuits.workflow.result import Result

_CONTRASTS = np.linspace(0, 1, 1001)
#: An evolution of fewer shots says too little of its contrast for a point of its own.
_FEWEST_SHOTS = 100


class Fit(NamedTuple):
    """One evolution of a round: its counts, and the contrast that they alone give."""

    round: int
    time: float
    guard: bool
    observed: Array
    predicted: Array
    #: The log-likelihood of each of `_CONTRASTS`.
    support: Array

    @property
    def contrast(self) -> float:
        """The likeliest contrast."""
        return float(_CONTRASTS[self.support.argmax()])

    @property
    def interval(self) -> tuple[float, float]:
        """The range of contrasts in which ln L is within ½ of its peak."""
        likely = _CONTRASTS[self.support >= self.support.max() - 0.5]
        return float(likely[0]), float(likely[-1])


_REPLAYS = WeakKeyDictionary[Result, tuple[tuple[Fit, ...], float]]()


def replay(result: Result) -> tuple[Fit, ...]:
    """Return each evolution against the fit of all the counts up to its round.

    The stored β̂ would not do: it has the error of the control's pulses taken out, and the counts
    do not. The replay ends before a missing round, without which the lock cannot be followed.
    """
    return _follow(result)[0]


def pool_fits(fits: Sequence[Fit], most: int) -> list[Fit]:
    """Return at most so many fits. Those of like times are joined if there are more."""
    if len(fits) <= most:
        return list(fits)
    logs = np.log([fit.time for fit in fits])
    places = np.digitize(logs, np.histogram_bin_edges(logs, most)[1:-1])
    pooled = []
    for place in np.unique(places):
        alike = [fit for fit, own in zip(fits, places, strict=True) if own == place]
        time = np.average([f.time for f in alike], weights=[f.observed.sum() + 1 for f in alike])
        support = np.sum([fit.support for fit in alike], axis=0)
        pooled.append(alike[-1]._replace(time=float(time), support=support))
    return pooled


def find_pulse_share(result: Result) -> float:
    """Return the share of the final variance that allows for errors of the control's pulses."""
    roles = {setting.role for record in result.rounds for setting in record.plan.settings}
    if "reference" not in roles or result.status != "ok" or result.rounds[0].plan.pulsed:
        return 0.0
    return max(0.0, 1 - _follow(result)[1] / result.rms_error**2)


def _follow(result: Result) -> tuple[tuple[Fit, ...], float]:
    if result not in _REPLAYS:
        pulsed = any(record.plan.pulsed for record in result.rounds)
        _REPLAYS[result] = (_fit_transmon(result), math.inf) if pulsed else _fit_again(result)
    return _REPLAYS[result]


def _fit_again(result: Result) -> tuple[tuple[Fit, ...], float]:
    """Return the fits, and the variance that shot noise alone leaves."""
    if not result.rounds:
        return (), math.inf
    apparatus = result.apparatus or Apparatus()
    kind = DriftingEstimator if apparatus.drifts else StillEstimator
    estimator = kind(read_goal(result).bound, apparatus)
    track = estimator.track
    fits: list[Fit] = []
    for number, record in enumerate(result.rounds, start=1):
        if record.plan.number != number:
            break
        estimator.add(record.plan, record.counts, last=result.done and record is result.rounds[-1])
        if track.blocks is not None and (newest := track.blocks.round == number).any():
            blocks, posterior = track.blocks.select(newest), track.posterior
            chances = np.full((len(blocks), 12), 0.25)
            if posterior.residuals is not None:
                chances = posterior.residuals.probabilities[newest]
            fits += _list_fits(blocks, posterior.peaks[0], chances)
    return tuple(fits), float(track.report().covariance.trace()) if fits else math.inf


def _fit_transmon(result: Result) -> tuple[Fit, ...]:
    """Return the fits of a transmon's run.

    Its kinds of circuit decay at different rates, so all but the longest kind count as guards.
    """
    apparatus, fits = result.apparatus, []
    if not (apparatus and apparatus.transmon):
        return ()
    estimator = TransmonEstimator(read_goal(result).bound, apparatus, apparatus.transmon)
    longest = max(result.rounds[-1].plan.settings, key=lambda setting: setting.time)
    for number, record in enumerate(result.rounds, start=1):
        if record.plan.number != number:
            break
        estimator.add(record.plan, record.counts, last=False)
        assert estimator.last_job
        outcomes, peak = estimator.last_job
        signal = peak.probabilities - outcomes.even
        kept = np.exp(-outcomes.find_exponents(peak.theta))
        for row, time in enumerate(outcomes.evolutions.time.tolist()):
            own = outcomes.rows == row
            counts, even = outcomes.counts[own], outcomes.even[own]
            predicted = outcomes.trials[own] * (even + signal[own])
            guard = outcomes.family[own][0] != longest.axis or counts.sum() < _FEWEST_SHOTS
            support = _weigh_contrasts(counts, even, signal[own] / max(kept[row], 1e-9))
            fits.append(Fit(number, time, bool(guard), counts, predicted, support))
    return tuple(fits)


def _weigh_contrasts(counts: Array, even: Array | float, signal: Array) -> Array:
    """Return the log-likelihood of each of `_CONTRASTS` as the c in p = even + c·signal."""
    return np.log(np.maximum(np.outer(_CONTRASTS, signal) + even, 0) + 1e-12) @ counts


def _list_fits(blocks: Blocks, beta: Array, chances: Array) -> list[Fit]:
    """Return each block with its likeliest c in p = c·v² + (1 − c)/4."""
    fits = []
    for row, pure in enumerate((evolve(blocks, beta[None])[0] @ AMPLITUDES) ** 2):
        counts = blocks.counts[row]
        fits.append(
            Fit(
                int(blocks.round[row]),
                float(blocks.time[row]),
                bool(blocks.guard[row]),
                counts,
                blocks.trials[row] * chances[row],
                _weigh_contrasts(counts, 0.25, pure - 0.25),
            )
        )
    return fits
