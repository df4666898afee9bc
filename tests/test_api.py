import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from qiskit_aer import AerSimulator

import qmetro_circuits as qm

FIELD = qm.Field((0.8, -0.5, 0.3))


def stop_after_one(record):
    raise KeyboardInterrupt


def interrupted(folder, **options):
    with pytest.raises(KeyboardInterrupt):
        qm.run(FIELD, 1.5, out=folder, progress=stop_after_one, **options)
    assert len(qm.load(folder).rounds) == 1
    return folder


@pytest.mark.parametrize(
    "options",
    [
        {"backend": "exact", "policy": "paper"},
        {"backend": "aer", "noise": qm.Noise(t1=300, t2=200, readout=(0.01, 0.03))},
        {"backend": "fake_manila"},
    ],
    ids=lambda options: options["backend"],
)
def test_a_resumed_simulator_run_equals_the_uninterrupted_one(tmp_path, options):
    options = options | {"seed": 3, "rounds": 3, "shots": 300}
    whole = qm.run(FIELD, 1.5, **options)
    resumed = qm.resume(interrupted(tmp_path, **options))
    for first, second in zip(whole.rounds, resumed.rounds, strict=True):
        assert first.plan == second.plan
        assert np.array_equal(first.counts, second.counts)
    assert np.array_equal(whole.beta_hat, resumed.beta_hat)
    assert np.array_equal(whole.covariance, resumed.covariance)


def test_a_simulated_run_cannot_go_on_elsewhere(tmp_path):
    interrupted(tmp_path, backend=AerSimulator(), rounds=2)
    with pytest.raises(qm.InputError, match="on aer, not on exact"):
        qm.resume(tmp_path, "exact")
    assert qm.resume(tmp_path, AerSimulator()).done


def test_a_folder_has_one_driver(tmp_path):
    def intrude(record):
        with pytest.raises(qm.RunFolderError, match="Another process"):
            qm.resume(tmp_path)

    assert qm.run(FIELD, 1.5, backend="exact", out=tmp_path, progress=intrude).done


def test_saved_runs_and_the_exact_backend_need_no_qiskit(tmp_path):
    qm.run(qm.Gate("x"), 0.05, backend="exact", rounds=1, out=tmp_path)
    script = f"""
import sys, qmetro_circuits as qm
for folder in {[str(tmp_path), str(Path(__file__).parent / "fixtures/run-version-1")]}:
    print(qm.load(folder), qm.load(folder).to_dict())
qm.run(qm.Idle(planted=(1e4, 0, 0)), 1e5, backend="exact")
sys.exit("qiskit" in sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0


def test_a_warning_points_at_the_callers_line(tmp_path):
    qm.run(FIELD, 1.5, backend="exact", rounds=2, seed=1, out=tmp_path)
    (tmp_path / "round-001.json").unlink()
    with pytest.warns(qm.QmetroWarning, match="missing") as caught:
        qm.load(tmp_path)
    assert caught[0].filename == __file__
