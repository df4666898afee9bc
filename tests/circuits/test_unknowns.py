import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import RXGate
from qiskit.quantum_info import Operator, average_gate_fidelity
from qiskit_aer.noise import NoiseModel, coherent_unitary_error

import qmetro_circuits as qm
from tests.hidden_device import HiddenDevice
from tests.reference import SIGMA, chi_squared, rotate

FAULTS = {"two_qubit_error": {"ZX": 0.02}, "sx_overrotation": 0.01, "sx_detuning": 0.01}


def measure(unknown, bound, **device):
    backend = HiddenDevice(**device)
    return qm.run(unknown, bound, backend=backend, qubits=(0, 1), shots=4000, rounds=4)


@pytest.mark.parametrize("faults", [{}, FAULTS])
def test_an_idle_field_on_a_device_that_hides_it(faults):
    beta = (5e4, -4e4, 3e4)
    result = measure(qm.Idle(), 1e5, field=beta, **faults)
    assert result.status == "ok"
    assert result.rms_error < 900
    assert chi_squared(result, beta) < 16


@pytest.mark.parametrize("faults", [{}, FAULTS])
def test_a_gate_error_on_a_device_that_hides_it(faults):
    beta = (0.006, -0.005, 0.006)
    result = measure(qm.Gate("x"), 0.05, gate_error=beta, **faults)
    assert result.status == "ok"
    assert result.rms_error < 1.5e-4
    assert chi_squared(result, beta) < 16


def test_sx_against_sx_sees_the_over_rotation_and_says_what_it_cannot():
    result = measure(qm.Gate("sx"), 0.05, gate_error=(0.005, 0, 0), faulty_gate="sx")
    figure = result.derived["over_rotation"]
    assert figure.value == pytest.approx(0.01, abs=4 * figure.sigma)
    assert any("sx pulse defines the x axis" in note for note in result.notes)


def test_a_badly_over_rotated_sx_stays_within_its_error_bars():
    result = measure(qm.Gate("sx"), 0.05, sx_overrotation=0.04)
    assert result.status == "ok"
    assert chi_squared(result, (0.02, 0, 0)) < 16


def test_what_the_circuits_cancel_only_near_the_control_is_in_the_first_error_bars():
    beta = (4.8e4, -3.2e4, 5.6e4)
    result = qm.run(qm.Idle(), 1e5, backend=HiddenDevice(field=beta), shots=10**7, rounds=1)
    assert result.status == "ok"
    assert chi_squared(result, beta) < 8


def test_poor_pulses_do_not_pass_for_a_change_of_the_field_at_many_shots():
    beta = (0.006, -0.004, 0.007)
    device = HiddenDevice(gate_error=beta, sx_overrotation=0.015)
    result = qm.run(qm.Gate("x"), 0.05, backend=device, shots=10**6, rounds=2)
    assert [record.status for record in result.rounds] == ["ok", "ok"]
    assert chi_squared(result, beta) < 16


def test_a_qubit_above_its_drive_has_a_positive_detuning():
    """|1⟩ lies 10 kHz too high, so H = 2π·10 kHz·|1⟩⟨1|."""
    hamiltonian = 2 * np.pi * 1e4 * np.diag([0, 1])
    beta = np.einsum("kij,ji->k", SIGMA, hamiltonian).real / 2
    result = qm.run(qm.Idle(planted=beta), 1e5, backend="fake_manila", seed=0)
    figure = result.derived["detuning_hz"]
    assert figure.value == pytest.approx(1e4, abs=4 * figure.sigma)
    assert figure.sigma < 400


def test_the_figures_of_a_gate_match_qiskits_operators():
    axis = np.array([np.cos(0.004), 0, np.sin(0.004)])
    ideal, real = Operator(RXGate(1.1)).data, rotate(axis * (1.1 + 0.02) / 2)
    error = ideal.conj().T @ real
    sine = np.einsum("kij,ji->k", SIGMA, 1j * error).real / 2
    beta = sine * np.arcsin(np.linalg.norm(sine)) / np.linalg.norm(sine)
    result = qm.run(qm.Gate(RXGate(1.1), planted=beta), 0.05, backend="exact", seed=0)
    expected = {
        "over_rotation": 0.02,
        "axis_tilt": 0.004,
        "coherent_infidelity": 1 - average_gate_fidelity(Operator(real), Operator(ideal)),
    }
    for name, value in expected.items():
        figure = result.derived[name]
        assert figure.value == pytest.approx(value, abs=4 * figure.sigma)
        assert figure.sigma < value / 300
    fix = QuantumCircuit(1)
    for letter in "xyz":
        getattr(fix, f"r{letter}")(result.derived[f"correction_{letter}"].value, 0)
    assert average_gate_fidelity(Operator(real @ Operator(fix).data), Operator(ideal)) > 1 - 1e-8


