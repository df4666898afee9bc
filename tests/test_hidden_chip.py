import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector
from scipy.linalg import expm

from tests.hidden_chip import DT, HiddenChip


@pytest.mark.parametrize("across", [0, 3e4])
def test_a_wait_follows_the_hamiltonian_of_the_whole_line(across):
    """Qubit 2 gets no pulse, so without a transverse field it cuts the line."""
    fields, zz, ticks = [(across, 0, z) for z in (4e4, -2e4, 1e4, 6e4)], [9e3, 5e3, 7e3], 10_000
    terms = [(a, [q], f[i]) for q, f in enumerate(fields) for i, a in enumerate("XYZ")]
    for q, strength in enumerate(np.pi * np.array(zz) / 2):
        terms += [("ZZ", [q, q + 1], strength), ("Z", [q], -strength), ("Z", [q + 1], -strength)]
    wait = expm(-1j * SparsePauliOp.from_sparse_list(terms, 4).to_matrix() * ticks * DT)
    pulses = QuantumCircuit(4)
    pulses.sx([0, 1, 3])
    state = Statevector(pulses).evolve(wait).evolve(pulses)
    reading = np.array([[0.992, 0.03], [0.008, 0.97]])
    expected = np.kron(np.kron(reading, reading), np.kron(reading, reading)) @ state.probabilities()

    circuit = pulses.copy()
    circuit.delay(ticks, range(4))
    circuit.compose(pulses, inplace=True)
    circuit.measure_all()
    _, chances, _ = HiddenChip(fields, zz, t1=1e9, t2=1e9).execute(circuit)
    assert chances == pytest.approx(expected, abs=2e-3)
