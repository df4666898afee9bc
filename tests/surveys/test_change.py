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
    assert "qubit 4: ok before, not measured after" in str(qm.compare([saved, fewer]))
