import contextlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import qmetro_circuits as qm
from qmetro_circuits.storage import read_document, write_document
from tests.reference import chi_squared

FIELD = qm.Field((0.5, -0.3, 0.4))
VERSION_1 = Path(__file__).parents[1] / "fixtures" / "run-version-1"


@pytest.fixture
def saved(tmp_path):
    return qm.run(FIELD, 1, backend="exact", rounds=3, seed=1, out=tmp_path / "run", label="<é>")


def test_a_run_reads_back_whole(saved):
    loaded = qm.load(saved.folder)
    assert loaded.to_dict() == saved.to_dict()
    for ours, theirs in zip(loaded.rounds, saved.rounds, strict=True):
        assert ours.plan == theirs.plan
        assert np.array_equal(ours.counts, theirs.counts)
    header = json.loads((saved.folder / "run.json").read_text())
    assert header["format_version"] == 3
    assert header["versions"]["numpy"] == np.__version__


def test_each_round_is_on_disk_as_it_ends(tmp_path):
    seen = []
    out = tmp_path / "run"
    qm.run(FIELD, 1, backend="exact", out=out, progress=lambda _: seen.append(qm.load(out)))
    assert [(len(r.rounds), r.done) for r in seen] == [(n, n == 4) for n in (1, 2, 3, 4)]


def test_nothing_is_written_without_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert qm.run(FIELD, 1, backend="exact").folder is None
    assert not list(tmp_path.iterdir())


def test_a_run_is_never_overwritten(saved):
    (saved.folder / "run.json").unlink()
    before = {path: path.read_bytes() for path in saved.folder.glob("*.json")}
    with pytest.raises(qm.RunFolderError, match="never overwritten"):
        qm.run(FIELD, 1, backend="exact", out=saved.folder)
    assert before == {path: path.read_bytes() for path in saved.folder.glob("*.json")}


def test_format_version_1_opens_and_resumes(tmp_path):
    result = qm.load(VERSION_1)
    stored = json.loads((VERSION_1 / "round-002.json").read_text())
    assert result.beta_hat.tolist() == stored["beta_hat"]
    assert (len(result.rounds), result.done, result.status) == (2, False, "ok")
    assert result.rounds[1].counts[0].tolist() == list(stored["circuits"][0]["counts"].values())
    assert result.circuits(0)[0].count_ops()["x"] > 0
    resumed = qm.resume(shutil.copytree(VERSION_1, tmp_path / "run"))
    assert len(resumed.rounds) == 3
    assert chi_squared(resumed, resumed.true_beta) < 20


DAMAGE = {
    "cut short": lambda text: text[: len(text) // 2],
    "checksum": lambda text: text.replace('"shots": 1000', '"shots": 1001'),
    "upgrade": lambda text: text.replace('"format_version": 3', '"format_version": 4'),
    "nested": lambda text: "[" * 10**5,
    "values": lambda text: "[" + "{}," * 10**6,
    "limit": lambda text: text + " " * 2**24,
    "format_version": lambda text: "[]",
}


@pytest.mark.parametrize("cause", DAMAGE)
def test_a_damaged_round_is_named_and_the_rest_opens(saved, cause):
    path = saved.folder / "round-002.json"
    path.write_text(DAMAGE[cause](path.read_text()))
    with pytest.warns(qm.QmetroWarning, match=f"round-002.json.*{cause}"):
        result = qm.load(saved.folder)
    assert [r.plan.number for r in result.rounds] == [1, 3]
    assert result.status == "damaged"
    assert np.array_equal(result.beta_hat, saved.beta_hat)
    with pytest.raises(qm.RunFolderError, match=r"round-002\.json"):
        qm.resume(saved.folder)


def test_the_rounds_open_without_their_header(saved):
    (saved.folder / "run.json").write_text("{")
    with pytest.warns(qm.QmetroWarning, match=r"run\.json"):
        result = qm.load(saved.folder)
    assert len(result.rounds) == 3
    assert "damaged" in str(result)


def test_a_newer_format_is_refused_by_name(saved):
    path = saved.folder / "run.json"
    path.write_text(DAMAGE["upgrade"](path.read_text()))
    with pytest.raises(qm.RunFolderError, match=r"run\.json.*upgrade"):
        qm.load(saved.folder)


def test_a_round_of_another_run_is_not_taken(saved, tmp_path):
    other = qm.run(FIELD, 1, backend="exact", seed=2, out=tmp_path / "other")
    shutil.copy(other.folder / "round-003.json", saved.folder)
    with pytest.warns(qm.QmetroWarning, match="not round 3 of this run"):
        assert len(qm.load(saved.folder).rounds) == 2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_reformatting_is_no_damage(saved, encoding):
    for path in saved.folder.glob("*.json"):
        text = json.dumps(json.loads(path.read_text()), indent=1, sort_keys=True)
        path.write_bytes(text.replace(".0,", ",").replace("\n", "\r\n").encode(encoding))
    assert qm.load(saved.folder).status == "ok"


@pytest.mark.filterwarnings("ignore::qmetro_circuits.QmetroWarning")
@pytest.mark.parametrize("name", ["run.json", "round-003.json"])
def test_any_value_anywhere_gives_a_result_or_a_clear_error(saved, name):
    """The checksum is made good, so that the reader itself meets each wrong value."""
    rng = np.random.default_rng(0)
    wrong = [None, "x", -1, 1e300, [], {}, [1], [[1]], True, 10**30]
    whole = read_document(saved.folder / name)
    statuses = set()
    for _ in range(150):
        data = node = json.loads(json.dumps(whole))
        while True:
            key = rng.choice(list(node)) if isinstance(node, dict) else rng.integers(len(node))
            if not (isinstance(node[key], dict | list) and node[key] and rng.random() < 0.75):
                break
            node = node[key]
        node[key] = wrong[rng.integers(len(wrong))]
        write_document(saved.folder / name, data)
        with contextlib.suppress(qm.QmetroError):
            result = qm.load(saved.folder)
            statuses.add(result.status)
            assert "status" in str(result)
            json.dumps(result.to_dict(), allow_nan=False)
    assert {"ok", "damaged"} <= statuses


def test_a_finished_run_is_not_fitted_again(saved, monkeypatch):
    monkeypatch.delattr(qm.Controller, "__init__")
    assert qm.resume(saved.folder).to_dict() == saved.to_dict()


def test_a_run_that_the_controller_would_now_have_ended_is_stored_as_ended(saved, monkeypatch):
    (saved.folder / "round-003.json").unlink()
    monkeypatch.setattr(qm.Controller, "done", property(lambda self: len(self.rounds) > 1))
    monkeypatch.setattr(qm.Controller, "stop_reason", "target-reached")
    for result in (qm.resume(saved.folder), qm.load(saved.folder)):
        assert (result.stop_reason, len(result.rounds)) == ("target-reached", 2)
        assert np.array_equal(result.beta_hat, saved.rounds[1].beta_hat)
