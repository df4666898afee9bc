"""Seeded runs give the numbers of their revision, and a study never mixes two revisions.

python -m tests.studies.test_revision  # adds the fingerprints of a new revision
"""

import json
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import qmetro_circuits as qm
from qmetro_circuits.simulators.exact import ExactBackend
from qmetro_circuits.studies import executors, trial

TABLE = Path(__file__).with_name("fingerprints.json")
FIELD = qm.Field((0.8, -0.5, 0.3))
IDLE = qm.Idle(planted=(2e4, -1e4, 5e4))
GATE = qm.Gate("x", planted=(4e-3, -3e-3, 6e-3))
DECAY = qm.Noise(depolarizing=0.01)
FAULTS = qm.Noise(t1=2e-4, t2=1e-4, readout=0.02, drift=2e3, zz=4e3, parity=3e3)
DEVICE = qm.Apparatus(slice_time=0.5, time_step=0.01, equal_shots=True, pulse_pairs=1)
DRIFTING = replace(DEVICE, pulse_pairs=0, drifts=True)
PAID = replace(DEVICE, pulse_pairs=0, prices=qm.Prices(job=2, shot=3e-4, time=1e-4, step=1))
#: The last bits of another CPU move a fingerprint by far less, and one other count by far more.
TOLERANCE = 1e-4
#: They also reach the controller's tuned numbers, which benchmarks/knock_out.py checks.
RUNS = {
    **{
        p: (FIELD, 1.5, {"policy": p})
        for p in ("auto", "paper", "paper-modified", "none", "oracle")
    },
    "budget": (FIELD, 1.5, {"time_budget": 1e4}),
    "target": (FIELD, 1.5, {"target_error": 1e-4}),
    "few shots": (FIELD, 1.5, {"shots": 10}),
    "decay": (FIELD, 1.5, {"noise": DECAY}),
    "drift": (FIELD, 1.5, {"noise": qm.Noise(drift=1e-3), "rounds": 6}),
    "idle": (IDLE, 1e5, {"noise": qm.Noise(t1=2e-4, t2=1e-4, readout=0.02), "rounds": 3}),
    "gate": (GATE, 0.05, {"noise": qm.Noise(gate_error=1e-4)}),
    "transmon": (IDLE, 1e5, {"noise": FAULTS, "rounds": 3}),
    "transmon, paid": (IDLE, 1e5, {"noise": FAULTS, "qpu_budget": 8}),
    "transmon's gate": (GATE, 0.05, {"noise": qm.Noise(gate_error=4e-4), "qpu_budget": 8}),
    "paper, few shots": (FIELD, 1.5, {"policy": "paper", "shots": 120, "rounds": 8}),
    "long": (FIELD, 1.5, {"noise": DECAY, "rounds": 18, "shots": 200}),
    "out of reach": (FIELD, 1.5, {"noise": DECAY, "target_error": 2e-5}),
    "decay, budget": (FIELD, 1.5, {"noise": DECAY, "time_budget": 1e6}),
    "dephasing": (FIELD, 1.5, {"noise": qm.Noise(t2=8), "shots": 20_000, "rounds": 3}),
    "faint": (FIELD, 1.5, {"noise": qm.Noise(depolarizing=4), "shots": 300}),
    "no contrast": (FIELD, 1.5, {"noise": qm.Noise(depolarizing=12), "rounds": 3}),
    "within reach": (FIELD, 1.5, {"noise": DECAY, "target_error": 3.5e-4}),
    "paid": (FIELD, 1.5, {"apparatus": PAID, "qpu_budget": 9}),
    "paid, long": (FIELD, 1.5, {"apparatus": PAID, "qpu_budget": 4000, "noise": DECAY}),
    "beyond, in slices": (FIELD, 0.2, {"apparatus": qm.Apparatus(slice_time=1.45, time_step=1.45)}),
    "beyond": (FIELD, 0.2, {"apparatus": qm.Apparatus()}),
    "jump": (FIELD, 1.5, {"apparatus": qm.Apparatus(), "jump": 0.03, "rounds": 6}),
    "device": (FIELD, 1.5, {"apparatus": DEVICE, "noise": DECAY}),
    "device, few shots": (FIELD, 1.5, {"apparatus": DEVICE, "shots": 90}),
    "device, budget": (FIELD, 1.5, {"apparatus": DEVICE, "time_budget": 3e3}),
    "device, drift": (FIELD, 1.5, {"apparatus": DRIFTING, "jump": 0.02, "time_budget": 3e5}),
}


def drive(unknown, bound, jump=0.0, noise=None, **options):
    """Run on an apparatus of one's choice. After the third round, βz is larger by `jump`."""
    controller = qm.Controller(bound, **options)
    backend = ExactBackend(unknown, noise or qm.Noise(), options["apparatus"])
    while not controller.done:
        plan = controller.ask()
        controller.tell(
            backend.sample(plan, plan.number, np.array([0, 0, jump * (plan.number > 3)]))
        )
    return controller


