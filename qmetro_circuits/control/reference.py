"""Reference circuits: the control's pulses on their own, and the error that they would add.

An `sx` pulse that is slightly wrong equals rz(a)·rx(π/2 + ε)·rz(a), once its own phase defines
the x axis. The circuits alternate between the two Euler forms of the control, which cancels ε and
the a between its two pulses. That leaves rz(a)·control·rz(a) in each slice, which looks like a
field. Slices without the unknown turn by a about z, and so measure it.
"""

import math
from dataclasses import replace

import numpy as np

from qmetro_circuits.control.allocation import allocate
from qmetro_circuits.control.goal import MIN_SHOTS, Goal
from qmetro_circuits.control.policies import design_round
from qmetro_circuits.inference.blocks import gather
from qmetro_circuits.inference.track import Track
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.protocol.plan import Counts, Setting
from qmetro_circuits.theory.rotations import (
    Array,
    exponentiate,
    invert,
    logarithm,
    multiply,
    to_bloch_matrix,
)

#: The bound on the phase error a, in radians. Working devices are ten times better.
_BOUND = 0.06
#: The reference gets this share of a round's shots, in the rounds that need it.
_SHARE = 0.25
_FEWEST_SHOTS = 24


class Reference:
    """Measures the phase error of the control's pulses, and takes it out of the estimate."""

    def __init__(self, apparatus: Apparatus) -> None:
        self._main = apparatus
        self._apparatus = Apparatus(
            slice_time=1,
            time_step=1,
            max_slices=apparatus.max_slices,
            twirl=apparatus.twirl,
            equal_shots=apparatus.equal_shots,
        )
        self._track = Track(_BOUND, widest=0.5)

    def count_shots(self, beta: Array, time: float, shots: int, expected_variance: float) -> int:
        """Return the shots to set aside, if the pulses would add much to the next variance."""
        added = self._estimate()[1] * float(np.sum(self._find_effect(beta, time) ** 2))
        share = max(int(_SHARE * shots), min(_FEWEST_SHOTS, shots // 2))
        return share if added > 0.15 * expected_variance and share >= MIN_SHOTS else 0

    def plan(self, shots: int, number: int, each: int | None) -> list[Setting]:
        """Return the reference circuits, with `each` shots apiece if that is given."""
        control = np.array([0.0, 0.0, self._estimate()[0]])
        goal = Goal(bound=_BOUND, shots=shots)
        design = design_round(
            goal, self._apparatus, self._track, rounds_left=1, time_left=math.inf, control=control
        )
        assert design is not None
        # Few circuits and no guards: a pulse's phase is known to be small and steady.
        design = replace(design, angle=min(design.angle, 0.5), rungs=(), guarded=False)
        if each is not None:
            design = replace(design, shots=min(shots, 149))
        settings = allocate(design, self._apparatus, number)
        return [replace(s, time=0.0, role="reference", shots=each or s.shots) for s in settings]

    def add(self, number: int, settings: list[Setting], counts: Counts) -> None:
        """Take in the counts of reference circuits."""
        self._track.add(gather(number, settings, counts))

    def correct(self, beta: Array, covariance: Array, time: float) -> tuple[Array, Array]:
        """Return the estimate without the pulses' share, and its larger covariance."""
        phase, variance = self._estimate()
        effect = self._find_effect(beta, time)
        # The cancellation is of first order. The second order acts like a relative error of the
        # control. ε is not measured, so the apparatus has to bound it.
        size = math.hypot(*beta) * self._main.pulse_pairs
        floor = max(abs(phase), self._main.pulse_error) ** 2 * size / 2
        floor += phase**2 * math.hypot(*effect) / 8
        added = variance * np.outer(effect, effect) + floor**2 * np.eye(3)
        if self._main.pulse_error:
            # If the gate tips the z axis by θ, its control is also off by ε²·sin θ / 4.
            axis = np.cross([0, 0, 1], to_bloch_matrix(np.array(self._main.gate))[2])
            added += max(self._main.pulse_error / 2, math.hypot(*beta)) ** 4 * np.outer(axis, axis)
        return beta - phase * effect, covariance + added

    def _estimate(self) -> tuple[float, float]:
        if self._track.status not in ("ok", "beyond-bound", "poor-fit"):
            return 0.0, _BOUND**2 / 5
        posterior = self._track.report()
        slices = float(self._track.blocks.time.max()) if self._track.blocks else 1.0
        share = slices / (slices + 1)  # the rotations at the two ends act as one more slice
        return float(posterior.mean[2]) * share, float(posterior.covariance[2, 2])

    def _find_effect(self, beta: Array, time: float) -> Array:
        """Return the apparent field for each radian of phase error, in an evolution of `time`."""
        tau, small = self._main.slice_time or 1.0, 1e-6
        unknown = exponentiate(beta * tau)
        real = multiply(self._main.gate, unknown)
        phase = exponentiate([0, 0, small * self._main.pulse_pairs / 2])
        one_slice = multiply(multiply(phase, invert(real)), multiply(phase, real))
        change = logarithm(multiply(unknown, one_slice)) - logarithm(unknown)
        # The rotations before and after the evolution each add half of one such error.
        return change / (small * tau) + np.array([0, 0, 1 / time])
