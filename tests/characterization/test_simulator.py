import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.primitives import BackendSamplerV2
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeManilaV2

import qmetro_circuits as qm
from benchmarks.device_model import measure_distance, model_from_truth, sample, write_circuits
from qmetro_circuits.characterization.dry_run import draw_errors
from qmetro_circuits.characterization.model import build_model
from qmetro_circuits.characterization.record import ModelRecord
from tests.hidden_chip import draw_heron_line


def test_it_predicts_circuits_that_the_calibration_does_not(chip, model):
    calibration = build_model(chip, {(q,): {"parity_hz": (0, 0)} for q in range(4)}, simulated=True)
    misses = []
    for circuit in write_circuits(chip.target, 0).values():
        real = chip.execute(circuit)[1]
        assert measure_distance(sample(model.simulator(), circuit), real) < 0.02
        misses.append(measure_distance(sample(calibration.simulator(), circuit), real))
    assert np.mean(misses) > 0.05


@pytest.mark.parametrize("widest", [10, 0], ids=["density matrix", "trajectories"])
def test_large_errors_of_every_kind_have_the_right_signs(widest, monkeypatch):
    monkeypatch.setattr("qmetro_circuits.characterization.simulator._MOST_EXACT", widest)
    large = {"x_errors": (0.1, -0.07, 0.12), "sx_errors": (-0.05, 0.1, 0.04)}
    large |= {"cz_errors": (0.1, -0.2, 0.07), "zz": [6e4, 9e4], "parity_hz": [2e4, 0, 3e4]}
    chip, random = draw_heron_line(3, **large), np.random.default_rng(1)
    circuit = QuantumCircuit(3)
    for layer in range(4):
        for qubit in range(3):
            circuit.sx(qubit)
            circuit.rz(random.uniform(0, 6), qubit)
            circuit.delay(400, qubit)
        circuit.x(layer % 3)
        circuit.cz(1, 2 * (layer % 2))
    circuit.sx(range(3))
    circuit.measure_all()
    found = sample(model_from_truth(chip).simulator(), circuit, 400_000 if widest else 4000)
    assert measure_distance(found, chip.execute(circuit)[1]) < (0.005 if widest else 0.03)


def test_every_sampler_feels_the_detuning(model):
    angle, circuit = Parameter("angle"), QuantumCircuit(4, 1)
    circuit.sx(2)
    circuit.delay(5000, 2)
    circuit.rz(angle, 2)
    circuit.sx(2)
    circuit.measure(2, 0)
    angles = (
        2 * np.pi * model.qubits[2]["detuning_hz"].value * 20e-6 + np.array([1, -1]) * np.pi / 2
    )
    backend = model.simulator(seed=1)
    for sampler in (
        BackendSamplerV2(backend=backend),
        AerSampler.from_backend(backend),
        SamplerV2(backend),
    ):
        bits = sampler.run([(circuit, angles[:, None])], shots=20_000).result()[0].data.c.array
        assert bits.mean(axis=(1, 2)) == pytest.approx(0.49, abs=0.03)


def test_a_measurement_collapses_and_a_reset_resets(model):
    circuit = QuantumCircuit(4, 3)
    for bit in range(2):
        circuit.sx(0)
        circuit.measure(0, bit)
    circuit.reset(0)
    circuit.measure(0, 2)
    backend = draw_heron_line(readout=(0, 0))
    backend.target.add_instruction(circuit.data[-2].operation, {(0,): None})
    found = sample(model_from_truth(backend).simulator(), circuit)
    assert found == pytest.approx([0.25] * 4 + [0] * 4, abs=0.01)


def test_a_whole_chip_costs_only_its_groups_of_coupled_qubits():
    blank = ModelRecord.read(fez := FakeFez(), None, simulated=True, measured=())
    model = qm.DeviceModel(blank.change(measured=draw_errors(blank, seed=1)))
    assert set(model.links[0, 1]) == {"zz_hz", "cz_zi", "cz_iz", "cz_zz"}
    circuit = QuantumCircuit(156)
    circuit.x([0, 1, 100, 155])
    circuit.measure_all()
    circuit = transpile(circuit, fez, optimization_level=0, scheduling_method="alap")
    memory = model.simulator(1).run(circuit, shots=200, memory=True).result().get_memory()
    ones = np.mean([[*map(int, shot[::-1])] for shot in memory], axis=0)
    assert np.flatnonzero(ones > 0.7).tolist() == [0, 1, 100, 155]


def test_what_the_device_cannot_run_is_refused(model):
    circuit = QuantumCircuit(4)
    circuit.cz(0, 2)
    with pytest.raises(qm.InputError, match=r"no 'cz' on qubits \[0, 2\]"):
        model.simulator().run(circuit)


def test_an_unmeasured_qubit_is_named():
    circuit = QuantumCircuit(5)
    circuit.x(3)
    with pytest.warns(qm.QmetroWarning, match=r"\[3\] were not measured"):
        build_model(FakeManilaV2(), {}, simulated=True).simulator().run(circuit)


def test_our_own_runs_find_the_figures_of_the_model(model):
    options = {"backend": model.simulator(), "qubits": (1, 2), "qpu_budget": 5, "seed": 1}
    result = qm.run(qm.Gate("x"), 0.05, **options)
    value, sigma = result.derived["over_rotation"]
    assert abs(value - model.qubits[1]["x_over_rotation"].value) < 4 * sigma < 2e-3
    assert result.origin.simulated
    case = qm.compare(qm.Idle(), "30 kHz", **options, twins=False, causes=False).cases[0]
    value, sigma = case.runs[0].derived["detuning_hz"]
    assert abs(value - model.qubits[1]["detuning_hz"].value) < 4 * sigma < 3e3
