"""Numbers as they are typed, with units where the run has them."""

import math
import re
from collections.abc import Mapping

from qmetro_circuits.errors import InputError

#: A qubit detuned by f Hz has |β| = π·f rad/s.
FIELD_UNITS = {"rad/s": 1.0, "krad/s": 1e3, "Mrad/s": 1e6} | {
    f"{prefix}Hz": math.pi * size for prefix, size in (("", 1), ("k", 1e3), ("M", 1e6), ("G", 1e9))
}
TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9}
RATE_UNITS = {f"/{name}": 1 / size for name, size in TIME_UNITS.items()}
_QUANTITY = re.compile(r"(.*[\d.])\s*([^\d.\s][^\d\s]*)")


def parse_number(flag: str, text: str, units: Mapping[str, float] | None = None) -> float:
    """Return the value of `text`, in the base unit if it ends in one of `units`."""
    text = text.strip().replace("−", "-")
    number, unit = found.groups() if (found := _QUANTITY.fullmatch(text)) else (text, "")
    try:
        value = float(number)
    except ValueError:
        raise InputError(f"{flag} is {text!r}; give a number, such as 1.5 or 2e-3.") from None
    if not unit:
        return value
    if not units:
        raise InputError(f"{flag} is {text!r}, but it takes no unit here; give a plain number.")
    # Letter case is free, except where it tells milli from mega.
    sizes = {n.lower(): size for n, size in units.items() if n[0] not in "mM" or n[0] == unit[0]}
    if unit.lower() not in sizes:
        raise InputError(f"{flag} has the unit {unit!r}; use one of {', '.join(units)}.")
    return value * sizes[unit.lower()]


def has_unit(text: str) -> bool:
    """Say whether a number was typed with a unit."""
    return _QUANTITY.fullmatch(text.strip()) is not None


def parse_numbers(
    flag: str, text: str, count: int, units: Mapping[str, float] | None = None
) -> list[float]:
    """Return `count` numbers that commas separate."""
    parts = text.strip("()[] ").split(",")
    if len(parts) != count:
        raise InputError(f"{flag} is {text!r}; give {count} numbers with commas between them.")
    values = [parse_number(flag, part, units) for part in parts]
    if len({has_unit(part) for part, value in zip(parts, values, strict=True) if value}) > 1:
        raise InputError(f"{flag} is {text!r}; give a unit with every number, or with none.")
    return values
