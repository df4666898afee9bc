import numpy as np

from qmetro_circuits.report.replay import replay
from tests.report.samples import RATE, decaying


def test_every_count_is_shown_and_predicted_within_shot_noise():
    fits = replay(decaying())
    observed = np.concatenate([fit.observed for fit in fits])
    predicted = np.concatenate([fit.predicted for fit in fits])
    assert observed.sum() == 6 * 4000
    large = predicted > 10
    assert large.sum() > 40
    assert 0.2 < np.mean((observed - predicted)[large] ** 2 / predicted[large]) < 1.3


def test_contrasts_follow_the_planted_decay():
    signals = [fit for fit in replay(decaying()) if not fit.guard]
    assert len(signals) == 6
    for fit in signals:
        assert fit.high - fit.low < 0.2
        assert abs(fit.contrast - np.exp(-RATE * fit.time)) < 2 * (fit.high - fit.low) + 0.01
