"""A run's counts beside what the estimator's model predicts for them."""

import functools
import math
from typing import NamedTuple

import numpy as np

from qmetro_circuits.control.blocks import Blocks, gather
from qmetro_circuits.control.evolution import AMPLITUDES, evolve
from qmetro_circuits.control.track import Track
from qmetro_circuits.theory.rotations import Array
from qmetro_circuits.workflow.result import Result


class Fit(NamedTuple):
    """One evolution of a round: its twelve counts, and the contrast that they alone give."""

    round: int
    time: float
    guard: bool
    observed: Array
    predicted: Array
    contrast: float
    sigma: float


@functools.lru_cache(maxsize=8)
def replay(result: Result) -> tuple[Fit, ...]:
    """Return each evolution against the fit of all the counts up to its round.

    The stored β̂ would not do: it has the error of the control's pulses taken out, and the counts
    do not. The replay ends before a missing round, without which the lock cannot be followed.
    """
    if not result.rounds:
        return ()
    first = result.rounds[0].plan
    bound = result.settings.get("bound") or 1.2 / first.time
    shortest = min(s.time for s in first.settings if s.time)
    track = Track(bound, min(1000 * bound, 1.3 / shortest))
    fits: list[Fit] = []
    for number, record in enumerate(result.rounds, start=1):
        if record.plan.number != number:
            break
        rows = [i for i, setting in enumerate(record.plan.settings) if setting.role != "reference"]
        track.add(gather(number, [record.plan.settings[i] for i in rows], record.counts[rows]))
        if track.blocks is not None and (newest := track.blocks.round == number).any():
            blocks, posterior = track.blocks.select(newest), track.posterior
            chances = np.full((len(blocks), 12), 0.25)
            if posterior.residuals is not None:
                chances = posterior.residuals.probabilities[newest]
            fits += _list_fits(blocks, posterior.peaks[0], chances)
    return tuple(fits)


def _list_fits(blocks: Blocks, beta: Array, chances: Array) -> list[Fit]:
    """Regress each block's frequencies on the noiseless ones: f − ¼ = c·(v² − ¼)."""
    signals = (evolve(blocks, beta[None])[0] @ AMPLITUDES) ** 2 - 0.25
    fits = []
    for row, (signal, counts, trials) in enumerate(
        zip(signals, blocks.counts, blocks.trials, strict=True)
    ):
        weight = trials @ signal**2 + 1e-300
        chance = chances[row].reshape(3, 4)
        by_basis = signal.reshape(3, 4)
        spread = (chance * by_basis**2).sum(axis=1) - (chance * by_basis).sum(axis=1) ** 2
        fits.append(
            Fit(
                int(blocks.round[row]),
                float(blocks.time[row]),
                bool(blocks.guard[row]),
                counts,
                trials * chances[row],
                float((counts - trials / 4) @ signal / weight),
                math.sqrt(max(trials[::4] @ spread, 0)) / weight,
            )
        )
    return fits
