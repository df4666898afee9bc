from collections import Counter

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3
from qiskit.circuit import Delay
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector

import qmetro_circuits as qm
from qmetro_circuits.circuits.compiler import Compiler, lay_side_by_side
from qmetro_circuits.circuits.native import make_ideal_target
from qmetro_circuits.circuits.pairs import choose_pair
from qmetro_circuits.circuits.qasm import write_qasm
from qmetro_circuits.model.blocks import gather
from qmetro_circuits.protocol.plan import OUTCOMES
from qmetro_circuits.simulators.aer import load_fake_device
from tests import reference
from tests.hidden_device import HiddenDevice

BETA = (0.5, -0.3, 0.4)


def make_plan(time, slices, control=(0.45, -0.22, 0.43), number=1):
    places = [(0, 0, 0), (1, 5, 2), (2, 7, 1), (0, 10, 3)]
    return qm.Plan(number, tuple(qm.Setting(time, 9, control, slices, *place) for place in places))


def simulate(circuit):
    return Statevector(circuit.remove_final_measurements(inplace=False)).probabilities([0, 1])


def make_target(*gates, coupling=((0, 1),)):
    pairs = [list(pair) for pair in coupling]
    return GenericBackendV2(2, basis_gates=list(gates), coupling_map=pairs, seed=1).target


TARGETS = {
    "ideal": make_ideal_target,
    "cz": lambda: make_target("rz", "sx", "x", "cz"),
    "ecr-backwards": lambda: make_target("rz", "sx", "x", "ecr", coupling=[(1, 0)]),
    "no-x": lambda: make_target("rz", "sx", "cx"),
    "ions": lambda: make_target("rx", "ry", "rxx"),
    "r": lambda: make_target("r", "cz"),
    "u": lambda: make_target("u", "cx"),
}


@pytest.mark.parametrize("name", TARGETS)
@pytest.mark.parametrize(("slices", "number"), [(1, 1), (6, 1), (6, 2)])
def test_sliced_circuits_are_native_and_match_the_product(name, slices, number):
    target, plan = TARGETS[name](), make_plan(3.0, slices, number=number)
    circuits = Compiler(qm.Field(BETA), target, (0, 1)).compile(plan)
    assert np.allclose([simulate(c) for c in circuits], reference.predict(plan, BETA))
    for entry in circuits[1].data:
        place = tuple(circuits[1].find_bit(qubit).index for qubit in entry.qubits)
        assert entry.name == "barrier" or target.instruction_supported(entry.name, place)


def test_continuous_circuits_match_the_exponential():
    plan = make_plan(9.0, 0)
    circuits = Compiler(qm.Field(BETA), make_ideal_target(), (0, 1)).compile(plan)
    assert np.allclose([simulate(c) for c in circuits], reference.predict(plan, BETA))


def test_the_pulse_pattern_does_not_depend_on_the_control():
    compiler = Compiler(qm.Field(BETA), make_ideal_target(), (0, 1))
    patterns = {
        tuple(entry.name for entry in circuit.data)
        for control in [(0, 0, 0), (0, 0, 1e-9), BETA, (np.pi, 0, 0)]
        for circuit in compiler.compile(make_plan(3.0, 6, control))
    }
    assert len(patterns) == 1


@pytest.mark.parametrize(
    ("unknown", "time"), [(qm.Field(BETA), 2.4), (qm.Idle(), 4 * 5.12e-6), (qm.Gate("sx"), 4)]
)
def test_both_qubits_are_busy_for_the_same_aligned_time_in_every_slice(unknown, time):
    device = load_fake_device("fake_sherbrooke")
    pair = choose_pair(device, unknown, None)
    target = device.target
    circuit = Compiler(unknown, target, pair).compile(make_plan(time, 4))[1]
    segments, busy = [], Counter()
    for entry in circuit.data:
        place = tuple(circuit.find_bit(qubit).index for qubit in entry.qubits)
        if entry.name == "barrier":
            segments.append((busy[pair[0]], busy[pair[1]]))
            busy = Counter()
        elif entry.name == "delay":
            assert entry.params[0] % 16 == 0
            busy[place[0]] += entry.params[0]
        else:
            busy[place[0]] += round(target[entry.name][place].duration / target.dt)
    assert len(segments) == 12
    assert all(probe == ancilla > 0 for probe, ancilla in segments[1:-1])
    if isinstance(unknown, qm.Idle):
        assert sum(probe for probe, _ in segments[2:-2:2]) * target.dt == pytest.approx(time)


def test_a_gate_sequence_runs_untouched_and_the_control_is_rz_and_sx():
    sequence = QuantumCircuit(1)
    sequence.x(0)
    sequence.x(0)
    sequence.rz(1e-9, 0)
    target = TARGETS["cz"]()
    circuit = Compiler(qm.Gate(sequence), target, (0, 1)).compile(make_plan(4, 4, (0, 0, 0)))[0]
    on_probe = [e for e in circuit.data if e.qubits == (circuit.qubits[0],)]
    assert Counter(e.name for e in on_probe)["x"] == 8
    assert sum(e.params == [1e-9] for e in on_probe) == 4
    assert simulate(circuit)[0] == pytest.approx(1)


