"""The three arms of the paper's experiment, and the circuits of each in each job.

All arms follow one geometric schedule t₁ … t₄ with n shots, so that each has the total evolution
time Σ n·tₖ. The probe alone runs the same times and shots as the Bell probe. Without control a long
shot is wasted, so that arm splits each into m shots of tₖ/m, near its own best time g₀/|β̂|.
"""

import math
from dataclasses import replace
from itertools import product

import numpy as np

from qmetro_circuits.control.allocation import FULL_TWIRL
from qmetro_circuits.control.candidates import EULER_TRAINS
from qmetro_circuits.control.goal import Goal
from qmetro_circuits.control.schedule import FIRST_ANGLE, G0
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.protocol.circuit import ZERO
from qmetro_circuits.protocol.plan import Plan, Setting
from qmetro_circuits.workflow.result import Result

#: The policy of each arm, and whether it has the ancilla. Run 3r + k is arm k of repeat r.
ARMS = {"adaptive": ("auto", True), "no_control": ("none", True), "no_ancilla": ("auto", False)}
#: The jobs, and the most by which the time grows in each. The arm without control pays for longer
#: times with as many more circuits.
JOBS, GROWTH = 4, 3.5
#: The circuits for one time. Their fewest shots hold the next rms angle |β − β̂|·t near 0.3.
CIRCUITS, FEWEST_EACH = 36, 8

# With noise, the plain Bell basis only measures the SPAM error. A Ramsey circuit is steepest
# a quarter turn out of step, and needs other phases to measure its amplitude.
_BELL = [
    Setting(0, 1, ZERO, 0, basis, *twirl)
    for basis, size in enumerate((4, 16, 16))
    for twirl in FULL_TWIRL[:size]
]
_RAMSEY = [
    Setting(0, 1, ZERO, axis=axis, flip=flip, phase=math.pi * eighths / 4)
    for axis, eighths, flip in product((1, 2, 3), (1, -1, 2, -2, 2, -2), (0, 1))
]


def plan_job(goal: Goal, apparatus: Apparatus, number: int, so_far: Result | None) -> Plan:
    """Return job `number` of the arm with this `goal`. Without a result, it is at its longest."""
    first = min(FIRST_ANGLE / goal.bound, apparatus.longest_time)
    last = min(first * GROWTH ** (JOBS - 1), apparatus.longest_time)
    longest, tau = (
        float(np.geomspace(first, last, JOBS)[number - 1]),
        apparatus.slice_time or math.inf,
    )
    size = min(math.hypot(*so_far.beta_hat, so_far.rms_error) if so_far else math.inf, goal.bound)
    is_free, shots = goal.policy == "none", (goal.shots or 0) // CIRCUITS
    control = so_far.beta_hat if so_far and not is_free else ZERO
    ends, settings = _BELL if goal.ancilla else _RAMSEY, []
    # With no estimate to start from, the first job needs a shorter time to find the field.
    for total in (longest, longest / GROWTH)[: 1 + (number == 1)]:
        time = total / (copies := math.ceil(total * size / G0) if is_free else 1)
        slices = 2 * math.ceil(time / (2 * tau) * (1 - 1e-9))
        # A Ramsey circuit is detuned by a half turn, or an uneven decay could pass for a field.
        controls = control + np.eye(4, 3, -1) * (number > 1) * math.pi / (2 * time)
        settings += copies * [
            replace(
                s, time=time, shots=shots, control=tuple(controls[s.axis].tolist()), slices=slices
            )
            for s in ends
        ]
    # The control's pulses without the field, for longer than any signal, measure their own errors.
    for axis, train in EULER_TRAINS.items() if apparatus.has_pulse_errors else ():
        slices = 2 * math.ceil(min(2 * max(longest, 2 * first), apparatus.longest_time) / tau)
        alike = [s for s in ends if s.axis == axis] or _BELL[:8] + _BELL[20:24]
        settings += [
            replace(s, shots=shots, control=train, slices=slices, role="reference") for s in alike
        ]
    return Plan(number, tuple(settings))
