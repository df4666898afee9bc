"""A file of counts in any format, held against the round that it should answer."""

import re
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

from qmetro_circuits.errors import InputError
from qmetro_circuits.lab.readers import cells
from qmetro_circuits.lab.readers.json_counts import parse_json, read_json_counts
from qmetro_circuits.lab.readers.runtime_results import is_runtime_result, read_runtime_result
from qmetro_circuits.lab.readers.tables import read_table
from qmetro_circuits.lab.readers.tally import Tally, add_up
from qmetro_circuits.lab.readers.text import decode
from qmetro_circuits.protocol.plan import Counts, Plan
from qmetro_circuits.storage import read_bounded

# A title such as "[Run 3]" may start with a bracket too.
_JSON = re.compile(r'\s*(\{|\[\s*([\[{\]"]|$))')
# A comment or a Markdown fence. No line of JSON starts like one.
_REMARK = re.compile(r"^[ \t]*+(#|//|```)[^\r\n]*", re.MULTILINE)


def read_counts(path: Path, plan: Plan, earlier: Sequence[Counts] = ()) -> Counts:
    """Return the counts in a file, with a row for each circuit of `plan`.

    Args:
        path: A table, JSON counts or a saved Runtime result. Its content decides, not its name.
        plan: The round that is waiting for counts.
        earlier: The counts of the rounds before it, none of which may come again.

    Raises:
        InputError: Naming the file, the line or item, the cause and the remedy.
    """
    content = read_bounded(path)
    try:
        tally = parse_counts(content)
        _check_is_new(tally, earlier, plan)
        _check_round(tally, plan)
        counts = tally.to_array(len(plan.settings))
        _check_settings(tally, plan)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return counts


def parse_counts(content: bytes) -> Tally:
    """Return the counts in the content of a file."""
    text = decode(content)
    bare = _REMARK.sub("", text)
    if not _JSON.match(bare):
        return add_up(read_table(text))
    data = parse_json(bare)
    if is_runtime_result(data):
        return replace(add_up(read_runtime_result(data)), is_job=True)
    return add_up(read_json_counts(data))


def _check_is_new(tally: Tally, earlier: Sequence[Counts], plan: Plan) -> None:
    for number, counts in enumerate(earlier, start=1):
        if tally.counts == dict(enumerate(counts.tolist(), start=1)):
            raise InputError(
                f"these counts were already told, as round {number}; "
                f"give the counts of round {plan.number}."
            )


def _check_round(tally: Tally, plan: Plan) -> None:
    for _, record in tally.records:
        number = cells.to_ordinal(record.labels.get("round", plan.number), "round", record.place)
        if number != plan.number:
            raise InputError(
                f"{record.place}: these are counts of round {number}, but the run is waiting for "
                f"round {plan.number}; give that round's counts."
            )


def _check_settings(tally: Tally, plan: Plan) -> None:
    """Refuse another run's sheet, or one whose settings were changed. Rounding is no change."""
    for number, record in tally.records:
        setting = plan.settings[number - 1]
        asked = {"time": setting.time} | {
            f"control_{axis}": value for axis, value in zip("xyz", setting.control, strict=True)
        }
        for name, value in asked.items():
            found = cells.readings(record.labels.get(name, ""))
            if found and not any(_is_rounding(reading, value) for reading in found):
                raise InputError(
                    f"{record.place}: {name} is {cells.quote(record.labels[name])}, but circuit "
                    f"{number} asks for {value:.12g}; use this run's sheet, with its settings "
                    "unchanged."
                )


def _is_rounding(written: Decimal, value: float) -> bool:
    last_digit = Decimal(1).scaleb(int(written.as_tuple().exponent))
    return abs(written - Decimal(value)) <= last_digit + Decimal(1e-11 * abs(value))
