"""From all the counts so far to a posterior: picks the starts, and the fit that suits the data."""

from dataclasses import replace

import numpy as np

from qmetro_circuits.inference.blocks import Blocks
from qmetro_circuits.inference.checks import measure_fit
from qmetro_circuits.inference.evolution import invert_block
from qmetro_circuits.inference.fit_noisy import fit_noisy
from qmetro_circuits.inference.fit_pure import fit_pure
from qmetro_circuits.inference.fit_sampled import fit_sampled
from qmetro_circuits.inference.posterior import Posterior, start_posterior
from qmetro_circuits.theory.rotations import Array

#: With fewer shots than this near the longest time, peaks are not Gaussian: speed for coverage.
FEW_SHOTS = 90
#: χ² with nine degrees of freedom passes this once in a million times.
_UNEVEN = 45.0
#: Below this p-value, full contrast is given up even if no even loss of it is seen.
_DOUBTFUL_FIT = 2e-4
#: With this many shots, even counts mean no contrast: speed against a weak pattern that is real.
_SURE_SHOTS = 900
#: Aliases start a climb if this near the last estimate, in squared σ: beyond the nearest alias, and
#: in all. Nearer is faster, and loses the lock after an unlucky round.
_ALIAS_MARGIN, _FARTHEST_ALIAS = 40, 80
#: A guard gives a start if its rotated bases have this many shots: speed against a missed peak.
_GUARD_SHOTS = 8
#: So many old peaks are starts too, if there are several or a basis has fewer shots than this.
_OLD_PEAKS, _BASIS_SHOTS = 4, 10
# The half-turns of the four nearest aliases.
_WINDINGS = np.array([0.0, -1.0, 1.0, -2.0])


def estimate(blocks: Blocks, previous: Posterior, radius: float) -> Posterior:
    """Return the posterior given `blocks`, for a field within `radius`.

    `previous` is the posterior without the newest blocks. It only says where to look.
    """
    signals = blocks.time[~blocks.guard]
    reach = np.minimum(blocks.time / signals.max(), 1)
    if blocks.shots @ reach**2 < FEW_SHOTS:
        return _judge(blocks, fit_sampled(blocks, previous, radius))
    if previous.no_contrast and not _shows_contrast(blocks):
        # With few shots, a weak pattern may still be real, and only the full posterior can tell.
        if blocks.shots.sum() < _SURE_SHOTS:
            return _judge(blocks, fit_sampled(blocks, previous, radius))
        return start_posterior(radius, featureless_at=signals.min())
    starts = _find_starts(blocks, previous)
    pure = None if previous.noisy else fit_pure(blocks, starts, radius)
    if pure and (pure := _judge(blocks, pure)).goodness[-1].p_value > _DOUBTFUL_FIT:
        return pure
    if not previous.no_contrast:
        starts = np.concatenate([starts, previous.peaks[:1]])
    return _judge(
        blocks, fit_noisy(blocks, starts, radius, previous.decay if previous.noisy else None)
    )


def _judge(blocks: Blocks, posterior: Posterior) -> Posterior:
    residuals = posterior.residuals
    return replace(posterior, goodness=measure_fit(blocks, residuals)) if residuals else posterior


def _shows_contrast(blocks: Blocks) -> bool:
    """Say whether the counts are too uneven for chance, which some field would always fit."""
    expected = blocks.trials / 4 + 1e-12
    pearson = ((blocks.counts - expected) ** 2 / expected).sum(axis=1)
    return bool(pearson[~blocks.guard].max() > _UNEVEN)


def _find_starts(blocks: Blocks, previous: Posterior) -> Array:
    """Return the aliases of the newest blocks that the earlier rounds do not rule out."""
    newest = blocks.round == blocks.round[-1]
    signal = (newest & ~blocks.guard).nonzero()[0][-1]
    candidates = invert_block(blocks, signal, _WINDINGS)
    shots = blocks.counts[signal].reshape(3, 4).sum(axis=1).tolist()
    spread = previous.covariance.trace() / 3 + 1 / (sum(shots) * blocks.time[signal] ** 2)
    distance = ((candidates - previous.mean) ** 2).sum(axis=1) / spread
    nearest = min(distance.tolist())
    starts = [candidates[distance <= max(nearest, min(nearest + _ALIAS_MARGIN, _FARTHEST_ALIAS))]]
    # Near an angle of π the newest block says little of the direction; its guard does.
    if sorted(distance[1:].tolist())[1] < _ALIAS_MARGIN:
        rotated = blocks.counts[:, 4:].sum(axis=1)
        guards = np.flatnonzero(newest & blocks.guard & (rotated >= _GUARD_SHOTS))
        starts += [invert_block(blocks, guard, _WINDINGS[:1]) for guard in guards[:1]]
    lopsided = min(shots) < _BASIS_SHOTS
    if len(previous.peaks) > 1 or lopsided:
        starts.append(previous.peaks[:_OLD_PEAKS])
    return np.concatenate(starts)
