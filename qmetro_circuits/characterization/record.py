"""What a model of a device stores: the measured figures, and the calibration beside them."""

from datetime import UTC, datetime
from functools import cached_property
from typing import TYPE_CHECKING, Self

from pydantic import AwareDatetime, Field, NonNegativeFloat, model_validator

from qmetro_circuits.circuits import calibration as calibrations
from qmetro_circuits.circuits.calibration import InstructionCalibration, QubitCalibration
from qmetro_circuits.storage import Record
from qmetro_circuits.surveys.jobs import ChipHeader
from qmetro_circuits.surveys.layout import Chip
from qmetro_circuits.units import Scale

if TYPE_CHECKING:
    from qiskit.providers import BackendV2

#: A qubit as (q,), or a link as (a, b) with a < b.
Place = tuple[int, ...]
#: Rows of (name, place, value, sigma).
Measured = tuple[tuple[str, Place, float, NonNegativeFloat], ...]
_KHZ, _MRAD = Scale("kHz", 1e3), Scale("mrad", 1e-3)
#: Each figure's name in words, and the scale in which it is shown.
FIGURES = {
    "detuning_hz": ("detuning", _KHZ),
    "parity_hz": ("charge parity", _KHZ),
    **{f"t{k}": (f"T{k}", Scale("µs", 1e-6)) for k in (1, 2)},
    **{f"readout_error_{k}": (f"readout error of {k}", Scale("%", 0.01)) for k in (0, 1)},
    **{f"{gate}_over_rotation": (f"{gate} over-rotation", _MRAD) for gate in ("x", "sx")},
    **{f"{gate}_tilt_z": (f"{gate} tilt to z", _MRAD) for gate in ("x", "sx")},
    "x_tilt_y": ("x tilt to y", _MRAD),
    "zz_hz": ("ZZ", _KHZ),
    **{f"cz_{term}": (f"cz {term.upper()} phase", _MRAD) for term in ("zi", "iz", "zz")},
}


class DeviceCalibration(calibrations.Calibration, frozen=True):
    """All that a device says of all its qubits."""

    qubits: tuple[QubitCalibration, ...]  # type: ignore[assignment]


class ModelRecord(Record):
    """The file of a `DeviceModel`, which explains most fields. `dead` places do not work."""

    name: str
    simulated: bool
    # Rounded to seconds, it could equal its default when it is saved, and so not be written.
    created: AwareDatetime = Field(default_factory=lambda: datetime.now(UTC))
    qpu_seconds: NonNegativeFloat = 0.0
    notes: tuple[str, ...] = ()
    dead: tuple[Place, ...] = ()
    done: bool = True
    measured: Measured
    chip: Chip
    calibration: DeviceCalibration

    @classmethod
    def read(cls, backend: "BackendV2", rep_delay: float | None, /, **facts: object) -> Self:
        """Return the record with the backend's name, chip and calibration, and the other fields."""
        chip, table = Chip.read(backend), calibrations.read_properties(backend)
        places = [(q, q) for q in range(chip.num_qubits)] + [*chip.couplings]
        pairs = [calibrations.record_calibration(backend, at, table, rep_delay) for at in places]
        gates = {g: 0 for pair in pairs for g in pair.instructions if g.qubits[:1] != g.qubits[1:]}
        qubits = [pair.qubits[0] for pair in pairs[: chip.num_qubits]]
        whole = dict(pairs[0]) | {"qubits": qubits, "instructions": [*gates]}
        return cls.model_validate(dict(name=backend.name, chip=chip, calibration=whole) | facts)

    @model_validator(mode="after")
    def _check(self) -> Self:
        qubits, links = {(q,) for q in range(self.chip.num_qubits)}, set(self.chip.couplings)
        if [q.index for q in self.calibration.qubits] != [*range(len(qubits))]:
            raise ValueError("the calibration does not list each qubit once")
        for name, place, value, _ in self.measured:
            known = links if name.startswith(("zz", "cz")) else qubits
            if name not in FIGURES or place not in known:
                raise ValueError(f"the device has no quantity {name!r} at {place}")
            if (name in ("t1", "t2") and value <= 0) or ("readout" in name and not 0 <= value <= 1):
                raise ValueError(f"{name} at {place} cannot be {value}")
        return self

    def change(self, **fields: object) -> Self:
        """Return a checked copy with other `fields`. `model_copy` would keep the cached values."""
        return self.model_validate({n: getattr(self, n) for n in type(self).model_fields} | fields)

    @cached_property
    def calibrated(self) -> dict[Place, dict[str, float]]:
        """The figures that the device itself lists."""
        names = "t1", "t2", "readout_error_0", "readout_error_1"
        return {
            (q.index,): {n: v for n, v in zip(names, (q.t1, q.t2, *q.misread), strict=True) if v}
            for q in self.calibration.qubits
        }

    @cached_property
    def values(self) -> dict[Place, dict[str, float]]:
        """The figures of each qubit and link: as measured, or else as calibrated."""
        found: dict[Place, dict[str, float]] = {link: {} for link in self.chip.couplings}
        found |= {place: dict(listed) for place, listed in self.calibrated.items()}
        for name, place, value, _ in self.measured:
            found[place][name] = value
        return found

    @cached_property
    def instructions(self) -> dict[tuple[str, tuple[int, ...]], InstructionCalibration]:
        """The device's instructions, by their names and qubits."""
        return {(entry.name, entry.qubits): entry for entry in self.calibration.instructions}


class ModelHeader(ChipHeader):
    """`characterization.json`: all that is known before the first job.

    Attributes:
        problem: Only its seed, its terms and its `rep_delay` count.
        qubits: Those to measure.
        device: The model with no figures yet.
        start: The figures of an earlier model, which stand in for the pilot job.
        planted: The simulated true values of a dry run.
    """

    qubits: list[int] = Field(min_length=1)
    device: ModelRecord
    start: Measured | None = None
    planted: Measured | None = None

    @property
    def jobs(self) -> int:
        """The number of jobs."""
        return 2 if self.start is None else 1

    def describe_unfinished(self, spent: float) -> ModelRecord:
        """Return what stands for the model until the last job has been fitted."""
        note = "The measurement is unfinished, and has no results yet; resume it."
        return self.device.change(done=False, qpu_seconds=spent, notes=(*self.device.notes, note))
