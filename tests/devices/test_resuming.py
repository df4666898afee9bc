"""Whatever changes while a run or a survey stands still, each round is paid for once."""

import itertools
import os
import random
import shutil
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pytest

import qmetro_circuits as qm
from qmetro_circuits.workflow import folder, on_device
from qmetro_circuits.workflow.state import set_shots
from tests.devices.ibm import fixtures
from tests.devices.ibm.standin import INSTANCE

standin = fixtures.standin
pytestmark = [
    pytest.mark.filterwarnings("ignore::qmetro_circuits.QmetroWarning"),
    pytest.mark.usefixtures("short_circuits"),
]
X = qm.Gate("x")
both = pytest.mark.parametrize("kind", ["run", "survey"])


def start(kind, out="f", **options):
    where = {"qubits": (0, 1), "rounds": 2} if kind == "run" else {"probes": [0]}
    options = {"backend": "ibm_manila", "qpu_budget": 7, "out": out} | where | options
    return getattr(qm, kind)(X, 0.05, **options)


def pick(found):
    return found.results[0] if isinstance(found, qm.Survey) else found


def list_jobs(found):
    return [record.job["id"] for record in pick(found).rounds]


def send_both(standin):
    while len(standin.jobs) < 2:
        qm.resume("f", wait=False)


class Stop(BaseException):
    """Stands for the end of the process."""


@pytest.mark.parametrize(("kind", "seed"), [("run", 1), ("survey", 0)])
def test_stops_at_any_write_give_one_job_for_each_round_and_the_same_result(
    standin, monkeypatch, kind, seed
):
    """Each attempt ends just before or after one of its next few writes, until all is done."""
    rng, rename = random.Random(seed), os.replace
    expected = pick(start(kind, "whole"))
    standin.jobs.clear()

    def write(source, target):
        step = next(countdown)
        # A job that is entered and then never leaves is for the user to send again.
        is_leaving = '"state": "sent"' in Path(source).read_text()
        if step != 1:
            rename(source, target)
        if step == 1 or (step <= 0 and not is_leaving):
            raise Stop

    found, stops = None, 0
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", write)
        while found is None:
            countdown = itertools.count(rng.randint(1, 6), -1)
            standin.accounting_lags = rng.random() < 0.5
            has_begun = Path("f", f"{kind}.json").exists()
            values = {(0, "T1"): rng.uniform(50, 200)}
            standin.devices["ibm_manila"]["values"] = values if has_begun else {}
            if rng.random() < 0.2:
                Path("f/jobs.json").unlink(missing_ok=True)
            try:
                found = qm.resume("f") if has_begun else start(kind)
            except Stop:
                stops += 1
    assert stops > 2 and found.done
    assert list_jobs(found) == [job.id for job in standin.jobs] == ["job1", "job2"]
    assert pick(found).beta_hat.tolist() == expected.beta_hat.tolist()


@both
def test_a_copy_finds_a_job_that_a_late_bill_made_larger(standin, kind):
    standin.seconds_per_job, standin.accounting_lags = 4, True
    start(kind, qpu_budget=9, wait=False)
    shutil.copytree("f", "copy")
    original = qm.resume("f")
    standin.accounting_lags = False
    copy = qm.resume("copy")
    assert len(standin.jobs) == 2
    assert pick(copy).rounds[1].plan == pick(original).rounds[1].plan
    assert pick(copy).beta_hat.tolist() == pick(original).beta_hat.tolist()


def test_a_copy_that_plans_other_circuits_neither_pays_again_nor_misreads(standin, monkeypatch):
    start("run", wait=False)
    shutil.copytree("f", "copy")
    original, ask = qm.resume("f"), qm.Controller.ask
    monkeypatch.setattr(
        qm.Controller, "ask", lambda self: replace(ask(self), settings=ask(self).settings[::-1])
    )
    with pytest.raises(qm.BackendError, match="job2, with a plan that this folder does not hold"):
        qm.resume("copy")
    shutil.copy("f/plan-002.json", "copy")
    assert qm.resume("copy").beta_hat.tolist() == original.beta_hat.tolist()
    assert len(standin.jobs) == 2


