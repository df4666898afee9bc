"""`start_from`: whether an earlier result is of the same unknown, qubit and device."""

import os
from dataclasses import replace
from datetime import datetime

from qmetro_circuits.control.start import read_start, shorten_goal
from qmetro_circuits.errors import InputError
from qmetro_circuits.storage import PathLike
from qmetro_circuits.workflow.problem import Problem
from qmetro_circuits.workflow.result import Result
from qmetro_circuits.workflow.saved import read_run

#: The names of the parameters that belong to the ancilla, or to its link, begin with these.
_OF_THE_ANCILLA = ("ancilla_", "bell_", "zz_")


def open_earlier(given: Result | PathLike) -> Result:
    """Return the result that `given` is, or that its folder holds."""
    if isinstance(given, str | os.PathLike):
        return read_run(given)
    if not isinstance(given, Result):
        raise InputError(f"start_from is a {type(given).__name__}; give a Result or its folder.")
    return given


def check_alike(problem: Problem, earlier: Problem, device: str) -> None:
    """Refuse a problem of another unknown than `earlier`, or on another backend than `device`."""
    now, then = (
        (each.kind, each.units, each.encode().get("gates"))
        for each in (problem.unknown, earlier.unknown)
    )
    if now != then:
        other = "another gate" if now[:2] == then[:2] else f"an unknown of the kind {then[0]!r}"
        other = "a field in other units" if now[::2] == then[::2] else other
        raise InputError(f"The earlier result is of {other}; measure the same, or start afresh.")
    if problem.backend != device:
        raise InputError(
            f"The earlier result is from {device}, and says nothing of {problem.backend}; choose "
            "the same backend, or leave start_from out."
        )


def begin_from(problem: Problem, earlier: Result) -> Problem:
    """Return the problem with the prior that `earlier` gives, by default on the same qubits."""
    origin, began = earlier.origin, None if earlier.origin.is_seeded else earlier.created
    start = read_start(earlier, datetime.fromisoformat(began) if began else None)
    assert earlier.problem  # or its status would be "damaged"
    check_alike(problem, earlier.problem, origin.name)
    qubits = problem.qubits or origin.qubits
    if qubits and origin.qubits:
        probe = qubits[0] if problem.unknown.probe is None else problem.unknown.probe
        if probe != origin.qubits[0]:
            raise InputError(
                f"The earlier result is of qubit {origin.qubits[0]}, and says nothing of qubit "
                f"{probe}; choose the same probe, or leave start_from out."
            )
        if qubits != origin.qubits:
            own = {n: v for n, v in start.parameters.items() if not n.startswith(_OF_THE_ANCILLA)}
            start = replace(start, parameters=own)
    return replace(problem, goal=shorten_goal(problem.goal), qubits=qubits, start=start)
