"""Counts in JSON: Qiskit's dictionaries of counts, rows of four, or a table as pandas writes it."""

import json
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import TypeGuard

from qmetro_circuits.errors import InputError
from qmetro_circuits.lab.readers import cells
from qmetro_circuits.lab.readers.cells import Cell
from qmetro_circuits.lab.readers.tables import Row, check_names, is_unknown, read_table, to_record
from qmetro_circuits.lab.readers.tally import MAX_COLUMNS, MAX_ROWS, Record, Sheet, read_metadata
from qmetro_circuits.limits import MAX_NESTING
from qmetro_circuits.protocol.plan import OUTCOMES
from qmetro_circuits.storage import is_too_deep

_EXAMPLE = 'write {"round": 1, "counts": [{"00": 12, "01": 3}, ...]}, in the order of the sheet.'
_SPACE = re.compile(r"\s*")


def parse_json(text: str) -> object:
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


def read_json_counts(data: object, sheet: Sheet) -> list[Record]:
    """Return a record for each circuit in parsed JSON."""
    labels: dict[str, Cell] = {}
    _check_length(data)
    if isinstance(data, dict):
        fields = _by_name(data)
        if isinstance(number := fields.get("round"), str | int | float):
            labels["round"] = cells.to_ordinal(number, "round", "key 'round'")
        if number := read_metadata(fields.get("metadata")).get("round"):
            labels = _join_labels(labels, {"round": number}, "key 'metadata'")
            data = {key: part for key, part in data.items() if part is not fields["metadata"]}
        data = _unwrap(data, fields)
    _check_length(data)
    if isinstance(data, dict) and _is_by_column(data, sheet):
        data = _to_rows(data)
    if isinstance(data, dict) and {"columns", "data"} <= data.keys():
        records = _read_split(data, sheet)
    elif isinstance(data, list) and data and all(isinstance(item, list) for item in data):
        records = read_table(None, _to_table(data), sheet)
    else:
        records = _read_items(data, sheet)
    return [replace(r, labels=_join_labels(labels, r.labels, r.place)) for r in records]


def _join_labels(
    first: Mapping[str, Cell], second: Mapping[str, Cell], place: str
) -> dict[str, Cell]:
    """Return the labels of both, unless they disagree on the round or the circuit."""
    for name in sorted({"round", "circuit"} & first.keys() & second.keys()):
        one, other = (cells.to_ordinal(each[name], name, place) for each in (first, second))
        if one != other:
            raise InputError(
                f"{place}: the counts are marked both as {name} {one} and as {name} {other}; "
                "remove the wrong one."
            )
    return {**first, **second}


def _unwrap(data: dict[str, object], fields: Mapping[str, object]) -> object:
    """Return the part of an object that holds the counts."""
    if "columns" in data or _is_column(fields.get("circuit")):
        return data
    if _is_column(data.get("index")) and isinstance(data.get("data"), list):  # a Series
        return {"index": data["index"], "counts": data["data"]}
    if _is_column(fields.get("count")) or _has_names(fields):
        return data
    wrapped = (fields.get(name) for name in ("count", "circuit", "data", "results"))
    return next((part for part in wrapped if isinstance(part, list | dict)), data)


def _has_names(fields: Mapping[str, object]) -> bool:
    """Tell whether a column beside the counts holds the names of their circuits."""
    return "count" in fields and any(
        _is_column(column)
        and all(cells.read_circuit_name(str(c)) for c in _by_row(column).values())
        for column in fields.values()
    )


def _is_column(value: object) -> TypeGuard[list[object] | dict[str, object]]:
    if not value or not isinstance(value, list | dict):
        return False
    return not any(isinstance(cell, list | dict) for cell in _by_row(value).values())


def _by_row(column: list[object] | dict[str, object]) -> dict[str, object]:
    return column if isinstance(column, dict) else {str(n): cell for n, cell in enumerate(column)}


def _is_by_column(data: Mapping[str, object], sheet: Sheet) -> bool:
    """Tell an object of columns, as pandas writes by default, from an object of circuits."""
    parts = {name: part for name, part in _by_name(data).items() if isinstance(part, list | dict)}
    if "columns" in parts or not parts:
        return False
    if parts.keys() & {"circuit", "outcome", "count"}:
        return True
    if any(cells.to_outcome(name) and not name.isdigit() for name in parts):
        return True
    if "00" in parts and "02" not in parts:
        return True
    return len(parts) != sheet.circuits and all(len(p) == sheet.circuits for p in parts.values())


def _to_rows(data: Mapping[str, object]) -> dict[str, dict[str, object]]:
    columns = {name: part for name, part in data.items() if isinstance(part, list | dict)}
    if len({len(column) for column in columns.values() if isinstance(column, list)}) > 1:
        raise InputError("its columns differ in length; give each a value for every circuit.")
    rows: dict[str, dict[str, object]] = {}
    for name, column in columns.items():
        for index, cell in _by_row(column).items():
            rows.setdefault(index, {})[name] = cell
    return rows


