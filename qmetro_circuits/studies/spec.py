"""A study's TOML file. Its keys are the flags of `qmetro study`, and its values their texts."""

import difflib
import json
import re
import tomllib
from collections.abc import Mapping
from dataclasses import fields
from itertools import accumulate
from pathlib import Path

from qmetro_circuits.control.goal import Goal
from qmetro_circuits.errors import InputError
from qmetro_circuits.simulators.noise import Noise
from qmetro_circuits.storage import read_bounded

MAX_BYTES = 256 * 1024
MAX_NESTING = 6

#: A list of numbers is one value of these, and a list of such lists sweeps them.
VECTORS = ("beta", "planted", "readout", "qubits")
#: These take one value.
SINGLE = ("idle", "trials", "seed", "label")
KEYS = (
    *("beta", "idle", "gate", "planted", "radius", "bound", "backend", "policy", "form", "qubits"),
    *(field.name for field in fields(Goal) if field.name not in ("bound", "policy")),
    *("trials", "seed", "label", *(field.name for field in fields(Noise))),
)
#: The values of `ancilla`. TOML has no word for None.
ANCILLAS = {"true": True, "false": False, "auto": None}
_PLURALS = {"backends": "backend", "policies": "policy", "cases": "case"}
#: These have no decimals, so a comma in their text can only separate values.
_LISTS_IN_TEXT = ("shots", "rounds", "qubits", "label")
_DECIMAL_COMMA = re.compile(r"[-+−]?\d+,\d+([eE][-+]?\d+)?[^\d.,]*")
_ONLY_FLAGS = ("out", "workers", "scheduler", "json", "figures", "format")
_TEXT_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?'
    r"|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+",
    re.DOTALL,
)
_DOTTED_KEY = re.compile(rf"(?:\.[\w \t-]*+){{{MAX_NESTING}}}")

#: For each key, the texts that its flag would be given, once for each time it is given.
Flags = dict[str, list[str]]
_Table = dict[str, object]


def read_spec(path: Path) -> list[Flags]:
    """Return the flags of each [[case]] over the shared ones, or the shared ones alone."""
    content = read_bounded(path, MAX_BYTES)
    try:
        tables = parse_spec(content)
    except InputError as error:
        raise InputError(f"In {path}, {error}") from None
    for flags in tables:
        if "gate" in flags:
            flags["gate"] = [_locate(gate, path.parent) for gate in flags["gate"]]
    return tables


def parse_spec(content: bytes) -> list[Flags]:
    """Return what `read_spec` does, from the bytes of a file."""
    document = _normalise_keys(_parse(content), (*KEYS, "case"), "")
    tables = document.pop("case", [{}])
    if not (tables and isinstance(tables, list) and all(isinstance(t, dict) for t in tables)):
        raise InputError("case is not a list of tables; begin each case with the line [[case]].")
    shared, cases = _convert(document, ""), []
    for number, table in enumerate(tables, start=1):
        place = f" of case {number}"
        cases.append(override(shared, _convert(_normalise_keys(table, KEYS, place), place)))
    return cases


def override(below: Flags, above: Flags) -> Flags:
    """Return both sets of flags. Where `above` says what to measure, that replaces the other."""
    kinds = {"beta", "idle", "gate"}
    dropped = kinds if kinds & above.keys() else set()
    if "beta" in above or "planted" in above:
        dropped = dropped | {"radius", "planted"}
    return {key: texts for key, texts in below.items() if key not in dropped} | above


def _parse(content: bytes) -> _Table:
    # Bytes of another code page do no harm in a comment, and are refused in a value.
    text = content.decode(json.detect_encoding(content), errors="replace")
    text = re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a").replace("\xa0", " "))
    bare = _TEXT_OR_COMMENT.sub("_", text)
    depths = accumulate(1 if bracket in "[{" else -1 for bracket in re.findall(r"[\[\]{}]", bare))
    if max(depths, default=0) > MAX_NESTING or _DOTTED_KEY.search(bare):
        raise InputError(f"values are nested beyond the limit of {MAX_NESTING}; flatten them.")
    try:
        document = tomllib.loads(text)
    except ValueError as error:
        raise InputError(
            f"the text is not TOML: {str(error)[:150]}. Write lines such as shots = [100, 1000] "
            'and bound = "30kHz", with a point before decimals.'
        ) from None
    if not document:
        raise InputError("there are no settings; write at least the bound, as in bound = 1.")
    return document


def _normalise_keys(table: _Table, known: tuple[str, ...], place: str) -> _Table:
    found: _Table = {}
    for written, value in table.items():
        key = written.strip().lower().replace("-", "_")
        key = _PLURALS.get(key, key)
        if key in _ONLY_FLAGS:
            raise InputError(f"{key} is not a setting of the study; give --{key} to the command.")
        if key not in known:
            close = difflib.get_close_matches(key[:40], known, n=1, cutoff=0.7)
            advice = f"did you mean {close[0]}?" if close else f"use {', '.join(known)}."
            raise InputError(f"the key {written[:40]!r}{place} is not known; {advice}")
        if key in found:
            raise InputError(f"{key}{place} is given twice; put its values in one list.")
        found[key] = value
    return found


def _convert(table: Mapping[str, object], place: str) -> Flags:
    flags: Flags = {}
    for key, value in table.items():
        name = key + place
        if key == "idle":
            if not isinstance(value, bool):
                raise InputError(f"{name} must be true or false, without quotes.")
            flags[key] = ["true"] * value
            continue
        values = value if isinstance(value, list) else [value]
        if not values or (key in SINGLE and isinstance(value, list)):
            raise InputError(f"{name} is a list of {len(values)}; give it a value.")
        if key == "ancilla":
            flags[key] = [
                str(item).lower() if isinstance(item, bool | str) else "" for item in values
            ]
            if not ANCILLAS.keys() >= set(flags[key]):
                raise InputError(f'{name} must be true, false or "auto", or a list of them.')
            continue
        if key not in _LISTS_IN_TEXT:
            _refuse_decimal_commas(name, values)
        if key in VECTORS and not any(isinstance(v, list) or "," in str(v) for v in values):
            values = [values]
        flags[key] = [
            ",".join(_spell(name, part) for part in item)
            if key in VECTORS and isinstance(item, list)
            else _spell(name, item)
            for item in values
        ]
    return flags


def _refuse_decimal_commas(name: str, values: list[object]) -> None:
    for value in values:
        if isinstance(value, list):
            _refuse_decimal_commas(name, value)
        elif isinstance(value, str) and _DECIMAL_COMMA.fullmatch(value.strip()):
            raise InputError(
                f"{name} is {value[:40]!r}, which has a decimal comma or is a list; write decimals "
                "with a point, and a list in square brackets."
            )


def _spell(name: str, value: object) -> str:
    if type(value) not in (int, float, str):
        kind = "table" if isinstance(value, dict) else type(value).__name__
        raise InputError(f"{name} holds a {kind}; give numbers, or text in quotes.")
    if isinstance(value, int) and value.bit_length() > 200:
        raise InputError(f"{name} is too large; give a smaller number.")
    if "\ufffd" in str(value) or "\0" in str(value):
        raise InputError(f"{name} holds a character that cannot be read; save the file as UTF-8.")
    return str(value)


def _locate(gate: str, folder: Path) -> str:
    """Look for a circuit's file beside the TOML file, not in the working directory."""
    return str(folder / gate) if gate.lower().endswith((".qasm", ".qasm3", ".txt")) else gate
