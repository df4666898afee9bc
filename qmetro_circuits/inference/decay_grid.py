"""The contrast law c(t) = exp(−loss − rate·t), weighed on a grid."""

from typing import NamedTuple

import numpy as np

from qmetro_circuits.inference.blocks import Blocks
from qmetro_circuits.inference.evolution import AMPLITUDES, evolve
from qmetro_circuits.theory.rotations import Array

#: The least and the most −ln c that the grid tells apart: range against resolution.
_LEAST_EXPONENT, _MOST_EXPONENT = 1e-3, 8.0
#: Likewise for the loss at t = 0, and the least γt at the longest time.
_LEAST_LOSS, _MOST_LOSS, _LEAST_DECAY = 2e-3, 6.0, 3e-3
#: The nodes along each axis: speed against resolution.
_EXPONENT_STEPS, _LOSS_STEPS, _RATE_STEPS = 27, 39, 48
_EXPONENTS = np.append(0.0, np.geomspace(_LEAST_EXPONENT, _MOST_EXPONENT, _EXPONENT_STEPS))
_LOSSES = np.append(0.0, np.geomspace(_LEAST_LOSS, _MOST_LOSS, _LOSS_STEPS))
#: The prior chance of any loss, and the most for any decay: precision without noise, coverage with.
_LOSS_CHANCE, _MOST_DECAY_CHANCE = 0.5, 0.7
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
    rows, columns = np.nonzero(blocks.counts)
    pure = (evolve(blocks, fields) @ AMPLITUDES)[:, rows, columns] ** 2
    contrast = np.exp(-_EXPONENTS)[:, None, None]
    by_block = blocks.counts[rows, columns, None] * np.eye(len(blocks))[rows]
    table = np.log(contrast * pure + ((1 - contrast) / 4 + 1e-12)) @ by_block
    top = table.max(axis=1)
    table = top + np.log(np.exp(table - top[:, None]).mean(axis=1))

    slowest = _LEAST_DECAY / blocks.time.max()
    fastest = _MOST_EXPONENT / blocks.time[~blocks.guard].min()
    rates = np.concatenate([[0.0], np.geomspace(slowest, fastest, _RATE_STEPS)])
    decaying = min(_MOST_DECAY_CHANCE, _RATE_DENSITY * np.log(fastest / slowest))
    rate_prior = np.append(1 - decaying, np.full(_RATE_STEPS, decaying / _RATE_STEPS))
    loss_prior = np.append(1 - _LOSS_CHANCE, np.full(_LOSS_STEPS, _LOSS_CHANCE / _LOSS_STEPS))
    loss, rate = (axis.ravel() for axis in np.meshgrid(_LOSSES, rates, indexing="ij"))
    log_likelihood = np.zeros(len(loss))
    for time, column in zip(blocks.time, table.T, strict=True):
        log_likelihood += np.interp(loss + rate * time, _EXPONENTS, column)
    return DecayGrid(loss, rate, np.log(np.outer(loss_prior, rate_prior)).ravel(), log_likelihood)
