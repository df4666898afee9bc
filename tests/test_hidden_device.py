"""The test device against Qiskit's `DensityMatrix`, with Aer's noise channels."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import RXGate
from qiskit.exceptions import QiskitError
from qiskit.primitives import BackendSamplerV2
from qiskit.quantum_info import (
    DensityMatrix,
    Operator,
    SparsePauliOp,
    SuperOp,
    average_gate_fidelity,
)
from qiskit_aer.noise import depolarizing_error, thermal_relaxation_error
from scipy.linalg import expm

from tests.hidden_device import HiddenDevice
from tests.hidden_physics import DT, ENTANGLER, MEASURE, PULSE

FIELD, GATE_ERROR = (3e4, -5e4, 4e4), (0.02, -0.03, 0.01)
QUIET = dict(t1=None, t2=None, readout=(0, 0), pulse_error=0, entangler_error=0)


def evolution(terms):
    return expm(-1j * SparsePauliOp(list(terms), list(terms.values())).to_matrix())


def along(vector, scale=1.0):
    return evolution(dict(zip("XYZ", np.multiply(vector, scale), strict=True)))


def relaxation(ticks):
    return SuperOp(thermal_relaxation_error(150e-6, 100e-6, ticks * DT))


def depolarizing(decay, error, qubits):
    fidelity, size = average_gate_fidelity(decay), 2**qubits
    return SuperOp(depolarizing_error((error - 1 + fidelity) / (fidelity - 1 / size), qubits))


def random_circuit(random, entangler):
    """Return a circuit whose qubits are busy or in a delay at all times."""
    circuit = QuantumCircuit(2)
    for _ in range(5):
        for name, qubit in [("sx", 0), ("sx", 1), ("x", 0), ("x", 1)]:
            circuit.rz(random.uniform(-3, 3), qubit)
            getattr(circuit, name)(qubit)
        circuit.delay(16 * int(random.integers(50, 500)), [0, 1])
        getattr(circuit, entangler)(*((0, 1) if entangler == "ecr" else random.permutation(2)))
    return circuit


def slow_probabilities(circuit):
    state = DensityMatrix.from_label("00")
    pair_decay = relaxation(ENTANGLER).tensor(relaxation(ENTANGLER))
    for instruction in circuit.data:
        gate, qubits = (
            instruction.operation,
            [circuit.find_bit(q).index for q in instruction.qubits],
        )
        if gate.name == "rz":
            steps = [gate]
        elif gate.name == "delay":
            field = (0, 0, 2e4) if qubits[0] else FIELD
            half = relaxation(gate.duration / 512)
            turn = SuperOp(Operator(along(field, gate.duration * DT / 256)))
            steps = [half.compose(turn).compose(half).power(256)]
        elif len(qubits) == 1:
            if gate.name == "sx":
                pulse = [along((np.pi / 2 + 0.01, 0, 0.02), 0.5)]
            else:
                pulse = [RXGate(np.pi + 0.006)] if qubits[0] else [along(GATE_ERROR), gate]
            half = relaxation(PULSE / 2)
            steps = [half, *pulse, depolarizing(relaxation(PULSE), 2e-4, 1), half]
        else:
            state, qubits = state.evolve(gate, qubits), [0, 1]
            steps = [evolution({"XZ": 0.01}), depolarizing(pair_decay, 3e-3, 2), pair_decay]
        for step in steps:
            state = state.evolve(step, qubits)
    confusion = np.array([[0.992, 0.03], [0.008, 0.97]])
    return np.kron(confusion, confusion) @ state.probabilities()


def probabilities(device, circuit):
    found = device.exact_probabilities(circuit.measure_all(inplace=False))
    return [found[key] for key in ("00", "01", "10", "11")]


@pytest.mark.parametrize(("entangler", "zz"), [("cz", 0), ("cx", 0), ("ecr", 0), ("cz", 1e-9)])
def test_agrees_with_density_matrix(entangler, zz):
    device = HiddenDevice(
        field=FIELD,
        gate_error=GATE_ERROR,
        sx_overrotation=0.01,
        sx_detuning=0.02,
        two_qubit_error={"ZX": 0.02},
        entangler=entangler,
        zz=zz,
    )
    circuit = random_circuit(np.random.default_rng(1), entangler)
    assert probabilities(device, circuit) == pytest.approx(slow_probabilities(circuit), abs=1e-7)


def test_zz_acts_together_with_the_fields():
    pulses = QuantumCircuit(2)
    pulses.sx([0, 1])
    circuit = pulses.copy()
    circuit.delay(16_000, [0, 1])
    circuit.compose(pulses, inplace=True)
    time, edge = 16_000 * DT, evolution({"ZZ": 5e4 * PULSE / 2 * DT})
    rates = {"IX": FIELD[0], "IY": FIELD[1], "IZ": FIELD[2], "ZI": 2e4, "ZZ": 5e4}
    wait = evolution({label: rate * time for label, rate in rates.items()})
    state = DensityMatrix(pulses).evolve(edge @ wait @ edge).evolve(pulses)
    device = HiddenDevice(field=FIELD, zz=5e4, **QUIET)
    assert probabilities(device, circuit) == pytest.approx(state.probabilities(), abs=1e-10)


def test_a_qubit_feels_its_field_while_it_waits_for_the_other():
    circuit = QuantumCircuit(2)
    circuit.delay(16_000, 1)
    flipped = probabilities(HiddenDevice(field=(5e4, 0, 0), **QUIET), circuit)[1]
    assert flipped == pytest.approx(np.sin(5e4 * 16_000 * DT) ** 2)


def test_a_sampler_gets_the_probabilities_and_the_job_is_counted():
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.measure_all()
    device = HiddenDevice(seed=3)
    result = BackendSamplerV2(backend=device).run([circuit, circuit], shots=4000).result()
    assert result[0].data.meas.get_counts()["01"] / 4000 == pytest.approx(0.97 * 0.992, abs=0.012)
    assert (device.jobs, device.circuits, device.shots) == (1, 2, 8000)
    assert device.qpu_seconds == pytest.approx(2 + 8000 * (250e-6 + (PULSE + MEASURE) * DT))


@pytest.mark.parametrize(
    "spoil", [lambda c: c.h(0), lambda c: c.delay(17, 0), lambda c: c.ecr(1, 0)]
)
def test_refuses_what_hardware_would(spoil):
    circuit = QuantumCircuit(2)
    spoil(circuit)
    with pytest.raises(QiskitError):
        HiddenDevice(entangler="ecr").run(circuit)


def simulate_in_the_lab(circuit, field, zz_hz):
    """Return the probabilities from a statevector, with each `rz` as the phase of later pulses."""
    terms = {"IX": field[0], "IY": field[1], "IZ": field[2], "ZI": 2e4}
    terms |= {"ZZ": np.pi * zz_hz / 2}
    for label in ("IZ", "ZI"):
        terms[label] -= np.pi * zz_hz / 2
    state, phase = np.eye(4)[0], 0.0
    for step in circuit.data:
        if step.name == "rz":
            phase -= step.params[0]
        elif step.name != "barrier":
            time = DT * (step.params[0] if step.name == "delay" else PULSE)
            angles = {label: rate * time for label, rate in terms.items()}
            if step.qubits[0] == circuit.qubits[1]:
                angles["XI"] = np.pi / 4
            elif step.name != "delay":
                half = np.pi / 4 if step.name == "sx" else np.pi / 2 + 0.001
                angles["IX"] += half * np.cos(phase)
                angles["IY"] += half * np.sin(phase)
            state = evolution(angles) @ state
    return np.abs(state) ** 2


@pytest.mark.parametrize("last_turn", [-0.7, 0.4])
def test_virtual_frames_zz_and_parity_agree_with_a_statevector_in_the_lab(last_turn):
    circuit = QuantumCircuit(2)
    circuit.sx(1)
    for _ in range(50):
        circuit.barrier()
        circuit.delay(1600, 0)
        circuit.rz(0.7, 0)
        circuit.sx(0)
        circuit.rz(last_turn, 0)
        circuit.x(0)
    faults = dict(zz_hz=6e4, parity_hz=7e3, x_overrotation=0.002, virtual_rz=True)
    device = HiddenDevice(field=FIELD, field_in_pulses=True, **faults, **QUIET)
    lines = [np.add(FIELD, (0, 0, side * np.pi * 7e3)) for side in (-1, 1)]
    expected = np.mean([simulate_in_the_lab(circuit, line, 6e4) for line in lines], axis=0)
    assert probabilities(device, circuit) == pytest.approx(expected, abs=1e-8)


def test_quasi_static_noise_gives_a_gaussian_decay():
    circuit = QuantumCircuit(2)
    circuit.sx(0)
    circuit.delay(80_000, 0)
    circuit.sx(0)
    contrast = np.exp(-0.5 * (2 * np.pi * 5e3 * 80_000 * DT) ** 2)
    found = probabilities(HiddenDevice(quasi_static_hz=5e3, **QUIET), circuit)
    assert found[1] == pytest.approx((1 + contrast) / 2)


def test_a_record_is_replayed_job_by_job_and_the_target_is_stale():
    circuit = QuantumCircuit(2)
    circuit.measure_all()
    device = HiddenDevice(drift_hz=[100, -300], parity_hz=[5, 6], gate_walk=3e-4, stale=2)
    truths = []
    for _ in range(60):
        device.run(circuit)
        truths.append(device.truth)
    assert [-t.field[2] / np.pi for t in truths[:3]] == pytest.approx([100, -300, 100])
    assert [t.parity_hz for t in truths[:3]] == [5, 6, 5]
    assert np.diff([t.gate_error[0] for t in truths]).std() == pytest.approx(3e-4, rel=0.3)
    assert device.target.qubit_properties[0].t2 == 200e-6


def test_the_true_gate_error_holds_the_field_during_the_pulse():
    device = HiddenDevice(field=(0, 0, 1e4), x_overrotation=0.002, field_in_pulses=True)
    expected = (0.001, 2 / np.pi * 1e4 * PULSE * DT, 0)
    assert device.truth.gate_error == pytest.approx(expected, abs=1e-6)
