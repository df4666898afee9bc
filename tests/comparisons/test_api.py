import json
import re
import shutil
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import qmetro_circuits as qm
from qmetro_circuits.comparisons import builder
from qmetro_circuits.report.case import wrap_run
from qmetro_circuits.report.findings import explain_case, summarise
from qmetro_circuits.report.replay import replay
from qmetro_circuits.simulators.exact import ExactBackend
from qmetro_circuits.stats import Estimate
from tests.hidden_device import HiddenDevice
from tests.report.samples import FIELD, HOSTILE, Page, read_page, run, skip_plots

QUICK = {"backend": "exact", "rounds": 2, "seed": 3}


def names(comparison):
    return [case.name for case in comparison.cases]


def test_each_run_is_the_one_that_run_makes():
    noise = qm.Noise(depolarizing=0.02)
    comparison = qm.compare(
        FIELD, 1.5, noise=[None, noise], policy=["auto", "paper"], repeats=2, **QUICK
    )
    assert len(comparison.cases) == 4
    case = comparison["exact, γ=0.02, paper"]
    noisy, quiet = (
        [run(noise=level, policy="paper", rounds=2, seed=seed) for seed in (3, 4)]
        for level in (noise, None)
    )
    assert np.array_equal([r.beta_hat for r in case.runs], [r.beta_hat for r in noisy])
    assert case.baseline is comparison["exact, paper"]
    ratios = [a.rms_error / b.rms_error for a, b in zip(noisy, quiet, strict=True)]
    assert case.noise_cost.value == pytest.approx(np.sqrt(np.prod(ratios)))
    assert "The only source of noise is decoherence." in comparison.findings[case.name]
    assert "“exact, paper” ends with" in str(comparison)


def test_levels_are_named_by_what_sets_them_apart():
    noises = [qm.Noise(readout=0.02, depolarizing=rate) for rate in (0, 0.01)]
    plain = {"twins": False, "causes": False, **QUICK, "rounds": 1}
    comparison = qm.compare(FIELD, 1.5, noise=[qm.Noise(), *noises], **plain)
    assert names(comparison) == ["exact, noiseless", "exact, no γ", "exact, γ=0.01"]


@pytest.mark.parametrize(
    ("strong", "verdict"),
    [
        ({"readout": 0.15}, "source of noise is readout."),
        ({"gate_error": 0.05}, "source of noise is gate error."),
        ({"depolarizing": 0.2}, "source of noise is decoherence."),
        ({}, "No source of noise stands out"),
    ],
)
def test_the_strongest_noise_is_found(strong, verdict, monkeypatch):
    monkeypatch.setattr(builder, "_EXACT_RUNS", 6)
    noise = qm.Noise(**{"readout": 1e-7, "gate_error": 1e-7, "depolarizing": 1e-7} | strong)
    comparison = qm.compare(FIELD, 1.5, noise=noise, **QUICK)
    assert names(comparison) == ["exact, noisy", "noiseless twin"]
    assert verdict in " ".join(comparison.findings["exact, noisy"])


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    """A run on a device with an error in its pulses, which the estimate has taken out."""
    device = HiddenDevice(field=(3e3, -2e3, 2.5e4), sx_detuning=0.02)
    folder = tmp_path_factory.mktemp("device")
    return qm.run(qm.Idle(), 1e5, backend=device, rounds=2, out=folder, label=HOSTILE), device


