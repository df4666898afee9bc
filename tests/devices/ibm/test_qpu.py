import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error

from tests.devices.ibm import qpu


def test_the_stand_ins_qubits_agree_with_aer(monkeypatch):
    monkeypatch.setattr(qpu, "PULSE_LOSS", 0.05)
    noise, shots, circuit = NoiseModel(), 50_000, QuantumCircuit(4, 3)
    noise.add_all_qubit_quantum_error(depolarizing_error(0.05, 1), ["sx", "x"])
    noise.add_all_qubit_readout_error(ReadoutError([[0.99, 0.01], [0.02, 0.98]]))
    for qubit, angle in ((3, Parameter("angle")), (1, 0.4), (0, 2.0)):
        circuit.sx(qubit), circuit.rz(angle, qubit), circuit.sx(qubit)
    circuit.cx(3, 1), circuit.sx(3), circuit.measure([0, 1, 3], [2, 0, 1])
    angles = np.array([[0.7], [2.5]])
    for row, bits in zip(angles, qpu.sample(circuit, angles, shots), strict=True):
        aer = AerSimulator(method="density_matrix", noise_model=noise, seed_simulator=1)
        counts = aer.run(circuit.assign_parameters(row), shots=shots).result().get_counts()
        expected = [counts.get(f"{k:03b}", 0) for k in range(8)]
        assert abs(np.bincount(bits @ [1, 2, 4], minlength=8) - expected).max() < 0.015 * shots
