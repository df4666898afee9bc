"""Whole runs on the test device. benchmarks/transmons.py has their statistics."""

from dataclasses import replace

import numpy as np
import pytest

import qmetro_circuits as qm
from tests.hidden_device import HiddenDevice
from tests.reference import chi_squared
from tests.reference import measure as draw
from tests.rough_device import RoughDevice

pytestmark = pytest.mark.filterwarnings("ignore::qmetro_circuits.QmetroWarning")
FIELD = (3e4, -2e4, 2.5e4)


def measure(unknown=None, bound=1e5, rounds=3, **faults):
    device = HiddenDevice(**{"field": FIELD, "field_in_pulses": True, "virtual_rz": True} | faults)
    result = qm.run(unknown or qm.Idle(), bound, backend=device, shots=3000, rounds=rounds)
    error = result.beta_hat - (device.truth.gate_error if unknown else device.truth.field)
    return result, error @ np.linalg.solve(result.covariance, error)


@pytest.mark.parametrize(("zz", "virtual"), [(4e3, True), (-70e3, False)])
def test_the_bare_field_of_the_last_job_is_found_with_zz_and_parity(zz, virtual):
    faults = {"sx_overrotation": 0.01, "sx_detuning": -0.01, "x_overrotation": 0.002, "stale": 2}
    result, chi_square = measure(
        zz_hz=zz, parity_hz=[6e3, 7e3, 5e3], drift_hz=[0, 900, -900], virtual_rz=virtual, **faults
    )
    assert (result.status, chi_square < 14, result.rms_error < 2000) == ("ok", True, True)
    for key, truth, most in (("zz_hz", zz, 2000), ("parity_hz", 5e3, 500)):
        value, sigma = result.derived[key]
        assert abs(value - truth) < 3.5 * sigma < 3.5 * most
    assert 1200 < result.drift[2] < 8000
    assert not result.drift[:2].any()
    assert result.rounds[1].beta_hat[2] == pytest.approx(FIELD[2] - 900 * np.pi, abs=2000)


def test_a_still_device_gains_from_every_job():
    result, chi_square = measure(field=(0, 0, 2e4), rounds=5)
    errors = [np.sqrt(record.covariance.trace()) for record in result.rounds]
    assert chi_square < 14
    assert errors[-1] < min(650, 0.72 * errors[1])


def test_a_jump_is_followed_and_reported():
    result, chi_square = measure(drift_hz=[0, 0, 20e3])
    assert (result.status, chi_square < 14, result.rms_error < 3000) == (
        "field-changed",
        True,
        True,
    )


def test_a_field_beyond_the_bound_is_reported():
    result, _ = measure(field=(0, 0, 1.6e5), rounds=2)
    assert result.status == "beyond-bound"


def test_a_readout_that_tells_nothing_gives_no_estimate():
    result, _ = measure(readout=(0.5, 0.499), rounds=2)
    assert (result.status, result.rms_error > 5e4) == ("no-contrast", True)


def test_a_gate_whose_amplitude_walks_is_measured_in_its_last_job():
    faults = {"field": (0, 0, 3e4), "zz_hz": 60e3, "parity_hz": 12e3, "sx_overrotation": 0.01}
    result, chi_square = measure(
        qm.Gate("x"), 0.05, gate_error=(0.02, -0.01, 0.005), gate_walk=6e-4, **faults
    )
    assert (result.status, chi_square < 14, result.rms_error < 3e-4) == ("ok", True, True)
    assert result.drift[0] > 1e-4


@pytest.mark.parametrize("seed", range(6))
def test_a_qubit_that_decays_eight_times_faster_than_its_calibration_is_not_lost(seed):
    device = HiddenDevice(field=(0, 0, 2e4), zz_hz=50e3, t1=25e-6, t2=15e-6, stale=8, seed=seed)
    result = qm.run(qm.Idle(), 1e5, backend=device, qpu_budget=7.5)
    assert chi_squared(result, (0, 0, 2e4)) < 16


def test_a_qubit_with_one_line_is_not_told_of_two():
    noise = qm.Noise(t2=100e-6, zz=4e3)
    options = {"backend": "exact", "noise": noise, "shots": 2000, "rounds": 1}
    found = [qm.run(qm.Idle(), 1e5, seed=n, **options).derived["parity_hz"] for n in range(20)]
    assert max(value / sigma for value, sigma in found) < 3.2


def test_readout_errors_alone_are_not_reported_as_a_decay():
    noise = qm.Noise(readout=0.03, zz=4e3)
    result = qm.run(qm.Idle(), 1e5, backend="exact", noise=noise, rounds=2, seed=0)
    assert [record.decay_rate for record in result.rounds] == [0, 0]
    assert 0.85 < result.rounds[-1].zero_time_contrast < 0.96


