"""Switches off one source of noise: readout, gates, decoherence, drift, ZZ or parity."""

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from qmetro_circuits.cases.grid import Simulation
from qmetro_circuits.circuits.calibration import Calibration, QubitCalibration
from qmetro_circuits.errors import QmetroWarning
from qmetro_circuits.simulators.base import Simulator
from qmetro_circuits.simulators.exact import ExactBackend
from qmetro_circuits.simulators.noise import FAULTS, Noise, StoredNoiseModel

SOURCES = ("readout", "gates", "decoherence")
_WITHOUT: dict[str, dict[str, Any]] = {
    "readout": {"readout": 0},
    "gates": {"gate_error": 0},
    "decoherence": {"t1": None, "t2": None, "depolarizing": 0},
    **{fault: {fault: 0} for fault in FAULTS},
}


def switch_off_each(model: Simulation) -> tuple[Simulator, dict[str, Simulator]]:
    """Return the simulator with all its noise, and one without each source that it has.

    All of them plan with the same apparatus, so that only the noise differs.
    """
    asked, apparatus, origin = model.problem, model.simulator.apparatus, model.simulator.origin
    unknown, noise = asked.unknown, asked.noise
    if isinstance(noise, Noise) and not origin.calibration:
        noise = noise if np.any(noise.readout) else replace(noise, readout=0)
        return ExactBackend(unknown, noise, apparatus), {
            source: ExactBackend(unknown, less, apparatus)
            for source in _WITHOUT
            if (less := replace(noise, **_WITHOUT[source])) != noise
        }

    from qmetro_circuits.simulators import aer, noise_models

    problem, found = (unknown, asked.goal.bound, asked.form), dict[str, Simulator]()
    if calibration := origin.calibration:
        faults = model.simulator.noise.faults
        for fault in FAULTS:
            if faults and getattr(faults, fault):
                less = replace(faults, **_WITHOUT[fault])
                found[fault] = aer.open_device_model(*problem, "model", calibration, faults=less)
        for source in SOURCES:
            if (record := mute_calibration(calibration, source)) != calibration:
                found[source] = aer.open_device_model(*problem, "model", record, faults=faults)
    else:
        noise = noise_models.decode_model(noise) if isinstance(noise, StoredNoiseModel) else noise
        noise = noise_models.cut_model(noise, qubits := origin.qubits or (0, 1))
        for source in SOURCES:
            if (muted := noise_models.mute_noise_model(noise, source)) is not None:
                # It would warn of noise that is left unused.
                with warnings.catch_warnings(action="ignore", category=QmetroWarning):
                    found[source] = aer.open_noise_model(*problem, muted, qubits)
    for simulator in found.values():
        simulator.apparatus = apparatus
    return model.simulator, found


def mute_calibration(calibration: Calibration, source: str) -> Calibration:
    """Return a copy of a calibration record without one source of noise.

    A gate's listed error includes the relaxation during it, and Aer adds depolarizing noise to
    make up the rest. That rest is "gates"; all relaxation, in gates too, is "decoherence".
    """
    record = calibration.model_dump()
    for entry in record["instructions"]:
        # An error of ½ or more marks a gate that is out of order, which has to stay so.
        if entry["name"] == "measure" or not 0 < (entry["error"] or 0) < 0.5:
            continue
        if source == "gates":
            entry["error"] = 0.0
        elif source == "decoherence":
            members = [qubit for qubit in calibration.qubits if qubit.index in entry["qubits"]]
            entry["error"] = max(0.0, entry["error"] - _relax(members, entry["duration"] or 0))
    for qubit in record["qubits"]:
        if source == "readout":
            qubit["misread"] = [0.0, 0.0]
        elif source == "decoherence":
            qubit["t1"] = qubit["t2"] = None
    return Calibration(**record)


def _relax(qubits: list[QubitCalibration], duration: float) -> float:
    """Return the average infidelity that T1 and T2 alone give a gate."""
    fidelity, size = 1.0, 2 ** len(qubits)
    for qubit in qubits:
        t1 = qubit.t1 or math.inf
        t2 = min(qubit.t2 or math.inf, 2 * t1)
        fidelity *= (1 + math.exp(-duration / t1) + 2 * math.exp(-duration / t2)) / 4
    return (1 - fidelity) * size / (size + 1)
