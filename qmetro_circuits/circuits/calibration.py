"""A device's calibration data, and a plain record of one pair's."""

import math
from typing import TYPE_CHECKING

from pydantic import BaseModel

from qmetro_circuits.circuits import target as targets
from qmetro_circuits.circuits.target import BROKEN, read_figure, read_instruction
from qmetro_circuits.errors import InputError
from qmetro_circuits.protocol.apparatus import TYPICAL_PRICES

if TYPE_CHECKING:
    from qiskit.providers import BackendV2
    from qiskit.transpiler import Target
    from qiskit_ibm_runtime.models import BackendProperties

_TIMING = ("granularity", "min_length", "pulse_alignment", "acquire_alignment")
#: The pause between two shots on most of IBM's devices, in seconds.
USUAL_DELAY = TYPICAL_PRICES.shot
#: Limits on the gates of a circuit, by the provider's package. A target cannot state them.
_MAX_GATES = {"qiskit_aqt_provider": 2000}


class QubitCalibration(BaseModel, frozen=True):
    """One qubit's data. Times are in seconds; what the device does not state is None or 0."""

    t1: float | None
    t2: float | None
    #: The length of a π/2 pulse, and its infidelity or half that of `x` if that is more.
    pulse_duration: float
    pulse_error: float
    #: The mean readout error.
    readout: float
    #: Its number on the device.
    index: int
    #: The probabilities of reading 1 for |0⟩, and 0 for |1⟩.
    misread: tuple[int | float, int | float]


class InstructionCalibration(BaseModel, frozen=True):
    """An instruction on the device's `qubits`, with its `duration` in seconds and its `error`.

    `angles` are those of a gate that takes no others.
    """

    name: str
    qubits: tuple[int, ...]
    duration: float | None
    error: float | None
    angles: tuple[float, ...] | None = None


class Calibration(BaseModel, frozen=True):
    """All that a device says of one pair: enough to rebuild its circuits and its noise model."""

    #: When the device's properties were last updated, in ISO 8601.
    date: str | None
    #: Those of the whole device's `Target`. The clock's step `dt` is in seconds, the rest in dt.
    num_qubits: int
    dt: float | None
    granularity: int
    min_length: int
    pulse_alignment: int
    acquire_alignment: int
    #: The probe and the ancilla, and each standard instruction that they have.
    qubits: tuple[QubitCalibration, QubitCalibration]
    instructions: tuple[InstructionCalibration, ...]
    #: The names of the probe's other gates. None if that was not recorded.
    own_gates: tuple[str, ...] | None = None
    #: The pause between two shots in seconds, if it is known.
    repetition_delay: float | None = None
    #: The most gates in one circuit, if the provider has such a limit.
    max_gates: int | None = None

    @property
    def shot_delay(self) -> float:
        """The seconds between two circuits: the repetition delay, or IBM's usual, and a reset."""
        resets = (entry.duration or 0.0 for entry in self.instructions if entry.name == "reset")
        pause = USUAL_DELAY if self.repetition_delay is None else self.repetition_delay
        return pause + max(resets, default=0.0)


def record_calibration(
    backend: "BackendV2",
    qubits: tuple[int, int],
    properties: "BackendProperties | None" = None,
    rep_delay: float | None = None,
) -> Calibration:
    """Return all that the backend says of the (probe, ancilla).

    IBM's table of `properties` is read unless it is given. `rep_delay` replaces the device's own.
    """
    from qmetro_circuits.circuits.native import STANDARD_GATES

    target = backend.target
    probe, ancilla = qubits
    instructions = []
    for name in sorted(target.operation_names & STANDARD_GATES.keys()):
        angles = targets.read_fixed_angles(target, name)
        for place in ((probe,), (ancilla,), (probe, ancilla), (ancilla, probe)):
            if target.instruction_supported(name, place):
                duration, error = read_instruction(target, name, place)
                entry = InstructionCalibration(
                    name=name, qubits=place, duration=duration, error=error, angles=angles
                )
                instructions.append(entry)
    properties = properties or read_properties(backend)
    others = sorted(target.operation_names - STANDARD_GATES.keys())
    date = getattr(properties, "last_update_date", None)
    return Calibration(
        date=date.isoformat() if date else None,
        num_qubits=count_qubits(backend, qubits),
        dt=target.dt,
        **{name: getattr(target, name) for name in _TIMING},
        qubits=(read_qubit(target, probe, properties), read_qubit(target, ancilla, properties)),
        instructions=tuple(instructions),
        own_gates=tuple(name for name in others if target.instruction_supported(name, (probe,))),
        repetition_delay=choose_repetition_delay(backend, rep_delay),
        max_gates=next((n for name, n in _MAX_GATES.items() if is_from(backend, name)), None),
    )


