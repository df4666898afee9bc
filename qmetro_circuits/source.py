"""What the loop needs of whatever turns plans into counts: a simulator, a device or a lab."""

import hashlib
from collections.abc import Mapping
from typing import NamedTuple, Protocol

from qmetro_circuits.circuits.calibration import Calibration
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.protocol.plan import Counts, Plan
from qmetro_circuits.storage import Record
from qmetro_circuits.theory.rotations import Array

#: The name of the backend of every lab's run.
LAB = "lab"


class Twin(Record):
    """Marks a simulation that stands for another run.

    Attributes:
        of: That run's name.
        run: A digest of its counts.
        field_is_estimate: Whether its estimate stands in for a true field that is not known.
        device: The real device that the simulation is a model of, if any.
    """

    of: str
    run: str
    field_is_estimate: bool
    device: str | None = None


class Origin(Record):
    """Where a run's counts came from.

    Attributes:
        name: The backend's name; empty if the run's header is damaged.
        provider: "ibm" or the class of the backend, if the rounds were sent to it as jobs.
        instance: The name of the IBM instance that pays.
        instance_digest: A hash by which that instance is found again.
        use_fractional_gates: Whether IBM's target had `rx` and `rzz`.
        calibration_id: The calibration of IBM's that was asked for, if not the current one.
        simulated: Whether the counts are known to be simulated.
        qubits: (probe, ancilla), if the backend's qubits differ.
        calibration: What the device said of that pair when the run began.
        warnings: What was amiss with that pair, or with its calibration.
        twin: The run that this one simulates, if any.
        imported: Whether others planned and ran the circuits, and `fit` was given their counts.
        survey: The id of the survey that the run is a part of, if any.
    """

    name: str
    provider: str | None = None
    instance: str | None = None
    instance_digest: str | None = None
    use_fractional_gates: bool = False
    calibration_id: str | None = None
    simulated: bool
    qubits: tuple[int, int] | None = None
    calibration: Calibration | None = None
    twin: Twin | None = None
    imported: bool = False
    survey: str | None = None
    warnings: tuple[str, ...] = ()

    @property
    def is_seeded(self) -> bool:
        """Whether our simulators made the counts, and not a lab, a device or its stand-in."""
        return self.simulated and self.provider is None

    @property
    def is_lab(self) -> bool:
        """Whether the counts were handed in with `qmetro tell`."""
        return self.name == LAB and self.provider is None

    def __str__(self) -> str:
        pair = ", qubits {} and {}".format(*self.qubits) if self.qubits else ""
        return (self.name or "an unknown backend") + pair + " (simulated)" * self.simulated


class RoundCounts(NamedTuple):
    """The plan that really ran, its counts, and what the run folder keeps of their job."""

    plan: Plan
    counts: Counts
    job: Mapping[str, object] | None = None
    #: The field during this job, if a simulator moved it.
    true_beta: Array | None = None


class Source(Protocol):
    """A source of counts. Its `apparatus` is all that the controller learns of it."""

    apparatus: Apparatus
    origin: Origin

    def measure(self, plan: Plan, seed: int) -> RoundCounts | None:
        """Return the counts of `plan`, or None if they are not there yet. `seed` is the run's."""


def derive_seed(seed: int, number: int) -> int:
    """Return a hash of a run's seed and a number, so that no two rounds share random numbers."""
    return int.from_bytes(hashlib.blake2b(f"{seed}/{number}".encode(), digest_size=16).digest())
