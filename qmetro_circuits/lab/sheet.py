"""A round as a table for a lab: a row for each circuit, with empty cells for its counts."""

import csv
import io
import math

import numpy as np

from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.protocol.plan import OUTCOMES, Plan, Setting
from qmetro_circuits.theory.rotations import Array, logarithm
from qmetro_circuits.workflow.problem import Problem

#: A spreadsheet would turn a bare 01 into the number 1.
COUNT_COLUMNS = tuple(f"count_{outcome}" for outcome in OUTCOMES)

_START = """\
How to run a round
==================

Each row of round-NNN.csv is one experiment, to be repeated `shots` times. The probe is the qubit
that feels the unknown H = bx*X + by*Y + bz*Z. X, Y and Z are the Pauli matrices, with Z|0> = +|0>,
and an evolution is exp(-i*H*t), with no factor 1/2.

"""
_PREPARE = (
    "Put the probe and an ancilla, which must not feel H, in the state (|00> + |11>)/sqrt(2)."
)
_PREPARE_ALONE = "Prepare the probe in |0>. No ancilla is needed."
_BEFORE = """\
Rotate the probe by before_degrees about the axis (before_x, before_y, before_z).
   A rotation by the angle a about n is exp(-i*(a/2)*(nx*X + ny*Y + nz*Z))."""
_CONTROL = "C = control_x*X + control_y*Y + control_z*Z"
_CONTINUOUS = f"""\
Let the probe evolve for `time` under H - C, where
   {_CONTROL}.
   Mind the sign: you apply MINUS C, which is meant to cancel H."""
_SLICED = f"""\
Do this `slices` times, with tau = time/slices: let the probe evolve under H alone for tau,
   then apply the quick pulse exp(+i*C*tau), where {_CONTROL}.
   Mind the sign: the pulse is meant to undo the evolution."""
_CIRCUITS = """\
Run the slices as the row's file in round-NNN/ has them: the unknown, then pulses that undo
   it. A row with time 0 has only pulses or a wait, to measure their error. `gap`, if there is such
   a column, is the wait in seconds after each gate and pulse. The file holds all five steps, in
   OpenQASM 3, with the probe as q[0]. Keep its barriers and delays, and let no compiler merge or
   cancel its pulses: the fit follows every one."""
_AFTER = """\
Rotate the probe by after_degrees about the axis (after_x, after_y, after_z).
   This sets the basis of the measurement. Keep both rotations much shorter than `time`."""
_MEASURE = """\
Measure in the Bell basis: a CNOT from the probe to the ancilla, a Hadamard on the probe, then
   read both. Count the outcomes, whose left bit is the ancilla's and right bit the probe's:

   count_00   (|00> + |11>)/sqrt(2)        count_10   (|01> + |10>)/sqrt(2)
   count_01   (|00> - |11>)/sqrt(2)        count_11   (|01> - |10>)/sqrt(2)"""
_MEASURE_ALONE = """\
Read the probe. Enter its zeros as count_00 and its ones as count_01, and 0 as count_10 and
   count_11. If a second qubit is read too, it rests in |0> and is the left bit."""
_RAMSEY = """

A row whose `axis` is 1, 2 or 3 is a Ramsey experiment of the probe alone, which sees a turn
about x, y or z."""
_MIXED = """ Both qubits start in |0>, the ancilla is never flipped, and step 5 only reads both."""
_ECHO = """
Where `echo` is 1, each slice's control has a half turn about that axis midway."""
_END = """

Times are in the inverse of the unit of the bound and of the control: in seconds and rad/s if
the bound was given in Hz or rad/s, and in uses and radians for a gate. A detuning or a Rabi
frequency of f Hz is a field of pi*f rad/s.

Fill in the raw counts. Fewer or more shots are fine, but keep the other settings as they are.
Then:

   qmetro tell DIR DIR/round-NNN.csv
   qmetro ask DIR
"""


def tabulate(plan: Plan, apparatus: Apparatus) -> list[dict[str, float]]:
    """Return the settings of each circuit, under the names of the sheet's columns."""
    used = {
        "axis": plan.pulsed or any(setting.axis for setting in plan.settings),
        "echo": plan.pulsed,
        "slices": bool(apparatus.slice_time),
        "gap": any(setting.gap for setting in plan.settings),
    }
    return [
        {"round": plan.number, "circuit": number, "shots": setting.shots}
        | {name: cell for name, cell in describe_setting(setting).items() if used.get(name, True)}
        for number, setting in enumerate(plan.settings, start=1)
    ]


def describe_setting(setting: Setting) -> dict[str, float]:
    """Return the cells that say what a circuit does, and so tie a row to its plan."""
    return {
        "axis": setting.axis,
        "echo": int(setting.echo),
        **_describe_rotation("before", setting.before),
        "time": setting.time,
        "slices": setting.slices,
        "gap": setting.gap,
        **{f"control_{a}": c + 0.0 for a, c in zip("xyz", setting.control, strict=True)},
        **_describe_rotation("after", setting.after),
    }


def write_sheet(rows: list[dict[str, float]]) -> str:
    """Return the rows as CSV. Every cell under the header is a number or empty."""
    text = io.StringIO()
    writer = csv.DictWriter(text, [*rows[0], *COUNT_COLUMNS], lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def write_instructions(problem: Problem, apparatus: Apparatus) -> str:
    """Return what a row means, in plain ASCII, for a reader who has only the run folder."""
    has_circuits, alone = problem.unknown.has_circuits, problem.goal.ancilla is False
    evolve = _CIRCUITS if has_circuits else _SLICED if apparatus.slice_time else _CONTINUOUS
    first, last = (_PREPARE_ALONE, _MEASURE_ALONE) if alone else (_PREPARE, _MEASURE)
    steps = [first, _BEFORE, evolve, _AFTER, last]
    listed = "\n".join(f"{n}. {step}" for n, step in enumerate(steps, start=1))
    if apparatus.transmon:
        return _START + listed + _RAMSEY + _MIXED * (not alone) + _ECHO + _END
    return _START + listed + _RAMSEY * alone + _END


def _describe_rotation(name: str, quaternion: Array) -> dict[str, float]:
    turn = logarithm(quaternion)
    half_angle = float(np.linalg.norm(turn))
    axis = turn / half_angle if half_angle > 1e-9 else np.array([0.0, 0.0, 1.0])
    if math.isclose(half_angle, math.pi / 2):  # a half turn is the same about either direction
        axis *= np.sign(axis[np.abs(axis).argmax()])
    cells = {f"{name}_{a}": round(c, 12) + 0.0 for a, c in zip("xyz", axis.tolist(), strict=True)}
    return cells | {f"{name}_degrees": round(math.degrees(2 * half_angle), 9)}
