"""What an evolution does to the probe's Bloch vector, pulse by pulse.

A slice is the unknown for τ, under the field β + (±P + J)·exposure and the decay
diag(γ₂, γ₂, γ₁), and then the control's pulses. ±P is the parity line, and J is the ZZ shift in a
Bell circuit and 0 otherwise. A pulse of phase φ is exp(−i h·σ), with

    h = (π/4 + ε/2)·(cos φ, sin φ, 0) + (0, 0, a/2) + (pulse time)·(the share of the field in it).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmetro_circuits.inference.transmon.parameters import FIELD, P
from qmetro_circuits.protocol.apparatus import Transmon
from qmetro_circuits.protocol.plan import Evolution
from qmetro_circuits.protocol.pulses import Pulses, Quaternion, list_control_pulses
from qmetro_circuits.theory.rotations import BLOCH_FORM, Array, exponentiate, to_bloch_matrix

Complex = NDArray[np.complex128]
#: A wait is 2 to this power steps of turning and decay: accuracy in long waits against time.
_HALVINGS = 3
#: The ancilla's echo cuts a slice into this many equal gaps.
_ECHO_GAPS = 4
_TO_BLOCH = BLOCH_FORM.reshape(16, 9)


class PulseTable(NamedTuple):
    """Lists of pulses as arrays: exp(iφ) of each pulse, 0 where there is none, and the turn."""

    phasors: Complex
    turns: Array


def tabulate(lists: Sequence[Pulses]) -> PulseTable:
    """Return `lists` as arrays, padded to the longest."""
    phasors = np.zeros((len(lists), max(len(pulses.phases) for pulses in lists)), complex)
    for row, pulses in zip(phasors, lists, strict=True):
        row[: len(pulses.phases)] = np.exp(1j * np.array(pulses.phases))
    return PulseTable(phasors, np.array([pulses.turn for pulses in lists]))


def rotate(
    table: PulseTable, over_rotation: Array, along_z: Array, across: Complex | Array
) -> Array:
    """Return the Bloch matrix of each list, whose pulses have h_z = `along_z` and `across` added.

    The arguments broadcast against the lists, which are the last axis.
    """
    # U = [[a, −b*], [b, a*]]. Products of such pairs are several times faster than quaternions.
    a = np.ones(np.broadcast(over_rotation, along_z, across, table.turns).shape, complex)
    b = np.zeros_like(a)
    for phasor in table.phasors.T:
        there = np.abs(phasor)
        h, h_z = (np.pi / 4 + over_rotation / 2) * phasor + across * there, along_z * there
        angle = np.sqrt(h.real**2 + h.imag**2 + h_z**2) + 1e-300
        sinc = -1j * (np.sin(angle) / angle)
        c, d = np.cos(angle) + h_z * sinc, h * sinc
        a, b = c * a - d.conj() * b, d * a + c.conj() * b
    turn = np.exp(-0.5j * table.turns)
    a, b = a * turn, b * turn.conj()
    return _to_matrix(np.stack([a.real, -b.imag, b.real, -a.imag], axis=-1))


class Evolutions:
    """Some evolutions of one unknown, as arrays."""

    def __init__(self, evolutions: Sequence[Evolution], transmon: Transmon, gate: Quaternion):
        self.transmon, self._gate = transmon, to_bloch_matrix(gate)
        self.time = np.array([evolution.time for evolution in evolutions], float)
        self.slices = np.array([evolution.slices for evolution in evolutions])
        self.entangled = np.array([evolution.entangled for evolution in evolutions])
        controls = [list_control_pulses(evolution, gate) for evolution in evolutions]
        self._table = tabulate([pair[second] for second in (0, 1) for pair in controls])
        self.pulses = np.array([len(pair[0].phases) for pair in controls])

    def detune(self, theta: Array) -> Array:
        """Return h_z of a pulse without the parity's part, of shape (samples, evolutions)."""
        field = theta[:, P.Z, None] * self.transmon.idle
        field = field + theta[:, P.ZZ_SHIFT, None] * self.entangled
        share = self.transmon.pulse_time * theta[:, P.Z_IN_PULSES, None]
        return theta[:, P.PULSE_DETUNING, None] / 2 + share * field

    def compute(self, theta: Array) -> Array:
        """Return the Bloch matrices, of shape (samples, evolutions, 3, 3), averaged over ±P."""
        transmon, count = self.transmon, len(self.time)
        parity = np.sqrt(np.maximum(theta[:, P.PARITY_SQUARED, None], 0))
        lines = np.array([parity, -parity] if parity.any() else [parity])
        in_pulse = transmon.pulse_time * theta[:, [P.Z_IN_PULSES, P.XY_IN_PULSES], None]
        controls = rotate(
            self._table,
            theta[:, P.OVER_ROTATION, None],
            np.tile(self.detune(theta) + in_pulse[:, 0] * lines, 2),
            in_pulse[:, 1] * (theta[:, P.X, None] + 1j * theta[:, P.Y, None]),
        )
        kept = np.exp(-np.exp(theta[:, P.LOG_PULSE_LOSS, None]) * self.pulses)
        unknown = self._evolve_unknown(theta, lines) * kept[..., None, None]
        first = controls[:, :, :count] @ unknown
        period = controls[:, :, count:] @ unknown @ first
        total = np.where((self.slices % 2 == 1)[:, None, None], first, np.eye(3))
        left = self.slices // 2
        while left.any():
            odd = left % 2 == 1
            total[:, :, odd] = total[:, :, odd] @ period[:, :, odd]
            left = left // 2
            going = period[:, :, left > 0]
            period[:, :, left > 0] = going @ going
        return np.asarray(total.mean(axis=0))

    def _evolve_unknown(self, theta: Array, lines: Array) -> Array:
        tau, idle = self.time / self.slices, self.transmon.idle
        shift = theta[:, P.ZZ_SHIFT, None] * self.entangled
        field = theta[:, None, FIELD] + np.multiply.outer(lines + shift, self.transmon.exposure)
        if idle:
            # Between the ancilla's flips, ZZ swings the probe about z, which shrinks β_x and β_y.
            field[..., :2] *= np.sinc(shift * tau / (_ECHO_GAPS * np.pi))[..., None]
        halvings = _HALVINGS if idle else 0
        step = tau[:, None] / 2**halvings
        rates = np.exp(theta[:, None, [P.LOG_DEPHASING, P.LOG_DEPHASING, P.LOG_RELAXATION]])
        half = np.exp(-rates * step / 2)
        matrix = _to_matrix(exponentiate(field * step)) * (half[..., None] * half[..., None, :])
        for _ in range(halvings):
            matrix = matrix @ matrix
        return matrix if idle else np.where(tau[:, None, None] > 0, self._gate, np.eye(3)) @ matrix


def _to_matrix(q: Array) -> Array:
    """Return `to_bloch_matrix(q)` by one product of matrices, which is faster for many."""
    squares = (q[..., None] * q[..., None, :]).reshape(-1, 16)
    return (squares @ _TO_BLOCH).reshape(*q.shape[:-1], 3, 3)
