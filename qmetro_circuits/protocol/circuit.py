"""One description of a circuit, with no Qiskit: what the probe does, in order.

The model, the compiler, the simulators and the prices all read it. On a real device `rz` only
shifts the phase of later pulses, so a transverse field does not turn with it. A "closed" rotation
leaves no `rz` over, and every wait then sees the same field under either kind of `rz`.
"""

import math
from typing import NamedTuple

from qmetro_circuits.theory.rotations import Array, to_euler

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]
ZERO: Vector = (0.0, 0.0, 0.0)
#: Angles closer than this are the same, but for rounding.
_ROUNDING = 1e-12


class Pulses(NamedTuple):
    """rz(−φ), sx, rz(φ) for each of the `phases` φ in order, and then rz(`turn`)."""

    phases: tuple[float, ...] = ()
    turn: float = 0.0

    @classmethod
    def from_euler(cls, rotation: Array, *, second: bool = False) -> "Pulses":
        """Return the quaternion `rotation` as two pulses, whatever its angles.

        The `second` form has the Euler angles (−θ, φ + π, λ − π), and opposite pulse errors.
        """
        theta, phi, lam = to_euler(rotation)
        if second:
            theta, phi, lam = -theta, phi + math.pi, lam - math.pi
        return cls((-lam, -lam - theta - math.pi), phi + lam + theta)

    @property
    def euler(self) -> Vector:
        """The (θ, φ, λ) of two pulses, with U = Rz(φ) Ry(θ) Rz(λ)."""
        first, second = self.phases
        theta = first - second - math.pi
        return theta, self.turn + first - theta, -first


class Evolve(NamedTuple):
    """The unknown acts for `time`: exp(−i(β − control)·σ time), and then its ideal gate, if any.

    Attributes:
        time: Seconds, or uses of a gate.
        control: A control Hamiltonian that acts at the same time.
        second: Whether a field that pulses apply takes their second Euler form.
        isolated: Whether no other pulse comes close before or after it.
    """

    time: float
    control: Vector = ZERO
    second: bool = False
    isolated: bool = False


class Wait(NamedTuple):
    """A delay that is not the unknown."""

    seconds: float


class Use(NamedTuple):
    """A gate that is not the unknown, with an error of its own under its `name`."""

    name: str
    ideal: Quaternion


Operation = Pulses | Evolve | Wait | Use
Operations = tuple[Operation, ...]


class Circuit(NamedTuple):
    """`start`, then `period` `repeats` times, and then `end`.

    If `entangled`, a Bell pair is made before and measured after. If not, the probe starts in |0⟩
    and is measured along z, while the ancilla stays in |0⟩.
    """

    start: Operations
    period: Operations
    repeats: int
    end: Operations
    entangled: bool = False


def decompose(rotation: Array, *, closed: bool, second: bool = False) -> Pulses:
    """Return pulses that make the quaternion `rotation`: up to four if `closed`, or else two.

    The `second` closed form has nearly opposite phases, so over-rotations cancel between the two.
    """
    theta, phi, lam = to_euler(rotation)
    turn = math.remainder(phi + lam, math.tau)
    if abs(turn) < _ROUNDING:
        turn = 0.0
    if not (closed and turn):
        if theta < _ROUNDING:
            return Pulses((), turn)
        if abs(theta - math.pi / 2) < _ROUNDING:
            return Pulses((math.pi / 2 - lam,), turn)
    if not closed:
        return Pulses.from_euler(rotation)
    shift = math.pi * second
    middle = (phi - lam - theta) / 2 + math.pi
    if second:
        middle += theta + math.pi * (theta < math.pi / 2)
    return Pulses((shift - lam, middle, middle, shift + phi))
