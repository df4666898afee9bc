"""Units: the one parser of typed numbers, and the scales in which answers are shown.

Inside the package and in its files, a field with a unit is in rad/s and a time in seconds.
"""

import math
import re
from collections.abc import Iterable, Mapping
from datetime import timedelta
from typing import NamedTuple, Self, TypeVar, cast

import numpy as np

from qmetro_circuits import limits
from qmetro_circuits.errors import InputError

FREQUENCY_UNITS = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}
TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9}
#: A qubit detuned by f Hz has |β| = π·f rad/s.
FIELD_UNITS = {"rad/s": 1.0, "krad/s": 1e3, "Mrad/s": 1e6}
FIELD_UNITS |= {f"rad/{name}": 1 / size for name, size in TIME_UNITS.items()}
FIELD_UNITS |= {name: math.pi * size for name, size in FREQUENCY_UNITS.items()}
#: A decay is no oscillation, so its Hz is 1/s, with no π.
RATE_UNITS = {f"/{name}": 1 / size for name, size in TIME_UNITS.items()} | FREQUENCY_UNITS
QPU_UNITS = {"s": 1.0, "ms": 1e-3, "min": 60.0, "h": 3600.0}
HERTZ_NOTE = "H = β·σ, so a field of f Hz, which turns the qubit f times a second, is π·f rad/s."

_QUANTITY = re.compile(r"(.*[\d.])\s*([^\d.\s][^\d\s]*)")
_PER = re.compile(r"(?<=\s)1/(?=\D+$)")
_PADDED = re.compile(r"\d,0\d")
_VAGUE = ("Y", "M", "generic")
_T = TypeVar("_T")


class Quantity(float):
    """A number in the base unit, which remembers the `unit` that it was typed in and its `size`."""

    unit: str
    size: float

    @classmethod
    def of(cls, value: float, unit: str, units: Mapping[str, float]) -> Self:
        """Return `value`, which is in the base unit already, as if it had been typed in `unit`."""
        quantity = cls(value)
        quantity.unit, quantity.size = unit, units[unit]
        return quantity


class Scale(NamedTuple):
    """A unit to show values in. What is shown is the stored value over `size`.

    >>> scale = Scale("kHz", 1000 * math.pi)
    >>> scale.label("β"), scale.format(94248), scale.format(3.9e6, 2)
    ('β (kHz)', '30 kHz', '1200 kHz')
    """

    unit: str = ""
    size: float = 1.0

    def label(self, name: str) -> str:
        """Return the heading of a column or an axis."""
        return f"{name} ({self.unit})" if self.unit else name

    def format(self, value: float, digits: int = 4) -> str:
        """Return a stored value with its unit."""
        rounded = float(f"{value / self.size:.{digits}g}")
        return f"{rounded:g} {self.unit}".rstrip()


class Scales(NamedTuple):
    """The scales of a run's fields and of its evolution times."""

    field: Scale = Scale()
    time: Scale = Scale()


def choose_scales(units: tuple[str, str], unit: str | None, bound: float) -> Scales:
    """Return the scales of an answer.

    Without a typed `unit` of the field, they are the `units` in which field and time are stored.
    With one, the inverse of the `bound`, about the first evolution, sets the time's unit.

    >>> choose_scales(("rad/s", "s"), "kHz", 1e5).time
    Scale(unit='µs', size=1e-06)
    """
    if unit is None:
        return Scales(*map(Scale, units))
    time = next((name for name in ("s", "ms", "µs") if TIME_UNITS[name] * bound <= 10), "ns")
    return Scales(Scale(unit, FIELD_UNITS[unit]), Scale(time, TIME_UNITS[time]))


def find_scale(typed: float) -> Scale:
    """Return the scale in which a number was typed, so that a message can answer in it."""
    return Scale(typed.unit, typed.size) if isinstance(typed, Quantity) else Scale()


def show(typed: float) -> str:
    """Return a number as it was typed.

    >>> show(parse_number("bound", "30kHz", FIELD_UNITS)), show(1.5)
    ('30 kHz', '1.5')
    """
    return find_scale(typed).format(typed, 6)


