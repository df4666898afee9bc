"""A gate's error from its spacings, where they disagree by too much for a linear model.

Spacing g sees β + δ_g, with a Cauchy δ_g whose scale is log-uniform. The posterior of a component
of β is then the product of each spacing's likelihood, convolved with that law. On a grid it keeps
every alias, and so shows when a spacing at which leaks add up has led the fit to the wrong one.
"""

import math
from dataclasses import replace

import numpy as np

from qmetro_circuits.inference.optimizer import Mode
from qmetro_circuits.inference.posterior import Normal, Posterior, normalise
from qmetro_circuits.inference.search import predict_logarithms
from qmetro_circuits.inference.thresholds import STRAY
from qmetro_circuits.model.batch import Mask
from qmetro_circuits.theory.rotations import Array

#: The grid, in Bloch angles of the longest circuit: about three turns each way.
_ANGLES = np.linspace(-18, 18, 241)


def allow_for_aliases(found: Posterior, mode: Mode, near: Normal | None) -> Posterior:
    """Return `found` with the error that it has if the grid's posterior is as likely as its own.

    `mode` is its best, and `near` what the earlier jobs expect.
    """
    isolated = (mode.batch.pause > 0) & ~mode.batch.far_apart
    if not (found.residuals and isolated.any()):
        return found
    offsets = _ANGLES / (2 * mode.batch.time[isolated].max())
    likelihoods = _scan(mode, isolated, found.mean, offsets)
    heights = np.array([_convolve(likelihoods, scale) for scale in np.geomspace(0.25, 32, 8)])
    if near:  # An earlier job may have been misled too, so this law has Cauchy's tails as well.
        distances = (found.mean - near.mean)[:, None] + offsets
        heights -= np.log1p(distances**2 / near.covariance.diagonal()[:, None])
    evidence = np.logaddexp.reduce(heights, axis=2, keepdims=True)
    squares = normalise(evidence.sum(axis=(1, 2))) @ (np.exp(heights - evidence) @ offsets**2)
    added = np.maximum(squares - np.diagonal(found.covariance + found.misfit), 0) / 2
    width = math.sqrt(found.width**2 + added.sum())
    return replace(found, misfit=found.misfit + np.diag(added), width=width)


def _scan(mode: Mode, evolutions: Mask, centre: Array, offsets: Array) -> Array:
    """Return the likelihoods of `evolutions`, by component, offset and spacing."""
    model, batch = mode.model, mode.batch.select(evolutions)
    points = np.tile(mode.theta, (model.size, len(offsets), 1))
    points[..., : model.size] = centre + offsets[:, None] * np.eye(model.size)[:, None]
    logarithms = [predict_logarithms(model, batch, model.to_values(line), STRAY) for line in points]
    heights = (np.array(logarithms) * batch.counts).sum(axis=3)
    heights = heights @ (batch.period[batch.owner, None] == np.unique(batch.period))
    return np.asarray(np.exp(heights - heights.max(axis=1, keepdims=True)))


def _convolve(likelihoods: Array, scale: float) -> Array:
    """Return the log-likelihood of all spacings, if their Cauchy scale is so many grid steps."""
    edges = np.arange(len(_ANGLES))[:, None] - np.arange(len(_ANGLES) + 1) + 0.5
    kernel = -np.diff(np.arctan(edges / scale)) / math.pi
    # A departure that leads off the grid turns the spacing by an arbitrary angle.
    kernel += (1 - kernel.sum(axis=1, keepdims=True)) / len(_ANGLES)
    return np.asarray(np.log(kernel @ likelihoods).sum(axis=2))
