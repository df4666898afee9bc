"""The paper as an experiment: against its formulas, and on a chip that shares no code with it."""

import json
import math
import shutil
from dataclasses import replace

import numpy as np
import pytest
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import qmetro_circuits as qm
from qmetro_circuits.cli.app import execute
from qmetro_circuits.paper import Demonstration, demonstrate
from qmetro_circuits.stats import COVERED
from tests.devices.ibm import fixtures
from tests.hidden_chip import draw_heron_line
from tests.reference import chi_squared

pytestmark = pytest.mark.filterwarnings("ignore::qmetro_circuits.QmetroWarning")
standin = fixtures.standin
BETA = np.array([0.6, -0.4, 0.3])
FIELD = qm.Field(BETA)


@pytest.fixture(scope="module")
def ideal():
    return demonstrate(FIELD, 1, backend="exact", repeats=12, seed=1)


def list_runs(shown):
    return [run for arm in shown.arms.values() for run in arm]


def read(shown):
    return " ".join(str(shown).split())


def test_the_arms_have_one_evolution_time_and_lack_what_they_say(ideal):
    times = [run.total_time for run in list_runs(ideal)]
    assert len(times) == 36 and times == pytest.approx([times[0]] * 36)
    for arm, runs in ideal.arms.items():
        settings = [s for run in runs for record in run.rounds for s in record.plan.settings]
        assert any(any(s.control) for s in settings) == (arm != "no_control")
        assert {bool(s.axis) for s in settings} == {arm == "no_ancilla"}


@pytest.mark.parametrize(("arm", "factor"), [("adaptive", 3 / 4), ("no_ancilla", 9 / 4)])
def test_without_noise_the_variances_are_the_papers(ideal, arm, factor):
    runs = ideal.arms[arm]
    bound = factor / sum(s.shots * s.time**2 for r in runs[0].rounds for s in r.plan.settings)
    assert np.median([run.covariance.trace() for run in runs]) == pytest.approx(bound, rel=0.05)
    assert 0.5 < np.mean([np.sum((run.beta_hat - BETA) ** 2) for run in runs]) / bound < 1.8


def test_the_arm_without_control_is_near_its_best(ideal):
    # The minimum of g·G(g) is 1.2986 × 0.6872.
    limit = 0.8924 * np.linalg.norm(BETA) / ideal.arms["no_control"][0].total_time
    variances = [run.covariance.trace() for run in ideal.arms["no_control"]]
    assert np.median(variances) == pytest.approx(limit, rel=0.05)


def test_a_gain_is_the_ratio_of_mean_squared_errors(ideal):
    mse = {a: sum(np.sum((r.beta_hat - BETA) ** 2) for r in runs) for a, runs in ideal.arms.items()}
    for name, (value, _) in ideal.gain_db.items():
        assert value == pytest.approx(10 * math.log10(mse[f"no_{name}"] / mse["adaptive"]))
    value, sigma = ideal.gain_db["ancilla"]
    assert abs(value - 10 * math.log10(3)) < 3 * sigma
    assert "of this gain" not in read(ideal)


@pytest.mark.parametrize("understated", [1, 5])
def test_the_standard_error_holds_with_four_repeats(ideal, understated):
    rng, survey, pulls = np.random.default_rng(0), ideal._runs, []
    for _ in range(400):
        results = {}
        for key in range(12):
            sigma = np.sqrt([(1, 1, 1), (10, 20, 30), (3, 3, 3)][key % 3])
            run, beta = survey.results[key], BETA + understated * sigma * rng.normal(size=3)
            last = replace(run.rounds[-1], beta_hat=beta, covariance=np.diag(sigma**2))
            results[key] = replace(run, rounds=(last,))
        gains = Demonstration(replace(survey, results=results)).gain_db.values()
        pulls.append([(v - 10 * np.log10(g)) / s for (v, s), g in zip(gains, (20, 3), strict=True)])
    assert np.all(np.abs(np.sqrt(np.mean(np.square(pulls), axis=0)) - 0.95) < 0.15)


def test_five_test_transmons():
    chip = draw_heron_line(5)
    shown = demonstrate(FIELD, 1, backend=chip, qpu_budget=60, repeats=4, seed=1)
    assert chip.jobs <= 6 and 50 < chip.qpu_seconds <= 60
    good = [run.status == "ok" and chi_squared(run, BETA) < COVERED for run in list_runs(shown)]
    assert len(good) == 12 and np.mean(good) >= 0.8
    assert shown.gain_db["control"].value > 6
    pairs = [[run.origin.qubits for run in arm] for arm in shown.arms.values()]
    assert pairs[0] == pairs[1] == pairs[2] and len(set(pairs[0])) == 2
    assert np.ptp([run.total_time for run in list_runs(shown)]) < 1e-6