@pytest.mark.parametrize(
    "faults",
    [
        {"ancilla_field": (0, 0, 2e4), "ancilla_overrotation": 0.006},
        {"two_qubit_error": {"ZX": 0.02, "YI": 0.02, "IZ": 0.02}},
        {"zz": 3e4},
        {"readout": (0.01, 0.08)},
    ],
)
def test_echo_and_twirl_keep_the_devices_faults_out_of_the_field(faults):
    """With the true control, the twirled counts of the rotated bases have to be even."""
    beta = (5e4, -4e4, 3e4)
    quiet = {"ancilla_field": (0, 0, 0), "ancilla_overrotation": 0, "readout": (0, 0)}
    device = HiddenDevice(field=beta, t1=None, t2=None, **quiet | faults)
    apparatus = qm.Apparatus(slice_time=6e-6, max_time=4.8e-5)
    settings = qm.Controller(2.5e4, apparatus=apparatus).ask().settings
    chosen = [
        qm.Setting(s.time, 1, beta, s.slices, s.basis, s.frame, s.flip)
        for s in settings
        if s.role == "signal" and s.basis
    ]
    circuits = Compiler(qm.Idle(), device.target, (0, 1)).compile(qm.Plan(1, tuple(chosen)))
    rows = [[device.exact_probabilities(c)[key] for key in OUTCOMES] for c in circuits]
    blocks = gather(1, chosen, np.array(rows))
    assert np.abs(blocks.counts / 12 - 0.25)[0, 4:].max() < 2e-3


@pytest.mark.parametrize("backend", ["aer", "fake_manila"])
def test_a_rounds_circuits_draw_and_survive_openqasm(backend):
    result = qm.run(qm.Field(BETA), 1, backend=backend, rounds=1, seed=0, qubits=None)
    circuits = result.circuits(0)
    assert len(circuits) == len(result.rounds[0].plan.settings)
    assert "M" in str(circuits[-1].draw("text"))
    again = qasm3.loads(write_qasm(circuits[-1]))
    plain = [c.remove_final_measurements(inplace=False) for c in (circuits[-1], again)]
    assert Statevector(plain[0]).equiv(Statevector(plain[1]), atol=1e-12)


def write_gate(gate, target):
    steps = Compiler(qm.Gate(gate), target, (0, 1)).write_pieces(
        qm.Setting(2, 9, BETA, 2).evolution
    )[0]
    return [operation for operation, members in steps if members == (0,)]


@pytest.mark.parametrize("pack", [QuantumCircuit.to_gate, QuantumCircuit.to_instruction])
def test_a_gate_made_of_pulses_keeps_every_one(pack):
    inner, outer = QuantumCircuit(1, name="x"), QuantumCircuit(1)
    inner.sx(0)
    inner.sx(0)
    outer.append(pack(inner), [0])
    outer.x(0)
    outer.x(0)
    written = write_gate(pack(outer), HiddenDevice().target)
    assert [gate.name for gate in written] == ["sx", "sx", "x", "x"]


def test_a_gates_delay_goes_out_in_dt_or_is_refused():
    (delay,) = write_gate(Delay(160, "ns"), HiddenDevice().target)
    assert (delay.duration, delay.unit) == (320, "dt")
    for off_grid in (Delay(98, "ns"), Delay(190, "dt")):
        with pytest.raises(qm.InputError, match=r"multiple of 16 dt \(8 ns\), such as 192 dt"):
            write_gate(off_grid, HiddenDevice().target)


def test_pairs_side_by_side_keep_their_own_outcomes_and_barriers():
    target = GenericBackendV2(4, basis_gates=["rz", "sx", "x", "cz"], seed=1).target
    short = qm.Plan(1, make_plan(1.0, 2).settings[:3])
    pairs = [((3, 0), (0.1, 0.9, -0.2), short), ((1, 2), BETA, make_plan(3.0, 6))]
    laid = lay_side_by_side([(Compiler(qm.Field(b), target, q), p) for q, b, p in pairs])
    circuits = [circuit.build() for circuit in laid]
    assert len(circuits) == 4
    for k, (qubits, beta, plan) in enumerate(pairs):
        for circuit, expected in zip(circuits, reference.predict(plan, beta), strict=False):
            place = {bit: circuit.find_bit(bit).index for bit in circuit.qubits + circuit.clbits}
            read = {place[s.clbits[0]]: place[s.qubits[0]] for s in circuit.data if s.clbits}
            assert (read[2 * k], read[2 * k + 1]) == qubits
            state = Statevector(circuit.remove_final_measurements(inplace=False))
            assert np.allclose(state.probabilities(list(qubits)), expected)
            spans = {frozenset(map(place.get, s.qubits)) for s in circuit.data if len(s.qubits) > 1}
            assert spans <= {frozenset((3, 0)), frozenset((1, 2))}


@pytest.mark.parametrize("wrapped", [False, True])
def test_an_evolution_gate_is_not_trotterised(wrapped):
    from qiskit.circuit.library import PauliEvolutionGate
    from qiskit.quantum_info import SparsePauliOp

    circuit = QuantumCircuit(1)
    circuit.append(PauliEvolutionGate(SparsePauliOp(["X", "Z"], [0.8, 0.3]), time=0.3), [0])
    gate = qm.Gate(circuit.to_gate() if wrapped else circuit)
    result = qm.run(gate, 0.2, backend="aer", rounds=2, seed=1)
    assert np.linalg.norm(result.beta_hat) < 3 * result.rms_error < 0.003  # Trotter's is 0.02
