import numpy as np
import pytest

import qmetro_circuits as qm
from qmetro_circuits.report import quantum_limit
from tests.report.samples import RATE, decaying


@pytest.mark.parametrize("contrast", [0.3, 0.9])
def test_the_closed_forms_are_the_bounds_of_the_state(contrast):
    pytest.importorskip("cvxpy")
    state = qm.theory.evolved_state((0, 0, 0), 2.0, contrast=contrast)
    for joint, bound in (True, qm.theory.holevo_bound), (False, qm.theory.nagaoka_hayashi_bound):
        information = quantum_limit.find_information(2.0, contrast, joint=joint)
        assert 3 / information == pytest.approx(bound(*state), rel=1e-4)


def test_a_runs_limit_is_that_of_its_true_noise():
    result = decaying()
    fisher = sum(
        s.shots * qm.theory.qfim((0, 0, 0), s.time, contrast=np.exp(-RATE * s.time))
        for record in result.rounds
        for s in record.plan.settings
    )
    limit = quantum_limit.trace_limit(result)[-1]
    assert limit == pytest.approx(np.sqrt(qm.theory.weighted_bound(fisher)), rel=0.1)  # γ is fitted
    assert quantum_limit.find_best_limit(result, 1 / RATE) < limit < result.rms_error
