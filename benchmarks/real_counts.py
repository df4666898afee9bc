"""Fits counts that others took on real hardware, from files whose paths are given.

    python -m benchmarks.real_counts DATASET.txt FIELD.csv

A pyGSTi data set is fitted once for each of `--gates`. A CSV file has the columns control, basis,
seconds, ones and shots: from |0⟩, a delay, and a measurement along x, y or z.
"""

import argparse
import csv
import time
import warnings
from collections import defaultdict
from pathlib import Path

from qiskit import QuantumCircuit

import qmetro_circuits as qm
from qmetro_circuits.text import format_measurement


def read_delays(path: Path) -> dict[str, list[tuple[QuantumCircuit, dict[str, int]]]]:
    """Return the circuits and counts of each state of the control."""
    pairs = defaultdict(list)
    for row in csv.DictReader(path.read_text().splitlines()):
        circuit, ones = QuantumCircuit(1), int(row["ones"])
        circuit.delay(float(row["seconds"]), 0, unit="s")
        for name in {"x": ["h"], "y": ["sdg", "h"], "z": []}[row["basis"]]:
            getattr(circuit, name)(0)
        circuit.measure_all()
        pairs[row["control"]].append((circuit, {"0": int(row["shots"]) - ones, "1": ones}))
    return pairs


def main() -> None:
    """Print each fit."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", type=Path, nargs="+")
    parser.add_argument("--gates", default="Gx,Gy")
    parser.add_argument("--gate-bound", type=float, default=0.05)
    parser.add_argument("--field-bound", type=float, default=3e7)
    given = parser.parse_args()
    warnings.simplefilter("ignore", qm.QmetroWarning)
    for path in given.paths:
        cases = {gate: (path, gate, given.gate_bound) for gate in given.gates.split(",")}
        if path.suffix == ".csv":
            found = read_delays(path).items()
            cases = {f"control {c}": (pairs, qm.Idle(), given.field_bound) for c, pairs in found}
        for name, arguments in cases.items():
            start = time.process_time()
            result = qm.fit(*arguments)
            print(f"{path.name}, {name}: {result.status}, {time.process_time() - start:.1f} CPU s")
            for key, figure in result.parameters.items():
                if key.startswith("beta") or key.endswith(("over_rotation", "offset")):
                    print(f"  {key}: {format_measurement(*figure)}")
            print(" ", *result.warnings or result.notes[1:])


if __name__ == "__main__":
    main()
