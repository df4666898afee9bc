"""OpenQASM: reads the gate that is to be measured, and writes circuits."""

import contextlib
import io
import json
import os
import re
from pathlib import Path

from qiskit import QuantumCircuit, qasm2, qasm3

from qmetro_circuits.circuits.sequence import isolate_qubit
from qmetro_circuits.errors import InputError
from qmetro_circuits.storage import read_bounded

_MAX_BYTES = 64 * 1024
_MAX_NESTING = 16
_MAX_EXPANDED = 10_000
# The parser of OpenQASM 3 takes milliseconds for a statement, and longer for a long one.
_MAX_STATEMENTS = 1200
_MAX_STATEMENT_LENGTH = 300
_MAX_TOKENS = 15_000
_MAX_REGISTERS = 10_000
#: A whole circuit may be this many times as large as a gate.
_WHOLE = 50
_VERSION_2 = re.compile(r"\s*OPENQASM\s+2")
_COMMENT = re.compile(r"//[^\n]*|/\*.*?(\*/|\Z)", re.DOTALL)
_DEFINITION = re.compile(r"\bgate\s+(\w+)[^{}]*\{([^{}]*)\}")
_INCLUDE = re.compile(r"\binclude\s*[\"']([^\"']*)")
_REGISTER = re.compile(r"\b(?:[qc]reg\s+\w+|(?:qu)?bit)\s*\[\s*(\d+)")
_DURATION = re.compile(r"\bdelay\s*\[\s*[\d.e+-]+\s*(dt|[nuµm]?s)\s*\]")
_NUMBER_IN_BRACKETS = re.compile(r"\[([^\[\]]*+)\]|\$(\d+)")


def write_qasm(circuit: QuantumCircuit) -> str:
    """Return OpenQASM 3, with angles exact: by default Qiskit rounds those near a fraction of π."""
    shots = circuit.metadata.get("shots")
    comment = f"// {circuit.name}: {shots} shots\n" if shots else ""
    return comment + str(qasm3.dumps(circuit, disable_constants=True))


def parse_gate(text: str) -> QuantumCircuit | str:
    """Return what `--gate` names: a standard gate such as x, or rx(pi/3).

    >>> parse_gate("rx(0.5)").data[0].params
    [0.5]
    """
    if "(" not in text:
        return text
    call = text.lower().replace("π", "pi").replace("−", "-")
    program = f'OPENQASM 2.0; include "qelib1.inc"; qreg q[1]; {call} q[0];'
    return _parse(program, f"The gate {text!r}")


def read_qasm(path: Path, *, whole: bool = False) -> QuantumCircuit:
    """Return the circuit of an OpenQASM 2 or 3 file: gates on one qubit, or a `whole` circuit."""
    if not os.path.isfile(path):  # noqa: PTH113 (Path's raises on a name that is too long)
        other = "" if whole else " or a gate's name"
        raise InputError(f"There is no file {path}; give an OpenQASM file{other}.")
    if (raw := read_bounded(path, _MAX_BYTES * _WHOLE**whole)).startswith(b"QISKIT"):
        raise InputError(f"{path} is a QPY file; save it as OpenQASM, with qiskit.qasm3.dump.")
    # Only comments can hold more than ASCII and π, so a legacy code page does no harm.
    return _parse(raw.decode(json.detect_encoding(raw), errors="replace"), str(path), whole)


def _parse(text: str, source: str, whole: bool = False) -> QuantumCircuit:
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").rstrip("\x1a")
    if any(found[1] == "" for found in _COMMENT.finditer(text)):
        raise InputError(f"{source} has a comment that is never closed; end it with */.")
    text = _COMMENT.sub(lambda found: "\n" * found[0].count("\n") + " ", text)
    if not text.strip():
        raise InputError(f"{source} is empty; give an OpenQASM program.")
    _check_size(text, source, _WHOLE**whole)
    try:
        if _VERSION_2.match(text):
            legacy = qasm2.LEGACY_CUSTOM_INSTRUCTIONS
            circuit = qasm2.loads(text, include_path=(), custom_instructions=legacy)
        else:
            with contextlib.redirect_stderr(io.StringIO()):  # the parser prints its errors too
                circuit = qasm3.loads(text)
    except Exception as error:  # the parsers raise many kinds
        raise InputError(f"{source} is not valid OpenQASM {_explain(error, text)}") from None
    try:
        if not whole:
            isolate_qubit(circuit)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return circuit


