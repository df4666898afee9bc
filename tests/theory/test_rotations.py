import numpy as np
import pytest
from qiskit.circuit.library import UGate
from qiskit.quantum_info import PTM, Operator

from qmetro_circuits.theory import rotations
from tests.reference import rotate

VECTORS = [*np.random.default_rng(0).normal(size=(5, 3)), np.zeros(3), [np.pi / 2, 0, 0]]


@pytest.mark.parametrize("vector", VECTORS)
def test_quaternions_are_their_unitaries(vector):
    q, other = rotations.exponentiate(vector), [0.3, -0.2, 0.9]
    assert np.allclose(rotations.to_unitary(q), rotate(vector))
    product = rotations.multiply(q, rotations.exponentiate(other))
    assert np.allclose(rotations.to_unitary(product), rotate(vector) @ rotate(other))
    assert np.allclose(rotations.to_bloch_matrix(q), PTM(Operator(rotate(vector))).data[1:, 1:])
    assert Operator(UGate(*rotations.to_euler(q))).equiv(rotate(vector))
    assert abs(rotations.from_unitary(np.exp(0.7j) * rotate(vector)) @ q) == pytest.approx(1)
    shortest = rotations.logarithm(q)
    assert Operator(rotate(shortest)).equiv(rotate(vector))
    assert np.linalg.norm(shortest) <= np.pi / 2 + 1e-12