def test_noise_that_eats_a_gain_is_reported_and_bounds_the_figure():
    shown = demonstrate(FIELD, 1, backend="exact", noise=qm.Noise(t2=80, t1=60), repeats=2, seed=1)
    assert "dB of this gain" in read(shown).split("ancilla gain")[1]
    ax = shown.plot()
    curves = {line.get_label(): line.get_ydata() for line in ax.lines}
    assert curves["channel bound"][-1] < shown.arms["adaptive"][0].rms_error
    assert curves["paper, no noise"][-1] < curves["standard limit"][-1]
    assert ax.figure.get_figwidth() == 3.4 and "simulated" in ax.get_title("left")


def test_it_goes_on_after_a_stop(tmp_path):
    def stop(shown):
        raise TimeoutError

    arguments = {"backend": "exact", "repeats": 1, "seed": 1}
    with pytest.raises(TimeoutError):
        demonstrate(FIELD, 1, **arguments, out=tmp_path, progress=stop)
    assert not qm.load(tmp_path).done and "not finished" in read(qm.load(tmp_path))
    shown = qm.resume(tmp_path)
    assert shown.done and shown.gain_db == qm.load(tmp_path).gain_db
    assert shown.gain_db == demonstrate(FIELD, 1, **arguments).gain_db
    shutil.rmtree(tmp_path / "run-001")
    assert not qm.load(tmp_path).gain_db and "Run 1 is left out" in read(qm.load(tmp_path))
    with pytest.raises(qm.InputError, match="experiment"):
        qm.write_report(tmp_path, tmp_path)
    with pytest.raises(qm.InputError, match="paper's experiment"):
        qm.compare(tmp_path)


def test_the_summary_fits_a_terminal(ideal):
    assert max(map(len, str(ideal).splitlines())) <= 100


def test_the_cost_comes_before_anything_is_sent_or_saved(tmp_path):
    def refuse(cost, backend):
        raise TimeoutError(cost)

    chip = draw_heron_line(2)
    with pytest.raises(TimeoutError, match="4 jobs, and at most 120 QPU seconds"):
        demonstrate(FIELD, 1, backend=chip, repeats=2, out=tmp_path / "out", confirm=refuse)
    assert chip.jobs == 0 and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"unknown": qm.Idle()}, "known field"),
        ({"repeats": 0}, "repeats"),
        ({"bound": 0.5}, "over the bound"),
        ({"qpu_budget": 9}, "give at least 1[0-9]"),
        ({"qpu_budget": 1, "backend": "fake_manila"}, "too little for 20 repeats"),
        ({"progress": 1}, "functions"),
        ({"backend": FakeManilaV2(), "noise": qm.Noise(t1=5)}, "its own noise"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(qm.InputError, match=message):
        demonstrate(**{"unknown": FIELD, "bound": 1, "backend": "exact"} | changes)


def test_the_command_on_the_stand_in_of_ibm(standin, capsys):
    standin.seconds_per_job = None  # It bills by the circuits.
    # A field far below its bound takes few circuits.
    command = ["paper", "--backend", "ibm_manila", "--beta", "0.03,0,0.04", "--bound", "1"]
    command += ["--repeats", "1", "--qpu-budget", "19", "--out", "paper"]
    assert execute([*command, "--plan"]) == 0 and execute(command) == 2 and not standin.jobs
    assert all("at most 19 QPU seconds" in text for text in capsys.readouterr())
    assert execute([*command, "--yes", "--no-wait"]) == 0 and len(standin.jobs) == 1
    assert "qmetro resume paper" in capsys.readouterr().err
    assert execute(["resume", "paper", "--json"]) == 0 and len(standin.jobs) == 4
    shown = json.loads(capsys.readouterr().out)
    assert shown["done"] and shown["qpu_seconds"] <= 19
    assert [run["status"] for (run,) in shown["arms"].values()] == ["ok"] * 3


def test_a_dry_run_says_that_it_is_simulated(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command = ["paper", "--backend", "fake_manila", "--beta", "0.2,0,0.1", "--bound", "1"]
    assert execute([*command, "--repeats", "1", "--out", "dry"]) == 0
    printed = capsys.readouterr().out
    assert "fake_manila (simulated)" in printed and "control gain" in printed
    assert execute(["show", "dry"]) == 0 and capsys.readouterr().out == printed
    assert execute(["report", "dry", "--csv", "rounds.csv", "--figures", "figures"]) == 0
    assert "on fake_manila (simulated)" in (tmp_path / "dry/report.html").read_text(
        encoding="utf-8"
    )
    assert len((tmp_path / "rounds.csv").read_text(encoding="utf-8").splitlines()) == 1 + 3 * 4
    assert "channel bound" in (tmp_path / "figures/demonstration.csv").read_text(encoding="utf-8")


@pytest.mark.parametrize("flags", [["--repeats", "0"], ["--backend", "aer", "--effort", "2"]])
def test_the_flags_of_the_two_uses_do_not_mix(flags):
    assert execute(["paper", *flags]) == 2
