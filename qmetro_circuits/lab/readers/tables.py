"""Counts in CSV or TSV: a row for each circuit (wide), or for each circuit and outcome (long)."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

from qmetro_circuits.errors import InputError
from qmetro_circuits.lab.readers import cells
from qmetro_circuits.lab.readers.cells import Cell
from qmetro_circuits.lab.readers.tally import Record

MAX_ROWS = 20_000
MAX_COLUMNS = 200
#: How far down the header may be.
MAX_TITLE_LINES = 100

_DELIMITERS = ",;\t| "
_LONG = ("outcome", "count")


def read_table(text: str) -> list[Record]:
    """Return a record for each row under the header."""
    lines = io.StringIO(text, newline=None).readlines()
    start, delimiter = _find_header(lines)
    (header_place, header), *rows = _split(lines[start:], delimiter, start)
    names = [cells.to_name(cell) for cell in header]
    check_names(names, header_place)
    rows = [(place, row) for place, row in rows if not _is_remark(row, names)]
    # A delimiter at the end of every row is a habit of the program that wrote them.
    ragged = len({len(row) for _, row in rows}) > 1
    needed = 1 + max(i for i, name in enumerate(names) if _holds_counts(name))
    named = 1 + max(i for i, name in enumerate(names) if name)
    records = []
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
                "write numbers such as 1,000 without the comma, and name every column."
            )
        records.append(to_record(dict(zip(names, row, strict=False)), place))
    return records


def check_names(names: Sequence[str], place: str) -> None:
    """Refuse columns that are neither those of the wide form nor those of the long form."""
    for name in names:
        if (_holds_counts(name) or name in ("round", "circuit")) and names.count(name) > 1:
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
    others = [n for n in names if n not in ("round", "circuit", "shots") and not _holds_counts(n)]
    if 0 < len(outcomes) < 4 and others:
        absent = min({0, 1, 2, 3} - outcomes)
        raise InputError(
            f"{place}: no column is named {absent:02b} or count_{absent:02b}; "
            "add it, even if it stays empty."
        )


def to_record(row: Mapping[str, Cell], place: str) -> Record:
    """Return the record of a row in either form, whose names have passed `check_names`."""
    counts: list[tuple[Cell, Cell]] = [(n, cell) for n, cell in row.items() if cells.to_outcome(n)]
    labels = {name: cell for name, cell in row.items() if cells.clean(cell)}
    return Record(place, row.get("circuit", ""), counts or [(row["outcome"], row["count"])], labels)


def _holds_counts(name: str) -> bool:
    return name in _LONG or cells.to_outcome(name) is not None


def _find_header(lines: Sequence[str]) -> tuple[int, str]:
    """Return the index of the line that names the columns, and its delimiter."""
    candidates = []
    for index, line in enumerate(lines[:MAX_TITLE_LINES]):
        for delimiter in _DELIMITERS:
            row = next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), [])
            names = [cells.to_name(cell) for cell in row[:MAX_COLUMNS]]
            if "circuit" in names and len(names) > 1:
                # A title may speak of a circuit too, but it names fewer of the other columns.
                score = sum(map(_holds_counts, names)) - (delimiter == " ") / 2
                candidates.append((-score, index, delimiter))
    if not candidates:
        raise InputError(
            f"none of its first {MAX_TITLE_LINES} lines is a header with a column named circuit; "
            "start with circuit,00,01,10,11 or circuit,outcome,count."
        )
    return min(candidates)[1:]


def _split(lines: Sequence[str], delimiter: str, offset: int) -> Iterator[tuple[str, list[str]]]:
    """Yield the place and the cells of each row that is not empty."""
    # Strict parsing would refuse padding after a closing quote, so a last line shows an open one.
    reader = csv.reader([*lines, "\n", "end"], delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in islice(reader, MAX_ROWS + 3):
            place = f"line {offset + line}"
            if line > len(lines):
                return
            if reader.line_num > len(lines):
                raise InputError(f"{place}: a quotation mark is never closed; remove it.")
            if len(row) > MAX_COLUMNS:
                raise InputError(f"{place}: the limit is {MAX_COLUMNS} columns; remove some.")
            if any(cell.strip() for cell in row):
                yield place, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {offset + line}: {error}; save the table again as CSV.") from None
    raise InputError(f"it has more than the limit of {MAX_ROWS:,} rows; save one round alone.")


def _is_remark(row: Sequence[str], names: Sequence[str]) -> bool:
    """Tell a comment, a note, a row of totals or a repeat of the header from a row of counts."""
    filled = [text for cell in row if (text := cells.clean(cell))]
    if not filled or filled[0].rstrip(":") in ("total", "totals", "sum"):
        return True
    is_note = filled[0][0] in "#`" or (filled[0][0].isalpha() and len(filled) == 1)
    if is_note and not any(map(cells.readings, filled)):
        return True
    return [cells.to_name(cell) for cell in row] == list(names)
