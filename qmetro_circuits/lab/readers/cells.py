"""Names, outcomes and numbers, as people and spreadsheets write them."""

import functools
import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal

from qmetro_circuits.errors import InputError
from qmetro_circuits.limits import MAX_SHOTS

#: A cell of a table, or a value in JSON.
Cell = str | int | float

_MAX_LENGTH = 64
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]{1,3})?")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([,.' _])[0-9]{3}(\1[0-9]{3})*((?!\1)[.,][0-9]*)?")
_TWO_WAYS = re.compile(r"\+?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_OUTCOME = re.compile(
    r"(?:(?:counts?|n|outcome)[ _-]?)?[|(\[]?(?P<key>[0-9abx ,_]+?)(\.0+)?[>⟩〉)\]]?"
)
# As `ask` names its files, and as `Result.circuits` names its circuits.
_CIRCUIT_NAME = re.compile(
    r"(?:round[ _-]*(?P<round>[0-9]{1,6})[ _/\\-]*)?"
    r"circuit[ _#-]*(?P<circuit>[0-9]{1,6})(\.[a-z]\w*)?$"
)
_SYNONYMS = {
    "round": ("rounds", "round_number", "round_no", "metadata.round"),
    "circuit": ("circuits", "circuit_number", "circuit_no", "setting", "metadata.circuit"),
    "index": ("", "unnamed:_0", "level_0"),
    "outcome": ("outcomes", "bitstring", "bits", "key", "state", "result"),
    "count": ("counts", "n", "occurrences"),
    "probability": ("probabilities", "prob", "p", "frequency", "fraction", "percent"),
}
_NAMES = {other: name for name, others in _SYNONYMS.items() for other in others}


def quote(cell: object) -> str:
    """Return a cell for a message: short, on one line, and without control characters."""
    text = repr(cell[:40] if isinstance(cell, str) else cell)
    return text if len(text) <= 32 else text[:31] + "…"


@functools.lru_cache(maxsize=4096, typed=True)
def clean(cell: Cell) -> str:
    """Return a cell in lower case, without padding or the marks that keep it text."""
    text = str(cell).strip()
    if len(text) > _MAX_LENGTH:
        return text[:_MAX_LENGTH] + "…"
    text = unicodedata.normalize("NFKC", text).lower().replace("−", "-").replace("’", "'")
    text = re.sub("[\ufeff\u200b-\u200f]", "", text)
    return text.removeprefix("=").strip("\"'“”‘ ")


def to_names(headings: Iterable[Cell]) -> list[str]:
    """Return our names for the headings of columns, or for the keys of an object.

    A synonym counts only if the name itself is absent: `setting` beside `circuit` is a label.
    """
    names = [re.sub(r"[\s_-]+", "_", clean(cell).strip("#:.* ")) for cell in headings]
    present = set(names)
    return [name if _NAMES.get(name) in present else _NAMES.get(name, name) for name in names]


def to_outcome(cell: Cell) -> tuple[int, str] | None:
    """Return the column in `OUTCOMES` that a key stands for and its notation, or None.

    The notation is "bits", "decimal" (2 and 3), "either" (0 and 1) or "prefixed" (0x2, 0b10).
    """
    text = clean(cell)
    if "e+0" in text and (numbers := readings(text)):  # np.savetxt writes 10 as 1.000…e+01
        text = f"{numbers[0].normalize():f}"
    match = _OUTCOME.fullmatch(text)
    key = re.sub(r"^([01]),?[ _]?([01])$", r"\1\2", match["key"]) if match else ""
    if re.fullmatch("[01]{2}", key):
        return int(key, 2), "bits"
    if re.fullmatch("[0-3]", key):
        return int(key), "either" if int(key) < 2 else "decimal"
    if re.fullmatch("0x0*[0-3]|0b0*[01]{1,2}", key):
        return int(key, 0), "prefixed"
    return None


def refuse_outcome(key: Cell, place: str) -> InputError:
    """Return the error for a key that is no outcome, quoted as the file has it."""
    remedy = "write 00, 01, 10 or 11."
    if re.fullmatch("[01]+( [01]+)+", clean(key)):
        remedy = "it has several registers, as measure_all() leaves. Measure into one of two bits."
    return InputError(f"{place}: {quote(key)} is no outcome of two qubits; {remedy}")


