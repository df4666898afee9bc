"""What is measured: a typed-in field, a qubit's idle field, or a gate's coherent error."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from numpy.typing import ArrayLike

from qmetro_circuits import limits
from qmetro_circuits.errors import InputError
from qmetro_circuits.protocol.plan import Vector

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


@dataclass(frozen=True, init=False)
class Field:
    """A field H = β·σ that the circuits themselves apply. The controller is not told β."""

    kind: ClassVar[str] = "field"
    beta: Vector

    def __init__(self, beta: ArrayLike) -> None:
        object.__setattr__(self, "beta", limits.check_vector("beta", beta))


@dataclass(frozen=True, init=False)
class Idle:
    """What the probe feels while it waits. Times are in seconds, and β is in rad/s.

    Args:
        planted: A field for a simulator to hide, so that a run can be rehearsed.
    """

    kind: ClassVar[str] = "idle"
    planted: Vector | None

    def __init__(self, *, planted: ArrayLike | None = None) -> None:
        object.__setattr__(self, "planted", _check_planted(planted))


@dataclass(frozen=True, init=False)
class Gate:
    """The coherent error β of a one-qubit gate or sequence: real = ideal · exp(−iβ·σ).

    The evolution time counts uses of the gate.

    Args:
        circuit: A one-qubit circuit, a Qiskit gate, or the name of a standard gate such as "x".
        planted: An error for a simulator to hide, so that a run can be rehearsed.
    """

    kind: ClassVar[str] = "gate"
    circuit: "QuantumCircuit"
    planted: Vector | None

    def __init__(self, circuit: Any, *, planted: ArrayLike | None = None) -> None:
        from qmetro_circuits.circuits.sequence import check_sequence

        object.__setattr__(self, "circuit", check_sequence(circuit))
        object.__setattr__(self, "planted", _check_planted(planted))


Unknown = Field | Idle | Gate


def _check_planted(planted: ArrayLike | None) -> Vector | None:
    return None if planted is None else limits.check_vector("planted", planted)


def read_true_beta(unknown: Unknown) -> Vector | None:
    """Return the β that was typed in or planted, if any."""
    return unknown.beta if isinstance(unknown, Field) else unknown.planted


def find_ideal_gate(unknown: Unknown) -> tuple[float, float, float, float]:
    """Return the quaternion of what one slice of the unknown does when β = 0."""
    if not isinstance(unknown, Gate):
        return (1.0, 0.0, 0.0, 0.0)
    from qmetro_circuits.circuits.sequence import multiply_sequence

    w, x, y, z = multiply_sequence(unknown.circuit).tolist()
    return w, x, y, z


def encode_unknown(unknown: Unknown) -> dict[str, Any]:
    """Return the unknown as JSON data."""
    beta = read_true_beta(unknown)
    data: dict[str, Any] = {"kind": unknown.kind, "beta": None if beta is None else list(beta)}
    if isinstance(unknown, Gate):
        from qmetro_circuits.circuits.sequence import encode_sequence

        data |= {"ideal": list(find_ideal_gate(unknown)), "gates": encode_sequence(unknown.circuit)}
    return data


def decode_unknown(data: Mapping[str, Any]) -> Unknown:
    """Return the unknown that `encode_unknown` wrote."""
    if data["kind"] == "field":
        return Field(data["beta"])
    if data["kind"] == "idle":
        return Idle(planted=data["beta"])
    if data["kind"] != "gate":
        raise InputError(f"The unknown of kind {data['kind']!r} has no circuits here.")
    from qmetro_circuits.circuits.sequence import decode_sequence

    return Gate(decode_sequence(data["gates"]), planted=data["beta"])
