"""One pair's part of a circuit, and circuits of many parts side by side."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.transpiler import Target

from qmetro_circuits.circuits.native import Step, time_instruction

#: Up to this many instructions, a block of their own costs more time than it saves.
_SHORT = 40
#: Circuits that hold one long piece. Each is kept with its steps, whose `id` is in its key.
Stems = dict[tuple, tuple[Sequence[Step], QuantumCircuit]]


@dataclass(frozen=True)
class Part:
    """One pair's part of a circuit: `start`, then `period` `repeats` times, then `end`.

    `qubits` is the device's (probe, ancilla). The parts of one evolution share their `period`.
    """

    qubits: tuple[int, int]
    start: Sequence[Step]
    period: Sequence[Step]
    repeats: int
    end: Sequence[Step]

    @property
    def pieces(self) -> tuple[tuple[Sequence[Step], int], ...]:
        """Each run of steps, with how often it comes."""
        return (self.start, 1), (self.period, self.repeats), (self.end, 1)

    def time(self, target: Target) -> float:
        """Return the seconds that the part takes. Each piece ends on both qubits at once."""
        total = 0.0
        for steps, repeats in self.pieces:
            clocks = [0.0, 0.0]
            for operation, members in steps:
                first, last = members[0], members[-1]
                place = (self.qubits[first], self.qubits[last])[: len(members)]
                start = max(clocks[first], clocks[last])
                clocks[first] = clocks[last] = start + time_instruction(operation, place, target)
            total += repeats * max(clocks)
        return total


class Hold(NamedTuple):
    """What a `qubit` does from the start of a circuit: `steps`, `repeats` times."""

    qubit: int
    steps: Sequence[Step]
    repeats: int


@dataclass(frozen=True)
class Blueprint:
    """A circuit that is not built yet, and so is quick to check and to time however long it is.

    No barrier spans two parts, so none waits for another.

    Attributes:
        parts: Part k is measured into the bits 2k (its probe) and 2k + 1 (its ancilla). None
            leaves those bits at 0.
        width: The circuit's number of qubits.
        round: The round that it belongs to.
        number: Its place in that round, from 1.
        shots: How often it is to run.
        holds: What fills the time in which a qubit would only wait.
    """

    parts: Sequence[Part | None]
    width: int
    round: int
    number: int
    shots: int
    holds: Sequence[Hold] = ()

    def list_pieces(self) -> Iterator[tuple[Sequence[Step], int, tuple[int, ...], int]]:
        """Yield each run of steps in order, with its repeats, its qubits and its first bit."""
        for hold in self.holds:
            yield hold.steps, hold.repeats, (hold.qubit,), 0
        for k, part in enumerate(self.parts):
            if part:
                yield from ((*piece, part.qubits, 2 * k) for piece in part.pieces)

    def build(self, stems: Stems | None = None) -> QuantumCircuit:
        """Return the circuit. Those that are given the same `stems` build an evolution once."""
        circuit = QuantumCircuit(self.width, 2 * len(self.parts))
        all_qubits, all_bits = circuit.qubits, circuit.clbits
        # Blocks are far faster to add than single instructions, and a copy is faster still. All
        # short pieces that lead their qubits make one block, and a long piece repeats its own.
        head, begun = [], set[int]()
        for steps, repeats, place, bit in self.list_pieces():
            key = id(steps), repeats, place, bit, self.width, len(self.parts)
            if not begun and stems and key in stems:
                circuit, begun = stems[key][1].copy(), set(place)
                continue
            qubits, bits = [all_qubits[qubit] for qubit in place], all_bits[bit : bit + 2]
            placed = [
                CircuitInstruction(op, [qubits[m] for m in on], [bits[on[0]]] * op.num_clbits)
                for op, on in steps
            ]
            if begun.isdisjoint(place) and len(steps) * repeats <= _SHORT:
                head += placed * repeats
                continue
            size = math.isqrt(repeats) or 1
            for each, count in ((size, repeats // size), (repeats % size, 1)):
                if each:
                    block = QuantumCircuit.from_instructions(placed * each)
                    for _ in range(count):
                        circuit.compose(block, block.qubits, block.clbits, inplace=True, copy=False)
            if not begun and stems is not None:
                stems[key] = steps, circuit.copy()
            begun.update(place)
        block = QuantumCircuit.from_instructions(head)
        circuit.compose(block, block.qubits, block.clbits, front=True, inplace=True, copy=False)
        return self.label(circuit)

    def label(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Give `circuit` this one's name and metadata, and return it."""
        circuit.name = f"round{self.round}_circuit{self.number}"
        circuit.metadata = {"round": self.round, "circuit": self.number, "shots": self.shots}
        return circuit

    def time(self, target: Target) -> float:
        """Return the seconds that one shot takes."""
        return max(part.time(target) for part in self.parts if part)
