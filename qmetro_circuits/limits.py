"""The limits on a run's size, all well above real use, and the checks of numeric arguments."""

import math
from numbers import Integral, Real

import numpy as np

from qmetro_circuits.errors import InputError

MAX_SHOTS = 10**8
MAX_ROUNDS = 1000
MAX_SLICES = 100_000
#: Those of a round. A search for a lost field, the largest, has about 1,300.
MAX_CIRCUITS = 2000
#: Those of a data set, which then stays within the limits of a round's file.
MAX_FITTED_CIRCUITS = 20_000
MAX_FILE_BYTES = 16 * 2**20
MAX_NESTING = 32
#: Bounds, times and rates lie within these, so that their squares stay far inside float64.
SMALLEST, LARGEST = 1e-40, 1e40


def unwrap_number(value: object) -> object:
    """Return a NumPy number as Python's. NumPy counts a duration as an integer, and we do not."""
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value[()]
    if isinstance(value, np.timedelta64):
        return str(value)
    return float(value) if isinstance(value, np.floating) else value


def check_integer(name: str, value: object, *, least: int, most: int) -> int:
    """Return `value` as an int, if it is a whole number from `least` to `most`."""
    value = unwrap_number(value)
    number = int(value) if isinstance(value, float) and value.is_integer() else value
    if isinstance(number, bool) or not (
        isinstance(number, Integral) and least <= int(number) <= most
    ):
        raise InputError(
            f"{name} is {_show(value)}; give a whole number from {least:,} to {most:,}."
        )
    return int(number)


def check_number(name: str, value: object, *, least: float, most: float) -> float:
    """Return `value` as a float, if it is a real number from `least` to `most`."""
    value = unwrap_number(value)
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= value <= most:  # type: ignore[operator]
        raise InputError(f"{name} is {_show(value)}; give a number from {least:g} to {most:g}.")
    return float(value)


def check_positive(name: str, value: object) -> float:
    """Return `value` as a float, if it is positive and finite."""
    try:
        return check_number(name, value, least=SMALLEST, most=LARGEST)
    except InputError:
        raise InputError(
            f"{name} is {_show(value)}; give a positive number ({SMALLEST:g} to {LARGEST:g})."
        ) from None


def check_vector(name: str, value: object) -> tuple[float, float, float]:
    """Return `value` as three finite floats."""
    try:
        if isinstance(value, str | bytes) or any(
            isinstance(v, str | np.timedelta64) or np.iscomplexobj(v)
            for v in value  # type: ignore[attr-defined]
        ):
            raise TypeError
        x, y, z = (float(component) for component in value)  # type: ignore[attr-defined]
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{name} is {_show(value)}; give three real numbers, such as (0.8, -0.5, 0.3)."
        ) from None
    if not all(math.isfinite(v) and abs(v) <= LARGEST for v in (x, y, z)):
        raise InputError(f"{name} is ({x}, {y}, {z}); give three finite numbers.")
    return x, y, z


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> str:
    """Return `value`, if it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {_show(value)}; choose one of {', '.join(choices)}.")
    return value


def _show(value: object) -> str:
    if isinstance(value, Integral) and abs(int(value)) > 10**50:
        return "too large"
    text = " ".join((str(value) if isinstance(value, Real) else repr(value)).split())
    return text if len(text) <= 60 else text[:57] + "..."
