import json
import math
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import qmetro_circuits as qm
from benchmarks.device_model import model_from_truth
from qmetro_circuits.studies import trial
from tests.hidden_chip import draw_heron_line

QUICK = {"rounds": 1, "workers": 1}


def test_figures_are_those_of_the_runs_repeated_one_by_one(tmp_path):
    found = qm.study(bound=2, shots=500, rounds=2, trials=25, workers=1, out=tmp_path)
    runs = [
        qm.run(qm.Field(row["beta"]), 2, backend="exact", shots=500, rounds=2, seed=row["seed"])
        for row in found.rows()
    ]
    misses = np.array([run.beta_hat - run.true_beta for run in runs])
    squares = (misses**2).sum(axis=1)
    chi = [m @ np.linalg.inv(run.covariance) @ m for m, run in zip(misses, runs, strict=True)]
    sums = np.array([sum(record.time for record in run.rounds) for run in runs])
    times = np.array([run.total_time for run in runs])
    (case,) = found.cases
    assert case.trials == len(runs) == 25
    assert case.rms_error.value == pytest.approx(math.sqrt(squares.mean()))
    assert case.median_error.value == pytest.approx(math.sqrt(np.median(squares)), rel=1e-3)
    assert case.expected_error.value**2 == pytest.approx(np.mean([r.rms_error**2 for r in runs]))
    assert case.kappa.value == pytest.approx(np.mean(squares * 4 * 500 * sums**2 / 3))
    assert case.error_time.value == pytest.approx(np.mean(squares * times**2))
    assert case.max_total_time == times.max()
    assert [row["chi_square"] for row in found.rows()] == pytest.approx(chi)


def test_fields_are_uniform_in_the_ball():
    fields = np.array([trial.draw_field(3, number, 2.0) for number in range(4000)]) / 2
    lengths = np.linalg.norm(fields, axis=1)
    assert stats.kstest(lengths**3, "uniform").pvalue > 0.01
    for cosine in (fields / lengths[:, None]).T:
        assert stats.kstest(cosine, "uniform", (-1, 2)).pvalue > 0.01
    assert fields.T @ fields / 4000 == pytest.approx(np.eye(3) / 5, abs=0.015)


def test_lists_sweep_and_cases_share_fields_but_not_seeds(tmp_path, read_log):
    swept = {"policy": ["auto", "none"], "shots": np.array([100, 200])}
    found = qm.study(**swept, trials=2, out=tmp_path, **QUICK)
    names = [f"{policy}, shots={shots}" for policy in ("auto", "none") for shots in (100, 200)]
    assert [case.name for case in found.cases] == names
    rows = read_log(tmp_path)
    assert [row["shots"] for row in rows] == [100, 100, 200, 200] * 2
    assert len({tuple(row["beta"]) for row in rows}) == 2
    assert len({row["seed"] for row in rows}) == 8


def test_the_case_without_noise_is_named_so():
    found = qm.study(noise=[None, qm.Noise(t1=50)], trials=1, label="", **QUICK)
    assert [case.name for case in found.cases] == ["noiseless", "t1=50"]


def test_the_seed_decides_and_spelling_does_not():
    def find(**arguments):
        return [case.rms_error for case in qm.study(trials=2, workers=1, **arguments).cases]

    spelled = find(bound=1.0, shots=[1000, None], rounds=4, noise=qm.Noise(), radius=1, label="x")
    assert find() == spelled != find(seed=1)


@pytest.mark.parametrize(
    ("unknown", "bound", "radius"),
    [(None, 2, 0.5), (qm.Idle(), 1e5, 5e4), (qm.Gate("x"), 0.05, 0.01)],
)
def test_drawn_values_are_planted_and_found(unknown, bound, radius, tmp_path):
    found = qm.study(unknown, bound, radius=radius, rounds=2, trials=6, workers=1, out=tmp_path)
    sizes = [math.hypot(*row["beta"]) for row in found.rows()]
    assert radius / 2 < max(sizes) <= radius
    assert found.cases[0].rms_error.value < radius / 20


def test_given_values_stay(tmp_path):
    unknowns = [qm.Field((0.1, 0, 0)), qm.Idle(planted=(0, 0.2, 0))]
    found = qm.study(unknowns, 1, trials=2, out=tmp_path, **QUICK)
    assert [row["beta"] for row in found.rows()] == [[0.1, 0, 0]] * 2 + [[0, 0.2, 0]] * 2


def test_a_time_budget_has_no_kappa():
    found = qm.study(time_budget=30, trials=2, workers=1)
    assert found.to_dict()["cases"][0]["kappa"]["value"] is None
    assert 15 < found.cases[0].max_total_time <= 30


def test_a_device_model_keeps_its_own_noise_and_alone_takes_the_qubits():
    noises = [qm.Noise(readout=0.01), qm.Noise(readout=0.02)]
    found = qm.study(backend=["aer", "fake_manila"], noise=noises, qubits=(1, 2), trials=1, **QUICK)
    assert [c.name for c in found.cases] == [
        "aer, readout=0.01",
        "aer, readout=0.02",
        "fake_manila, qubits=(1, 2)",
    ]
    assert all(case.max_error < 0.3 for case in found.cases)


