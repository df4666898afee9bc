"""A round as a table for a lab: a row for each circuit, with empty cells for its counts."""

import csv
import io
import math

import numpy as np

from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.protocol.plan import OUTCOMES, Plan, Setting
from qmetro_circuits.theory.rotations import Array, logarithm

#: A spreadsheet would turn a bare 01 into the number 1.
COUNT_COLUMNS = tuple(f"count_{outcome}" for outcome in OUTCOMES)

_START = """\
How to run a round
==================

Each row of round-NNN.csv is one experiment on two qubits: the probe, which feels the unknown
H = bx*X + by*Y + bz*Z, and an ancilla, which must not. X, Y and Z are the Pauli matrices, with
Z|0> = +|0>, and an evolution is exp(-i*H*t), with no factor 1/2. Repeat it `shots` times.

"""
_PREPARE = "Prepare the Bell state (|00> + |11>)/sqrt(2)."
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
   it, while the ancilla is flipped. A row with time 0 has the pulses alone, to measure their
   error. The file holds all five steps, in OpenQASM 3, with the probe as q[0]. Keep its barriers,
   and let no compiler merge or cancel its pulses."""
_AFTER = """\
Rotate the probe by after_degrees about the axis (after_x, after_y, after_z).
   This sets the basis of the measurement. Keep both rotations much shorter than `time`."""
_MEASURE = """\
Measure in the Bell basis: a CNOT from the probe to the ancilla, a Hadamard on the probe, then
   read both. Count the outcomes, whose left bit is the ancilla's and right bit the probe's:

   count_00   (|00> + |11>)/sqrt(2)        count_10   (|01> + |10>)/sqrt(2)
   count_01   (|00> - |11>)/sqrt(2)        count_11   (|01> - |10>)/sqrt(2)"""
_ALONE = """

A row whose `axis` is 1, 2 or 3 is a Ramsey experiment of the probe alone, which sees a turn
about x, y or z. Both qubits start in |0>, the ancilla is never flipped, and step 5 only reads
both. Where `echo` is 1, each slice's control has a half turn about that axis midway. The fit
follows every pulse of the files, so run them as they are."""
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
    unused = ("axis", "echo") * (not plan.pulsed) + ("slices",) * (not apparatus.slice_time)
    return [
        {"round": plan.number, "circuit": number, "shots": setting.shots}
        | {name: cell for name, cell in describe_setting(setting).items() if name not in unused}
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


def write_instructions(apparatus: Apparatus, *, has_circuits: bool) -> str:
    """Return what a row means, in plain ASCII, for a reader who has only the run folder."""
    evolve = _CIRCUITS if has_circuits else _SLICED if apparatus.slice_time else _CONTINUOUS
    steps = [_PREPARE, _BEFORE, evolve, _AFTER, _MEASURE]
    listed = "\n".join(f"{n}. {step}" for n, step in enumerate(steps, start=1))
    return _START + listed + _ALONE * bool(apparatus.transmon) + _END


def _describe_rotation(name: str, quaternion: Array) -> dict[str, float]:
    turn = logarithm(quaternion)
    half_angle = float(np.linalg.norm(turn))
    axis = turn / half_angle if half_angle > 1e-9 else np.array([0.0, 0.0, 1.0])
    if math.isclose(half_angle, math.pi / 2):  # a half turn is the same about either direction
        axis *= np.sign(axis[np.abs(axis).argmax()])
    cells = {f"{name}_{a}": round(c, 12) + 0.0 for a, c in zip("xyz", axis.tolist(), strict=True)}
    return cells | {f"{name}_degrees": round(math.degrees(2 * half_angle), 9)}
