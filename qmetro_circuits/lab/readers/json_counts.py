"""Counts in JSON: Qiskit's dictionaries of counts, rows of four, or the rows of a table."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

from qmetro_circuits.errors import InputError
from qmetro_circuits.lab.readers import cells
from qmetro_circuits.lab.readers.cells import Cell
from qmetro_circuits.lab.readers.tables import MAX_COLUMNS, MAX_ROWS, check_names, to_record
from qmetro_circuits.lab.readers.tally import Record
from qmetro_circuits.limits import MAX_NESTING
from qmetro_circuits.protocol.plan import OUTCOMES
from qmetro_circuits.storage import is_too_deep

_EXAMPLE = 'write {"round": 1, "counts": [{"00": 12, "01": 3}, ...]}, in the order of the sheet.'
_SPACE = re.compile(r"\s*")


def parse_json(text: str) -> Any:
    """Return plain JSON data. Several values in a row, as in JSON Lines, give a list."""
    if is_too_deep(text):
        raise InputError(f"it is nested deeper than the limit of {MAX_NESTING}; {_EXAMPLE}")
    decoder = json.JSONDecoder(object_pairs_hook=_without_repeats, parse_int=_to_integer)
    values, position = [], 0
    try:
        while (space := _SPACE.match(text, position)) and space.end() < len(text):
            value, position = decoder.raw_decode(text, space.end())
            values.append(value)
            _check_length(values)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno}: it is not valid JSON ({error.msg}); "
            "save it whole, with json.dump."
        ) from None
    return values[0] if len(values) == 1 else values


def read_json_counts(data: Any) -> list[Record]:
    """Return a record for each circuit in parsed JSON."""
    labels: dict[str, Cell] = {}
    if isinstance(data, dict):
        _check_length(data)
        fields = _by_name(data)
        if fields.get("round") is not None:
            labels["round"] = _to_cell(fields["round"], "round")
        for name in ("count", "circuit"):
            if isinstance(fields.get(name), list | dict):
                data = fields[name]
                break
    records = []
    for number, place, item in _circuits(data):
        row = _flatten(item, place)
        if "count" in row or "outcome" in row or "probability" in row:
            check_names(list(row), place)
        else:
            _check_keys(row, place)
        records.append(to_record({**labels, "circuit": number, **row}, place))
    return records


def _circuits(data: Any) -> Iterator[tuple[Cell, str, Any]]:
    """Yield the number, the place and the content of each circuit."""
    _check_length(data)
    if isinstance(data, list):
        yield from ((n, f"item {n}", item) for n, item in enumerate(data, start=1))
    elif isinstance(data, dict) and all(isinstance(item, list | dict) for item in data.values()):
        yield from ((key, f"key {cells.quote(key)}", item) for key, item in data.items())
    else:
        raise InputError(f"it does not hold counts for each circuit; {_EXAMPLE}")


def _check_length(data: Any) -> None:
    if isinstance(data, list | dict) and len(data) > MAX_ROWS:
        raise InputError(f"it has more than the limit of {MAX_ROWS:,} items; save one round alone.")


def _flatten(item: Any, place: str) -> dict[str, Cell]:
    """Return one circuit as the row of a table."""
    if isinstance(item, list) and len(item) == len(OUTCOMES):
        item = dict(zip(OUTCOMES, item, strict=True))
    if not isinstance(item, dict):
        raise InputError(f"{place}: this is not one circuit's counts; {_EXAMPLE}")
    if len(item) > MAX_COLUMNS:
        raise InputError(f"{place}: it has more than the limit of {MAX_COLUMNS} keys; {_EXAMPLE}")
    fields = _by_name(item)
    if isinstance(fields.get("count"), list | dict):
        labels = {name: fields[name] for name in ("round", "circuit") if name in fields}
        fields = _flatten(fields["count"], place) | labels
    elif not fields.keys() - {"round", "circuit"}:
        fields["00"] = 0  # Qiskit's counts of a circuit that had no shots are empty.
    return {name: _to_cell(value, place) for name, value in fields.items()}


def _check_keys(row: Mapping[str, Cell], place: str) -> None:
    """Refuse a key that may be a misspelt outcome. With all four there, others are labels."""
    outcomes = [name for name in row if cells.to_outcome(name)]
    for name in row:
        if name in outcomes or name in ("round", "circuit", "shots"):
            continue
        if len(outcomes) < len(OUTCOMES) or name[:1].isdigit():
            raise InputError(
                f"{place}: {cells.quote(name)} is no outcome of two qubits; write 00, 01, 10 or 11."
            )
    if not outcomes:
        raise InputError(f"{place}: there are no counts here; {_EXAMPLE}")


def _by_name(item: Mapping[str, Any]) -> dict[str, Any]:
    return _without_repeats([(cells.to_name(key), value) for key, value in item.items()])


def _to_cell(value: Any, place: str) -> Cell:
    if value is None:
        return ""
    if isinstance(value, list | dict):
        raise InputError(f"{place}: a list or an object stands where a number should; {_EXAMPLE}")
    return value


def _to_integer(digits: str) -> int | float:
    """Keep an absurdly long integer from costing time: as a float it is refused just the same."""
    return int(digits) if len(digits) < 30 else float(digits)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise InputError(f"the key {cells.quote(key)} stands twice in one object; remove one.")
        found[key] = value
    return found