def test_a_device_run_beside_its_twins(measured, tmp_path):
    result, device = measured
    jobs = device.jobs
    comparison = qm.compare(result.folder, causes=False, seed=1, out=tmp_path)
    assert device.jobs == jobs
    assert names(comparison) == [HOSTILE, "noiseless twin", "device model"]
    assert [case.origin for case in comparison.cases] == ["hardware", "simulated", "simulated"]
    real, twin, model = comparison.cases
    assert real.true_error is None
    for case in (twin, model):
        assert np.array_equal(case.runs[0].true_beta, result.beta_hat)
        assert case.runs[0].apparatus.slice_time == result.apparatus.slice_time
        assert "its estimate β̂ is the field" in comparison.findings[case.name][-1]
    assert model.runs[0].rounds[0].plan == result.rounds[0].plan
    assert real.rms_error > 2 * twin.rms_error

    blamed = replace(
        real,
        causes={"gates": Estimate(3, low=2, high=4), "readout": Estimate(1, low=0.7, high=1.4)},
    )
    assert "noise in the device's model is gate error." in " ".join(explain_case(blamed))
    assert "seem not to describe" not in " ".join(explain_case(real))
    assert "seem not to describe" in explain_case(replace(real, model=twin, notes=()))[-1]
    assert "\x1b" not in str(comparison)

    page = read_page(tmp_path / "report.html")
    assert "hardware data" in page.text
    assert "The true β is not known" in page.text
    assert not {"script", "img"} & {*page.tags, *Page(comparison._repr_html_()).tags}

    again = qm.compare([result.folder, tmp_path], causes=False)
    assert names(again) == names(comparison)
    assert (again[0].noise_cost, again[0].model) == (real.noise_cost, again[2])


def test_a_devices_counts_are_predicted(measured):
    pairs = np.concatenate([(f.observed, f.predicted) for f in replay(measured[0])], axis=1)
    observed, predicted = pairs[:, pairs[1] > 5]
    assert np.mean((observed - predicted) ** 2 / predicted) < 1.5


def test_saved_repeats_open_as_one_case_and_a_copy_is_none(tmp_path):
    for seed in (1, 2, 3):
        run(seed=seed, rounds=1, out=tmp_path / f"seed{seed}")
    shutil.copytree(tmp_path / "seed1", tmp_path / "spare")
    run(rounds=2, out=tmp_path / "longer")
    sizes = {case.name: len(case.runs) for case in qm.compare(tmp_path).cases}
    assert sizes == {"longer": 1, "seed1": 3, "spare": 1}


def test_saved_runs_find_their_baseline_or_get_one():
    noisy = run(noise=qm.Noise(depolarizing=0.05), rounds=2)
    assert names(qm.compare([run(rounds=2), noisy])) == ["exact", "exact (2)"]
    assert names(qm.compare([run(rounds=3), noisy]))[2:] == ["noiseless twin"]
    assert qm.compare(noisy, twins=False)[0].noise_cost is None
    repeated = qm.compare(noisy, repeats=3, seed=0)
    assert len(repeated[0].model.runs) == 3
    assert np.array_equal(repeated[0].model.runs[1].beta_hat, noisy.beta_hat)
    assert json.loads(json.dumps(repeated.to_dict(), allow_nan=False))["cases"][0]["model"]


