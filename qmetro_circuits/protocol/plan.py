"""What the controller asks for: one `Setting` for each circuit, and a `Plan` for each round."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmetro_circuits.protocol.circuit import ZERO, Vector
from qmetro_circuits.theory.rotations import Array, exponentiate, invert, multiply

Counts = NDArray[np.int64]

#: The columns of a table of counts, as Qiskit keys: the ancilla's bit, then the probe's.
OUTCOMES = ("00", "01", "10", "11")
#: The quaternion component whose square is the probability of each outcome.
COMPONENT_OF_OUTCOME = (0, 3, 1, 2)
ROLES = ("signal", "guard", "extra", "reference")
PULSE_FORMS = ("euler", "closed", "fewest")

#: Three mutually unbiased Bell bases: the plain one, and the two that cycle the axes.
BASES = np.array([[1.0, 0.0, 0.0, 0.0], [0.5, 0.5, 0.5, 0.5], [-0.5, 0.5, 0.5, 0.5]])
_FLIPS = np.eye(4)
#: The twelve rotations of a tetrahedron. Frame f is Pauli f mod 4, then basis f mod 3.
FRAMES = np.array([multiply(BASES[f % 3], _FLIPS[f % 4]) for f in range(12)])
#: The rotation before the Bell measurement, indexed by basis, frame and flip.
READOUTS = multiply(
    _FLIPS[None, None], multiply(invert(FRAMES)[None, :, None], BASES[:, None, None])
)

# For each axis, the Bloch vector from which a Ramsey circuit starts, and that a quarter turn on.
# The signal about x or y decays by both T1 and T2. So one starts across z and the other along it,
# and between them they measure both.
_POLE = np.array([0.0, 0.0, 1.0])
_STARTS = np.array([[0.0, 1.0, 0.0], [0.0, 0.0, 1.0], [1.0, 0.0, 0.0]])
_AHEAD = np.cross(np.eye(3), _STARTS)


class Evolution(NamedTuple):
    """The middle of a circuit. `echo` is the Pauli in each slice's control, or 0; see `Setting`."""

    time: float
    slices: int
    control: Vector
    echo: int
    entangled: bool
    pulses: str
    gap: float

    @property
    def half_control(self) -> Array:
        """The quaternion of exp(i c·σ τ/2), for a slice of length τ. Without slices, it is 1."""
        return exponentiate(np.multiply(self.control, -self.time / (2 * self.slices or math.inf)))


