"""The rough device against the hidden one, closed forms, and a plain integration tick by tick."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from scipy.linalg import expm

from tests.hidden_device import HiddenDevice
from tests.hidden_physics import DT, PULSE
from tests.rough_device import UNLISTED, RoughDevice, draw_faults, draw_rough_device
from tests.test_hidden_device import QUIET, along

QUIET = QUIET | dict(ancilla_field=(0, 0, 0), ancilla_overrotation=0)
X, SX, WAIT = ("x", 0), ("sx", 0), ("delay", 320, 0)


def build(steps, qubits=1):
    circuit = QuantumCircuit(qubits)
    for name, *arguments in steps:
        getattr(circuit, name)(*arguments)
    circuit.measure_all()
    return circuit


def excited(device, steps):
    return device.exact_probabilities(build(steps))["1"]


@pytest.mark.parametrize("entangler", ["cz", "cx", "ecr"])
@pytest.mark.parametrize("leakage", [0, 1e-22])
def test_without_its_own_faults_it_is_the_hidden_device(entangler, leakage):
    faults = dict(field=(3e4, -5e4, 4e4), gate_error=(0.02, -0.03, 0.01), virtual_rz=True)
    faults |= dict(zz_hz=5e4, parity_hz=3e3, sx_detuning=0.01, sx_overrotation=0.02, seed=3)
    faults |= dict(entangler=entangler, two_qubit_error={"ZX": 0.02}, pulse_error=1e-3)
    period = [X, ("rz", 0.4, 0), WAIT, ("x", 1), ("rz", -0.4, 0), ("barrier",)]
    ends = [SX, ("rz", 0.7, 0), SX, ("sx", 1), (entangler, 0, 1), ("rz", 1.0, 1), ("sx", 1)]
    circuit = build([*ends, ("barrier",), *period * 70, *ends], 2)
    rough = RoughDevice(leakage=leakage, **faults)
    hidden = HiddenDevice(field_in_pulses=True, **faults)
    expected = hidden.exact_probabilities(circuit)
    assert rough.exact_probabilities(circuit) == pytest.approx(expected, abs=1e-8)
    assert rough.truth.gate_error == pytest.approx(hidden.truth.gate_error, abs=1e-10)
    assert rough.truth.context_shift == pytest.approx(0, abs=1e-10)
    assert sum(rough.run(circuit, shots=50).result().get_counts().values()) == 50
    hidden.run(circuit, shots=50)
    assert rough.qpu_seconds == pytest.approx(hidden.qpu_seconds)


@pytest.mark.parametrize("barrier", [[], [("barrier",)]])
@pytest.mark.parametrize("lag", [61, 128, 187])
def test_three_levels_and_reflections_follow_the_waveform_in_the_laboratory(lag, barrier):
    share, phase, leakage, stark, detuning, alpha = 0.02, 0.9, 5e-4, 0.03, 2e5, -2 * np.pi * 3e8
    period = [X, ("rz", 0.8, 0), SX, ("delay", 16, 0), X, *barrier]
    steps = [SX, ("rz", 0.3, 0), *period * 60, SX]
    wave, frame = [], 0.0
    for name, *arguments in steps:
        if name == "rz":
            frame -= arguments[0]
        elif name == "delay":
            wave += [0] * arguments[0]
        elif name != "barrier":
            wave += [np.exp(1j * frame) * (1 if name == "x" else 0.5)] * PULSE
    wave, rabi = np.array(wave), np.pi / PULSE / DT
    total = wave + share * np.exp(1j * phase) * np.append(np.zeros(lag), wave[:-lag])
    raising = np.diag([rabi / 2, abs(alpha) * leakage**0.5], -1)
    shift = detuning + stark / 2 / PULSE / DT * abs(wave) ** 2
    drive = total[:, None, None] * raising
    energies = shift[:, None, None] * np.diag([1, -1, -3]) + np.diag([0, 0, alpha])
    state = np.array([1, 0, 0])
    for tick in expm(-1j * DT * (energies + drive + drive.conj().swapaxes(1, 2))):
        state = tick @ state
    faults = dict(reflection=share, reflection_delay=lag * DT, reflection_phase=phase, stark=stark)
    faults |= dict(leakage=leakage, anharmonicity_hz=-3e8, field=(0, 0, detuning))
    found = RoughDevice(**faults, **QUIET).exact_probabilities(build(steps, 1 + len(barrier)))
    assert found["0" * (1 + len(barrier))] == pytest.approx(abs(state[0]) ** 2, abs=1e-8)


def test_one_pulse_leaks_as_much_as_stated():
    # From |1⟩, what does not reach |0⟩ has leaked, or was kept back by the Stark shift.
    device = RoughDevice(leakage=1e-5, thermal=1.0, **QUIET)
    assert excited(device, [X]) == pytest.approx(1e-5, rel=0.1)


@pytest.mark.parametrize("delay", [30e-9, 75e-9])
def test_a_reflection_in_quadrature_has_closed_forms(delay):
    size, lag = 1e-3 * np.pi / 2, delay / DT
    device = RoughDevice(
        reflection=1e-3, reflection_delay=delay, reflection_phase=np.pi / 2, **QUIET
    )
    # During a pulse, σy is seen as σy cos θ − σz sin θ. After it, it is −σy.
    early = np.pi * min(lag / PULSE, 1)
    isolated = 0, -(np.sin(early) + early) / np.pi, -(1 + np.cos(early)) / np.pi
    assert device.truth.gate_error == pytest.approx(size * np.array(isolated), abs=3e-6)
    assert device.truth.train_error == pytest.approx((0, 0, -size * 2 / np.pi), abs=3e-6)


@pytest.mark.parametrize("gate", ["x", "sx"])
@pytest.mark.parametrize("leakage", [0, 1e-6])
def test_the_truth_predicts_spaced_and_dense_trains(gate, leakage):
    faults = dict(gate_error=(0.004, -0.003, 0.002), faulty_gate=gate, stark=0.01)
    device = RoughDevice(reflection=2e-3, reflection_phase=1.0, leakage=leakage, **faults, **QUIET)
    ideal, truth = along((np.pi / (2 if gate == "x" else 4), 0, 0)), device.truth

    def predict(error, uses, between=0.0):
        period = along((0, 0, between / 2)) @ ideal @ along(error)
        return abs(np.linalg.matrix_power(period, uses)[1, 0]) ** 2

    for angle in 0.0, 1.0, np.pi:
        spaced = excited(device, [(gate, 0), WAIT, ("rz", angle, 0)] * 101)
        # What one use leaks, the next may bring back, with a phase that depends on the spacing.
        margin = 1e-9 + 10 * 101 * leakage
        assert spaced == pytest.approx(predict(truth.gate_error, 101, angle), abs=margin)
    # The first two pulses of a train meet no reflection, which is an error that does not grow.
    dense = excited(device, [(gate, 0)] * 2000)
    assert dense == pytest.approx(predict(truth.train_error, 2000), abs=0.01)
    assert np.linalg.norm(truth.context_shift) > 5e-4


def test_qubits_start_in_and_relax_to_the_thermal_state():
    device = RoughDevice(thermal=0.03, **QUIET | dict(t1=1e-4, t2=1e-4))
    assert excited(device, [("delay", 160_000, 0)]) == pytest.approx(0.03)
    after = excited(device, [X])
    assert excited(device, [X, ("delay", 200_000, 0)]) == pytest.approx(
        0.03 + (after - 0.03) / np.e
    )


def test_slow_noise_gives_gaussian_decays():
    ramsey = excited(RoughDevice(quasi_static_hz=1e3, **QUIET), [SX, ("delay", 320_000, 0), SX])
    assert 2 * ramsey - 1 == pytest.approx(np.exp(-((2 * np.pi * 0.16) ** 2) / 2), abs=1e-3)
    train = excited(RoughDevice(amplitude_noise=1e-4, **QUIET), [X] * 2000)
    assert 1 - 2 * train == pytest.approx(np.exp(-((0.2 * np.pi) ** 2) / 2), abs=1e-3)


def test_t1_changes_between_jobs_as_the_truth_says():
    device, times = RoughDevice(t1_spread=0.11, **QUIET | dict(t1=1e-4, t2=1e-4)), []
    for _ in range(40):
        device.run(build([]), shots=1)
        times.append(device.truth.t1)
    left = excited(device, [X, ("delay", 200_000, 0)]) / excited(device, [X])
    assert left == pytest.approx(np.exp(-1e-4 / times[-1]))
    assert np.std(np.log(times)) == pytest.approx(0.11, rel=0.3)


def test_cz_phases_turn_the_probe_by_the_ancillas_state():
    device = RoughDevice(cz_phases=(0.02, 0.05, 0.002), **QUIET)
    for flips, phase in (0, 0.022), (1, 0.018):
        circuit = build([SX, *[("x", 1)] * flips, *[("cz", 0, 1)] * 20, SX], 2)
        assert device.exact_probabilities(circuit)[f"{flips}0"] == pytest.approx(
            np.sin(20 * phase) ** 2
        )


def test_the_unlisted_faults_have_closed_forms():
    heated = RoughDevice(**UNLISTED["heating"], **QUIET)
    assert excited(heated, [X] * 600) == pytest.approx(np.sin(300 * np.pi * 5e-4 * 0.6) ** 2)
    circuit = build([SX, ("barrier",), *[("x", 1)] * 100, ("barrier",), SX], 2)
    found = RoughDevice(**UNLISTED["crosstalk"], **QUIET).exact_probabilities(circuit)
    assert found["00"] == pytest.approx(np.sin(100 * 4e-3 / 2) ** 2)
    device = RoughDevice(**UNLISTED["readout_crosstalk"], **QUIET)
    assert device.exact_probabilities(build([("x", 1)], 2))["11"] == pytest.approx(0.03)
    device = RoughDevice(**UNLISTED["phase_dependence"], **QUIET)
    for frame in (0, 2):
        extra = 400 * 1e-3 * np.cos(frame + 1)
        assert excited(device, [("rz", frame, 0), *[SX] * 401]) == pytest.approx(
            np.sin(np.pi / 4 + extra / 2) ** 2, abs=1e-3
        )


def test_a_seed_decides_a_drawn_device_and_every_fault_shows():
    circuit = build([SX, ("sx", 1), ("cz", 0, 1), *[X, WAIT, ("barrier",)] * 90, SX], 2)
    first, again, other = (draw_rough_device(seed).run(circuit).result() for seed in (1, 1, 2))
    assert first.get_counts() == again.get_counts() != other.get_counts()
    plain = draw_rough_device(1, only=[]).exact_probabilities(circuit)
    for name in draw_faults(1):
        found = draw_rough_device(1, only=[name]).exact_probabilities(circuit)
        assert found != pytest.approx(plain, abs=1e-6), name
