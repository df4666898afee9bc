"""A saved run's simulator and circuits, rebuilt with no backend and no account."""

from typing import TYPE_CHECKING

from qmetro_circuits.circuits.calibration import rebuild_target
from qmetro_circuits.errors import InputError
from qmetro_circuits.protocol.plan import Plan
from qmetro_circuits.simulators.base import Simulator
from qmetro_circuits.simulators.noise import Noise, StoredNoiseModel
from qmetro_circuits.source import Origin
from qmetro_circuits.workflow import select
from qmetro_circuits.workflow.problem import Problem

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


def rebuild_simulator(problem: Problem, origin: Origin) -> Simulator:
    """Return the run's simulator, or the model of its device with the saved calibration."""
    if origin.calibration is None:
        return select.open_simulator(problem, "exact" if origin.name == "exact" else "aer")
    from qmetro_circuits.simulators.aer import open_device_model

    asked = problem.unknown, problem.goal.bound, problem.circuit_form
    faults = problem.noise if isinstance(problem.noise, Noise) else None
    model = open_device_model(*asked, origin.name, origin.calibration, faults=faults)
    return select.equip(model, problem)


def rebuild_circuits(problem: Problem, origin: Origin, plan: Plan) -> list["QuantumCircuit"]:
    """Return the circuits of `plan`, on the qubits and in the gates that the run used."""
    from qmetro_circuits.circuits.compiler import Compiler
    from qmetro_circuits.circuits.native import make_ideal_target

    unknown, noise, qubits = problem.unknown, problem.noise, origin.qubits or (0, 1)
    if not unknown.has_circuits:
        raise InputError(f"The unknown of kind {unknown.kind!r} has no circuits here.")
    if origin.calibration:
        target = rebuild_target(origin.calibration, compact=False)
        return Compiler(unknown, target, qubits).compile(plan)
    if isinstance(noise, Noise | None):
        target = make_ideal_target(qubits)
    else:
        from qmetro_circuits.simulators import noise_models as models

        if not isinstance(noise, StoredNoiseModel):
            noise = models.encode_model(models.cut_model(noise, qubits))
        model = models.decode_model(noise.model_copy(update={"whole": True}))
        target = models.fit_target(model, qubits, unknown)
    return Compiler(unknown, target, qubits, untouched=True).compile(plan)
