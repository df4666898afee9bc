"""A field that is typed in, and that the circuits apply."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from qmetro_circuits import limits
from qmetro_circuits.circuits.unknowns.base import SliceWriter, Unknown
from qmetro_circuits.protocol.plan import Vector
from qmetro_circuits.theory.rotations import exponentiate

if TYPE_CHECKING:
    from qmetro_circuits.circuits.native import Step


@dataclass(frozen=True, init=False)
class Field(Unknown):
    """A field H = β·σ that the circuits themselves apply. The controller is not told β.

    An evolution for the time t is exp(−iβ·σt).

    Args:
        beta: (βx, βy, βz), in the inverse of whatever unit times are given in.

    >>> Field([0.8, -0.5, 0.3])
    Field(beta=(0.8, -0.5, 0.3))
    """

    kind: ClassVar[str] = "field"
    is_applied = True
    beta: Vector

    def __init__(self, beta: ArrayLike) -> None:
        object.__setattr__(self, "beta", limits.check_vector("beta", beta))

    @property
    def true_beta(self) -> Vector:
        return self.beta

    def plant(self, beta: ArrayLike | None) -> Self:
        return self if beta is None else type(self)(beta)

    @classmethod
    def decode(cls, data: Mapping[str, object]) -> Self:
        return cls(limits.check_vector("beta", data["beta"]))

    def choose_form(self, form: str | None, *, has_gates: bool) -> str:
        return form or ("sliced" if has_gates else "continuous")

    def count_pulse_pairs(self, *, imperfect: bool) -> int:
        return 2 * imperfect

    def write_slice(self, writer: SliceWriter, tau: float, second: bool) -> list["Step"]:
        return writer.pulse(exponentiate(np.multiply(self.beta, tau)), second)
