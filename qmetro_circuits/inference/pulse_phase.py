"""The phase error of the control's pulses, which reference circuits measure.

An `sx` pulse that is slightly wrong equals rz(a)·rx(π/2 + ε)·rz(a), once its own phase defines
the x axis. The circuits alternate between the two Euler forms of the control, which cancels ε and
the a between its two pulses. That leaves rz(a)·control·rz(a) in each slice, which looks like a
field. Slices without the unknown turn by a about z, and so measure it.
"""

import math

import numpy as np

from qmetro_circuits.inference.track import Track
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.theory import rotations
from qmetro_circuits.theory.rotations import Array, exponentiate, invert, logarithm, multiply

#: The bound on a in radians, ten times that of a working device, and the most to which a search
#: widens it. Larger ones allow for worse pulses, and need more rounds to measure them.
PHASE_BOUND, _WIDEST_PHASE = 0.06, 0.5


class PulsePhase:
    """Follows the phase error a, and takes its effect out of an estimate of β.

    Attributes:
        track: The reference circuits' counts. Their "field" is (0, 0, a), if a slice lasts 1.
    """

    def __init__(self, apparatus: Apparatus) -> None:
        self._apparatus = apparatus
        self.track = Track(PHASE_BOUND, _WIDEST_PHASE)

    def estimate(self) -> tuple[float, float]:
        """Return a in radians, and its variance."""
        if self.track.status not in ("ok", "beyond-bound", "poor-fit"):
            return 0.0, PHASE_BOUND**2 / 5
        posterior = self.track.report()
        slices = float(self.track.blocks.time.max()) if self.track.blocks else 1.0
        share = slices / (slices + 1)  # the rotations at the two ends act as one more slice
        return float(posterior.mean[2]) * share, float(posterior.covariance[2, 2])

    def correct(self, beta: Array, covariance: Array, time: float) -> tuple[Array, Array]:
        """Return β̂, found at `time`, without the pulses' share, and its larger covariance."""
        phase, variance = self.estimate()
        effect, apparatus = self.find_effect(beta, time), self._apparatus
        # The cancellation is of first order. The second order acts like a relative error of the
        # control. ε is not measured, so the apparatus has to bound it.
        size = math.hypot(*beta) * apparatus.pulse_pairs
        floor = max(abs(phase), apparatus.pulse_error) ** 2 * size / 2
        floor += phase**2 * math.hypot(*effect) / 8
        added = variance * np.outer(effect, effect) + floor**2 * np.eye(3)
        if apparatus.pulse_error:
            # If the gate tips the z axis by θ, its control is also off by ε²·sin θ / 4.
            axis = np.cross([0, 0, 1], rotations.to_bloch_matrix(np.array(apparatus.gate))[2])
            added += max(apparatus.pulse_error / 2, math.hypot(*beta)) ** 4 * np.outer(axis, axis)
        return beta - phase * effect, covariance + added

    def find_effect(self, beta: Array, time: float) -> Array:
        """Return the apparent field for each radian of phase error, in an evolution of `time`."""
        tau, small = self._apparatus.slice_time or 1.0, 1e-6
        unknown = exponentiate(beta * tau)
        real = multiply(self._apparatus.gate, unknown)
        phase = exponentiate([0, 0, small * self._apparatus.pulse_pairs / 2])
        one_slice = multiply(multiply(phase, invert(real)), multiply(phase, real))
        change = logarithm(multiply(unknown, one_slice)) - logarithm(unknown)
        # The rotations before and after the evolution each add half of one such error.
        return change / (small * tau) + np.array([0, 0, 1 / time])
