"""The QPU time of a job, by the rule of thumb in IBM's documentation."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from qmetro_circuits.circuits.calibration import USUAL_DELAY
from qmetro_circuits.protocol.plan import Plan, Setting

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.transpiler import Target

#: What each job costs before its first shot.
JOB_OVERHEAD_SECONDS = 2.0
#: The longest that IBM lets a job run.
LONGEST_JOB_SECONDS = 3 * 3600


def merge_alike(plan: Plan) -> Plan:
    """Return a plan that costs the same, with one circuit for all those of the same length."""
    groups: dict[tuple[float, int], list[Setting]] = {}
    for setting in plan.settings:
        groups.setdefault((setting.time, setting.slices), []).append(setting)
    # The highest frame stands for its group, so that a twirled plan stays one.
    merged = (
        replace(max(group, key=lambda s: s.frame), shots=sum(s.shots for s in group))
        for group in groups.values()
    )
    return replace(plan, settings=tuple(merged))


def circuit_seconds(circuit: "QuantumCircuit", target: "Target") -> float:
    """Return the length of one shot. An instruction of unknown length counts as instant."""
    from qmetro_circuits.circuits.native import time_instruction

    index = {qubit: number for number, qubit in enumerate(circuit.qubits)}
    clocks = [0.0] * circuit.num_qubits
    for step in circuit.data:
        qubits = tuple(index[qubit] for qubit in step.qubits)
        seconds = time_instruction(step.operation, qubits, target)
        end = max(clocks[qubit] for qubit in qubits) + seconds
        for qubit in qubits:
            clocks[qubit] = end
    return max(clocks)


def job_seconds(
    circuits: Sequence["QuantumCircuit"],
    shots: Sequence[int],
    target: "Target",
    repetition_delay: float = USUAL_DELAY,
) -> float:
    """Return 2 s + Σ shots · (repetition delay + circuit length), the QPU seconds of a job.

    Args:
        circuits: The job's circuits.
        shots: The shots of each.
        target: The device, with the durations of its instructions.
        repetition_delay: The pause between two shots, in seconds.
    """
    return JOB_OVERHEAD_SECONDS + sum(
        count * (repetition_delay + circuit_seconds(circuit, target))
        for circuit, count in zip(circuits, shots, strict=True)
    )


def time_limit(expected: float, allowance: float | None) -> int:
    """Return the seconds after which the service is to stop a job.

    A job that is stopped is paid for and gives nothing, so the limit is generous, unless the
    user's `allowance` is less.

    >>> time_limit(expected=2.5, allowance=None), time_limit(expected=2.5, allowance=9.7)
    (38, 9)
    """
    limit = min(math.ceil(3 * expected + 30), LONGEST_JOB_SECONDS)
    return limit if allowance is None else max(1, min(limit, math.floor(allowance)))
