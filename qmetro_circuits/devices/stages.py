"""What a provider does to circuits on their way, and whether the slices survive it.

The unknown and the control must reach the qubit as separate pulses. Merged, they are one short
rotation, and the counts would measure a compiler's arithmetic and not the qubit.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, Gate, Instruction
from qiskit.providers import BackendV2
from qiskit.quantum_info import Operator
from qiskit.transpiler import Target, generate_preset_pass_manager

from qmetro_circuits.circuits.calibration import is_from
from qmetro_circuits.circuits.native import PROBE, Step, time_instruction
from qmetro_circuits.circuits.parts import Blueprint, Part
from qmetro_circuits.circuits.sweeps import build_circuits
from qmetro_circuits.circuits.target import explain_refusal
from qmetro_circuits.devices.device import NotSubmitted, one_line
from qmetro_circuits.errors import InputError

_OTHER_WAY = "`qmetro ask` writes OpenQASM, to send in a mode that runs circuits as they are."
_FENCE = Barrier(1)


def check_no_optimiser(backend: BackendV2, name: str) -> None:
    """Refuse a provider that drops barriers and then optimises, out of our sight."""
    gateset = getattr(backend, "gateset", None)
    if callable(gateset):
        merges = gateset() != "native"
    else:
        braket = is_from(backend, "qiskit_braket_provider")
        merges = "ionq" in name.lower() or (braket and "Local" not in type(backend).__name__)
    if merges:
        raise InputError(
            f"The compiler of {name} is free to merge the unknown with the control, and the counts "
            f"would then not measure the qubit. {_OTHER_WAY}"
        )


def run_stages(backend: BackendV2, circuits: Sequence[Blueprint]) -> list[QuantumCircuit]:
    """Return the circuits after the backend's own transpiler stages, if it names any.

    Raises `NotSubmitted` if those fail, or if they change what a probe does in its slices.
    """
    kinds = ("translation", "scheduling")
    stages = (getattr(backend, f"get_{kind}_stage_plugin", lambda: None)() for kind in kinds)
    # IBM's leave circuits in its own gates as they are.
    if not any(stage and not stage.startswith(("default", "ibm_")) for stage in stages):
        return build_circuits(circuits)
    target = backend.target
    fenced = [replace(c, parts=[part and _fence(part) for part in c.parts]) for c in circuits]
    try:
        layout = list(range(circuits[0].width))
        stage = generate_preset_pass_manager(0, backend=backend, initial_layout=layout)
        staged = [stage.run(circuit) for circuit in build_circuits(fenced)]
        kept = all(_is_kept(*both, target) for both in zip(fenced, staged, strict=True))
    except Exception as error:  # a plugin may raise anything
        raise NotSubmitted(
            f"The transpiler stages of {backend.name} failed ({one_line(error)}), so nothing was "
            f"submitted. {_OTHER_WAY}"
        ) from error
    if not kept:
        raise NotSubmitted(
            f"The transpiler stages of {backend.name} merge the unknown with the control, or "
            f"change their pulses, so nothing was submitted. {_OTHER_WAY}"
        )
    # Only angles are checked: a stage may add what the target leaves out, such as IQM's moves.
    for circuit, step in ((c, step) for c in staged for step in c.data if step.params):
        place = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
        if step.name in target and (cause := explain_refusal(target, step.operation, place)):
            raise NotSubmitted(
                f"{backend.name} cannot run what its transpiler stages made: {cause}. Nothing was "
                f"submitted. {_OTHER_WAY}"
            )
    return staged


def _fence(part: Part) -> Part:
    """Return the part with a barrier after each pulse of its slices: stages merge what they can."""
    period: list[Step] = []
    for operation, members in part.period:
        period.append((operation, members))
        if isinstance(operation, Gate) and operation.name != "rz":
            period.append((_FENCE, members))
    return replace(part, period=period)


def _is_kept(blueprint: Blueprint, circuit: QuantumCircuit, target: Target) -> bool:
    """Say whether each probe is where it was, and does between its barriers what it did."""
    wires: dict[int, list[Instruction]] = {}
    read = {}
    for step in circuit.data:
        for qubit in (circuit.find_bit(bit).index for bit in step.qubits):
            wires.setdefault(qubit, []).append(step.operation)
            if step.name == "measure":
                read[circuit.find_bit(step.clbits[0]).index] = qubit
    for k, part in enumerate(blueprint.parts):
        if part is None:
            continue
        skipped = sum(op.name == "barrier" and PROBE in on for op, on in part.start)
        slices = _trace((op for op, on in part.period if PROBE in on), target) * part.repeats
        found = _trace(wires[part.qubits[PROBE]], target)[skipped : skipped + len(slices)]
        moved = (read.get(2 * k), read.get(2 * k + 1)) != part.qubits
        if moved or len(found) != len(slices) or not np.allclose(found, slices, 0, 1e-7):
            return False
    return True


def _trace(operations: Iterable[Instruction], target: Target) -> list[tuple[float, float]]:
    """Return sin(θ/2) of the rotation, and the microseconds of waiting, up to each of the barriers.

    Rotations about z are left out, since a stage may carry them along as a change of frame.
    """
    stretches = []
    turn, wait = np.eye(2), 0.0
    for operation in operations:
        if operation.name == "barrier":
            stretches.append((abs(turn[0, 1]), wait))
            turn, wait = np.eye(2), 0.0
        elif operation.name == "delay":
            wait += 1e6 * time_instruction(operation, (), target)
        elif operation.num_qubits > 1 or operation.num_clbits:
            wait = np.nan  # which matches nothing
        else:
            known = hasattr(operation, "__array__")
            turn = (np.asarray(operation) if known else Operator(operation).data) @ turn
    return stretches
