"""The model of other people's circuits, and its posterior."""

import math
from dataclasses import replace
from itertools import product

import numpy as np

from qmetro_circuits.inference.fitting import conclude, embed
from qmetro_circuits.inference.optimizer import Mode, maximize
from qmetro_circuits.inference.posterior import Normal, Posterior, Prior, invert
from qmetro_circuits.inference.search import find_modes, keep_best
from qmetro_circuits.inference.thresholds import NEGLIGIBLE
from qmetro_circuits.model import terms
from qmetro_circuits.model.batch import Batch
from qmetro_circuits.model.model import Model
from qmetro_circuits.protocol.circuit import Quaternion
from qmetro_circuits.theory.rotations import Array, to_bloch_matrix

#: The error that another gate is allowed at least, in radians, and a typical readout error.
_GATE_BOUND, _READOUT_ERROR = 0.05, 0.01
#: The gauge is held to this share of the prior's width.
_HELD = 1e-5
#: The log-posterior that a fit may leave ungained, and the σ within which a turn may be noise: a
#: square that is 3σ from zero has a root that seems 6σ from it.
_CLOSE, _NOISE = 0.005, 6
#: The scan of an idle field: its directions, its step in radians of the Bloch vector, the most
#: probabilities that it works out, and the best points that it hands on.
_DIRECTIONS, _STEP, _SCAN_SIZE, _SEEDS = 48, 0.7, 1_000_000, 4


def build_model(
    batch: Batch, bound: float, ideal: Quaternion | None, others: dict[str, Quaternion], wait: float
) -> Model:
    """Return the model of a gate that should be `ideal`, or of delays if that is None.

    `others` are the other gates, and `wait` is the longest delay that is not the unknown.
    """
    found, longest = [terms.field(bound)], float(batch.time.max()) or 1 / bound
    if ideal:
        found.append(terms.gate_decay(None, ideal))
    else:
        # The edges of a delay are taken to turn a field on the bound by about a radian.
        found += [terms.coherence(longest), terms.time_offset(min(0.5 / bound, longest / 10))]
    found += [terms.coherence(wait, waits=True), terms.detuning()] if wait else []
    found.append(terms.readout(_READOUT_ERROR, None))
    for name, own in others.items():
        size = max(bound * bool(ideal), _GATE_BOUND)
        found += [terms.gate_error(name, size), terms.gate_decay(name, own)]
    return Model(found, ideal or (1.0, 0.0, 0.0, 0.0), rigid=bool(ideal))


def find_gauge(ideal: Quaternion, *, reads: bool) -> Array:
    """Return the error that turns a gate's axis about z, Oᵀz − z, or the basis that it `reads`."""
    basis, pole = to_bloch_matrix(ideal)[2], np.array([0.0, 0.0, 1.0])
    return np.asarray(pole - basis * basis[2] if reads else basis - pole)


def fit_counts(model: Model, batch: Batch, bound: float, gauge: Array) -> tuple[Posterior, Array]:
    """Return the posterior, held at zero along `gauge`, and β's covariance to first order.

    The latter is taken where every turn that could be noise is zero. A component that is felt only
    through its square has no information there, wherever the noise has put its estimate.
    It is for four times the shots, which halve a σ that is only wide, and not one that is a prior.
    """
    free = np.eye(len(gauge)) - (1 - _HELD) * np.outer(gauge, gauge) / (gauge @ gauge or 1)

    def expect(width: Array) -> Normal:
        return Normal(model.mean, free * width**2 @ free)

    guide, unused = expect(model.width), np.zeros(len(batch.time), bool)
    seeds = [guide, *(embed(seed, guide) for seed in _scan(model, batch, bound))]
    modes = [mode for seed in seeds for mode in find_modes(model, batch, guide, seed, unused)]
    modes = keep_best(modes, NEGLIGIBLE)
    modes += _list_images(modes[0], bound)
    # A prior that the counts contradict is widened to hold what they say.
    width = np.maximum(model.width, np.abs(modes[0].theta - model.mean))
    modes = keep_best(
        [maximize(replace(m, prior=expect(width)), _CLOSE) for m in modes], NEGLIGIBLE
    )
    prior, best = expect(np.append([bound] * 3, width[3:])), modes[0]
    is_noise = (best.theta**2 < _NOISE**2 * best.covariance.diagonal()) & (model.reach > 0)
    # Relaxation shows a transverse field only in product with 1/T1, so it is switched off.
    slower = 20.0 * np.array([parameter.name == "t1" for parameter in model.parameters])
    plain = replace(best, prior=prior).move(best.theta * ~is_noise + slower)
    sums = plain.multiply_rows(fisher=True).sum(axis=0)[: len(width), : len(width)]
    return conclude(modes, prior, Prior(bound)), invert(4 * sums + invert(prior.covariance))[:3, :3]


