"""A simple noise model, which `exact` and `aer` both understand."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from qmetro_circuits import limits
from qmetro_circuits.errors import InputError
from qmetro_circuits.storage import Record
from qmetro_circuits.theory.rotations import Array


@dataclass(frozen=True)
class Noise:
    """Decoherence during the evolution, readout errors, and gate errors.

    Attributes:
        t1: The relaxation time of both qubits, in the run's unit of time. None is infinite.
        t2: Their coherence time, at most 2·t1. None is 2·t1.
        depolarizing: The rate γ at which the probe's Bloch vector shrinks, as exp(−γt).
        readout: The chance that a bit is misread, or the pair (0 read as 1, 1 read as 0).
        gate_error: The chance that a pulse (`sx`, `x`, `h`, `cx`) or a use of a `Gate`
            depolarizes its qubits. A general rotation is two pulses. Gates take no time.

    >>> import qmetro_circuits as qm
    >>> noise = qm.Noise(t2=100e-6, readout=(0.01, 0.03))
    >>> result = qm.run(qm.Idle(planted=(0, 0, 5e4)), 1e5, backend="exact", noise=noise, seed=1)
    >>> result.status, result.rounds[-1].time < 2 * noise.t2
    ('ok', True)
    """

    t1: float | None = None
    t2: float | None = None
    depolarizing: float = 0
    readout: float | tuple[float, float] = 0
    gate_error: float = 0

    def __post_init__(self) -> None:
        checked: dict[str, object] = {}
        for name in ("t1", "t2"):
            value = getattr(self, name)
            infinite = value is None or (isinstance(value, float) and value == np.inf)
            checked[name] = None if infinite else limits.check_positive(name, value)
        for name, most in (("depolarizing", limits.LARGEST), ("gate_error", 1)):
            checked[name] = limits.check_number(name, getattr(self, name), least=0, most=most)
        is_pair = np.asarray(self.readout, dtype=object).shape == (2,)
        pair = [
            limits.check_number("readout", value, least=0, most=0.5)
            for value in (self.readout if is_pair else [self.readout])  # type: ignore[union-attr]
        ]
        checked["readout"] = tuple(pair) if is_pair else pair[0]
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.t1 and self.t2 and self.t2 > 2 * self.t1:
            raise InputError(
                f"t2 is {self.t2:g}, more than twice t1 = {self.t1:g}, which no qubit can have; "
                f"give a t2 of at most {2 * self.t1:g}."
            )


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
    """Say whether the noise does nothing but shrink the contrast as exp(−γt)."""
    return not (noise.t1 or noise.t2 or noise.gate_error or np.any(noise.readout))


def build_confusion(noise: Noise) -> Array:
    """Return the chance of reading each bit (columns), given its value (rows)."""
    up, down = np.broadcast_to(noise.readout, 2)
    return np.array([[1 - up, up], [down, 1 - down]])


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
