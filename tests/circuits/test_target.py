"""Targets unlike IBM's, and targets with parts that are out of order."""

import math

import numpy as np
import pytest
from qiskit.circuit import Parameter
from qiskit.circuit.library import RXGate, RXXGate, RZGate, RZZGate, SwapGate
from qiskit.circuit.library import get_standard_gate_name_mapping as list_gates
from qiskit.providers import BackendV2, Options, QubitProperties
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer import AerSimulator

import qmetro_circuits as qm
from qmetro_circuits.circuits.calibration import read_qubit
from qmetro_circuits.circuits.native import Pair
from qmetro_circuits.circuits.pairs import choose_pair, find_broken, find_links
from qmetro_circuits.surveys.layout import Chip, list_ancillas

pytestmark = pytest.mark.filterwarnings("ignore::qmetro_circuits.QmetroWarning")
LINKS = [(0, 1), (1, 2), (2, 3)]
BETA = (0.8, -0.5, 0.3)


class Line(BackendV2):
    """Four perfect qubits in a row, which keep the circuits that they are sent."""

    max_circuits, target = None, None

    def __init__(self, *gates, errors=(), bounds=(), readable=True):
        super().__init__(name="line")
        self.target, self.sent, errors = Target(num_qubits=4, dt=1e-9), [], dict(errors)
        for gate in (*gates, "delay", *["measure"] * readable):
            gate = list_gates()[gate] if isinstance(gate, str) else gate
            places = LINKS if gate.num_qubits == 2 else [(qubit,) for qubit in range(4)]
            seconds = 0 if gate.name in ("rz", "delay") else 4e-8
            figures = {
                p: InstructionProperties(seconds, errors.get((gate.name, *p))) for p in places
            }
            self.target.add_instruction(gate, figures, angle_bounds=dict(bounds).get(gate.name))

    @classmethod
    def _default_options(cls):
        return Options(shots=100)

    def run(self, circuits, shots):
        self.sent += circuits
        return AerSimulator().run(circuits, shots=shots, seed_simulator=5)


def list_angles(circuits, name):
    return {step.params[0] for circuit in circuits for step in circuit.data if step.name == name}


@pytest.mark.parametrize("entangler", ["cz", RXXGate(math.pi / 2)])
def test_a_device_of_fixed_angles_measures_a_field_with_those_alone(entangler, tmp_path):
    device = Line(RXGate(math.pi / 2), "rz", entangler)
    result = qm.run(qm.Field(BETA), 1.5, backend=device, rounds=1, out=tmp_path / "run")
    assert np.all(abs(result.beta_hat - BETA) < np.minimum(5 * result.sigma, 0.3))
    assert list_angles(device.sent, "rx") == {math.pi / 2}
    assert list_angles(device.sent, "rxx") <= {math.pi / 2}
    assert qm.load(tmp_path / "run").circuits(0) == device.sent


@pytest.mark.parametrize(
    ("gates", "bounds", "unknown", "cause"),
    [
        ((RXGate(math.pi / 2), "rz", "cz"), {}, qm.Gate(RXGate(0.7)), "rx does not take .* 0.7"),
        (("rx", "sx", "rz", "cz"), {"rx": [(0, 1)]}, qm.Gate(RXGate(2)), "rx does not take .* 2"),
        (("sx", "rz", "cz"), {"rz": [(0, 1)]}, qm.Field(BETA), "rz does not take"),
        (("sx", RZGate(math.pi / 2), "cx"), {}, qm.Field(BETA), "rz does not take"),
        (("r", "cz"), {"r": [(0, 1), None]}, qm.Field(BETA), "r does not take"),
        (("sx", "rz", RZZGate(0.3)), {}, qm.Field(BETA), "rzz does not take"),
    ],
)
def test_an_angle_that_the_target_lacks_is_never_sent(gates, bounds, unknown, cause):
    device = Line(*gates, bounds=bounds)
    with pytest.raises(qm.QmetroError, match=cause):
        qm.run(unknown, 1.5 if unknown.is_applied else 0.05, backend=device, rounds=1)
    assert not device.sent


