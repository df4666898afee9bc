"""The circuits of a stored plan, rebuilt with no backend and no account."""

from collections.abc import Mapping
from typing import Any

from qiskit import QuantumCircuit

from qmetro_circuits.circuits.compiler import Compiler
from qmetro_circuits.circuits.native import make_ideal_target
from qmetro_circuits.circuits.unknowns import decode_unknown
from qmetro_circuits.errors import InputError
from qmetro_circuits.protocol.plan import Plan


def rebuild_circuits(
    settings: Mapping[str, Any], backend: Mapping[str, Any], plan: Plan
) -> list[QuantumCircuit]:
    """Return the circuits of `plan`, on the qubits and in the gates that the run used."""
    if not settings:
        raise InputError("The run's settings are damaged; restore run.json to get its circuits.")
    unknown = decode_unknown(settings["unknown"])
    probe, ancilla = backend.get("qubits") or (0, 1)
    qubits = (probe, ancilla)
    if backend.get("calibration"):
        from qmetro_circuits.circuits.calibration import Calibration, rebuild_target

        target = rebuild_target(Calibration(**backend["calibration"]), compact=False)
        return Compiler(unknown, target, qubits).compile(plan)
    noise = settings.get("noise")
    if noise and noise["kind"] == "model":
        from qmetro_circuits.simulators.noise_models import decode_model, fit_target

        target = fit_target(decode_model({**noise, "whole": True}), qubits, unknown)
    else:
        target = make_ideal_target(qubits)
    return Compiler(unknown, target, qubits, untouched=True).compile(plan)
