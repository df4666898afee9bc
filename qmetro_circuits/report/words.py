"""Names, units and numbers, as tables, plots and pages show them."""

from collections.abc import Iterable
from typing import NamedTuple

from qmetro_circuits.workflow.result import Result
from qmetro_circuits.workflow.sensing import name_units


class Units(NamedTuple):
    """The units of β and of time. They are empty where the user chose them."""

    field: str = ""
    time: str = ""


_SECONDS = (("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9))


def read_kind(result: Result) -> str | None:
    """Return "field", "idle", "gate" or "lab", or None if the settings are damaged."""
    return result.settings.get("unknown", {}).get("kind")


def find_units(results: Iterable[Result]) -> Units:
    """Return the units that these runs share."""
    found = {Units(*name_units(result.settings.get("unknown", {}))) for result in results}
    return found.pop() if len(found) == 1 else Units("mixed units", "mixed units")


def name_origin(result: Result) -> str:
    """Return where the counts came from: "simulated", "hardware", "lab" or "unknown origin"."""
    if not result.backend:
        return "unknown origin"
    if result.backend.get("simulated"):
        return "simulated"
    return "lab" if result.backend.get("name") == "lab" else "hardware"


def is_seeded(result: Result) -> bool:
    """Say whether our simulators made the run, and not a lab, a device or its stand-in."""
    return bool(result.backend.get("simulated")) and "provider" not in result.backend


def read_seed(result: Result) -> int | None:
    """Return the seed, if it decided the counts."""
    return result.settings.get("seed") if is_seeded(result) else None


def name_run(result: Result) -> str:
    """Return the run's label, or else the name of its folder or of its backend."""
    folder = result.folder and result.folder.resolve().name
    return str(result.settings.get("label") or folder or result.backend.get("name", "run"))


def make_printable(text: str) -> str:
    """Return `text` with line breaks, terminal escapes and the like spelled out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def shorten(name: str) -> str:
    """Return a printable name that fits a legend or a column, with its middle cut if need be."""
    name = make_printable(name)
    return name if len(name) <= 44 else f"{name[:24]}…{name[-19:]}"


def format_number(value: float, unit: str = "", digits: int = 2) -> str:
    """Return `value` to a few digits, with an exponent only if it is very large or small."""
    rounded = float(f"{value:.{digits}g}")
    if unit == "s" and 1e-9 <= rounded < 1:
        unit, size = next(pair for pair in _SECONDS if rounded >= pair[1])
        rounded /= size
    if rounded and not 1e-2 <= abs(rounded) < 1e5:
        mantissa, _, exponent = f"{rounded:.{digits - 1}e}".partition("e")
        text = f"{mantissa}e{int(exponent)}" if exponent else mantissa
    else:
        text = f"{rounded:,g}"
    return f"{text} {unit}".rstrip()


def format_factor(value: float) -> str:
    """Return a factor with two digits, even if the second is zero."""
    return f"{value:#.2g}" if 0.01 <= value < 9.95 else format_number(value)


def count(number: int, noun: str) -> str:
    """Return "1 round" or "4 rounds"."""
    return f"{number:,} {noun}{'s' * (number != 1)}"
