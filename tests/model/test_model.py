"""The model against the test device, which follows both qubits through every instruction."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

import qmetro_circuits as qm
from qmetro_circuits.circuits.calibration import record_calibration
from qmetro_circuits.circuits.compiler import Compiler
from qmetro_circuits.circuits.slicing import describe_device
from qmetro_circuits.model import terms
from qmetro_circuits.model.batch import Batch
from qmetro_circuits.model.measurements import Measurement, Member, pool_counts
from qmetro_circuits.model.model import Model, choose_model
from qmetro_circuits.protocol.apparatus import Transmon
from qmetro_circuits.protocol.circuit import Circuit, Evolve, Pulses
from qmetro_circuits.protocol.plan import OUTCOMES, Plan, Setting
from qmetro_circuits.simulators.exact import ExactBackend
from tests import reference
from tests.hidden_device import HiddenDevice

FIELD, ZZ, PARITY = np.array([3e4, -2e4, 4e4]), 40e3, 5e3
TWIRL = ((0, 0), (9, 2), (6, 3), (3, 1))
PULSES = {"sx_over_rotation": 0.01, "sx_detuning": -0.008, "zz_hz": ZZ, "parity_hz": PARITY}
READOUT = {
    f"{qubit}readout_error_{bit}": error
    for qubit in ("", "ancilla_")
    for bit, error in enumerate((0.02, 0.06))
}


def ramsey(**evolution):
    return [Setting(shots=1, phase=p, flip=f, **evolution) for p in (0.3, 1.9) for f in (0, 1)]


def bell(**evolution):
    return [
        Setting(shots=1, basis=b, frame=v, flip=f, **evolution) for b in range(3) for v, f in TWIRL
    ]


def observe(unknown, bound, settings, **faults):
    """Return the model of a device, and the device's exact probabilities as measurements."""
    device = HiddenDevice(
        zz_hz=ZZ,
        parity_hz=PARITY,
        sx_overrotation=0.01,
        sx_detuning=-0.008,
        readout=(0.02, 0.06),
        pulse_error=0,
        entangler_error=0,
        virtual_rz=True,
        field_in_pulses=True,
        **faults,
    )
    compiler, plan = Compiler(unknown, device.target, (0, 1)), Plan(1, tuple(settings))
    model = choose_model(
        bound, describe_device(compiler, bound, record_calibration(device, (0, 1)))
    )
    exact = [device.exact_probabilities(circuit) for circuit in compiler.compile(plan)]
    counts = np.array([[row[key] for key in OUTCOMES] for row in exact])
    return model, Batch(pool_counts(plan, counts, unknown.ideal))


def miss(model, batch, beta, **named):
    named |= dict(zip(("beta_x", "beta_y", "beta_z"), beta, strict=True))
    values = [named.get(parameter.name, 0.0) for parameter in model.parameters]
    found = model.predict(batch, np.array([values]))[0]
    return np.abs(found - batch.counts / batch.counts.sum(axis=1, keepdims=True)).max()


def test_an_idle_qubit_is_predicted_and_each_parameter_matters():
    near = tuple(FIELD * 0.95)
    shifted = tuple(near + np.array([0, 0, -np.pi * ZZ / 2]))
    settings = bell(time=24e-6, control=shifted, slices=6)
    for axis in (1, 2, 3):
        settings += ramsey(time=48e-6, slices=8, control=near, axis=axis, echo=axis < 3)
    settings += ramsey(time=24e-6, slices=1, control=(0, 0, 0), axis=3)
    settings += ramsey(time=0.0, slices=10, control=(0, -np.pi, 0), axis=2)
    settings += ramsey(time=0.0, slices=10, control=(0, 0, 0), axis=3)
    settings = [replace(setting, pulses="closed") for setting in settings]
    model, batch = observe(qm.Idle(), 1e5, settings, field=FIELD)
    times = {"t2": 100e-6, "t1": 150e-6, "ancilla_t2": 100e-6, "ancilla_t1": 150e-6}
    turning = PULSES | {"z_share_in_pulses": 1, "xy_share_in_pulses": 1}
    true = turning | times | READOUT | {"sx_loss": 3e-4}
    assert miss(model, batch, FIELD, **true) < 0.006
    for name in turning:
        assert miss(model, batch, FIELD, **true | {name: 0}) > 0.012, name
    for name in ("t2", "t1", "ancilla_t2"):
        assert miss(model, batch, FIELD, **true | {name: 1.0}) > 0.012, name


