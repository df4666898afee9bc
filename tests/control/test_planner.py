import math
from collections import Counter

import numpy as np
import pytest

import qmetro_circuits as qm
from qmetro_circuits.protocol.apparatus import Transmon
from tests.hidden_device import HiddenDevice
from tests.reference import chi_squared

pytestmark = pytest.mark.filterwarnings("ignore::qmetro_circuits.QmetroWarning")
TRANSMON = qm.Apparatus(slice_time=5e-6, transmon=Transmon(), equal_shots=True)


def plan_second(**faults):
    device = HiddenDevice(field=(0, 0, 2e4), **faults)
    return qm.run(qm.Idle(), 1e5, backend=device, shots=3000, rounds=2).rounds[1].plan


def test_a_job_has_bell_circuits_and_short_guards_and_spends_most_near_the_best_time():
    settings = plan_second().settings
    assert len({s.shots for s in settings}) == 1
    assert any(not s.axis for s in settings)
    for axis in (1, 2, 3):
        assert min(s.time for s in settings if s.axis == axis and s.role == "guard") < 12e-6
    assert sum(30e-6 < s.time < 160e-6 for s in settings) > 0.6 * len(settings)
    assert sum(s.role == "reference" for s in settings) < 0.08 * len(settings)


def test_the_time_for_z_leaves_the_contrast_of_the_parity_beat():
    times = Counter(s.time for s in plan_second(parity_hz=9e3).settings if s.axis == 3)
    assert abs(math.cos(math.tau * 9e3 * times.most_common(1)[0][0])) > 0.85


@pytest.mark.parametrize("shots", [300, 1000, 4000, 12_345, 10**6])
def test_few_shots_are_lost_to_equal_shares(shots):
    plan = qm.Controller(1e5, shots=shots, apparatus=TRANSMON).ask()
    assert 0.96 * shots < plan.shots <= shots
    assert len(plan.settings) <= 240


@pytest.mark.parametrize("parity", [1.7e3, 3.3e3, 5e3, 10e3, 16.7e3])
def test_a_first_job_has_long_times_off_the_nodes_of_any_beat(parity):
    plan = qm.Controller(1e5, shots=2000, apparatus=TRANSMON).ask()
    times = [s.time for s in plan.settings if s.axis == 3]
    long = [time for time in times if time > max(times) / 2]
    assert max(abs(math.cos(math.tau * parity * time)) for time in long) > 0.6


def test_a_gate_runs_at_several_spacings_and_is_guarded_in_both_quadratures():
    run = qm.run(qm.Gate("x"), 0.05, backend=HiddenDevice(), shots=3000, rounds=2)
    settings = run.rounds[-1].plan.settings
    for axis in (1, 2, 3):
        gaps = {s.gap for s in settings if s.axis == axis and s.time}
        assert 0 in gaps and len(gaps) > 3 and min(gaps - {0}) >= 100e-9
    guards = [s for s in settings if s.axis == 1 and s.role == "guard" and s.gap]
    longest = max(s.time for s in guards)
    assert len({s.phase for s in guards if s.time == longest}) == 2


@pytest.mark.parametrize(
    ("unknown", "bound", "goal"),
    [
        (qm.Idle(), 1e5, {"shots": 250}),
        (qm.Idle(), 1e5, {"time_budget": 0.1}),
        (qm.Idle(), 1e5, {"policy": "paper-modified"}),
        (qm.Gate("x"), 0.05, {"qpu_budget": 6}),
        (qm.Gate("sx"), 0.05, {"policy": "none"}),
        (qm.Field((0.3, -0.2, 0.5)), 1, {"policy": "paper"}),
    ],
)
def test_the_ancilla_is_used_as_asked_under_any_policy_and_budget(unknown, bound, goal):
    for ancilla in (True, False):
        device = HiddenDevice(field=(0, 0, 2e4), zz_hz=4e3, field_in_pulses=True)
        result = qm.run(unknown, bound, backend=device, ancilla=ancilla, rounds=2, **goal)
        for record in result.rounds:
            bell = sum(s.shots for s in record.plan.settings if not s.axis and s.time)
            assert bell >= 0.6 * record.shots if ancilla else not bell
        assert ancilla == any("cz" in circuit.count_ops() for circuit in result.circuits())
        assert result.total_time <= goal.get("time_budget", math.inf)
        assert device.qpu_seconds <= goal.get("qpu_budget", math.inf)


def test_without_noise_the_probe_alone_has_three_times_the_variance_for_its_time():
    def find_merit(result):
        information = sum(s.shots * s.time**2 for r in result.rounds for s in r.plan.settings)
        return 4 * information * result.covariance.trace()

    field = qm.Field((0.3, -0.2, 0.5))
    bell = qm.run(field, 1, backend="exact", ancilla=True, seed=2)
    alone = [qm.run(field, 1, backend="exact", ancilla=False, seed=seed) for seed in range(5)]
    assert find_merit(bell) == pytest.approx(3, rel=0.15)
    # That is its limit. Its circuits read only one row each of a rotation that is not small.
    assert 9 * 0.95 < np.median([*map(find_merit, alone)]) < 9 * 1.5
    assert max(chi_squared(each, field.beta) for each in alone) < 14


@pytest.mark.parametrize("shots", [3, 5, 12, 40])
@pytest.mark.parametrize("ancilla", [None, True, False])
def test_a_transmon_takes_any_few_shots(shots, ancilla):
    noise = qm.Noise(t2=1e-4, zz=4e3)
    options = {"backend": "exact", "noise": noise, "ancilla": ancilla, "rounds": 2, "seed": 1}
    result = qm.run(qm.Idle(planted=(0, 0, 2e4)), 1e5, shots=shots, **options)
    assert all(0 < record.shots <= shots for record in result.rounds)
    assert np.linalg.eigvalsh(result.covariance).min() > 0
    assert result.status != "ok" or chi_squared(result, (0, 0, 2e4)) < 25


def test_no_job_has_more_shots_than_the_service_takes():
    prices = qm.Prices(job=2, shot=1e-5)
    apparatus = qm.Apparatus(slice_time=0.6, equal_shots=True, prices=prices, max_shots=5000)
    assert 4000 < qm.Controller(1, qpu_budget=60, apparatus=apparatus).ask().shots <= 5000


def test_a_noiseless_gate_has_no_references_and_its_first_job_sees_every_axis():
    transmon = Transmon(idle=False, dephasing=0, relaxation=0, gap=1e-7, t1=1e9, t2=1e9)
    prices = qm.Prices(job=2, shot=250e-6)
    uses = {"slice_time": 1, "time_step": 1, "gate": (0, 1, 0, 0), "noiseless": True}
    apparatus = qm.Apparatus(transmon=transmon, prices=prices, **uses)
    settings = qm.Controller(0.05, qpu_budget=8, apparatus=apparatus).ask().settings
    assert {s.axis for s in settings if s.role == "signal"} >= {1, 2, 3}
    assert all(s.role != "reference" for s in settings)
