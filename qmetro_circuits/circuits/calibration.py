"""A device's calibration data: the choice of a pair, and a plain record of that pair."""

import math
from collections.abc import Mapping
from typing import Any

from qiskit.circuit import Gate
from qiskit.transpiler import InstructionProperties, QubitProperties, Target

from qmetro_circuits.circuits.native import STANDARD_GATES
from qmetro_circuits.circuits.unknowns import Idle, Unknown
from qmetro_circuits.errors import InputError

_TIMING = ("granularity", "min_length", "pulse_alignment", "acquire_alignment")
#: IBM marks a gate that is out of order with an error of 1.
_BROKEN = 0.5


def choose_pair(backend: Any, unknown: Unknown, qubits: tuple[int, int] | None) -> tuple[int, int]:
    """Return (probe, ancilla): `qubits` if they are usable, or else the most precise pair.

    At its best time, a run's error is proportional to (decay rate) / (contrast at t = 0).
    """
    target = backend.target
    size = _count_qubits(backend, qubits or (0, 1))
    if size < 2:
        raise InputError(f"{backend.name} has one qubit; choose a backend with at least two.")
    if qubits and max(qubits) >= size:
        raise InputError(f"{backend.name} has no qubit {max(qubits)}; choose from 0 to {size - 1}.")
    links = _find_links(target, qubits or (0, 1))
    faulty = _find_faulty(backend)
    if qubits:
        if faulty & set(qubits):
            raise InputError(
                f"Qubit {min(faulty & set(qubits))} of {backend.name} is out of order; "
                "choose others, or leave the choice to the calibration data."
            )
        if qubits not in links:
            others = sorted(a for p, a in links if p == qubits[0] and a not in faulty)
            raise InputError(
                f"Qubits {qubits[0]} and {qubits[1]} of {backend.name} share no working two-qubit "
                f"gate; qubit {qubits[0]} pairs with {', '.join(map(str, others)) or 'none'}."
            )
        return qubits
    usable = [pair for pair in links if not faulty & set(pair)]
    if not usable:
        raise InputError(f"{backend.name} has no working pair of qubits; choose another backend.")
    figures = {qubit: _read_qubit(target, qubit) for qubit in {q for p in usable for q in p}}
    calibrated = any(f["t2"] for f in figures.values())

    def cost(pair: tuple[int, int]) -> tuple[bool, float]:
        probe, ancilla = figures[pair[0]], figures[pair[1]]
        each_second, each_slice = _add_up_decay(probe, ancilla)
        rate = each_second if isinstance(unknown, Idle) and each_second else each_slice
        loss = 8 / 3 * links[pair] + 4 / 3 * (probe["readout"] + ancilla["readout"])
        unknown_qubit = calibrated and not (probe["t2"] and ancilla["t2"])
        return unknown_qubit, math.log(rate + 1e-12) - math.log(max(1 - loss, 1e-3))

    return min(sorted(usable), key=cost)


def record_calibration(backend: Any, qubits: tuple[int, int]) -> dict[str, Any]:
    """Return all that the backend says of the pair, as JSON data."""
    target = backend.target
    probe, ancilla = qubits
    instructions = []
    for name in sorted(target.operation_names & STANDARD_GATES.keys()):
        for place in ((probe,), (ancilla,), (probe, ancilla), (ancilla, probe)):
            if target.instruction_supported(name, place):
                duration, error = _read_instruction(target, name, place)
                instructions.append(
                    {"name": name, "qubits": list(place), "duration": duration, "error": error}
                )
    properties = _read_properties(backend)
    date = getattr(properties, "last_update_date", None)
    members = []
    for qubit in qubits:
        figures = _read_qubit(target, qubit)
        listed = properties.qubit_property(qubit) if properties else {}
        names = ("prob_meas1_prep0", "prob_meas0_prep1")
        misread = [listed[n][0] if n in listed else figures["readout"] for n in names]
        members.append(figures | {"index": qubit, "misread": misread})
    return {
        "date": date.isoformat() if date else None,
        "num_qubits": _count_qubits(backend, qubits),
        "dt": target.dt,
        **{name: getattr(target, name) for name in _TIMING},
        "qubits": members,
        "instructions": instructions,
    }


