"""The `Apparatus` of a backend: how long its slices are, and how its circuits are twirled."""

from typing import TYPE_CHECKING

from qmetro_circuits.circuits.unknowns import Field, Gate, Idle, Unknown, find_ideal_gate
from qmetro_circuits.errors import InputError
from qmetro_circuits.protocol.apparatus import POOR_PULSE, Apparatus

if TYPE_CHECKING:
    from qmetro_circuits.circuits.calibration import Calibration
    from qmetro_circuits.circuits.compiler import Compiler

FORMS = ("continuous", "sliced")
#: A field on the bound turns by x = 0.6 in a slice. Two slices then make a first round, and the
#: information across the field, which shrinks as (sin x / x)², stays above 88%.
SLICE_ANGLE = 0.6
#: Far more than the coherence of any device allows, and within what a job can carry.
DEVICE_SLICES = 10_000


def choose_form(unknown: Unknown, form: str | None, *, has_gates: bool) -> str:
    """Return the form of the circuits. `has_gates` says that the noise comes with the gates."""
    if form == "continuous" and isinstance(unknown, Gate):
        raise InputError("A gate has no continuous form; leave form out, or choose 'sliced'.")
    if form == "continuous" and isinstance(unknown, Idle) and has_gates:
        raise InputError("With a device or a NoiseModel, Idle runs as delays; choose 'sliced'.")
    return form or ("continuous" if isinstance(unknown, Field) and not has_gates else "sliced")


def choose_slice_time(unknown: Unknown, bound: float) -> float:
    """Return the time of one slice, before it is put on a device's grid."""
    return 1.0 if isinstance(unknown, Gate) else SLICE_ANGLE / bound


def describe_simulator(
    unknown: Unknown, bound: float, form: str, *, twirl: bool, imperfect_pulses: bool
) -> Apparatus:
    """Return the apparatus of a simulator that has no calibration data."""
    frames = "full" if twirl else "none"
    if form == "continuous":
        return Apparatus(twirl=frames)
    return Apparatus(
        slice_time=choose_slice_time(unknown, bound),
        time_step=1.0 if isinstance(unknown, Gate) else 0.0,
        twirl=frames,
        # A rehearsal of Idle or Gate spends shots on references, as the real run will.
        pulse_pairs=2 * imperfect_pulses if isinstance(unknown, Field) else 1,
        pulse_error=POOR_PULSE * imperfect_pulses,
        gate=find_ideal_gate(unknown),
    )


def describe_device(
    compiler: "Compiler", bound: float, calibration: "Calibration", *, real: bool
) -> Apparatus:
    """Return the apparatus of a device if `real`, and otherwise that of its model."""
    from qmetro_circuits.circuits.calibration import estimate_decay

    unknown, pair = compiler.unknown, compiler.pair
    tau, step, wait = choose_slice_time(unknown, bound), 0.0, 0.0
    each_second, each_slice = estimate_decay(calibration)
    if isinstance(unknown, Idle):
        if not pair.can_wait:
            raise InputError("This backend has no delay instruction, so it cannot measure Idle.")
        step, wait = pair.time_step, compiler.probe_wait
        # Slices stay well within the coherence time, so that t can be set near its best value.
        tau = min(tau, 1 / (8 * each_second)) if each_second else tau
        tau = max(1, int((tau - wait) / step)) * step + wait if step else max(tau, 2 * wait)
        each_slice += each_second * tau
    elif isinstance(unknown, Gate):
        step = 1.0
        each_slice *= (2 + len(unknown.circuit.data)) / 3
    return Apparatus(
        slice_time=tau,
        time_step=step,
        wait=wait,
        max_slices=DEVICE_SLICES,
        coherence_time=tau * max(2, 1 / each_slice) if each_slice > 1e-9 else None,
        twirl="full",
        equal_shots=real,
        pulse_pairs=2 * real if isinstance(unknown, Field) else 1,
        pulse_error=POOR_PULSE * real,
        gate=find_ideal_gate(unknown),
    )
