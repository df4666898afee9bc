"""Exactly once, with IBM's unmodified client against the stand-in."""

import errno
import json
import logging
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import qmetro_circuits as qm
from qmetro_circuits.devices import watch
from qmetro_circuits.devices.ibm import device as ibm_device
from qmetro_circuits.devices.ibm.account import find_backend
from tests.devices.ibm import fixtures
from tests.devices.ibm.standin import DROP, INSTANCE, PAID_INSTANCE, TOKEN

standin = fixtures.standin
pytestmark = [
    pytest.mark.usefixtures("standin"),
    pytest.mark.filterwarnings("error::DeprecationWarning"),
]
BETA = (0.8, -0.5, 0.3)


def run(**options):
    defaults = {"backend": "ibm_manila", "shots": 60, "rounds": 2, "out": "run"}
    return qm.run(qm.Field(BETA), 1.5, **defaults | options)


def ledger(key, folder="run"):
    return [job[key] for job in json.loads(Path(folder, "jobs.json").read_text())["jobs"]]


def assert_whole(result, standin, job_ids=("job1", "job2"), received=2):
    assert result.done
    assert tuple(record.job["id"] for record in result.rounds) == job_ids
    assert len(standin.jobs) == received


def test_a_run_on_a_large_device(standin, capsys, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("qiskit_ibm_runtime"), "propagate", True)
    with caplog.at_level(logging.DEBUG), caplog.at_level(logging.DEBUG, "qiskit_ibm_runtime"):
        result = run(backend="ibm_fez", shots=1000)
    assert_whole(result, standin)
    miss = result.beta_hat - BETA
    assert miss @ np.linalg.solve(result.covariance, miss) < 16
    assert result.rms_error < 0.05
    assert result.backend["simulated"] is False
    assert result.backend["calibration"]["qubits"][0]["index"] == result.backend["qubits"][0]
    assert standin.jobs[1].circuits == qm.load("run").circuits(1)
    assert ledger("billed_seconds") == [3, 3]
    assert result.rounds[0].job["billed_seconds"] == 3

    said = capsys.readouterr().err
    assert "Round 2: job job2 is queued (40 jobs in the queue of ibm_fez)." in said
    assert "6.0 QPU seconds" in said
    assert "Posting the API request" in caplog.text
    written = said + caplog.text + "".join(path.read_text() for path in Path("run").iterdir())
    for secret in (TOKEN, standin.bearer):
        assert secret not in written


@pytest.mark.parametrize(
    ("unknown", "bound"), [(qm.Idle(), 1e5), (qm.Gate("x"), 0.05)], ids=["idle", "gate"]
)
def test_other_unknowns_on_a_device_with_one_way_gates(standin, unknown, bound):
    options = {"backend": "ibm_sherbrooke", "qubits": (0, 1), "shots": 400, "rounds": 1}
    qm.run(unknown, bound, **options, wait=False, out="run")
    result = qm.resume("run")
    assert_whole(result, standin, ("job1",), 1)
    assert np.all(np.abs(result.beta_hat) < 5 * result.sigma)


@pytest.mark.parametrize("reply", [502, DROP])
def test_a_lost_reply_is_made_good_at_once(standin, reply):
    standin.inject("POST", "/jobs", reply, served=True, skip=1)
    assert_whole(run(), standin)


def test_a_job_that_the_search_shows_late_is_not_sent_again(standin):
    standin.search_lags = True
    standin.inject("POST", "/jobs", 504, served=True, skip=1)
    with pytest.raises(qm.BackendError, match=r"HTTP 504.*Cannot tell.*round 2.*--resubmit"):
        run()
    with pytest.raises(qm.BackendError, match=f"Cannot tell.*{ledger('tag')[1]}"):
        qm.resume("run")
    standin.search_lags = False
    # Even with leave to pay twice, a job that can be found is used.
    assert_whole(qm.resume("run", resubmit=True), standin)


def test_only_the_user_sends_again_a_job_that_never_arrived(standin):
    standin.inject("POST", "/jobs", 500, skip=1)
    with pytest.raises(qm.BackendError, match="Cannot tell"):
        run()
    with pytest.raises(qm.BackendError, match="Cannot tell"):
        qm.resume("run")
    assert len(standin.jobs) == 1
    assert_whole(qm.resume("run", resubmit=True), standin)
    assert ledger("state") == ["done", "sent", "done"]


