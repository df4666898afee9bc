import numpy as np
import pytest

from qmetro_circuits.paper.averages import average, fit_slope, locate_minimum, share

X = np.linspace(1, 3, 9)


@pytest.mark.parametrize(
    ("measure", "truth"),
    [
        (lambda rng: average(rng.exponential(2, 300)), 2),
        (lambda rng: share(rng.random(300) < 0.3), 0.3),
        (lambda rng: fit_slope(X[:, None], X[:, None] ** -1.5 * rng.chisquare(3, (9, 100))), -1.5),
        (
            lambda rng: locate_minimum(
                X, np.cosh(X - 1.8)[:, None] * rng.chisquare(3, (9, 2000)), rng
            ),
            1.8,
        ),
    ],
)
def test_values_scatter_about_the_truth_by_their_errors(measure, truth):
    rng = np.random.default_rng(0)
    values, errors = np.transpose([measure(rng) for _ in range(100)])
    pulls = (values - truth) / errors
    assert abs(pulls.mean()) < 0.4
    assert pulls.std() == pytest.approx(1, abs=0.25)


def test_an_event_never_seen_still_has_an_error():
    value, error = share(np.zeros(100))
    assert value == 0 < error
