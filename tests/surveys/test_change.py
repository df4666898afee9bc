import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

import qmetro_circuits as qm


def move(survey, probe, sigmas):
    """Return the survey with one estimate moved by this many σ along its widest direction."""
    result = survey.results[probe]
    variances, axes = np.linalg.eigh(result.covariance)
    moved = replace(result, beta_hat=result.beta_hat + sigmas * variances[-1] ** 0.5 * axes[:, -1])
    return replace(survey, results={**survey.results, probe: moved})


def test_a_change_is_judged_by_both_error_bars_and_the_number_of_qubits(saved):
    # χ² = 8 has p = 0.046, which one qubit in three reaches by chance more often than that.
    change = qm.compare([saved.folder, move(move(saved, 1, 4), 4, 6)])
    assert list(change.p_values) == [4, 1, 0]
    assert change.p_values[1] == pytest.approx(0.0460, abs=1e-4)
    assert change.changed == [4]
    assert "1 of 3 qubits" in str(change)


def test_only_like_is_compared_with_like(saved):
    other = replace(saved, problem=replace(saved.problem, unknown=qm.Gate("sx")))
    with pytest.raises(qm.InputError, match="different things"):
        qm.compare([saved, other])
    with pytest.raises(qm.InputError, match="no survey"):
        qm.compare([saved, saved.results[0]])
    fewer = replace(saved, results={0: saved.results[0]})
    with pytest.warns(qm.QmetroWarning, match="can no longer be compared"):
        assert "qubit 4: ok before, not measured after" in str(qm.compare([saved, fewer]))


def test_the_change_is_the_later_minus_the_earlier_in_either_order(saved):
    later = replace(move(saved, 4, 6), created="2999-01-01T00:00:00+00:00")
    with pytest.warns(qm.QmetroWarning, match="later survey was given first"):
        change = qm.compare(iter([later, saved]))
    assert change.figures == qm.compare([saved, later]).figures
    assert (change.before, change.after) == (saved, later)
    assert "is the earlier one" in str(qm.SurveyChange(later, saved))


def test_an_unfinished_survey_and_a_lost_qubit_are_in_the_data(saved, tmp_path):
    beyond = replace(saved.results[4], status="beyond-bound")
    after = replace(saved, done=False, results={**saved.results, 4: beyond})
    with pytest.warns(qm.QmetroWarning):
        change = qm.compare([saved, after])
    data = json.loads(json.dumps(change.to_dict()))
    assert "after the change is not finished" in data["warnings"][0]
    assert data["warnings"][1].endswith("may have changed: 4.")
    last = data["qubits"][-1]
    assert (last["qubit"], last["changed"], last["status_after"]) == (4, None, "beyond-bound")
    assert qm.write_csv(change, tmp_path).read_text().splitlines()[-1].endswith("ok,beyond-bound")


def test_a_folder_of_two_surveys_stands_for_them(saved, tmp_path):
    for day in "ab":
        shutil.copytree(saved.folder, tmp_path / day)
    assert sorted(qm.compare(tmp_path).p_values) == [0, 1, 4]