def test_hardware_is_refused_before_anything_runs(tmp_path):
    device = HiddenDevice()
    for backend in (device, "ibm_fez", "least-busy"):
        with pytest.raises(qm.InputError, match="save a run and compare its folder"):
            qm.compare(FIELD, 1.5, backend=["exact", backend], out=tmp_path / "out")
    assert device.jobs == 0
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"repeats": 0}, "repeats is 0"),
        ({"backend": []}, "backend is empty"),
        ({"policy": ["auto", "best"]}, "policy is 'best'"),
        ({"noise": 0.1}, "give a qm.Noise"),
        ({"backend": "fake_manila", "noise": qm.Noise(t1=1)}, "brings its own noise"),
        ({"noise": [None] * 37}, "37 cases"),
        ({"bound": None}, "bound is None"),
        ({"subject": []}, "nothing to compare"),
        ({"subject": 7}, "Cannot compare"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(qm.InputError, match=message):
        qm.compare(**{"subject": FIELD, "bound": 1.5, **QUICK, **arguments})


def test_saved_runs_take_no_settings_and_are_not_overwritten(tmp_path):
    saved = run(rounds=1, out=tmp_path / "01-exact")
    with pytest.raises(qm.InputError, match="leave shots out"):
        qm.compare(saved, shots=10)
    for out in (tmp_path, saved.folder):
        with pytest.raises(qm.InputError, match="never overwritten"):
            qm.compare(FIELD, 1.5, **QUICK, out=out)


def test_the_answer_comes_first_and_splits_the_cost(tmp_path):
    noise = qm.Noise(t2="50 us")
    found = qm.compare(qm.Idle(planted=(0, 0, 2e4)), "30 kHz", noise=noise, out=tmp_path, **QUICK)
    noisy, quiet = found["exact, T2=50 µs"], found["exact without noise"]
    assert (noisy, quiet) == (found["exact, T2=5e-05"], found["noiseless twin"])
    cause, split = found.to_dict()["summary"]
    assert cause.endswith("through decoherence.")
    physics, ours = (float(n.replace(",", "")) for n in re.findall(r"\d[\d.,]*", split))
    assert physics == pytest.approx(noisy.quantum_limit / quiet.quantum_limit, rel=0.05)
    assert physics * ours == pytest.approx(noisy.noise_cost.value, rel=0.1)
    tags = read_page(tmp_path / "report.html").tags
    assert tags.index("svg") < tags.index("table") < tags.index("h2") < tags.index("ul")


def test_no_share_of_the_cost_is_below_one():
    noisy, quiet = (wrap_run(run(noise=qm.Noise(depolarizing=rate))) for rate in (0.1, 0))
    loose = replace(quiet.runs[0], covariance=25 * quiet.runs[0].covariance)
    _, split = summarise([replace(noisy, baseline=wrap_run(loose))])
    assert split.endswith("explains all of it.")
    assert "nothing here" in summarise([replace(quiet, baseline=noisy)])[0]


def test_only_times_that_both_runs_reached_are_called_equal():
    def explain(**goal):
        noise = qm.Noise(depolarizing=0.05)
        found = qm.compare(FIELD, 1.5, noise=noise, backend="exact", seed=1, **goal)
        return " ".join(explain_case(found[0]))

    assert "Their total times differ" in explain(rounds=2)
    assert "total times are alike: T = " in explain(time_budget=300)


def test_an_interrupted_comparison_carries_on_to_the_same_end(tmp_path, monkeypatch):
    skip_plots(monkeypatch)
    monkeypatch.setattr(builder, "_EXACT_RUNS", 3)
    noise = qm.Noise(readout=0.05, depolarizing=0.1)
    compare = partial(qm.compare, FIELD, 1.5, noise=noise, backend="exact", rounds=2, repeats=2)
    measured, measure = [], ExactBackend.measure

    def measure_or_stop(*arguments):
        measured.append(1)
        if len(measured) in (4, 22):  # within the second run, and while the last cause is weighed
            raise KeyboardInterrupt
        return measure(*arguments)

    monkeypatch.setattr(ExactBackend, "measure", measure_or_stop)
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt, match="repeat the call"):
            compare(out=tmp_path)
    with pytest.raises(qm.InputError, match="unfinished comparison of something else"):
        compare(out=tmp_path, shots=50)
    found = compare(out=tmp_path)
    assert len(measured) == 2 + 2 * (2 + 2 + 3 * 3)  # no round ran twice
    assert str(found) == str(compare(seed=found[0].runs[0].problem.seed))
    with pytest.raises(qm.InputError, match="already holds runs"):
        compare(out=tmp_path)


@pytest.mark.parametrize("labels", [(None, None), ("day, n=1", "day, n=2")])
def test_twins_of_runs_with_like_names_have_titles_of_their_own(labels):
    noise = qm.Noise(depolarizing=0.1)
    runs = [
        qm.run(qm.Field((x, 0, 0)), 1.5, noise=noise, label=label, **QUICK)
        for x, label in zip((0.3, 0.6), labels, strict=True)
    ]
    assert len({case.title for case in qm.compare(runs, causes=False, seed=1).cases}) == 4


def test_the_papers_experiment_is_named_beside_a_run_and_its_own_runs_compare(tmp_path):
    field = qm.Field((0.6, -0.4, 0.3))
    qm.paper.demonstrate(field, 1, backend="exact", repeats=2, out=tmp_path)
    run = qm.run(field, 1, backend="exact", rounds=1, seed=1)
    with pytest.raises(qm.InputError, match="paper's experiment"):
        qm.compare([run, tmp_path])
    assert qm.compare([run, tmp_path / "run-000"]).cases[1].name == "adaptive"
