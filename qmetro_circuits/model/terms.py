"""The physical effects that a model is a list of. Each holds its parameters and how they act.

To add an effect, write a function here that returns its `Term`, and list it in `choose_model`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qmetro_circuits.model.effects import ENTANGLED, Z_AXIS, Effects, Motion, stack
from qmetro_circuits.model.parameters import Drift, Parameter
from qmetro_circuits.protocol.apparatus import Transmon
from qmetro_circuits.protocol.circuit import Quaternion
from qmetro_circuits.theory.rotations import Array

#: The widest half-splitting and ZZ coupling that are looked for, in Hz. Wider ranges cost shots.
MOST_PARITY, MOST_ZZ = 35e3, 190e3
#: The rms change of a transmon's frequency, or of its splitting, between jobs, in Hz: the median of
#: 16 qubits of ibm_cusco in Shirizly, Misguich and Landa, Phys. Rev. Lett. 132, 010601 (2024).
FREQUENCY_CHANGE = 600.0
#: The σ of the logarithm by which a rate or an error rate may be off its calibration, or off a
#: typical figure; and by which it changes between jobs.
_STALE, UNCALIBRATED, _RATE_CHANGE = 1.0, 1.5, 0.2
#: The typical readout error where none is stated.
UNKNOWN_READOUT = 0.008
#: A parameter may well lie this many σ from its mean, and is looked for that far.
REACH = 3
#: The slowest rate, and the least error, that is told from none.
_TINY = 1e-9


class Term(NamedTuple):
    """An effect. `act(effects, *values)` adds it, given an array for each of its `parameters`."""

    name: str
    parameters: tuple[Parameter, ...]
    act: Callable[..., None]


def field(bound: float, drifts: tuple[Drift | None, ...] = (None,) * 3) -> Term:
    """H = β·σ, the unknown. A field that is uniform within the bound has σ = bound/√5."""

    def act(effects: Effects, *beta: Array) -> None:
        effects.beta = stack(*beta)
        effects.unknown.add(field=effects.beta)

    components = [
        Parameter(f"beta_{axis}", width=bound / 5**0.5, reach=bound, drift=drift)
        for axis, drift in zip("xyz", drifts, strict=True)
    ]
    return Term("field", tuple(components), act)


def precession(name: str, reach: float, scale: float) -> Term:
    """H = scale·value·σ_z, for an unknown that is one phase or one frequency."""

    def act(effects: Effects, value: Array) -> None:
        effects.unknown.add(field=scale * value[..., None] * Z_AXIS)

    return Term("field", (Parameter(name, width=reach / REACH, reach=reach),), act)


def decay(bound: float) -> Term:
    """dr/dt = −γ(1 + A)·r for the Bloch vector r, where nothing is known of the noise.

    The symmetric A has no trace. Its diagonal comes from three weights that cannot be negative, so
    that pure dephasing along an axis is on the edge of the range, at two σ of the prior. A twirled
    ancilla's decay is a part of γ.
    """

    def act(effects: Effects, rate: Array, *shape: Array) -> None:
        weights, across = stack(*shape[:3]) + _TINY, stack(*shape[3:])
        weights = weights / weights.mean(axis=-1, keepdims=True)
        effects.unknown.add(rates=rate[..., None] * weights, shear=rate[..., None] * across)

    uneven = [Parameter(f"decay_weight_{axis}", 1.0, 0.5, positive=True) for axis in "xyz"]
    uneven += [Parameter(f"decay_anisotropy_{pair}", width=0.2) for pair in ("yz", "zx", "xy")]
    rate = Parameter("decay_rate", width=REACH * bound, positive=True)
    return Term("decay", (rate, *uneven), act)


def relaxation(transmon: Transmon, *, waits: bool = False) -> Term:
    """The Bloch equations, dr/dt = −(r_x/T2, r_y/T2, (r_z − 1)/T1): in the unknown, or in `waits`.

    A gate's T1 and T2 are counted in uses. It turns the probe, so its pull toward |0⟩ is left to
    the twin circuits, which cancel it.
    """
    in_seconds = waits or transmon.idle

    def act(effects: Effects, t2: Array, t1: Array) -> None:
        motion = effects.wait if waits else effects.unknown
        motion.add(rates=1 / stack(t2, t2, t1), pull=Z_AXIS / t1[..., None] * in_seconds)

    rates = (transmon.dephasing, transmon.relaxation)
    if waits:
        rates = (1 / transmon.t2, 1 / transmon.t1)
    names = ("t2", "t1") if in_seconds else ("t2_in_uses", "t1_in_uses")
    worth = 0.02 * transmon.idle
    times = [_expect_time(*each, transmon, worth) for each in zip(names, rates, strict=True)]
    return Term("decay", tuple(times), act)


def ancilla_relaxation(transmon: Transmon) -> Term:
    """The same for the ancilla, whose decoupling pulses cancel its pull toward |0⟩."""

    def act(effects: Effects, t2: Array, t1: Array) -> None:
        effects.ancilla_rates = 1 / stack(t2, t2, t1)

    unit = "" if transmon.idle else "_in_uses"
    times = (
        _expect_time(f"ancilla_t2{unit}", transmon.ancilla_dephasing, transmon),
        _expect_time(f"ancilla_t1{unit}", transmon.ancilla_relaxation, transmon),
    )
    return Term("decay", times, act)


def _expect_time(name: str, rate: float, transmon: Transmon, worth: float = 0.0) -> Parameter:
    width = _STALE if transmon.calibrated else UNCALIBRATED
    return Parameter(name, 1 / (rate + _TINY), width, "log", change=_RATE_CHANGE, worth=worth)


def expect_error(name: str, typical: float) -> Parameter:
    """Return an error rate that lies within a factor of a few of `typical`."""
    typical = min(max(typical, _TINY), 0.5)
    return Parameter(name, typical, UNCALIBRATED, "odds", change=_RATE_CHANGE / 2)


def readout(error: float, ancilla_error: float | None) -> Term:
    """SPAM errors: the probability of reading 1 for 0 and 0 for 1, and the Bell pair's loss."""

    def act(effects: Effects, up: Array, down: Array, *ancilla: Array) -> None:
        effects.readout = up, down
        if ancilla:
            effects.ancilla_readout, effects.bell_loss = (ancilla[0], ancilla[1]), ancilla[2]

    errors = {f"readout_error_{bit}": error for bit in (0, 1)}
    if ancilla_error is not None:
        errors |= {f"ancilla_readout_error_{bit}": ancilla_error for bit in (0, 1)}
        errors["bell_pair_loss"] = error
    return Term("SPAM", tuple(expect_error(*entry) for entry in errors.items()), act)


