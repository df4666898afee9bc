"""The contrast law c(t) = exp(−loss − rate·t), weighed on a grid."""

from typing import NamedTuple

import numpy as np

from qmetro_circuits.inference.blocks import Blocks
from qmetro_circuits.inference.evolution import AMPLITUDES, evolve
from qmetro_circuits.theory.rotations import Array

_EXPONENTS = np.concatenate([[0.0], np.geomspace(1e-3, 8.0, 27)])
_LOSSES = np.concatenate([[0.0], np.geomspace(2e-3, 6.0, 39)])
_RATE_STEPS = 48
#: The prior chance, for each factor e, that the rate lies there. The rest is on a rate of zero.
_RATE_DENSITY = 0.025


class DecayGrid(NamedTuple):
    """Flat arrays over the nodes of the grid."""

    loss: Array
    rate: Array
    log_prior: Array
    log_likelihood: Array


def weigh_decays(blocks: Blocks, fields: Array) -> DecayGrid:
    """Return the likelihood of each contrast law, with each block averaged over `fields`."""
    pure = (evolve(blocks, fields) @ AMPLITUDES) ** 2
    contrast = np.exp(-_EXPONENTS)[:, None, None, None]
    table = (np.log(contrast * pure + (1 - contrast) / 4 + 1e-12) * blocks.counts).sum(axis=3)
    top = table.max(axis=1)
    table = top + np.log(np.exp(table - top[:, None]).mean(axis=1))

    slowest, fastest = 3e-3 / blocks.time.max(), 8 / blocks.time[~blocks.guard].min()
    rates = np.concatenate([[0.0], np.geomspace(slowest, fastest, _RATE_STEPS)])
    decaying = min(0.7, _RATE_DENSITY * np.log(fastest / slowest))
    rate_prior = np.append(1 - decaying, np.full(_RATE_STEPS, decaying / _RATE_STEPS))
    loss_prior = np.append(0.5, np.full(len(_LOSSES) - 1, 0.5 / (len(_LOSSES) - 1)))
    loss, rate = (axis.ravel() for axis in np.meshgrid(_LOSSES, rates, indexing="ij"))
    log_likelihood = np.zeros(len(loss))
    for time, column in zip(blocks.time, table.T, strict=True):
        log_likelihood += np.interp(loss + rate * time, _EXPONENTS, column)
    return DecayGrid(loss, rate, np.log(np.outer(loss_prior, rate_prior)).ravel(), log_likelihood)
