"""A simple noise model, which `exact` and `aer` both understand."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from qmetro_circuits import limits, units
from qmetro_circuits.errors import InputError
from qmetro_circuits.protocol.plan import Vector
from qmetro_circuits.storage import Record
from qmetro_circuits.theory.rotations import Array, to_bloch_matrix

#: What a real transmon has, and its calibration does not list.
FAULTS = ("drift", "zz", "parity")
_UNITS = {"t1": units.TIME_UNITS, "t2": units.TIME_UNITS, "depolarizing": units.RATE_UNITS}


@dataclass(frozen=True)
class Noise:
    """Decoherence during the evolution, readout and gate errors, drift, ZZ and charge parity.

    A time, a rate or a frequency may be a text with its unit: "100 us", "2/ms" or "4 kHz".

    Attributes:
        t1: The relaxation time of both qubits, in the run's unit of time. None is infinite.
        t2: Their coherence time, at most 2·t1. None is 2·t1.
        depolarizing: The rate γ at which the probe's Bloch vector shrinks, as exp(−γt).
        readout: The probability of misreading a bit, or the pair (0 read as 1, 1 read as 0).
        gate_error: The probability that a pulse (`sx`, `x`, `h`, `cx`) or a use of a `Gate`
            depolarizes its qubits. A general rotation is two pulses. Gates take no time.
        drift: The rms change of β from one job to the next, in the units of β: of the detuning
            for `Idle`, of the amplitude for a `Gate`, and in any direction for a `Field`. Three
            numbers give it for each component.
        zz: The coupling ζ in Hz, of the term 2πζ|11⟩⟨11| between probe and ancilla.
        parity: Half the probe's charge-parity splitting, in Hz. Each shot has either parity.

    A fake backend brings its own noise, and takes only the last three.

    >>> import qmetro_circuits as qm
    >>> noise = qm.Noise(t1="100 us", t2="100 us", readout=(0.01, 0.03))
    >>> result = qm.run(qm.Idle(planted=(0, 0, 5e4)), 1e5, backend="exact", noise=noise, seed=1)
    >>> result.status, result.rounds[-1].time < 2 * noise.t2
    ('ok', True)
    """

    t1: float | None = None
    t2: float | None = None
    depolarizing: float = 0
    readout: float | tuple[float, float] = 0
    gate_error: float = 0
    drift: float | Vector = 0
    zz: float = 0
    parity: float = 0

    def __post_init__(self) -> None:
        in_hertz = dict.fromkeys(("zz", "parity"), units.FREQUENCY_UNITS)
        for name, known in (_UNITS | in_hertz).items():
            vars(self)[name] = units.read_number(name, getattr(self, name), known)
        checked: dict[str, object] = {}
        largest = limits.LARGEST
        for name in ("t1", "t2"):
            value = getattr(self, name)
            infinite = value is None or (isinstance(value, float) and value == np.inf)
            checked[name] = None if infinite else limits.check_positive(name, value)
        for name, most in (("depolarizing", largest), ("gate_error", 1), ("parity", largest)):
            checked[name] = limits.check_number(name, getattr(self, name), least=0, most=most)
        checked["zz"] = limits.check_number("zz", self.zz, least=-largest, most=largest)
        checked["readout"] = _check_each("readout", self.readout, 2, 0.5)
        drift = _check_each("drift", self.drift, 3, largest, units.FIELD_UNITS)
        checked["drift"] = drift if np.any(drift) else 0.0
        for name, value in checked.items():
            is_typed = name in _UNITS and value and units.list_units([getattr(self, name)])
            object.__setattr__(self, name, getattr(self, name) if is_typed else value)
        if self.t1 and self.t2 and self.t2 > 2 * self.t1:
            raise InputError(
                f"t2 is {units.show(self.t2)}, more than twice t1 = {units.show(self.t1)}, which "
                "no qubit can have; give a t2 of at most "
                f"{units.find_scale(self.t1).format(2 * self.t1, 6)}."
            )

    @property
    def faults(self) -> "Noise | None":
        """Its drift, ZZ and parity alone, or None if it has none of them."""
        given = {name: value for name in FAULTS if (value := getattr(self, name))}
        return Noise(**given) if given else None


def _check_each(
    name: str, given: object, size: int, most: float, known: Mapping[str, float] | None = None
) -> float | tuple[float, ...]:
    """Return one number from 0 to `most`, or `size` of them, in any of the `known` units."""

    def check(value: object) -> float:
        value = units.read_number(name, value, known) if known else value
        return units.keep_unit(limits.check_number(name, value, least=0, most=most), value)

    entries = np.asarray(given, dtype=object)
    return tuple(map(check, entries)) if entries.shape == (size,) else check(given)


class StoredGateError(Record):
    """The superoperator that follows the gate `name`: on `qubits`, or for None, on all."""

    name: str
    qubits: list[int] | None
    real: list[list[float]]
    imaginary: list[list[float]]


class StoredReadoutError(Record):
    """The confusion matrix of `qubits`, or for None, of all."""

    qubits: list[int] | None
    matrix: list[list[float]]


class StoredNoiseModel(Record):
    """An Aer `NoiseModel` of one pair. It is not `whole` if that had passes, which are code."""

    kind: Literal["model"]
    whole: bool
    gates: list[StoredGateError]
    readout: list[StoredReadoutError]


def is_isotropic(noise: Noise) -> bool:
    """Say whether, within a job, the noise only shrinks the contrast as exp(−γt)."""
    uneven = noise.t1 or noise.t2 or noise.zz or noise.parity
    return not (uneven or noise.gate_error or np.any(noise.readout))


def build_confusion(noise: Noise) -> Array:
    """Return the probability of reading each bit (columns), given its value (rows)."""
    up, down = np.broadcast_to(noise.readout, 2)
    return np.array([[1 - up, up], [down, 1 - down]])


def build_transfer(rotation: ArrayLike, kept: float) -> Array:
    """Return the Pauli transfer matrix of a quaternion that shrinks the Bloch vector to `kept`."""
    matrix = np.eye(4)
    matrix[1:, 1:] = kept * to_bloch_matrix(rotation)
    return matrix


def solve_lindblad(noise: Noise, field: Array | None, time: float) -> Array:
    """Return the Pauli transfer matrix of one qubit after `time`: the probe, if given a field.

    The Bloch equations, dr/dt = 2 field × r − (r_x/T2, r_y/T2, (r_z − 1)/T1) − γr, are solved
    with all their terms together.
    """
    from scipy.linalg import expm

    relax = 1 / noise.t1 if noise.t1 else 0.0
    dephase = 1 / noise.t2 if noise.t2 else relax / 2
    generator = -np.diag([0, dephase, dephase, relax])
    generator[3, 0] = relax
    if field is not None:
        generator[1:, 1:] += 2 * np.cross(np.eye(3), field) - noise.depolarizing * np.eye(3)
    # Past these sizes the qubit has long decayed, and the exponential would overflow.
    exponent = generator * time
    return np.asarray(expm(exponent / max(1, np.abs(exponent.diagonal()).max() / 1e12)))


def relax_ancilla(noise: Noise, time: float, *, echoed: bool = False) -> Array:
    """Return the ancilla's Pauli transfer matrix. Decoupling cancels its decay toward |0⟩."""
    transfer = solve_lindblad(noise, None, time)
    return np.diag(transfer.diagonal()) if echoed else transfer
