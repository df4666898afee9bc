"""What a `Target` says of the instructions that the circuits will use."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from qiskit.circuit import Instruction
    from qiskit.transpiler import Target

#: An instruction with this error is out of order. IBM marks one with an error of 1.
BROKEN = 0.5
#: The one-qubit gates that can make a pulse, the most direct first.
_PULSES = ("sx", "u2", "r", "rx", "ry", "u", "u3", "x")
#: One of the first makes a Bell pair by itself, so the others serve only where these are absent.
_DIRECT = ("cx", "cz", "ecr")
_OTHERS = "cy ch rzz rxx ryy rzx iswap dcx cp cu1 crx cry crz cu3 cu cs csdg csx xx_plus_yy"


class Link(NamedTuple):
    """The two-qubit gate that entangles a pair, and its error: None if that is not stated."""

    name: str
    error: float | None


def read_figure(value: float | None) -> float | None:
    """Return a time or an error, or None for the negative number or NaN of a fit that failed."""
    return float(value) if value is not None and 0 <= value < math.inf else None


def read_instruction(
    target: "Target", name: str, place: tuple[int, ...]
) -> tuple[float | None, float | None]:
    """Return an instruction's duration in seconds and its error, where the target states them."""
    if name not in target or (properties := target[name].get(place)) is None:
        return None, None
    return read_figure(properties.duration), read_figure(properties.error)


def is_broken(target: "Target", name: str, place: tuple[int, ...]) -> bool:
    """Say whether the target marks an instruction as out of order."""
    return (read_instruction(target, name, place)[1] or 0) >= BROKEN


def read_fixed_angles(target: "Target", name: str) -> tuple[float, ...] | None:
    """Return the angles of a gate that takes no others, such as Rigetti's rx(π/2)."""
    angles = target.operation_from_name(name).params
    return tuple(angles) if isinstance(angles, list) and _are_numbers(angles) else None


def takes_angles(target: "Target", operation: "Instruction", place: tuple[int, ...]) -> bool:
    """Say whether the target has the operation on these qubits, with these very angles."""
    angles = operation.params if _are_numbers(operation.params) else None
    return bool(target.instruction_supported(operation.name, place, parameters=angles))


def explain_refusal(target: "Target", operation: "Instruction", place: tuple[int, ...]) -> str:
    """Return why the target cannot run an operation, or "" if it can."""
    name = operation.name
    if not target.instruction_supported(name, place):
        return f"it has no {name} there"
    if not takes_angles(target, operation, place):
        angles = ", ".join(f"{angle:.6g}" for angle in operation.params)
        return f"its {name} does not take the angle {angles}"
    return f"its {name} is out of order" * is_broken(target, name, place)


def list_pulses(target: "Target", qubit: int) -> list[str]:
    """Return the gates that a qubit's pulses may be written in. With an `sx`, that and `x`."""
    names = [name for name in _PULSES if target.instruction_supported(name, (qubit,))]
    return [name for name in names if name in ("sx", "x") or "sx" not in names]


def choose_link(target: "Target", pair: tuple[int, int]) -> Link | None:
    """Return the best gate to entangle a pair with, in either direction. It may be out of order."""

    def list_links(names: Iterable[str]) -> list[Link]:
        return [
            Link(name, read_instruction(target, name, place)[1])
            for name in names
            for place in (pair, pair[::-1])
            if target.instruction_supported(name, place)
        ]

    if not (links := list_links(_DIRECT)):
        # IBM drops a faulty cz from its target, and keeps the link's rzz without an error.
        has_direct = any(name in target for name in _DIRECT)
        links = [link for link in list_links(_OTHERS.split()) if link.error or not has_direct]
    return min(links, key=lambda link: (link.error is None, link.error), default=None)


def list_couplings(target: "Target") -> list[tuple[int, int]]:
    """Return each two qubits that an instruction names. A gate that acts anywhere names none."""
    places = (place for place in target.qargs or () if place and len(place) == 2)
    return sorted({(min(place), max(place)) for place in places})


def _are_numbers(values: list[object]) -> bool:
    return bool(values) and all(isinstance(value, int | float) for value in values)
