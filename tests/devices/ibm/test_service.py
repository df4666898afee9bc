"""Whole runs on a stand-in that has the habits which IBM documents for its service."""

import json
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from qiskit.circuit.library import RXGate

import qmetro_circuits as qm
from qmetro_circuits import storage
from qmetro_circuits.devices import jobs
from qmetro_circuits.devices.ibm import device as ibm_device
from qmetro_circuits.devices.ibm.account import find_backend
from qmetro_circuits.devices.ibm.usage import Quota
from tests.devices.ibm.standin import EPOCH, INSTANCE

pytestmark = pytest.mark.filterwarnings("error::qmetro_circuits.QmetroWarning")


def run(unknown=None, **options):
    defaults = {"backend": "ibm_manila", "shots": 12, "rounds": 1, "out": "run"}
    return qm.run(unknown or qm.Field((0.8, -0.5, 0.3)), 1.5, **defaults | options)


@pytest.fixture
def pauses(monkeypatch):
    """Records the runner's long sleeps in place of sleeping."""
    slept, sleep = [], jobs.time.sleep
    monkeypatch.setattr(jobs.time, "sleep", lambda s: slept.append(s) if s >= 1 else sleep(s))
    return slept


@pytest.mark.parametrize(("fields", "seconds"), [({"spans"}, (4, 6)), ({"timestamps"}, (0, 10))])
def test_a_round_knows_when_it_ran(standin, fields, seconds):
    standin.timing_fields = fields
    run()
    start, stop = (EPOCH.replace(tzinfo=UTC) + timedelta(hours=1, seconds=s) for s in seconds)
    assert qm.load("run").rounds[0].period == (start, stop, True)


def test_sending_and_receiving_stand_in_for_those_times(standin):
    standin.timing_fields, before = set(), datetime.now(UTC)
    period = run().rounds[0].period
    assert before < period.start < period.stop < datetime.now(UTC)
    assert not period.exact


def start_on_rx(standin, *, fractional):
    standin.devices["ibm_manila"]["fractional"] = True
    backend = find_backend("ibm_manila", use_fractional_gates=fractional)
    options = {"shots": 300, "rounds": 2, "wait": False, "out": "run"}
    qm.run(qm.Gate(RXGate(0.7)), 0.3, backend=backend, **options)


@pytest.mark.parametrize("flag_is_stored", [True, False])
def test_resuming_by_name_keeps_fractional_gates(standin, flag_is_stored):
    start_on_rx(standin, fractional=True)
    header = storage.read_document(Path("run/run.json"))
    assert header["backend"]["use_fractional_gates"] is True
    if not flag_is_stored:
        del header["backend"]["use_fractional_gates"]
        storage.write_document(Path("run/run.json"), header)
    qm.resume("run", wait=False), qm.resume("run", wait=False)
    standin.jobs[0].states.clear()
    qm.resume("run", wait=False)
    assert all(any("rx" in c.count_ops() for c in job.circuits) for job in standin.jobs)
    assert len(standin.jobs) == 2


@pytest.mark.parametrize("was_native", [True, False])
def test_a_gate_whose_native_form_has_changed_is_not_measured(standin, was_native):
    start_on_rx(standin, fractional=was_native)
    standin.devices["ibm_manila"]["fractional"] = not was_native
    backend = None if was_native else find_backend("ibm_manila", use_fractional_gates=True)
    with pytest.raises(qm.BackendError, match=r"ran rx as .* another gate"):
        qm.resume("run", backend)
    assert (len(qm.load("run").rounds), len(standin.jobs)) == (1, 1)


def test_the_sixth_job_of_a_minute_waits(standin, monkeypatch, pauses):
    monkeypatch.setattr(jobs, "PACE_SECONDS", 61.0)
    run(rounds=6, policy="none", progress=lambda r: pauses.append(f"round {r.plan.number}"))
    first, *_, sixth = (datetime.fromisoformat(r.job["sent"]) for r in qm.load("run").rounds)
    assert pauses[4::2] == ["round 5", "round 6"]
    assert 60 < pauses[5] + (sixth - first).total_seconds() < 70


@pytest.mark.parametrize(("method", "path"), [("POST", "/jobs"), ("GET", "/usage")])
def test_a_request_that_is_turned_away_is_repeated(standin, pauses, capsys, method, path):
    standin.inject(method, path, 429, retry_after="40", text="Slow down", skip=method == "GET")
    standin.inject(method, path, 429, times=2, skip=method == "GET")
    assert run().done
    assert (len(standin.jobs), pauses) == (1, [40])
    assert len(json.loads(Path("run/jobs.json").read_text())["jobs"]) == 1
    assert "HTTP 429: Slow down" in capsys.readouterr().err