def _explain(error: Exception, text: str) -> str:
    """Return why a parser refused a program, and the remedy."""
    reason = " ".join(str(error).split()).strip("'\"")[:120] or "a syntax error"
    library = "qelib1.inc" if _VERSION_2.match(text) else "stdgates.inc"
    if library not in text and re.search("not defined|undefined|not found", f"{reason} {error!r}"):
        return f'({reason}); for the standard gates, add the line include "{library}";'
    if not _VERSION_2.match(text) and "qelib1.inc" in text:
        return f'({reason}); start with OPENQASM 2.0; or else include "stdgates.inc" in its place.'
    return f"({reason}); correct it."


def _check_size(text: str, source: str, room: int) -> None:
    """Refuse a short program that would expand to a huge one, or that reads other files."""
    if set(_INCLUDE.findall(text)) - {"qelib1.inc", "stdgates.inc"}:
        raise InputError(f"{source} includes another file; put its gates in this one.")
    if re.search(r"\b(for|while|def|pow)\b|\*\*|<<", text):
        raise InputError(f"{source} has a loop, a subroutine or a power; write the gates out.")
    if re.search(r"\bu0\b", text):
        raise InputError(f"{source} uses u0, which repeats id; write the gates out.")
    for index, physical in _NUMBER_IN_BRACKETS.findall(_DURATION.sub("", text)):
        if not re.fullmatch(r"\s*[0-9]{1,4}\s*", index or physical):
            raise InputError(f"{source} has the index {(index or physical)[:20]!r}; use 0 to 9999.")
    depth = 0
    for bracket in re.findall(r"[(){}]", text):
        depth += 1 if bracket in "({" else -1
        if depth > _MAX_NESTING:
            raise InputError(f"{source} is nested beyond the limit of {_MAX_NESTING}; flatten it.")
    _check_statements(text, source, room)
    sizes: dict[str, int] = {}
    most = _MAX_EXPANDED * room

    def count(body: str) -> int:
        return body.count(";") + sum(sizes.get(word, 0) for word in re.findall(r"\w+", body))

    for name, body in _DEFINITION.findall(text):
        sizes[name] = min(count(body), most + 1)
    if count(_DEFINITION.sub("", text)) > most or len(sizes) > 50:
        raise InputError(f"{source} expands to over {most:,} gates; shorten it.")


def _check_statements(text: str, source: str, room: int) -> None:
    """Refuse a program that would take long to parse, or whose registers would fill the memory."""
    statements = [" ".join(statement.split()) for statement in text.split(";")]
    if (
        len(statements) - 1 > _MAX_STATEMENTS * room
        or max(map(len, statements)) > _MAX_STATEMENT_LENGTH * room
        or len(re.findall(r"[\w.]+|\S", text)) > _MAX_TOKENS * room
    ):
        raise InputError(
            f"{source} is over the limit of {_MAX_STATEMENTS * room:,} statements of "
            f"{_MAX_STATEMENT_LENGTH * room:,} characters, or of {_MAX_TOKENS * room:,} tokens; "
            "shorten it."
        )
    width = sum(map(int, _REGISTER.findall(text)))
    # A statement that ends in a register's bare name acts on each of its qubits.
    on_all = re.findall(r"(?<![\w$])[^\W\d]\w*\s*;", _DEFINITION.sub("", text))
    if width * max(1, len(on_all)) > _MAX_REGISTERS * room:
        raise InputError(f"{source} has registers of {width:,} bits; declare one qubit alone.")
