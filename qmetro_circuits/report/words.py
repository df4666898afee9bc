"""Names, units and numbers, as tables, plots and pages show them."""

from collections.abc import Iterable

from qmetro_circuits.circuits.unknowns import Units
from qmetro_circuits.workflow.result import Result


def read_kind(result: Result) -> str | None:
    """Return "field", "idle", "gate" or "lab", or None if the settings are damaged."""
    return result.settings.get("unknown", {}).get("kind")


def find_units(results: Iterable[Result]) -> Units:
    """Return the units that these runs share."""
    found = {result.unknown.units for result in results}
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
