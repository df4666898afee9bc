"""The probabilities of a job's outcomes, and their derivatives.

With R = after·M·before for the evolution's Bloch matrix M, a Ramsey circuit gives 0 with the
probability (1 + c·R_zz)/2, and a Bell circuit gives Pauli k with (1 + Σ_i ±c_i·A_i·R_ii)/4.
A is the ancilla's decay, c_i the contrast of the bits that read σ_i⊗σ_i, and the sign is + if k
commutes with σ_i. Circuits that differ only in their flip and frame are pooled, which cancels the
readout's asymmetry and the pull of T1 toward |0⟩.
"""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import NDArray

from qmetro_circuits.inference.blocks import COLUMNS
from qmetro_circuits.inference.transmon.channel import Evolutions, rotate, tabulate
from qmetro_circuits.inference.transmon.parameters import COUNT, FIELD, P
from qmetro_circuits.protocol.apparatus import Transmon
from qmetro_circuits.protocol.plan import COMPONENT_OF_OUTCOME, Counts, Evolution, Setting
from qmetro_circuits.protocol.pulses import Quaternion, list_end_pulses
from qmetro_circuits.theory.rotations import Array

#: The weight of each R_ii in each of the four outcomes. A Ramsey circuit ignores the ancilla's bit.
_BELL = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])[[*COMPONENT_OF_OUTCOME]] / 4
_RAMSEY = np.array([[0, 0, 1], [0, 0, -1], [0, 0, 1], [0, 0, -1]]) / 4
#: Which of the three losses at the ends each R_ii of a Bell circuit suffers: the probe's bit reads
#: XX, the ancilla's ZZ, and both YY. A Ramsey circuit suffers only the first.
_BELL_LOSSES = np.array([[1, 1, 0], [0, 1, 1], [1, 1, 1]])
_RAMSEY_LOSSES = np.array([[1, 1, 1], [0, 0, 0], [0, 0, 0]])
#: The rms error of the model's probabilities at full contrast, for Ramsey and for Bell circuits.
#: It matters from about 10⁴ shots of one measurement on: honesty there against precision.
_MODEL_ERROR = (1e-3, 3e-3)
#: The step of a finite difference, as a change of phase or of a logarithm.
_STEP = 1e-5