def even_readout(error: float) -> Term:
    """The same where no twirl is needed: either bit of either qubit is misread alike."""

    def act(effects: Effects, each: Array, loss: Array) -> None:
        effects.readout = effects.ancilla_readout = each, each
        effects.bell_loss = loss

    return Term(
        "SPAM", tuple(expect_error(n, error) for n in ("readout_error", "bell_pair_loss")), act
    )


def pulse_errors(size: float, pulse_time: float, loss: float) -> Term:
    """An `sx` of phase φ is exp(−i h·σ), with h = (π/4 + ε/2)·(cos φ, sin φ, 0) + (0, 0, a/2).

    It also shrinks the Bloch vector by a `loss`. On real pulses, which take
    `pulse_time`, a change of the qubit's frequency changes a.
    """

    def act(effects: Effects, over_rotation: Array, detuning: Array, lost: Array) -> None:
        effects.over_rotation, effects.pulse_time = over_rotation, effects.pulse_time + pulse_time
        effects.pulse_field = effects.pulse_field + Z_AXIS * detuning[..., None] / 2
        effects.pulse_loss = lost

    changes = {
        "sx_over_rotation": 2.5e-4 * bool(pulse_time),
        "sx_detuning": math.tau * FREQUENCY_CHANGE * pulse_time,
    }
    errors = [Parameter(n, width=size, reach=REACH * size, change=c) for n, c in changes.items()]
    return Term("pulse errors", (*errors, expect_error("sx_loss", loss)), act)


def field_in_pulses(pulse_time: float) -> Term:
    """An idle field also acts during a pulse of length t_p: h gains t_p·(f β_x, f β_y, f_z β_z).

    Under a physical `rz`, the rest of β_y shifts the phases of all pulses alike. No circuit can see
    that, and it turns β about z by up to (1 − f)·4β_y·t_p/π.
    """

    def act(effects: Effects, along: Array, across: Array, unseen: Array) -> None:
        beta = effects.beta
        effects.pulse_time = effects.pulse_time * along
        effects.pulse_field = effects.pulse_field + pulse_time * stack(across, across, along) * beta
        angle = unseen * (1 - across) * beta[..., 1] * pulse_time * 4 / math.pi
        effects.unknown.add(field=angle[..., None] * np.cross(Z_AXIS, beta))

    shares = (
        Parameter("z_share_in_pulses", 1.0, 0.5),
        Parameter("xy_share_in_pulses", 0.5, 0.5),
        Parameter("frame_turn_share"),
    )
    return Term("field during pulses", shares, act)


