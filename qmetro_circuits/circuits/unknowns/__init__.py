"""What is measured: an applied field, a qubit's idle field, a gate's error, or a lab's field."""

from collections.abc import Mapping

from qmetro_circuits import limits
from qmetro_circuits.circuits.unknowns.base import Units, Unknown
from qmetro_circuits.circuits.unknowns.field import Field
from qmetro_circuits.circuits.unknowns.gate import Gate
from qmetro_circuits.circuits.unknowns.idle import Idle, LabField

__all__ = ["KINDS", "Field", "Gate", "Idle", "LabField", "Units", "Unknown", "decode_unknown"]

KINDS: dict[str, type[Unknown]] = {kind.kind: kind for kind in (Field, Idle, Gate, LabField)}


def decode_unknown(data: Mapping[str, object]) -> Unknown:
    """Return the unknown that `Unknown.encode` wrote."""
    return KINDS[limits.check_choice("kind", data.get("kind"), (*KINDS,))].decode(data)
