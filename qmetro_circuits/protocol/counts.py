"""Checks the counts and plans that the controller is told."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from qmetro_circuits import limits
from qmetro_circuits.errors import InputError
from qmetro_circuits.protocol.plan import OUTCOMES, ROLES, Counts, Plan, Setting

#: For each circuit, a dictionary of counts or a row of four.
CountsLike = Iterable[Mapping[str, float] | ArrayLike]


def check_counts(counts: CountsLike, plan: Plan) -> Counts:
    """Return one row of four counts for each circuit, from rows or Qiskit's dictionaries."""
    shape = (len(plan.settings), 4)
    try:
        if not isinstance(counts, np.ndarray):
            counts = [_read_row(row) if isinstance(row, Mapping) else row for row in counts]
        table = np.array(counts)
    except InputError:
        raise
    except (TypeError, ValueError):
        table = np.empty(0)
    if table.shape != shape or table.dtype.kind not in "iuf":
        raise InputError(
            f"Round {plan.number} has {shape[0]} circuits; give one dictionary of counts, or one "
            f"row of four numbers for {', '.join(OUTCOMES)}, for each of them in order."
        )
    good = (table >= 0) & (table <= limits.MAX_SHOTS) & (table == np.floor(table))
    if not good.all():
        row, column = np.argwhere(~good)[0]
        raise InputError(
            f"The count of {OUTCOMES[column]} in circuit {row + 1} is {table[row, column]}; "
            f"give whole numbers of shots from 0 to {limits.MAX_SHOTS:,}, not probabilities."
        )
    ran = table.sum(axis=1).tolist()
    if not any(r and s.role == "signal" for r, s in zip(ran, plan.settings, strict=True)):
        raise InputError(f"Round {plan.number} has no counts in its signal circuits; run them.")
    return table.astype(np.int64)


def _read_row(row: Mapping[str, float]) -> list[float]:
    for key in row:
        if key not in OUTCOMES:
            raise InputError(f"{key!r} is not an outcome; use the keys {', '.join(OUTCOMES)}.")
    return [row.get(outcome, 0) for outcome in OUTCOMES]


def check_plan(plan: object) -> Plan:
    """Return a plan that a user has put together, if circuits could have run it."""
    if not (isinstance(plan, Plan) and all(isinstance(s, Setting) for s in plan.settings)):
        raise InputError("plan must be a qm.Plan of qm.Settings; change the one from ask.")
    for number, setting in enumerate(plan.settings, start=1):
        name = f"Circuit {number}'s {{}}".format
        limits.check_choice(name("role"), setting.role, ROLES)
        limits.check_number(name("time"), setting.time, least=0, most=1e100)
        limits.check_vector(name("control"), setting.control)
        limits.check_number(name("gap"), setting.gap, least=0, most=1)
        for field, most in (
            ("slices", limits.MAX_SLICES),
            ("basis", 2),
            ("frame", 11),
            ("flip", 3),
            ("axis", 3),
        ):
            limits.check_integer(name(field), getattr(setting, field), least=0, most=most)
    return plan