def rebuild_target(calibration: Mapping[str, Any], *, compact: bool) -> Target:
    """Return a target that holds the pair alone: as qubits 0 and 1 if `compact`, else in place."""
    members = calibration["qubits"]
    index = {m["index"]: place if compact else m["index"] for place, m in enumerate(members)}
    properties = [QubitProperties() for _ in range(2 if compact else calibration["num_qubits"])]
    for member in members:
        properties[index[member["index"]]] = QubitProperties(member["t1"], member["t2"])
    target = Target(
        num_qubits=len(properties),
        dt=calibration["dt"],
        qubit_properties=properties,
        **{name: calibration[name] for name in _TIMING},
    )
    gates: dict[str, dict[tuple[int, ...], InstructionProperties]] = {}
    for entry in calibration["instructions"]:
        if len(entry["qubits"]) == 1 or (entry["error"] or 0) < _BROKEN:
            place = tuple(index[qubit] for qubit in entry["qubits"])
            figures = InstructionProperties(entry["duration"], entry["error"])
            gates.setdefault(entry["name"], {})[place] = figures
    for name, places in gates.items():
        target.add_instruction(STANDARD_GATES[name], places)
    return target


def estimate_decay(calibration: Mapping[str, Any]) -> tuple[float, float]:
    """Return the expected loss of contrast in a second of waiting, and in a slice's pulses."""
    return _add_up_decay(*calibration["qubits"])


def _add_up_decay(probe: Mapping[str, Any], ancilla: Mapping[str, Any]) -> tuple[float, float]:
    rates = [
        (2 / (q["t2"] or 2 * (q["t1"] or math.inf)) + 1 / (q["t1"] or math.inf)) / 3
        for q in (probe, ancilla)
    ]
    # A pulse's error is half of the shrinkage that it causes. A slice has about four on the probe.
    pulses = 8 * probe["pulse_error"] + 2 * ancilla["pulse_error"]
    return sum(rates), pulses + 3 * probe["pulse_duration"] * rates[1]


def _count_qubits(backend: Any, qubits: tuple[int, int]) -> int:
    """Return the size of the device. One that states none has as many qubits as are asked for."""
    return backend.target.num_qubits or getattr(backend, "num_qubits", None) or max(qubits) + 1


def _find_links(target: Target, fallback: tuple[int, int]) -> dict[tuple[int, int], float]:
    """Return the best two-qubit error of each ordered pair. Either direction of a gate will do."""
    links: dict[tuple[int, int], float] = {}
    for name in target.operation_names:
        gate = target.operation_from_name(name)
        if isinstance(gate, Gate) and gate.num_qubits == 2 and name != "swap":
            for first, second in target.qargs_for_operation_name(name) or [fallback]:
                error = _read_instruction(target, name, (first, second))[1] or 0.0
                # Gates of a free angle, such as rzz, are often listed without an error.
                if error < _BROKEN and not (gate.params and not error and links):
                    for pair in ((first, second), (second, first)):
                        links[pair] = min(error, links.get(pair, error))
    return {
        pair: error
        for pair, error in links.items()
        if all(target.instruction_supported("measure", (qubit,)) for qubit in pair)
        and all(_read_qubit(target, qubit)["pulse_error"] < _BROKEN for qubit in pair)
    }


def _find_faulty(backend: Any) -> set[int]:
    properties = _read_properties(backend)
    return set(properties.faulty_qubits()) if properties else set()


def _read_properties(backend: Any) -> Any:
    """Return IBM's table of properties, which other providers do not have."""
    from_ibm = any(c.__module__.startswith("qiskit_ibm_runtime") for c in type(backend).__mro__)
    return backend.properties() if from_ibm else None


def _read_instruction(
    target: Target, name: str, place: tuple[int, ...]
) -> tuple[float | None, float | None]:
    properties = target[name].get(place) if name in target else None
    return _clean(getattr(properties, "duration", None)), _clean(getattr(properties, "error", None))


def _read_qubit(target: Target, qubit: int) -> dict[str, Any]:
    properties = target.qubit_properties[qubit] if target.qubit_properties else None
    pulse = next((n for n in ("sx", "u2", "r", "rx", "u", "u3", "x") if n in target), "sx")
    duration, error = _read_instruction(target, pulse, (qubit,))
    return {
        "t1": _clean(getattr(properties, "t1", None)) or None,
        "t2": _clean(getattr(properties, "t2", None)) or None,
        "pulse_duration": duration or 0.0,
        "pulse_error": error or 0.0,
        "readout": _read_instruction(target, "measure", (qubit,))[1] or 0.0,
    }


def _clean(value: Any) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