def test_a_job_that_was_made_in_spite_of_a_429_is_not_sent_again(standin):
    standin.inject("POST", "/jobs", 429, served=True)
    assert (run().done, len(standin.jobs)) == (True, 1)


def test_a_429_in_the_search_for_a_lost_job_does_not_send_it_again(standin):
    standin.search_lags = True
    standin.inject("POST", "/jobs", 502, served=True)
    standin.inject("GET", "/jobs", 429, skip=1)
    with pytest.raises(qm.BackendError, match="HTTP 429"):
        run()
    assert len(standin.jobs) == 1


def test_a_limit_that_does_not_lift_ends_the_wait(standin, pauses):
    standin.inject("POST", "/jobs", 429, retry_after="200", times=2, text="Slow down")
    with pytest.raises(qm.BackendError, match=r"Nothing was submitted.*Slow down.*qmetro resume"):
        run()
    assert (qm.resume("run").done, len(standin.jobs), pauses) == (True, 1, [200])


def test_an_allocation_is_no_limit(standin):
    standin.usage = {"usage_consumed_seconds": 900, "usage_allocation_seconds": 600}
    assert run().done


@pytest.mark.parametrize(
    ("usage", "left"),
    [
        ({"usage_consumed_ru": 11, "usage_allocation_ru": 10}, None),
        ({"usage_consumed_ru": 4, "usage_limit_ru": 10}, None),
        ({"usage_consumed_ru": 10, "usage_limit_ru": 10}, 0),
        ({"usage_consumed_seconds": 50, "usage_limit_seconds": 60}, 10),
    ],
)
def test_what_is_left_of_a_limit(usage, left):
    assert Quota(**usage).seconds_left == left


@pytest.mark.parametrize(
    ("fields", "words"),
    [({"details"}, "15.0 of"), ({"execution"}, "15.0 of"), (set(), "20.0 of.*states no seconds")],
)
def test_the_cap_holds_when_bills_are_in_resource_units(standin, fields, words):
    standin.bill_fields, standin.seconds_per_job = fields, 15
    with pytest.warns(qm.QmetroWarning, match=f"Round 2 was not submitted.*{words}"):
        result = run(rounds=4, max_qpu_seconds=20)
    assert len(standin.jobs) == 1
    assert result.rounds[0].job["billed_units"] == 15 / 37


def test_a_session_that_is_billed_in_resource_units(standin):
    standin.instances[INSTANCE], standin.bill_fields = ("lab", "premium"), {"details"}
    with pytest.warns(qm.QmetroWarning, match="10.0 of the cap of 12"):
        run(rounds=2, mode="session", max_qpu_seconds=12)


def test_the_repetition_delay_is_the_devices_or_the_users(standin):
    usual = run(out="usual").rounds[0]
    run(rep_delay="100 us", rounds=2, wait=False)
    short = qm.resume("run").rounds[0]
    sent = [job.request["params"]["options"]["rep_delay"] for job in standin.jobs]
    assert sent == [None, pytest.approx(1e-4), pytest.approx(1e-4)]
    saved = usual.job["expected_seconds"] - short.job["expected_seconds"]
    assert saved == pytest.approx(usual.shots * 150e-6, abs=1e-3)
    with pytest.raises(qm.InputError, match="takes 0 to 500 us"):
        run(rep_delay=1e-3, out="long")


@pytest.mark.usefixtures("one_rehearsal")
def test_a_qubit_without_properties_is_only_left_out(standin, monkeypatch):
    monkeypatch.setattr(ibm_device, "CALIBRATION_SECONDS", 0)
    best = qm.plan(qm.Idle(), 1e5, backend="fake_manila", rounds=1, shots=100).qubits
    standin.devices["ibm_manila"]["blank"] = [best[0]]
    # A dozen shots a round may say no more than the bound does, which is rightly warned of.
    assert best[0] not in run(backend="least-busy", rounds=2, shots=60).origin.qubits
    with pytest.raises(qm.InputError, match="out of order"):
        run(qubits=best, out="named")


@pytest.mark.parametrize(
    ("state", "words"),
    [
        ({"days_old": 9}, "stale.* 9 days ago"),
        ({"values": {(1, "readout_error"): 0.3}}, "poor pair: qubit 1 has a readout error of 30%"),
        ({"values": {(0, "T2"): 4}}, "poor pair: qubit 0 is coherent for 4 µs"),
    ],
)
def test_a_stale_calibration_and_a_poor_pair_are_warned_of(standin, capsys, state, words):
    standin.devices["ibm_manila"] |= state
    with pytest.warns(qm.QmetroWarning, match=words) as caught:
        run(qubits=(0, 1), wait=False)
    assert capsys.readouterr().err.startswith(str(caught[0].message))
