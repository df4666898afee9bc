"""From the counts of some jobs to their posterior, by the way of fitting that suits them.

Every way fits the one model. Bell circuits with exact pulses have two further ones: quaternions
while the counts show no noise, and importance sampling while they are too few for a normal law.
"""

from dataclasses import replace
from functools import cached_property, reduce

import numpy as np

from qmetro_circuits.inference import checks
from qmetro_circuits.inference.fit_pure import fit_pure
from qmetro_circuits.inference.fit_sampled import fit_sampled
from qmetro_circuits.inference.laplace import approximate
from qmetro_circuits.inference.optimizer import Mode, maximize
from qmetro_circuits.inference.posterior import Normal, Posterior, Prior, start_posterior
from qmetro_circuits.inference.search import find_modes, keep_best
from qmetro_circuits.inference.spacings import allow_for_aliases
from qmetro_circuits.inference.thresholds import (
    COMMON_COUNT,
    FEW_SHOTS,
    LAST_ALARM,
    NEGLIGIBLE,
    NEGLIGIBLE_SIGMAS,
    SEEN,
    SURE_SHOTS,
)
from qmetro_circuits.model.batch import Batch, Mask
from qmetro_circuits.model.blocks import Blocks, gather
from qmetro_circuits.model.measurements import Measurement, pool_counts
from qmetro_circuits.model.model import Model
from qmetro_circuits.model.quaternions import invert_block
from qmetro_circuits.protocol.plan import Counts, Plan
from qmetro_circuits.theory.rotations import Array

# The half-turns of the four nearest aliases.
_WINDINGS = np.array([0.0, -1.0, 1.0, -2.0])


class Job:
    """A round's counts, in the forms that the ways of fitting read. It may be a run's `last`."""

    def __init__(self, plan: Plan, counts: Counts, model: Model, *, last: bool = False) -> None:
        self.plan, self.counts, self._model, self.last = plan, counts, model, last

    @cached_property
    def measurements(self) -> list[Measurement]:
        """The counts with the twirl undone."""
        return pool_counts(self.plan, self.counts, self._model.gate)

    @cached_property
    def blocks(self) -> Blocks | None:
        """The same for quaternions, or None unless these are Bell circuits in Euler forms."""
        settings = self.plan.settings
        if any(s.axis or s.pulsed for s in settings):
            return None
        # A reference says nothing where pulses are exact.
        rows = [row for row, setting in enumerate(settings) if setting.time]
        return gather(self.plan.number, [settings[row] for row in rows], self.counts[rows])


def fit_jobs(
    model: Model, jobs: list[Job], previous: Posterior, expected: Prior, prior: Normal
) -> Posterior:
    """Return the posterior of an unknown that is the same in all `jobs`.

    Args:
        model: What predicts the counts.
        jobs: Oldest first.
        previous: The posterior before the newest of them. It only says where to look.
        expected: What is known of the unknown before all of them. It only chooses among aliases.
        prior: The law of all coordinates before them, in which that of the unknown is wide.
    """
    found, parts = None, [job.blocks for job in jobs if job.blocks is not None]
    blocks = reduce(Blocks.join, parts) if len(parts) == len(jobs) else None
    # Over two slices, the errors of pulses are far below the shot noise of a few shots.
    sampled = blocks if blocks and (model.has_exact_pulses or blocks.slices.max() <= 2) else None
    blocks = blocks if model.has_exact_pulses else None
    may_decay, starts = len(prior.mean) > model.size, None
    if blocks is not None:
        signals = blocks.time[~blocks.guard]
        if blocks.shots @ np.minimum(blocks.time / signals.max(), 1) ** 2 < FEW_SHOTS:
            return _judge(fit_sampled(blocks, previous, expected, may_decay=may_decay))
        if len(set(parts[-1].time[~parts[-1].guard].tolist())) == 1:
            starts = _find_starts(blocks, previous)
    if starts is None:
        found = _fit_all(model, jobs, previous, expected, prior, None)
    if blocks is not None and not previous.noisy and not (found and found.no_contrast):
        points = np.asarray(found.modes if found else starts)
        pure = fit_pure(blocks, points, expected, may_decay=may_decay, last=jobs[-1].last)
        # A poor fit gives up full contrast, even if no even loss of it is seen.
        if pure and (pure := _judge(pure)).goodness[-1].p_value > SEEN:
            return pure
    found = found or _fit_all(model, jobs, previous, expected, prior, starts)
    if found.no_contrast and sampled is not None and sampled.shots.sum() < SURE_SHOTS:
        return _judge(fit_sampled(sampled, previous, expected, may_decay=may_decay))
    return found


