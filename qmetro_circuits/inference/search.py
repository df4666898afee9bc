"""Finds the modes of a posterior, which has many, since phases repeat.

The evolutions join the fit in stages, those whose phase is best predicted first, so that each stage
locks the next. Where a new phase is uncertain, the posterior is scanned along the change of the
parameters that turns it at the least cost, and every competing maximum is followed.

References:
    Kimmel, Low and Yoder, Robust calibration of a universal single-qubit gate set via robust phase
    estimation, Phys. Rev. A 92, 062315 (2015).
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qmetro_circuits.inference.optimizer import Mode, maximize
from qmetro_circuits.inference.posterior import Normal
from qmetro_circuits.inference.thresholds import LOCKED_PHASE, NEGLIGIBLE, STRAY
from qmetro_circuits.model.batch import Batch, Mask
from qmetro_circuits.model.model import Model
from qmetro_circuits.theory.rotations import Array

#: A phase whose σ is below this many radians is not scanned.
_LINEAR = 0.3
#: A scan reaches this many σ each way, in steps of this many radians, with at most so many points.
_REACH, _SPACING, _MOST_POINTS = 4.0, 0.5, 2000
#: So many competing maxima are followed, as far as they are within this log-posterior of the best.
_MOST_MODES = 4
_COMPETING = NEGLIGIBLE / 2


def find_modes(
    model: Model,
    batch: Batch,
    prior: Normal,
    known: Normal,
    used: Mask,
    starts: Array | None = None,
    misfit: float = 0.0,
) -> list[Mode]:
    """Return the modes of the posterior, best first.

    Args:
        model: What predicts the counts.
        batch: The counts.
        prior: The law of the coordinates before any of them.
        known: That after the counts of the `used` evolutions, which says where to look.
        used: A mask of evolutions.
        starts: Values of the unknown to start from, in place of a search.
        misfit: That of each `Mode`.
    """
    # A pooled mean may lie below its bound, where the model has no slope to follow.
    known = Normal(np.maximum(known.mean, model.lowest), known.covariance)
    prediction = model.differentiate(batch, known.mean, _find_scale(batch, known))
    modes = [Mode(model, batch, prior, used, STRAY, known.mean, prediction, misfit)]
    if starts is not None:
        points = np.tile(known.mean, (len(starts), 1))
        points[:, : model.size] = starts
        whole = replace(modes[0], used=np.ones_like(used), floor=0.0)
        return keep_best([maximize(whole.move(point)) for point in points], NEGLIGIBLE)
    covariances, older = [known.covariance], 0 * known.covariance
    # A gate's long waits only check the model, and take no part in choosing among its modes.
    left = ~used & ~(batch.far_apart & bool(model.context))
    while left.any():
        phases = modes[0].prediction.phases @ model.find_root(modes[0].theta, covariances[0])
        sigmas = np.linalg.norm(phases, axis=(2, 3)).max(axis=1)
        new = left & (sigmas <= max(LOCKED_PHASE, 1.2 * sigmas[left].min()))
        used, left = used | new, left & ~new
        # A posterior has wider tails than its curvature says, and nothing checks the last stage.
        is_unchecked = not (left.any() or model.rigid)  # The germs of a gate set check each other.
        covariances, older = [each + older * is_unchecked for each in covariances], covariances[0]
        found = []
        for mode, covariance in zip(modes, covariances, strict=True):
            found.append(near := maximize(start := replace(mode, used=used), tolerance=1.0))
            # A fit from too far off bends the other parameters, and is no place to scan from.
            fits = mode.log_likelihood - near.log_likelihood < np.count_nonzero(
                batch.even[new[batch.owner]]
            )
            others = _scan(near if fits else start, covariance, new)
            found += [maximize(other, tolerance=1.0) for other in others]
        modes = keep_best(found, _COMPETING)
        covariances = [mode.covariance for mode in modes]
    return keep_best([maximize(replace(mode, floor=0.0)) for mode in modes], NEGLIGIBLE)


def _find_scale(batch: Batch, known: Normal) -> Array:
    """Return the σ of each coordinate, as far as finite differences can take it for their scale."""
    return np.sqrt(known.covariance.diagonal()) / (1 + batch.repeats.max() / 1000)


def _scan(mode: Mode, covariance: Array, new: Mask) -> Iterator[Mode]:
    """Yield the posterior about each maximum near `mode`, other than itself, that competes."""
    model, root = mode.model, mode.model.find_root(mode.theta, covariance)
    phases = mode.prediction.phases @ root
    best, others = model.to_values(mode.theta), list[tuple[float, Array]]()
    rows = phases[new].reshape(-1, root.shape[1])
    sigmas = np.linalg.norm(rows, axis=1)
    # Turns about several axes do not commute, so one at a time may not lead to the best of them.
    total = np.linalg.norm(phases[new], axis=(2, 3)).max()
    is_first = bool((new == mode.used).all())
    is_several = is_first and total > 1.2 * sigmas.max()
    if total > LOCKED_PHASE * (1 if is_several else 2 if is_first else 4):
        shape = min(int((_REACH * total) ** 3), _MOST_POINTS), root.shape[1]
        draws = np.random.default_rng(0).standard_normal(shape)
        draws[0] = 0  # Among many turns, no draw may come as near as the mode itself.
        points = best + _REACH / 3 * draws @ root.T
        heights = _weigh(mode, mode.used, points)
        order = np.argsort(-heights)[:_MOST_MODES]
        others += [(0.0, points[index] - points[order[0]]) for index in order[1:]]
        best = points[order[0]]
    while (sigma := sigmas.max()) > _LINEAR:
        place = int(sigmas.argmax())
        directions, spans = [rows[place] / sigma], [sigma]
        # Two lines that are uncertain apart have aliases which neither finds alone.
        partner = phases[new][:, ::-1].reshape(rows.shape)[place]
        partner = partner - (partner @ directions[0]) * directions[0]
        if (span := np.linalg.norm(partner)) > _LINEAR:
            directions, spans = [*directions, partner / span], [sigma, span]
        plane = np.array(directions).T
        sigmas = sigmas * (np.linalg.norm(rows @ plane, axis=1) < 0.9 * sigmas)
        most = int(_MOST_POINTS ** (1 / len(spans)) / 2)
        counts = np.minimum(_REACH * np.array(spans) / _SPACING + 1, most).astype(int)
        grid = np.stack(np.meshgrid(*(np.arange(-n, n + 1) for n in counts), indexing="ij"), -1)
        steps = (root @ plane * _REACH / counts).T
        turned = np.abs(phases @ plane).max(axis=(1, 2, 3)) * _REACH > _LINEAR
        heights = _weigh(mode, mode.used & turned, best + grid.reshape(-1, len(spans)) @ steps)
        places, tops = _find_maxima(heights.reshape(grid.shape[:-1]))
        offsets = (places - counts) @ steps
        others += [*zip(tops[0] - tops[1:], offsets[1:] - offsets[0], strict=True)]
        best = best + offsets[0]
    others = sorted((each for each in others if each[0] < _COMPETING), key=lambda each: each[0])
    for point in (best, *(best + offset for _, offset in others[: _MOST_MODES - 1])):
        theta = np.maximum(model.to_coordinates(point), model.lowest)
        if mode.turn(theta) > _LINEAR:
            yield mode.move(theta)


def _weigh(mode: Mode, evolutions: Mask, points: Array) -> Array:
    """Return the log-posterior at each row of values, as far as `evolutions` decide it."""
    batch = mode.batch.select(evolutions)
    logarithms = predict_logarithms(mode.model, batch, points, mode.floor)
    heights = logarithms.reshape(len(points), -1) @ batch.counts.ravel()
    return np.asarray(heights + mode.prior.weigh(mode.model.to_coordinates(points)))


def predict_logarithms(model: Model, batch: Batch, points: Array, floor: float) -> Array:
    """Return the log-probabilities at each row of values, less the share `floor` of contrast."""
    # Several small passes keep the matrices in the cache.
    passes = np.array_split(points, min(len(points), 1 + len(points) * len(batch.counts) // 10**4))
    found = np.concatenate([model.predict(batch, part) for part in passes])
    return np.asarray(np.log(np.maximum(found + floor * (batch.even - found), 1e-12)))


def _find_maxima(heights: Array) -> tuple[Array, Array]:
    """Return the places and heights of the local maxima, best first, from their parabolas."""
    padded, inner = np.pad(heights, 1, mode="reflect"), (slice(1, -1),) * heights.ndim
    before, after = (
        np.array([np.roll(padded, side, axis)[inner] for axis in range(heights.ndim)])
        for side in (1, -1)
    )
    is_top = ((heights >= before) & (heights >= after)).all(axis=0)
    slope, curvature = (after - before)[:, is_top] / 2, (2 * heights - before - after)[:, is_top]
    shifts = slope / (curvature + 1e-9)
    tops = heights[is_top] + (slope * shifts).sum(axis=0) / 2
    order = np.argsort(-tops)
    return (np.argwhere(is_top) + shifts.T)[order], tops[order]


def keep_best(modes: list[Mode], within: float) -> list[Mode]:
    """Return the modes that are distinct and `within` this log-posterior of the best."""
    kept: list[Mode] = []
    for mode in sorted(modes, key=lambda mode: -mode.height):
        if kept and mode.height < kept[0].height - within:
            break
        offsets = ((mode.theta - other.theta, other) for other in kept)
        if all(
            other.turn(mode.theta) > _LINEAR and offset @ other.information @ offset > _COMPETING
            for offset, other in offsets
        ):
            kept.append(mode)
    return kept[:_MOST_MODES]
