"""A job of many pairs, through the code that sends a run's."""

import numpy as np
import pytest

import qmetro_circuits as qm
from qmetro_circuits.circuits import sweeps
from qmetro_circuits.devices.hardware import build_workload
from qmetro_circuits.devices.ibm.account import find_backend
from qmetro_circuits.devices.ibm.device import IBMDevice
from qmetro_circuits.devices.jobs import JobRunner, Request
from qmetro_circuits.devices.ledger import Ledger, Terms
from tests import reference
from tests.devices.ibm import fixtures
from tests.devices.ibm.standin import DROP

standin = fixtures.standin


def half_turn(axis, qubits, circuits):
    """Return a pair whose field turns the Bell state into another one, by its axis."""
    plan = qm.Plan(1, (qm.Setting(1.0, 50, (0, 0, 0), slices=2 * (axis + 1)),) * circuits)
    return qm.Field(np.pi / 2 * np.eye(3)[axis]), qubits, plan


def test_layers_of_pairs_go_as_one_job_exactly_once(standin, tmp_path):
    device = IBMDevice(find_backend("ibm_manila"))
    layers = [half_turn(0, (0, 1), 2), half_turn(2, (4, 3), 1)], [half_turn(1, (1, 2), 1)]
    workload = build_workload(device, *layers)
    pause = 250e-6 + device.target["reset"][0,].duration
    slow = 2 + 50 * sum(
        pause + c.build().estimate_duration(device.target) for c in workload.circuits
    )
    assert workload.seconds == pytest.approx(slow, abs=1e-9)

    request = Request(round=1, plan={"any": "data"}, shape=(3, 2), build=lambda: workload)
    standin.inject("POST", "/jobs", DROP, served=True)
    for _ in range(2):
        runner = JobRunner(device, Ledger("id", tmp_path, Terms()), wait=True, resubmit=False)
        counts, job = runner.run(request)
        assert counts.argmax(axis=2).tolist() == [[2, 1], [2, 0], [3, 0]]
        assert (job.id, job.billed_seconds, len(standin.jobs)) == ("job1", 3, 1)


def test_a_large_job_goes_as_sweeps_and_comes_back_in_order(standin, monkeypatch):
    monkeypatch.setattr(sweeps, "PLAIN_INSTRUCTIONS", 0)
    # Two evolutions take turns, and a third stands alone. Each flip gives one outcome for sure.
    rows = [(2, 0), (4, 1), (6, 2), (2, 3), (4, 2), (2, 1)]
    plan = qm.Plan(1, tuple(qm.Setting(1.0, 30, (0, 0, 0), n, flip=flip) for n, flip in rows))
    fields = {(0, 1): (np.pi / 2, 0, 0), (4, 3): (0, 0, np.pi / 2)}
    device = IBMDevice(find_backend("ibm_manila"))
    workload = build_workload(device, [(qm.Field(b), q, plan) for q, b in fields.items()])
    request = Request(round=1, plan={}, shape=(6, 2), build=lambda: workload)
    counts, _ = JobRunner(device, Ledger("id", None, Terms()), wait=True, resubmit=False).run(
        request
    )
    assert len(standin.jobs[0].circuits) == 3
    for k, beta in enumerate(fields.values()):
        assert np.array_equal(
            counts[:, k].argmax(axis=1), reference.predict(plan, beta).argmax(axis=1)
        )
    assert sweeps.build_circuits(workload.circuits) == [c.build() for c in workload.circuits]
