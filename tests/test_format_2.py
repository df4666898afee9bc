"""Folders of format version 2, as that version wrote them. Never make the archive again."""

import csv
import json
import tarfile
from pathlib import Path

import pytest

import qmetro_circuits as qm
from qmetro_circuits.cli.app import execute
from tests.reference import chi_squared


@pytest.fixture
def stored(tmp_path):
    with tarfile.open(Path(__file__).parent / "fixtures" / "version-2.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


@pytest.mark.parametrize("name", ["run", "device", "survey/qubit-001"])
def test_a_run_opens_whole(stored, name):
    result = qm.load(stored / name)
    last = json.loads((stored / name / "round-002.json").read_text())
    assert (result.status, result.warnings, len(result.rounds)) == ("ok", (), 2)
    assert result.beta_hat.tolist() == last["beta_hat"]
    assert result.covariance.tolist() == last["covariance"]
    assert result.drift.tolist() == last.get("drift", [0, 0, 0])
    assert [*result.derived.get("zz_hz", ())] == last.get("zz", [])
    for setting, counts, circuit in zip(
        result.rounds[1].plan.settings, result.rounds[1].counts, last["circuits"], strict=True
    ):
        assert counts.tolist() == [*circuit["counts"].values()]
        assert [*setting.before, *setting.after] == pytest.approx(
            circuit["before"] + circuit["after"]
        )


def test_a_run_goes_on(stored):
    result = qm.resume(stored / "run", rounds=3)
    assert (len(result.rounds), result.status) == (3, "ok")
    assert chi_squared(result, result.true_beta) < 20


def test_a_run_and_a_survey_serve_as_starts(stored):
    earlier, survey = qm.load(stored / "run"), qm.load(stored / "survey")
    asked = earlier.problem
    options = {"backend": asked.backend, "noise": asked.noise, "shots": 4000, "seed": 5}
    later = qm.run(asked.unknown, asked.goal.bound, start_from=stored / "run", **options)
    bound, chip = survey.problem.goal.bound, {"backend": survey.origin.name, "qpu_budget": 5}
    again = qm.survey(survey.unknown, bound, start_from=stored / "survey", seed=5, **chip)
    for result in (later, *again.results.values()):
        assert (len(result.rounds), result.status) == (1, "ok") and result.problem.start
        assert chi_squared(result, result.true_beta) < 20


def test_a_survey_and_a_study_open(stored):
    survey = qm.load(stored / "survey")
    assert {qubit: result.status for qubit, result in survey.results.items()} == {0: "ok", 1: "ok"}
    assert [case.trials for case in qm.Study.load(stored / "study").cases] == [3, 3]


@pytest.mark.filterwarnings("ignore::qmetro_circuits.QmetroWarning")
def test_a_lab_takes_the_counts_of_the_round_that_was_due(stored):
    sheet = stored / "lab" / "round-001.csv"
    rows = [*csv.DictReader(sheet.read_text().splitlines())]
    with sheet.open("w", newline="") as file:
        writer = csv.DictWriter(file, [*rows[0]])
        writer.writeheader()
        counts = {"count_00": 2, "count_01": 2, "count_10": 1, "count_11": 1}
        writer.writerows(row | counts for row in rows)
    assert execute(["tell", str(stored / "lab"), str(sheet)]) == 0
    assert qm.load(stored / "lab").rounds[0].counts.tolist() == [[2, 2, 1, 1]] * len(rows)
