"""How well a model predicts and corrects circuits that it has not seen, on simulated transmons.

    python -m benchmarks.device_model [--devices 10] [--qubits 4] [--parity 0] [--model truth]

The device is `tests/hidden_chip.py`, which shares no code with the package. Each figure is a total
variation distance from a device's exact probabilities.
"""

import argparse
from collections import defaultdict

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit_aer import AerSimulator

import qmetro_circuits as qm
from qmetro_circuits.characterization.model import build_model
from qmetro_circuits.text import format_table
from tests.hidden_chip import draw_heron_line

#: Sampling adds about 0.002 to the distance of a simulator on four qubits.
SHOTS = 400_000
COLUMNS = ("model.simulator()", "AerSimulator.from_backend", "uncorrected", "model.correct()")


def model_from_truth(chip):
    """Return the model that a perfect measurement would give."""
    truth = {(q,): own for q, own in chip.truth.qubits.items()} | chip.truth.links
    figures = {at: {name: (value, 0) for name, value in own.items()} for at, own in truth.items()}
    return build_model(chip, figures, simulated=True)


#: The ways to get a model of a chip, by the name that --model takes.
MODELS = {"measured": qm.characterize, "truth": model_from_truth}


def write_circuits(target, seed):
    """Return compiled circuits by name: Trotter steps, long waits and mirror circuits."""
    size, random, circuits = target.num_qubits, np.random.default_rng(seed), {}
    everyone, links = (
        range(size),
        [(q, q + 1) for start in (0, 1) for q in range(start, size - 1, 2)],
    )
    for steps in (4, 10):
        circuits[f"{steps} Trotter steps"] = circuit = QuantumCircuit(size)
        for _ in range(steps):
            circuit.rx(0.6, everyone)
            for link in links:
                circuit.rzz(0.5, *link)
    for wait, qubits in ((10, everyone), (20, everyone), (40, everyone[::2])):
        name = f"wait of {wait} µs, {'all' if qubits == everyone else 'every other qubit'} in |+⟩"
        circuits[name] = circuit = QuantumCircuit(size)
        circuit.x([q for q in everyone if q not in qubits] or [0])
        circuit.h(qubits)
        circuit.delay(round(wait * 1e-6 / target.dt), everyone)
        circuit.h(qubits)
    for layers in (4, 12):
        half = QuantumCircuit(size)
        for _ in range(layers):
            for qubit in everyone:
                half.u(*random.uniform(0, 2 * np.pi, 3), qubit)
            for link in links:
                half.cz(*link)
        half.barrier()
        circuits[f"mirror of {layers} layers"] = half.compose(half.inverse())
    options = {"initial_layout": [*everyone], "optimization_level": 1, "scheduling_method": "alap"}
    return {
        name: transpile(circuit.measure_all(inplace=False), target=target, **options)
        for name, circuit in circuits.items()
    }


def sample(backend, circuit, shots=SHOTS):
    """Return the frequency of each outcome on a simulator."""
    counts = backend.run(circuit, shots=shots, seed_simulator=1).result().get_counts()
    keys = [int(key, 2) for key in counts]
    return np.bincount(keys, [*counts.values()], 2**circuit.num_clbits) / shots


def measure_distance(first, second):
    """Return the total variation distance."""
    return float(abs(first - second).sum() / 2)


def measure_distances(model, chip, quiet, seed):
    """Return `COLUMNS` for each circuit: two from `chip`, and two from its `quiet` twin."""
    simulators, found = (model.simulator(), AerSimulator.from_backend(chip)), {}
    for name, circuit in write_circuits(chip.target, seed).items():
        real, ideal = chip.execute(circuit)[1], quiet.execute(circuit)[1]
        found[name] = [measure_distance(sample(each, circuit), real) for each in simulators]
        corrected = chip.execute(model.correct(circuit))[1]
        found[name] += [measure_distance(chances, ideal) for chances in (real, corrected)]
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--devices", type=int, default=10)
    parser.add_argument("--qubits", type=int, default=4)
    parser.add_argument("--parity", type=float, default=0, help="in Hz, on every qubit")
    parser.add_argument("--model", choices=MODELS, default="measured")
    options, found = parser.parse_args(), defaultdict(list)
    for seed in range(options.devices):
        chip = draw_heron_line(options.qubits, seed, parity_hz=options.parity)
        quiet = draw_heron_line(options.qubits, seed, coherent=False, parity_hz=options.parity)
        for name, row in measure_distances(MODELS[options.model](chip), chip, quiet, seed).items():
            found[name].append(row)
    found["all"] = [row for rows in found.values() for row in rows]
    table = [
        [name, *(f"{column.mean():.3f} ({column.max():.3f})" for column in np.transpose(rows))]
        for name, rows in found.items()
    ]
    print(format_table([["mean (largest)", *COLUMNS], *table], words=1))


if __name__ == "__main__":
    main()
