"""Counts in an Excel workbook (.xlsx), which openpyxl reads."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from itertools import zip_longest

from qmetro_circuits.errors import InputError
from qmetro_circuits.lab.readers import cells, tables
from qmetro_circuits.lab.readers.cells import Cell
from qmetro_circuits.lab.readers.tables import MAX_TITLE_LINES, Row
from qmetro_circuits.lab.readers.tally import MAX_COLUMNS, MAX_ROWS, Record, Sheet
from qmetro_circuits.lab.readers.text import MAX_ITEMS, TOO_MANY_CELLS

MAX_WORKSHEETS = 100
_TAGS_PER_CELL = 4


def is_workbook(files: Mapping[str, bytes]) -> bool:
    """Tell whether the files of an archive are those of an Office document."""
    return "[Content_Types].xml" in files


def read_workbook(files: Mapping[str, bytes], sheet: Sheet) -> list[Record]:
    """Return the records of the worksheet that holds counts, or of several that of the round."""
    if sum(content.count(b"<") for content in files.values()) > _TAGS_PER_CELL * MAX_ITEMS:
        raise InputError(TOO_MANY_CELLS)
    try:
        with warnings.catch_warnings(action="ignore"):  # of the features that openpyxl leaves out
            worksheets = dict(_load(files))
    except InputError:
        raise
    except Exception:  # openpyxl raises many kinds
        raise InputError("it is no workbook, or a damaged one; save it as .xlsx or CSV.") from None
    found, errors = {}, []
    for title, rows in worksheets.items():
        try:
            records = _read_worksheet(rows, sheet)
        except InputError as error:
            errors.append(error)
            # Another worksheet must not stand in for one whose counts cannot be read.
            if any(tables.rate_header(row) > 1 for _, row in rows[:MAX_TITLE_LINES]):
                raise
        else:
            if any(cells.clean(count) for record in records for _, count in record.counts):
                found[title] = records
    if errors and not found:
        raise errors[0]
    due = [records for title, records in found.items() if _is_of_round(title, records, sheet)]
    if len(found) > 1 and len(due) != 1:
        raise InputError(
            f"the worksheets {', '.join(map(cells.quote, found))} all hold counts; "
            f"name only the one that is due round-{sheet.round:03d}, or save it alone."
        )
    return next(iter(due or found.values()), [])


def _load(files: Mapping[str, bytes]) -> Iterator[tuple[str, list[Row]]]:
    """Yield the title and the filled rows of each worksheet."""
    from openpyxl import load_workbook

    # The library gets only the bytes that were unpacked within the limit.
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    if len(re.findall(rb"<(?:\w+:)?sheet\s", b"".join(files.values()))) > MAX_WORKSHEETS:
        raise InputError(f"the limit is {MAX_WORKSHEETS} worksheets; save one round alone.")
    books = [
        load_workbook(packed, read_only=True, data_only=cached, keep_links=False)
        for cached in (True, False)
    ]
    room = MAX_ITEMS
    for pair in zip(*(book.worksheets for book in books), strict=True):
        for worksheet in pair:
            worksheet.reset_dimensions()  # the size that a file states may be wrong
        rows: list[Row] = []
        both = (worksheet.iter_rows(max_row=MAX_ROWS, values_only=True) for worksheet in pair)
        for number, (values, formulas) in enumerate(zip(*both, strict=True), start=1):
            if (room := room - len(values)) < 0:
                raise InputError(TOO_MANY_CELLS)
            # A formula that was never worked out must not pass for an empty cell.
            row = [_to_cell(f if v is None else v) for v, f in zip(values, formulas, strict=True)]
            if any(map(cells.clean, row)):
                rows.append((f"worksheet {cells.quote(pair[0].title)}, row {number}", row))
        yield pair[0].title, rows


def _to_cell(value: object) -> Cell:
    return "" if value is None else value if isinstance(value, str | int | float) else str(value)


def _read_worksheet(rows: Sequence[Row], sheet: Sheet) -> list[Record]:
    columns = zip_longest(*(row[:MAX_COLUMNS] for _, row in rows), fillvalue="")
    filled = zip(*(column for column in columns if any(map(cells.clean, column))), strict=True)
    rows = [(place, row) for (place, _), row in zip(rows, filled, strict=False)]
    top = [row for _, row in rows[:MAX_TITLE_LINES]]
    ratings = [tables.rate_header(row) for row in top]
    if max(ratings, default=0) > 1:
        start = ratings.index(max(ratings))
        return tables.read_table(rows[start], rows[start + 1 :], sheet)
    start = next((n for n, row in enumerate(top) if tables.is_numeric(row)), len(rows))
    # Headings that we do not know may put the columns in another order.
    has_headings = start and sum(bool(cells.clean(cell)) for cell in rows[start - 1][1]) > 2
    return tables.read_table(rows[start - 1] if has_headings else None, rows[start:], sheet)


def _is_of_round(title: str, records: Sequence[Record], sheet: Sheet) -> bool:
    """Go by a worksheet's column `round`, or else by a title such as "round-002"."""
    label = records[0].labels.get("round") or "".join(re.findall(r"(?i)round\W*_?(\d+)", title))
    return sheet.round in cells.readings(label)