@pytest.mark.parametrize("name", ["sx", "x", "measure"])
def test_a_qubit_with_one_dead_instruction_is_avoided_and_named(name):
    device = Line("sx", "x", "rz", "cz", errors={(name, 1): 1.0})
    assert set(choose_pair(device, qm.Idle(), None)) == {2, 3}
    assert find_broken(device, [(0, 1), (3, 2)]) == {(0, 1): f"qubit 1: its {name} is out of order"}
    assert list_ancillas(device, range(4))[1][1] == f"its {name} is out of order"
    with pytest.raises(qm.InputError, match=f"Qubit 1 of line .* its {name} is out of order"):
        choose_pair(device, qm.Idle(), (0, 1))


def test_a_dead_gate_rules_a_qubit_out_only_where_it_is_the_one_measured():
    device, gate = Line("sx", "rx", "rz", "cz", errors={("rx", 0): 1.0}), qm.Gate(RXGate(1))
    assert choose_pair(device, qm.Idle(), (0, 1)) == (0, 1)
    assert choose_pair(device, gate, None) == (1, 0)
    assert list(find_broken(device, [(0, 1), (1, 0)], gate)) == [(0, 1)]
    assert list_ancillas(device, range(4), gate)[1] == {0: "its rx is out of order"}


def test_a_link_is_judged_by_the_gate_that_the_circuits_use():
    errors = {("cz", 0, 1): 1.0, ("rzz", 0, 1): 0.01, ("cz", 1, 2): 0.2, ("rzz", 1, 2): 0.01}
    device = Line("sx", "rz", "cz", "rzz", errors=errors)
    assert find_links(device.target, None) == {(1, 2): 0.2, (2, 1): 0.2, (2, 3): 0, (3, 2): 0}
    with pytest.raises(qm.InputError, match="their cz is out of order"):
        choose_pair(device, qm.Idle(), (0, 1))
    both = Line("sx", "rz", "cx", "cz", errors={("cx", 0, 1): 1.0, ("cz", 0, 1): 0.01})
    steps = Pair(both.target, choose_pair(both, qm.Idle(), (0, 1))).entangle(undo=False)
    assert [gate.name for gate, on in steps if len(on) == 2] == ["cz"]


@pytest.mark.parametrize("name", ["rxx", "rzz", "iswap"])
def test_every_link_counts_though_none_states_an_error(name):
    assert len(find_links(Line("sx", "rz", name).target, None)) == 2 * len(LINKS)


@pytest.mark.parametrize("gate", [SwapGate(), RZZGate(Parameter("a"))])
def test_a_gate_that_acts_anywhere_hides_no_coupling_and_adds_none(gate):
    device = Line("sx", "rz", "cz")
    device.target.add_instruction(gate)
    assert Chip.read(device).couplings == tuple(LINKS)
    assert (0, 3) not in find_links(device.target, (0, 3))


@pytest.mark.parametrize("plan", [qm.plan, qm.plan_survey])
def test_a_target_that_cannot_be_read_out_says_so(plan):
    with pytest.raises(qm.InputError, match="lists no measurement"):
        plan(qm.Idle(), 1e5, backend=Line("sx", "rz", "cz", readable=False), qpu_budget=10)


@pytest.mark.parametrize("failed", [-1.0, math.nan, math.inf])
def test_the_figure_of_a_fit_that_failed_counts_as_not_stated(failed):
    target = Line("sx", "rz", "cz", errors={("sx", 0): failed, ("measure", 0): failed}).target
    target.qubit_properties = [QubitProperties(t1=failed, t2=failed)] * 4
    qubit = read_qubit(target, 0)
    assert (qubit.t1, qubit.t2, qubit.pulse_error, qubit.misread) == (None, None, 0, (0, 0))


def test_a_survey_says_why_nothing_can_be_planted_in_an_aer_simulator():
    with pytest.raises(qm.InputError, match="runs an AerSimulator as it is"):
        qm.survey(qm.Gate("x", planted=(0.01, 0, 0)), 0.05, backend=AerSimulator())
