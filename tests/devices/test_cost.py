import pytest
from qiskit import QuantumCircuit, transpile
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qmetro_circuits.devices.cost import circuit_seconds, job_seconds, time_limit


@pytest.fixture(scope="module")
def target():
    return FakeManilaV2().target


@pytest.fixture(scope="module")
def circuit(target):
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.delay(16_000, 0)
    circuit.x(1)
    circuit.barrier()
    circuit.delay(3200, 1)
    circuit.measure_all()
    return transpile(circuit, target=target, optimization_level=0, seed_transpiler=1)


def test_a_circuit_lasts_as_long_as_qiskit_schedules_it(circuit, target):
    assert circuit_seconds(circuit, target) == pytest.approx(circuit.estimate_duration(target))


def test_a_job_costs_its_overhead_and_its_shots(circuit, target):
    shot = 250e-6 + circuit.estimate_duration(target)
    assert job_seconds([circuit] * 3, [500, 1000, 1500], target) == pytest.approx(2 + 3000 * shot)


@pytest.mark.parametrize(
    ("expected", "allowance", "limit"),
    [(2.5, None, 38), (2.5, 500, 38), (2.5, 9.7, 9), (1e5, None, 10_800)],
)
def test_the_time_limit_is_generous_within_the_allowance(expected, allowance, limit):
    assert time_limit(expected, allowance) == limit