def _fit_all(
    model: Model,
    jobs: list[Job],
    previous: Posterior,
    expected: Prior,
    prior: Normal,
    starts: Array | None,
) -> Posterior:
    batch = Batch([measurement for job in jobs for measurement in job.measurements])
    earlier = batch.job < jobs[-1].plan.number
    known = None
    if earlier.any():
        known = previous.parameters or embed(Normal(previous.mean, previous.covariance), prior)
        starts = None if starts is None else np.concatenate([starts, previous.modes[:1]])
    return fit_batch(model, batch, expected, prior, known, earlier, starts)


def fit_batch(
    model: Model,
    batch: Batch,
    expected: Prior,
    prior: Normal,
    known: Normal | None = None,
    earlier: Mask | None = None,
    starts: Array | None = None,
) -> Posterior:
    """Return the posterior of any model, given any counts.

    `known` is the posterior of the `earlier` evolutions alone, and `starts` replaces the search.
    """
    ball = start_posterior(expected.radius, model.size)
    guide = embed(expected.near or Normal(ball.mean, ball.covariance), prior)
    used = np.zeros(len(batch.time), bool) if earlier is None else earlier
    modes = find_modes(model, batch, guide, known or guide, used, starts)
    if expected.near and starts is None:
        # One unlucky short circuit can lead the search away from phases that have not moved.
        unmoved = np.where(model.reach > 0, np.maximum(guide.mean, model.lowest), modes[0].theta)
        if modes[0].turn(unmoved) > 1:
            modes = keep_best([*modes, maximize(modes[0].move(unmoved))], NEGLIGIBLE)
    # A search of the whole range finds more in mere noise than a look near the last job does.
    odds = LAST_ALARM if expected.near else NEGLIGIBLE
    found = conclude(modes, prior, expected, odds)
    if model.context and found.goodness and found.goodness[-1].p_value < SEEN:
        # A spacing at which leaks add up can lead the search to an alias. So look again, with each
        # evolution free to be off by half a radian.
        modes = find_modes(model, batch, guide, known or guide, used, starts, misfit=0.5)
        again = allow_for_aliases(conclude(modes, prior, expected, odds), modes[0], expected.near)
        found = replace(again, log_likelihood=found.log_likelihood)
    return found


def conclude(
    modes: list[Mode], prior: Normal, expected: Prior, odds: float = NEGLIGIBLE
) -> Posterior:
    """Return the posterior with these modes, or the prior if a signal has lower log-odds."""
    batch, size = modes[0].batch, modes[0].model.size
    rows = batch.time[batch.owner] > 0
    ratios = (modes[0].probabilities[0][rows] + 1e-7) / (batch.even[rows] + 1e-7)
    if np.sum(batch.counts[rows] * np.log(ratios)) < odds:
        return start_posterior(expected.radius, size, batch.time.max() or np.inf)
    return _judge(approximate(modes, prior, expected))


def embed(part: Normal, whole: Normal) -> Normal:
    """Return `whole` with the independent `part` in place of its first entries."""
    mean, covariance, size = whole.mean.copy(), whole.covariance.copy(), len(part.mean)
    covariance[:size] = covariance[:, :size] = 0
    mean[:size], covariance[:size, :size] = part
    return Normal(mean, covariance)


def _judge(posterior: Posterior) -> Posterior:
    assert posterior.residuals
    return replace(posterior, goodness=checks.measure_fit(posterior.residuals))


def _find_starts(blocks: Blocks, previous: Posterior) -> Array:
    """Return the aliases of the newest blocks that the earlier rounds do not rule out."""
    newest = blocks.round == blocks.round[-1]
    signal = (newest & ~blocks.guard).nonzero()[0][-1]
    candidates = invert_block(blocks, signal, _WINDINGS)
    shots = blocks.counts[signal].reshape(3, 4).sum(axis=1).tolist()
    spread = previous.covariance.trace() / 3 + 1 / (sum(shots) * blocks.time[signal] ** 2)
    distance = ((candidates - previous.mean) ** 2).sum(axis=1) / spread
    nearest, margin = min(distance.tolist()), NEGLIGIBLE_SIGMAS**2
    starts = [candidates[distance <= max(nearest, min(nearest + margin, 2 * margin))]]
    # Near an angle of π the newest block says little of the direction; its guard does.
    if sorted(distance[1:].tolist())[1] < margin:
        rotated = blocks.counts[:, 4:].sum(axis=1)
        guards = np.flatnonzero(newest & blocks.guard & (rotated >= COMMON_COUNT))
        starts += [invert_block(blocks, guard, _WINDINGS[:1]) for guard in guards[:1]]
    if len(previous.modes) > 1 or min(shots) < COMMON_COUNT:
        starts.append(previous.modes[: len(_WINDINGS)])
    return np.concatenate(starts)
