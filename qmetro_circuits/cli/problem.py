"""From the shared flags to the arguments of `run`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qmetro_circuits.circuits.unknowns import Field, Gate, Idle, Unknown
from qmetro_circuits.errors import InputError
from qmetro_circuits.simulators.noise import Noise
from qmetro_circuits.text import FIELD_UNITS, RATE_UNITS, TIME_UNITS, parse_number, parse_numbers


def read_problem(flags: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keyword arguments of `run`, from a command's parameters by their names.

    Units are understood with --idle, whose times are seconds. Flags that are absent are left out.
    """
    timed = bool(flags.get("idle"))
    field, time = (FIELD_UNITS, TIME_UNITS) if timed else (None, None)
    arguments: dict[str, Any] = {
        "unknown": _read_unknown(flags),
        "bound": _read(flags, "bound", field),
        "time_budget": _read(flags, "time_budget", time),
        "target_error": _read(flags, "target_error", field),
        "noise": read_noise(flags),
    }
    if flags.get("qubits") is not None:
        pair = parse_numbers("--qubits", flags["qubits"], 2)
        arguments["qubits"] = tuple(int(q) if q.is_integer() else q for q in pair)
    for name in ("backend", "policy", "shots", "rounds", "form", "seed", "label"):
        arguments[name] = flags.get(name)
    return {name: value for name, value in arguments.items() if value is not None}


def read_noise(flags: Mapping[str, Any]) -> Noise | None:
    """Return the `Noise` that the flags describe, or None if they give none."""
    timed = bool(flags.get("idle"))
    time, rate = (TIME_UNITS, RATE_UNITS) if timed else (None, None)
    values: dict[str, Any] = {
        name: _read(flags, name, known)
        for name, known in (
            ("t1", time),
            ("t2", time),
            ("depolarizing", rate),
            ("gate_error", None),
        )
    }
    if (readout := flags.get("readout")) is not None:
        pair = "," in readout
        numbers = parse_numbers("--readout", readout, 2 if pair else 1)
        values["readout"] = tuple(numbers) if pair else numbers[0]
    given = {name: value for name, value in values.items() if value is not None}
    return Noise(**given) if given else None


def _read(flags: Mapping[str, Any], name: str, known: Mapping[str, float] | None) -> float | None:
    text = flags.get(name)
    return None if text is None else parse_number(f"--{name.replace('_', '-')}", text, known)


def _read_unknown(flags: Mapping[str, Any]) -> Unknown:
    beta, idle, gate, planted = (flags.get(name) for name in ("beta", "idle", "gate", "planted"))
    if (beta is not None) + bool(idle) + (gate is not None) != 1:
        raise InputError("Say what to measure with one of --beta X,Y,Z, --idle and --gate NAME.")
    if beta is not None:
        if planted is not None:
            raise InputError("--planted goes with --idle or --gate; --beta is already the field.")
        return Field(parse_numbers("--beta", beta, 3))
    if planted is not None:
        planted = parse_numbers("--planted", planted, 3, FIELD_UNITS if idle else None)
    if gate is None:
        return Idle(planted=planted)
    from qmetro_circuits.circuits.qasm import parse_gate, read_qasm

    is_file = gate.lower().endswith((".qasm", ".qasm3", ".txt")) or Path(gate).is_file()
    return Gate(read_qasm(Path(gate)) if is_file else parse_gate(gate), planted=planted)
