import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2

import qmetro_circuits as qm
from qmetro_circuits.circuits.calibration import record_calibration
from qmetro_circuits.circuits.compiler import Compiler
from qmetro_circuits.circuits.slicing import describe_device
from qmetro_circuits.protocol.lowering import price_job
from tests.circuits.test_pulsed import make_plan
from tests.hidden_device import HiddenDevice


def describe(unknown, device):
    compiler = Compiler(unknown, device.target, (0, 1))
    return describe_device(compiler, 0.05, record_calibration(device, (0, 1)))


@pytest.mark.parametrize("name", ["x", "sx"])
def test_a_gates_exposure_is_the_error_that_a_detuning_gives_it(name):
    device = HiddenDevice(field=(0, 0, 100), faulty_gate=name, field_in_pulses=True)
    exposure = describe(qm.Gate(name), device).transmon.exposure
    assert np.multiply(exposure, 100) == pytest.approx(device.truth.gate_error, abs=1e-10)


def test_a_sequences_rates_add_up_its_pulses_and_waits():
    echo = QuantumCircuit(1)
    echo.delay(2000, 0)
    echo.x(0)
    echo.delay(2000, 0)
    transmon = describe(qm.Gate(echo), HiddenDevice()).transmon
    assert transmon.dephasing == pytest.approx(4e-4 + 2e-6 / 100e-6)
    assert transmon.relaxation == pytest.approx(4e-4 + 2e-6 / 150e-6)
    assert transmon.exposure == pytest.approx((0, 64e-9 / np.pi, 0), abs=1e-15)


def test_a_field_and_a_probe_without_sx_are_no_transmons():
    ions = GenericBackendV2(2, basis_gates=["rx", "ry", "rxx"], seed=1)
    field, gate = describe(qm.Field((0, 0, 0)), HiddenDevice()), describe(qm.Gate("x"), ions)
    assert (field.transmon, field.drifts, gate.transmon, gate.drifts) == (None, False, None, True)


@pytest.mark.parametrize(
    ("unknown", "time", "pulses"),
    [
        (qm.Idle(), 8e-5, "closed"),
        (qm.Idle(), 8e-5, "euler"),
        (qm.Gate("x"), 100, "fewest"),
        (qm.Gate("x"), 100, "euler"),
        (qm.Field((0, 0, 0.01)), 100, "euler"),
    ],
)
def test_the_prices_are_just_above_the_devices_bill(unknown, time, pulses):
    device, plan = HiddenDevice(), make_plan(time, 100, (0.01, 0.02, 0.03), pulses)
    if pulses == "euler":
        plan = qm.Plan(1, (qm.Setting(time, 9, (0.01, 0.02, 0.03), 100, basis=1, frame=5),))
    apparatus = describe(unknown, device)
    device.run(Compiler(unknown, device.target, (0, 1)).compile(plan), shots=9)
    price = price_job(plan, apparatus.gate, apparatus.prices)
    assert 1 <= (price - 2) / (device.qpu_seconds - 2) < 1.003
