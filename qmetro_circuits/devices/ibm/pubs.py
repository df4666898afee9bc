"""A job's circuits as the Sampler's pubs, and the Sampler's result as counts and times."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import PrimitiveResult, SamplerPubResult

from qmetro_circuits.circuits import sweeps
from qmetro_circuits.circuits.native import ANCILLA, Step
from qmetro_circuits.circuits.parts import Blueprint
from qmetro_circuits.devices.device import tabulate
from qmetro_circuits.devices.ibm.usage import Span
from qmetro_circuits.protocol.plan import Counts
from qmetro_circuits.theory.rotations import Array


def write_pubs(
    circuits: Sequence[Blueprint],
) -> list[QuantumCircuit | tuple[QuantumCircuit, Array]]:
    """Return the pubs. One that stands for several circuits names them in its metadata."""
    if sweeps.count_steps(circuits) >= sweeps.PLAIN_INSTRUCTIONS:
        circuits = _drop_idle_barriers(circuits)
    pubs = []
    for sweep in sweeps.gather_sweeps(circuits):
        if sweep.angles.size:
            sweep.circuit.metadata["rows"] = sweep.rows
        pubs.append((sweep.circuit, sweep.angles) if sweep.angles.size else sweep.circuit)
    return pubs


def _drop_idle_barriers(circuits: Sequence[Blueprint]) -> list[Blueprint]:
    """Leave out the slices' barriers that make no qubit wait, which are up to 40% of a job.

    They only keep a transpiler from merging pulses, and IBM's service does not transpile.
    """
    lean: dict[int, list[Step]] = {}
    for part in (part for circuit in circuits for part in circuit.parts if part):
        if id(part.period) not in lean:
            both = any(ANCILLA in on and op.name != "barrier" for op, on in part.period)
            lean[id(part.period)] = [
                (op, on) for op, on in part.period if op.name != "barrier" or (both and len(on) > 1)
            ]
    return [
        replace(c, parts=[p and replace(p, period=lean[id(p.period)]) for p in c.parts])
        for c in circuits
    ]


def read_counts(result: Iterable[SamplerPubResult], pairs: int) -> Counts:
    """Return the counts of shape (circuits, pairs, 4), in the order of the job's circuits."""
    swept, plain = {}, []
    for pub in result:
        bits = pub.join_data()
        if not bits.shape:
            plain.append(bits.get_counts())
            continue
        rows = pub.metadata.get("circuit_metadata", {}).get("rows", ())
        for index, row in zip(np.ndindex(bits.shape), rows, strict=True):
            swept[row] = bits.get_counts(index)
    for row in sorted(swept):
        plain.insert(row, swept[row])
    return tabulate(plain, pairs)


def read_spans(result: PrimitiveResult | None) -> tuple[datetime, datetime] | None:
    """Return when the first circuit began and the last ended, if the result tells."""
    timing = getattr(result.metadata.get("executor"), "chunk_timing", None) if result else None
    spans = [Span.model_validate(span) for span in timing or ()]
    return (min(s.start for s in spans), max(s.stop for s in spans)) if spans else None
