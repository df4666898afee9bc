"""A field that the user states, and that the circuits apply."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from qmetro_circuits.circuits.unknowns import base
from qmetro_circuits.circuits.unknowns.base import Unknown
from qmetro_circuits.errors import InputError
from qmetro_circuits.protocol.plan import Vector
from qmetro_circuits.theory.rotations import exponentiate
from qmetro_circuits.units import HERTZ_NOTE, check_field

if TYPE_CHECKING:
    from qiskit.quantum_info import Operator, SparsePauliOp

    from qmetro_circuits.circuits.native import Step


@dataclass(frozen=True, init=False)
class Field(Unknown):
    """A field H = β·σ that the circuits themselves apply. The controller is not told β.

    An evolution for the time t is exp(−iβ·σt).

    Args:
        beta: (βx, βy, βz), in the inverse of whatever unit times are given in, or as texts such as
            "5 kHz". Or else H itself: a `SparsePauliOp`, an `Operator` or a 2×2 Hermitian matrix,
            whose identity part is ignored.

    >>> Field([0.8, -0.5, 0.3])
    Field(beta=(0.8, -0.5, 0.3))
    >>> from qiskit.quantum_info import SparsePauliOp
    >>> Field(SparsePauliOp(["X", "Z", "I"], [0.8, 0.3, 5]))
    Field(beta=(0.8, 0.0, 0.3))
    """

    kind: ClassVar[str] = "field"
    is_applied = True
    beta: Vector

    def __init__(self, beta: "ArrayLike | SparsePauliOp | Operator") -> None:
        object.__setattr__(self, "beta", check_field("beta", _read_hamiltonian(beta)))

    @property
    def true_beta(self) -> Vector:
        return self.beta

    def plant(self, beta: ArrayLike | None) -> Self:
        twin = self if beta is None else type(self)(beta)
        return twin.with_units() if self.units.field else twin

    def with_units(self) -> Self:
        twin = copy.copy(self)
        vars(twin)["units"] = base.SECONDS
        return twin

    def encode(self) -> dict[str, object]:
        return super().encode() | ({"unit": self.units.field} if self.units.field else {})

    @classmethod
    def decode(cls, data: Mapping[str, object]) -> Self:
        field = cls(check_field("beta", data["beta"]))
        return field.with_units() if data.get("unit") else field

    def choose_form(self, form: str | None, *, has_gates: bool) -> str:
        return form or ("sliced" if has_gates else "continuous")

    def count_pulse_pairs(self, *, imperfect: bool) -> int:
        return 2 * imperfect

    def write_slice(self, writer: base.SliceWriter, tau: float, second: bool) -> list["Step"]:
        return writer.pulse(exponentiate(np.multiply(self.beta, tau)), second)

    def write_notes(self, *, simulated: bool, native: set[str] | None) -> tuple[str, ...]:
        return (HERTZ_NOTE,) if self.units.field else ()


def _read_hamiltonian(given: Any) -> object:
    """Return β_i = Tr(H σ_i)/2 of an operator or a matrix, and anything else as it is."""
    if getattr(given, "num_qubits", 1) != 1:
        raise InputError("beta is an operator that does not act on one qubit; give the probe's.")
    if hasattr(given, "paulis"):
        if given.parameters:
            raise InputError("beta has free parameters; assign them.")
        # A large identity part would round the digits of Z away.
        kept = [label != "I" for label in given.paulis.to_labels()]
        given = type(given)(given.paulis, np.where(kept, given.coeffs, 0).astype(complex))
    given = given.toarray() if hasattr(given, "toarray") else given
    try:
        matrix = np.asarray(given.to_matrix() if hasattr(given, "to_matrix") else given, complex)
    except (TypeError, ValueError, OverflowError):
        return given
    if matrix.ndim == 2 and min(matrix.shape) > 2:
        raise InputError("beta is a matrix that does not act on one qubit; give the 2×2 one of H.")
    if matrix.shape != (2, 2):
        return given
    (top, above), (below, bottom) = matrix
    beta = np.array([above + below, 1j * (above - below), top - bottom]) / 2
    if (
        np.abs(beta.imag).max() > 1e-9 * np.abs(beta).max()
        or abs(top.imag) > 1e-9 * abs(matrix).max()
    ):
        raise InputError("beta is not Hermitian; give the Hamiltonian H, not exp(−iHt).")
    return beta.real + 0.0
