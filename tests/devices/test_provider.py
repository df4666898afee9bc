"""Another provider's device, through the whole loop."""

import json
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit.providers import JobError, JobStatus
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator

import qmetro_circuits as qm
from qmetro_circuits.devices import provider
from tests.hidden_device import HiddenDevice

FIELD = (2e4, -3e4, 1e4)


class Moody(HiddenDevice):
    """Its job number `when` has a `mishap`."""

    def __init__(self, mishap=None, when=2):
        super().__init__(field=FIELD)
        self.mishap, self.when, self.submitted = mishap, when, {}

    def run(self, circuits, **options):
        job = super().run(circuits, **options)
        self.submitted[job.job_id()] = job
        if self.jobs == self.when and self.mishap:
            self.mishap(job)
        return job


class Retrieving(Moody):
    def retrieve_job(self, job_id):
        return self.submitted[job_id]


def raising(error):
    def method(*args, **options):
        raise error

    return method


def interrupt_once(job):
    def status():
        del job.status
        raise KeyboardInterrupt

    job.status = status


def run(device, **options):
    return qm.run(qm.Idle(), 1e5, backend=device, **{"shots": 400, "rounds": 2} | options)


@pytest.fixture(autouse=True)
def folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


def test_a_job_that_only_runs_within_result_is_not_polled():
    class CompositeDirectAccessJob:  # as AQT's, which stays in its first state until then
        status = raising(AssertionError("polled"))

        def __init__(self, job):
            self.job_id, self.result = job.job_id, job.result

    class Direct(Moody):
        def run(self, circuits, **options):
            return CompositeDirectAccessJob(super().run(circuits, **options))

    assert run(Direct(), rounds=1).done


def test_one_run_call_for_each_round_and_nothing_left_behind():
    device = Moody()
    result = run(device, shots=2000, rounds=3)
    miss = result.beta_hat - FIELD
    assert miss @ np.linalg.solve(result.covariance, miss) < 16
    assert result.rms_error < 5e3
    assert device.jobs == 3
    assert sum(r.job["expected_seconds"] for r in result.rounds) == pytest.approx(
        device.qpu_seconds, abs=0.003
    )
    assert result.folder is None
    assert not list(Path().iterdir())


def test_an_interrupted_run_without_a_folder_keeps_its_paid_rounds():
    device = Moody(interrupt_once)
    with pytest.raises(KeyboardInterrupt) as caught:
        run(device)
    (folder,) = Path().iterdir()
    assert folder.name in caught.value.__notes__[0]
    with pytest.raises(qm.InputError, match="backend="):
        qm.resume(folder)
    assert qm.resume(folder, device).done
    assert device.jobs == 2


def test_a_new_process_uses_retrieve_job_if_there_is_one(monkeypatch):
    device = Retrieving()
    run(device, wait=False, out="run")
    monkeypatch.setattr(provider, "_JOBS", {})
    assert qm.resume("run", device).done
    assert device.jobs == 2


def test_a_job_that_cannot_be_retrieved_is_left_to_the_user(monkeypatch):
    device = Moody()
    run(device, wait=False, out="run")
    monkeypatch.setattr(provider, "_JOBS", {})
    with pytest.raises(qm.BackendError, match=r"no retrieve_job.*resubmit=True"):
        qm.resume("run", device)
    assert device.jobs == 1
    assert qm.resume("run", device, resubmit=True).done
    assert device.jobs == 3


def test_a_run_call_that_raises_may_have_made_a_job():
    device = Moody(raising(ConnectionError("link\ndown")))
    with pytest.raises(qm.BackendError, match=r"\(link down\).*Cannot tell"):
        run(device, out="run")
    with pytest.raises(qm.BackendError, match="Cannot tell"):
        qm.resume("run", device)
    assert device.jobs == 2
    assert qm.resume("run", device, resubmit=True).done


def test_a_failed_job_is_retried():
    device = Moody(fail)
    with pytest.raises(qm.BackendError, match=r"round 2 failed \(laser unlocked\)"):
        run(device, out="run")
    assert qm.resume("run", device).done
    assert device.jobs == 3


def test_two_devices_with_the_same_job_ids_are_kept_apart():
    devices = {"up": HiddenDevice(field=(0, 0, 6e4)), "down": HiddenDevice(field=(0, 0, -6e4))}
    for name, device in devices.items():
        run(device, rounds=1, shots=2000, wait=False, out=name)
    up, down = (qm.resume(name, device).beta_hat[2] for name, device in devices.items())
    assert up > 3e4
    assert down < -3e4