class Outcomes:
    """The pooled outcomes of some circuits. Each belongs to a row of `evolutions`.

    Attributes:
        rows: The evolution of each outcome.
        even: Its probability if there is no contrast.
        family: The axis of its circuits, 0 for Bell circuits, or −1 for references.
        counts: How often it was seen.
        trials: The shots in which it could have been.
    """

    def __init__(
        self,
        settings: Sequence[Setting],
        transmon: Transmon,
        gate: Quaternion,
        counts: Counts | None = None,
    ) -> None:
        self._gate = gate
        numbers: dict[Evolution, int] = {}
        starts: dict[tuple[int, int, int, float], int] = {}
        described: list[tuple[int, float, int]] = []
        places = []
        for s in settings:
            row = numbers.setdefault(s.evolution, len(numbers))
            start = starts.setdefault((row, s.basis, s.axis, s.phase), len(described))
            if start == len(described):
                size = 2 if s.axis else 4
                described += [(row, 1 / size, s.axis if s.time else -1)] * size
            order = (np.arange(4) + s.flip) % 2 if s.axis else COLUMNS[s.basis, s.frame, s.flip] % 4
            places.append(start + order)
        self._listed = list(numbers)
        self.evolutions = Evolutions(self._listed, transmon, gate)
        self.rows, self.even, self.family = map(np.array, zip(*described, strict=True))
        self._pool(settings, np.array(places), counts)

    def _pool(
        self, settings: Sequence[Setting], places: NDArray[np.int64], counts: Counts | None
    ) -> None:
        """Average the circuits of each outcome, with the same weight for each flip and frame."""
        table = np.ones((len(settings), 4)) if counts is None else counts
        shots = table.sum(axis=1)
        _, twins = np.unique(
            places[:, 0] * 48 + [s.frame * 4 + s.flip for s in settings], return_inverse=True
        )
        weights = 1 / np.maximum(np.bincount(twins, shots), 1)[twins]

        def add_up(values: Array) -> Array:
            total = np.zeros((len(self.rows), *values.shape[2:]))
            np.add.at(total, places, values)
            return total

        def spread(values: Array) -> Array:
            return add_up(np.repeat(values[:, None], 4, axis=1)) / (4 * self.even) + 1e-300

        members = spread(weights * shots)
        self.trials = members**2 / spread(weights**2 * shots)
        self.counts = add_up(table * weights[:, None]) / members * self.trials
        forms = _weigh_ends(settings) * (weights * shots)[:, None, None, None, None]
        self._forms = add_up(forms) / members[:, None, None, None]

    def select(self, chosen: NDArray[np.bool_]) -> Self:
        """Return the chosen outcomes alone."""
        part = copy.copy(self)
        kept, part.rows = np.unique(self.rows[chosen], return_inverse=True)
        part._listed = [self._listed[row] for row in kept]
        part.evolutions = Evolutions(part._listed, self.evolutions.transmon, self._gate)
        for name in ("even", "family", "counts", "trials", "_forms"):
            setattr(part, name, getattr(self, name)[chosen])
        return part

    def allow_for_model_error(self, theta: Array) -> None:
        """Thin the counts, so that their noise includes what the model leaves out at the ends."""
        error = np.take(_MODEL_ERROR, self.evolutions.entangled.astype(int))
        error = (error * np.exp(-self.find_exponents(theta)))[self.rows]
        kept = 1 / (1 + self.trials * error**2 / (self.even * (1 - self.even)))
        self.counts, self.trials = self.counts * kept, self.trials * kept

    def tabulate(self, values: Array) -> Array:
        """Return a value for each outcome in rows of four, one for each measurement."""
        ends = np.cumsum(self.even)
        table = np.zeros((round(ends[-1]), 4))
        table.flat[np.rint(4 * ends).astype(int) - 1] = values
        return table

    def predict(self, theta: Array) -> Array:
        """Return probability − `even`, of shape (samples, outcomes), for (samples, COUNT)."""
        each = self.evolutions
        matrices = each.compute(theta).reshape(len(theta), -1, 9)[:, self.rows].swapaxes(0, 1)
        terms = matrices @ self._forms.reshape(-1, 15, 9).swapaxes(1, 2)
        terms = terms.swapaxes(0, 1).reshape(len(theta), -1, 5, 3)
        along_z = each.detune(theta)[:, self.rows, None]
        across = each.transmon.pulse_time * theta[:, P.XY_IN_PULSES, None] * theta[:, : P.Z]
        alike = np.column_stack([np.ones(len(theta)), theta[:, P.OVER_ROTATION], across])
        terms = np.einsum("soti,st->soi", terms[:, :, :4], alike) + terms[:, :, 4] * along_z
        rates = np.exp(theta[:, None, [P.LOG_ANCILLA_DEPHASING] * 2 + [P.LOG_ANCILLA_RELAXATION]])
        decay = rates * (each.time * each.entangled)[:, None] + self._lose_at_ends(theta)
        return np.asarray((terms * np.exp(-decay)[:, self.rows]).sum(axis=-1))

    def differentiate(self, theta: Array) -> tuple[Array, Array]:
        """Return `predict(theta)`, and its derivatives, of shape (samples, COUNT, outcomes)."""
        each = self.evolutions
        steps = np.full(COUNT, _STEP)
        steps[FIELD] /= each.time.max() or 1.0
        steps[[P.OVER_ROTATION, P.PULSE_DETUNING]] /= each.slices.max()
        steps[P.ZZ_SHIFT] /= self.find_seconds().max()
        steps[P.PARITY_SQUARED] /= self.find_seconds().max() ** 2
        shifted = theta[:, None] + np.vstack([np.zeros(COUNT), np.diag(steps)])
        values = self.predict(shifted.reshape(-1, COUNT)).reshape(len(theta), COUNT + 1, -1)
        return values[:, 0], (values[:, 1:] - values[:, :1]) / steps[:, None]

    def find_seconds(self) -> Array:
        """Return, for each evolution, the most time for which a field along z acts on it."""
        each = self.evolutions
        in_pulses = each.slices * each.pulses * each.transmon.pulse_time
        return np.asarray(each.time * np.linalg.norm(each.transmon.exposure) + in_pulses + 1e-12)

    def find_exponents(self, theta: Array) -> Array:
        """Return about −ln(contrast) of each evolution, for one vector of parameters."""
        return np.asarray(self.find_decay(theta) + self._lose_at_ends(theta[None])[0].mean(axis=1))

    def find_decay(self, theta: Array) -> Array:
        """Return the part of `find_exponents` that grows with the evolution."""
        each, rates = self.evolutions, np.exp(theta[P.LOG_DEPHASING :])
        probe, ancilla = rates[:4].reshape(2, 2) @ [2 / 3, 1 / 3]
        in_pulses = each.slices * each.pulses * np.exp(theta[P.LOG_PULSE_LOSS])
        return np.asarray((probe + ancilla * each.entangled) * each.time + in_pulses)

    def _lose_at_ends(self, theta: Array) -> Array:
        """Return −ln(contrast) at t = 0, of shape (samples, evolutions, 3)."""
        losses = np.exp(theta[:, None, P.LOG_READOUT_LOSS :])
        entangled = self.evolutions.entangled[:, None]
        return np.where(entangled, losses @ _BELL_LOSSES, losses @ _RAMSEY_LOSSES)


def _weigh_ends(settings: Sequence[Setting]) -> Array:
    """Return the weight of each element of M in each outcome of each circuit.

    The axes are the circuit, the outcome, the term (ideal pulses, and the derivatives by their
    over-rotation and by the three components of their h), the axis i of R_ii, and the element.
    """
    table = tabulate([pulses for setting in settings for pulses in list_end_pulses(setting)])
    over_rotation, x, y, z = _STEP * np.eye(5)[1:, :, None]
    matrices = rotate(table, over_rotation, z, x + 1j * y)
    diagonal = matrices[:, 1::2, :, :, None] * matrices[:, ::2].swapaxes(2, 3)[..., None, :]
    diagonal[1:] = (diagonal[1:] - diagonal[0]) / _STEP
    signs = np.array([_RAMSEY if setting.axis else _BELL for setting in settings])
    return np.asarray(np.einsum("cki,tcie->cktie", signs, diagonal.reshape(5, -1, 3, 9)))
