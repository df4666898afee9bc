"""A round as a table for a lab: a row for each circuit, with empty cells for its counts."""

import math
from importlib import resources

import numpy as np

from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.protocol.plan import OUTCOMES, Plan, Setting
from qmetro_circuits.text import format_csv
from qmetro_circuits.theory.rotations import Array, logarithm
from qmetro_circuits.workflow.problem import Problem

#: A spreadsheet would turn a bare 01 into the number 1.
COUNT_COLUMNS = tuple(f"count_{outcome}" for outcome in OUTCOMES)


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
    blanks = [None] * len(COUNT_COLUMNS)
    return format_csv([[*rows[0], *COUNT_COLUMNS], *([*row.values(), *blanks] for row in rows)])


def write_instructions(problem: Problem, apparatus: Apparatus) -> str:
    """Return what a row means, in plain ASCII, for a reader who has only the run folder."""
    from jinja2 import Template

    text = resources.files(__package__).joinpath("instructions.txt").read_text("ascii")
    has_circuits, alone = problem.unknown.has_circuits, problem.goal.ancilla is False
    template = Template(text, trim_blocks=True, keep_trailing_newline=True)
    return template.render(apparatus=apparatus, has_circuits=has_circuits, alone=alone)


def _describe_rotation(name: str, quaternion: Array) -> dict[str, float]:
    turn = logarithm(quaternion)
    half_angle = float(np.linalg.norm(turn))
    axis = turn / half_angle if half_angle > 1e-9 else np.array([0.0, 0.0, 1.0])
    if math.isclose(half_angle, math.pi / 2):  # a half turn is the same about either direction
        axis *= np.sign(axis[np.abs(axis).argmax()])
    cells = {f"{name}_{a}": round(c, 12) + 0.0 for a, c in zip("xyz", axis.tolist(), strict=True)}
    return cells | {f"{name}_degrees": round(math.degrees(2 * half_angle), 9)}
