"""Whether a pair is fit to measure: at the start of a run, and again before each job."""

import statistics
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from qmetro_circuits.circuits import calibration as calibrations
from qmetro_circuits.circuits.calibration import Calibration
from qmetro_circuits.circuits.target import choose_link, read_figure
from qmetro_circuits.circuits.unknowns import Unknown
from qmetro_circuits.devices.device import Device
from qmetro_circuits.errors import BackendError

if TYPE_CHECKING:
    from qiskit.providers import BackendV2

#: IBM measures T1 and T2 daily. One missed day is common; more are not.
STALE_DAYS = 3
#: Beyond these errors of readout, of the link and of a pulse, a pair needs about twice the shots.
POOR_READOUT, POOR_LINK, POOR_PULSE = 0.1, 0.1, 0.005
#: A coherence time below this share of the device's median costs as much in precision.
POOR_COHERENCE = 0.2


def warn_of_pair(backend: "BackendV2", pair: Calibration, *, live: bool) -> tuple[str, ...]:
    """Return a warning if the pair is poor, and one if a `live` device's calibration is stale."""
    probe, ancilla = qubits = [qubit.index for qubit in pair.qubits]
    stale = warn_of_age(backend, qubits) if live else ()
    if not (defects := _list_defects(backend, pair)):
        return stale
    advice = "Expect wide error bars, or choose other qubits."
    return f"Qubits {probe} and {ancilla} are a poor pair: {'; '.join(defects)}. {advice}", *stale


def warn_of_age(
    backend: "BackendV2", qubits: Sequence[int], whose: str = "the pair's"
) -> tuple[str, ...]:
    """Return a warning if a real device measured the T1 or T2 of any of these qubits long ago."""
    table = calibrations.read_properties(backend)
    listed = [table.qubit_property(qubit) for qubit in qubits] if table else []
    # The table's own date moves with every recalibration, so it does not date these.
    dates = [entry[name][1] for entry in listed for name in ("T1", "T2") if name in entry]
    days = max(((datetime.now(UTC) - date.astimezone()).days for date in dates), default=0)
    if days < STALE_DAYS:
        return ()
    return (
        f"The calibration of {backend.name} is stale: {whose} T1 or T2 was measured {days} "
        "days ago. The choice of qubits and evolution times, and the forecast, depend on it.",
    )


def check_unchanged(device: Device, unknown: Unknown, then: Calibration) -> None:
    """Raise `BackendError` unless the pair would measure what it did when `then` was recorded.

    A gate is measured as the pulses that the device plays for it. If it was native and no longer
    is, or the reverse, the next counts would be those of another gate.
    """
    from qmetro_circuits.circuits.native import PROBE, STANDARD_GATES, Pair

    qubits = then.qubits[0].index, then.qubits[1].index
    new = Pair(device.target, qubits)
    old = Pair(calibrations.rebuild_target(then, compact=False), qubits)
    if unknown.kind == "idle" and (old.can_wait, old.time_step) != (new.can_wait, new.time_step):
        raise BackendError(
            f"The time grid of {device.name} has changed since the run began, so its waits would "
            "not be the planned ones, and nothing was submitted. Start a new run."
        )
    for gate in unknown.operations:
        own = gate.name not in STANDARD_GATES
        if own and then.own_gates is None:  # a record of format version 1 does not tell
            continue
        was_own = gate.name in (then.own_gates or ())
        before = [gate] if was_own else [step[0] for step in old.write(gate, PROBE)]
        now = [step[0] for step in new.write(gate, PROBE)]
        if [(g.name, g.params) for g in before] != [(g.name, g.params) for g in now]:
            raise BackendError(
                f"{device.name} ran {gate.name} as {' '.join(g.name for g in before)}, and would "
                f"now run it as {' '.join(g.name for g in now)}. That is another gate, so nothing "
                "was submitted. Resume with a backend that has the run's gates (IBM's rx needs "
                "use_fractional_gates=True), or start a new run."
            )


def _list_defects(backend: "BackendV2", pair: Calibration) -> list[str]:
    listed = backend.target.qubit_properties or ()
    times = [t2 for qubit in listed if (t2 := read_figure(getattr(qubit, "t2", None)))]
    usual = statistics.median(times) if times else 0.0
    defects = []
    for qubit in pair.qubits:
        name = f"qubit {qubit.index}"
        if qubit.readout > POOR_READOUT:
            defects.append(f"{name} has a readout error of {qubit.readout:.0%}")
        if qubit.pulse_error > POOR_PULSE:
            defects.append(f"{name} has a pulse error of {qubit.pulse_error:.1%}")
        if usual and not qubit.t2:
            defects.append(f"{name} has no measured T2")
        elif (t2 := min(qubit.t2 or usual, 2 * (qubit.t1 or usual))) < POOR_COHERENCE * usual:
            defects.append(f"{name} is coherent for {t2 * 1e6:.3g} µs (median {usual * 1e6:.3g})")
    link = choose_link(backend.target, (pair.qubits[0].index, pair.qubits[1].index))
    if link and (link.error or 0) > POOR_LINK:
        defects.append(f"their two-qubit gate has an error of {link.error:.0%}")
    return defects
