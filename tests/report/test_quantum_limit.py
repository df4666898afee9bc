import re
import sys
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import qmetro_circuits as qm
from qmetro_circuits.report import quantum_limit
from tests.report.samples import RATE, decaying, run
from tests.theory.test_channel import depolarizing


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


def test_a_transmons_limit_counts_its_ramsey_shots_and_forgets_what_drifts():
    noise = qm.Noise(t2=1e-4, drift=2e4, zz=4e3)
    idle = qm.Idle(planted=(0, 0, 2e4))
    result = qm.run(idle, 2e5, backend="exact", noise=noise, shots=4000, rounds=4, seed=1)
    limit = quantum_limit.trace_limit(result)[-1]
    still = replace(result.rounds[-1], drift=np.zeros(3))
    pooled = quantum_limit.trace_limit(replace(result, rounds=(*result.rounds[:-1], still)))[-1]
    assert pooled < limit < result.rms_error < 2 * limit
    assert "Ramsey" in " ".join(t.get_text() for t in qm.plot.circuit(result, Figure().gca()).texts)


def test_the_limit_of_every_strategy_is_the_channel_bound_of_short_steps():
    rate, step, total = 0.3, 1e-4, 50
    information = qm.theory.channel_bound(*depolarizing(np.exp(-rate * step), step)) * total / step
    limit = quantum_limit.find_strategy_limit(total, 1 / rate)
    assert limit == pytest.approx(3 / information**0.5, rel=1e-4)


def test_a_noisy_runs_report_gives_its_distance_from_the_channel_bound(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    result = decaying()
    page = qm.write_report(result, tmp_path / "run.html").read_text("utf-8")
    factor = float(re.search(r"channel bound\)\. The expected error is ([\d.]+) times", page)[1])
    expected = result.rms_error / np.sqrt(9 * RATE / 8 / result.total_time)
    assert 1 < factor == pytest.approx(expected, rel=0.15)  # γ is fitted


def test_there_is_no_limit_until_every_component_is_read():
    result = run(rounds=2)
    first, last = result.rounds
    along_z = tuple(replace(setting, axis=3) for setting in first.plan.settings)
    first = replace(first, plan=replace(first.plan, settings=along_z))
    limits = quantum_limit.trace_limit(replace(result, rounds=(first, last)))
    assert np.isnan(limits).tolist() == [True, False]
