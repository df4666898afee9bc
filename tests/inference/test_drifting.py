import numpy as np
import pytest

import qmetro_circuits as qm
from tests.reference import chi_squared, draw_field, measure

DRIFTING = qm.Apparatus(twirl="none", drifts=True)


def follow(change, seed, rate=0.0, apparatus=DRIFTING, **options):
    """Return a finished controller and each job's field, whose βz has this rms `change`."""
    rng, fields = np.random.default_rng(seed), []
    controller, centre = qm.Controller(1, apparatus=apparatus, **options), draw_field(rng, 0.9)
    while not controller.done:
        fields.append(centre + np.array([0, 0, change / 2**0.5]) * rng.normal())
        controller.tell(measure(controller.ask(), fields[-1], rng, lambda t: np.exp(-rate * t)))
    return controller, fields


@pytest.mark.parametrize("change", [1e-3, 0.03])
def test_each_round_is_of_its_own_field_and_the_size_of_the_drift_is_found(change):
    runs = [follow(change, seed, rounds=6) for seed in range(6)]
    assert {controller.status for controller, _ in runs} == {"ok"}
    misses = [chi_squared(*p) for c, fields in runs for p in zip(c.rounds, fields, strict=True)]
    assert 2 < np.mean(misses) < 4.3
    # Only the later rounds are fine enough to show a small change.
    ratios = [
        c.rounds[-1].drift / np.sqrt(np.mean(np.diff(f[2:], axis=0)[:, 2] ** 2)) for c, f in runs
    ]
    x, y, z = np.median(ratios, axis=0)
    assert max(x, y) < 0.05
    assert 0.5 < z < 2
    # The time settles where a change is an angle that a round can take.
    assert 0.15 < np.median([c.rounds[-1].time for c, _ in runs]) * change < 1.2


def test_a_field_that_is_still_after_all_keeps_most_of_its_precision():
    errors = [
        np.median([follow(0, s, apparatus=a)[0].covariance.trace() ** 0.5 for s in range(25)])
        for a in (DRIFTING, qm.Apparatus(twirl="none"))
    ]
    assert 1 < errors[0] / errors[1] < 1.7


def test_rounds_are_pooled_while_they_agree():
    traces = [r.covariance.trace() for r in follow(0, 1, rate=0.05, rounds=8)[0].rounds]
    assert traces[-1] < traces[2] / 2


def test_a_change_far_beyond_the_error_bars_is_followed_in_the_last_round():
    rng, controller = np.random.default_rng(2), qm.Controller(1, apparatus=DRIFTING)
    while not controller.done:
        plan = controller.ask()
        beta = np.array([0.3, 0.1, -0.2]) + np.array([0, 10 / plan.time, 0]) * (plan.number == 4)
        controller.tell(measure(plan, beta, rng))
    assert controller.status == "ok"
    assert chi_squared(controller, beta) < 16


@pytest.mark.parametrize("policy", ["auto", "paper", "paper-modified", "none"])
@pytest.mark.parametrize("equal_shots", [False, True])
def test_shots_and_time_budgets_hold_under_drift(policy, equal_shots):
    apparatus = qm.Apparatus(slice_time=0.6, equal_shots=equal_shots, twirl="readout", drifts=True)
    options = {"policy": policy, "shots": 600, "time_budget": 1e4, "rounds": 3}
    controller, fields = follow(0.02, 3, apparatus=apparatus, **options)
    assert sum(record.total_time for record in controller.rounds) <= 1e4
    for record in controller.rounds:
        assert sum(s.shots for s in record.plan.settings if s.role != "extra") <= 600
    assert chi_squared(controller, fields[-1]) < 20


@pytest.mark.parametrize("budget", [2e3, 1e5])
@pytest.mark.parametrize("equal_shots", [False, True])
def test_most_of_a_time_budget_goes_to_the_last_job_which_alone_counts(budget, equal_shots):
    apparatus = qm.Apparatus(slice_time=0.6, equal_shots=equal_shots, twirl="readout", drifts=True)
    controller, _ = follow(0.02, 1, 0.05, apparatus, time_budget=budget)
    spent = [record.total_time / budget for record in controller.rounds]
    assert spent[-1] > 0.55
    assert 0.9 < sum(spent) <= 1


@pytest.mark.parametrize("pulse_pairs", [0, 1])
@pytest.mark.parametrize("shots", [3, 6, 10, 14, 25, 45])
def test_no_circuit_is_left_without_shots(shots, pulse_pairs):
    """A device would run such a circuit with its default of a thousand or more."""
    apparatus = qm.Apparatus(slice_time=0.6, equal_shots=True, drifts=True, pulse_pairs=pulse_pairs)
    for record in follow(0.02, 0, apparatus=apparatus, shots=shots, rounds=3)[0].rounds:
        assert min(setting.shots for setting in record.plan.settings) > 0
        assert record.shots <= shots