def test_a_gate_is_predicted_in_dense_trains_between_waits_and_beside_the_ancilla():
    error, detuning = np.array([4e-3, -3e-3, 2e-3]), 9e3
    common = {"time": 60.0, "slices": 60, "control": (0, 0, 0), "pulses": "fewest"}
    settings = bell(**common | {"control": tuple(0.9 * error)}, gap=104e-9)
    for axis, gap in [(1, 0), (2, 0), (3, 0), (1, 104e-9), (2, 112e-9), (3, 120e-9)]:
        settings += ramsey(**common, axis=axis, echo=True, gap=gap)
    wait = {"time": 0.0, "slices": 1, "control": (0, 0, 1), "pulses": "fewest", "gap": 20e-6}
    settings += ramsey(**wait, axis=3)
    faults = {"gate_error": error, "field": (0, 0, -np.pi * detuning), "t1": None, "t2": None}
    model, batch = observe(qm.Gate("x"), 0.05, settings, **faults)
    times = {p.name: 1e12 for p in model.parameters if p.scale == "log"}
    true = PULSES | times | READOUT | {"detuning_hz": detuning}
    # The detuning also acts while a pulse lasts, and so is a part of its error.
    true["sx_detuning"] -= 2 * np.pi * detuning * 32e-9
    beta = error + np.array([0, -2 * detuning * 32e-9, 0])
    alone, entangled = batch.select(~batch.entangled), batch.select(batch.entangled)
    assert miss(model, alone, beta, **true) < 3e-4
    for name in ("detuning_hz", "parity_hz", "sx_detuning"):
        assert miss(model, alone, beta, **true | {name: 0}) > 15 * 3e-4, name
    # The twirl leaves the second order of this strong ZZ, as a loss of contrast.
    assert miss(model, entangled, beta, **true) < 0.03
    assert miss(model, entangled, beta, **true | {"zz_hz": 0}) > 0.03


def test_a_field_that_pulses_apply_is_predicted():
    beta = (0.5, -0.6, 0.3)
    settings = bell(time=12.0, control=(0.48, -0.57, 0.33), slices=20)
    settings += bell(time=0.0, control=(0, 0, 0), slices=20, role="reference")
    settings += ramsey(time=12.0, control=(0.48, -0.57, 0.33), slices=20, axis=1)
    model, batch = observe(qm.Field(beta), 1.0, settings, t1=None, t2=None, ancilla_field=(0, 0, 0))
    entangled = batch.select(batch.entangled)
    # Beside the ancilla the probe's frequency is ζ/2 higher, which its pulses feel.
    true = READOUT | PULSES | {"sx_detuning": -0.008 - np.pi * ZZ * 32e-9}
    assert miss(model, entangled, beta, **true) < 0.01
    assert miss(model, entangled, beta, **true | {"sx_detuning": 0}) > 0.1
    assert miss(model, batch.select(~batch.entangled), beta, **READOUT | PULSES) < 1e-3


@pytest.mark.parametrize("slices", [0, 12])
def test_with_the_field_alone_it_is_the_papers_model(slices):
    beta, control = np.array([0.5, -0.3, 0.4]), (0.45, -0.22, 0.43)
    turns = [(b, v, f) for b in range(3) for v, f in [(0, 0), (5, 2), (7, 1)]]
    plan = Plan(1, tuple(Setting(7.0, 1, control, slices, *turn) for turn in turns))
    model = choose_model(1.0, qm.Apparatus(noiseless=True))
    batch = Batch(pool_counts(plan, reference.predict(plan, beta), model.gate))
    assert len(batch.counts) == 3
    assert miss(model, batch, beta) < 1e-12