def test_a_survey_finds_its_job_without_the_ledger_after_a_qubit_has_failed(standin):
    start("survey", probes=[0, 4], wait=False)
    Path("f/jobs.json").unlink()
    standin.devices["ibm_manila"]["faulty"] = [4]
    found = qm.resume("f")
    assert (list_jobs(found), len(found.results[4].rounds)) == (["job1", "job2"], 1)


def test_a_surveys_lost_or_damaged_files_lose_no_paid_job(standin):
    start("survey", wait=False)
    send_both(standin)
    file = Path("f/qubit-000/round-001.json")
    whole = file.read_bytes()
    file.write_bytes(whole[:50])
    with pytest.raises(qm.RunFolderError, match=r"round-001\.json.*move .*qubit-000 away"):
        qm.resume("f")
    file.write_bytes(whole)
    shutil.move("f/qubit-000", "aside")
    assert not qm.resume("f").results
    shutil.move("aside", "f/qubit-000")
    expected = pick(qm.resume("f"))
    for path in [*Path("f").glob("counts-*"), *Path("f").glob("qubit-*/round-*")]:
        path.unlink()
    assert pick(qm.resume("f")).beta_hat.tolist() == expected.beta_hat.tolist()
    assert (len(expected.rounds), len(standin.jobs)) == (2, 2)


@both
@pytest.mark.parametrize("fates", [["failed"], ["done", "failed"]], ids=["first", "last"])
def test_a_higher_cap_pays_again_for_a_job_that_failed(standin, kind, fates):
    standin.seconds_per_job = None
    standin.fates.extend(fates)
    with pytest.raises(qm.BackendError, match="failed"):
        start(kind)
    with suppress(qm.BackendError):
        assert not qm.resume("f").done
    assert sum(job.seconds for job in standin.jobs) <= 7
    assert qm.resume("f", max_qpu_seconds=20).done
    assert sum(job.seconds for job in standin.jobs if job.fate == "done") == 7


@both
def test_a_budget_does_not_go_on_in_a_session(standin, kind):
    standin.instances[INSTANCE] = ("lab", "premium")
    start(kind, wait=False)
    with pytest.raises(qm.InputError, match="job or batch"):
        qm.resume("f", mode="session")
    assert not standin.sessions


@both
def test_a_large_job_survives_being_split_once(standin, monkeypatch, kind):
    time_shots = standin._time_shots
    monkeypatch.setattr(standin, "_time_shots", lambda job: time_shots(job) + 2 * len(standin.jobs))
    standin.seconds_per_job = None
    start(kind, qpu_budget=30, wait=False)
    send_both(standin)
    assert (standin.jobs[1].fate, sum(job.seconds for job in standin.jobs)) == ("done", 30)


def test_a_forecast_warns_of_a_job_over_the_limit(standin, one_rehearsal, monkeypatch):
    ask = qm.Controller.ask
    monkeypatch.setattr(on_device, "MAX_EXECUTIONS", 2000)
    monkeypatch.setattr(qm.Controller, "ask", lambda self: set_shots(ask(self), 500))
    forecast = qm.plan(qm.Field((0, 0, 1)), 2, backend="ibm_manila", rounds=1)
    assert "over the limit of 2,000 for a job" in forecast.warnings[0]


def test_no_job_has_more_shots_than_ibm_takes(standin):
    standin.seconds_per_job = None
    start("run", qpu_budget=590, rep_delay="5 us", policy="none", wait=False)
    send_both(standin)
    job = standin.jobs[1]
    rows = sum(angles.size // angles.shape[-1] if angles.size else 1 for _, angles in job.pubs)
    assert 9e6 < rows * job.program.shots <= 1e7


def test_folders_chosen_in_the_same_second_differ():
    assert len({folder.choose_folder("survey") for _ in range(20)}) == 20