def test_resubmit_holds_for_one_job_only(standin):
    standin.inject("POST", "/jobs", 500)
    with pytest.raises(qm.BackendError, match="Cannot tell"):
        run()
    standin.search_lags = True
    standin.inject("POST", "/jobs", 500, served=True)
    with pytest.raises(qm.BackendError, match="Cannot tell"):
        qm.resume("run", resubmit=True)
    assert len(standin.jobs) == 1


def test_a_search_that_fails_is_not_taken_for_an_empty_one(standin):
    standin.inject("POST", "/jobs", DROP, served=True)
    standin.inject("GET", "/jobs", 500, skip=1, times=8)
    with pytest.raises(qm.BackendError, match="list of jobs"):
        run()
    with pytest.raises(qm.BackendError, match="list of jobs"):
        qm.resume("run", resubmit=True)
    assert_whole(qm.resume("run"), standin)


def test_a_refused_job_needs_no_decision(standin):
    standin.inject("POST", "/jobs", 403, skip=1)
    with pytest.raises(qm.BackendError, match=r"Nothing was submitted.*`qmetro resume run`"):
        run()
    assert_whole(qm.resume("run"), standin)


def test_a_wait_outlasts_a_short_outage(standin, capsys):
    standin.inject("GET", "/job1", DROP, times=9)
    standin.inject("GET", "/job2/results", 503, times=5)
    assert_whole(run(), standin)
    assert "job1 is out of reach" in capsys.readouterr().err


def test_a_long_outage_is_resumed(standin, monkeypatch):
    monkeypatch.setattr(watch, "OUTAGE_SECONDS", 0)
    standin.inject("GET", "/job2", DROP, times=4)
    with pytest.raises(qm.BackendError, match=r"connection broke.*qmetro resume"):
        run()
    assert_whole(qm.resume("run"), standin)


