import math
import shutil
from pathlib import Path

import pytest

import qmetro_circuits as qm
from qmetro_circuits.storage import read_document, write_document
from qmetro_circuits.studies import log, trial

VERSION_1 = Path(__file__).parent / "version_1"


def run(folder, trials=6, **arguments):
    return qm.study(trials=trials, out=folder, rounds=1, workers=1, **arguments)


@pytest.fixture
def ran(monkeypatch):
    """The numbers of the trials that really run."""
    numbers, real = [], trial.run_trial
    monkeypatch.setattr(trial, "run_trial", lambda c, n: numbers.append(n) or real(c, n))
    return numbers


def test_more_trials_and_cases_extend_a_study(tmp_path, ran):
    run(tmp_path, 3)
    extended = run(tmp_path, 5, shots=[100, 1000])
    assert ran == [0, 1, 2, 0, 1, 2, 3, 4, 3, 4]
    assert extended.cases == run(None, 5, shots=[100, 1000]).cases
    assert sorted(case.trials for case in qm.Study.load(tmp_path).cases) == [5, 5]


def test_fewer_trials_give_the_figures_of_the_first_ones(tmp_path):
    run(tmp_path, 6)
    fewer = run(tmp_path, 4)
    assert fewer.cases == run(None, 4).cases
    assert [row["trial"] for row in fewer.rows()] == [0, 1, 2, 3]


@pytest.mark.parametrize("cut", [1, 2, 200, 700, 10**6])
@pytest.mark.parametrize("filler", [b"", b"\0" * 100])
def test_a_torn_end_is_mended(cut, filler, tmp_path):
    expected = run(tmp_path, 7)
    rows = tmp_path / "trials.jsonl"
    whole = rows.read_bytes()
    rows.write_bytes(b"".join(whole.splitlines(True)[:6])[:-cut] + filler)
    assert run(tmp_path, 7).cases == expected.cases
    assert rows.read_bytes() == whole


@pytest.mark.parametrize(
    "damage",
    [
        lambda line: line[:50],
        lambda line: b"\xff" + line,
        lambda line: b"[" * 5000,
        lambda line: line + b" " * 30_000 + b"x",
        lambda line: b"[1, 2]",
        lambda line: line.replace(b'"trial": 2', b'"trial": -2'),
        lambda line: line.replace(b'"case": "', b'"case": "0'),
        lambda line: line.replace(b'"rounds": 1', b'"rounds": NaN'),
        lambda line: line.replace(b'"kappa"', b'"kappa": "", "other"'),
    ],
)
def test_a_damaged_line_is_reported_and_made_up_for(damage, tmp_path, ran):
    expected = run(tmp_path)
    rows = tmp_path / "trials.jsonl"
    lines = rows.read_bytes().split(b"\n")
    lines[2] = damage(lines[2])
    rows.write_bytes(b"\n".join(lines))
    with pytest.warns(qm.QmetroWarning, match="1 damaged line.*from line 3"):
        assert run(tmp_path).cases == expected.cases
    assert ran[6:] == [2]


def test_rows_that_are_reordered_repeated_or_resaved_give_the_same_figures(tmp_path):
    expected = run(tmp_path)
    rows = tmp_path / "trials.jsonl"
    rows.write_bytes("\r\n".join(rows.read_text().splitlines()[::-1] * 2).encode("utf-8-sig"))
    loaded = qm.Study.load(tmp_path)
    assert loaded.cases == expected.cases
    assert len(list(loaded.rows())) == 6


def test_there_is_one_writer_but_reading_goes_on(tmp_path):
    run(tmp_path)
    with log.Log(tmp_path).lock():
        with pytest.raises(qm.RunFolderError, match="Another study is writing"):
            run(tmp_path, 8)
        assert qm.Study.load(tmp_path).cases[0].trials == 6
    assert run(tmp_path, 8).cases[0].trials == 8


def rewrite_index(folder, **changes):
    write_document(folder / "study.json", read_document(folder / "study.json") | changes)


def test_other_versions_are_never_mixed_in(tmp_path):
    expected = run(tmp_path)
    rewrite_index(tmp_path, versions=expected.versions | {"numpy": "1.0"})
    before = {path: path.read_bytes() for path in tmp_path.glob("*.json*")}
    with pytest.raises(qm.InputError, match=r"other versions .*numpy [\d.]+, not 1\.0"):
        run(tmp_path, 7)
    with pytest.warns(qm.QmetroWarning, match="which other versions made"):
        assert run(tmp_path).cases == expected.cases
    assert before == {path: path.read_bytes() for path in before}


def test_a_newer_log_is_refused(tmp_path):
    run(tmp_path)
    rewrite_index(tmp_path, log_version=3)
    with pytest.raises(qm.RunFolderError, match=r"log version 3.*upgrade"):
        qm.Study.load(tmp_path)


def test_what_is_not_a_study_is_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for path in (tmp_path, tmp_path / "notes.txt"):
        with pytest.raises(qm.InputError, match="is not a study"):
            run(path)
    with pytest.raises(qm.InputError, match=r"no study\.json"):
        qm.Study.load(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_running_out_of_memory_stops_the_study_and_blames_no_trial(tmp_path, monkeypatch):
    def fail(*_, **__):
        raise MemoryError

    with monkeypatch.context() as patch, pytest.raises(MemoryError):
        patch.setattr(trial, "simulate", fail)
        run(tmp_path)
    with pytest.warns(qm.QmetroWarning, match="6 trial.* still to run"):
        assert "n/a" in str(qm.Study.load(tmp_path))
    assert run(tmp_path).cases == run(None).cases


def test_a_version_1_log_still_opens_and_keeps_its_keys(tmp_path, read_log):
    old = shutil.copytree(VERSION_1, tmp_path / "old")
    found, rows = qm.Study.load(old), read_log(old)
    assert [case.name for case in found.cases] == ["sample", "sample, depolarizing=0.01"]
    squares = [math.dist(row["beta"], row["beta_hat"]) ** 2 for row in rows[4:]]
    assert found.cases[1].rms_error.value == pytest.approx(math.sqrt(sum(squares) / 4))

    run(tmp_path / "new", 4, noise=[None, qm.Noise(depolarizing=0.01)], seed=5)
    for was, now in zip(rows, read_log(tmp_path / "new"), strict=True):
        assert (was["case"], was["seed"]) == (now["case"], now["seed"])
        assert was["beta"] == pytest.approx(now["beta"])
        assert was.keys() <= now.keys()
