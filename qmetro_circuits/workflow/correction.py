"""What of one qubit's error β a virtual `rz` can cancel, and what pulses would cost."""

import math

import numpy as np

from qmetro_circuits.circuits.unknowns import Unknown
from qmetro_circuits.source import Origin
from qmetro_circuits.theory.rotations import Array


def split_error(unknown: Unknown, beta: Array) -> tuple[float, float, Array]:
    """Return the angles of an `rz` before and after the ideal gate U, and the β that they leave.

    To first order they act along z and along U†zU, so β is projected on those two.
    """
    w, x, y, z = unknown.ideal
    axes = np.array(
        [[0, 0, 1], [2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)]]
    )
    # Nearly parallel axes would need angles that are too large for the first order.
    parts = np.linalg.lstsq(axes.T, beta, rcond=min(0.1, math.hypot(*beta) ** 0.5))[0]
    return -2 * float(parts[0]), -2 * float(parts[1]), beta - parts @ axes


def warn_of_pulses(unknown: Unknown, origin: Origin, beta: Array) -> tuple[str, ...]:
    """Warn if the two `sx` of a compiled correction add more infidelity than `rz` would leave."""
    cost = 2 * origin.calibration.qubits[0].pulse_error if origin.calibration else 0.0
    # A detuning of δ radians in each pulse makes these δ/π, and two sx then miss by √8·δ/π.
    tilts = {("x",): beta[1], ("sx",): (beta[1] + beta[2]) / 2}
    cost += 2 / 3 * 8 * tilts.get(tuple(getattr(unknown, "names", ())), 0) ** 2
    gain = 2 / 3 * np.sin(np.linalg.norm(split_error(unknown, beta)[2])) ** 2
    return (
        f"On a device this correction compiles to two sx pulses, whose infidelity of about "
        f"{cost:.1e} exceeds the {gain:.1e} that only pulses can remove. Use rz_correction().",
    ) * bool(cost > gain)
