"""A table as text: CSV and its kin, as spreadsheets, pandas and `np.savetxt` write them."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice

from qmetro_circuits.errors import InputError
from qmetro_circuits.lab.readers import tables
from qmetro_circuits.lab.readers.tables import HEADERS, MAX_TITLE_LINES, Row
from qmetro_circuits.lab.readers.tally import MAX_COLUMNS, MAX_ROWS, Record, Sheet

_DELIMITERS = ",;\t| "
#: The cells of a line that tell whether it is the header.
_SAMPLED_CELLS = 200
_COMMENT_MARK = re.compile(r"^ *[#%]+ +(?=[^,;\t| ])")


def read_delimited(text: str, sheet: Sheet) -> list[Record]:
    """Return a record for each row of counts."""
    lines = io.StringIO(text, newline=None).readlines()
    start, delimiter = _find_header(lines)
    if delimiter is None:
        rows = list(_split(lines[start:], _find_delimiter(lines[start]), start))
        if rows[1:] and lines[start][0] == " " and len(rows[0][1]) + 1 == len(rows[1][1]):
            rows[0] = rows[0][0], ["index", *rows[0][1]]  # as pandas prints an array
        return tables.read_table(None, rows, sheet)
    heading = _COMMENT_MARK.sub("", lines[start])
    (place, header), *rows = _split([heading, *lines[start + 1 :]], delimiter, start)
    if heading != lines[start]:
        # np.savetxt takes its header as it is typed, whatever separates the numbers.
        numbers = filter(_is_numeric, lines[start + 1 : start + MAX_TITLE_LINES])
        delimiter = next(map(_find_delimiter, numbers), delimiter)
        rows = list(_split(lines[start + 1 :], delimiter, start + 1))
    is_indented = delimiter == " " and lines[start][0] in " #"
    if is_indented and all(len(row) == len(header) + 1 for _, row in rows):
        header = ["index", *header]  # as pandas prints it
    return tables.read_table((place, header), rows, sheet)


def _find_header(lines: Sequence[str]) -> tuple[int, str | None]:
    """Return the header's line and delimiter, or else the first line of numbers and None."""
    top = [_COMMENT_MARK.sub("", line) for line in lines[:MAX_TITLE_LINES]]
    candidates = [
        (-rating + (delimiter == " ") / 2, index, delimiter)
        for index, line in enumerate(top)
        for delimiter in _DELIMITERS
        if (rating := tables.rate_header(_split_line(line, delimiter)))
    ]
    if candidates and min(candidates)[0] < -1:
        return min(candidates)[1:]
    for index, line in enumerate(top):
        if line == lines[index] and _is_numeric(line):
            row = _split_line(line, _find_delimiter(line))
            # Headings that we do not know may put the columns in another order.
            for above in [n for n in range(index) if top[n].strip()][-1:]:
                for delimiter in _DELIMITERS:
                    if sum(map(bool, _split_line(top[above], delimiter))) == len(row):
                        return above, delimiter
            return index, None
    if candidates:
        return min(candidates)[1:]
    raise InputError(
        f"none of its first {MAX_TITLE_LINES} lines is a header or a row of counts; "
        f"start with {HEADERS}."
    )


def _find_delimiter(line: str) -> str:
    """Return what separates a line's numbers. The comma is last, as it may stand within one."""
    spaced = len(line.split()) > 2 and not re.search(r", | ,|\"", line)
    return next((mark for mark in ";\t|" if mark in line), " " if spaced else ",")


def _is_numeric(line: str) -> bool:
    return tables.is_numeric(_split_line(line, _find_delimiter(line)))


def _split_line(line: str, delimiter: str) -> list[str]:
    row = next(csv.reader([line[:10_000].rstrip()], delimiter=delimiter, skipinitialspace=True), [])
    return row[:_SAMPLED_CELLS]


def _split(lines: Sequence[str], delimiter: str, offset: int) -> Iterator[Row]:
    """Yield the place and the cells of each row that is not empty."""
    if delimiter == " ":
        lines = [line.strip() + "\n" for line in lines]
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
                raise InputError(f"{place}: the limit is {MAX_COLUMNS:,} columns; remove some.")
            if any(cell.strip() for cell in row):
                yield place, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {offset + line}: {error}; save the table again as CSV.") from None
    raise InputError(f"it has more than the limit of {MAX_ROWS:,} rows; save one round alone.")
