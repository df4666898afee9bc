"""The field during the last job, from an estimate for each job, if it may move between them.

Each component either stays still, or in job j is a random walk plus a fresh draw, both with heavy
tails. The posterior averages over which it is, the size of the changes, and the walk's share. So a
component that stays still keeps the gain from pooling, and one that moves rests on its last job.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qmetro_circuits.inference.thresholds import CAUTION
from qmetro_circuits.model.parameters import Drift
from qmetro_circuits.theory.rotations import Array

#: The newest jobs that are pooled: precision on a still device against the time of a fit.
WINDOW = 12
#: The samples of the prior: the smoothness of the average against the time of a fit.
_SAMPLES = 600
#: The degrees of freedom of a change. Fewer forgive a jump sooner, and trust a quiet spell less.
_TAIL = 4
#: The walk's share of the variance of a change is uniform up to this. On real qubits most of a
#: change is a fresh draw.
_MOST_WALK = 0.7
#: In unknown units the median drift is this many σ of the newest job, near which pooling matters.
_TYPICAL_SIGMAS = 4.0


class Pooled(NamedTuple):
    """The posterior of the last job's field, and of the changes.

    `drift` is the median of the rms change. `change` is the rms change that the next job should
    expect, which also allows for what is unknown of that size. `floor` is the total variance that
    the same jobs would give of a still field.
    """

    mean: Array
    covariance: Array
    drift: Array
    change: Array
    floor: float


def pool(estimates: Array, covariance: Array, priors: Sequence[Drift]) -> Pooled:
    """Return the field during the last job.

    Args:
        estimates: Each job's own β̂, oldest first, of shape (jobs, 3), for up to `WINDOW` jobs.
        covariance: Their joint covariance, of shape (jobs, 3, jobs, 3).
        priors: The drift of each component that is expected before any counts.
    """
    jobs, components = estimates.shape
    normal, shapes = _draw_changes()
    shapes = shapes[:, -jobs:, -jobs:]
    mean, variance, drift, change, floor = np.zeros((5, components))
    shares = np.zeros((components, jobs))
    for axis, prior in enumerate(priors):
        own = covariance[:, axis, :, axis]
        unit = np.sqrt(own[-1, -1])
        values = (estimates[:, axis] - estimates[-1, axis]) / unit
        sizes = (prior.typical or _TYPICAL_SIGMAS * unit) * np.exp(prior.spread * normal)
        sizes[0] = 0.0
        total = own / unit**2 + (sizes / unit)[:, None, None] ** 2 * shapes
        solved = np.linalg.solve(total, np.stack([np.ones(jobs), values], axis=1)[None])
        precision = solved[..., 0].sum(axis=1)
        means = solved[..., 0] @ values / precision
        misfit = solved[..., 1] @ values - means**2 * precision
        evidence = -(misfit + np.linalg.slogdet(total)[1] + np.log(precision)) / 2
        weights = np.exp(evidence - evidence.max()) * (1 - prior.still) / (_SAMPLES - 1)
        weights[0] = np.exp(evidence[0] - evidence.max()) * prior.still
        weights = (weights + 1e-300) / (weights + 1e-300).sum()
        mean[axis] = estimates[-1, axis] + unit * (weights @ means)
        variance[axis] = unit**2 * weights @ (1 / precision + (means - weights @ means) ** 2)
        floor[axis] = unit**2 / precision[0]
        shares[axis] = (weights / precision) @ solved[..., 0]
        order = np.argsort(sizes)
        drift[axis], change[axis] = sizes[order][
            np.searchsorted(np.cumsum(weights[order]), [0.5, CAUTION])
        ]
    linear = np.einsum("aj,jakb,bk->ab", shares, covariance, shares)
    scale = np.sqrt(np.minimum(1, variance / linear.diagonal()))
    joint = linear * np.outer(scale, scale)
    np.fill_diagonal(joint, variance)
    return Pooled(mean, joint, drift, change, float(floor.sum()))


@functools.cache
def _draw_changes() -> tuple[Array, Array]:
    """Return normal quantiles for the size, and covariances of β_j − β_last at a size of 1."""
    from scipy.special import ndtri

    random = np.random.default_rng(0)
    normal = ndtri((np.arange(_SAMPLES) + 0.5) / _SAMPLES)
    walk = _MOST_WALK * random.random((_SAMPLES, 1))
    tails = (_TAIL - 2) / random.chisquare(_TAIL, (2, _SAMPLES, WINDOW))
    fresh, steps = tails[0] * (1 - walk) / 2, tails[1] * walk
    steps[:, -1] = 0
    to_last = np.cumsum(steps[:, ::-1], axis=1)[:, ::-1]
    index = np.arange(WINDOW)
    shapes = to_last[:, np.maximum.outer(index, index)] + fresh[:, -1:, None]
    shapes[:, index, index] += fresh
    shapes[:, -1] = shapes[:, :, -1] = 0
    return normal, shapes
