import re
import shutil

import numpy as np
import pytest

import qmetro_circuits as qm
from qmetro_circuits.workflow.state import RunState
from tests.hidden_chip import HiddenChip
from tests.reference import chi_squared


def figures(survey):
    return {probe: result.beta_hat.tolist() for probe, result in survey.results.items()}


def test_a_dry_run_finds_another_true_value_on_each_qubit(saved):
    assert len({tuple(result.true_beta) for result in saved.results.values()}) == 3
    assert all(chi_squared(result, result.true_beta) < 20 for result in saved.results.values())
    assert saved.done
    assert 7.8 < saved.qpu_seconds <= 8
    assert re.search(r"\ngate +x\n", str(saved))
    assert "simulated separately" in saved.notes[0]
    assert qm.load(saved.folder).to_dict() == saved.to_dict()
    assert qm.load(saved.folder / "qubit-004").origin.qubits == (4, 3)


def test_neighbours_leave_the_bare_field_and_each_link_is_measured():
    """The quick case of benchmarks/survey.py."""
    fields = np.outer([5e4, -7e4, 2e4, -3e4], [0, 0, 1])
    zz = [6e3, 2e3, 5e3]
    chip = HiddenChip(fields, zz)
    survey = qm.survey(qm.Idle(), 1e5, backend=chip, qpu_budget=9, probes=[0, 3])
    assert chip.jobs == 2
    assert 8.7 < chip.qpu_seconds <= 9
    assert survey.folder is survey.results[0].folder is None
    for probe, result in survey.results.items():
        assert result.status == "ok"
        assert chi_squared(result, fields[probe]) < 16
        value, sigma = result.derived["zz_hz"]
        assert abs(value - zz[min(result.origin.qubits)]) < 4 * sigma < 8e3


def test_an_interruption_between_two_qubits_loses_nothing(saved, options, tmp_path, monkeypatch):
    record, calls = RunState.record, []

    def interrupt(self, measured):
        calls.append(measured)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return record(self, measured)

    monkeypatch.setattr(RunState, "record", interrupt)
    with pytest.raises(KeyboardInterrupt):
        qm.survey(qm.Gate("x"), 0.05, **options, out=tmp_path)
    assert (len(qm.load(tmp_path).results), qm.load(tmp_path).done) == (1, False)
    with pytest.raises(qm.InputError, match="resume the survey's folder"):
        qm.resume(tmp_path / "qubit-000")
    assert figures(qm.resume(tmp_path)) == figures(saved)
    assert len(calls) == 7


def test_a_pair_whose_fit_fails_spoils_no_other(options, monkeypatch):
    record = RunState.record

    def fail(self, measured):
        if self.origin.qubits[0] == 1:
            raise np.linalg.LinAlgError("Singular matrix")
        return record(self, measured)

    monkeypatch.setattr(RunState, "record", fail)
    survey = qm.survey(qm.Gate("x"), 0.05, **options)
    assert survey.skipped == {1: "Singular matrix"}
    assert [(r.status, len(r.rounds)) for r in survey.results.values()] == [("ok", 2)] * 2


def test_a_damaged_qubit_is_named_and_the_rest_opens(saved, tmp_path):
    folder = shutil.copytree(saved.folder, tmp_path / "copy")
    shutil.rmtree(folder / "qubit-001")
    (folder / "qubit-004" / "round-002.json").write_text("{")
    with pytest.warns(qm.QmetroWarning) as caught:
        survey = qm.load(folder)
    assert "qubit-001" in survey.skipped[1]
    assert "should not be trusted: 4" in str(caught[-1].message)
    assert [(probe, survey.results[probe].status) for probe in survey.order] == [
        (4, "damaged"),
        (0, "ok"),
    ]


def test_a_forecast_comes_true(saved, options):
    forecast = qm.plan_survey(qm.Gate("x"), 0.05, **options, max_qpu_seconds=5)
    errors = [result.rms_error for result in saved.results.values()]
    assert forecast.rms_error == pytest.approx(np.median(errors), rel=0.3)
    assert forecast.qpu_seconds == pytest.approx(saved.qpu_seconds, rel=0.02)
    assert "would stop the run before round 2" in forecast.warnings[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"qpu_budget": 4.1}, r"give at least \d"),
        ({"qpu_budget": 1e18}, r"give at most \d"),
        ({"probes": [5]}, "from 0 to 4"),
        ({"probes": 3}, "give a list"),
        ({"backend": "exact"}, "no chip"),
        ({"noise": qm.Noise(t1=1)}, "its own noise"),
        ({"mode": "session"}, "job or batch"),
        ({"unknown": qm.Field((0, 0, 0))}, "Idle"),
        ({"bound": 3}, "No qubit .* turns too far"),
    ],
)
def test_what_cannot_work_is_refused_before_anything_is_written(options, tmp_path, change, message):
    arguments = {"unknown": qm.Gate("x"), "bound": 0.05, "out": tmp_path / "s"} | options | change
    with pytest.raises(qm.InputError, match=message):
        qm.survey(**arguments)
    assert not (tmp_path / "s").exists()


@pytest.mark.parametrize(
    "name", ["qubit-004/round-002.json", "counts-002.json", "qubit-004/*1.json"]
)
def test_a_missing_file_is_named_and_a_last_one_is_written_again(saved, tmp_path, name):
    folder = shutil.copytree(saved.folder, tmp_path / "copy")
    (file,) = folder.glob(name)
    file.unlink()
    with pytest.warns(qm.QmetroWarning):
        survey = qm.load(folder)
    if file.name == "round-001.json":
        assert survey.results[4].status == "damaged"
        with pytest.raises(qm.RunFolderError, match=r"round-001\.json is missing"):
            qm.resume(folder)
    else:
        assert f"{file} is missing" in survey.warnings[0]
        assert figures(qm.resume(folder)) == figures(qm.load(folder)) == figures(saved)


def test_a_qubits_folder_in_the_wrong_place_is_not_taken(saved, options, tmp_path):
    other = qm.survey(qm.Gate("x"), 0.05, **options | {"probes": [0, 4]}, out=tmp_path / "other")
    for stranger in (saved.folder / "qubit-004", other.folder / "qubit-000"):
        shutil.copytree(stranger, other.folder / "qubit-004", dirs_exist_ok=True)
        with pytest.warns(qm.QmetroWarning, match="qubit-004 holds a run of another"):
            assert [*qm.load(other.folder).results] == [0]
        with pytest.raises(qm.RunFolderError, match="qubit-004 holds a run of another"):
            qm.resume(other.folder)


def test_a_stop_before_the_first_job_leaves_a_folder_that_can_be_used(saved, options, tmp_path):
    for key in ("qubit-000", "qubit-001"):
        (tmp_path / key).mkdir()
        shutil.copy(saved.folder / key / "run.json", tmp_path / key)
    assert figures(qm.survey(qm.Gate("x"), 0.05, **options, out=tmp_path)) == figures(saved)


@pytest.mark.parametrize("name", ["counts-002.json", "plan-001.json", "jobs.json"])
def test_a_users_file_with_one_of_our_names_is_kept(options, tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(qm.RunFolderError, match=name):
        qm.survey(qm.Gate("x"), 0.05, **options, out=tmp_path)
    assert (tmp_path / name).read_text() == "mine"
