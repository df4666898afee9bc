"""What the controller asks for: one `Setting` for each circuit, and a `Plan` for each round."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qmetro_circuits.theory.rotations import Array, invert, multiply

Vector = tuple[float, float, float]
Counts = NDArray[np.int64]

#: The columns of a table of counts, as Qiskit keys: the ancilla's bit, then the probe's.
OUTCOMES = ("00", "01", "10", "11")
#: The quaternion component whose square is the probability of each outcome.
COMPONENT_OF_OUTCOME = (0, 3, 1, 2)
ROLES = ("signal", "guard", "extra", "reference")

#: Three mutually unbiased Bell bases: the plain one, and the two that cycle the axes.
BASES = np.array([[1.0, 0.0, 0.0, 0.0], [0.5, 0.5, 0.5, 0.5], [-0.5, 0.5, 0.5, 0.5]])
_FLIPS = np.eye(4)
#: The twelve rotations of a tetrahedron. Frame f is Pauli f mod 4, then basis f mod 3.
FRAMES = np.array([multiply(BASES[f % 3], _FLIPS[f % 4]) for f in range(12)])
#: The rotation before the Bell measurement, indexed by basis, frame and flip.
READOUTS = multiply(
    _FLIPS[None, None], multiply(invert(FRAMES)[None, :, None], BASES[:, None, None])
)


@dataclass(frozen=True, slots=True)
class Setting:
    """One circuit: Bell pair, `before` on the probe, evolution, `after`, Bell measurement.

    The evolution is exp(−i(β − c)·σt), or [exp(i c·σ t/N) exp(−iβ·σ t/N)]^N in slices.

    Attributes:
        time: The evolution time t of one shot, in the unit of 1/β. It is 0 in a reference circuit.
        shots: How often to run the circuit.
        control: The vector c of the control Hamiltonian −c·σ, in the units of β. In a reference
            circuit it is an angle for each slice.
        slices: The number N of [unknown for t/N; control for t/N], or 0 if the two act at once.
        basis: The row of `BASES` that is measured.
        frame: The row of `FRAMES` that twirls the errors outside the evolution.
        flip: The Pauli (0 to 3) that permutes the outcomes, to even out the readout.
        role: "signal"; "guard" (a shorter time, which checks the lock); "extra" (the additional
            trials of `paper-modified`); or "reference" (the control's pulses without the unknown).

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

    @property
    def before(self) -> Array:
        """The quaternion of the probe's rotation before the evolution."""
        return FRAMES[self.frame].copy()

    @property
    def after(self) -> Array:
        """The quaternion of the probe's rotation before the Bell measurement."""
        return READOUTS[self.basis, self.frame, self.flip].copy()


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
    def twirled(self) -> bool:
        """Whether the circuits rotate the probe before the evolution."""
        return any(setting.frame for setting in self.settings)

    @property
    def control(self) -> Array:
        """The control of the longest evolution."""
        return np.array(max(self.settings, key=lambda setting: setting.time).control)
