import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import average_gate_fidelity
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error

import qmetro_circuits as qm
from qmetro_circuits.circuits.calibration import record_calibration
from qmetro_circuits.comparisons.sources import mute_calibration
from qmetro_circuits.simulators.aer import load_fake_device
from qmetro_circuits.simulators.noise_models import cut_model, model_device, mute_noise_model
from tests.report.samples import FIELD


def read_errors(calibration):
    """Return the infidelities of an sx and a cx, and a readout error, as Aer models them."""
    model = model_device(calibration)
    errors = model._local_quantum_errors
    gates = [errors["sx"][(0,)], errors["cx"][(0, 1)]]
    infidelities = [1 - average_gate_fidelity(error.to_quantumchannel()) for error in gates]
    readout = model._local_readout_errors.get((0,))
    return np.array([*infidelities, readout.probabilities[0, 1] if readout else 0])


def test_the_sources_add_up_to_the_device():
    calibration = record_calibration(load_fake_device("fake_manila"), (1, 2))
    whole = read_errors(calibration)
    saved = {
        source: whole - read_errors(mute_calibration(calibration, source))
        for source in ("readout", "gates", "decoherence")
    }
    assert saved["readout"] == pytest.approx([0, 0, whole[2]], abs=1e-12)
    assert (saved["gates"][:2] > 0).all()
    assert (saved["decoherence"][:2] > 0).all()
    assert sum(saved.values()) == pytest.approx(whole, rel=0.01)
    assert np.array_equal(read_errors(calibration), whole)


def test_a_cut_model_keeps_the_relaxation_on_delays_until_it_is_muted():
    device = load_fake_device("fake_manila")
    cut = cut_model(NoiseModel.from_backend(device), (1, 2))
    circuit = QuantumCircuit(2)
    circuit.x(1)
    circuit.delay(round(device.qubit_properties(1).t1 / device.dt), 1)
    circuit.save_probabilities([1])
    aer = AerSimulator(method="density_matrix")
    for model, excited in (cut, 1 / np.e), (mute_noise_model(cut, "decoherence"), 1):
        found = aer.run(circuit, noise_model=model).result().data()["probabilities"]
        assert found[1] == pytest.approx(excited, abs=2e-3)
    assert cut.noise_qubits == [1, 2]


def test_a_noise_model_is_split_by_instruction():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.03, 1), ["sx", "x"])
    model.add_all_qubit_readout_error(ReadoutError([[0.999, 0.001], [0.001, 0.999]]))
    assert mute_noise_model(model, "decoherence") is None
    comparison = qm.compare(FIELD, 1.5, noise=model, rounds=2, seed=1)
    causes = comparison["aer, noise model"].causes
    assert set(causes) == {"readout", "gates"}
    assert causes["gates"].low > causes["readout"].high
    assert {"sx", "x", "measure"} <= set(model.noise_instructions)
    assert model._default_readout_error is not None
