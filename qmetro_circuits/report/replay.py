"""A run's counts beside what the estimator's model predicts for them."""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from qmetro_circuits.inference.blocks import Blocks
from qmetro_circuits.inference.drifting import DriftingEstimator
from qmetro_circuits.inference.evolution import AMPLITUDES, evolve
from qmetro_circuits.inference.still import StillEstimator
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.report.words import read_goal
from qmetro_circuits.theory.rotations import Array
from qmetro_circuits.workflow.result import Result

_CONTRASTS = np.linspace(0, 1, 1001)


class Fit(NamedTuple):
    """One evolution of a round: its twelve counts, and the contrast that they alone give."""

    round: int
    time: float
    guard: bool
    observed: Array
    predicted: Array
    contrast: float
    low: float
    high: float


_REPLAYS = WeakKeyDictionary[Result, tuple[tuple[Fit, ...], float]]()


def replay(result: Result) -> tuple[Fit, ...]:
    """Return each evolution against the fit of all the counts up to its round.

    The stored β̂ would not do: it has the error of the control's pulses taken out, and the counts
    do not. The replay ends before a missing round, without which the lock cannot be followed.
    """
    return _follow(result)[0]


def find_pulse_share(result: Result) -> float:
    """Return the share of the final variance that allows for errors of the control's pulses."""
    roles = {setting.role for record in result.rounds for setting in record.plan.settings}
    if "reference" not in roles or result.status != "ok":
        return 0.0
    return max(0.0, 1 - _follow(result)[1] / result.rms_error**2)


def _follow(result: Result) -> tuple[tuple[Fit, ...], float]:
    if result not in _REPLAYS:
        _REPLAYS[result] = _fit_again(result)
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


def _list_fits(blocks: Blocks, beta: Array, chances: Array) -> list[Fit]:
    """Find each block's likeliest c in p = c·v² + (1 − c)/4, and where ln L is within ½ of it."""
    fits = []
    for row, pure in enumerate((evolve(blocks, beta[None])[0] @ AMPLITUDES) ** 2):
        counts = blocks.counts[row]
        log_likelihood = np.log(np.outer(_CONTRASTS, pure - 0.25) + 0.25 + 1e-12) @ counts
        likely = _CONTRASTS[log_likelihood >= log_likelihood.max() - 0.5]
        fits.append(
            Fit(
                int(blocks.round[row]),
                float(blocks.time[row]),
                bool(blocks.guard[row]),
                counts,
                blocks.trials[row] * chances[row],
                float(_CONTRASTS[log_likelihood.argmax()]),
                float(likely[0]),
                float(likely[-1]),
            )
        )
    return fits
