"""Means over all runs, with their standard errors."""

import numpy as np
from numpy.typing import ArrayLike

from qmetro_circuits.stats import Estimate
from qmetro_circuits.theory.rotations import Array


def average(samples: ArrayLike) -> Estimate:
    """Return the mean over the last axis, which holds independent runs."""
    array = np.asarray(samples, dtype=float)
    return Estimate(array.mean(axis=-1), array.std(axis=-1, ddof=1) / np.sqrt(array.shape[-1]))


def share(events: ArrayLike) -> Estimate:
    """Return how often something happened, with Agresti and Coull's error, which is never zero."""
    array = np.asarray(events, dtype=bool)
    padded = array.shape[-1] + 4
    centre = (array.sum(axis=-1) + 2) / padded
    return Estimate(array.mean(axis=-1), np.sqrt(centre * (1 - centre) / padded))


def fit_slope(times: Array, squared_errors: Array) -> Estimate:
    """Return the slope of log error² against log time. Both have the shape (points, runs).

    Each run gives one slope, so that its points need not be independent.
    """
    x = np.log(times).mean(axis=-1, keepdims=True)
    weights = (x - x.mean()) / ((x - x.mean()) ** 2).sum()
    return average((weights * np.log(squared_errors)).sum(axis=0))


def locate_minimum(x: Array, samples: Array, rng: np.random.Generator) -> Estimate:
    """Return where the mean of `samples`, of shape (points, runs), is least.

    A quartic is fitted to the logarithm, so nothing of the expected curve is assumed. The error
    comes from fitting again to means that are redrawn within their own errors.
    """
    mean, error = average(samples)
    redrawn = np.log(mean) + error / mean * rng.normal(size=(400, len(x)))
    fits = np.polyfit(x, np.vstack([np.log(mean), redrawn]).T, 4)
    grid = np.linspace(x.min(), x.max(), 2001)
    minima = grid[(np.vander(grid, 5) @ fits).argmin(axis=0)]
    return Estimate(minima[0], minima[1:].std(ddof=1))