def choose_repetition_delay(backend: "BackendV2", rep_delay: float | None) -> float | None:
    """Return the seconds between two shots: `rep_delay` if the device allows it, or else its own.

    >>> from qiskit_ibm_runtime.fake_provider import FakeMiami
    >>> choose_repetition_delay(FakeMiami(), None), choose_repetition_delay(FakeMiami(), 1e-3)
    (0.004, 0.001)
    """
    read, options = getattr(backend, "configuration", None), getattr(backend, "options", None)
    stated = read() if callable(read) else None
    if rep_delay is None:
        # IBM's Sampler does not read the backend's options.
        own = None if is_from_ibm(backend) else getattr(options, "rep_delay", None)
        return getattr(stated, "default_rep_delay", None) if own is None else own
    allowed = getattr(stated, "rep_delay_range", None)
    if not getattr(stated, "dynamic_reprate_enabled", allowed or hasattr(options, "rep_delay")):
        raise InputError("This backend's repetition delay cannot be set; leave rep_delay out.")
    low, high = allowed or (0, math.inf)
    if not low * (1 - 1e-9) <= rep_delay <= high * (1 + 1e-9):
        raise InputError(
            f"rep_delay is {rep_delay:g} s; {backend.name} takes {low * 1e6:g} to "
            f"{high * 1e6:g} us. Give it in seconds or with a unit, such as '{high * 1e6:g} us'."
        )
    return min(max(rep_delay, low), high)


def is_from(backend: "BackendV2", package: str) -> bool:
    """Say whether the backend's class, or one that it extends, comes from `package`."""
    return any(kind.__module__.startswith(package) for kind in type(backend).__mro__)


def rebuild_target(calibration: Calibration, *, compact: bool) -> "Target":
    """Return a target that holds the pair alone: as qubits 0 and 1 if `compact`, else in place."""
    from qiskit.transpiler import InstructionProperties, QubitProperties, Target

    from qmetro_circuits.circuits.native import STANDARD_GATES

    index = {m.index: place if compact else m.index for place, m in enumerate(calibration.qubits)}
    properties = [QubitProperties() for _ in range(2 if compact else calibration.num_qubits)]
    for member in calibration.qubits:
        properties[index[member.index]] = QubitProperties(member.t1, member.t2)
    target = Target(
        num_qubits=len(properties),
        dt=calibration.dt,
        qubit_properties=properties,
        **{name: getattr(calibration, name) for name in _TIMING},
    )
    gates: dict[str, dict[tuple[int, ...], InstructionProperties]] = {}
    for entry in calibration.instructions:
        # A target that names no qubits claims to have every gate on any number of them.
        fits = STANDARD_GATES[entry.name].num_qubits == len(entry.qubits)
        if fits and (len(entry.qubits) == 1 or (entry.error or 0) < BROKEN):
            place = tuple(index[qubit] for qubit in entry.qubits)
            stated = InstructionProperties(entry.duration, entry.error)
            gates.setdefault(entry.name, {})[place] = stated
    fixed = {entry.name: entry.angles for entry in calibration.instructions if entry.angles}
    for name, places in gates.items():
        gate = STANDARD_GATES[name]
        target.add_instruction(gate.base_class(*fixed[name]) if name in fixed else gate, places)
    return target


def estimate_decay(probe: QubitCalibration, ancilla: QubitCalibration) -> tuple[float, float]:
    """Return the expected loss of contrast in a second of waiting, and in a slice's pulses.

    The first is Σ (2/T2 + 1/T1)/3 over the two qubits, in 1/s.
    """
    rates = [
        (2 / (q.t2 or 2 * (q.t1 or math.inf)) + 1 / (q.t1 or math.inf)) / 3
        for q in (probe, ancilla)
    ]
    # A pulse's error is half of the shrinkage that it causes. A slice has about four on the probe.
    pulses = 8 * probe.pulse_error + 2 * ancilla.pulse_error
    return sum(rates), pulses + 3 * probe.pulse_duration * rates[1]


def count_qubits(backend: "BackendV2", qubits: tuple[int, int]) -> int:
    """Return the size of the device. One that states none has as many qubits as are asked for."""
    return backend.target.num_qubits or getattr(backend, "num_qubits", None) or max(qubits) + 1


def is_from_ibm(backend: "BackendV2") -> bool:
    """Say whether a backend is one of IBM's devices, or a snapshot of one."""
    return is_from(backend, "qiskit_ibm_runtime")


def read_properties(backend: "BackendV2") -> "BackendProperties | None":
    """Return IBM's table of properties, which other providers do not have."""
    return backend.properties() if is_from_ibm(backend) else None


def read_qubit(
    target: "Target", qubit: int, table: "BackendProperties | None" = None
) -> QubitCalibration:
    """Return one qubit's calibration. Only IBM's `table` tells the two readout errors apart."""
    properties = target.qubit_properties[qubit] if target.qubit_properties else None
    pulses = targets.list_pulses(target, qubit) or ["sx"]
    duration, error = read_instruction(target, pulses[0], (qubit,))
    x_error = read_instruction(target, "x", (qubit,))[1] or 0.0
    readout = read_instruction(target, "measure", (qubit,))[1] or 0.0
    listed = table.qubit_property(qubit) if table else {}
    up, down = (listed.get(name, [readout])[0] for name in ("prob_meas1_prep0", "prob_meas0_prep1"))
    return QubitCalibration(
        t1=read_figure(getattr(properties, "t1", None)) or None,
        t2=read_figure(getattr(properties, "t2", None)) or None,
        pulse_duration=duration or 0.0,
        pulse_error=max(error or 0.0, x_error / 2),
        readout=readout,
        index=qubit,
        misread=(up, down) if 0 <= up <= 1 and 0 <= down <= 1 else (readout, readout),
    )
