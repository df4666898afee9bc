"""From the shared flags to the arguments of `run`."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from qmetro_circuits.circuits.unknowns import Field, Gate, Idle, Unknown
from qmetro_circuits.cli import options
from qmetro_circuits.cli.options import Flag, Value
from qmetro_circuits.errors import InputError
from qmetro_circuits.simulators.noise import Noise
from qmetro_circuits.text import (
    FIELD_UNITS,
    FREQUENCY_UNITS,
    RATE_UNITS,
    TIME_UNITS,
    parse_number,
    parse_numbers,
)

_UNITS = {"field": FIELD_UNITS, "time": TIME_UNITS, "rate": RATE_UNITS}


def read_problem(flags: Mapping[str, Value]) -> dict[str, Value]:
    """Return the keyword arguments of `run`. Flags that were not given are left out.

    Units are understood with --idle, whose times are seconds.
    """
    unknown = read_unknown(flags)
    plain = (options.BOUND, options.POLICY, *options.STOPPING, *options.WHERE, options.LABEL)
    arguments = read_flags(plain, flags, with_units=bool(flags.get("idle")))
    if "qubits" in arguments:
        pair = parse_numbers("--qubits", arguments["qubits"], 2)
        arguments["qubits"] = tuple(int(q) if q.is_integer() else q for q in pair)
    noise = read_noise(flags)
    return {"unknown": unknown, **arguments} | ({} if noise is None else {"noise": noise})


def read_noise(flags: Mapping[str, Value]) -> Noise | None:
    """Return the `Noise` that the flags describe, or None if they give none."""
    given = read_flags(options.NOISE, flags, with_units=bool(flags.get("idle")))
    return Noise(**given) if given else None


def read_flags(
    wanted: Iterable[Flag], flags: Mapping[str, Value], *, with_units: bool
) -> dict[str, Value]:
    """Return the values of those `wanted` flags that were given, with their numbers parsed."""
    values = {}
    for flag in wanted:
        if (value := flags.get(flag.name)) is None:
            continue
        if flag.quantity:
            units = _UNITS.get(flag.quantity) if with_units else None
            units = FREQUENCY_UNITS if flag.quantity == "frequency" else units
            if "," in value and (commas := (flag.metavar or "").count(",")):
                value = tuple(parse_numbers(str(flag), value, commas + 1, units))
            else:
                value = parse_number(str(flag), value, units)
        values[flag.name] = value
    return values


def read_unknown(flags: Mapping[str, Value]) -> Unknown:
    """Return what --beta, --idle or --gate asks to measure."""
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