@pytest.mark.parametrize("axis", [1, 2, 3])
def test_the_probe_alone_decays_as_the_simulator_has_it(axis):
    beta, noise = (0.5, -0.3, 0.4), qm.Noise(t1=30, t2=12)
    plan = Plan(1, tuple(ramsey(time=9.0, control=(0.3, -0.2, 0.5), axis=axis)))
    counts = ExactBackend(qm.Field(beta), noise, qm.Apparatus()).predict(plan)
    model = Model([terms.field(1.0), terms.relaxation(Transmon())])
    assert miss(model, Batch(pool_counts(plan, counts, model.gate)), beta, t1=30, t2=12) < 2e-3


def test_repeats_are_the_product_that_qiskit_finds():
    rng = np.random.default_rng(3)
    beta, model = rng.normal(size=3) / 5, Model([terms.field(1.0)])
    for repeats in (1, 2, 7, 64):
        start, middle, end = (Pulses(tuple(rng.normal(size=n)), rng.normal()) for n in (1, 3, 2))
        circuit, qiskit = (
            Circuit((start,), (Evolve(0.7), middle), repeats, (end,)),
            QuantumCircuit(1),
        )
        for operation in (start, *circuit.period * repeats, end):
            if isinstance(operation, Evolve):
                qiskit.rv(*(2 * 0.7 * beta), 0)
                continue
            for phase in operation.phases:
                qiskit.r(np.pi / 2, phase, 0)
            qiskit.rz(operation.turn, 0)
        counts = np.append(Statevector(qiskit).probabilities(), [0, 0])
        assert miss(model, Batch([Measurement([Member(circuit, 1)], counts)]), beta) < 1e-12


def test_the_jacobian_is_that_of_the_predictions():
    model = choose_model(1e5, qm.Apparatus(slice_time=6e-6, transmon=Transmon()))
    settings = bell(time=24e-6, control=(1e4, 0, 2e4), slices=6, pulses="closed")
    settings += ramsey(time=48e-6, slices=8, control=(1e4, 0, 2e4), axis=3, pulses="closed")
    batch = Batch(pool_counts(Plan(1, tuple(settings)), np.ones((16, 4), int), model.gate))
    theta = model.mean + model.width * np.linspace(0.01, 0.1, len(model.mean))
    theta[:3] = 1.1e4, 1e3, 1.9e4
    found = model.differentiate(batch, theta, model.width / 10)
    steps = np.diag(model.width * 1e-4)
    ahead, behind = (
        model.predict(batch, model.to_values(theta + side * steps)) for side in (1, -1)
    )
    scaled = found.jacobian[: len(theta)] * model.width[:, None, None]
    assert scaled == pytest.approx((ahead - behind) / 2e-4, abs=2e-3)
    # A field along z turns the Bloch vector at twice its size.
    assert found.phases[1, :, 2, 2] == pytest.approx(2 * 48e-6, rel=0.02)


def test_a_new_effect_is_one_term():
    def act(effects, offset):
        effects.unknown.add(field=offset[..., None] * np.array([1.0, 0, 0]))

    extra = terms.Term("stray drive", (terms.Parameter("stray"),), act)
    plan = Plan(1, tuple(bell(time=2.0, control=(0, 0, 0))))
    batch = Batch(pool_counts(plan, reference.predict(plan, (0.3, 0.1, 0)), (1, 0, 0, 0)))
    assert miss(Model([terms.field(1.0), extra]), batch, (0.1, 0.1, 0), stray=0.2) < 1e-12


@pytest.mark.parametrize("unknown", [qm.Idle(), qm.Gate("x"), qm.Field((0.1, 0.2, 0.3))])
def test_no_policy_or_budget_changes_the_model(unknown):
    bound = 1e5 if unknown.waits else 0.05 if unknown.gate_uses else 1.0
    time = 3000 / bound
    goals = [{}, {"policy": "paper"}, {"shots": 250}, {"time_budget": time}, {"qpu_budget": 3}]
    found = [
        {*qm.run(unknown, bound, backend=HiddenDevice(), rounds=1, **goal).parameters}
        for goal in goals
    ]
    assert all(names == found[0] for names in found) and "sx_detuning" in found[0]