def parse_number(name: str, text: str, units: Mapping[str, float] | None = None) -> float:
    """Return the value of `text`: a `Quantity` in the base unit, if it ends in one of `units`.

    >>> parse_number("t2", "250 ms", TIME_UNITS)
    0.25
    """
    typed = _PER.sub("/", text.strip().replace("−", "-")[:200])
    number, unit = found.groups() if (found := _QUANTITY.fullmatch(typed)) else (typed, "")
    try:
        value = float(number)
    except ValueError:
        remedy = "give a number, such as 1.5 or 2e-3."
        if re.search(r"\d,\d", text):
            remedy = "write decimals with a point, and 1000, not 1,000."
        raise InputError(f"{name} is {text[:60]!r}; {remedy}") from None
    if not unit:
        return value
    if unit.lower() in ("rad", "mrad", "deg", "°"):
        raise InputError(
            f"{name} is {text!r}, an angle. Give a gate's error in radians as a plain number, and "
            "a field in a unit such as rad/s or kHz."
        )
    if not units:
        raise InputError(f"{name} is {text!r}, but it takes no unit here; give a plain number.")
    # Letter case is free, except where it tells milli from mega.
    known = {n.lower(): n for n in units if n[0] not in "mM" or n[0] == unit[0]}
    if (spelt := known.get(unit.lower())) is None:
        raise InputError(f"{name} has the unit {unit!r}; use one of {', '.join(units)}.")
    return Quantity.of(value * units[spelt], spelt, units)


def parse_numbers(
    name: str, text: str, count: int, units: Mapping[str, float] | None = None
) -> list[float]:
    """Return `count` numbers that commas separate."""
    parts = text.strip("()[] ").split(",")
    if len(parts) != count or _PADDED.search(text):
        raise InputError(
            f"{name} is {text!r}; give {count} numbers with commas between them, "
            "and write decimals with a point."
        )
    return _check_alike(name, text, [parse_number(name, part, units) for part in parts])


def split_values(name: str, text: str) -> list[str]:
    """Return the numbers to sweep, which commas separate, unless one may stand before decimals.

    >>> split_values("--t2", "50us, 100us")
    ['50us', '100us']
    """
    parts = [part.strip() for part in text.split(",")]
    # 0,01 and 0,5; 2,5us and 2,5e-3; and 1,5, 2,5, whose commas are of two kinds.
    ambiguous = r"^[-+]?0,\d+$|(^|[\s,])[-+]?[1-9]\d*,\d+(\s*[^\d\s.,e]|e-)|\d,\d+, |, \d+,\d"
    if _PADDED.search(text) or re.search(ambiguous, text.strip()):
        raise InputError(
            f"{name} is {text!r}, but commas separate values; write decimals with a point, "
            "1000 and not 1,000, and a list as 0.0,0.5 or 2us,5us."
        )
    return parts


def read_number(name: str, value: _T, units: Mapping[str, float]) -> _T | float:
    """Return the number in a text, a duration or a NumPy scalar. The caller checks the rest.

    >>> read_number("t2", np.timedelta64(250, "ms"), TIME_UNITS)
    0.25
    """
    if isinstance(value, timedelta | np.timedelta64):
        # NumPy's years and months have no fixed length, and its bare count has no unit at all.
        vague = isinstance(value, np.timedelta64) and np.datetime_data(value.dtype)[0] in _VAGUE
        if vague or "s" not in units:
            remedy = "give one in seconds or a part of them" if "s" in units else "it is no time"
            raise InputError(f"{name} is the duration {value}; {remedy}.")
        if isinstance(value, timedelta):
            return Quantity.of(value / timedelta(seconds=1), "s", units)
        return Quantity.of(float(value / np.timedelta64(1, "s")), "s", units)
    if isinstance(value, str):
        return parse_number(name, value, units)
    return cast(_T, limits.unwrap_number(value))


def check_positive(name: str, value: object, units: Mapping[str, float]) -> float:
    """Return a positive number, from one or from a text such as "30 kHz"."""
    value = read_number(name, value, units)
    return keep_unit(limits.check_positive(name, value), value)


def check_field(name: str, value: object) -> tuple[float, float, float]:
    """Return three finite floats, from numbers or from texts such as "30 kHz"."""
    if isinstance(value, str) and value.count(",") == 2:
        value = parse_numbers(name, value, 3, FIELD_UNITS)
    if not isinstance(value, list | tuple):
        return limits.check_vector(name, value)
    typed = [read_number(name, part, FIELD_UNITS) for part in value]
    x, y, z = _check_alike(name, value, [*map(keep_unit, limits.check_vector(name, typed), typed)])
    return x, y, z


def keep_unit(checked: float, typed: object) -> float:
    """Return a checked number, with the unit that it was typed in."""
    return typed if isinstance(typed, Quantity) else checked


def list_units(values: Iterable[object]) -> list[str]:
    """Return the units of those values that were typed with one."""
    parts = (part for value in values for part in (value if type(value) is tuple else [value]))
    return [part.unit for part in parts if isinstance(part, Quantity)]


def _check_alike(name: str, given: object, values: list[float]) -> list[float]:
    if len({isinstance(value, Quantity) for value in values if value}) > 1:
        raise InputError(f"{name} is {given!r}; give a unit with every number, or with none.")
    return values
