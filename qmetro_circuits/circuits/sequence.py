"""The user's one-qubit gate sequence: checked, multiplied out, and stored as plain data."""

import warnings
from collections.abc import Iterable
from functools import partial
from numbers import Real

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Delay, Gate, Instruction
from qiskit.circuit.library import UGate, UnitaryGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator

from qmetro_circuits.circuits.native import STANDARD_GATES
from qmetro_circuits.circuits.unknowns.base import StoredOperation
from qmetro_circuits.errors import InputError
from qmetro_circuits.theory.rotations import Array, from_unitary, to_euler, to_unitary

MAX_GATES = 1000
_MAX_NESTING = 64
PHASES = ("rz", "p", "u1", "z", "s", "sdg", "t", "tdg", "barrier")
_NOT_A_GATE = "The sequence holds {!r}, which is not a gate; remove it."


def isolate_qubit(circuit: QuantumCircuit) -> tuple[QuantumCircuit, int | None]:
    """Return the part of a circuit that acts on one qubit, and that qubit if the circuit names it.

    A transpiled circuit is as wide as its device, and may be padded with delays on other qubits.
    """
    entries = [entry for entry in circuit.data if entry.name != "barrier"]
    used = {q for entry in entries if entry.name != "delay" for q in entry.qubits}
    used = used or {q for entry in entries for q in entry.qubits} or set(circuit.qubits)
    if len(used) != 1:
        raise InputError(f"The gate acts on {len(used)} qubits; give one that acts on exactly one.")
    (qubit,) = used
    for entry in entries:
        if entry.clbits or not entry.qubits:
            raise InputError(_NOT_A_GATE.format(entry.name))
    if circuit.num_qubits == 1:
        return circuit, None if circuit.layout is None else 0
    single = _chain(entry.operation for entry in entries if qubit in entry.qubits)
    return single, circuit.find_bit(qubit).index


def check_sequence(given: QuantumCircuit | Instruction | str) -> QuantumCircuit:
    """Return a one-qubit circuit of gates and delays, from a circuit, a gate or a gate's name.

    >>> [entry.name for entry in check_sequence("SX").data]
    ['sx']
    """
    if isinstance(given, str):
        gates = ((name, gate) for name, gate in STANDARD_GATES.items() if isinstance(gate, Gate))
        names = [name for name, gate in gates if gate.num_qubits == 1 and not gate.params]
        if given.lower() not in names:
            raise InputError(
                f"There is no one-qubit gate {given!r}; choose one of {', '.join(sorted(names))}, "
                "or give a circuit."
            )
        given = STANDARD_GATES[given.lower()]
    if not isinstance(given, QuantumCircuit | Instruction):
        raise InputError(f"The gate is a {type(given).__name__}; give a one-qubit QuantumCircuit.")
    if given.num_qubits != 1:
        raise InputError(f"The gate acts on {given.num_qubits} qubits; give one that acts on one.")
    is_circuit = isinstance(given, QuantumCircuit)
    operations = _unpack((entry.operation for entry in given.data) if is_circuit else [given])
    for operation in operations:
        if operation.name != "barrier" and not isinstance(operation, Gate | Delay):
            raise InputError(_NOT_A_GATE.format(operation.name))
    circuit = _chain(operation for operation in operations if operation.name != "barrier")
    if circuit.parameters:
        raise InputError(f"The gate has the free parameter {circuit.parameters[0]}; assign it.")
    if not circuit.data:
        raise InputError("The gate's circuit is empty; add the gate that is to be measured.")
    multiply_sequence(circuit)
    return _chain(_make_exact(entry.operation) for entry in circuit.data)


def _chain(operations: Iterable[Instruction]) -> QuantumCircuit:
    circuit = QuantumCircuit(1)
    for operation in operations:
        circuit.append(operation, [0])
    return circuit


def _make_exact(gate: Instruction) -> Instruction:
    """Return the gate, or its matrix as a gate if Qiskit would only approximate that.

    A `PauliEvolutionGate` is Trotterised when it is translated, and the error of doing so would be
    measured as if it were the device's.
    """
    if gate.name in STANDARD_GATES or gate.name == "unitary":
        return gate
    try:
        translated = transpile(_chain([gate]), basis_gates=["u"], optimization_level=0)
    except QiskitError:  # a gate that only its device knows
        return gate
    with warnings.catch_warnings(action="ignore"):  # SciPy's, of its own sparse formats
        matrix = Operator(gate)
    is_exact = Operator(translated).equiv(matrix, rtol=0, atol=1e-12)
    return gate if is_exact else UnitaryGate(matrix, label=gate.label or gate.name)


