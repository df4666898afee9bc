"""Counts in a table: a row for each circuit (wide), or for each circuit and outcome (long)."""

import re
from collections.abc import Mapping, Sequence

from qmetro_circuits.errors import InputError
from qmetro_circuits.lab.readers import cells
from qmetro_circuits.lab.readers.cells import Cell, holds_counts
from qmetro_circuits.lab.readers.tally import Record, Sheet
from qmetro_circuits.protocol.plan import OUTCOMES

#: Where a person finds a row, and its cells.
Row = tuple[str, Sequence[Cell]]

#: How far down the header may be.
MAX_TITLE_LINES = 100
HEADERS = "circuit,00,01,10,11 or circuit,outcome,count"

_LONG = ("outcome", "count")
_LABELS = ("round", "circuit", "shots", "index")


def rate_header(row: Sequence[Cell]) -> float:
    """Return how much a row looks like the header: 0 for not at all.

    A title may speak of a circuit too, but it names fewer of the other columns.
    """
    names = cells.to_names(row)
    counted = [name for name in names if holds_counts(name)]
    if "circuit" in names and len(names) > 1:
        return 2 * len(counted) + 0.75
    if len(row) > 3 and all(map(cells.read_circuit_name, row[1:])):
        return len(OUTCOMES)
    # A row of counts can hold 10 and 11 too, but it holds other numbers besides.
    is_counts = any(cells.readings(name) for name in names if name not in OUTCOMES)
    is_spelt = any(map(_is_spelt_out, counted))
    return len(counted) if is_spelt and len(set(counted)) > 1 and not is_counts else 0


def is_numeric(row: Sequence[Cell]) -> bool:
    """Tell whether a row has as many numbers as a row of counts, and more numbers than words."""
    filled = [text for cell in row if (text := cells.clean(cell))]
    numbers = sum(text == "nan" or bool(cells.readings(text)) for text in filled)
    return numbers >= 3 and 2 * numbers > len(filled)


def read_table(header: Row | None, rows: Sequence[Row], sheet: Sheet) -> list[Record]:
    """Return a record for each row of counts. Without a header, the width names the columns."""
    rows = [row for row in rows if not _is_remark(row[1], header[1] if header else ())]
    if header is None and rows and _is_numeric_header(rows[0][1]):
        header, *rows = rows
    if header and rows and not any(re.search(r"\d", str(cell)) for cell in rows[0][1]):
        rows = rows[1:]  # units, under the headings
    if not rows:
        return []
    if header is None and not any(cells.clean(row[-1]) for _, row in rows):
        # A delimiter ends every row, unless that leaves too few cells: then a column is blank.
        is_trailing = len(rows[0][1]) > len(OUTCOMES) + cells.is_numbering([r[0] for _, r in rows])
        rows = [(place, row[:-1]) for place, row in rows] if is_trailing else rows
    if _has_outcomes_down(rows, sheet):
        header, rows = _transpose([header, *rows] if header else rows)
    if header is None or _is_positional(header[1]):
        header = rows[0][0], _name_columns(rows, sheet)
    names = cells.to_names(header[1])
    used = [name for i, name in enumerate(names) if any(_is_number(row, i) for _, row in rows)]
    check_names(names, header[0], [name for name in used if name not in sheet.columns])
    _check_widths(header[1], rows)
    # Reversed, so that the first of two columns without a name is the index.
    return [
        to_record(dict(reversed(list(zip(names, row, strict=False)))), place) for place, row in rows
    ]


def check_names(names: Sequence[str], place: str, numeric: Sequence[str] = ()) -> None:
    """Refuse columns that are neither those of the wide form nor those of the long form.

    `numeric` names those that hold numbers. Text is never taken for counts.
    """
    for name in names:
        if (holds_counts(name) or name in ("round", "circuit")) and names.count(name) > 1:
            raise InputError(f"{place}: two columns are named {name}; remove or rename one.")
    outcomes = {outcome[0] for name in names if (outcome := cells.to_outcome(name))}
    if outcomes and "outcome" in names and "count" in names:
        raise InputError(
            f"{place}: there are columns for single outcomes as well as outcome and count; "
            "keep one kind."
        )
    if not outcomes and not set(_LONG) <= set(names):
        if any(name == "probability" or cells.to_outcome(name[1:].strip("_")) for name in names):
            raise InputError(f"{place}: the columns hold probabilities; give the numbers of shots.")
        raise InputError(
            f"{place}: no column holds counts; name them 00, 01, 10 and 11, or outcome and count."
        )
    # An outcome may be left out, unless another column could be that outcome, misspelt.
    if 0 < len(outcomes) < 4 and any(map(is_unknown, numeric)):
        absent = min({0, 1, 2, 3} - outcomes)
        raise InputError(
            f"{place}: no column is named {absent:02b} or count_{absent:02b}; "
            "add it, even if it stays empty."
        )


def is_unknown(name: str) -> bool:
    """Tell whether a column is none of those that the readers look for."""
    return name not in _LABELS and not holds_counts(name)


def to_record(row: Mapping[str, Cell], place: str) -> Record:
    """Return the record of a row in either form, whose names have passed `check_names`."""
    counts: list[tuple[Cell, Cell]] = [(n, cell) for n, cell in row.items() if cells.to_outcome(n)]
    labels = {
        name: cell
        for name, cell in row.items()
        if name == "circuit" or (cells.clean(cell) and not holds_counts(name))
    }
    return Record(place, counts or [(row["outcome"], row["count"])], labels)