@dataclass(frozen=True, slots=True)
class Setting:
    """One circuit: Bell pair, `before` on the probe, evolution, `after`, Bell measurement.

    With an `axis` it is a Ramsey circuit of the probe alone: |0⟩, `before`, evolution, `after`,
    and a plain measurement, while the ancilla stays in |0⟩. Its ends and its echo stand midway
    through the control, so that each slice is symmetric and mixes no other axis in.

    The evolution is exp(−i(β − c)·σt), or [exp(i c·σ t/N) exp(−iβ·σ t/N)]^N in slices.

    Attributes:
        time: The evolution time t of one shot, in the unit of 1/β. It is 0 in a reference circuit.
        shots: How often to run the circuit.
        control: The vector c of the control Hamiltonian −c·σ, in the units of β. In a reference
            circuit it is an angle for each slice. A transmon's reference is a train of four
            pulses: a full turn about −c in the plane, or there and back if c = 0. Along z it has
            no pulses, and only waits.
        slices: The number N of [unknown for t/N; control for t/N], or 0 if the two act at once.
        basis: The row of `BASES` that is measured.
        frame: The row of `FRAMES` that twirls the errors outside the evolution. In a Ramsey
            circuit, 1 starts a quarter turn further about `axis`.
        flip: The Pauli (0 to 3) that permutes the outcomes, to even out the readout. In a Ramsey
            circuit, 1 starts from the opposite state.
        role: "signal"; "guard" (a shorter time, which checks the lock); "extra" (the additional
            trials of `paper-modified`); or "reference" (the control's pulses without the unknown).
        axis: 1, 2 or 3 for a Ramsey circuit that sees a turn about x, y or z; 0 for a Bell circuit.
        echo: Whether the control of each slice holds a half turn about `axis`, which cancels
            the field across that axis.
        phase: The turn about `axis`, in radians, that a Ramsey circuit reads as the outcome 0.
        pulses: How rotations become pulses: "euler" (`rz sx rz sx rz`), "closed" (up to four
            pulses, whose `rz` angles add up to nothing) or "fewest" (up to two).
        gap: The seconds that the probe waits after a gate and after each pulse of its control.
        turn: The angle of a virtual `rz` on |0⟩ with which a Ramsey circuit begins. It shifts the
            phases of all pulses alike, which should change nothing.

    Example:
        >>> Setting(time=2.0, shots=100, control=(0.0, 0.0, 0.5), basis=1).after.tolist()
        [0.5, 0.5, 0.5, 0.5]
    """

    time: float
    shots: int
    control: Vector
    slices: int = 0
    basis: int = 0
    frame: int = 0
    flip: int = 0
    role: str = "signal"
    axis: int = 0
    echo: bool = False
    phase: float = 0.0
    pulses: str = "euler"
    gap: float = 0.0
    turn: float = 0.0

    @property
    def evolution(self) -> Evolution:
        """What circuits share if they differ only in how they begin and end."""
        echo = self.axis if self.echo else 0
        rest = not self.axis, self.pulses, self.gap
        return Evolution(self.time, self.slices, self.control, echo, *rest)

    @property
    def ends(self) -> "Setting":
        """The simplest setting that begins and ends as this one does."""
        if self.axis and self.slices and any(self.control):
            middle = self.time / self.slices, 1, self.control, 1
        else:
            middle = 0.0, 1, ZERO, 1
        twirl = self.basis, self.frame, self.flip
        return Setting(*middle, *twirl, axis=self.axis, phase=self.phase, pulses=self.pulses)

    @property
    def pulsed(self) -> bool:
        """Whether the circuit is a transmon's, with a virtual `rz` between its pulses."""
        return self.pulses != "euler"

    @property
    def before(self) -> Array:
        """The probe's rotation before the evolution, as a quaternion with U = q₀ − i q·σ."""
        if self.axis:
            start = self._turn_start(0.0) * (-1) ** self.flip
            return multiply(self.evolution.half_control, _turn_between(_POLE, start))
        return FRAMES[self.frame].copy()

    @property
    def after(self) -> Array:
        """The quaternion of the probe's rotation before the measurement."""
        if self.axis:
            read = self._turn_start(self.phase)
            return multiply(_turn_between(read, _POLE), invert(self.evolution.half_control))
        return READOUTS[self.basis, self.frame, self.flip].copy()

    def _turn_start(self, angle: float) -> Array:
        angle += self.frame * math.pi / 2
        return math.cos(angle) * _STARTS[self.axis - 1] + math.sin(angle) * _AHEAD[self.axis - 1]


def _turn_between(start: Array, end: Array) -> Array:
    """Return the shortest rotation from one unit Bloch vector to another."""
    (a, b, c), (d, e, f) = start.tolist(), end.tolist()
    halfway = np.array([1 + a * d + b * e + c * f, b * f - c * e, c * d - a * f, a * e - b * d])
    size = math.hypot(*halfway)
    return halfway / size if size > 1e-7 else np.array([0.0, 1.0, 0.0, 0.0])


@dataclass(frozen=True, slots=True)
class Plan:
    """The circuits of round `number` (the first is 1), which run as one job.

    Attributes:
        number: The round's place in the run.
        settings: One `Setting` for each circuit, in the order in which counts are told.

    Example:
        >>> plan = Plan(1, tuple(Setting(2.0, 100, (0.0, 0.0, 0.0), basis=b) for b in range(3)))
        >>> plan.time, plan.shots, plan.total_time
        (2.0, 300, 600.0)
    """

    number: int
    settings: tuple[Setting, ...]

    @property
    def time(self) -> float:
        """The longest evolution."""
        return max(setting.time for setting in self.settings)

    @property
    def shots(self) -> int:
        """The shots of all circuits."""
        return sum(setting.shots for setting in self.settings)

    @property
    def total_time(self) -> float:
        """The evolution time, summed over all shots."""
        return sum(setting.time * setting.shots for setting in self.settings)

    @property
    def pulsed(self) -> bool:
        """Whether the circuits are a transmon's, among which the probe also runs alone."""
        return any(setting.pulsed for setting in self.settings)

    @property
    def twirled(self) -> bool:
        """Whether the circuits rotate the probe before the evolution."""
        return any(setting.frame for setting in self.settings)

    @property
    def control(self) -> Array:
        """The control of the longest evolution that has one."""
        return np.array(max(self.settings, key=lambda s: (any(s.control) * s.time, s.time)).control)
