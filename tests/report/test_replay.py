from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import qmetro_circuits as qm
from qmetro_circuits.report.findings import explain_run
from qmetro_circuits.report.quantum_limit import trace_limit
from qmetro_circuits.report.replay import pool_fits, replay
from tests.report.samples import RATE, decaying, run


def test_every_count_is_shown_and_predicted_within_shot_noise():
    fits = replay(decaying())
    observed = np.concatenate([fit.observed for fit in fits])
    predicted = np.concatenate([fit.predicted for fit in fits])
    assert observed.sum() == 6 * 4000
    large = predicted > 10
    assert large.sum() > 40
    assert 0.2 < np.mean((observed - predicted)[large] ** 2 / predicted[large]) < 1.3


def test_contrasts_follow_the_simulated_decay():
    signals = [fit for fit in replay(decaying()) if not fit.guard]
    assert len(signals) == 6
    for fit in signals:
        assert np.ptp(fit.interval) < 0.2
        assert abs(fit.contrast - np.exp(-RATE * fit.time)) < 2 * np.ptp(fit.interval) + 0.01


def test_a_transmons_counts_are_set_beside_its_own_model(tmp_path):
    noise = qm.Noise(t1=150e-6, t2=100e-6, readout=0.02, zz=4e3, parity=5e3)
    idle = qm.Idle(planted=(1e4, 0, -3e4))
    result = qm.run(idle, 1e5, backend="exact", noise=noise, qpu_budget=8, seed=1, out=tmp_path)
    loaded = qm.load(tmp_path)
    assert (loaded.apparatus, loaded.derived) == (result.apparatus, result.derived)
    assert loaded.to_dict() == result.to_dict() and loaded.rounds[1].plan == result.rounds[1].plan
    fits = replay(loaded)
    observed, predicted = np.concatenate([(f.observed, f.predicted) for f in fits], axis=1)
    assert observed.sum() == sum(record.shots for record in result.rounds)
    assert 0.3 < np.mean((observed - predicted) ** 2 / predicted) < 1
    best = min((fit for fit in fits if not fit.guard), key=lambda fit: np.ptp(fit.interval))
    assert (
        0.9 * np.exp(-best.time / 100e-6) - 0.1 < best.contrast < np.exp(-best.time / 120e-6) + 0.1
    )
    texts = [text.get_text() for text in qm.plot.circuit(loaded).texts]
    assert "wait" in texts and "H" not in texts


def test_pooled_contrasts_are_fewer_and_sharper():
    result = run(noise=qm.Noise(depolarizing=0.2), rounds=12)
    fits = [fit for fit in replay(result) if not fit.guard]
    pooled = pool_fits(fits, 3)
    assert len(pooled) <= 3 < len(fits)
    widths = [min(np.ptp(fit.interval) for fit in group) for group in (pooled, fits[1:])]
    assert widths[0] < widths[1] / 1.5
    for fit in pooled:
        assert abs(fit.contrast - np.exp(-0.2 * fit.time)) < 0.08


def test_a_gates_contrast_and_limit_allow_for_the_waits_between_its_uses():
    result = qm.run(qm.Gate("x"), 0.05, backend="fake_fez", qpu_budget=8, seed=1)
    ax = qm.plot.contrast(result, Figure().subplots())
    points, _, (bars,) = ax.containers[0]
    (fit,) = [line for line in ax.lines if line.get_label().endswith(": fit")]
    assert np.array_equal(fit.get_xdata(), points.get_xdata())
    widths = [np.ptp(bar[:, 1]) for bar in bars.get_segments()]
    assert (abs(fit.get_ydata() - points.get_ydata()) < 1.5 * np.array(widths)).all()
    # Circuits with long waits lose far more contrast in each use than those with short ones.
    rates = np.log(max(fit.get_ydata()) / fit.get_ydata()) / fit.get_xdata()
    assert rates.max() > 5 * rates[fit.get_xdata().argmax()]

    # A shot that reads one component gives it at most 4c²t², and a Bell shot gives that to all.
    fits = replay(result)
    most = sum(4 * (f.fitted * f.time) ** 2 * f.observed.sum() for f in fits)
    assert 0.6 < trace_limit(result)[-1] / np.sqrt(9 / most) < 1.3
    other = replace(result, rounds=tuple(replace(r, decay_rate=1.0) for r in result.rounds))
    assert trace_limit(other) == pytest.approx(trace_limit(result))
    assert max(widths) < 0.6
    assert "channel bound" not in " ".join(explain_run(result))
    texts = [text.get_text() for text in qm.plot.circuit(result, Figure().subplots()).texts]
    assert any(text.endswith("ns gaps") for text in texts)