def _is_spelt_out(name: str) -> bool:
    """Tell a heading of counts that no count or number of a circuit could be."""
    return holds_counts(name) and (name in ("00", "01") or not cells.readings(name))


def _is_number(row: Sequence[Cell], index: int) -> bool:
    return index < len(row) and bool(cells.readings(row[index]))


def _is_numeric_header(row: Sequence[Cell]) -> bool:
    """Tell the headings that pandas gives to an array, or that a spreadsheet makes of outcomes."""
    names = [name for name in cells.to_names(map(_to_digits, row)) if name != "index"]
    is_range = names in ([str(n + start) for n in range(len(names))] for start in (0, 1))
    if is_range and (names[:1] == ["0"] or len(names) < len(row)):
        return True
    return sorted(names) == ["0", "1", "10", "11"]


def _to_digits(cell: Cell) -> Cell:
    """Undo a format of numbers that a spreadsheet gave to the headings too."""
    numbers = cells.readings(cell)
    return f"{numbers[-1].normalize():f}" if numbers else cell


def _is_positional(header: Sequence[Cell]) -> bool:
    """Tell headings that only count the columns. Four such are the outcomes, in decimal."""
    names = [name for name in cells.to_names(header) if name != "index"]
    return len(names) != len(OUTCOMES) and names == [str(n) for n in range(len(names))]


def _has_outcomes_down(rows: Sequence[Row], sheet: Sheet) -> bool:
    """Tell a table with a row for each outcome, and a column for each circuit."""
    if len(rows) > len(OUTCOMES) or len(rows) == sheet.circuits:
        return False
    labelled = all(cells.to_outcome(row[0]) for _, row in rows)
    return all(len(row) - sheet.circuits in (0, labelled) for _, row in rows)


def _transpose(rows: Sequence[Row]) -> tuple[Row | None, list[Row]]:
    columns = zip(*(row for _, row in rows), strict=False)
    turned: list[Row] = [(f"column {n}", column) for n, column in enumerate(columns, start=1)]
    first, *rest = turned
    outcomes = [cell for cell in first[1] if cells.to_outcome(cell)]
    if rate_header(first[1]) or _is_numeric_header(first[1]):
        return (first[0], ["index"] * (len(first[1]) - len(outcomes)) + outcomes), rest
    return None, [first, *rest]


def _name_columns(rows: Sequence[Row], sheet: Sheet) -> Sequence[str]:
    """Return the names of columns that have none, if only one reading makes sense."""
    width, first = len(rows[0][1]), [row[0] for _, row in rows]
    is_numbered = cells.is_numbering(first) or all(map(cells.read_circuit_name, first))
    if width == len(OUTCOMES) and not (is_numbered and len(rows) > len(OUTCOMES)):
        return OUTCOMES
    layouts = [OUTCOMES, ("circuit", *OUTCOMES), ("round", "circuit", *OUTCOMES), sheet.columns]
    if len(rows) > sheet.circuits:
        layouts = [("round", "circuit", *_LONG) if len(set(first)) == 1 else ("circuit", *_LONG)]
    if is_numbered:
        layouts = [("index", *names) for names in layouts]
    for names in layouts:
        if len(names) == width and (is_numbered or names[:2] != ("circuit", "00")):
            return names
    raise InputError(
        f"{rows[0][0]}: there is no header, and these {width} columns are not plainly the four "
        f"counts, alone or after the circuit's number; start with {HEADERS}."
    )


def _check_widths(header: Sequence[Cell], rows: Sequence[Row]) -> None:
    # A delimiter at the end of every row is a habit of the program that wrote them.
    ragged = len({len(row) for _, row in rows}) > 1
    needed = 1 + max(i for i, name in enumerate(cells.to_names(header)) if holds_counts(name))
    named = 1 + max(i for i, cell in enumerate(header) if cells.clean(cell))
    for place, row in rows:
        if len(row) < needed:
            raise InputError(
                f"{place}: the row has {len(row)} cells but the header has {named}; "
                "give it a cell for each column, empty or not."
            )
        beyond = [cells.clean(cell) for cell in row[named:]]
        if (len(row) > len(header) and (ragged or any(beyond))) or any(map(cells.readings, beyond)):
            raise InputError(
                f"{place}: the row has more cells than the header's {named}; "
                "write numbers such as 1,000 or 2,5 without the comma, and name every column."
            )


def _is_remark(row: Sequence[Cell], header: Sequence[Cell]) -> bool:
    """Tell a comment, a note, a rule, a row of totals or a repeat of the header from counts."""
    filled = [text for cell in row if (text := cells.clean(cell))]
    if not filled or filled[0].rstrip(":") in ("total", "totals", "sum"):
        return True
    if filled[0] == "#" or all(re.fullmatch("[-:=+]{3,}", text) for text in filled):
        return filled[0] != "#" or not is_numeric(row)
    is_note = filled[0][0] in "#`" or (filled[0][0].isalpha() and len(filled) == 1)
    if is_note and not any(map(cells.readings, filled)):
        return True
    return bool(rate_header(row)) and cells.to_names(row) == cells.to_names(header)
