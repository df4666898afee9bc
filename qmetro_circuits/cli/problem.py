"""From the shared flags to the arguments of `run`."""

import math
import re
from collections.abc import Iterable

import typer

from qmetro_circuits import units
from qmetro_circuits.circuits.unknowns import Field, Gate, Idle, Unknown
from qmetro_circuits.cli import options
from qmetro_circuits.cli.options import Flag, Flags, Value
from qmetro_circuits.errors import InputError
from qmetro_circuits.simulators.noise import Noise
from qmetro_circuits.storage import check_path
from qmetro_circuits.units import FIELD_UNITS, FREQUENCY_UNITS, parse_number, parse_numbers
from qmetro_circuits.workflow.saved import announce

_GOAL = options.BOUND, options.POLICY, options.QPU_BUDGET, *options.STOPPING
_OTHERS = *options.WHERE, options.REP_DELAY, options.LABEL, options.START_FROM


def read_problem(flags: Flags) -> dict[str, Value]:
    """Return the keyword arguments of `run`. Flags that were not given are left out."""
    unknown = read_unknown(flags)
    arguments = read_flags(_GOAL + _OTHERS, flags) | read_ancilla(flags)
    if "qubits" in arguments:
        pair = parse_numbers("--qubits", arguments["qubits"], 2)
        arguments["qubits"] = tuple(int(q) if q.is_integer() else q for q in pair)
    noise = read_noise(flags)
    return {"unknown": unknown, **arguments} | ({} if noise is None else {"noise": noise})


def list_ancillas(flags: Flags) -> list[bool]:
    """Return the choices of `ancilla` that --ancilla and --no-ancilla name."""
    return [True] * bool(flags.get("ancilla")) + [False] * bool(flags.get("no_ancilla"))


def read_ancilla(flags: Flags) -> dict[str, Value]:
    """Return the argument `ancilla` of one run, if either flag is given."""
    if len(choices := list_ancillas(flags)) > 1:
        raise InputError("Give --ancilla or --no-ancilla; only compare and study take both.")
    return {"ancilla": choices[0]} if choices else {}


def supply_bound(arguments: Flags) -> dict[str, Value]:
    """Return the arguments with a bound. For a typed-in field there is a default, which is stated.

    It is the next of 1, 2, 5, 10 and so on above |β|, so that it tells the controller little.
    """
    unknown = arguments["unknown"]
    if "bound" in arguments:
        return dict(arguments)
    if not unknown.is_applied:
        example = "0.05" if unknown.gate_uses else "30kHz"
        raise InputError(f"Give --bound, an upper bound on |β|, such as {example}.")
    unit = next(iter(units.list_units(unknown.true_beta)), "")
    size = math.hypot(*unknown.true_beta) / FIELD_UNITS.get(unit, 1) or 0.5
    power = math.floor(math.log10(size))
    steps = (f"{digit}e{power}" for digit in (2, 5, 10, 20))
    number = next(step for step in steps if float(step) > size * (1 + 1e-9))
    bound = parse_number("--bound", number + unit, FIELD_UNITS)
    typer.echo(f"No --bound was given, so it is {units.show(bound)}, just above |β|.", err=True)
    return {**arguments, "bound": bound}


def split_sweep(flag: str, texts: Iterable[str], *, whole: bool = False) -> list[str]:
    """Return the numbers of a swept flag. Two that could be one decimal number get a warning."""
    values = []
    for text in texts:
        values += units.split_values(flag, text)
        if not whole and re.fullmatch(r"\s*\d+,\d*[1-9]\s*", text):
            decimal, (first, second) = text.replace(",", "."), text.split(",")
            announce((f"{flag} is read as {first} and {second}; for one value, write {decimal}.",))
    return values


def read_noise(flags: Flags) -> Noise | None:
    """Return the `Noise` that the flags describe, or None if they give none."""
    given = read_flags(options.NOISE, flags)
    return Noise(**given) if given else None


def read_flags(wanted: Iterable[Flag], flags: Flags) -> dict[str, Value]:
    """Return the values of those `wanted` flags that were given, with their numbers parsed."""
    values = {}
    for flag in wanted:
        if (value := flags.get(flag.name)) is None:
            continue
        if flag.units is not None:
            # A gate's fields and times are radians and uses, and have no units.
            units = None if flags.get("gate") and flag.units != FREQUENCY_UNITS else flag.units
            if "," in value and (commas := (flag.metavar or "").count(",")):
                value = tuple(parse_numbers(str(flag), value, commas + 1, units))
            else:
                value = parse_number(str(flag), value, units)
        values[flag.name] = value
    return values


def read_unknown(flags: Flags) -> Unknown:
    """Return what --beta, --idle or --gate asks to measure."""
    beta, idle, gate, planted = (flags.get(name) for name in ("beta", "idle", "gate", "planted"))
    if (beta is not None) + bool(idle) + (gate is not None) != 1:
        raise InputError("Say what to measure with one of --beta X,Y,Z, --idle and --gate NAME.")
    if beta is not None:
        if planted is not None:
            raise InputError("--planted goes with --idle or --gate; --beta is already the field.")
        return Field(parse_numbers("--beta", beta, 3, FIELD_UNITS))
    if planted is not None:
        planted = parse_numbers("--planted", planted, 3, FIELD_UNITS if idle else None)
    if gate is None:
        return Idle(planted=planted)
    from qmetro_circuits.circuits.qasm import parse_gate, read_qasm

    path = check_path("--gate", gate)
    is_file = gate.lower().endswith((".qasm", ".qasm3", ".txt")) or path.is_file()
    return Gate(read_qasm(path) if is_file else parse_gate(gate), planted=planted)