def test_a_noise_model_is_keyed_by_its_content():
    from qiskit_aer.noise import NoiseModel, ReadoutError

    models = [NoiseModel() for _ in range(3)]
    for model, p in zip(models, (0.01, 0.01, 0.02), strict=True):
        model.add_all_qubit_readout_error(ReadoutError([[1 - p, p], [p, 1 - p]]))
    found = qm.study(backend="aer", noise=models, trials=1, **QUICK)
    assert len({case.name for case in found.cases}) == len(found.cases) == 2


def test_a_trial_that_raises_is_recorded_and_reported(tmp_path, monkeypatch, read_log):
    simulate = trial.simulate

    def run(problem, source):
        if problem.unknown.beta[0] > 0:
            raise ZeroDivisionError("on\npurpose")
        return simulate(problem, source)

    monkeypatch.setattr(trial, "simulate", run)
    with pytest.warns(qm.QmetroWarning, match="of 20 trials .* ZeroDivisionError: on purpose"):
        (case,) = qm.study(trials=20, out=tmp_path, **QUICK).cases
    rows = read_log(tmp_path)
    failed = [row for row in rows if row["status"] == "failed"]
    assert failed == [row for row in rows if row["beta"][0] > 0] != []
    assert (case.trials, case.count(case.statuses["failed"])) == (20, len(failed))
    assert case.coverage.value <= 1 - len(failed) / 20
    with pytest.warns(qm.QmetroWarning, match="raised an exception"):
        assert qm.Study.load(tmp_path).cases == (case,)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"backend": ["exact", "ibm_fez"]}, "never on hardware"),
        ({"backend": "least-busy"}, "never on hardware"),
        ({"backend": object()}, "never on hardware"),
        ({"backend": "fake_manila", "noise": qm.Noise(t1=5)}, "its own noise"),
        ({"shots": []}, "is empty"),
        ({"shots": [100, 1]}, "shots is 1"),
        ({"shots": range(3, 103), "rounds": range(1, 12)}, "1,100 cases"),
        ({"trials": 0}, "trials is 0"),
        ({"seed": None}, "seed is None"),
        ({"radius": 2}, "over the bound"),
        ({"unknown": qm.Field((0, 0, 1)), "radius": 1}, "leave one out"),
        ({"unknown": (0.1, 0.2, 0.3)}, "qm.Field"),
        ({"unknown": qm.Idle()}, "needs a bound"),
        ({"unknown": qm.Gate("x"), "bound": 2}, "turns too far"),
        ({"workers": 0}, "workers is 0"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "not both"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(arguments, message, tmp_path):
    with pytest.raises(qm.InputError, match=message):
        qm.study(**arguments, out=tmp_path / "study")
    assert not list(tmp_path.iterdir())


def test_without_a_folder_nothing_is_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = qm.study(trials=1, **QUICK)
    assert not list(tmp_path.iterdir())
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["simulated"] is True
    monkeypatch.setattr("qmetro_circuits.studies.api.KEPT_ROWS", 1)
    with pytest.raises(qm.InputError, match="keeps no rows"):
        qm.study(trials=2, **QUICK).rows()


def test_importing_loads_nothing_heavy():
    script = "import sys, qmetro_circuits.cli.commands.study; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"qiskit", "matplotlib", "scipy", "dask", "distributed", "loky"} & set(loaded)


def test_a_backend_object_is_known_by_its_calibration():
    from qiskit_aer import AerSimulator
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    worse = FakeManilaV2()
    worse.target["cx"][0, 1].error = 0.2
    backends = ["fake_manila", FakeManilaV2(), worse, AerSimulator(), "aer"]
    stock, changed, aer = qm.study(backend=backends, qubits=(0, 1), trials=1, **QUICK).cases
    assert "calibration" in changed.settings.keys() - stock.settings.keys()
    assert changed.expected_error.value > 1.3 * stock.expected_error.value
    assert aer.name == "aer"


def test_rows_make_data_frames(tmp_path):
    pandas = pytest.importorskip("pandas")
    found, saved = (
        qm.study(shots=[50, 90], trials=3, out=out, **QUICK) for out in (None, tmp_path)
    )
    trials = pandas.DataFrame(found.rows())
    assert trials.equals(pandas.DataFrame(saved.rows()))
    cases = pandas.DataFrame(found.case_rows()).set_index("case")
    assert trials.groupby("case").error.max().to_dict() == cases.max_error.to_dict()
    result = qm.run(qm.Idle(), "30 kHz", backend="exact", rounds=2, seed=1)
    assert list(pandas.DataFrame(result.rows()).beta_z) == [r.beta_hat[2] for r in result.rounds]


def test_a_device_model_is_refused_with_a_remedy_that_works():
    simulator = model_from_truth(draw_heron_line()).simulator()
    with pytest.raises(qm.InputError, match=r"true β.*qm\.compare.*repeats"):
        qm.study(qm.Gate("x"), 0.05, backend=simulator)
    options = {"rounds": 1, "shots": 200, "twins": False, "causes": False, "seed": 1}
    (case,) = qm.compare(qm.Gate("x"), 0.05, backend=simulator, repeats=2, **options).cases
    assert len({tuple(run.beta_hat) for run in case.runs}) == 2
