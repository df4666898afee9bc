import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import UGate
from qiskit.quantum_info import Operator, Pauli, Statevector

from qmetro_circuits.protocol.circuit import Pulses, decompose
from qmetro_circuits.protocol.lowering import list_slices, lower
from qmetro_circuits.protocol.plan import FRAMES, Plan, Setting
from qmetro_circuits.theory.rotations import exponentiate, to_unitary


def list_end_pulses(setting):
    (circuit,) = lower(Plan(1, (setting,)), (1.0, 0.0, 0.0, 0.0))
    return *circuit.start, *circuit.end


def list_control_pulses(evolution, gate):
    return [operations[-1] for operations in list_slices(evolution, gate)]


def write(pulses):
    circuit = QuantumCircuit(1)
    for phase in pulses.phases:
        circuit.rz(-phase, 0)
        circuit.sx(0)
        circuit.rz(phase, 0)
    circuit.rz(pulses.turn, 0)
    return circuit


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize("second", [False, True])
def test_pulses_make_their_rotation(closed, second):
    quarter_turns = exponentiate(np.pi / 4 * np.eye(3))
    anything = exponentiate(np.random.default_rng(1).normal(size=(20, 3)))
    for rotation in [*FRAMES, *quarter_turns, *anything]:
        pulses = decompose(rotation, closed=closed, second=second)
        assert Operator(write(pulses)).equiv(Operator(to_unitary(rotation)))
        assert not (closed and pulses.turn)
        euler = Pulses.from_euler(rotation, second=second)
        assert Operator(write(euler)).equiv(Operator(UGate(*euler.euler)))
        assert Operator(write(euler)).equiv(Operator(to_unitary(rotation)))


@pytest.mark.parametrize("axis", [1, 2, 3])
@pytest.mark.parametrize("flip", [0, 1])
def test_a_ramsey_circuit_reads_the_turn_by_its_phase_as_zero(axis, flip):
    for phase in np.arange(8) * np.pi / 4:
        setting = Setting(1.0, 1, (0, 0, 0), 1, flip=flip, axis=axis, phase=phase, pulses="closed")
        before, after = map(write, list_end_pulses(setting))
        [before.rx, before.ry, before.rz][axis - 1](0.3, 0)
        seen = Statevector(before.compose(after)).expectation_value(Pauli("Z"))
        assert seen == pytest.approx((-1) ** flip * np.cos(0.3 - phase))


def test_an_echo_that_a_gate_makes_itself_takes_no_pulse():
    for axis, count in [(1, 0), (2, 0), (3, 2)]:
        setting = Setting(2.0, 1, (0.0, 0.0, 0.0), 2, axis=axis, echo=True, pulses="fewest")
        first, second = list_control_pulses(setting.evolution, (0.0, 1.0, 0.0, 0.0))
        assert len(first.phases) == len(second.phases) == count


@pytest.mark.parametrize("axis", [1, 2])
def test_an_echoed_circuit_in_a_strong_field_feels_no_change_of_the_detuning(axis):
    control = (0.4, -0.4, 0.0)
    setting = Setting(8.0, 1, control, 8, axis=axis, echo=True, phase=np.pi / 2, pulses="closed")

    def read(change):
        before, after = map(write, list_end_pulses(setting))
        for pulses in list_control_pulses(setting.evolution, (1.0, 0.0, 0.0, 0.0)) * 4:
            before.unitary(to_unitary(exponentiate(np.add(control, change))), 0)
            before.compose(write(pulses), inplace=True)
        return Statevector(before.compose(after)).expectation_value(Pauli("Z")).real

    small = 1e-4 * np.eye(3)
    assert read(small[axis - 1]) == pytest.approx(16e-4, rel=0.15)
    assert read(small[2]) == pytest.approx(0, abs=1e-6)