@pytest.mark.parametrize("virtual", [False, True])
def test_a_strong_transverse_field_stays_covered_at_a_million_shots(virtual):
    field = (7e4, -5e4, 3e4)
    device = HiddenDevice(field=field, field_in_pulses=True, virtual_rz=virtual)
    result = qm.run(qm.Idle(), 1e5, backend=device, qpu_budget=400)
    assert (result.status, result.rms_error < 250) == ("ok", True)
    assert chi_squared(result, field) < 12


def test_a_jump_that_a_later_job_confirms_is_told_but_ok():
    result, chi_square = measure(drift_hz=[0, 20e3, 20e3])
    assert (result.status, result.rounds[1].status) == ("ok", "field-changed")
    assert "from round 2 on" in result.warnings[0]
    assert chi_square < 14


@pytest.mark.parametrize("goal", [{"time_budget": 0.2}, {"policy": "paper", "shots": 2000}])
def test_the_bare_field_is_found_under_any_policy_or_budget(goal):
    faults = {"zz_hz": 30e3, "drift_hz": [0, 900, -200, 400], "field_in_pulses": True}
    device = HiddenDevice(field=FIELD, virtual_rz=True, **faults)
    result = qm.run(qm.Idle(), 1e5, backend=device, **goal)
    assert (result.status, result.rms_error < 4000) == ("ok", True)
    assert chi_squared(result, device.truth.field) < 14


@pytest.mark.parametrize("stale", [0.6, 1.4])
def test_t1_and_t2_come_from_the_counts(stale):
    device = HiddenDevice(field=(0, 0, 2e4), parity_hz=3e3, stale=stale)
    found = qm.run(qm.Idle(), 1e5, backend=device, qpu_budget=10).parameters
    for name, true in (("t1", 150e-6), ("t2", 100e-6)):
        assert abs(found[name].value - true) < 2.5 * found[name].sigma
    assert found["t2"].sigma < 0.2 * found["t2"].value


@pytest.mark.parametrize("axis", [(1, 0, 0), (0, 1, 0), (0, 0, 1), (0.6, 0, 0.8)])
@pytest.mark.parametrize("ancilla", [None, True])
def test_a_gate_that_is_off_by_a_half_turn_is_not_ok(axis, ancilla):
    gate = qm.Gate("x", planted=np.pi / 2 * np.array(axis))
    for noise in (None, qm.Noise(gate_error=1e-3)):
        options = {"backend": "exact", "noise": noise, "ancilla": ancilla, "rounds": 2, "seed": 1}
        assert qm.run(gate, 0.05, **options).status != "ok"


@pytest.mark.parametrize("reflection", [0, 1.5e-3])
def test_a_gates_error_is_that_of_an_isolated_use(reflection):
    faults = {"reflection": reflection, "reflection_delay": 48e-9, "reflection_phase": 1.0}
    device = RoughDevice(gate_error=(0.004, -0.003, 0.002), virtual_rz=True, **faults)
    result = qm.run(qm.Gate("x"), 0.05, backend=device, qpu_budget=10)
    assert (result.status, result.rms_error < 1.8e-4) == ("ok", True)
    assert chi_squared(result, device.truth.error_against_sx) < 14
    shift, sigma = result.derived["context_shift"]
    assert (shift > 3 * sigma) == bool(reflection)
    assert list(result.rows())[-1]["context_shift"] == shift


def test_a_mild_misfit_widens_the_error_bars_and_is_systematic():
    def run(spoil):
        rng, controller = np.random.default_rng(1), qm.Controller(1, shots=100_000, rounds=1)
        plan, beta = controller.ask(), np.array([0.5, -0.6, 0.3])
        times = np.repeat([0.3, 0.5, 0.7, 0.9, 1.1, 1.3], 3)
        settings = [qm.Setting(t, 10**5, (0, 0, 0), basis=n % 3) for n, t in enumerate(times)]
        fields = (beta + spoil * rng.normal(size=(6, 3))).repeat(3, axis=0)
        counts = [draw(qm.Plan(1, (s,)), b, rng)[0] for s, b in zip(settings, fields, strict=True)]
        return controller.tell(counts, plan=replace(plan, settings=tuple(settings))), beta

    (clean, _), (rough, beta) = run(0), run(0.004)
    assert (clean.status, rough.status) == ("ok", "ok")
    assert "misfit" not in clean.budget and rough.budget["misfit"] > 3 * rough.budget["shots"]
    assert sum(rough.budget.values()) == pytest.approx(rough.covariance.trace())
    assert rough.systematic.trace() > 0.7 * rough.covariance.trace()
    assert np.linalg.eigvalsh(rough.covariance - rough.systematic).min() > -1e-15
    assert chi_squared(rough, beta) < 12


@pytest.mark.parametrize(("virtual", "drive"), [(False, 1.2e4), (True, 3e4)])
def test_a_stray_drive_between_the_uses_of_a_gate_is_not_ok(virtual, drive):
    device = HiddenDevice(field=(drive, 0, 2e4), gate_error=(0.01, 0, 0.003), virtual_rz=virtual)
    result = qm.run(qm.Gate("x"), 0.05, backend=device, qpu_budget=10)
    assert result.status != "ok" and "stray drive" in result.warnings[0]
