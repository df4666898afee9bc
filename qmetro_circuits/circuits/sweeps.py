"""Circuits that differ only in a few `rz` angles, as one circuit with parameters.

The circuits of a round mostly share their long evolution, and differ in the rotations around it.
Building and encoding take time for each instruction, so a large job holds each evolution once.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import RZGate

from qmetro_circuits.circuits.native import Step
from qmetro_circuits.circuits.parts import Blueprint, Part, Stems
from qmetro_circuits.theory.rotations import Array

#: A job of fewer instructions takes a few seconds to encode, and goes as the plain circuits that
#: `Result.circuits` shows. Only a larger one gains from parameters.
PLAIN_INSTRUCTIONS = 1_000_000


class Sweep(NamedTuple):
    """A `circuit` that stands for those at `rows` of a job, each with its row of `angles`."""

    circuit: QuantumCircuit
    rows: list[int]
    angles: Array


def gather_sweeps(circuits: Sequence[Blueprint], *, always: bool = False) -> list[Sweep]:
    """Return a job's circuits as sweeps, by their first rows: if not `always`, a large job's."""
    is_small = not always and count_steps(circuits) < PLAIN_INSTRUCTIONS
    groups, stems = dict[Hashable, list[int]](), Stems()
    for row, circuit in enumerate(circuits):
        key = row if is_small else (*map(_outline, circuit.parts), *map(id, circuit.holds))
        groups.setdefault(key, []).append(row)
    sweeps = (sweep for rows in groups.values() for sweep in _merge(circuits, rows, stems))
    return sorted(sweeps, key=lambda sweep: sweep.rows[0])


def count_steps(circuits: Sequence[Blueprint]) -> int:
    """Return the number of instructions in all the circuits."""
    return sum(len(steps) * repeats for c in circuits for steps, repeats, *_ in c.list_pieces())


def build_circuits(circuits: Sequence[Blueprint]) -> list[QuantumCircuit]:
    """Return what `build` gives for each circuit. Copying a sweep's circuit is much faster."""
    built = {}
    for sweep in gather_sweeps(circuits, always=True):
        for row, angles in zip(sweep.rows, sweep.angles, strict=True):
            bound = sweep.circuit.assign_parameters(angles) if len(angles) else sweep.circuit
            built[row] = circuits[row].label(bound)
    return [built[row] for row in range(len(circuits))]


def _outline(part: Part | None) -> Hashable:
    """Return all that there is to a part, but for the `rz` angles before and after its period."""
    if part is None:
        return None
    steps = (*part.start, *part.end)
    ends = tuple((op.name, on, () if op.name == "rz" else (*op.params,)) for op, on in steps)
    return part.qubits, id(part.period), part.repeats, len(part.start), ends


def _merge(circuits: Sequence[Blueprint], rows: list[int], stems: Stems) -> list[Sweep]:
    first, columns = circuits[rows[0]], list[list[float]]()
    parameters = ParameterVector("angle")

    def unite(pieces: list[Sequence[Step]]) -> list[Step]:
        united = []
        for steps in zip(*pieces, strict=True):
            operation, members = steps[0]
            angles = [op.params[0] for op, _ in steps] if operation.name == "rz" else []
            if len(set(angles)) > 1:
                columns.append(angles)
                parameters.resize(len(columns))
                operation = RZGate(parameters[-1])
            united.append((operation, members))
        return united

    parts: list[Part | None] = []
    for alike in zip(*(circuits[row].parts for row in rows), strict=True):
        starts, ends = [p.start for p in alike if p], [p.end for p in alike if p]
        parts.append(alike[0] and replace(alike[0], start=unite(starts), end=unite(ends)))
    if not columns:
        return [Sweep(circuits[row].build(stems), [row], np.empty((1, 0))) for row in rows]
    return [Sweep(replace(first, parts=parts).build(stems), rows, np.array(columns).T)]
