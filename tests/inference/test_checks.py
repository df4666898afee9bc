"""Each check on counts made by hand, on either side of what it is there to tell apart."""

from dataclasses import replace

import numpy as np
import pytest

import qmetro_circuits as qm
from qmetro_circuits.inference import checks
from qmetro_circuits.inference.posterior import Normal, Posterior, Residuals
from qmetro_circuits.inference.thresholds import ALARM, LAST_ALARM
from tests.reference import predict

BETA = np.array([0.5, -0.6, 0.3])


def make_posterior(size=0.0, sigma=1e-3):
    mean, covariance = np.array([size, 0, 0]), np.eye(3) * sigma**2
    return Posterior(mean, covariance, sigma, mean[None], covariance)


def weigh_shift(chi_squared, earlier_share, locked=True):
    """Two rounds whose estimates differ by this χ², of which the first has this much weight."""
    weights = 1e6 * np.array([earlier_share, 1 - earlier_share])
    shift = np.sqrt(chi_squared * (1 / weights).sum())
    score = np.outer(weights * [0, shift], [1, 0, 0])
    jobs, information = np.array([1, 2]), np.multiply.outer(weights, np.eye(3))
    residuals = Residuals(None, None, None, jobs, None, None, None, score, information, None)
    return checks.weigh_disagreement(residuals, 1e3, locked=locked)


def weigh_guards(left, shots, contrast=1.0):
    """Guards of a field that is fitted at zero, from whose Bell state `left` shots have gone."""
    left = np.atleast_1d(left)
    counts = np.outer(shots - left, [1, 0, 0, 0]) + np.outer(left, [0, 1, 0, 0])
    found = np.tile((1 - contrast) / 4 + np.array([contrast, 0, 0, 0]), (len(left), 1))
    rows, ones = np.arange(len(left)), np.ones(len(left))
    return checks.weigh_guards(
        Residuals(counts, found, rows, ones, ones, ones > 0, contrast * ones, None, None, None)
    )


def tell_expected(fields, spoil=lambda number, chances: chances, **options):
    """Return a controller that was told the expected counts of one field in each round."""
    apparatus = qm.Apparatus(twirl="none")
    controller = qm.Controller(1, apparatus=apparatus, **{"rounds": len(fields)} | options)
    for beta in fields:
        plan = controller.ask()
        shots = np.array([[setting.shots] for setting in plan.settings])
        controller.tell(np.rint(shots * spoil(plan.number, predict(plan, beta))))
    return controller


def test_settled_rounds_disagree_beyond_a_chi_squared_that_is_rare():
    assert weigh_shift(21, 0.5) < LAST_ALARM < weigh_shift(25, 0.5)
    assert weigh_shift(22.5, 0.5) < LAST_ALARM  # any two rounds could have differed


def test_a_modest_shift_is_forgiven_while_the_time_grows_unless_the_guards_doubt_the_lock():
    assert 0 < weigh_shift(28, 0.01) < LAST_ALARM < weigh_shift(28, 0.01, locked=False)
    assert weigh_shift(50, 0.01) > ALARM


def test_guards_forgive_what_a_sound_round_can_show():
    assert weigh_guards(1, 20) < 4  # one stray shot
    assert weigh_guards(12, 3000) < 4  # a loss that the fit has not yet seen
    assert weigh_guards(420, 1000, contrast=0.4) < 0  # a decay that is not exponential


def test_guards_that_follow_an_alias_are_caught_with_few_shots():
    fractions = np.array([0.47, 0.113, 0.263, 0.043])
    left = np.rint(4 * np.sin(3 * np.pi * fractions) ** 2)
    assert weigh_guards(left, 4, contrast=0.95) > ALARM
    assert weigh_guards(0 * left, 4, contrast=0.95) < 0


def test_no_loss_of_contrast_excuses_a_guard_that_always_leaves():
    assert weigh_guards(30, 30, contrast=0.5) > 3


def test_an_estimate_is_beyond_the_bound_or_of_another_field_only_past_its_errors():
    assert [checks.is_beyond(make_posterior(size), 1) for size in (1.003, 1.02)] == [False, True]
    here, near, far = (Normal(np.array([x, 0, 0]), 1e-6 * np.eye(3)) for x in (0, 5e-3, 0.015))
    assert [checks.differ(here, there) for there in (near, far)] == [False, True]


def test_a_posterior_is_ambiguous_if_far_wider_than_its_peak():
    for samples in (None, np.zeros((1, 3))):
        peak = replace(make_posterior(), samples=samples)
        wider = [replace(peak, covariance=factor * peak.covariance) for factor in (5, 50)]
        assert [*map(checks.is_ambiguous, wider)] == [False, True]


def test_counts_that_leak_between_outcomes_fit_poorly_and_widen_the_error_bars():
    def leak(_, chances):  # the last circuit, which is a third of the signal
        chances[-1] = 0.7 * chances[-1] + 0.3 * np.roll(chances[-1], 1)
        return chances

    clean, spoilt = (tell_expected([BETA], *s, shots=100_000) for s in ((), (leak,)))
    assert (clean.status, spoilt.status) == ("ok", "poor-fit")
    assert spoilt.covariance.trace() > 3 * clean.covariance.trace()


def test_a_decay_is_reported_only_once_it_differs_from_a_constant_loss():
    def lose(exponents):
        return lambda number, chances: 0.25 + np.exp(-exponents[number - 1]) * (chances - 0.25)

    constant, decaying = (
        tell_expected([BETA] * 3, lose(e)) for e in ((0.1, 0.1, 0.15), (0, 0.02, 0.7))
    )
    assert constant.rounds[-1].decay_rate == 0
    assert constant.rounds[-1].zero_time_contrast == pytest.approx(0.87, abs=0.05)
    assert decaying.rounds[-1].decay_rate > 0
