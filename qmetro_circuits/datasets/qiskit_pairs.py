"""Reads Qiskit circuits with their counts: as objects, or from QPY or OpenQASM files."""

import io
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from qiskit import QuantumCircuit, qpy
from qiskit.circuit import CircuitInstruction
from qiskit.exceptions import QiskitError

from qmetro_circuits import limits
from qmetro_circuits.circuits.qasm import read_qasm
from qmetro_circuits.circuits.sequence import PHASES
from qmetro_circuits.circuits.unknowns import Gate, Idle
from qmetro_circuits.datasets.sequences import EXACT, MAX_DEPTH, Sequences
from qmetro_circuits.errors import InputError
from qmetro_circuits.lab.readers.counts_file import parse_counts
from qmetro_circuits.lab.readers.tally import Sheet
from qmetro_circuits.protocol.circuit import Evolve, Use, Wait
from qmetro_circuits.storage import read_bounded

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
_MAX_QPY_BYTES = 256 * 2**20


def read_files(paths: Sequence[Path], counts: Path) -> list[tuple[QuantumCircuit, dict[str, int]]]:
    """Return the circuits in the order of their files, each with its counts."""
    circuits = []
    for path in paths:
        if not (content := read_bounded(path, _MAX_QPY_BYTES)).startswith(b"QISKIT"):
            circuits.append(read_qasm(path, whole=True))
            continue
        try:
            circuits += qpy.load(io.BytesIO(content))
        except Exception as error:  # the reader raises many kinds
            raise InputError(f"{path} is no whole QPY file ({error}); save it again.") from None
    content = read_bounded(counts)
    try:
        tally = parse_counts(content, Sheet(1, len(circuits), has_pairs=False))
        if max(tally.counts, default=0) > len(circuits):
            raise InputError(
                f"it has counts for {max(tally.counts)} circuits, and the files hold only "
                f"{len(circuits)}; give all of the circuits, in the order of their counts."
            )
        rows = tally.to_array(len(circuits)).tolist()
    except InputError as error:
        raise InputError(f"{counts}: {error}") from None
    found = ({f"{key:02b}": number for key, number in enumerate(row) if number} for row in rows)
    return list(zip(circuits, found, strict=True))


def read_pairs(pairs: Iterable[object], unknown: Gate | Idle, dt: float | None) -> Sequences:
    """Return the circuits, in which `unknown` is every delay, or every use of its gates."""
    data, target, qubits = Sequences(), "", set[int]()
    if isinstance(unknown, Gate):
        target = _spell(unknown.circuit.data, data, dt, idle=False)
        own = data.spell("[" + " ".join(unknown.names) + "]", Evolve(1.0))
    for number, pair in enumerate(pairs, start=1):
        try:
            circuit, counts = pair if isinstance(pair, tuple | list) and len(pair) == 2 else (0, 0)
            if not (isinstance(circuit, QuantumCircuit) and isinstance(counts, Mapping)):
                raise InputError("give a pair of a QuantumCircuit and its dictionary of counts.")
            entries, qubit, bit = _isolate(circuit)
            if len(qubits := qubits | {qubit}) > 1:
                raise InputError("it measures another qubit than those before; fit each alone.")
            text = _spell(entries, data, dt, idle=not target)
            data.add(text.replace(target, own) if target else text, *_count(counts, bit))
        except (InputError, QiskitError) as error:
            raise InputError(f"Circuit {number}: {error}") from None
    return data


def _isolate(circuit: QuantumCircuit) -> tuple[list[CircuitInstruction], int, int]:
    """Return what the one active qubit does before it is measured, that qubit, and its bit."""
    if len(circuit.data) > 2 * MAX_DEPTH:
        raise InputError(f"it is over the limit of {MAX_DEPTH:,} gates; leave it out.")
    entries = [entry for entry in circuit.data if entry.name != "barrier"]
    active = {qubit for entry in entries if entry.name != "delay" for qubit in entry.qubits}
    if len(active) > 1:
        raise InputError(f"it acts on {len(active)} qubits, and the model describes one.")
    if circuit.num_qubits > 1:
        entries = [entry for entry in entries if active.intersection(entry.qubits)]
    names = [entry.name for entry in entries]
    last = names.index("measure") if "measure" in names else len(names)
    if last == len(names) or {*names[last + 1 :]} - {"delay"}:
        raise InputError("the model needs one measurement, at the circuit's end.")
    qubit, bit = (circuit.find_bit(b).index for b in entries[last].qubits + entries[last].clbits)
    return entries[names[0] == "reset" : last], qubit, bit


def _spell(
    entries: Iterable[CircuitInstruction], data: Sequences, dt: float | None, *, idle: bool
) -> str:
    """Return the symbols of instructions. Delays that follow each other are one."""
    symbols, known = list[str](), dict[tuple[str, ...], str]()
    for entry in entries:
        if entry.name == "delay":
            unit = "dt"
            with suppress(QiskitError):  # Qiskit 2.6 loses the unit in QPY, and then refuses 1e-7.
                unit = entry.operation.unit
            if not (scale := (_SECONDS | {"dt": dt}).get(unit)):
                raise InputError(
                    "a delay has no unit of time; give dt, the device's time step. QPY may lose a "
                    "delay's unit: then give that as dt, such as 1ns."
                )
            seconds = limits.check_number("a delay", entry.params[0], least=0, most=1e18) * scale
            if symbols and isinstance(before := data.operations[symbols[-1]], Evolve | Wait):
                seconds, symbols = seconds + before[0], symbols[:-1]
            delay = Evolve(seconds) if idle else Wait(seconds)
            symbols.append(data.spell(f"delay({seconds:.10g})", delay))
            continue
        if (key := (entry.name, entry.label or "", *map(str, entry.params))) not in known:
            known[key] = _define(entry, data)
        symbols.append(known[key])
    return "".join(symbols)


def _define(entry: CircuitInstruction, data: Sequences) -> str:
    try:
        numbers = [f"{complex(p).real:.10g}" for p in entry.params if entry.name != "unitary"]
        label = (entry.label or entry.name)[:40] + f"({';'.join(numbers)})" * bool(numbers)
        if entry.is_standard_gate() and not entry.label and label in data.symbols:
            return data.symbols[label]
        ideal = Gate(entry.operation).ideal
    except (TypeError, ValueError, RuntimeError, QiskitError):
        raise InputError(f"{entry.name!r} is no gate with a known matrix; remove it.") from None
    use = Use(EXACT if entry.name in PHASES else label, ideal)
    if getattr(data.operations.get(data.symbols.get(label, ""), use), "ideal", 0) != ideal:
        raise InputError(f"two different gates are called {label!r}; give each its own label.")
    return data.spell(label, use)


def _count(counts: Mapping[object, object], bit: int) -> list[int]:
    totals = [0, 0]
    for key, number in counts.items():
        try:
            text = str(key).replace(" ", "")
            outcome = key if isinstance(key, int) else int(text, 16 if "x" in text else 2)
        except ValueError:
            outcome = -1
        if outcome not in (0, 1 << bit):
            raise InputError(f"{key!r} is no outcome of its one measurement, into bit {bit}.")
        name = f"the count of {key!r}"
        totals[outcome > 0] += limits.check_integer(name, number, least=0, most=limits.MAX_SHOTS)
    return totals
