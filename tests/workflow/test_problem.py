import json

import pytest
from qiskit import QuantumCircuit
from qiskit_aer.noise import NoiseModel, depolarizing_error

import qmetro_circuits as qm
from qmetro_circuits.circuits.unknowns import LabField
from qmetro_circuits.control.goal import Goal
from qmetro_circuits.devices.ledger import Terms
from qmetro_circuits.workflow.problem import Problem

SEQUENCE = QuantumCircuit(1)
SEQUENCE.rx(0.3, 0)
SEQUENCE.delay(16, 0)


def store(problem):
    return Problem.decode(json.loads(json.dumps(problem.encode())))


@pytest.mark.parametrize(
    "unknown", [qm.Field((0, 0.5, 0)), qm.Idle(), qm.Gate(SEQUENCE), LabField(in_seconds=True)]
)
def test_a_problem_is_stored_whole(unknown):
    problem = Problem(
        unknown=unknown.plant((0.1, 0, 0)),
        goal=Goal(bound=1, shots=50, target_error=0.1),
        backend="aer",
        noise=qm.Noise(t1=3, readout=(0.1, 0.2)),
        qubits=(4, 2),
        seed=2**100,
        terms=Terms(mode="batch", max_qpu_seconds=9),
    )
    assert store(problem) == problem
    assert store(problem).unknown.true_beta == (0.1, 0, 0) != unknown.true_beta


def test_a_noise_model_is_stored_as_data():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.1, 1), "sx")
    problem = Problem(unknown=qm.Idle(), goal=Goal(bound=1), backend="aer", noise=model)
    assert [gate.name for gate in store(problem).noise.gates] == ["sx"]
    assert store(problem).encode() == problem.encode()
