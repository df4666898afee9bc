"""What every reader gives: a `Record` for each row or object, which add up to a `Tally`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from qmetro_circuits.errors import InputError
from qmetro_circuits.lab.readers import cells
from qmetro_circuits.lab.readers.cells import Cell
from qmetro_circuits.protocol.plan import OUTCOMES, Counts


@dataclass(frozen=True)
class Record:
    """Some or all of one circuit's counts, as the file spells them.

    Attributes:
        place: Where a person finds it, such as "line 7".
        counts: Pairs of outcome and count.
        labels: Its other cells by name, such as `round` and `time`.
    """

    place: str
    circuit: Cell
    counts: Sequence[tuple[Cell, Cell]]
    labels: Mapping[str, Cell] = field(default_factory=dict)


@dataclass(frozen=True)
class Tally:
    """The counts in a file, by circuit number, and the records that they came from."""

    counts: Mapping[int, Sequence[int]]
    records: Sequence[tuple[int, Record]]
    #: Whether the file is a job's result, which nobody can fill in or renumber.
    is_job: bool = False

    def to_array(self, circuits: int) -> Counts:
        """Return the counts of circuits 1 to `circuits`, which have to be those of the file."""
        if self.is_job and len(self.records) != circuits:
            raise InputError(
                f"this round has {circuits} circuits, and the job has {len(self.records)}; give "
                "the result of one job that ran them all, or join the counts of several as JSON."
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


def add_up(records: Sequence[Record]) -> Tally:
    """Read the cells of `records`. An outcome that is left out or blank has no counts."""
    filled = [count for record in records for _, count in record.counts if cells.clean(count)]
    if not filled:
        raise InputError("it holds no counts; fill them in and save the file.")
    rounds = {
        cells.to_ordinal(record.labels["round"], "round", record.place): record.place
        for record in reversed(records)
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
    numbered = []
    for record in records:
        place = record.place
        circuit = cells.to_ordinal(record.circuit, "circuit", place)
        numbered.append((circuit, record))
        for key, count in record.counts:
            if (outcome := cells.to_outcome(key)) is None:
                raise InputError(
                    f"{place}: {cells.quote(key)} is no outcome of two qubits; "
                    "write 00, 01, 10 or 11."
                )
            column, notation = outcome
            notations.setdefault(notation, (place, key))
            if not cells.clean(count):
                continue
            if (circuit, column) in seen:
                raise InputError(
                    f"{place}: outcome {OUTCOMES[column]} of circuit {circuit} is already given "
                    f"({seen[circuit, column]}); add the two up or remove one."
                )
            seen[circuit, column] = place
            counts.setdefault(circuit, [0] * 4)[column] = cells.to_count(count, marks, place)
    _check_notations(notations)
    return Tally(counts, numbered)


def _check_notations(notations: Mapping[str, tuple[str, Cell]]) -> None:
    if {"bits", "decimal"} <= notations.keys():
        (place, key), (other_place, other) = notations["decimal"], notations["bits"]
        raise InputError(
            f"{place}: the outcome {cells.quote(key)} is decimal, but {cells.quote(other)} "
            f"({other_place}) is binary; write 00, 01, 10 or 11 throughout."
        )
    if notations.keys() == {"either"}:
        raise InputError(
            f"{notations['either'][0]}: the only outcomes are 0 and 1, as if one qubit was "
            "measured; give both bits, as 00, 01, 10 or 11."
        )