def holds_counts(name: str) -> bool:
    """Tell whether a name from `to_names` is that of an outcome, or of the long form's columns."""
    return name in ("outcome", "count") or to_outcome(name) is not None


def readings(cell: Cell) -> list[Decimal]:
    """Return each number that a cell can mean. For 1,000 and 1.000, a thousand comes first."""
    text = clean(cell)
    spellings = [text.replace(",", ".")]
    if isinstance(cell, str) and (grouped := _GROUPED.fullmatch(text)):
        spellings.insert(0, text.replace(grouped[1], "").replace(",", "."))
    return [Decimal(spelling) for spelling in spellings if _NUMBER.fullmatch(spelling)]


def read_circuit_name(cell: Cell) -> dict[str, str]:
    """Return the `circuit`, and any `round`, in a name such as round-002/circuit-007.qasm."""
    match = _CIRCUIT_NAME.search(clean(str(cell).strip()[-_MAX_LENGTH:]))
    return {name: value for name, value in match.groupdict().items() if value} if match else {}


def is_numbering(column: Sequence[Cell]) -> bool:
    """Tell whether the cells count from 0 or from 1, in any order."""
    numbers = sorted(found[-1] for cell in column if (found := readings(cell)))
    return any(numbers == list(range(start, start + len(column))) for start in (0, 1))


def to_ordinal(cell: Cell, name: str, place: str) -> int:
    """Return the number of a round or of a circuit."""
    text = read_circuit_name(cell).get(name) or re.sub(rf"^{name}[ _#-]*", "", clean(cell))
    numbers = readings(text)
    if not numbers or not 0 <= numbers[-1] <= 10**6 or numbers[-1] % 1:
        raise InputError(f"{place}: {quote(cell)} is no {name} number; copy it from the sheet.")
    return int(numbers[-1])


def find_decimal_marks(counts: Sequence[Cell]) -> str:
    """Return the marks that a file's counts show to stand before decimals, not thousands."""
    texts = [clean(cell) for cell in counts if isinstance(cell, str)]
    marks = ""
    for mark in ".,":
        decimals = re.compile(rf"[0-9]*[{mark}][0-9]+")
        certain = any(decimals.fullmatch(text) and not _TWO_WAYS.fullmatch(text) for text in texts)
        # Thousands would not all be round, nor would every count reach a thousand.
        always = len(set(texts)) > 1 and all(text.endswith(mark + "000") for text in texts)
        marks += mark * (certain or always)
    return marks


def to_count(cell: Cell, decimal_marks: str, place: str) -> int:
    """Return a count. `decimal_marks` comes from `find_decimal_marks`."""
    text, numbers, shown = clean(cell), readings(cell), quote(cell)
    if text.endswith("%"):
        raise InputError(f"{place}: {shown} is a percentage; give the numbers of shots.")
    if not numbers:
        raise InputError(f"{place}: {shown} is not a count; write a whole number.")
    number = numbers[0]
    if number < 0:
        raise InputError(
            f"{place}: the count {shown} is negative; give raw counts, with nothing subtracted."
        )
    if len(numbers) == 2:
        mark = "." if "." in text else ","
        if mark in decimal_marks:
            number = numbers[1]
        elif mark == "." and "," not in decimal_marks:
            raise InputError(
                f"{place}: {shown} can mean {numbers[0]} or {numbers[1].normalize():f}; "
                "write counts without a point."
            )
    if number > MAX_SHOTS:
        raise InputError(f"{place}: {shown} is above the limit of {MAX_SHOTS:,}; check the cell.")
    if number != number.to_integral_value():
        kind = "looks like a probability" if number < 1 else "is not a whole number"
        raise InputError(f"{place}: {shown} {kind}; give the raw numbers of shots.")
    if re.fullmatch(r"[0-9][.,][0-9]+e\+[0-9]+", text) and int(number.as_tuple().exponent) > 0:
        raise InputError(f"{place}: {shown} has lost digits; save counts as whole numbers.")
    return int(number)
