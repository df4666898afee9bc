"""What the controller may know of the set-up: which circuits can run, never the unknown's value."""

import math
from dataclasses import dataclass

from qmetro_circuits import limits

#: An over-rotation in radians, several times that of a working device: coverage for precision.
POOR_PULSE = 0.015
TWIRLS = ("none", "readout", "full")
#: A guard's slices are this share of the signal's: nearer 1 lets a field of |β| + π/τ pass for β.
_SHORTER_SLICE = 0.83


@dataclass(frozen=True, kw_only=True)
class Apparatus:
    """The abilities of whatever runs the circuits. Times are in the unit in which β is in rad/unit.

    Attributes:
        slice_time: The time τ of one slice, or None if the control acts during the evolution.
        time_step: The grid on which a slice can be shortened; 0 if there is none.
        wait: The part of each slice's time that is not on that grid and cannot be shortened.
        max_slices: The most slices in a circuit.
        max_time: The longest evolution of a shot, or None.
        coherence_time: A guess at the time over which contrast falls by 1/e. It only limits the
            first round's time, so a stale value cannot bias the answer.
        twirl: "readout" spreads each basis over four Pauli flips, which cancels readout asymmetry.
            "full" also rotates the probe before the evolution, which cancels the coherent errors
            of the preparation, the ancilla and the measurement to first order.
        equal_shots: Whether all circuits of a round need the same number of shots.
        pulse_pairs: The pairs of `sx` pulses in a slice whose phase error is not part of the
            unknown. If there are any, reference circuits measure that error.
        pulse_error: The largest over-rotation of those pulses, in radians, that the error bars
            allow for. The circuits cancel its first order.
        gate: The quaternion of the ideal gate that the control undoes in each slice.

    Example:
        >>> Apparatus(slice_time=0.5, max_slices=100).longest_time
        50.0
    """

    slice_time: float | None = None
    time_step: float = 0.0
    wait: float = 0.0
    max_slices: int = limits.MAX_SLICES
    max_time: float | None = None
    coherence_time: float | None = None
    twirl: str = "full"
    equal_shots: bool = False
    pulse_pairs: int = 0
    pulse_error: float = POOR_PULSE
    gate: tuple[float, float, float, float] = (1.0, 0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        for name in ("slice_time", "max_time", "coherence_time"):
            if getattr(self, name) is not None:
                limits.check_positive(name, getattr(self, name))
        for name in ("time_step", "wait", "pulse_error"):
            limits.check_number(name, getattr(self, name), least=0, most=limits.LARGEST)
        limits.check_integer("max_slices", self.max_slices, least=2, most=limits.MAX_SLICES)
        limits.check_integer("pulse_pairs", self.pulse_pairs, least=0, most=2)
        limits.check_choice("twirl", self.twirl, TWIRLS)
        w, x, y, z = (limits.check_number("gate", q, least=-1.001, most=1.001) for q in self.gate)
        object.__setattr__(self, "gate", (w, x, y, z))

    @property
    def longest_time(self) -> float:
        """The longest evolution that can run."""
        longest = self.max_time or math.inf
        return min(longest, self.slice_time * self.max_slices) if self.slice_time else longest

    def fit_time(self, time: float) -> tuple[float, int]:
        """Return the longest evolution up to `time` that can run, or else the shortest of all.

        The answer is (time, slices). Slices come in pairs, since the ancilla's echo and the
        control's pulses cancel their errors over two slices.

        >>> Apparatus(slice_time=0.5).fit_time(3.7)
        (3.0, 6)
        """
        time = min(time, self.longest_time)
        if self.slice_time is None:
            return time, 0
        slices = 2 * int(time / (2 * self.slice_time) * (1 + 1e-12))
        if slices:
            return slices * self.slice_time, slices
        if not self.time_step:
            return time, 2
        steps = int((time / 2 - self.wait) / self.time_step * (1 + 1e-12))
        if steps < 1:
            return self.time_step + self.wait, 1
        return 2 * (steps * self.time_step + self.wait), 2

    def shorten_slices(self, time: float, slices: int) -> float:
        """Return the time of as many slices, each about a sixth shorter where that can be.

        >>> Apparatus(slice_time=10, time_step=1).shorten_slices(40, slices=4)
        32.0
        """
        tau = _SHORTER_SLICE * time / slices
        if self.time_step:
            tau = max(1, int((tau - self.wait) / self.time_step)) * self.time_step + self.wait
        return slices * tau
