import threading

import pytest
from qiskit.circuit import Measure
from qiskit.circuit.library import CZGate, XGate
from qiskit_ibm_runtime.exceptions import IBMRuntimeError
from qiskit_ibm_runtime.executor_sampler import Sampler

from qmetro_circuits.circuits.parts import Blueprint, Part
from qmetro_circuits.devices.device import (
    JobNotFound,
    NotSubmitted,
    Order,
    Unreachable,
)
from qmetro_circuits.devices.ibm import limits, transport
from qmetro_circuits.devices.ibm.account import find_backend
from qmetro_circuits.devices.ibm.device import IBMDevice
from qmetro_circuits.devices.ledger import Bill, Job
from qmetro_circuits.errors import BackendError
from tests.devices.ibm.standin import DROP, TOKEN

pytestmark = pytest.mark.filterwarnings("error::DeprecationWarning")


@pytest.fixture
def device(standin):
    return IBMDevice(find_backend("ibm_manila"))


def flipping(qubit, *more, pair=(3, 4)):
    start = [(XGate(), (pair.index(qubit),)), *more]
    return Blueprint([Part(pair, start, [], 1, [(Measure(), (0,)), (Measure(), (1,))])], 5, 1, 1, 1)


def draft(tag="mark-tag", **known):
    return Job(round=1, tag=tag, sent="", expected_seconds=2, shots=100, limit_seconds=36, **known)


def submit(device, tag="mark-tag"):
    order = Order(draft(tag), [flipping(3), flipping(4)], before_sending=lambda: None)
    return draft(tag, id=device.submit(order))


def test_a_job_from_submission_to_bill(standin, device):
    job = submit(device)
    assert device.bill(job) == Bill()
    statuses = [device.status(job) for _ in range(3)]
    assert [status.state for status in statuses] == ["queued", "running", "done"]
    assert statuses[0].detail == "7 jobs in the queue of ibm_manila"
    counts = device.counts(job)[:, 0]
    assert counts.sum(axis=1).tolist() == [100, 100]
    assert counts.argmax(axis=1).tolist() == [1, 2]
    assert device.bill(job).billed_seconds == 3


def test_what_the_service_is_asked_for(standin, device):
    submit(device)
    (job,) = standin.jobs
    options = job.program.passthrough_data["post_processor"]["options"]
    assert (job.request["cost"], job.request["tags"]) == (36, ["qmetro", "mark-tag", "mark"])
    assert job.request["program_id"] == "executor"
    assert "session_id" not in job.request
    assert options["dynamical_decoupling"]["enable"] is False
    assert options["twirling"]["enable_gates"] is options["twirling"]["enable_measure"] is False
    assert job.circuits == [flipping(3).build(), flipping(4).build()]


def test_the_bare_client_pays_twice_and_is_left_as_it_was(standin):
    backend = find_backend("ibm_manila")
    submit(IBMDevice(backend))
    standin.inject("POST", "/jobs", 502, served=True)
    Sampler(backend, options={"environment": {"job_tags": ["bare"]}}).run([flipping(3).build()])
    assert [job.request["tags"] for job in standin.jobs[1:]] == [["bare"], ["bare"]]
    standin.inject("POST", "/jobs", DROP, served=True)
    with pytest.raises(IBMRuntimeError):
        Sampler(backend).run([flipping(3).build()])


@pytest.mark.parametrize("reply", [408, 500, 503, 524, DROP])
def test_a_lost_reply_leaves_one_job_that_its_tag_finds(standin, device, reply):
    submit(device, "other-tag")
    standin.inject("POST", "/jobs", reply, served=True)
    with pytest.raises(Unreachable):
        submit(device)
    assert len(standin.jobs) == 2
    assert device.find("mark-tag") == "job2"
    assert device.find("unused") is None


@pytest.mark.parametrize(
    ("method", "path", "reply", "words"),
    [
        ("POST", "/jobs", 403, "HTTP 403: Something went wrong"),
        ("POST", "/jobs", 401, "does not accept the API key"),
        ("GET", "/usage", 500, "HTTP 500: Something went wrong"),
    ],
)
def test_a_certain_failure_is_told_from_a_lost_reply(standin, device, method, path, reply, words):
    standin.inject(method, path, reply, times=9)
    with pytest.raises(NotSubmitted, match=words):
        submit(device)
    assert not standin.jobs


def test_a_refused_connection_is_a_certain_failure(standin, device):
    standin.inject("GET", "/status", then=standin.stop)
    with pytest.raises(NotSubmitted, match="connection broke"):
        submit(device)


def test_a_message_that_echoes_credentials_is_blanked(standin, device):
    standin.inject("POST", "/jobs", 400, text=f"Bad key {TOKEN}\nor {standin.bearer} here")
    with pytest.raises(NotSubmitted, match=r"Bad key \*\*\* or \*\*\* here"):
        submit(device)


def test_a_read_that_hangs_times_out(standin, device, monkeypatch):
    job = submit(device)
    release = threading.Event()
    standin.inject("GET", job.id, then=release.wait, times=9)
    monkeypatch.setattr(transport, "READ_SECONDS", 0.05)
    with pytest.raises(Unreachable, match="timed out"):
        device.status(job)
    release.set()


def test_an_unknown_job(device):
    with pytest.raises(JobNotFound):
        device.status(draft(id="job9"))


def test_a_paused_device_takes_jobs_and_says_so(standin, device, recwarn):
    standin.devices["ibm_manila"]["status"] = "maintenance"
    device.check_available(3)
    assert "reports 'maintenance'" in device.status(submit(device)).detail
    assert not recwarn


def test_the_outlook_names_queue_payer_and_quota(standin, device):
    standin.usage["usage_consumed_seconds"] = 45
    assert device.outlook() == (
        "7 jobs in the queue of ibm_manila; charged to the instance 'lab' (open plan); "
        "555 QPU seconds of quota left"
    )


def test_circuits_are_checked(standin, monkeypatch):
    standin.devices["ibm_fez"]["faulty"] = [2]
    device = IBMDevice(find_backend("ibm_fez"))
    device.check_circuits([flipping(3)] * 2, 5_000_000)
    with pytest.raises(BackendError, match="10,000,002 shots is over"):
        device.check_circuits([flipping(3)] * 2, 5_000_001)
    with pytest.raises(BackendError, match=r"cannot run measure on the qubits \(2,\)"):
        device.check_circuits([flipping(2, pair=(2, 3))], 10)
    uncoupled = flipping(1, (CZGate(), (0, 1)), pair=(1, 4))
    with pytest.raises(BackendError, match=r"cannot run cz on the qubits \(1, 4\)"):
        device.check_circuits([uncoupled], 10)
    monkeypatch.setattr(limits, "MAX_CONTROL_INSTRUCTIONS", 23)
    with pytest.raises(BackendError, match="needs 24 control instructions"):
        device.check_circuits([flipping(3)] * 2, 10)
