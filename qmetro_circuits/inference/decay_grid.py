"""The contrast law c(t) = exp(−loss − rate·t), weighed on a grid.

The loss is log-normal. The rate has Jeffreys' prior for rare events, 1/√rate, up to the rate that
the shortest evolution could not survive.
"""

from typing import NamedTuple

import numpy as np

from qmetro_circuits.model.blocks import Blocks
from qmetro_circuits.model.quaternions import AMPLITUDES, evolve
from qmetro_circuits.model.terms import UNCALIBRATED, UNKNOWN_READOUT
from qmetro_circuits.theory.rotations import Array

#: The least and the most −ln c that the grid tells apart, and its nodes along each axis.
_LEAST, _MOST, _NODES = 4e-4, 8.0, 40
_LOSSES = np.geomspace(_LEAST, _MOST, _NODES)
_EXPONENTS = np.append(0.0, _LOSSES)


class DecayGrid(NamedTuple):
    """Flat arrays over the nodes of the grid."""

    loss: Array
    rate: Array
    log_prior: Array
    log_likelihood: Array


NO_DECAY = DecayGrid(*np.zeros((4, 1)))


def weigh_decays(blocks: Blocks, fields: Array) -> DecayGrid:
    """Return the likelihood of each contrast law, with each block averaged over `fields`."""
    rows, columns = np.nonzero(blocks.counts)
    pure = (evolve(blocks, fields) @ AMPLITUDES)[:, rows, columns] ** 2
    contrast = np.exp(-_EXPONENTS)[:, None, None]
    by_block = blocks.counts[rows, columns, None] * np.eye(len(blocks))[rows]
    table = np.log(contrast * pure + ((1 - contrast) / 4 + 1e-12)) @ by_block
    top = table.max(axis=1)
    table = top + np.log(np.exp(table - top[:, None]).mean(axis=1))

    slowest = _LEAST / blocks.time.max()
    fastest = _MOST / blocks.time[~blocks.guard].min()
    rates = np.geomspace(slowest, fastest, _NODES)
    rate_prior = np.sqrt(rates) * np.exp(-rates * blocks.time[~blocks.guard].min())
    loss_prior = np.exp(-(np.log(_LOSSES / UNKNOWN_READOUT) ** 2) / 2 / UNCALIBRATED**2)
    loss, rate = (axis.ravel() for axis in np.meshgrid(_LOSSES, rates, indexing="ij"))
    log_likelihood = np.zeros(len(loss))
    for time, column in zip(blocks.time, table.T, strict=True):
        log_likelihood += np.interp(loss + rate * time, _EXPONENTS, column)
    return DecayGrid(loss, rate, np.log(np.outer(loss_prior, rate_prior)).ravel(), log_likelihood)
