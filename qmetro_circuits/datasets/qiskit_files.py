"""Reads circuits from QPY or OpenQASM files, and their counts from a file of their own."""

import io
from collections.abc import Sequence
from pathlib import Path

from qiskit import QuantumCircuit, qpy

from qmetro_circuits.circuits.qasm import read_qasm
from qmetro_circuits.errors import InputError
from qmetro_circuits.lab.readers.counts_file import parse_counts
from qmetro_circuits.lab.readers.tally import Sheet
from qmetro_circuits.storage import read_bounded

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
        rows = tally.to_array(len(circuits)).tolist()
    except InputError as error:
        raise InputError(f"{counts}: {error}") from None
    found = ({f"{key:02b}": number for key, number in enumerate(row) if number} for row in rows)
    return list(zip(circuits, found, strict=True))
