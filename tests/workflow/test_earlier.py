"""`start_from`: a run or a survey that needs no search."""

import shutil
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import qmetro_circuits as qm
from qmetro_circuits.cli.app import execute
from qmetro_circuits.report.replay import replay
from qmetro_circuits.workflow.earlier import begin_from
from tests.hidden_device import HiddenDevice
from tests.reference import chi_squared

FIELD, BETA = qm.Field((0.8, -0.5, 0.3)), (2e4, -1e4, 5e4)


def run(unknown=FIELD, **options):
    return qm.run(unknown, 1.5, **{"backend": "exact", "seed": 1} | options)


@pytest.fixture(scope="module")
def on_device():
    device = HiddenDevice(field=BETA)
    return device, qm.run(qm.Idle(), 1e5, backend=device, shots=3000, rounds=1)


def test_one_round_gains_on_the_earlier_result_and_the_folder_stands_alone(tmp_path):
    earlier = run(rounds=2, out=tmp_path / "a")
    words = ["--beta", "0.8,-0.5,0.3", "--bound", "1.5", "--backend", "exact", "--seed", "2"]
    words += ["--start-from", str(tmp_path / "a")]
    assert execute(["run", *words, "--out", str(tmp_path / "b")]) == 0
    shutil.rmtree(tmp_path / "a")
    later = qm.load(tmp_path / "b")
    assert len(later.rounds) == 1 and later.rms_error < earlier.rms_error / 5
    assert later.beta_hat.tolist() == run(seed=2, start_from=earlier).beta_hat.tolist()
    controller = qm.Controller(1.5, apparatus=later.apparatus, start_from=earlier)
    assert controller.ask() == later.rounds[0].plan
    observed, predicted = np.concatenate([(f.observed, f.predicted) for f in replay(later)], axis=1)
    assert np.abs(observed - predicted).max() < 5 * predicted.max() ** 0.5
    longer = qm.resume(tmp_path / "b", rounds=2)
    assert longer.rms_error < later.rms_error and chi_squared(longer, FIELD.beta) < 21


def test_a_device_needs_one_job_on_the_same_pair(on_device, one_rehearsal):
    device, earlier = on_device
    with pytest.raises(qm.InputError, match=r"start_from.*rounds=1"):
        qm.run(qm.Idle(), 1e5, backend=device, qpu_budget=3.5)
    options, jobs = {"backend": device, "qpu_budget": 3.5, "start_from": earlier}, device.jobs
    forecast, later = qm.plan(qm.Idle(), 1e5, **options), qm.run(qm.Idle(), 1e5, **options)
    assert device.jobs - jobs == len(forecast.rounds) == 1
    assert later.origin.qubits == earlier.origin.qubits
    assert later.status == "ok" and chi_squared(later, BETA) < 21
    assert 0.5 < forecast.rms_error / later.rms_error < 2


def test_the_age_counts_from_the_last_job_and_another_ancilla_is_not_known(on_device):
    earlier, day = on_device[1], (datetime.now(UTC) - timedelta(days=1)).isoformat()
    old = replace(earlier.rounds[-1], job={"started": day, "ended": day})
    problem = begin_from(earlier.problem, replace(earlier, rounds=(old,)))
    assert problem.start.age == pytest.approx(86400, abs=600)
    assert "zz_hz" in problem.start.parameters
    other = begin_from(replace(problem, qubits=(problem.qubits[0], 9)), earlier).start.parameters
    assert "t2" in other and not {"zz_hz", "ancilla_t2"} & other.keys()


def test_a_field_that_has_left_the_range_is_told():
    with pytest.warns(qm.QmetroWarning, match="left the range that the earlier result allows"):
        assert run(qm.Field((0.8, -0.5, 0.5)), start_from=run()).status == "field-changed"


def test_a_result_that_says_nothing_of_the_run_is_refused(on_device):
    (device, idle), field = on_device, run(rounds=1)
    gate = qm.run(qm.Gate("x"), 0.05, backend="exact", rounds=1)
    for cause, unknown, options in (
        ("kind 'gate'", FIELD, {"start_from": gate}),
        ("another gate", qm.Gate("sx"), {"start_from": gate}),
        ("from exact", FIELD, {"start_from": field, "backend": "aer"}),
        ("status poor-fit", FIELD, {"start_from": replace(field, status="poor-fit")}),
        ("no rounds", FIELD, {"start_from": replace(field, rounds=())}),
        ("is a list", FIELD, {"start_from": [0, 0, 1]}),
        (
            "same probe",
            qm.Idle(),
            {"start_from": idle, "backend": device, "qubits": idle.origin.qubits[::-1]},
        ),
    ):
        with pytest.raises(qm.InputError, match=cause):
            run(unknown, **options)


def test_a_survey_goes_on_from_a_survey_in_one_job(tmp_path):
    chip = {"unknown": qm.Idle(), "bound": 1e5, "backend": "fake_manila"}
    earlier = qm.survey(**chip, probes=[0, 4], qpu_budget=7, seed=1, out=tmp_path / "a")
    with pytest.raises(qm.InputError, match=r"start_from.*rounds=1"):
        qm.survey(**chip, qpu_budget=4)
    later = qm.survey(**chip, qpu_budget=4, seed=2, start_from=tmp_path / "a")
    assert len(later.job_seconds) == 1 and later.layers == earlier.layers
    for probe, result in later.results.items():
        assert result.problem.start.beta == tuple(earlier.results[probe].beta_hat)
        assert result.status == "ok" and chi_squared(result, earlier.results[probe].true_beta) < 21
    with pytest.raises(qm.InputError, match="no survey"):
        qm.survey(**chip, start_from=tmp_path / "a" / "qubit-000")
    with pytest.raises(qm.InputError, match="says nothing of fake_lima"):
        qm.survey(**chip | {"backend": "fake_lima"}, start_from=earlier)
