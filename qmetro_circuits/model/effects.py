"""What the terms of a model add up to, and the Pauli transfer matrix of each operation.

Every array has the axes (alone or entangled, parameter vectors, lines), each of which has length 1
where nothing depends on it. A line is one of several frequencies that a shot may find. A vector
has a last axis of three, while the two axes of a transfer matrix come first.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from qmetro_circuits.protocol.circuit import Pulses, Vector
from qmetro_circuits.theory.rotations import Array, compose, exponentiate, to_transfer

Indices = NDArray[np.intp]
Z_AXIS = np.array([0.0, 0.0, 1.0])
ENTANGLED = np.array([0.0, 1.0])[:, None, None]
#: A wait is split into steps of at most this angle or decay, and at most 2 to this power of them.
_STEP, _MOST_HALVINGS = 0.25, 5

_SCALAR, _VECTOR = np.zeros((1, 1, 1)), np.zeros((1, 1, 1, 3))


def stack(*components: Array) -> Array:
    """Return three arrays of one shape as a vector."""
    return np.stack(components, axis=-1)


def pick(value: Array, entangled: Indices) -> Array:
    """Return `value` for each of some operations, of which those marked 1 are in a Bell circuit."""
    return value[entangled] if len(value) > 1 else value


class Motion:
    """The Bloch equations dr/dt = 2 field × r − (diag(rates) + shear)·r + pull."""

    field = rates = shear = pull = _VECTOR

    def add(self, **parts: Array) -> None:
        """Add to the parts that are named."""
        for name, part in parts.items():
            setattr(self, name, getattr(self, name) + part)

    def solve(self, field: Array, times: Array) -> Array:
        """Return the transfer matrix after each of `times`, with a `field` of its own for each."""
        times = times[:, None, None, None]
        angles, decays = field * times, np.minimum(np.maximum(self.rates, 0) * times, 700)
        size = max(np.abs(angles).max(), decays.max()) if decays.any() else 0
        halvings = min(math.ceil(math.log2(max(1, size / _STEP))), _MOST_HALVINGS)
        if decays.any():  # A turn across z does not commute with the decay, however many it takes.
            halvings = max(halvings, math.frexp(np.abs(angles[..., :2]).max() / _STEP / 2)[1])
        step = 0.5**halvings
        matrix = to_transfer(exponentiate(angles * step))
        if decays.any():
            # Strang's splitting: half of a step's decay, its rotation, and the other half.
            half = np.zeros((4, 4, *np.broadcast(angles, decays).shape[:-1]))
            exponents = decays * (step / 2) + 1e-300
            pull = self.pull * times * (step / 2) * -np.expm1(-exponents) / exponents
            half[0, 0], half[1:, 0] = 1, np.moveaxis(pull, -1, 0)
            half[[1, 2, 3], [1, 2, 3]] = np.moveaxis(np.exp(-exponents), -1, 0)
            if self.shear.any():
                both = exponents[..., [1, 2, 0]], exponents[..., [2, 0, 1]]
                # A little room keeps the fit smooth where one rate is zero.
                room = exponents.mean(axis=-1, keepdims=True) / 20
                most = np.sqrt(both[0] + room) * np.sqrt(both[1] + room)
                shear = most * _limit_correlations(self.shear * times * (step / 2), most)
                shear = np.moveaxis(shear * np.exp(-(both[0] + both[1]) / 2), -1, 0)  # yz, zx, xy
                half[[2, 3, 1], [3, 1, 2]] = half[[3, 1, 2], [2, 3, 1]] = -shear
            matrix = compose(half, compose(matrix, half))
        for _ in range(halvings):
            matrix = compose(matrix, matrix)
        return matrix


def _limit_correlations(shear: Array, most: Array) -> Array:
    """Return `shear` over `most`, limited so that the matrix of rates lets no vector grow."""
    a, b, c = np.moveaxis(np.clip(shear, -most, most) / most, -1, 0)
    room = np.sqrt((1 - a * a) * (1 - b * b))
    return stack(a, b, np.clip(c, a * b - room, a * b + room))


class Effects:
    """The state of the physics at some parameter vectors. With no terms, everything is ideal.

    Attributes:
        beta: The unknown's own field.
        unknown: The motion while the unknown acts.
        wait: That during any other delay.
        gates: That during one use of each other gate, by name.
        crowding: What the unknown's field gains where it is not isolated.
        edges: The angle that each evolution gains, whatever its length.
        swing: The transverse field of an unknown of length τ shrinks by sinc(swing·τ).
        exposure: The change of the unknown's field for each rad/s along z.
        pulse_time: That of a pulse's h_z.
        pulse_field: What every pulse's h gains, whatever its phase.
    """

    beta = crowding = edges = pulse_field = ancilla_rates = _VECTOR
    swing = pulse_time = over_rotation = pulse_loss = bell_loss = _SCALAR
    readout = ancilla_readout = (_SCALAR, _SCALAR)

    def __init__(self, exposure: Vector) -> None:
        self.exposure, self.unknown, self.wait = np.array(exposure), Motion(), Motion()
        self.gates: dict[str, Motion] = {}

    def shift_frequency(self, hertz: Array) -> None:
        """Raise the probe's frequency at all times, which adds −π·f to the field along z."""
        along = -math.pi * hertz[..., None]
        self.unknown.add(field=along * self.exposure)
        self.wait.add(field=along * Z_AXIS)
        self.pulse_field = self.pulse_field + along * self.pulse_time[..., None] * Z_AXIS


class PulseTable:
    """Runs of `sx` pulses as arrays: exp(iφ) of each pulse, 0 where there is none, and the turn."""

    def __init__(self, runs: Sequence[Pulses]) -> None:
        most = max(len(run.phases) for run in runs)
        phases = np.array([(*run.phases, *[np.nan] * (most - len(run.phases))) for run in runs])
        self._rows = [np.flatnonzero(np.isfinite(column)) for column in phases.T]
        self._phasors = [
            np.exp(1j * phases[rows, place])[:, None, None] for place, rows in enumerate(self._rows)
        ]
        self._turns = np.exp(-0.5j * np.array([run.turn for run in runs]))[:, None, None]
        self._counts = np.isfinite(phases).sum(axis=1)[:, None, None]

    def solve(self, effects: Effects, entangled: Indices) -> Array:
        """Return the transfer matrix of each run."""
        strength, extra = np.pi / 4 + effects.over_rotation / 2, effects.pulse_field
        across, along = extra[..., 0] + 1j * extra[..., 1], extra[..., 2]
        # U = [[a, −b*], [b, a*]]. Products of such pairs are several times faster than quaternions.
        a = np.ones((len(entangled), *np.broadcast(strength, along).shape[1:]), complex)
        b = np.zeros_like(a)
        for rows, phasor in zip(self._rows, self._phasors, strict=True):
            h, h_z = strength * phasor + pick(across, entangled[rows]), pick(along, entangled[rows])
            angle = np.sqrt(h.real**2 + h.imag**2 + h_z**2) + 1e-300
            sinc = -1j * (np.sin(angle) / angle)
            c, d, upper, lower = np.cos(angle) + h_z * sinc, h * sinc, a[rows], b[rows]
            a[rows], b[rows] = c * upper - d.conj() * lower, d * upper + c.conj() * lower
        a, b = a * self._turns, b * self._turns.conj()
        matrix = to_transfer(np.stack([a.real, -b.imag, b.real, -a.imag], axis=-1))
        matrix[1:] *= (1 - effects.pulse_loss) ** self._counts
        return matrix
