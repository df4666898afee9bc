import math

import numpy as np
import pytest
from scipy.linalg import expm

import qmetro_circuits as qm
from qmetro_circuits.cli.app import execute
from qmetro_circuits.control.goal import Goal
from qmetro_circuits.simulators.base import draw_drift
from qmetro_circuits.studies.cases import build_cases
from qmetro_circuits.studies.trial import run_trial
from qmetro_circuits.workflow.problem import Problem
from qmetro_circuits.workflow.select import open_simulator
from tests.reference import BELL, SIGMA, as_matrix, predict, rotate

BETA = (1e4, -2e4, 3e4)
SHOTS = 200_000


def make_plan(time, slices, control):
    settings = (qm.Setting(time, SHOTS, control, slices, basis) for basis in range(3))
    return qm.Plan(1, tuple(settings))


def open_with(noise, backend, unknown=None, bound=1e5):
    unknown = unknown or qm.Idle(planted=BETA)
    return open_simulator(
        Problem(unknown=unknown, goal=Goal(bound=bound), backend=backend, noise=noise)
    )


def predict_pair(setting, zz, line):
    """Both qubits under 2πζ|11⟩⟨11|, with the ancilla flipped four times in each wait."""
    field = np.tensordot(np.add(BETA, [0, 0, -math.pi * line]), SIGMA, 1)
    hamiltonian = np.kron(field, np.eye(2)) + 2 * math.pi * zz * np.diag([0, 0, 0, 1])
    tau, flip = setting.time / setting.slices, np.kron(np.eye(2), SIGMA[0])
    eighth = expm(-1j * hamiltonian * tau / 8)
    wait = np.linalg.matrix_power(eighth @ flip @ eighth, 4)
    one = np.kron(rotate(-np.array(setting.control) * tau), SIGMA[0]) @ wait
    after = np.kron(as_matrix(setting.after), np.eye(2))
    state = after @ np.linalg.matrix_power(one, setting.slices) @ BELL[0].ravel()
    return np.abs(BELL.reshape(4, 4).conj() @ state) ** 2


@pytest.mark.parametrize("backend", ["exact", "aer"])
def test_zz_and_parity_act_as_their_hamiltonian_does(backend):
    plan = make_plan(60e-6, 10, BETA)
    found = open_with(qm.Noise(zz=5000, parity=3000), backend).sample(plan, 1) / SHOTS
    lines = [[predict_pair(s, 5000, line) for s in plan.settings] for line in (-3000, 3000)]
    assert found == pytest.approx(np.mean(lines, axis=0), abs=0.005)
    assert abs(found - predict(plan, BETA)).max() > 0.1


@pytest.mark.parametrize(
    ("unknown", "time", "shift"),
    [(qm.Idle(planted=BETA), 24e-6, (0, 0, 9e3)), (qm.Field((0.2, 0, 0.4)), 4.0, (0.03, 0.05, 0))],
)
def test_a_device_model_feels_a_drift_as_it_would_another_field(unknown, time, shift):
    bound, plan = 2 * math.hypot(*unknown.true_beta), make_plan(time, 4, unknown.true_beta)
    drifting = open_with(qm.Noise(drift=1), "fake_manila", unknown, bound)
    moved = open_with(None, "fake_manila", unknown.plant(np.add(unknown.true_beta, shift)), bound)
    found = drifting.sample(plan, 1, np.array(shift)) / SHOTS
    assert found == pytest.approx(moved.sample(plan, 2) / SHOTS, abs=0.008)
    assert abs(found - drifting.sample(plan, 3) / SHOTS).max() > 0.05
    assert drifting.apparatus.drifts
    assert moved.apparatus.drifts != unknown.is_applied  # as the device itself would


@pytest.mark.parametrize(
    ("unknown", "drift", "expected"),
    [
        (qm.Idle(), 2.0, (0, 0, 2)),
        (qm.Gate("x"), 2.0, (2, 0, 0)),
        (qm.Field((0, 0, 0)), 3**0.5, (1, 1, 1)),
        (qm.Idle(), (1, 0, 3), (1, 0, 3)),
    ],
)
def test_drift_is_the_rms_change_from_one_job_to_the_next(unknown, drift, expected):
    noise = qm.Noise(drift=drift)
    paths = np.array([[draw_drift(noise, unknown, s, n) for n in (1, 2, 6)] for s in range(600)])
    assert not paths[:, 0].any()
    one, four = np.sqrt((np.diff(paths, axis=1) ** 2).mean(axis=0))
    assert one == pytest.approx(expected, rel=0.1, abs=1e-9)
    assert four == pytest.approx(1.27 * np.array(expected), rel=0.1, abs=1e-9)


def test_each_round_keeps_its_field_and_a_resumed_run_drifts_alike(tmp_path):
    options = {"backend": "exact", "noise": qm.Noise(drift=1e-3), "seed": 4}
    whole = qm.run(qm.Field((0.3, 0.1, 0)), 1, out=tmp_path, **options)
    fields = [record.true_beta.tolist() for record in whole.rounds]
    assert fields[0] == [0.3, 0.1, 0] != fields[1] != fields[3] == whole.true_beta.tolist()
    for name in ("round-003.json", "round-004.json"):
        (tmp_path / name).unlink()
    resumed = qm.resume(tmp_path)
    assert [record.true_beta.tolist() for record in resumed.rounds] == fields
    assert np.array_equal(resumed.beta_hat, whole.beta_hat)


def test_a_device_model_takes_the_faults_and_nothing_else():
    with pytest.raises(qm.InputError, match="only drift, zz and parity"):
        open_with(qm.Noise(t2=1e-4, zz=1e3), "fake_manila")


@pytest.mark.parametrize(
    "given", [{"drift": -1}, {"drift": (1, 2)}, {"zz": math.nan}, {"parity": -1}, {"zz": [1]}]
)
def test_bad_faults_are_refused_by_name(given):
    with pytest.raises(qm.InputError, match=next(iter(given))):
        qm.Noise(**given)


def test_a_field_is_told_that_zz_does_not_act_on_it():
    result = qm.run(qm.Field((0, 0, 0.5)), 1, backend="exact", noise=qm.Noise(zz=4e3), rounds=1)
    assert "have no delays" in result.notes[-1]


def test_a_comparison_names_each_fault_as_a_cause(monkeypatch):
    monkeypatch.setattr("qmetro_circuits.comparisons.builder._EXACT_RUNS", 2)
    noise = qm.Noise(drift=2e3, zz=4e3, parity=3e3)
    found = qm.compare(qm.Idle(planted=BETA), 1e5, backend="exact", noise=noise, rounds=1, seed=0)
    assert {"drift", "zz", "parity"} in [set(case.causes) for case in found.cases]


def test_a_study_sweeps_the_faults_and_is_judged_against_the_last_job(tmp_path, capsys):
    flags = "--idle --bound 30kHz --drift 0,2kHz --zz 4kHz --rounds 2 --trials 1 --workers 1"
    execute(["study", *flags.split(), "--out", str(tmp_path)])
    assert "drift=2 kHz" in capsys.readouterr().out
    still, drifting = (case.settings["noise"] for case in qm.Study.load(tmp_path).cases)
    assert (still["zz"], "drift" in still, drifting["drift"]) == (4000, False, 2000 * math.pi)
    case = build_cases([{"unknown": qm.Field((0, 0, 0)), "noise": qm.Noise(drift=0.01)}])[0]
    row = run_trial(case, 0)
    assert 0 < math.hypot(*row["beta"]) < 0.05
    assert row["error"] == pytest.approx(math.dist(row["beta"], row["beta_hat"]))
