"""What β means for an idle qubit and for a gate, with error bars and caveats."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from qmetro_circuits.stats import Estimate
from qmetro_circuits.theory.rotations import Array, exponentiate, multiply

#: The most that |β| times a pulse's length may be, for the reference circuits to cancel it.
_MOST_PULSE_PHASE = 0.04


def is_in_seconds(unknown: Mapping[str, Any]) -> bool:
    """Say whether β is in rad/s: for an idle qubit, and for a lab whose bound came with a unit."""
    return unknown.get("kind") == "idle" or unknown.get("unit") == "rad/s"


def name_units(unknown: Mapping[str, Any]) -> tuple[str, str]:
    """Return the units of β and of time, which are empty where the user chose them."""
    if is_in_seconds(unknown):
        return "rad/s", "s"
    return ("rad", "uses") if unknown.get("kind") == "gate" else ("", "")


def derive_quantities(
    unknown: Mapping[str, Any], beta: Array, covariance: Array
) -> dict[str, Estimate]:
    """Return the figures that go with this kind of unknown."""
    sigma = np.sqrt(covariance.diagonal()).tolist()

    def scale(name: str, factor: float) -> dict[str, Estimate]:
        return {
            name.format(axis): Estimate(factor * value, abs(factor) * error)
            for axis, value, error in zip("xyz", beta.tolist(), sigma, strict=True)
        }

    if is_in_seconds(unknown):
        detuning = Estimate(-float(beta[2]) / math.pi, sigma[2] / math.pi)
        return scale("beta_{}_hz", 1 / math.pi) | {"detuning_hz": detuning}
    if unknown.get("kind") != "gate":
        return {}
    ideal = np.array(unknown["ideal"], dtype=float)
    functions: dict[str, Callable[[Array], Array]] = {}
    # An error that is not small beside the gate itself is neither an over-rotation nor a tilt.
    if (sine := np.linalg.norm(ideal[1:])) > max(1e-6, 2 * math.hypot(*beta)):
        axis, angle = ideal[1:] / sine, math.atan2(sine, ideal[0])

        def find_over_rotation(fields: Array) -> Array:
            real = multiply(ideal, exponentiate(fields))
            return 2 * (np.arctan2(np.linalg.norm(real[:, 1:], axis=1), real[:, 0]) - angle)

        def find_tilt(fields: Array) -> Array:
            real = multiply(ideal, exponentiate(fields))[:, 1:]
            return np.arctan2(np.linalg.norm(np.cross(real, axis), axis=1), real @ axis)

        functions = {"over_rotation": find_over_rotation, "axis_tilt": find_tilt}
    functions["coherent_infidelity"] = lambda f: np.sin(np.linalg.norm(f, axis=1)) ** 2 * 2 / 3
    spread = {name: _propagate(f, beta, covariance) for name, f in functions.items()}
    return spread | scale("correction_{}", -2)


def _propagate(function: Callable[[Array], Array], beta: Array, covariance: Array) -> Estimate:
    """Return f(β̂) and the rms of f(β) − f(β̂), which holds where f is not linear, as at β = 0."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(6)
    grid = np.stack(np.meshgrid(nodes, nodes, nodes), axis=-1).reshape(-1, 3)
    weight = np.einsum("i,j,k->ijk", weights, weights, weights).ravel() / weights.sum() ** 3
    values, vectors = np.linalg.eigh(covariance)
    fields = beta + grid * np.sqrt(np.maximum(values, 0)) @ vectors.T
    value = float(function(beta[None])[0])
    return Estimate(value, float(np.sqrt(weight @ (function(fields) - value) ** 2)))


def warn_of_slow_pulses(
    unknown: Mapping[str, Any], backend: Mapping[str, Any], size: float
) -> tuple[str, ...]:
    """Return a warning if an idle field of this size is too strong for a real device's pulses."""
    calibration = backend.get("calibration")
    if unknown.get("kind") != "idle" or not calibration or backend.get("simulated"):
        return ()
    pulse = calibration["qubits"][0]["pulse_duration"]
    if size * pulse <= _MOST_PULSE_PHASE:
        return ()
    most = _MOST_PULSE_PHASE / pulse
    return (
        f"A field of {size:.2g} rad/s spoils the control's pulses, which last {pulse * 1e9:.0f} "
        f"ns. The estimate holds only for a field below {most:.2g} rad/s "
        f"({most / math.pi / 1e3:.0f} kHz); reduce it first, as with a Ramsey experiment.",
    )


def write_notes(unknown: Mapping[str, Any], backend: Mapping[str, Any]) -> tuple[str, ...]:
    """Return the conventions and limits that a reader of the result has to know."""
    kind, simulated = unknown.get("kind"), backend.get("simulated")
    if kind not in ("idle", "gate"):
        return (_IDLE,) if is_in_seconds(unknown) else ()
    notes = [_IDLE if kind == "idle" else _GATE, _GAUGE]
    if kind == "gate" and (sine := math.hypot(*unknown["ideal"][1:])) > 1e-6:
        angle = 2 * math.atan2(sine, unknown["ideal"][0]) / math.pi
        axis = ", ".join(f"{round(part / sine, 3) + 0.0:g}" for part in unknown["ideal"][1:])
        notes[0] += f" The ideal gate is taken as a turn by {angle:.4g}π about ({axis})."
    if any(gate["name"] in ("sx", "sxdg") for gate in unknown.get("gates", ())):
        notes.append(_SX)
    if calibration := backend.get("calibration"):
        native = {"delay"} | {entry["name"] for entry in calibration["instructions"]}
        if others := sorted({gate["name"] for gate in unknown.get("gates", ())} - native):
            notes.append(_TRANSLATED.format(", ".join(others)))
    if kind == "idle" and not simulated:
        notes.append(_TRANSVERSE)
    if simulated and unknown.get("beta") is None:
        notes.append("Nothing was planted, so this measures only what the noise model holds.")
    return tuple(notes)


_IDLE = (
    "H = β·σ with σz|0⟩ = +|0⟩, and β = π·f for f in Hz. The detuning, −β_z/π, is the qubit's "
    "frequency minus the drive's: add it to the drive's frequency, or follow a wait t with "
    "rz(−2·β_z·t)."
)
_GATE = (
    "real = ideal·exp(−iβ·σ). Angles are in radians. The correction is the rotation vector −2β: "
    "apply rx, ry and rz by its components before the gate."
)
_GAUGE = (
    "The x axis is that of the probe's sx pulse. A phase shared by all of its pulses cannot be "
    "seen, and is not in the error bars."
)
_TRANSLATED = (
    "The device has no standard gate {}, so this measures a translation into its own gates. "
    "`qmetro circuits` shows it."
)
_TRANSVERSE = (
    "βx and βy have two errors that are not in their error bars: the field also acts during the "
    "pulses, and a ZZ coupling to the ancilla shrinks them. Each can reach a few percent."
)
_SX = (
    "This measures sx against sx: its over-rotation and its tilt toward z are real, but a turn of "
    "its axis about z reads as zero by definition."
)
