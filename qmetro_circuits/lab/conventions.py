"""Counts that fit only under another convention than the sheet's, which is then named."""

import copy
import itertools
import math
from collections.abc import Iterator

import numpy as np

from qmetro_circuits.control.controller import Controller
from qmetro_circuits.errors import InputError
from qmetro_circuits.model.blocks import gather
from qmetro_circuits.protocol.plan import Counts, Plan

HINT = (
    "In a lab, a poor fit or no contrast often means that the apparatus and the sheet differ in a "
    "convention: the order of the two bits, the sense of the rotations, or the order of the rows."
)
_BITS = "The left bit is the ancilla's and the right bit the probe's"
_ORDER = "Their order is 00, 01, 10, 11"
_ROWS = "The rows go in the order of the sheet"
#: The columns that undo each mistake, what that does, and the convention.
_COLUMNS = (
    ((0, 2, 1, 3), "the order of the two bits is swapped", _BITS),
    ((3, 2, 1, 0), "both bits are inverted", "The state |0⟩ reads as 0"),
    ((1, 0, 3, 2), "the probe's bit is inverted", "The state |0⟩ reads as 0"),
    ((2, 3, 0, 1), "the ancilla's bit is inverted", "The state |0⟩ reads as 0"),
    ((0, 3, 1, 2), "the columns are read as 00, 10, 11, 01", _ORDER),
)
#: Another reading must be likelier by these log-odds, plus this multiple of the spread that chance
#: gives them: catching a mistake in few shots, against refusing sound counts.
_LEAST_ODDS, _SPREADS = 10.0, 2.0
#: Ramsey circuits read the probe as 1 half of the time, and the idle ancilla hardly ever. The bits
#: count as swapped below and above these shares, given this many shots.
_IDLE_SHARE, _ACTIVE_SHARE, _FEWEST_SHOTS = 0.15, 0.35, 100
#: The p-values below which counts fit poorly, and from which another reading explains them.
POOR_FIT, _GOOD_FIT = 1e-4, 0.01


def check_conventions(plan: Plan, counts: Counts) -> None:
    """Refuse counts that make far more sense once a common mistake is undone.

    The twirled circuits of one evolution and basis sample one distribution, whatever the field.
    A wrong convention mixes it up, which the fit would take for lost contrast and a wrong field.
    """
    is_bell = np.array([not setting.axis for setting in plan.settings])
    neither, probe, ancilla, both = counts[~is_bell].sum(axis=0).tolist()
    shots = neither + probe + ancilla + both
    looks_swapped = probe + both < _IDLE_SHARE * shots and ancilla + both > _ACTIVE_SHARE * shots
    if looks_swapped and shots >= _FEWEST_SHOTS:
        raise _refuse(*_COLUMNS[0][1:])
    if not is_bell.any():
        return
    settings = [setting for setting in plan.settings if not setting.axis]

    def weigh(table: Counts) -> tuple[float, int]:
        """Return the log-likelihood of the pooled counts, and about its number of parameters."""
        pooled = gather(plan.number, settings, table[is_bell])
        seen = pooled.counts > 0
        found = pooled.counts[seen]
        return float(found @ np.log(found / pooled.trials[seen])), len(found)

    given, parameters = weigh(counts)
    # Of readings that are equally likely, the first is the common mistake.
    # Rows are moved only among Bell circuits: a Ramsey circuit's two outcomes always look sharper.
    readings = [*_list_readings(counts, rows=bool(is_bell.all())), *_list_orders(counts)]
    best, change, convention = max(readings, key=lambda other: round(weigh(other[0])[0], 3))
    if weigh(best)[0] - given > _LEAST_ODDS + _SPREADS * math.sqrt(parameters):
        raise _refuse(change, convention)


def check_fit(controller: Controller, plan: Plan, counts: Counts) -> None:
    """Refuse counts of Ramsey circuits that fit poorly, and well once a common mistake is undone.

    Such circuits have no twirl for `check_conventions` to go by. `controller` is left as it is.
    """

    def fit(table: Counts) -> tuple[str, float]:
        record = copy.deepcopy(controller).tell(table, plan=plan)
        # The fit can explain an inverted bit by a readout that is nearly always wrong.
        misread = sum(v for name, (v, _) in record.parameters.items() if name.startswith("readout"))
        return record.status, 0.0 if misread > 1 else record.p_value

    alone = np.array([bool(setting.axis) for setting in plan.settings])
    # A controller that is done takes no trial counts, though an earlier release asked for these.
    if controller.done or not alone.any() or not fit(counts)[1] < POOR_FIT:
        return
    for table, change, convention in _list_readings(counts):
        # The ancilla rests in those circuits, so a reading in which it does not is no remedy.
        if 2 * table[alone, 2:].sum() < table[alone].sum():
            status, p_value = fit(table)
            if status == "ok" and p_value > _GOOD_FIT:
                raise _refuse(change, convention)


def _refuse(change: str, convention: str) -> InputError:
    return InputError(
        f"These counts do not fit the sheet as they stand, but do if {change}. {convention}; "
        "correct the file and tell it again."
    )


def _list_readings(counts: Counts, *, rows: bool = True) -> Iterator[tuple[Counts, str, str]]:
    for columns, change, convention in _COLUMNS:
        yield counts[:, columns], change, convention
    if rows:
        yield counts[::-1], "the order of the rows is reversed", _ROWS
        as_text = np.argsort(np.arange(1, len(counts) + 1).astype(str))
        yield counts[np.argsort(as_text)], "the rows were sorted as text, with 10 before 2", _ROWS


def _list_orders(counts: Counts) -> Iterator[tuple[Counts, str, str]]:
    """Yield every order of the columns: a table of Qiskit's counts has them as they first came."""
    for columns in itertools.permutations(range(counts.shape[1])):
        yield counts[:, columns], "the four columns are put in another order", _ORDER
