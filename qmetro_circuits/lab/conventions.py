"""Counts that fit only under another convention than the sheet's, which is then named."""

import copy
from collections.abc import Iterator

import numpy as np

from qmetro_circuits.control.controller import Controller
from qmetro_circuits.errors import InputError
from qmetro_circuits.protocol.plan import Counts, Plan

HINT = (
    "In a lab, a poor fit mostly means that the apparatus and the sheet differ in a convention: "
    "the order of the two bits, the sense of the rotations, or the order of the rows."
)
_BITS = "The left bit is the ancilla's and the right bit the probe's"
#: The columns that undo each mistake, what that does, and the convention.
_COLUMNS = (
    ((0, 2, 1, 3), "the order of the two bits is swapped", _BITS),
    ((3, 2, 1, 0), "both bits are inverted", "The state |0⟩ reads as 0"),
    ((1, 0, 3, 2), "the probe's bit is inverted", "The state |0⟩ reads as 0"),
    ((2, 3, 0, 1), "the ancilla's bit is inverted", "The state |0⟩ reads as 0"),
    ((0, 3, 1, 2), "the columns are read as 00, 10, 11, 01", "Their order is 00, 01, 10, 11"),
)


def check_conventions(controller: Controller, plan: Plan, counts: Counts) -> None:
    """Refuse counts that do not fit as they stand, but do once a common mistake is undone.

    A round that has been told cannot be taken back, so each reading is tried on a copy.
    """

    def tell(table: Counts) -> str:
        return copy.deepcopy(controller).tell(table, plan=plan).status

    if (status := tell(counts)) not in ("poor-fit", "no-contrast", "field-changed"):
        return
    for table, change, convention in _list_readings(counts):
        if tell(table) == "ok":
            raise InputError(
                f"These counts give the status {status}, but fit well if {change}. "
                f"{convention}; correct the file and tell it again."
            )


def _list_readings(counts: Counts) -> Iterator[tuple[Counts, str, str]]:
    for columns, change, convention in _COLUMNS:
        yield counts[:, columns], change, convention
    rows = "The rows go in the order of the sheet"
    yield counts[::-1], "the order of the rows is reversed", rows
    as_text = np.argsort(np.arange(1, len(counts) + 1).astype(str))
    yield counts[np.argsort(as_text)], "the rows were sorted as text, with 10 before 2", rows
