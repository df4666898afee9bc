"""The stand-in's qubits: no field, depolarising pulses and an uneven readout.

Depolarising commutes with a qubit's own gates, so a long run of them is one unitary and one loss.
Qubits that no gate links are simulated apart, so a circuit may span a whole chip.
"""

import zlib
from collections import defaultdict

import numpy as np

PULSE_LOSS = 4e-4
#: The probabilities of reading 1 for |0⟩, and 0 for |1⟩.
MISREAD = np.array([0.01, 0.02])


def sample(circuit, angles, shots, seed=0):
    """Return bits of shape (*rows, shots, clbits), for `angles` of shape (*rows, parameters)."""
    rows = angles.reshape(int(np.prod(angles.shape[:-1])), angles.shape[-1])
    bits = np.zeros((len(rows), shots, circuit.num_clbits), dtype=bool)
    steps, clbits = _fuse(circuit, dict(zip(circuit.parameters, rows.T, strict=True)))
    groups = {qubit: (qubit,) for qubit in clbits}
    for qubits, _, _ in steps:
        groups |= dict.fromkeys(qubits, qubits) if len(qubits) == 2 else {}
    for pair in sorted({tuple(sorted(group)) for group in groups.values()}):
        probabilities = _evolve(pair, [step for step in steps if step[0][0] in pair], len(rows))
        random = np.random.default_rng([zlib.crc32(probabilities.round(9).tobytes()), *pair, seed])
        outcomes = np.array([random.choice(len(p), shots, p=p / p.sum()) for p in probabilities])
        for place, qubit in enumerate(pair):
            state = outcomes >> place & 1
            bits[..., clbits[qubit]] = state ^ (random.random(state.shape) < MISREAD[state])
    return bits.reshape(*angles.shape[:-1], shots, -1)


def _fuse(circuit, values):
    """Return steps of (qubits, unitary, pulses), and the bit that each qubit is read into."""
    index = {qubit: number for number, qubit in enumerate(circuit.qubits)}
    steps, clbits, runs = [], {}, defaultdict(lambda: (np.eye(2), 0))
    for step in circuit.data:
        if (name := step.name) in ("barrier", "delay"):
            continue
        qubits = tuple(index[qubit] for qubit in step.qubits)
        if name == "measure" or len(qubits) == 2:
            steps += [((qubit,), *runs.pop(qubit)) for qubit in qubits if qubit in runs]
        if name == "measure":
            clbits[qubits[0]] = circuit.find_bit(step.clbits[0]).index
        elif len(qubits) == 2:
            steps.append((qubits, step.matrix, 0))
        else:
            matrix = step.matrix
            if step.is_parameterized():
                assert name == "rz"
                matrix = np.exp(np.outer(values[step.params[0]], [-0.5j, 0.5j]))[:, None] * np.eye(
                    2
                )
            unitary, pulses = runs[qubits[0]]
            runs[qubits[0]] = matrix @ unitary, pulses + (name in ("sx", "x"))
    return steps, clbits


def _evolve(pair, steps, rows):
    """Return the probabilities of each outcome of one qubit or two. The first is the lowest bit."""
    state = np.zeros((rows, 2 ** len(pair), 2 ** len(pair)), dtype=complex)
    state[:, 0, 0] = 1

    def turn(unitary, qubits):
        assert {*qubits} <= {*pair}, "The stand-in links at most two qubits."
        if len(qubits) < len(pair):
            unitary = np.kron(np.eye(2), unitary)
        if qubits[0] != pair[0]:
            unitary = unitary[..., [0, 2, 1, 3], :][..., [0, 2, 1, 3]]
        return unitary @ state @ unitary.conj().swapaxes(-1, -2)

    paulis = np.array([np.eye(2), [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
    for qubits, unitary, pulses in steps:
        state = turn(unitary, qubits)
        if pulses:
            kept = (1 - PULSE_LOSS) ** pulses
            state = kept * state + (1 - kept) * sum(turn(p, qubits) for p in paulis) / 4
    return np.maximum(state.diagonal(axis1=1, axis2=2).real, 0)
