"""A file of counts in any format, held against the round that it should answer."""

import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import numpy as np

from qmetro_circuits.errors import InputError, QmetroWarning
from qmetro_circuits.lab.readers import archives, arrays, cells, workbooks
from qmetro_circuits.lab.readers.delimited import read_delimited
from qmetro_circuits.lab.readers.job_results import read_job_results
from qmetro_circuits.lab.readers.json_counts import parse_json, read_json_counts
from qmetro_circuits.lab.readers.tally import Record, Sheet, Tally, add_up, number_records
from qmetro_circuits.lab.readers.text import decode
from qmetro_circuits.lab.sheet import describe_setting
from qmetro_circuits.protocol.plan import OUTCOMES, Counts, Plan
from qmetro_circuits.storage import read_bounded
from qmetro_circuits.text import count

# A title such as "[Run 3]" may start with a bracket too.
_JSON = re.compile(r'\s*(\{|\[\s*([\[{\]"]|$))')
# A comment or a Markdown fence. No line of JSON starts like one.
_REMARK = re.compile(r"^[ \t]*+(#|//|```)[^\r\n]*", re.MULTILINE)
# A round turns each outcome up in about a quarter of its shots, so that one stays away from this
# many about once in a million rounds.
_SHOTS_THAT_SHOW_ALL = 50


def read_counts(
    path: Path,
    plan: Plan,
    earlier: Sequence[Counts] = (),
    columns: Sequence[str] = (),
    replaced: float | None = None,
) -> Counts:
    """Return the counts in a file, with a row for each circuit of `plan`.

    Args:
        path: A table, a workbook, an array, JSON or a job's result. Its content decides which.
        plan: The round that is waiting for counts.
        earlier: The counts of the rounds before it, none of which may come again.
        columns: The headings of the round's sheet.
        replaced: When another sheet of this round was withdrawn, as a file's time, if one was.

    Raises:
        InputError: Naming the file, the line or item, the cause and the remedy.
    """
    content = read_bounded(path)
    try:
        has_pairs = not all(setting.axis for setting in plan.settings)
        tally = parse_counts(content, Sheet(plan.number, len(plan.settings), columns, has_pairs))
        _check_is_new(tally, earlier, plan)
        _check_round(tally, plan)
        circuits = range(1, len(plan.settings) + 1)
        _check_settings([each for each in tally.records if each[0] in circuits], plan, columns)
        if replaced and not all("control_x" in record.labels for _, record in tally.records):
            _check_age(path, plan, replaced)
        counts = tally.to_array(len(plan.settings))
        if not tally.is_job and (caveat := _check_gaps(tally, counts, plan)):
            warnings.warn(f"{path}: {caveat}", QmetroWarning, stacklevel=2)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return counts


def is_sheet_of(path: Path, plan: Plan, columns: Sequence[str]) -> bool | None:
    """Say whether a sheet, blank or filled in, has the settings of `plan`; None if unclear."""
    circuits = len(plan.settings)
    try:
        records = read_delimited(decode(read_bounded(path)), Sheet(plan.number, circuits, columns))
        numbered = number_records(records, circuits) if records else []
    except InputError:
        return None
    if not all(1 <= number <= circuits for number, _ in numbered):
        return False
    try:
        _check_settings(numbered, plan, columns)
    except InputError:
        return False
    return len({number for number, r in numbered if "control_x" in r.labels}) == circuits or None


def parse_counts(content: bytes, sheet: Sheet) -> Tally:
    """Return the counts in the content of a file."""
    if content.startswith((archives.ZIP, archives.GZIP)):
        files = archives.unpack(content)
        if workbooks.is_workbook(files):
            return add_up(workbooks.read_workbook(files, sheet), sheet)
        content = _choose_file(files)
    if content.startswith(arrays.NPY):
        return add_up(arrays.read_array(content, sheet), sheet)
    text = decode(content)
    bare = _REMARK.sub("", text)
    if not _JSON.match(bare):
        return add_up(read_delimited(text, sheet), sheet)
    data = parse_json(bare)
    if (records := read_job_results(data)) is not None:
        return replace(add_up(records, sheet), is_job=True)
    return add_up(read_json_counts(data, sheet), sheet)