def take_fingerprint(name):
    """The estimate in units of its own error, that error, the total time, shots and p-value."""
    unknown, bound, options = RUNS[name]
    with warnings.catch_warnings(action="ignore", category=qm.QmetroWarning):
        if "apparatus" in options:
            run = drive(unknown, bound, **options)
            truth = np.add(unknown.true_beta, [0, 0, options.get("jump", 0)])
        else:
            run = qm.run(unknown, bound, backend="exact", seed=1, **options)
            truth = run.true_beta
    variances = run.covariance.diagonal()
    pulls = (run.beta_hat - truth) / variances**0.5
    p_value = np.nansum([record.p_value for record in run.rounds])
    time, shots = np.sum([(record.total_time, record.shots) for record in run.rounds], axis=0)
    return [round(x, 6) for x in (*pulls, *np.log([variances.sum() ** 0.5, time]), shots, p_value)]


@pytest.mark.parametrize("name", RUNS)
def test_the_numbers_change_only_with_the_revision(name):
    expected = pytest.approx(json.loads(TABLE.read_text())[trial.REVISION][name], abs=TOLERANCE)
    assert take_fingerprint(name) == expected, "Give studies a new revision; see docs/studies.md."


def test_every_earlier_revision_is_known():
    assert list(json.loads(TABLE.read_text())) == [*trial.EARLIER_REVISIONS, trial.REVISION]


@pytest.fixture
def revise(monkeypatch):
    """Become a new revision, whose trials report `error`."""

    def become(revision, error, *, known=True):
        earlier, real = trial.EARLIER_REVISIONS + (trial.REVISION,) * known, trial.run_trial
        monkeypatch.setattr(trial, "EARLIER_REVISIONS", earlier)
        monkeypatch.setattr(trial, "REVISION", revision)
        monkeypatch.setattr(trial, "run_trial", lambda *a: real(*a) | {"error": error})
        trial.find_versions.cache_clear()

    yield become
    trial.find_versions.cache_clear()


def run(folder, trials):
    return qm.study(policy=["auto", "paper"], trials=trials, out=folder, rounds=1, workers=1)


def test_earlier_revisions_are_kept_whole_and_apart(tmp_path, revise):
    first, original = run(tmp_path, 3), trial.REVISION
    for revision, error, trials in (("second", 2.0, 2), ("third", 3.0, 4)):
        before = (tmp_path / "trials.jsonl").read_bytes()
        revise(revision, error)
        for wanted in (trials - 1, trials):
            with pytest.warns(qm.QmetroWarning, match="earlier revision"):
                found = run(tmp_path, wanted)
        assert [case.key for case in found.cases] == [case.key for case in first.cases]
        assert [case.rms_error.value for case in found.cases] == [error, error]
        assert (tmp_path / "trials.jsonl").read_bytes().startswith(before)

    whole = qm.Study.load(tmp_path)
    assert not whole.warnings
    assert [(case.name, case.trials, case.rms_error.value) for case in whole.cases[1::2]] == [
        (f"paper, revision={original}", 3, first.cases[1].rms_error.value),
        ("paper, revision=second", 2, 2.0),
        ("paper", 4, 3.0),
    ]
    keys = [row["case"] for row in whole.rows()]
    assert [keys.count(case.key) for case in whole.cases] == [3, 3, 2, 2, 4, 4]
    assert len((tmp_path / "trials.jsonl").read_text().splitlines()) == len(keys)


def test_a_failure_to_start_leaves_the_earlier_folder_as_it_was(tmp_path, revise, monkeypatch):
    first = run(tmp_path, 2)
    revise("second", 2.0)
    monkeypatch.setattr(executors, "open_executor", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run(tmp_path, 2)
    assert qm.Study.load(tmp_path).to_dict() == first.to_dict()


def test_an_earlier_revision_keeps_the_versions_that_made_it(tmp_path, revise, monkeypatch):
    first = run(tmp_path, 2)
    packages = trial.list_versions() | {"qmetro-circuits": "99"}
    monkeypatch.setattr(trial, "list_versions", lambda: packages)
    revise("second", 2.0)
    with pytest.warns(qm.QmetroWarning, match="earlier revision"):
        assert run(tmp_path, 2).versions["qmetro-circuits"] == "99"
    cases = json.loads((tmp_path / "study.json").read_text())["cases"]
    assert [c["versions"] for key, c in cases.items() if "@" in key] == [first.versions] * 2


def test_an_unknown_revision_is_refused(tmp_path, revise):
    run(tmp_path, 2)
    before = {path: path.read_bytes() for path in tmp_path.glob("*.json*")}
    revise("second", 2.0, known=False)
    with pytest.raises(qm.InputError, match="other versions"):
        run(tmp_path, 3)
    assert before == {path: path.read_bytes() for path in before}


if __name__ == "__main__":
    table = json.loads(TABLE.read_text()) if TABLE.exists() else {}
    if trial.REVISION in table:
        raise SystemExit(f"{trial.REVISION} has its fingerprints; choose a new revision first.")
    table[trial.REVISION] = {name: take_fingerprint(name) for name in RUNS}
    text = json.dumps(table).replace("{", "{\n  ").replace("], ", "],\n  ").replace("}, ", "},\n")
    TABLE.write_text(text + "\n")
