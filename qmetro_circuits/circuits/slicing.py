"""The `Apparatus` of a backend: how long its slices are, and how its circuits are twirled."""

from typing import TYPE_CHECKING

from qmetro_circuits.circuits.calibration import Calibration, estimate_decay
from qmetro_circuits.circuits.unknowns.base import Timing, Unknown
from qmetro_circuits.protocol.apparatus import POOR_PULSE, Apparatus

if TYPE_CHECKING:
    from qmetro_circuits.circuits.compiler import Compiler

FORMS = ("continuous", "sliced")
#: Far more than the coherence of any device allows, and within what a job can carry.
DEVICE_SLICES = 10_000
#: The most gates outside the slices, and in a slice beside those of a `Gate`.
_END_GATES, _SLICE_GATES = 100, 20


def describe_simulator(
    unknown: Unknown,
    bound: float,
    form: str,
    *,
    twirl: bool,
    imperfect_pulses: bool,
    noiseless: bool = False,
) -> Apparatus:
    """Return the apparatus of a simulator that has no calibration data."""
    frames = "full" if twirl else "none"
    if form == "continuous":
        return Apparatus(twirl=frames, noiseless=noiseless)
    each = unknown.choose_slice(bound)
    return Apparatus(
        slice_time=each.time,
        time_step=each.step,
        twirl=frames,
        pulse_pairs=unknown.count_pulse_pairs(imperfect=imperfect_pulses),
        pulse_error=POOR_PULSE * imperfect_pulses,
        gate=unknown.ideal,
        noiseless=noiseless,
    )


def describe_device(compiler: "Compiler", bound: float, calibration: Calibration) -> Apparatus:
    """Return the apparatus of a device. Its model has the same, and so gets the same circuits."""
    from qmetro_circuits.circuits import transmons

    unknown, pair = compiler.unknown, compiler.pair
    step = pair.time_step if pair.can_wait else None
    decay = estimate_decay(*calibration.qubits)
    each = unknown.fit_slice(bound, Timing(step, compiler.probe_wait, *decay))
    most = DEVICE_SLICES
    if (gates := calibration.max_gates) is not None:  # A provider may put `rz` around each pulse.
        most = max(2, (gates - _END_GATES) // (_SLICE_GATES + 3 * len(compiler.gate_steps)))
    return Apparatus(
        slice_time=each.time,
        time_step=each.step,
        wait=each.wait,
        max_slices=most,
        coherence_time=each.time * max(2, 1 / each.loss) if each.loss > 1e-9 else None,
        twirl="full",
        equal_shots=True,
        pulse_pairs=unknown.count_pulse_pairs(imperfect=True),
        pulse_error=POOR_PULSE,
        gate=unknown.ideal,
        drifts=not unknown.is_applied,
        transmon=transmons.describe_transmon(compiler, calibration),
        pulse_time=calibration.qubits[0].pulse_duration,
        prices=transmons.find_prices(compiler, calibration.shot_delay),
    )
