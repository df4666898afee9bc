"""Text for people: numbers with their errors, and tables as plain text, HTML and CSV."""

import csv
import html
import io
import math
import textwrap
from collections.abc import Iterable, Sequence

from qmetro_circuits.console import fit_console

#: The columns that printed text may take.
WIDTH = 100
#: These HTML classes keep a notebook from reading dollars in a label as mathematics.
NO_MATH = "tex2jax_ignore mathjax_ignore"
_SECONDS = (("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9))
_WRAPPED = ("warning", "note", "drift", "control gain", "ancilla gain")


def make_printable(text: str) -> str:
    """Return `text` with line breaks, terminal escapes and the like spelled out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def shorten(name: str) -> str:
    """Return a printable name that fits a legend or a column, with its middle cut if need be."""
    name = make_printable(name)
    return name if len(name) <= 44 else f"{name[:24]}…{name[-19:]}"


def count(number: int, noun: str) -> str:
    """Return "1 round" or "4 rounds"."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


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


def format_factor(value: float, digits: int = 2) -> str:
    """Return a factor with all of its digits, even if the last is zero."""
    padded = 0.01 <= value < 10 ** (digits - 1) - 0.05
    return f"{value:#.{digits}g}" if padded else format_number(value, digits=digits)


def round_to_error(value: float, sigma: float) -> str:
    """Return `value` to the place of the second digit of `sigma`."""
    if not (sigma > 0 and math.isfinite(sigma) and math.isfinite(value)):
        return f"{value:g}"
    place = int(f"{sigma:.1e}".split("e")[1]) - 1
    value, size = round(value, -place) + 0.0, max(abs(value), sigma)
    if 1e-5 <= size < 1e7:
        return f"{value:.{max(0, -place)}f}"
    digits = math.floor(math.log10(abs(value))) - place if value else 1
    return f"{value:.{min(max(0, digits), 17)}e}"


def format_measurement(value: float, sigma: float) -> str:
    """Return "value ± sigma", with two digits of sigma and the value rounded to match."""
    plain = 1e-5 <= max(abs(value), sigma) < 1e7 and sigma >= 1e-9
    error = round_to_error(sigma, sigma)
    if plain and "e" in error and sigma > 0:
        error = f"{sigma:.{1 - int(f'{sigma:.1e}'.split('e')[1])}f}"
    return f"{round_to_error(value, sigma)} ± {error}"


def wrap(text: str, width: int = WIDTH, first: str = "", rest: str = "") -> str:
    """Return printable text in lines of `width`, indented by `first` and then by `rest`."""
    return textwrap.fill(
        fit_console(make_printable(text)),
        width,
        initial_indent=first,
        subsequent_indent=rest,
        break_long_words=False,
        break_on_hyphens=False,
    )


def format_table(rows: Sequence[Sequence[str]], *, words: int = 0, width: int = 10**6) -> str:
    """Return a table as plain text. Its first `words` columns align left, and the rest right.

    The widest cells wrap if the table would be wider than `width`.

    >>> print(format_table([["case", "runs"], ["aer", "20"]], words=1))
    case  runs
    aer     20
    """
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table.grid(padding=(0, 2))
    for index in range(len(rows[0])):
        table.add_column(justify="left" if index < words else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(fit_console(make_printable(cell))) for cell in row))
    lines = Console(width=width, height=1, legacy_windows=False).render_lines(table, pad=False)
    return "\n".join("".join(part.text for part in line).rstrip() for line in lines)


def format_pairs(pairs: Sequence[tuple[str, str]]) -> str:
    """Return (name, text) pairs in two columns. Only long sentences wrap; a path must not."""
    room = WIDTH - max(len(name) for name, _ in pairs) - 2
    rows = []
    for name, text in pairs:
        lines = wrap(text, room).split("\n") if name in _WRAPPED else [text]
        rows += [("" if index else name, line) for index, line in enumerate(lines)]
    return format_table(rows, words=2)


def format_html(
    rows: Sequence[Sequence[str]], *, words: int = 0, caption: str = "", heading: bool = True
) -> str:
    """Return what `format_table` does as an HTML table, in which every cell stays text."""

    def escape(text: str) -> str:
        return html.escape(make_printable(text))

    lines = [f"<caption>{escape(caption)}</caption>"] if caption else []
    for number, row in enumerate(rows):
        cells = ""
        for index, cell in enumerate(row):
            tag = "td" if (number if heading else index) else "th"
            marks = ' class="word" style="text-align:left"' * (index < words)
            # On a narrow page a row becomes a card, whose cells carry their headings.
            marks += f' data-name="{escape(rows[0][index])}"' * bool(words and heading)
            cells += f"<{tag}{marks}>{escape(cell)}</{tag}>"
        lines.append(f"<tr>{cells}</tr>")
    classes = f"{NO_MATH} grid" + " cards" * bool(words)
    return "\n".join([f'<table class="{classes}">', *lines, "</table>"])


def format_csv(rows: Iterable[Iterable[object]], line_end: str = "\n") -> str:
    """Return rows as CSV at full precision. NaN is blank, and no text can pass for a formula.

    >>> print(format_csv([["=1+1", -0.5, math.nan]]), end="")
    '=1+1,-0.5,
    """

    def prepare(cell: object) -> object:
        if isinstance(cell, float):
            return None if math.isnan(cell) else float(cell)
        if not isinstance(cell, str):
            return cell
        return "'" * cell.lstrip().startswith(("=", "+", "-", "@")) + make_printable(cell)

    text = io.StringIO()
    csv.writer(text, lineterminator=line_end).writerows(map(prepare, row) for row in rows)
    return text.getvalue()
