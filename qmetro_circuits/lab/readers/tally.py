"""What every reader gives: a `Record` for each row or object, which add up to a `Tally`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from qmetro_circuits.errors import InputError
from qmetro_circuits.lab.readers import cells
from qmetro_circuits.lab.readers.cells import Cell, holds_counts
from qmetro_circuits.limits import MAX_CIRCUITS
from qmetro_circuits.protocol.plan import OUTCOMES, Counts

MAX_ROWS = 20_000
#: A table may have a column for each circuit, after one for the outcome.
MAX_COLUMNS = MAX_CIRCUITS + 1


@dataclass(frozen=True)
class Sheet:
    """The sheet that a file should answer. It settles what a file's own layout leaves open."""

    round: int
    circuits: int
    #: Its headings, for a copy that has lost them.
    columns: Sequence[str] = ()
    #: Whether it has a Bell circuit. If not, the probe's bit alone will do.
    has_pairs: bool = True


@dataclass(frozen=True)
class Record:
    """Some or all of one circuit's counts, as the file spells them."""

    #: Where a person finds it, such as "line 7".
    place: str
    #: Pairs of outcome and count.
    counts: Sequence[tuple[Cell, Cell]]
    #: Its other cells by name, such as `circuit`, `round` and `time`.
    labels: Mapping[str, Cell] = field(default_factory=dict)


@dataclass(frozen=True)
class Tally:
    """The counts in a file, by circuit number, and the records that they came from."""

    counts: Mapping[int, Sequence[int]]
    records: Sequence[tuple[int, Record]]
    #: The place and the cell, blank or NaN, of each (circuit, column) that has no count.
    gaps: Mapping[tuple[int, int], tuple[str, Cell]]
    #: Whether the file is a job's result, which nobody can fill in or renumber.
    is_job: bool = False

    def to_array(self, circuits: int) -> Counts:
        """Return the counts of circuits 1 to `circuits`, which have to be those of the file."""
        if self.is_job and len(self.records) != circuits:
            raise InputError(
                f"this round has {circuits} circuits, and the job has {len(self.records)}; give "
                "the result of one job that ran them all, or the results of several as a list."
            )
        for number, record in self.records:
            if not 1 <= number <= circuits:
                raise InputError(
                    f"{record.place}: this round has circuits 1 to {circuits}, and no circuit "
                    f"{number}; number them as the sheet does."
                )
        if missing := [n for n in range(1, circuits + 1) if n not in self.counts]:
            places = [record.place for number, record in self.records if number == missing[0]]
            others = f", nor have {len(missing) - 1} more" if missing[1:] else ""
            raise InputError(
                f"{places[0] + ': ' if places else ''}circuit {missing[0]} of {circuits} has no "
                f"counts{others}; fill them in, or write 0 for a circuit that did not run."
            )
        counts = np.array([self.counts[n] for n in range(1, circuits + 1)], dtype=np.int64)
        if not counts.any():
            raise InputError("every count is 0; run the circuits and fill in their counts.")
        return counts