def _unpack(operations: Iterable[Instruction], depth: int = 0) -> list[Instruction]:
    """Return the gates, with each sequence of pulses in its parts. Translated whole, they merge.

    A gate with one pulse, a label or a class of its own stays whole: a device may know it.
    """
    if depth > _MAX_NESTING:
        raise InputError(f"The gate is nested beyond the limit of {_MAX_NESTING}; flatten it.")
    found = []
    for operation in operations:
        parts = _unpack(_list_parts(operation), depth + 1)
        pulses = sum(part.name not in PHASES for part in parts)
        # A backend goes by the name, so a gate that borrows a standard one cannot stay whole.
        single = pulses < 2 and isinstance(operation, Gate) and operation.name not in STANDARD_GATES
        found += [operation] if single or not parts else parts
        if len(found) > MAX_GATES:
            raise InputError(f"The sequence is over the limit of {MAX_GATES:,} gates; shorten it.")
    return found


def _list_parts(operation: Instruction) -> list[Instruction]:
    """Return the definition of a gate that the user has put together, or else nothing."""
    kind = getattr(operation, "base_class", type(operation))
    plain = kind in (Gate, Instruction) or kind.__module__.startswith("qiskit.qasm2")
    if not plain or operation.label:
        return []
    try:
        return [entry.operation for entry in operation.definition or ()]
    except (ArithmeticError, ValueError, QiskitError):
        raise InputError(f"The gate {operation.name!r} has no finite angles; correct it.") from None


def multiply_sequence(circuit: QuantumCircuit) -> Array:
    """Return the quaternion of the ideal sequence, with the sign that keeps its sense of rotation.

    Rotations such as rx(−π) have determinant 1, and so a sign of their own. For other gates, the
    first non-zero component is made positive.

    >>> multiply_sequence(check_sequence("x")).round(9).tolist()
    [0.0, 1.0, 0.0, 0.0]
    """
    try:
        with warnings.catch_warnings(action="ignore"):  # SciPy's, of its own sparse formats
            matrix = Operator(circuit).data
    except (QiskitError, TypeError, ValueError):
        matrix = np.full((2, 2), np.nan)
    if not np.isfinite(matrix).all():
        raise InputError("The gate has no finite matrix; give it a definition and finite angles.")
    q = from_unitary(matrix)
    if abs(np.linalg.det(matrix) - 1) < 1e-9:
        return q + 0.0
    return q * np.sign(q[np.abs(q) > 1e-9][0]) + 0.0


def make_standard(gate: Instruction) -> Instruction:
    """Return a gate that Aer knows. Others become unitaries, labelled for the noise model."""
    if gate.name in STANDARD_GATES or gate.name == "unitary":
        return gate
    return UnitaryGate(Operator(gate), label=gate.label or gate.name)


def encode_sequence(circuit: QuantumCircuit) -> list[StoredOperation]:
    """Return the gates as records. A gate that Qiskit does not know keeps its quaternion.

    >>> encode_sequence(check_sequence("x"))[0].dump()
    {'name': 'x', 'label': None, 'params': []}
    """
    entries = []
    for operation in (entry.operation for entry in circuit.data):
        store = partial(StoredOperation, name=operation.name, label=operation.label)
        standard = STANDARD_GATES.get(operation.name)
        if operation.name == "delay":
            entries.append(store(params=operation.params, unit=operation.unit))
        elif standard is not None and operation.base_class is standard.base_class:
            entries.append(store(params=[float(value) for value in operation.params]))
        else:
            numbers = [float(value) for value in operation.params if isinstance(value, Real)]
            quaternion = from_unitary(Operator(operation).data).tolist()
            entries.append(store(params=numbers, quaternion=quaternion))
    return entries


def decode_sequence(entries: Iterable[StoredOperation]) -> QuantumCircuit:
    """Return the circuit that `encode_sequence` wrote."""
    return _chain(map(_decode_gate, entries))


def _decode_gate(entry: StoredOperation) -> Instruction:
    if entry.name == "delay":
        return Delay(entry.params[0], entry.unit)
    if entry.quaternion is None:
        return STANDARD_GATES[entry.name].base_class(*entry.params, label=entry.label)
    if entry.name == "unitary":
        return UnitaryGate(to_unitary(entry.quaternion), label=entry.label)
    gate = Gate(entry.name, 1, entry.params, label=entry.label)
    gate.definition = _chain([UGate(*to_euler(entry.quaternion))])
    return gate
