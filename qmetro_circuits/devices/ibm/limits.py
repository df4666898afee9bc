"""The limits that IBM documents for one job, which its client does not check."""

from collections import Counter
from collections.abc import Sequence

from qiskit.transpiler import Target

from qmetro_circuits.circuits.parts import Blueprint
from qmetro_circuits.devices.device import check_instructions
from qmetro_circuits.errors import BackendError

MAX_EXECUTIONS = 10_000_000
MAX_CONTROL_INSTRUCTIONS = 26_800_000
#: The control system's instructions for each of ours. Every other counts as a two-qubit gate.
_CONTROL_INSTRUCTIONS = {"barrier": 0, "rz": 1, "delay": 1, "sx": 2, "x": 2, "measure": 10}
_TWO_QUBIT_INSTRUCTIONS = 5


def check_job(circuits: Sequence[Blueprint], shots: int, target: Target, name: str) -> None:
    """Raise `BackendError` unless the device `name` accepts `shots` of each circuit as one job."""
    if len(circuits) * shots > MAX_EXECUTIONS:
        raise BackendError(
            f"A round of {len(circuits) * shots:,} shots is over IBM's limit of "
            f"{MAX_EXECUTIONS:,} for a job, so nothing was submitted. Ask for fewer shots."
        )
    load: Counter[int] = Counter()
    for steps, repeats, qubits, _ in (piece for c in circuits for piece in c.list_pieces()):
        for operation, members in steps:
            size = _CONTROL_INSTRUCTIONS.get(operation.name, _TWO_QUBIT_INSTRUCTIONS)
            for member in members:
                load[qubits[member]] += repeats * size
    if max(load.values()) > MAX_CONTROL_INSTRUCTIONS:
        raise BackendError(
            f"The round needs {max(load.values()):,} control instructions on one qubit, over IBM's "
            f"limit of {MAX_CONTROL_INSTRUCTIONS:,}, so nothing was submitted. "
            "Ask for fewer rounds."
        )
    # The target leaves out faulty qubits and gates, so this covers them too.
    check_instructions(circuits, target, name)