def add_up(records: Sequence[Record], sheet: Sheet) -> Tally:
    """Read the cells of `records`. An outcome that is left out or blank has no counts."""
    filled = [count for record in records for _, count in record.counts if cells.clean(count)]
    if not filled:
        raise InputError("it holds no counts; fill them in and save the file.")
    numbered = number_records(records, sheet.circuits)
    rounds = {
        cells.to_ordinal(record.labels["round"], "round", record.place): record.place
        for _, record in reversed(numbered)
        if "round" in record.labels
    }
    if len(rounds) > 1:
        raise InputError(
            f"{rounds[max(rounds)]}: round {max(rounds)} is mixed with round {min(rounds)}; "
            "save each round in a file of its own."
        )
    marks = cells.find_decimal_marks(filled)
    counts: dict[int, list[int]] = {}
    seen: dict[tuple[int, int], str] = {}
    notations: dict[str, tuple[str, Cell]] = {}
    gaps: dict[tuple[int, int], tuple[str, Cell]] = {}
    for circuit, record in numbered:
        place = record.place
        for key, count in record.counts:
            if (outcome := cells.to_outcome(key)) is None:
                raise cells.refuse_outcome(key, place)
            column, notation = outcome
            notations.setdefault(notation, (place, key))
            if cells.clean(count) in ("", "nan"):
                gaps[circuit, column] = place, count
                if cells.clean(count):
                    counts.setdefault(circuit, [0] * 4)
                continue
            if (circuit, column) in seen:
                raise InputError(
                    f"{place}: outcome {OUTCOMES[column]} of circuit {circuit} is already given "
                    f"({seen[circuit, column]}); add the two up or remove one."
                )
            seen[circuit, column] = place
            counts.setdefault(circuit, [0] * 4)[column] = cells.to_count(count, marks, place)
    _check_notations(notations, sheet)
    left_out = {(n, column): (record.place, "") for n, record in numbered for column in range(4)}
    return Tally(counts, numbered, {k: v for k, v in (left_out | gaps).items() if k not in seen})


def read_metadata(metadata: object) -> dict[str, Cell]:
    """Return the labels in a circuit's metadata: its round, its number, or its sheet's row."""
    if not isinstance(metadata, Mapping):
        return {}
    fields = dict(zip(cells.to_names(metadata), metadata.values(), strict=True))
    labels: dict[str, Cell] = {**cells.read_circuit_name(str(fields.get("name")))}
    # Only a name with a round is ours: Qiskit calls a circuit that has none circuit-41.
    labels = labels if "round" in labels else {}
    # Other programs have a `time` too, but no `control_x`.
    names = fields if "control_x" in fields else ("round", "circuit")
    given = (name for name in names if fields.get(name) is not None)
    labels |= {name: str(fields[name]) for name in given if not holds_counts(name)}
    nested = (fields.get(name) for name in ("metadata", "circuit_metadata", "header"))
    return {name: cell for inner in nested for name, cell in read_metadata(inner).items()} | labels


def number_records(records: Sequence[Record], circuits: int) -> list[tuple[int, Record]]:
    """Return each record with the number of its circuit, from 1, and any round in its name."""
    column = _find_numbering(records)
    numbered = []
    for position, record in enumerate(records, start=1):
        label = record.labels.get(column, "") if column else position
        record = replace(record, labels={**record.labels, **cells.read_circuit_name(label)})
        numbered.append((cells.to_ordinal(label, "circuit", record.place), record))
    from_zero = {number for number, _ in numbered} == set(range(circuits))
    return [(number + from_zero, record) for number, record in numbered]


def _find_numbering(records: Sequence[Record]) -> str | None:
    """Return the column that says which circuit a record is, or None if their order does."""
    if any("circuit" in record.labels for record in records):
        return "circuit"
    columns = {
        name: [record.labels.get(name, "") for record in records] for name in records[0].labels
    }
    for name, column in columns.items():
        if all(map(cells.read_circuit_name, column)):
            return name
    if "index" in columns:
        return "index"
    for name, column in columns.items():
        if cells.is_numbering(column) and column != sorted(column, key=cells.readings):
            raise InputError(
                f"no column is named circuit, and {cells.quote(name)} puts the rows in another "
                "order; name it circuit, or remove it."
            )
    return None


def _check_notations(notations: Mapping[str, tuple[str, Cell]], sheet: Sheet) -> None:
    if {"bits", "decimal"} <= notations.keys():
        (place, key), (other_place, other) = notations["decimal"], notations["bits"]
        raise InputError(
            f"{place}: the outcome {cells.quote(key)} is decimal, but {cells.quote(other)} "
            f"({other_place}) is binary; write 00, 01, 10 or 11 throughout."
        )
    if notations.keys() == {"either"} and sheet.has_pairs:
        raise InputError(
            f"{notations['either'][0]}: the only outcomes are 0 and 1, as if one qubit was "
            "measured; give both bits, as 00, 01, 10 or 11."
        )
