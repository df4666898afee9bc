"""The errors that a model's figures imply: those of each gate, and those of waiting.

A phase φ at a place is exp(−iφ|1⟩⟨1|) on a qubit, and exp(−iφ|11⟩⟨11|) on a link.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from qmetro_circuits.characterization.record import ModelRecord, Place
from qmetro_circuits.circuits.calibration import InstructionCalibration, rebuild_target
from qmetro_circuits.theory.rotations import Array

if TYPE_CHECKING:
    from qiskit.transpiler import Target

ANGLES = {"x": math.pi, "sx": math.pi / 2}
#: These leave the populations alone, and do nothing to a qubit in |0⟩.
PASSIVE = ("rz", "id", "delay", "barrier", "measure")


@dataclass
class GateError:
    """A real gate, as the phases `before` it, a core, and the phases `after` it.

    Attributes:
        covered: The places whose field during the gate is part of these phases.
        turn: For `x` and `sx`, the core is exp(−i turn·σ). Any other core is ideal.
        miss: How far the core is from ideal, as the |β| of exp(−iβ·σ).
    """

    before: dict[Place, float] = field(default_factory=dict)
    after: dict[Place, float] = field(default_factory=dict)
    covered: tuple[Place, ...] = ()
    turn: Array | None = None
    miss: float = 0.0


def describe_gate(record: ModelRecord, name: str, qubits: tuple[int, ...]) -> GateError:
    """Return a gate's coherent error. An entangler with no measured phases is taken as ideal."""
    place = tuple(sorted(qubits))
    own = record.values.get(place, {})
    if len(place) == 2:
        zi, iz, zz = (own.get(f"cz_{term}", 0.0) * (name == "cz") for term in ("zi", "iz", "zz"))
        halves = {place[:1]: -zi - zz, place[1:]: -iz - zz, place: 2 * zz}
        # An echoed entangler is calibrated with the field in it, but a bare cz is not.
        return GateError(halves, halves, (*halves,) * (name != "cz" or "cz_zi" in own))
    if name not in ANGLES:
        return GateError()
    half = (ANGLES[name] + own.get(f"{name}_over_rotation", 0.0)) / 2
    tilt, covered = own.get(f"{name}_tilt_z", 0.0), (place,) * (f"{name}_tilt_z" in own)
    if name == "x":  # a half turn's tilt to z is no product of phases and a turn about x
        side, turn = own.get("x_tilt_y", 0.0), half * np.array([math.cos(tilt), 0, math.sin(tilt)])
        miss = math.acos(math.sin(half) * math.cos(tilt))
        return GateError({place: side}, {place: -side}, covered, turn, miss)
    edge = {place: -math.atan(math.tan(half) * math.sin(tilt))}
    half = math.asin(math.sin(half) * math.cos(tilt))
    return GateError(edge, edge, covered, np.array([half, 0, 0]), abs(half - math.pi / 4))


def find_decay(figures: Mapping[str, float], seconds: float) -> tuple[float, float]:
    """Return what a wait leaves of a qubit's excitation and of its coherence, with T2 ≤ 2·T1."""
    t1 = figures.get("t1", math.inf)
    return math.exp(-seconds / t1), math.exp(-seconds / min(figures.get("t2", math.inf), 2 * t1))


def split_error(record: ModelRecord, gate: InstructionCalibration) -> tuple[float, float]:
    """Return a gate's calibrated infidelity beyond decay, and that of the measured decay."""

    def decay(source: Mapping[Place, Mapping[str, float]]) -> float:
        left = [find_decay(source[qubit,], gate.duration or 0) for qubit in gate.qubits]
        fidelity = math.prod((1 + excited + 2 * coherent) / 4 for excited, coherent in left)
        return (1 - fidelity) / (1 + 0.5 ** len(left))

    return (gate.error or 0) - decay(record.calibrated), decay(record.values)


def build_target(record: ModelRecord) -> "Target":
    """Return the device's target, with the measured T1 and T2, and the errors that follow."""

    def update(gate: InstructionCalibration) -> InstructionCalibration:
        own, error = record.values[gate.qubits[:1]], gate.error
        if gate.name == "measure":
            error = (own.get("readout_error_0", 0) + own.get("readout_error_1", 0)) / 2
        elif gate.name not in (*PASSIVE, "reset"):
            real = describe_gate(record, gate.name, gate.qubits)
            phases = {place: phase + real.after[place] for place, phase in real.before.items()}
            # As terms of Z on each qubit, and of ZZ. Those of a pulse turn its axis.
            zz = phases.pop(tuple(sorted(gate.qubits))) / 4 if len(gate.qubits) == 2 else 0
            square = real.miss**2 + zz**2 + sum((phase / 2 + zz) ** 2 for phase in phases.values())
            error = max(0, sum(split_error(record, gate))) + square / (1 + 0.5 ** len(gate.qubits))
        dead = gate.name not in PASSIVE[:-1] and any({*gate.qubits} >= {*p} for p in record.dead)
        return gate.model_copy(update={"error": 1.0 if dead else error})

    qubits = [
        qubit.model_copy(update={n: record.values[qubit.index,].get(n) for n in ("t1", "t2")})
        for qubit in record.calibration.qubits
    ]
    today = {"qubits": qubits, "instructions": [*map(update, record.calibration.instructions)]}
    return rebuild_target(record.calibration.model_copy(update=today), compact=False)