@pytest.mark.parametrize(
    "noise", [qm.Noise(t1=20, t2=30, readout=(0.01, 0.08)), qm.Noise(t1=500, t2=5)]
)
def test_uneven_noise_leaves_no_bias_at_many_shots(noise):
    beta = (0.5, -0.3, 0.4)
    runs = [
        qm.run(qm.Field(beta), 1, backend="exact", noise=noise, shots=100_000, seed=seed)
        for seed in range(25)
    ]
    assert {run.status for run in runs} == {"ok"}
    assert np.mean([chi_squared(run, beta) for run in runs]) == pytest.approx(3, abs=1.5)


@pytest.mark.parametrize("goal", [{"shots": 10, "rounds": 12}, {"time_budget": 0.01}])
def test_references_run_however_few_the_shots(goal):
    result = qm.run(qm.Idle(planted=(2e4, -3e4, 4e4)), 1e5, backend="exact", seed=1, **goal)
    assert result.rms_error < 2000  # the bound on the pulses' error alone gives 4,400
    assert chi_squared(result, result.true_beta) < 25


def test_a_budget_on_a_device_takes_few_jobs():
    device = HiddenDevice(field=(2e4, -3e4, 4e4))
    result = qm.run(qm.Idle(), 1e5, backend=device, qubits=(0, 1), time_budget=0.01)
    assert device.jobs <= 6
    assert 0.008 < result.total_time <= 0.01
    assert chi_squared(result, (2e4, -3e4, 4e4)) < 20


@pytest.mark.filterwarnings("ignore::qmetro_circuits.QmetroWarning")
def test_a_field_whole_turns_of_a_slice_beyond_the_bound_is_noticed():
    unknown = qm.Idle(planted=(12, -9, 13))
    runs = [qm.run(unknown, 1, backend="exact", shots=100, seed=seed) for seed in range(10)]
    assert sum(run.status == "ok" for run in runs) <= 1


@pytest.mark.parametrize(("angle", "expected"), [(-np.pi, -0.02), (1.5 * np.pi, 0.02), (-1, -0.02)])
def test_over_rotation_is_in_the_gates_own_sense(angle, expected):
    result = qm.run(qm.Gate(RXGate(angle), planted=(0.01, 0, 0)), 0.05, backend="exact", seed=0)
    assert result.derived["over_rotation"].value == pytest.approx(expected, abs=1e-4)


def test_an_error_that_a_noise_model_puts_on_the_measured_gate():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(coherent_unitary_error(RXGate(0.02).to_matrix()), "h")
    result = qm.run(qm.Gate("h"), 0.05, noise=model, rounds=3, seed=1)
    assert chi_squared(result, (0, 0, 0.01)) < 16  # rx after h is rz before it
    assert result.rms_error < 1.5e-4


def test_a_field_too_strong_for_the_pulses_is_not_ok():
    device = HiddenDevice(field=(0, 0, 2.1e6), field_in_pulses=True)
    options = {"backend": device, "rounds": 1}
    with pytest.warns(qm.QmetroWarning, match=r"last 32 ns.*below 1.2e\+06 rad/s \(398 kHz\)"):
        result = qm.run(qm.Idle(), 3e6, **options, shots=4000)
    assert (result.rounds[-1].status, result.status) == ("ok", "slow-pulses")
    assert "distorts the control" in result.warnings[0]
    assert "distorts the control" in qm.plan(qm.Idle(), 3e6, **options, shots=3).warnings[-1]


@pytest.mark.parametrize(("name", "translated"), [("x", False), ("h", True)])
def test_a_result_says_when_it_measured_a_translation(name, translated):
    result = qm.run(qm.Gate(name), 0.3, backend=HiddenDevice(), shots=200, rounds=1)
    assert any(f"no standard gate {name}," in note for note in result.notes) is translated


def test_a_class_of_gates_is_refused_by_its_name():
    with pytest.raises(qm.InputError, match=r"the class RXGate; give an instance"):
        qm.Gate(RXGate)
