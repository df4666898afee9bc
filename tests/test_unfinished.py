"""Unfinished folders of format version 2 go on, under a controller that plans other circuits.

Never make the archive again. Each NAME.json in it holds the jobs that the stand-in had been sent.
"""

import json
import tarfile
from collections import deque
from dataclasses import replace
from pathlib import Path

import pytest

import qmetro_circuits as qm
from tests.devices.ibm import fixtures
from tests.devices.ibm.standin import INSTANCE, Job
from tests.reference import chi_squared

standin = fixtures.standin
pytestmark = pytest.mark.filterwarnings("ignore:The calibration of")


@pytest.fixture(autouse=True)
def other_planner(monkeypatch):
    ask = qm.Controller.ask

    def plan_otherwise(self):
        plan = ask(self)
        return replace(plan, settings=(*plan.settings[::-1], *plan.settings[:2]))

    monkeypatch.setattr(qm.Controller, "ask", plan_otherwise)


@pytest.fixture
def unpack(tmp_path):
    def unpack(name, standin=None):
        with tarfile.open(
            Path(__file__).parent / "fixtures/version-2-unfinished.tar.xz"
        ) as archive:
            archive.extractall(tmp_path, filter="data")
        if standin:
            standin.seconds_per_job = None
            for job in json.loads((tmp_path / f"{name}.json").read_text()):
                standin.jobs.append(Job(**job, fate="done", instance=INSTANCE, states=deque()))
            standin.jobs[-1].states.append("Queued")
        return tmp_path / name

    return unpack


def resume_and_keep_the_rounds(folder):
    before = {path: path.read_bytes() for path in folder.rglob("round-*.json")}
    assert not qm.load(folder).done
    found = qm.resume(folder)
    assert found.done and qm.load(folder).done
    for path, content in before.items():
        assert path.read_bytes() == content
        result = found.results[int(path.parent.name[-3:])] if path.parent != folder else found
        assert result.rounds[0].beta_hat.tolist() == json.loads(content)["beta_hat"]
    return found


@pytest.mark.parametrize("name", ["survey-between-jobs", "survey-between-qubits"])
def test_a_simulated_survey_goes_on(unpack, name):
    survey = resume_and_keep_the_rounds(unpack(name))
    assert not survey.skipped and survey.qpu_seconds <= 8
    for result in survey.results.values():
        assert (result.status, len(result.rounds)) == ("ok", 2)
        assert chi_squared(result, result.true_beta) < 20


@pytest.mark.parametrize("name", ["queued-run", "survey-queued-1", "survey-queued-2"])
def test_a_job_in_the_queue_is_fetched_and_read_by_its_own_plan(unpack, standin, name):
    found = resume_and_keep_the_rounds(unpack(name, standin))
    assert len(standin.jobs) == 2
    for result in [found] if name == "queued-run" else [found.results[0], found.results[4]]:
        assert [record.job["id"] for record in result.rounds] == ["job1", "job2"]
        assert result.status == "ok"
        assert chi_squared(result, (0, 0, 0)) < 20


def test_a_paid_job_is_fetched_though_the_controller_would_now_stop(unpack, standin, monkeypatch):
    monkeypatch.setattr(qm.Controller, "done", property(lambda self: bool(self.rounds)))
    assert len(qm.resume(unpack("queued-run", standin)).rounds) == len(standin.jobs) == 2


def test_counts_whose_plan_is_lost_are_not_read_by_another(unpack, standin):
    folder = unpack("queued-run", standin)
    (folder / "round-001.json").rename(folder / "aside")
    with pytest.raises(qm.BackendError, match="job1, with a plan that this folder does not hold"):
        qm.resume(folder)
    (folder / "aside").rename(folder / "round-001.json")
    assert qm.resume(folder).done
    assert len(standin.jobs) == 2
