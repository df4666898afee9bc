"""A model as a list of terms, and the terms that a source of counts needs."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qmetro_circuits.model import terms
from qmetro_circuits.model.batch import Batch, Slices
from qmetro_circuits.model.effects import Effects
from qmetro_circuits.model.parameters import Drift
from qmetro_circuits.model.terms import REACH, Term
from qmetro_circuits.protocol.apparatus import POOR_PULSE, Apparatus, Transmon
from qmetro_circuits.protocol.circuit import ZERO, Quaternion, Vector
from qmetro_circuits.stats import Estimate
from qmetro_circuits.theory.rotations import Array

#: The drift of a working transmon: of an idle field across z and along it, and of a gate's error.
#: The last is for a field in unknown units.
_STEP = math.pi * terms.FREQUENCY_CHANGE
_IDLE_DRIFT = (Drift(0.97, _STEP, 0.9), Drift(0.97, _STEP, 0.9), Drift(0.35, _STEP, 1.0))
_GATE_DRIFT, _ANY_DRIFT = (Drift(0.8, 2.5e-4, 0.9),) * 3, (Drift(0.5, None, 2.0),) * 3
#: What a calibration leaves out of the readout error.
_READOUT_ERROR = 0.003
#: The σ of a gate's change in a dense train: that from a reflection of 0.2% of its amplitude.
_CONTEXT_SHIFT = 3e-3
#: A derivative is a difference over this share of the scale on which the parameter matters.
_DIFFERENCE = 1e-4
# An evolution's own departures from the model: a change of contrast, one of z against the plane,
# and turns of the Bloch vector about x, y and z.
DEPARTURES = np.zeros((5, 4, 4))
DEPARTURES[0, 1:, 1:], DEPARTURES[1, 1:, 1:] = np.eye(3), np.diag([0.5, 0.5, -1])
DEPARTURES[2:, 1:, 1:] = np.cross(np.eye(3)[:, None], np.eye(3)).swapaxes(1, 2)


class Prediction(NamedTuple):
    """What a model says of a batch at one parameter vector.

    Attributes:
        probabilities: Of shape (measurements, 4).
        jacobian: Their derivatives by each coordinate and then by each of `DEPARTURES`, first.
        phases: The Bloch angle by which each evolution turns for a unit of each parameter's value,
            of shape (evolutions, lines, 3, parameters).
        exponents: Each evolution's −ln(contrast), averaged over the three axes, without SPAM.
        exponent_slopes: Their derivatives by each coordinate.
        rotations: The Bloch angle by which each evolution turns, while that is small.
    """

    probabilities: Array
    jacobian: Array
    phases: Array
    exponents: Array
    exponent_slopes: Array
    rotations: Array


class Model:
    """Terms in the order in which they act. The parameters of the first are the unknown.

    Args:
        terms: The effects.
        gate: The ideal gate that follows each use of the unknown.
        applied: Whether pulses apply the unknown.
        exposure: The change of the unknown for each rad/s along z.
        rigid: Whether the estimate is that of the terms alone, as gate set tomography defines a
            gate. Departures from them then only widen the error bars.

    Attributes:
        parameters: Those of all terms. A parameter vector holds their coordinates.
        size: The number of the unknown's components.
        has_exact_pulses: Whether no term makes a pulse go wrong.
        context: By how much a gate's error may depend on the pulses around it, or 0.
        is_restless: For each component of the unknown, whether it may well move between jobs.
        mean: The centre of the prior, and `width` its standard deviations.

    >>> model = choose_model(1.0, Apparatus(noiseless=True))
    >>> [parameter.name for parameter in model.parameters]
    ['beta_x', 'beta_y', 'beta_z']
    """

    def __init__(
        self,
        terms: Sequence[Term],
        gate: Quaternion = (1.0, 0.0, 0.0, 0.0),
        *,
        applied: bool = False,
        exposure: Vector = ZERO,
        rigid: bool = False,
    ) -> None:
        self.terms, self.gate, self._exposure = tuple(terms), gate, exposure
        self.rigid = rigid
        self._slices = Slices(np.array(gate), applied)
        self.parameters = each = [parameter for term in terms for parameter in term.parameters]
        self.size = len(terms[0].parameters)
        self.has_exact_pulses = all(term.name != "pulse errors" for term in terms)
        self.context = max(p.reach * p.name.startswith("context_shift") for p in each)
        self.is_restless = np.array(
            [bool(p.drift and p.drift.still < 0.9) for p in each[: self.size]]
        )
        self.mean = self.to_coordinates(np.array([parameter.typical for parameter in each]))
        self.width, self.lowest, self.reach = np.array(
            [(p.width, p.lowest, p.reach) for p in each]
        ).T

    def to_values(self, theta: Array) -> Array:
        """Return the values at the coordinates on the last axis."""
        return np.stack([p.to_value(theta[..., k]) for k, p in enumerate(self.parameters)], axis=-1)

    def to_coordinates(self, values: Array) -> Array:
        """Return the coordinates of the values on the last axis."""
        found = [p.to_coordinate(values[..., k]) for k, p in enumerate(self.parameters)]
        return np.stack(found, axis=-1)

    def find_root(self, theta: Array, covariance: Array) -> Array:
        """Return R, so that R·z is the spread of the values that turn the probe, for normal z."""
        turning, sigma = np.flatnonzero(self.reach), np.sqrt(np.abs(covariance.diagonal())) + 1e-300
        low, high = self.to_values(
            np.array([np.maximum(theta - sigma, self.lowest), theta + sigma])
        )
        bounded = np.isfinite(self.lowest)
        spread = np.where(bounded, (high - low) / 2 ** np.minimum(np.abs(theta) / sigma, 1), sigma)
        sizes, axes = np.linalg.eigh(
            (covariance / sigma / sigma[:, None])[np.ix_(turning, turning)]
        )
        root = np.zeros((len(theta), len(turning)))
        root[turning] = spread[turning, None] * (axes * np.sqrt(np.maximum(sizes, 0))) @ axes.T
        return root

    def name_values(self, theta: Array, covariance: Array) -> dict[str, Estimate[float]]:
        """Return each parameter by name. Its σ is the distance to the far end of its ±1σ range.

        A splitting that is within a few σ of zero in its square must be so in its value too.
        """
        sigma = np.sqrt(np.abs(covariance.diagonal()))
        steps = np.outer([-REACH, -1, 0, 1], sigma)
        lowest, low, values, high = self.to_values(np.maximum(theta, self.lowest) + steps)
        scales = np.array([parameter.scale for parameter in self.parameters])
        far = np.max([high - values, values - low, (values - lowest) / REACH], axis=0)
        sigmas = np.where(scales == "linear", sigma, far).tolist()
        found = zip(self.parameters, values.tolist(), sigmas, strict=True)
        return {parameter.name: Estimate(value, error) for parameter, value, error in found}

    def find_effects(self, values: Array) -> Effects:
        """Return the physics at each row of `values`."""
        effects, columns = Effects(self._exposure), iter(values.T[:, None, :, None])
        for term in self.terms:
            term.act(effects, *(next(columns) for _ in term.parameters))
        return effects

    def predict(self, batch: Batch, values: Array) -> Array:
        """Return the probabilities at each row of `values`, of shape (rows, measurements, 4)."""
        effects = self.find_effects(values)
        return batch.measure(effects, *batch.evolve(effects, self._slices))

    def differentiate(self, batch: Batch, theta: Array, scale: Array) -> Prediction:
        """Return the prediction at `theta`, by finite differences far below each `scale`."""
        count = len(theta)
        steps = (theta + np.maximum(_DIFFERENCE * scale, 2 * np.spacing(np.abs(theta)))) - theta
        points = np.tile(theta, (1 + count + len(DEPARTURES), 1))
        points[1 : 1 + count] += np.diag(steps)
        effects = self.find_effects(values := self.to_values(points))
        table, evolutions = batch.evolve(effects, self._slices)
        bloch = evolutions[1:, 1:].transpose(2, 4, 3, 0, 1)  # by evolution, line and point
        own = bloch[:, :, 0]
        # For M that is nearly c times a rotation, dM·Mᵀ/c² is the generator of its change.
        change = bloch[:, :, 1 : 1 + count] - own[:, :, None]
        change = (change.reshape(*own.shape[:2], -1, 3) @ own.swapaxes(2, 3)).reshape(change.shape)
        turns = _find_axes(change) / ((own * own).mean(axis=(2, 3)) * 3 + 1e-12)[..., None, None]
        moved = (values[1 : 1 + count] - values[0]).diagonal()
        phases = turns.swapaxes(2, 3) / np.where(moved, moved, np.inf)
        volumes = np.abs(np.linalg.det(bloch[:, 0])) + 1e-30
        ancilla = np.outer(
            batch.time * batch.entangled, effects.ancilla_rates[0, :, 0].mean(axis=1)
        )
        exponents = ancilla - np.log(volumes) / 3
        slopes = (exponents[:, 1 : 1 + count] - exponents[:, :1]) / steps
        departed = evolutions[..., 1 + count :, :]
        departed += _DIFFERENCE * np.einsum("dij,jkedl->ikedl", DEPARTURES, departed)
        found = batch.measure(effects, table, evolutions)
        steps = np.append(steps, [_DIFFERENCE] * len(DEPARTURES))
        jacobian = (found[1:] - found[0]) / steps[:, None, None]
        exponents, rotations = np.maximum(exponents[:, 0], 0), _find_axes(own).mean(axis=1)
        return Prediction(found[0], jacobian, phases, exponents, slopes, rotations)

    def find_spam_contrast(self, theta: Array, *, entangled: bool) -> float:
        """Return the contrast of a circuit with no evolution."""
        effects = self.find_effects(self.to_values(theta[None]))
        probe, ancilla = (1 - up - down for up, down in (effects.readout, effects.ancilla_readout))
        bell = (1 - effects.bell_loss) * (probe + ancilla + probe * ancilla) / 3
        return abs((bell if entangled else probe).item())


def _find_axes(matrices: Array) -> Array:
    """Return w for the antisymmetric part of each 3×3 matrix, which takes r to w × r."""
    return (matrices - matrices.swapaxes(-1, -2))[..., [2, 0, 1], [1, 2, 0]] / 2


def choose_model(bound: float, apparatus: Apparatus) -> Model:
    """Return the model of all that the source of counts can do. No policy or budget changes it."""
    transmon, drifts = apparatus.transmon, _ANY_DRIFT
    if transmon:
        drifts = _IDLE_DRIFT if transmon.idle else _GATE_DRIFT
    found = [terms.field(bound, drifts) if apparatus.drifts else terms.field(bound)]
    if transmon is None:
        if not apparatus.noiseless:
            error, is_even = terms.UNKNOWN_READOUT, apparatus.twirl == "none"
            spam = terms.even_readout(error) if is_even else terms.readout(error, error)
            found += [terms.decay(bound), spam]
        if apparatus.has_pulse_errors:
            found.append(
                terms.pulse_errors(apparatus.pulse_error, apparatus.pulse_time, Transmon.pulse_loss)
            )
            found += [terms.parity()] if apparatus.pulse_time else []
        applied = apparatus.has_pulse_errors and apparatus.pulse_pairs == 2
        return Model(found, apparatus.gate, applied=applied)
    if apparatus.noiseless:
        return Model(found, apparatus.gate)
    found += [
        terms.relaxation(transmon),
        terms.ancilla_relaxation(transmon),
        terms.readout(transmon.readout + _READOUT_ERROR, transmon.ancilla_readout + _READOUT_ERROR),
        terms.pulse_errors(POOR_PULSE, transmon.pulse_time, transmon.pulse_loss),
    ]
    if transmon.idle and transmon.pulse_time:
        found.append(terms.field_in_pulses(transmon.pulse_time))
    if transmon.gap:
        found += [terms.relaxation(transmon, waits=True), terms.context(_CONTEXT_SHIFT)]
    found += [terms.coupling(transmon.idle), terms.parity(worth=0.01 * transmon.idle)]
    return Model(found, apparatus.gate, exposure=transmon.exposure)