# A run of one round writes run.json, the plan, the ledger three times, and the round.
@pytest.mark.parametrize(("whole_files", "received"), [(1, 0), (2, 0), (3, 1), (4, 1), (5, 1)])
def test_a_disk_that_fills_at_any_write(standin, monkeypatch, whole_files, received):
    sync, synced = os.fsync, []

    def sync_until_full(descriptor):
        if not os.path.isdir(descriptor):  # noqa: PTH112
            synced.append(descriptor)
            if len(synced) > whole_files:
                raise OSError(errno.ENOSPC, "No space left on device")
        sync(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", sync_until_full)
        with pytest.raises(qm.RunFolderError, match="No space left"):
            run(rounds=1)
    assert len(standin.jobs) == received
    assert_whole(qm.resume("run"), standin, ("job1",), 1)


@pytest.mark.parametrize(
    ("fate", "words"),
    [
        ("failed", r"failed \(Error code 9999; Control system fault\)"),
        ("cancelled", r"was cancelled \(Cancelled by an administrator\)"),
        ("too long", "ran past its time limit"),
    ],
)
def test_a_failed_round_is_reported_and_then_retried(standin, fate, words):
    standin.fates.extend(["done", fate])
    with pytest.raises(qm.BackendError, match=f"job2 of round 2 .*{words}.*`qmetro resume run`"):
        run()
    assert (len(qm.load("run").rounds), len(standin.jobs)) == (1, 2)
    assert_whole(qm.resume("run"), standin, ("job1", "job3"), 3)
    assert ledger("billed_seconds") == [3, 0 if fate == "cancelled" else 3, 3]


def test_a_round_that_keeps_failing_stops_costing(standin):
    standin.fates.extend(["failed", "failed"])
    with pytest.raises(qm.BackendError, match="job1"):
        run(rounds=1)
    for _ in range(2):
        with pytest.raises(qm.BackendError, match=r"failed 2 times.*--resubmit"):
            qm.resume("run")
    assert_whole(qm.resume("run", resubmit=True), standin, ("job3",), 3)


@pytest.mark.parametrize("fate", ["empty", "short"])
def test_an_empty_job_is_sent_again_only_on_request(standin, fate):
    standin.fates.append(fate)
    with pytest.raises(qm.BackendError, match=r"job1 .*has ended, but its result.*--resubmit"):
        run(rounds=1)
    with pytest.raises(qm.BackendError, match="--resubmit"):
        qm.resume("run")
    assert_whole(qm.resume("run", resubmit=True), standin, ("job2",), 2)


def test_a_result_that_turns_up_late_is_used(standin):
    standin.fates.append("empty")
    with pytest.raises(qm.BackendError, match="has ended, but"):
        run()
    standin.jobs[0].fate = "done"
    assert_whole(qm.resume("run"), standin)


def test_a_result_that_is_gone_can_be_measured_again(standin):
    standin.inject("GET", "/job1/results", 404, times=9)
    with pytest.raises(qm.BackendError, match=r"does not have its result.*--resubmit"):
        run(rounds=1)
    assert_whole(qm.resume("run", resubmit=True), standin, ("job2",), 2)


def test_a_job_that_the_account_no_longer_has(standin):
    run(rounds=1, wait=False)
    standin.jobs[0].instance = "another account"
    with pytest.raises(qm.BackendError, match=r"Cannot fetch job job1.*account"):
        qm.resume("run")
    assert len(standin.jobs) == 1


def test_without_waiting_each_resume_moves_the_run_on(standin):
    standin.hold_queue = True
    result = run(wait=False)
    for finished in (0, 1):
        result = qm.resume("run", wait=False)
        assert (len(result.rounds), len(standin.jobs)) == (finished, finished + 1)
        standin.jobs[-1].states.clear()
        result = qm.resume("run", wait=False)
        assert (len(result.rounds), len(standin.jobs)) == (finished + 1, 2)
    standin.hold_queue = False
    assert np.array_equal(result.beta_hat, run(out="at once").beta_hat)


def test_a_finished_run_resumes_without_the_service(standin):
    result = run(rounds=1)
    standin.stop()
    assert np.array_equal(qm.resume("run").beta_hat, result.beta_hat)


def test_a_copy_of_the_folder_finds_the_same_jobs(standin):
    run(wait=False)
    shutil.copytree("run", "copy")
    qm.resume("run")
    assert_whole(qm.resume("copy"), standin)


def test_a_damaged_ledger_is_rebuilt_from_the_tags(standin):
    run(wait=False)
    Path("run/jobs.json").write_text("{")
    with pytest.raises(qm.RunFolderError, match=r"jobs.json.*delete it"):
        qm.resume("run")
    Path("run/jobs.json").unlink()
    assert_whole(qm.resume("run"), standin)


def test_the_cap_counts_bills_and_can_be_raised(standin):
    standin.seconds_per_job = 5
    with pytest.warns(qm.QmetroWarning, match=r"Round 2 was not submitted.*5.0 of the cap of 9"):
        result = run(max_qpu_seconds=9)
    assert (result.done, len(result.rounds)) == (False, 1)
    with pytest.warns(qm.QmetroWarning, match="cap of 9"):
        qm.resume("run")
    assert_whole(qm.resume("run", max_qpu_seconds=12), standin)
    assert [job.request["cost"] for job in standin.jobs] == [9, 7]


def test_a_cap_below_one_job_submits_nothing(standin):
    with pytest.raises(qm.BackendError, match="Round 1 was not submitted"):
        run(max_qpu_seconds=2.5)
    assert not standin.jobs


def test_a_late_bill_counts_as_its_estimate_until_it_comes(standin):
    standin.accounting_lags = True
    with pytest.warns(qm.QmetroWarning, match="2.0 of the cap"):
        run(max_qpu_seconds=4)
    qm.resume("run", max_qpu_seconds=20)
    assert ledger("billed_seconds") == [None, None]
    standin.accounting_lags = False
    assert_whole(qm.resume("run"), standin)
    assert ledger("billed_seconds") == [3, 3]


@pytest.mark.parametrize("usage", [{"usage_consumed_seconds": 599}, {"usage_limit_reached": True}])
def test_an_exhausted_quota_submits_nothing(standin, usage):
    standin.usage |= usage
    with pytest.raises(qm.BackendError, match="left of its quota"):
        run()
    assert not standin.jobs
    assert not Path("run").exists()


def test_a_device_that_goes_offline_between_rounds(standin):
    def switch_off(record):
        standin.devices["ibm_manila"]["online"] = False

    with pytest.raises(qm.BackendError, match=r"ibm_manila is offline.*qmetro resume"):
        run(progress=switch_off)
    standin.devices["ibm_manila"]["online"] = True
    assert_whole(qm.resume("run"), standin)


def test_the_pair_is_kept_and_a_qubit_that_fails_stops_the_run(standin, monkeypatch):
    monkeypatch.setattr(ibm_device, "CALIBRATION_SECONDS", 0)
    run(qubits=(2, 3), wait=False)
    standin.devices["ibm_manila"]["faulty"] = [3]
    with pytest.raises(qm.BackendError, match="Qubits 2 and 3 of ibm_manila no longer work"):
        qm.resume("run")
    assert len(qm.load("run").rounds) == 1
    standin.devices["ibm_manila"]["faulty"] = []
    assert_whole(qm.resume("run"), standin)
    last = standin.jobs[1].circuits[0]
    assert [last.find_bit(s.qubits[0]).index for s in last.get_instructions("measure")] == [2, 3]


def test_least_busy_stays_on_its_device(standin):
    run(backend="least-busy", wait=False)
    standin.devices["ibm_fez"]["queue"] = 0
    with pytest.raises(qm.InputError, match="on ibm_manila, not on ibm_fez"):
        qm.resume("run", backend="ibm_fez")
    qm.resume("run")
    assert [job.request["backend"] for job in standin.jobs] == ["ibm_manila"] * 2


def test_a_resumed_run_is_never_charged_to_another_instance(standin):
    run(rounds=1, wait=False)
    standin.instances = {PAID_INSTANCE: ("lab", "premium")}
    fixtures.save_account(standin, instance=PAID_INSTANCE)
    with pytest.raises(qm.BackendError, match="lacks the instance that this run is charged to"):
        qm.resume("run", resubmit=True)
    assert len(standin.jobs) == 1
    assert "crn:" not in Path("run/run.json").read_text()


def test_a_backend_object_keeps_its_instance_beside_one_of_the_same_name(standin):
    standin.instances[PAID_INSTANCE] = ("lab", "premium")
    fixtures.save_account(standin, instance=None)
    service = find_backend("ibm_manila").service
    run(backend=service.backend("ibm_manila", instance=PAID_INSTANCE), wait=False)
    assert_whole(qm.resume("run"), standin)
    assert [job.instance for job in standin.jobs] == [PAID_INSTANCE] * 2


def test_a_batch_is_shared_replaced_when_it_expires_and_closed(standin):
    def expire_after_two(record):
        if record.plan.number == 2:
            standin.sessions["session1"]["accepting_jobs"] = False

    run(mode="batch", rounds=3, shots=30, progress=expire_after_two)
    used = [job.request["session_id"] for job in standin.jobs]
    assert used == ["session1", "session1", "session2"]
    assert [(s["mode"], s["accepting_jobs"]) for s in standin.sessions.values()] == [
        ("batch", False)
    ] * 2


def test_a_session_counts_with_its_whole_length(standin):
    standin.instances[INSTANCE] = ("lab", "premium")
    with pytest.warns(qm.QmetroWarning, match="10.0 of the cap of 12"):
        run(mode="session", max_qpu_seconds=12)
    (session,) = standin.sessions.values()
    assert (session["mode"], session["max_ttl"]) == ("dedicated", 12)
    assert not session["accepting_jobs"]


def test_a_plan_without_sessions_can_change_mode(standin):
    with pytest.raises(qm.BackendError, match=r"refused a session.*job or batch"):
        run(mode="session")
    assert_whole(qm.resume("run", mode="job"), standin)


def test_without_a_folder_paid_data_is_still_saved(standin, capsys):
    result = run(out=None, rounds=1)
    assert result.folder.parent == Path("runs")
    assert str(result.folder) in capsys.readouterr().err
    assert_whole(qm.load(result.folder), standin, ("job1",), 1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"noise": qm.Noise(readout=0.1)}, "its own noise"),
        ({"form": "continuous"}, "continuous form"),
        ({"mode": "queue"}, "job, batch, session"),
        ({"mode": "session", "wait": False}, "stands idle"),
        ({"max_qpu_seconds": float("nan")}, "max_qpu_seconds is nan"),
        ({"qubits": (0, 4)}, "share no working"),
    ],
)
def test_bad_input_submits_and_saves_nothing(standin, options, words):
    with pytest.raises(qm.InputError, match=words):
        run(**options)
    assert not standin.jobs
    assert not Path("run").exists()


def test_nothing_can_be_planted_in_a_device():
    with pytest.raises(qm.InputError, match="planted"):
        qm.run(qm.Idle(planted=(0, 0, 1e4)), 1e5, backend="ibm_manila")


def test_rounds_whose_files_are_lost_are_fetched_again(standin):
    result = run()
    for path in Path("run").glob("round-*"):
        path.unlink()
    assert np.array_equal(qm.resume("run").beta_hat, result.beta_hat)
    assert len(standin.jobs) == 2