def _choose_file(files: Mapping[str, bytes]) -> bytes:
    """Return an archive's only file, or the array that `np.savez` was given as `counts`."""
    if "content.xml" in files:
        raise InputError("it is an OpenDocument file; save the counts as .xlsx or CSV.")
    if len(files) != 1 and "counts.npy" not in files:
        raise InputError(
            f"it is an archive of {len(files)} files; give the one that holds the counts, "
            "or in np.savez name their array counts."
        )
    return files.get("counts.npy") or next(iter(files.values()))


def _check_gaps(tally: Tally, counts: Counts, plan: Plan) -> str | None:
    """Refuse cells that were plainly forgotten, and return a warning of those that may have been.

    An empty cell stands for 0. The shots of the other circuits show whether it can.
    """
    ran, asked = counts.sum(axis=1), np.array([setting.shots for setting in plan.settings])
    # A lab may have run a multiple of the shots, or as many for each circuit.
    habits = np.round(asked * np.median(ran / asked)), np.full(len(ran), np.median(ran))
    usual = next((shots for shots in habits if np.mean(shots == ran) > 0.5), asked).astype(int)
    for (number, column), (place, cell) in tally.gaps.items():
        if cells.clean(cell) and ran[number - 1] not in (asked[number - 1], usual[number - 1]):
            raise InputError(
                f"{place}: {cells.quote(cell)} is not a count; write a whole number, or "
                f"0 if {OUTCOMES[column]} never came up."
            )
    if (ran == asked).all() or (ran == ran[0]).all() or ran.sum() < _SHOTS_THAT_SHOW_ALL:
        return None
    possible = 2 if all(setting.axis for setting in plan.settings) else 4
    for column in np.flatnonzero(~counts[:, :possible].any(axis=0)).tolist():
        cause = (
            f"no circuit has counts of {OUTCOMES[column]} (count_{OUTCOMES[column]}), and the "
            f"others add up to {ran.sum():,} shots where {asked.sum():,} were asked for"
        )
        if all((number, column) in tally.gaps for number in tally.counts):
            raise InputError(f"{cause}; fill them in, or write 0 if that outcome never came up.")
        return f"{cause}. If they were left out, the estimate is wrong."
    open_rows = {number for number, _ in tally.gaps if ran[number - 1]}
    short = {number for number in tally.counts if 0 < ran[number - 1] < usual[number - 1]}
    if not (short <= open_rows and (ran == usual).any()):
        # The shots follow no rule, but a file that writes its zeros has no use for empty cells.
        short = open_rows if (counts == 0).sum() > len(tally.gaps) else set()
    if not short:
        return None
    number, column = next(gap for gap in tally.gaps if gap[0] == min(short))
    return (
        f"{tally.gaps[number, column][0]}: circuit {number} has no count of {OUTCOMES[column]}, "
        f"and {ran[number - 1]:,} shots where about {usual[number - 1]:,} were expected. Empty "
        f"cells were read as 0 in {count(len(short), 'such circuit')}; if that is wrong, so is the "
        "estimate."
    )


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


def _check_age(path: Path, plan: Plan, replaced: float) -> None:
    """Only its age tells which of a round's two sheets a file without settings answers."""
    sheet = f"round-{plan.number:03d}.csv"
    if path.stat().st_mtime < replaced:
        raise InputError(
            f"it was saved before {sheet} was replaced, so its counts are those of other settings; "
            "run the new sheet, and save its counts."
        )
    text = f"{path} names no settings. Its counts are taken for those of the new {sheet}; if they"
    warnings.warn(f"{text} are the old one's, the estimate is wrong.", QmetroWarning, stacklevel=3)


def _check_settings(
    records: Iterable[tuple[int, Record]], plan: Plan, columns: Sequence[str]
) -> None:
    """Refuse another plan's sheet, or one whose settings were changed. Rounding is no change."""
    described = [describe_setting(setting) for setting in plan.settings]
    names = ["time", "control_x", "control_y", "control_z"]
    names += [name for name in columns if name in described[0]]
    for number, record in records:
        for name in names:
            value = described[number - 1][name]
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
