"""Data sets that are simulated with Qiskit's operators, and with nothing of the product."""

import itertools

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import RVGate, RXGate, RYGate
from qiskit.quantum_info import DensityMatrix, Operator, SuperOp

IDEAL = {"Gi": np.eye(2), "Gxpi2": RXGate(np.pi / 2), "Gypi2": RYGate(np.pi / 2)}
FIDUCIALS = [(), ("Gxpi2",), ("Gypi2",), ("Gxpi2", "Gxpi2")]
GERMS = [("Gxpi2",), ("Gypi2",), ("Gi",), ("Gxpi2", "Gypi2"), ("Gxpi2", "Gxpi2", "Gypi2")]


def turn(beta):
    """Return exp(−iβ·σ)."""
    return Operator(RVGate(*2 * np.asarray(beta, dtype=float)))


def draw(rng, chance, shots):
    """Return the counts of 0 and 1, with readout errors of 1% and 3%."""
    ones = rng.binomial(shots, 0.01 + 0.96 * chance)
    return shots - ones, ones


def write_gst(path, errors, rng, *, shots=200, germs=GERMS, depths=(1, 4, 16, 64, 256), deep=None):
    """Write a data set. `deep` replaces the errors in its deepest circuits."""
    mixed = np.outer([1, 0, 0, 1], [1, 0, 0, 1]) / 2
    lines = ["## Columns = 0 count, 1 count"]
    for depth in depths:
        own, gates = deep if deep and depth == depths[-1] else errors, {}
        for name, ideal in IDEAL.items():
            real = SuperOp(Operator(ideal) @ turn(own.get(name, (0, 0, 0)))).data
            gates[name] = 0.999 * real + 0.001 * mixed
        for germ, before, after in itertools.product(germs, FIDUCIALS, FIDUCIALS):
            start, period, end = (
                np.linalg.multi_dot([np.eye(4), np.eye(4), *(gates[g] for g in part[::-1])])
                for part in (before, germ, after)
            )
            chance = (end @ np.linalg.matrix_power(period, depth) @ start)[3, 0].real
            first, middle, last = ("".join(f"{g}:0" for g in p) for p in (before, germ, after))
            zeros, ones = draw(rng, chance, shots)
            lines.append(f"{first}({middle})^{depth}{last}@(0)  {zeros}  {ones}")
    path.write_text("\n".join(lines))
    return path


def run(circuit, rng, *, errors=(), field=(0, 0, 0), offset=0.0, life=np.inf, shots=500):
    """Return the circuit, measured, and its counts."""
    state = DensityMatrix.from_label("0").data
    for entry in circuit.data:
        if entry.name == "delay":
            kept = np.exp(-entry.params[0] / life)
            step = turn(np.multiply(field, entry.params[0] + offset)).data
        else:
            kept, step = 1, entry.matrix
            step = step @ turn(errors[entry.name]).data if entry.name in errors else step
        state = kept * step @ state @ step.conj().T + (1 - kept) * np.eye(2) / 2
    counts = dict(zip("01", draw(rng, state[1, 1].real, shots), strict=True))
    return circuit.measure_all(inplace=False), counts


def build(*steps):
    """Return a circuit of gates by their names, and of delays in seconds."""
    circuit = QuantumCircuit(1)
    for step in steps:
        getattr(circuit, step)(0) if isinstance(step, str) else circuit.delay(step, 0, unit="s")
    return circuit


def sweep(times, rng, starts=((),), ends=((), ("sx",), ("s", "sx")), **physics):
    """Return delays between each of the starts and each of the ends, with their counts."""
    cases = itertools.product(starts, map(float, times), ends)
    return [run(build(*start, time, *end), rng, **physics) for start, time, end in cases]