def _read_split(data: Mapping[str, object], sheet: Sheet) -> list[Record]:
    """Read the headings, the rows and any index, which pandas calls "split" or "tight"."""
    columns, rows, index = data["columns"], data["data"], data.get("index")
    if not (
        _is_column(columns)
        and isinstance(rows, list)
        and all(isinstance(row, list) and len(row) == len(columns) for row in rows)
        and (index is None or (isinstance(index, list) and len(index) == len(rows)))
    ):
        raise InputError(f"its columns, index and data do not fit each other; {_EXAMPLE}")
    if index is not None:
        columns = ["", *columns]
        rows = [[label, *row] for label, row in zip(index, rows, strict=True)]
    if any(isinstance(cell, dict) for row in rows for cell in row):
        return _read_items([dict(zip(map(str, columns), r, strict=True)) for r in rows], sheet)
    header = [_to_cell(column, "columns") for column in columns]
    return read_table(("columns", header), _to_table(rows), sheet)


def _to_table(rows: list[list[object]]) -> list[Row]:
    _check_length(rows)
    places = ((f"item {number}", row) for number, row in enumerate(rows, start=1))
    return [(place, [_to_cell(cell, place) for cell in row]) for place, row in places]


def _read_items(data: object, sheet: Sheet) -> list[Record]:
    """Read a list or an object with an item for each circuit, or for each row of a table."""
    _check_length(data)
    items: list[tuple[str, dict[str, Cell], object]]
    if isinstance(data, list):
        items = [(f"item {n}", {}, item) for n, item in enumerate(data, start=1)]
    elif isinstance(data, dict) and any(isinstance(item, list | dict) for item in data.values()):
        items = [
            (f"key {cells.quote(key)}", {"index": key}, item)
            for key, item in data.items()
            # Beside the circuits there may be a round, a date or a note.
            if isinstance(item, list | dict) or cells.readings(key) or cells.read_circuit_name(key)
        ]
    else:
        raise InputError(f"it does not hold counts for each circuit; {_EXAMPLE}")
    rows = [[*index.values(), *item.values()] for _, index, item in items if _is_positional(item)]
    if items and len(rows) == len(items):
        return read_table(None, _to_table(rows), sheet)
    return [to_record(index | _flatten(item, place, sheet), place) for place, index, item in items]


def _is_positional(item: object) -> TypeGuard[dict[str, object]]:
    """Tell the row of a DataFrame whose columns have no names, and are more than the outcomes."""
    keys = [key for key in item if key != "index"] if isinstance(item, dict) else []
    return len(keys) > len(OUTCOMES) and keys == [str(n) for n in range(len(keys))]


def _check_length(data: object) -> None:
    if isinstance(data, list | dict) and len(data) > MAX_ROWS:
        raise InputError(f"it has more than the limit of {MAX_ROWS:,} items; save one round alone.")


def _flatten(item: object, place: str, sheet: Sheet) -> dict[str, Cell]:
    """Return one circuit as the row of a table, whose names have been checked."""
    if isinstance(item, list) and len(item) == len(OUTCOMES):
        item = dict(zip(OUTCOMES, item, strict=True))
    if not isinstance(item, dict):
        raise InputError(f"{place}: this is not one circuit's counts; {_EXAMPLE}")
    if len(item) > MAX_COLUMNS:
        raise InputError(f"{place}: it has more than the limit of {MAX_COLUMNS:,} keys; {_EXAMPLE}")
    fields = _by_name(item)
    written = dict(zip(fields, item, strict=True))
    inner = fields.pop("count") if isinstance(fields.get("count"), list | dict) else None
    alone = len(item) == 1
    row = {
        name: _to_cell(value, place)
        for name, value in fields.items()
        if alone or not (is_unknown(name) and isinstance(value, list | dict))
    }
    nested = {name: value for name, value in fields.items() if isinstance(value, dict)}
    row = _join_labels(read_metadata(nested), row, place)
    if inner is not None:
        return row | _flatten(inner, place, sheet)
    if not fields.keys() - {"round", "circuit"}:
        return row | {"00": 0}  # Qiskit's counts of a circuit that had no shots are empty.
    outcomes = [name for name in row if cells.to_outcome(name)]
    if row.keys() & {"count", "outcome", "probability"}:
        check_names(list(row), place)
    # A key may be a misspelt outcome, unless all four are there or it holds text.
    for name, cell in ((name, row[name]) for name in fields if name in row):
        could_be = 0 < len(outcomes) < len(OUTCOMES) and name not in sheet.columns
        if is_unknown(name) and (name[:1].isdigit() or (could_be and cells.readings(cell))):
            raise cells.refuse_outcome(written[name], place)
    if not outcomes and "count" not in row:
        raise InputError(f"{place}: there are no counts here; {_EXAMPLE}")
    return row


def _by_name(item: Mapping[str, object]) -> dict[str, object]:
    return _without_repeats(list(zip(cells.to_names(item), item.values(), strict=True)))


def _to_cell(value: object, place: str) -> Cell:
    if value is None:
        return ""
    if not isinstance(value, Cell):
        raise InputError(f"{place}: a list or an object stands where a number should; {_EXAMPLE}")
    return value


def _to_integer(digits: str) -> int | float:
    """Keep an absurdly long integer from costing time: as a float it is refused just the same."""
    return int(digits) if len(digits) < 30 else float(digits)


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    found: dict[str, object] = {}
    for key, value in pairs:
        if key in found:
            raise InputError(f"the key {cells.quote(key)} stands twice in one object; remove one.")
        found[key] = value
    return found
