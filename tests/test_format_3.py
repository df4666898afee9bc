"""A finished run of format version 3, as that version wrote it. Never make the archive again."""

import json
import tarfile
from pathlib import Path

import pytest

import qmetro_circuits as qm
from tests.reference import chi_squared


@pytest.fixture
def stored(tmp_path):
    with tarfile.open(Path(__file__).parent / "fixtures" / "version-3.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path / "run"


def test_a_run_opens_whole(stored):
    result, last = qm.load(stored), json.loads((stored / "round-002.json").read_text())
    assert last["format_version"] == 3
    assert (result.status, result.warnings, result.done, len(result.rounds)) == ("ok", (), True, 2)
    assert (result.problem.unit, result.origin.qubits) == ("kHz", (0, 1))
    assert result.apparatus.transmon.calibrated and result.apparatus.prices.job == 2
    shown = result.to_dict()["rounds"][1]
    for name in ("beta_hat", "covariance", "systematic", "drift", "change", "parameters", "budget"):
        assert shown[name] == last[name]
    record = result.rounds[1]
    assert record.counts.tolist() == [[*each["counts"].values()] for each in last["circuits"]]
    for setting, circuit in zip(record.plan.settings, last["circuits"], strict=True):
        rotations = circuit["before"] + circuit["after"]
        assert [*setting.before, *setting.after] == pytest.approx(rotations)


def test_a_run_goes_on_and_keeps_its_rounds(stored):
    before = {path: path.read_bytes() for path in stored.glob("round-*.json")}
    result = qm.resume(stored, rounds=3)
    assert (len(result.rounds), result.status) == (3, "ok")
    assert chi_squared(result, result.true_beta) < 20
    assert before == {path: path.read_bytes() for path in before}
