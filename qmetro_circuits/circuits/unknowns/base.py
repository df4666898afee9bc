"""What every kind of unknown says of itself, so that no other code has to ask for its kind."""

import copy
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qmetro_circuits.protocol.plan import Vector
from qmetro_circuits.stats import Estimate
from qmetro_circuits.storage import Record
from qmetro_circuits.theory.rotations import Array
from qmetro_circuits.units import check_field

if TYPE_CHECKING:
    from qiskit.circuit import Instruction

    from qmetro_circuits.circuits.native import Step

#: A superoperator on the pair, or the generator of one.
Channel = NDArray[np.complex128]

#: A field on the bound has x = |β|τ = 0.6 in a slice. Two slices then make a first round, and the
#: transverse information, which shrinks as (sin x / x)², stays above 88%.
SLICE_ANGLE = 0.6
GAUGE_NOTE = (
    "The x axis is that of the probe's sx pulse. A phase shared by all of its pulses cannot be "
    "seen, and is not in the error bars."
)
UNPLANTED_NOTE = "No simulated true value was given, so this measures only the noise model."


class Units(NamedTuple):
    """The units of β and of time. They are empty where the user chose them."""

    field: str = ""
    time: str = ""


SECONDS = Units("rad/s", "s")


class Timing(NamedTuple):
    """A pair's delays: their `step` (None if it has none), the probe's fixed `wait` in a slice,
    and the contrast that is lost in `each_second` of waiting and in the pulses of `each_slice`."""

    step: float | None
    wait: float
    each_second: float
    each_slice: float


class Slice(NamedTuple):
    """A slice's `time`, the `step` and `wait` of `Apparatus`, and the contrast it loses."""

    time: float
    step: float = 0.0
    wait: float = 0.0
    loss: float = 0.0


class SliceWriter(Protocol):
    """What a probe can be asked to do in a slice, in the instructions of its target."""

    #: The unknown's `operations`.
    gate_steps: list["Step"]

    def pulse(self, rotation: Array, second: bool) -> list["Step"]:
        """Return a rotation, in the Euler form of the first or the second slice."""

    def idle(self, seconds: float) -> list["Step"]:
        """Return the delay with which the probe waits for `seconds` in the whole slice."""


class StoredOperation(Record):
    """One gate. A delay has a `unit`, and a gate of the user's own a `quaternion`."""

    name: str
    label: str | None
    params: list[int | float]
    unit: str | None = None
    quaternion: list[float] | None = None


class Unknown:
    """A Hamiltonian H = β·σ to be measured. The defaults are those of a field with no units."""

    kind: ClassVar[str]
    #: Whether we can write its evolution as circuits.
    has_circuits: ClassVar[bool] = True
    #: Whether the circuits themselves apply β, so that it acts on a real device too.
    is_applied: ClassVar[bool] = False
    #: Whether its time is spent waiting, so that decoherence and not gate error limits it.
    waits: ClassVar[bool] = False
    #: The uses of a gate of the user's in each slice.
    gate_uses: ClassVar[int] = 0
    #: The quaternion of what one slice does when β = 0.
    ideal: tuple[float, float, float, float] = (1.0, 0.0, 0.0, 0.0)
    #: The values of `derive` that a table of many qubits shows.
    main_figures: ClassVar[tuple[str, ...]] = ()
    #: The units of β and of time.
    units = Units()
    #: The device's qubit that it names as the probe, if any.
    probe: int | None = None
    planted: Vector | None

    @property
    def true_beta(self) -> Vector | None:
        """The β that the circuits apply, or the simulated true value, if any."""
        return self.planted

    @property
    def drift_axes(self) -> Array:
        """The directions in which β drifts independently, as rows whose squares sum to 1."""
        return np.eye(3)[2:] if self.waits else np.eye(3) / 3**0.5

    @property
    def operations(self) -> Sequence["Instruction"]:
        """The user's gates in each slice."""
        return ()

    def plant(self, beta: ArrayLike | None) -> Self:
        """Return the same unknown with `beta` as its true value."""
        twin = copy.copy(self)
        vars(twin)["planted"] = check_planted(beta)
        return twin

    def with_units(self) -> Self:
        """Return the unknown of a problem in which a number was typed with a unit."""
        return self

    def encode(self) -> dict[str, object]:
        """Return the unknown as JSON data."""
        return {"kind": self.kind, "beta": self.true_beta and list(self.true_beta)}

    @classmethod
    def decode(cls, data: Mapping[str, object]) -> Self:
        """Return the unknown that `encode` wrote."""
        return cls().plant(check_planted(data["beta"]))

    def choose_form(self, form: str | None, *, has_gates: bool) -> str:
        """Return the form of the circuits. `has_gates` says that noise comes with the gates."""
        return form or "sliced"

    def choose_slice(self, bound: float) -> Slice:
        """Return the slice on a simulator that has no calibration."""
        return Slice(SLICE_ANGLE / bound)

    def fit_slice(self, bound: float, timing: Timing) -> Slice:
        """Return the slice on a calibrated pair."""
        return self.choose_slice(bound)._replace(loss=timing.each_slice)

    def count_pulse_pairs(self, *, imperfect: bool) -> int:
        """Return `Apparatus.pulse_pairs`. A dry run needs the reference circuits too."""
        return 1

    def write_slice(self, writer: SliceWriter, tau: float, second: bool) -> list["Step"]:
        """Return what the probe does in the unknown's part of a slice of time `tau`."""
        raise NotImplementedError

    def plant_in(self, channel: Channel, generator: Channel) -> Channel:
        """Return the channel of `write_slice` with β added to it, given −i[β·σ, ·]·τ."""
        return channel

    def derive(self, beta: Array, covariance: Array) -> dict[str, Estimate]:
        """Return the quantities that follow from an estimate, by name."""
        return {}

    def write_notes(self, *, simulated: bool, native: set[str] | None) -> tuple[str, ...]:
        """Return the conventions and limits of a result, given a device's `native` gates."""
        return ()

    def warn_of_slow_pulses(self, size: float, pulse_seconds: float) -> tuple[str, ...]:
        """Return a warning if |β| = `size` is too strong for a real device's pulses."""
        return ()


def check_planted(planted: object) -> Vector | None:
    """Return a simulated true value as three floats, or None."""
    return None if planted is None else check_field("planted", planted)


def scale_components(
    name: str, factor: float, beta: Array, covariance: Array
) -> dict[str, Estimate]:
    """Return `factor` times each component, under `name` with its axis filled in."""
    sigma = np.sqrt(covariance.diagonal()).tolist()
    return {
        name.format(axis): Estimate(factor * value, abs(factor) * error)
        for axis, value, error in zip("xyz", beta.tolist(), sigma, strict=True)
    }


def take_logarithm(channel: Channel) -> Channel:
    """Return the generator of a channel."""
    from scipy.linalg import logm

    # A trace of the identity keeps a channel that erases everything invertible.
    return np.asarray(logm((1 - 1e-13) * channel + 1e-13 * np.eye(len(channel))))
