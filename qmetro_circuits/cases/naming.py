"""Names for cases, from the settings in which they differ."""

import hashlib
import json
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qmetro_circuits.circuits.unknowns import KINDS, Units
from qmetro_circuits.circuits.unknowns.base import SECONDS
from qmetro_circuits.simulators.noise import FAULTS
from qmetro_circuits.units import Scale, Scales, choose_scales

#: The settings whose value says enough without their name.
_SELF_EVIDENT = ("label", "unknown", "backend", "policy", "form")
_GOAL: tuple[str, ...] = ("backend", "policy", "form", "bound", "radius", "shots", "rounds")
_GOAL += ("time_budget", "target_error", "qpu_budget", "ancilla")
_NOISE = ("t1", "t2", "depolarizing", "readout", "gate_error", *FAULTS, "noise_model")
_SYMBOLS = {"t1": "T1", "t2": "T2", "depolarizing": "γ", "gate_error": "gates"}
_ERRORS = ("target_error", "rms_error", "median_error", "expected_error")
_FIELDS = ("beta", "bound", "radius", "drift", *_ERRORS)


class Flat(dict[str, Any]):
    """A case's settings by name, as they are stored in `units`. `scales` are those to show."""

    units: Units
    scales: Scales


def flatten(settings: Mapping[str, Any], label: str | None = None) -> Flat:
    """Return a case's settings as numbers, tuples and texts. What is not set is None."""
    unknown, noise = settings["unknown"], dict(settings["noise"] or {})
    kind = unknown["kind"]
    if kind == "gate":
        kind = "gate " + " ".join(_name_gate(gate) for gate in unknown["gates"][:4])
        kind += f" … {abbreviate(unknown['gates'])}" * (len(unknown["gates"]) > 4)
    is_model = noise.pop("kind", "noise") != "noise"
    flat = {"label": label or None, "unknown": kind, "beta": unknown["beta"]}
    flat |= {name: settings.get(name) for name in _GOAL}
    flat |= {name: None if is_model else noise.get(name) or None for name in _NOISE}
    flat["noise_model"] = abbreviate(noise) if is_model else None
    flat |= {name: settings.get(name) for name in ("qubits", "seed", "calibration", "revision")}
    if flat["radius"] == flat["bound"]:
        flat["radius"] = None
    found = Flat({k: tuple(v) if isinstance(v, list) else v for k, v in flat.items()})
    found.units = SECONDS if unknown.get("unit") else KINDS[unknown["kind"]].units
    found.scales = choose_scales(found.units, settings.get("unit"), settings["bound"])
    return found


def find_varying(flats: Sequence[Flat]) -> list[str]:
    """Return the names of the settings that are not the same in all cases."""
    return [name for name in flats[0] if len({flat[name] for flat in flats}) > 1]


def find_scale(flats: Sequence[Flat], name: str) -> Scale:
    """Return the scale of a setting or a figure in these cases: as the first was asked in."""
    if len({_find_own_scale(name, Scales(*map(Scale, f.units)), f.units) for f in flats}) > 1:
        return Scale("mixed units")
    return _find_own_scale(name, flats[0].scales, flats[0].units)


def _find_own_scale(name: str, scales: Scales, units: Units) -> Scale:
    if name in _FIELDS:
        return scales.field
    if name in ("t1", "t2"):
        return scales.time
    if name == "qpu_budget":
        return Scale("s")
    rate = {"s": "/s", "uses": "/use"}.get(units.time, "")
    others = {"depolarizing": rate, "time_budget": units.time, "total_time": units.time}
    return Scale("Hz" if name in FAULTS else others.get(name, ""))


def add_unit(text: str, flats: Sequence[Flat], name: str) -> str:
    """Return the heading of a setting or a figure, with its unit if it has one."""
    return find_scale(flats, name).label(text).replace("(/", "(1/")


def describe(flat: Flat, names: Sequence[str]) -> str:
    """Return these settings of one case in words."""

    def write(name: str) -> str:
        unit, size = find_scale([flat], name)
        value = flat[name] if size == 1 else np.divide(flat[name], size).tolist()
        return show(value) if name in _SELF_EVIDENT else f"{name}={show(value)} {unit}".rstrip()

    return ", ".join(write(name) for name in names if flat[name] is not None)


def name_case(flat: Flat, names: Sequence[str]) -> str:
    """Return these settings of one case in words, even if none of them is set."""
    if name := describe(flat, names):
        return name
    if not (absent := [name for name in names if name in _NOISE]):
        return describe(flat, ["backend", "policy"])
    return f"no {', '.join(absent)}" if any(flat[name] for name in _NOISE) else "noiseless"


def name_cases(flats: Sequence[Flat]) -> list[str]:
    """Return a name for each case: its label, and what tells it from others with that label."""
    names = []
    for flat in flats:
        varying = find_varying([other for other in flats if other["label"] == flat["label"]])
        name = name_case(flat, ["label", *(name for name in varying if name != "revision")])
        names.append(f"{name}, revision={show(flat['revision'])}" if flat["revision"] else name)
    return names


def name_in_full(cases: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return a name for each case's settings that stands alone: its backend, noise and policy.

    What all noisy cases share goes without saying, so a case may differ by what it lacks.
    """
    flats, names = [flatten(settings) for settings in cases], []
    noisy = [flat for flat in flats if any(flat[name] for name in _NOISE[:-1])]
    varying = [name for name in _NOISE[:-1] if len({flat[name] for flat in noisy}) > 1]
    with_policy = any(flat["policy"] != "auto" for flat in flats)
    kinds = {True: "with ancilla", False: "no ancilla"} if "ancilla" in find_varying(flats) else {}
    for settings, flat in zip(cases, flats, strict=True):
        own = [name for name in _NOISE if flat[name]]
        shown = [name for name in own if name in varying or not (varying or own[1:])]
        if flat["noise_model"] or not own:
            noise = "noise model" if own else "noiseless" * bool(settings["noise"])
        elif varying and not shown:
            noise = "no " + ", ".join(_SYMBOLS.get(name, name) for name in varying)
        else:
            values = (show(flat[name]).strip("()").replace(", ", "/") for name in shown)
            pairs = zip(shown, values, strict=True)
            noise = " ".join(f"{_SYMBOLS.get(name, name)}={v}" for name, v in pairs) or "noisy"
        parts = flat["backend"], noise, flat["policy"] * with_policy, kinds.get(flat["ancilla"])
        names.append(", ".join(filter(None, parts)))
    return names


def show(value: object) -> str:
    """Return a setting's value as text on one line."""
    if isinstance(value, list | tuple):
        return f"({', '.join(map(show, value))})"
    if isinstance(value, float):
        return f"{value:.6g}"
    return "".join(" " if unicodedata.category(c) in ("Cc", "Cs") else c for c in str(value))


def _name_gate(gate: Mapping[str, Any]) -> str:
    inside = abbreviate(gate) if "quaternion" in gate else ", ".join(map(show, gate["params"]))
    return f"{gate['name']}({inside})" if inside else str(gate["name"])


def abbreviate(data: object, digits: int = 6) -> str:
    """Return the start of a hash of JSON data."""
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:digits]
