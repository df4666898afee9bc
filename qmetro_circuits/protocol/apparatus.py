"""What the controller may know of the set-up: which circuits can run, never the unknown's value."""

import math
from dataclasses import dataclass

from qmetro_circuits import limits, units
from qmetro_circuits.errors import InputError

#: An over-rotation in radians, several times that of a working device: coverage for precision.
POOR_PULSE = 0.015
TWIRLS = ("none", "readout", "full")
#: A guard's slices are this share of the signal's: nearer 1 lets a field of |β| + π/τ pass for β.
_SHORTER_SLICE = 0.83


@dataclass(frozen=True, kw_only=True)
class Transmon:
    """A real qubit that can also run alone, as its calibration has it. The fit starts from here.

    Rates are for a unit of evolution time: a second for an idle qubit, a use for a gate.

    Attributes:
        idle: Whether the unknown is a wait, and not a gate.
        pulse_time: The seconds of an `sx` pulse.
        dephasing: The rate at which the probe's x and y decay during the unknown, as 1/T2.
        relaxation: The rate at which its z decays, as 1/T1.
        ancilla_dephasing: The ancilla's 1/T2.
        ancilla_relaxation: The ancilla's 1/T1.
        pulse_loss: The share of the Bloch vector that an `sx` pulse loses: twice its infidelity.
        readout: The mean probability of misreading the probe.
        ancilla_readout: That of misreading the ancilla.
        exposure: The change of β for each rad/s of field along z while the unknown runs.
        shortest_wait: The shortest slice in which the ancilla's four echo pulses fit.
        calibrated: Whether the rates were measured on this qubit, and are not just typical.
        gap: The seconds after a gate's pulse by which its reflections are over; 0 if the probe
            cannot wait, or if pulses take no time.
        gap_step: The seconds by which a gap can be made longer.
        t1: The probe's T1 in seconds, for its decay in those gaps.
        t2: Its T2 in seconds.
    """

    idle: bool = True
    pulse_time: float = 32e-9
    dephasing: float = 1e4
    relaxation: float = 1e4
    ancilla_dephasing: float = 1e4
    ancilla_relaxation: float = 1e4
    pulse_loss: float = 5e-4
    readout: float = 0.02
    ancilla_readout: float = 0.02
    exposure: tuple[float, float, float] = (0.0, 0.0, 1.0)
    shortest_wait: float = 0.0
    calibrated: bool = False
    gap: float = 0.0
    gap_step: float = 0.0
    t1: float = 1e-4
    t2: float = 1e-4

    def __post_init__(self) -> None:
        object.__setattr__(self, "exposure", limits.check_vector("exposure", self.exposure))
        for name, value in vars(self).items():
            if name not in ("idle", "exposure", "calibrated"):
                limits.check_number(name, value, least=0, most=limits.LARGEST)


@dataclass(frozen=True, kw_only=True)
class Prices:
    """What a device charges, in QPU seconds. No circuit may cost more than they add up to.

    Attributes:
        job: For each job, before its first shot.
        shot: For each shot: the repetition delay, and the circuit without its evolution.
        time: For each unit of evolution time.
        slice: For each slice, apart from its time and from the pulses that `pulse` counts.
        pulse: For each `sx` pulse of a control.
        step: The unit to which a job's bill is rounded up, and in which its limit is set; or 0.

    Example:
        >>> import qmetro_circuits as qm
        >>> apparatus = qm.Apparatus(prices=qm.Prices(job=2, shot=1e-3))
        >>> first = qm.Controller(1.0, qpu_budget=10, apparatus=apparatus).ask()
        >>> 2 + first.shots * 1e-3 < 10 / 2  # a small job comes before the large one
        True
    """

    job: float
    shot: float
    time: float = 0.0
    slice: float = 0.0
    pulse: float = 0.0
    step: float = 0.0

    def __post_init__(self) -> None:
        limits.check_positive("shot", self.shot)
        for name, value in vars(self).items():
            limits.check_number(name, value, least=0, most=limits.LARGEST)


#: IBM's rule of thumb for a job, and the pause between shots on most of its devices.
TYPICAL_PRICES = Prices(job=2.0, shot=250e-6)


@dataclass(frozen=True, kw_only=True)
class Apparatus:
    """The abilities of whatever runs the circuits. Times are in the unit in which β is in rad/unit.

    A time may be a text such as "5 us", which gives seconds.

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
            unknown: 1 for the control, and 2 if pulses also apply the field.
        pulse_error: The typical error of those pulses, in radians. Unless it or `pulse_pairs` is
            0, their errors are fitted, and reference circuits measure them.
        gate: The quaternion of the ideal gate that the control undoes in each slice.
        drifts: Whether the field may change from one job to the next.
        transmon: The probe, if its circuits are made of pulses and it can run without the ancilla.
        prices: What jobs cost, for a run with a budget of QPU seconds.
        max_shots: The most shots of one job, over all of its circuits, or None.
        pulse_time: The seconds of those pulses, if they drive a real qubit, whose frequency can
            move and split; or else 0. A `transmon` states its own.
        noiseless: Whether the source is a simulator that loses no contrast at all.
        shares_jobs: Whether other qubits' circuits run in the same jobs. A job then has fewer
            circuits, since each is slow to build and to send.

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
    drifts: bool = False
    transmon: Transmon | None = None
    prices: Prices | None = None
    max_shots: int | None = None
    pulse_time: float = 0.0
    noiseless: bool = False
    shares_jobs: bool = False

    def __post_init__(self) -> None:
        for name in ("slice_time", "max_time", "coherence_time", "time_step", "wait"):
            typed = units.read_number(name, getattr(self, name), units.TIME_UNITS)
            object.__setattr__(self, name, typed)
        for name in ("slice_time", "max_time", "coherence_time"):
            if getattr(self, name) is not None:
                limits.check_positive(name, getattr(self, name))
        for name in ("time_step", "wait", "pulse_error", "pulse_time"):
            limits.check_number(name, getattr(self, name), least=0, most=limits.LARGEST)
        limits.check_integer("max_slices", self.max_slices, least=2, most=limits.MAX_SLICES)
        if self.max_shots is not None:
            most = limits.check_integer("max_shots", self.max_shots, least=1, most=limits.MAX_SHOTS)
            object.__setattr__(self, "max_shots", most)
        limits.check_integer("pulse_pairs", self.pulse_pairs, least=0, most=2)
        limits.check_choice("twirl", self.twirl, TWIRLS)
        w, x, y, z = (limits.check_number("gate", q, least=-1.001, most=1.001) for q in self.gate)
        object.__setattr__(self, "gate", (w, x, y, z))
        for name, kind in (("transmon", Transmon), ("prices", Prices)):
            if not isinstance(getattr(self, name), kind | None):
                raise InputError(f"{name} is {getattr(self, name)!r}; give a {kind.__name__}.")

    @property
    def has_pulse_errors(self) -> bool:
        """Whether rotations are made of pulses that may be wrong."""
        return bool(self.transmon or (self.pulse_pairs and self.pulse_error))

    @property
    def counts_uses(self) -> bool:
        """Whether a slice cannot be shortened, as when it is one use of a gate."""
        return bool(self.slice_time and self.time_step >= self.slice_time and not self.wait)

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
