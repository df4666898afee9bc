"""The model against the test device, which follows both qubits through every instruction."""

import numpy as np
import pytest

import qmetro_circuits as qm
from qmetro_circuits.circuits.compiler import Compiler
from qmetro_circuits.inference.transmon.likelihood import Outcomes
from qmetro_circuits.inference.transmon.parameters import COUNT, P
from qmetro_circuits.protocol.apparatus import Transmon
from qmetro_circuits.protocol.plan import OUTCOMES, Plan, Setting
from tests.hidden_device import HiddenDevice

FIELD, ZZ, PARITY = np.array([3e4, -2e4, 4e4]), 40e3, 5e3
CLEAN = {"readout": (0, 0), "pulse_error": 0, "entangler_error": 0, "ancilla_overrotation": 0}


def describe(field, dephasing, relaxation):
    theta = np.full(COUNT, -30.0)
    theta[: P.LOG_DEPHASING] = *field, (np.pi * PARITY) ** 2, -np.pi * ZZ / 2, 0.01, -0.008, 1, 1
    theta[P.LOG_DEPHASING : P.LOG_PULSE_LOSS] = np.log([dephasing, relaxation] * 2)
    return theta


def observe(unknown, settings, transmon, **faults):
    device = HiddenDevice(
        zz_hz=ZZ,
        parity_hz=PARITY,
        sx_overrotation=0.01,
        sx_detuning=-0.008,
        virtual_rz=True,
        field_in_pulses=True,
        **CLEAN | faults,
    )
    circuits = Compiler(unknown, device.target, (0, 1)).compile(Plan(1, tuple(settings)))
    exact = [device.exact_probabilities(circuit) for circuit in circuits]
    counts = 1e6 * np.array([[row[key] for key in OUTCOMES] for row in exact])
    return Outcomes(settings, transmon, unknown.ideal, counts)


def list_idle_settings():
    near = tuple(FIELD * 0.95)
    shifted = tuple(near + np.array([0, 0, -np.pi * ZZ / 2]))
    evolutions = [
        *(
            {"time": 48e-6, "slices": 8, "control": near, "axis": a, "echo": a < 3}
            for a in (1, 2, 3)
        ),
        {"time": 24e-6, "slices": 1, "control": (0, 0, 0), "axis": 3},
        {"time": 0.0, "slices": 10, "control": (0, -np.pi, 0), "axis": 2},
        {"time": 0.0, "slices": 10, "control": (0, 0, 0), "axis": 3},
    ]
    return [
        Setting(shots=1, phase=phase, flip=flip, pulses="closed", **evolution)
        for evolution in evolutions
        for phase in (0.3, 1.9)
        for flip in (0, 1)
    ] + [
        Setting(24e-6, 1, shifted, 6, basis, frame, flip, pulses="closed")
        for basis in range(3)
        for frame, flip in ((0, 0), (9, 2), (6, 3), (3, 1))
    ]


def test_an_idle_qubit_is_predicted_and_each_parameter_matters():
    outcomes = observe(qm.Idle(), list_idle_settings(), Transmon(), field=FIELD)
    theta = describe(FIELD, 1 / 100e-6, 1 / 150e-6)

    def miss(theta):
        signal = outcomes.predict(theta[None])[0]
        return np.abs(outcomes.even + signal - outcomes.counts / outcomes.trials).max()

    assert miss(theta) < 0.01  # the decay during the pulses is left out
    for name in list(P)[: P.LOG_DEPHASING]:
        assert miss(theta * (np.arange(COUNT) != name)) > 0.014, name


def test_a_gate_is_predicted():
    error = np.array([4e-3, -3e-3, 2e-3])
    settings = [
        Setting(
            60.0, 1, (0, 0, 0), 60, flip=flip, axis=axis, echo=True, phase=phase, pulses="fewest"
        )
        for axis in (1, 2, 3)
        for phase in (0.3, 1.9)
        for flip in (0, 1)
    ]
    transmon = Transmon(idle=False, exposure=(0, 64e-9 / np.pi, 0))
    outcomes = observe(qm.Gate("x"), settings, transmon, gate_error=error, t1=None, t2=None)
    signal = outcomes.predict(describe(error, 1e-12, 1e-12)[None])[0]
    assert outcomes.even + signal == pytest.approx(outcomes.counts / outcomes.trials, abs=1e-3)


def test_unequal_shots_in_the_two_flips_still_cancel_the_readout():
    pair = [Setting(1e-6, 1, (0, 0, 0), 1, flip=f, axis=3, pulses="closed") for f in (0, 1)]
    # Both read 0 in 60% of their shots, which is no signal.
    outcomes = Outcomes(
        pair, Transmon(), (1, 0, 0, 0), np.array([[540, 360, 0, 0], [60, 40, 0, 0]])
    )
    assert outcomes.counts / outcomes.trials == pytest.approx(0.5)
    assert outcomes.trials == pytest.approx(4 / (1 / 900 + 1 / 100))
