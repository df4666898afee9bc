"""A survey through IBM's unmodified client, against the stand-in."""

import pytest

import qmetro_circuits as qm
from qmetro_circuits.circuits import sweeps
from qmetro_circuits.cli.app import execute
from tests.devices.ibm import fixtures
from tests.devices.ibm.standin import DROP
from tests.reference import chi_squared

standin = fixtures.standin


def survey(**options):
    defaults = {"backend": "ibm_manila", "probes": [0, 4], "qpu_budget": 8, "out": "survey"}
    return qm.survey(qm.Gate("x"), 0.05, **defaults | options)


@pytest.mark.filterwarnings("ignore:The calibration of")
def test_each_job_is_sent_once_through_faults_and_a_qubit_that_breaks(standin):
    standin.inject("POST", "/jobs", DROP, served=True)
    standin.hold_queue = True
    assert not survey(wait=False, qpu_budget=10).results
    assert not qm.resume("survey", wait=False).results
    assert len(standin.jobs) == 1

    standin.hold_queue = False
    standin.fates.append("cancelled")
    with pytest.raises(qm.BackendError, match="job2 of round 2 was cancelled"):
        qm.resume("survey")
    standin.devices["ibm_manila"]["faulty"] = [4]
    with pytest.warns(qm.QmetroWarning, match="Qubit 4 has only its earlier jobs"):
        found = qm.resume("survey")
    assert found.done
    assert len(standin.jobs) == 3
    assert [r.job["id"] for r in found.results[0].rounds] == ["job1", "job3"]
    assert (found.results[0].status, len(found.results[4].rounds)) == ("ok", 1)
    assert abs(found.results[0].beta_hat).max() < 4 * found.results[0].sigma.max()
    # What is left of the budget is the limit that the service enforces.
    assert [job.request["cost"] for job in standin.jobs] == [10, 7, 7]


@pytest.mark.filterwarnings("ignore:The calibration of")
def test_a_cap_stops_it_and_a_job_too_large_is_refused_at_once(standin):
    with pytest.raises(qm.InputError, match="too large for IBM's limits"):
        survey(qpu_budget="2 h")
    assert not standin.jobs
    with pytest.warns(qm.QmetroWarning, match="Round 2 was not submitted"):
        found = survey(max_qpu_seconds=5)
    assert (found.done, len(standin.jobs), found.qpu_seconds) == (False, 1, 3)


def test_the_command_keeps_an_idle_survey_within_metered_bills(standin, monkeypatch, capsys):
    monkeypatch.setattr(sweeps, "PLAIN_INSTRUCTIONS", 0)
    standin.seconds_per_job = None
    options = {"backend": "ibm_manila", "probes": [0, 3], "qpu_budget": 8.5, "wait": False}
    qm.survey(qm.Idle(), 1e5, **options, out="survey")
    assert execute(["resume", "survey"]) == 0
    assert "2 of 2 measured qubits ok" in capsys.readouterr().out
    found = qm.load("survey")
    assert found.qpu_seconds == sum(job.seconds for job in standin.jobs) == 8
    assert all(chi_squared(result, (0, 0, 0)) < 16 for result in found.results.values())
    assert found.results[3].rounds[-1].period.exact
