import math
from dataclasses import replace

import numpy as np
import pytest
from qiskit import transpile
from scipy.linalg import expm

import qmetro_circuits as qm
from qmetro_circuits.circuits.compiler import Compiler
from qmetro_circuits.protocol.circuit import Pulses
from qmetro_circuits.protocol.lowering import lower
from qmetro_circuits.protocol.plan import OUTCOMES
from qmetro_circuits.theory.rotations import PAULIS, to_unitary
from tests.hidden_device import HiddenDevice
from tests.hidden_physics import PULSE

QUIET = dict(t1=None, t2=None, readout=(0, 0), pulse_error=0, entangler_error=0)
STILL = QUIET | dict(ancilla_field=(0, 0, 0), ancilla_overrotation=0)


def make_plan(time, slices, control, pulses):
    first = qm.Setting(time, 9, control, slices, pulses=pulses)
    ramsey = [
        replace(first, axis=axis, echo=echo, flip=axis % 2, phase=0.4 * axis)
        for axis in (1, 2, 3)
        for echo in (False, True)
    ]
    bell = [
        replace(first, basis=b, frame=f, flip=p) for b, f, p in [(0, 0, 0), (1, 5, 2), (2, 7, 1)]
    ]
    return qm.Plan(1, tuple(ramsey + bell))


def predict(setting, beta):
    """Return the outcomes' probabilities from a product of matrices."""
    tau = setting.time / setting.slices
    field, control = (np.tensordot(v, PAULIS[1:], 1) for v in (beta, setting.control))
    half = expm(0.5j * control * tau)
    each = half @ PAULIS[setting.axis * setting.echo] @ half @ expm(-1j * field * tau)
    whole = np.linalg.matrix_power(each, setting.slices)
    whole = to_unitary(setting.after) @ whole @ to_unitary(setting.before)
    if setting.axis:
        return [*np.abs(whole[:, 0]) ** 2, 0, 0]
    return [abs(np.trace(PAULIS[k] @ whole) / 2) ** 2 for k in (0, 3, 1, 2)]


def run(device, unknown, plan):
    circuits = Compiler(unknown, device.target, (0, 1)).compile(plan)
    return np.array([[device.exact_probabilities(c)[key] for key in OUTCOMES] for c in circuits])


@pytest.mark.parametrize("entangler", ["cz", "cx", "ecr"])
@pytest.mark.parametrize("slices", [1, 6])
def test_closed_circuits_see_a_transverse_field_under_virtual_rz(entangler, slices):
    beta, plan = (4e3, -3e3, 2e3), make_plan(slices * 40.008e-6, slices, (3e3, 1e3, 4e3), "closed")
    device = HiddenDevice(field=beta, virtual_rz=True, entangler=entangler, **STILL)
    # The probe waits through a pulse or two of the ancilla's in making and measuring the pair.
    expected = np.array([predict(setting, beta) for setting in plan.settings])
    found = run(device, qm.Idle(), plan)
    assert found[:6] == pytest.approx(expected[:6], abs=1e-9)
    assert found[6:] == pytest.approx(expected[6:], abs=5e-4)


@pytest.mark.parametrize("gap", [0, 104e-9])
def test_a_gates_circuits_match_the_product(gap):
    beta, plan = (0.002, -0.003, 0.001), make_plan(300, 300, (0.001, -0.002, 0.002), "fewest")
    plan = replace(plan, settings=tuple(replace(setting, gap=gap) for setting in plan.settings))
    found = run(HiddenDevice(gate_error=beta, virtual_rz=True, **STILL), qm.Gate("x"), plan)
    assert found == pytest.approx(np.array([predict(s, beta) for s in plan.settings]), abs=1e-9)


def test_the_ancillas_echo_cancels_its_field_and_leaves_half_of_zz():
    plan = make_plan(4 * 5.008e-6, 4, (0, 0, 0), "closed")
    faults = dict(ancilla_field=(1e4, -1e4, 2e4), zz_hz=4e3)
    found = run(HiddenDevice(**QUIET | faults), qm.Idle(), plan)
    for setting, row in zip(plan.settings[6:], found[6:], strict=True):
        assert row == pytest.approx(predict(setting, (0, 0, -math.pi * 4e3 / 2)), abs=5e-3)


@pytest.mark.parametrize(
    ("unknown", "plan"),
    [
        (qm.Idle(), make_plan(8e-6, 2, (3e4, 1e4, 4e4), "closed")),
        (qm.Idle(), make_plan(0, 2, (1, 0, 0), "closed")),
        (qm.Gate("x"), make_plan(2, 2, (0, 0, 0), "fewest")),
    ],
)
def test_the_probe_has_the_listed_pulses_and_no_transpiler_merges_them(unknown, plan):
    target = HiddenDevice(entangler="cx").target
    circuits = Compiler(unknown, target, (0, 1)).compile(plan)
    described = lower(plan, unknown.ideal)
    for setting, circuit, own in zip(plan.settings, circuits, described, strict=True):
        listed = [each for each in own.start + own.period + own.end if isinstance(each, Pulses)]
        pulses = sum(len(each.phases) for each in listed) + 2 * (not setting.axis)
        merged = transpile(circuit, target=target, optimization_level=1, initial_layout=[0, 1])
        for form in (circuit, merged):
            assert form.count_ops().get("sx", 0) == pulses
        if setting.axis:
            ancilla = {step.name for step in circuit.data if circuit.qubits[1] in step.qubits}
            assert ancilla <= {"barrier", "measure"}


def test_the_ancilla_is_busy_for_exactly_the_slice():
    compiler = Compiler(qm.Idle(), HiddenDevice().target, (0, 1))
    setting = make_plan(2 * 1.016e-6, 2, (3e4, 1e4, 4e4), "closed").settings[-1]
    pieces = compiler.write_pieces(setting.evolution)
    for unknown, rest in (pieces[:2], pieces[2:]):
        assert compiler.pair.time(unknown) == pytest.approx(1.016e-6)
        ancilla = [step for step in rest if step[1] == (1,)]
        assert compiler.pair.time(ancilla) == pytest.approx(1.016e-6 + 4 * PULSE * 0.5e-9)
