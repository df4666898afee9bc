"""From the plans of one pair of qubits, or of many, to the circuits and the cost of one job."""

from collections.abc import Callable, Sequence

from qmetro_circuits.circuits.compiler import Compiler, lay_side_by_side
from qmetro_circuits.circuits.pairs import find_broken
from qmetro_circuits.circuits.parts import Blueprint
from qmetro_circuits.circuits.target import read_instruction
from qmetro_circuits.circuits.unknowns import Unknown
from qmetro_circuits.devices.device import Device, Workload
from qmetro_circuits.devices.ledger import JOB_OVERHEAD_SECONDS
from qmetro_circuits.errors import BackendError
from qmetro_circuits.protocol.plan import Plan

#: What is measured, on which (probe, ancilla), and how.
PairPlan = tuple[Unknown, tuple[int, int], Plan]


def build_workload(
    device: Device,
    *layers: Sequence[PairPlan],
    fill: Callable[[list[Blueprint]], list[Blueprint]] = list,
) -> Workload:
    """Return one job for all the plans, or raise `BackendError` if the device would refuse it.

    Args:
        device: Where the job is to run.
        layers: Each holds pairs that share no qubit, and so run side by side. A layer takes as
            many circuits as its longest plan, and the next layer's follow. Pair k of a layer
            has column k of the job's counts. All settings must have the same shots.
        fill: Adds to the circuits whatever their waiting qubits are to do.
    """
    target, circuits = device.target, []
    pairs = [pair for layer in layers for _, pair, _ in layer]
    if broken := find_broken(device.backend, pairs):
        (probe, ancilla), cause = min(broken.items())
        raise BackendError(
            f"Qubits {probe} and {ancilla} of {device.name} no longer work as a pair ({cause}), so "
            "nothing was submitted. Wait for its next calibration, or start a new run."
        )
    for layer in layers:
        circuits += fill(lay_side_by_side([(Compiler(u, target, q), plan) for u, q, plan in layer]))
    (shots,) = {s.shots for layer in layers for _, _, plan in layer for s in plan.settings}
    device.check_circuits(circuits, shots)
    reset = max(read_instruction(target, "reset", (q,))[0] or 0.0 for pair in pairs for q in pair)
    each = sum(device.repetition_delay + reset + circuit.time(target) for circuit in circuits)
    return Workload(circuits, shots, JOB_OVERHEAD_SECONDS + shots * each)