def coupling(idle: bool) -> Term:
    """H = 2πζ|11⟩⟨11|. Beside a decoupled ancilla, the probe's frequency is ζ/2 higher.

    Between the ancilla's four flips in a wait of τ, the probe also swings about z, which shrinks
    β_x and β_y by sinc(πζτ/8).
    """

    def act(effects: Effects, zz: Array) -> None:
        effects.shift_frequency(ENTANGLED * zz / 2)
        effects.swing = ENTANGLED * zz * idle * math.pi / 8

    zz = Parameter("zz_hz", width=MOST_ZZ / REACH, reach=MOST_ZZ, change=5.0, worth=0.16 * idle)
    return Term("ZZ", (zz,), act)


def parity(worth: float = 0.0) -> Term:
    """Charge parity: each shot finds the probe's frequency at +P or, equally often, at −P."""

    def act(effects: Effects, half_splitting: Array) -> None:
        effects.shift_frequency(half_splitting * np.array([1.0, -1.0]))

    splitting = Parameter(
        "parity_hz",
        typical=5e3,
        width=(MOST_PARITY / 2) ** 2,
        scale="square",
        reach=MOST_PARITY,
        change=FREQUENCY_CHANGE,
        worth=worth,
    )
    return Term("charge parity", (splitting,), act)


def context(size: float) -> Term:
    """A gate's error is β + δ where other pulses come close, as their reflections make it.

    β is that of a use between two waits, in which the probe's detuning has to be followed too.
    """

    def act(effects: Effects, detuning: Array, *shift: Array) -> None:
        effects.wait.add(field=-math.pi * Z_AXIS * detuning[..., None])
        effects.crowding = stack(*shift)

    change, most = FREQUENCY_CHANGE, 2 * MOST_PARITY
    detuning = Parameter("detuning_hz", width=most / REACH, reach=most, change=change)
    shifts = [Parameter(f"context_shift_{axis}", width=size, reach=REACH * size) for axis in "xyz"]
    return Term("gate context", (detuning, *shifts), act)


def gate_error(name: str, bound: float) -> Term:
    """The gate `name` is ideal·exp(−i e·σ)."""

    def act(effects: Effects, *error: Array) -> None:
        effects.gates.setdefault(name, Motion()).add(field=stack(*error))

    errors = [Parameter(f"{name}_error_{a}", width=bound / REACH, reach=bound) for a in "xyz"]
    return Term("other gates", tuple(errors), act)


def gate_decay(name: str | None, ideal: Quaternion) -> Term:
    """A use of the gate `name`, or of the unknown, has one loss along its axis and one across it.

    Repeats average any other anisotropy away, and the pull toward |0⟩ unless that axis is z.
    """
    axis = np.array(ideal[1:]) / size if (size := math.hypot(*ideal[1:])) > 1e-6 else Z_AXIS

    def act(effects: Effects, along: Array, across: Array, *pull: Array) -> None:
        motion = effects.gates.setdefault(name, Motion()) if name else effects.unknown
        extra, shear = (along - across)[..., None], axis[[1, 2, 0]] * axis[[2, 0, 1]]
        motion.add(rates=across[..., None] + extra * axis**2, shear=extra * shear)
        motion.add(pull=Z_AXIS * sum(pull, 0 * along)[..., None])

    kinds = ("loss_along", "loss_across", "relaxation")[: 2 + bool(abs(axis[2]) > 0.99)]
    losses = (Parameter(f"{name or 'gate'}_{kind}", width=0.02, positive=True) for kind in kinds)
    return Term("decay", tuple(losses), act)


def coherence(longest: float, *, waits: bool = False) -> Term:
    """`relaxation` where only the `longest` delay hints at T1 and T2."""
    act = relaxation(Transmon(idle=True), waits=waits).act
    times = (Parameter(name, 3 * longest, 2 * UNCALIBRATED, "log") for name in ("t2", "t1"))
    return Term("decay", tuple(times), act)


def detuning() -> Term:
    """The probe's frequency is off the drive's in the waits that are not the unknown."""

    def act(effects: Effects, hertz: Array) -> None:
        effects.wait.add(field=-math.pi * Z_AXIS * hertz[..., None])

    most = 2 * MOST_PARITY
    return Term("detuning", (Parameter("detuning_hz", width=most / REACH, reach=most),), act)


def time_offset(width: float) -> Term:
    """The field acts for longer than each delay says, or shorter, as a drive's edges make it."""

    def act(effects: Effects, offset: Array) -> None:
        effects.edges = effects.beta * offset[..., None]

    return Term("time offset", (Parameter("time_offset", width=width, reach=REACH * width),), act)
