"""Where IBM's client gives up, keeps old data or hides a cause."""

import pytest
from qiskit_ibm_runtime import QiskitRuntimeService

import qmetro_circuits as qm
from qmetro_circuits.circuits.calibration import record_calibration
from qmetro_circuits.devices.device import Unreachable
from qmetro_circuits.devices.ibm.account import find_backend
from qmetro_circuits.devices.ibm.device import IBMDevice

pytestmark = pytest.mark.filterwarnings("ignore::qmetro_circuits.QmetroWarning")


def survey(backend):
    options = {"probes": [0, 3], "qpu_budget": 12, "wait": False, "out": "survey"}
    return qm.survey(qm.Gate("x"), 0.05, backend=backend, **options)


@pytest.mark.parametrize("state", ["faulty", "blank"])
def test_a_survey_leaves_out_only_a_first_qubit_that_is_lost(standin, state):
    standin.devices["ibm_manila"][state] = [0]
    assert survey("ibm_manila").skipped == {0: "the device reports it as out of order"}
    assert len(standin.jobs) == 1


def test_a_backend_that_was_kept_is_not_trusted_with_its_old_calibration(standin):
    backend = QiskitRuntimeService().backend("ibm_manila")
    assert backend.target.instruction_supported("x", (3,))
    standin.devices["ibm_manila"]["faulty"] = [3]
    assert list(survey(backend).skipped) == [3]
    standin.devices["ibm_manila"]["faulty"] = [1]
    with pytest.raises(qm.InputError, match=r"Qubit 1 of ibm_manila .* out of order"):
        qm.run(qm.Idle(), 1e5, backend=backend, qubits=(0, 1))


@pytest.mark.parametrize(
    ("fate", "reply", "cause"),
    [
        ("failed", 404, "Control system fault"),
        ("failed", 500, "Control system fault"),
        ("too long", 410, "ran past its time limit"),
    ],
)
def test_a_failed_job_without_a_result_gives_its_reason_and_is_retried(standin, fate, reply, cause):
    standin.fates.append(fate)
    standin.inject("GET", "/job1/results", reply, times=99)
    with pytest.raises(qm.BackendError, match=cause):
        qm.run(qm.Gate("x"), 0.05, backend="ibm_manila", rounds=1, out="run")
    qm.resume("run", wait=False)
    assert len(standin.jobs) == 2


@pytest.mark.parametrize(
    ("name", "path", "cause"),
    [
        ("ibm_manila", "/configuration", r"configuration of ibm_manila \(Slow down\)"),
        ("least-busy", "/configuration", r"configuration of ibm_manila \(Slow down\)"),
        ("ibm_manila", "/backends", "configuration of ibm_manila"),
    ],
)
def test_a_device_that_cannot_be_read_just_now_is_not_called_unknown(standin, name, path, cause):
    standin.devices = {"ibm_manila": standin.devices["ibm_manila"]}
    standin.inject("GET", path, 429, text="Slow down.", times=1 + (path == "/backends"))
    with pytest.raises(Unreachable, match=cause):
        find_backend(name)
    assert find_backend(name).name == "ibm_manila"


def test_a_shot_is_priced_with_the_reset_before_it(standin):
    backend = IBMDevice(find_backend("ibm_manila")).backend
    reset = backend.properties().gate_length("reset", 0)
    pair = record_calibration(backend, (0, 1), rep_delay=20e-6)
    assert reset > 5e-6 and pair.shot_delay == pytest.approx(20e-6 + reset)


def test_a_faulty_qubit_leaves_the_calibration_of_the_others_unchanged(standin):
    plain = QiskitRuntimeService().backend("ibm_manila").target
    standin.devices["ibm_manila"]["faulty"] = [0]
    ours = IBMDevice(find_backend("ibm_manila")).target
    assert [q.t1 for q in ours.qubit_properties] == [q.t1 for q in plain.qubit_properties]
    for name in ("sx", "cx", "measure"):
        sound = {on: (p.error, p.duration) for on, p in plain[name].items() if 0 not in on}
        assert {on: (p.error, p.duration) for on, p in ours[name].items()} == sound
