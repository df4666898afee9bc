"""The field that a qubit feels as it waits: on a device, or in a lab's own experiment."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from qmetro_circuits.circuits.unknowns import base
from qmetro_circuits.circuits.unknowns.base import Channel, Slice, Timing, Units, Unknown
from qmetro_circuits.errors import InputError
from qmetro_circuits.protocol.plan import Vector
from qmetro_circuits.stats import Estimate
from qmetro_circuits.theory.rotations import Array

if TYPE_CHECKING:
    from qmetro_circuits.circuits.native import Step

#: The most that |β| times a pulse's length may be, for the reference circuits to cancel it.
_MOST_PULSE_PHASE = 0.04
#: The fewest slices in a coherence time. More let t be set nearer its best value, and cost pulses.
_SLICES_PER_COHERENCE = 8
_CONVENTION = (
    "H = β·σ with σz|0⟩ = +|0⟩, and β = π·f for f in Hz. The detuning, −β_z/π, is the qubit's "
    "frequency minus the drive's: add it to the drive's frequency, or follow a wait t with "
    "rz(2π·detuning·t), in Hz and seconds. result.correction(t) cancels βx and βy as well."
)


@dataclass(frozen=True, init=False)
class Idle(Unknown):
    """What the probe feels while it waits. Times are in seconds, and β is in rad/s.

    A qubit whose frequency lies f Hz above its drive's has β_z = −π·f.

    Args:
        planted: The simulated true value, for a dry run. Its components may be texts like "5 kHz".

    >>> import qmetro_circuits as qm
    >>> result = qm.run(qm.Idle(planted=(0, 0, -31416)), 1e5, backend="exact", seed=1)
    >>> round(result.derived["detuning_hz"].value)
    10000
    """

    kind: ClassVar[str] = "idle"
    waits = True
    main_figures = ("detuning_hz", "beta_x_hz", "beta_y_hz", "zz_hz", "parity_hz")
    units = base.SECONDS
    planted: Vector | None

    def __init__(self, *, planted: ArrayLike | None = None) -> None:
        object.__setattr__(self, "planted", base.check_planted(planted))

    def choose_form(self, form: str | None, *, has_gates: bool) -> str:
        if form == "continuous" and has_gates:
            raise InputError("With a device or a NoiseModel, Idle runs as delays; choose 'sliced'.")
        return form or "sliced"

    def fit_slice(self, bound: float, timing: Timing) -> Slice:
        step, wait, each_second, each_slice = timing
        if step is None:
            raise InputError("This backend has no delay instruction, so it cannot measure Idle.")
        tau = self.choose_slice(bound).time
        tau = min(tau, 1 / (_SLICES_PER_COHERENCE * each_second)) if each_second else tau
        tau = max(1, int((tau - wait) / step)) * step + wait if step else max(tau, 2 * wait)
        return Slice(tau, step, wait, each_slice + each_second * tau)

    def write_slice(self, writer: base.SliceWriter, tau: float, second: bool) -> list["Step"]:
        return writer.idle(tau)

    def plant_in(self, channel: Channel, generator: Channel) -> Channel:
        from scipy.linalg import expm

        return np.asarray(expm(base.take_logarithm(channel) + generator))

    def derive(self, beta: Array, covariance: Array) -> dict[str, Estimate]:
        detuning = Estimate(-float(beta[2]) / math.pi, math.sqrt(covariance[2, 2]) / math.pi)
        components = base.scale_components("beta_{}_hz", 1 / math.pi, beta, covariance)
        return components | {"detuning_hz": detuning}

    def write_notes(self, *, simulated: bool, native: set[str] | None) -> tuple[str, ...]:
        last = [base.UNPLANTED_NOTE] * (simulated and self.planted is None)
        return (_CONVENTION, base.GAUGE_NOTE, *last)

    def warn_of_slow_pulses(self, size: float, pulse_seconds: float) -> tuple[str, ...]:
        if size * pulse_seconds <= _MOST_PULSE_PHASE:
            return ()
        most = _MOST_PULSE_PHASE / pulse_seconds
        return (
            f"A field of {size:.2g} rad/s distorts the control pulses, which last "
            f"{pulse_seconds * 1e9:.0f} ns. The estimate holds only for a field below {most:.2g} "
            f"rad/s ({most / math.pi / 1e3:.0f} kHz); reduce it first, as with a Ramsey "
            "experiment.",
        )


@dataclass(frozen=True)
class LabField(Unknown):
    """A field in a lab's own experiment, for which there are settings but no circuits.

    Args:
        in_seconds: Whether the bound came with a unit, so that β is known to be in rad/s.
        planted: The true value that a simulation of the run assumes.
    """

    kind: ClassVar[str] = "lab"
    has_circuits = False
    in_seconds: bool = False
    planted: Vector | None = None

    def __post_init__(self) -> None:
        vars(self)["units"] = base.SECONDS if self.in_seconds else Units()

    def with_units(self) -> Self:
        return replace(self, in_seconds=True)

    def encode(self) -> dict[str, object]:
        return super().encode() | ({"unit": "rad/s"} if self.in_seconds else {})

    @classmethod
    def decode(cls, data: Mapping[str, object]) -> Self:
        return cls(data.get("unit") == "rad/s", base.check_planted(data["beta"]))

    def derive(self, beta: Array, covariance: Array) -> dict[str, Estimate]:
        return Idle().derive(beta, covariance) if self.in_seconds else {}

    def write_notes(self, *, simulated: bool, native: set[str] | None) -> tuple[str, ...]:
        return (_CONVENTION,) * self.in_seconds