def _list_images(mode: Mode, bound: float) -> list[Mode]:
    """Return starts at the mirror images of β, and at the aliases of evenly spaced delays."""
    beta, times = mode.theta[:3], np.unique(mode.batch.time)
    images = beta * np.array([*product((1, -1), repeat=3)])
    deviances = _find_deviances(mode.model, mode.batch, mode.theta, images)
    found = [*images[deviances < 2 * deviances[0] + 100][1:]]
    if not mode.model.rigid and len(times) > 1:
        shift = math.pi * beta / (np.median(np.diff(times)) * np.linalg.norm(beta) + 1e-300)
        found += [alias for alias in (beta - shift, beta + shift) if alias @ alias < bound**2]
    return [mode.move(np.append(image, mode.theta[3:])) for image in found]


def _find_deviances(model: Model, batch: Batch, theta: Array, fields: Array) -> Array:
    values = np.tile(model.to_values(theta), (len(fields), 1))
    values[:, :3] = fields
    parts = np.array_split(values, min(len(values), 1 + len(values) * len(batch.counts) // 20_000))
    shares = batch.counts / batch.counts.sum(axis=1, keepdims=True)
    logs = (np.log((shares + 1e-12) / (np.abs(model.predict(batch, p)) + 1e-12)) for p in parts)
    return np.concatenate([2 * (each * batch.counts).sum(axis=(1, 2)) for each in logs])


def _scan(model: Model, batch: Batch, bound: float) -> list[Normal]:
    """Return where to look for an idle field, from a grid over the ball, on the shortest delays.

    Even those may turn it many times. Their phase depends only on |β|, so few directions do.
    """
    times = np.sort(batch.time[batch.owner])
    sizes = (2 * bound * times / _STEP + 1) * _DIRECTIONS * np.arange(1, len(times) + 1)
    if model.rigid or not (longest := times[sizes <= _SCAN_SIZE].max(initial=0)):
        return []
    radii = np.linspace(0, bound, math.ceil(2 * bound * longest / _STEP) + 2)[1:]
    z, turn = np.linspace(-1, 1, _DIRECTIONS), np.arange(_DIRECTIONS) * math.pi * (3 - 5**0.5)
    directions = np.c_[np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z]
    fields = radii[:, None, None] * directions
    found = _find_deviances(
        model, batch.select(batch.time <= longest), model.mean, fields.reshape(-1, 3)
    ).reshape(len(radii), -1)
    least = np.pad(found.min(axis=1), 1, constant_values=np.inf)
    rows = np.flatnonzero((least[1:-1] <= least[:-2]) & (least[1:-1] <= least[2:]))
    rows = rows[np.argsort(least[rows + 1])[:_SEEDS]]
    spread = np.eye(3) * min(radii[0], bound / 3) ** 2 / 4
    kept = (row for row in rows if least[row + 1] < 2 * least.min() + 100)
    return [Normal(fields[row, found[row].argmin()], spread) for row in kept]