def test_a_round_is_split_for_a_device_that_takes_few_circuits(monkeypatch):
    whole = run(Moody(), rounds=1)
    monkeypatch.setattr(Moody, "max_circuits", len(whole.rounds[0].counts) // 2 - 1)
    device = Retrieving()
    run(device, rounds=1, wait=False, out="run")
    monkeypatch.setattr(provider, "_JOBS", {})
    (record,) = qm.resume("run", device).rounds
    assert np.array_equal(record.counts, whole.rounds[0].counts)
    assert (device.jobs, record.job["id"]) == (3, "hidden-1 + hidden-2 + hidden-3")


def fail(job):
    job.status, job.result = lambda: JobStatus.ERROR, raising(JobError("laser unlocked"))


@pytest.mark.parametrize(
    ("mishap", "words", "resubmit"),
    [
        (fail, "laser unlocked", False),
        (raising(ValueError("too long")), "a part of it was refused: too long", False),
        (raising(ConnectionError("down")), "may have been received: down", True),
    ],
)
def test_only_the_failed_part_of_a_round_is_sent_again(monkeypatch, mishap, words, resubmit):
    size = len(run(Moody(), rounds=1).rounds[0].counts) // 3 + 1
    monkeypatch.setattr(Moody, "max_circuits", size)
    device = Retrieving(mishap)
    with pytest.raises(qm.BackendError, match=words):
        run(device, rounds=1, out="run")
    monkeypatch.setattr(provider, "_JOBS", {})
    if resubmit:
        with pytest.raises(qm.BackendError, match="resubmit=True"):
            qm.resume("run", device)
    (record,) = qm.resume("run", device, resubmit=resubmit).rounds
    assert record.job["id"].startswith("hidden-1 + ")
    assert "hidden-2" not in record.job["id"]
    assert device.jobs == 4


class CircuitValidationError(RuntimeError):
    pass


def with_status(code):
    error = OSError(f"HTTP {code}")
    error.response = SimpleNamespace(status_code=code)
    return error


def after_a_timeout():
    error = ValueError("no reply")
    error.__cause__ = TimeoutError()
    return error


@pytest.mark.parametrize(
    ("error", "refused"),
    [
        (ValueError("too many shots"), True),
        (CircuitValidationError("no such gate"), True),
        (with_status(422), True),
        (with_status(502), False),
        (after_a_timeout(), False),
        (json.JSONDecodeError("garbled", "", 0), False),
        (RuntimeError("who knows"), False),
    ],
)
def test_a_refusal_is_told_from_a_job_that_may_exist(error, refused):
    device = Moody()
    device.run = raising(error)
    with pytest.raises(
        qm.BackendError, match="nothing was submitted" if refused else "Cannot tell"
    ):
        run(device, rounds=1, out="run")
    del device.run
    if refused:
        assert qm.resume("run", device).done


def test_a_target_and_a_run_are_enough():
    device = Moody()
    bare = SimpleNamespace(target=device.target, run=device.run)
    assert np.array_equal(run(bare, rounds=1).beta_hat, run(Moody(), rounds=1).beta_hat)


@pytest.mark.parametrize("options", [{}, {"noise_info": False, "basis_gates": ["u", "cz"]}])
def test_a_generic_backend_is_a_device_model(options):
    backend, beta = GenericBackendV2(3, seed=1, **options), (0.8, -0.5, 0.3)
    result = qm.run(qm.Field(beta), 1.5, backend=backend, rounds=2, seed=1)
    assert np.all(np.abs(result.beta_hat - beta) < np.minimum(4 * result.sigma, 0.05))
    assert result.rounds[0].job is None


@pytest.mark.parametrize("make", [AerSimulator, lambda: GenericBackendV2(2, seed=1)])
def test_a_simulator_with_a_run_of_the_users_is_sent_jobs(make):
    backend = make()
    backend.run = raising(ConnectionError("my own run"))
    with pytest.raises(qm.BackendError, match="my own run"):
        run(backend, shots=12)


def test_modes_are_ibms():
    with pytest.raises(qm.InputError, match="leave mode out"):
        run(Moody(), mode="batch")


def test_a_known_simulator_is_labelled_seeded_and_resumed_freely(monkeypatch):
    arguments = (qm.Field((0.8, -0.5, 0.3)), 1.5)
    options = {"backend": BasicSimulator(), "shots": 12, "rounds": 1, "seed": 5}
    whole = qm.run(*arguments, **options)
    assert whole.backend["simulated"] is True
    qm.run(*arguments, **options, wait=False, out="run")
    monkeypatch.setattr(provider, "_JOBS", {})
    assert np.array_equal(qm.resume("run", options["backend"]).beta_hat, whole.beta_hat)
