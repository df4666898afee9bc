import numpy as np
import pytest

import qmetro_circuits as qm
from qmetro_circuits.protocol.lowering import price_job
from tests import reference
from tests.hidden_device import HiddenDevice

BETA = (0.5, -0.3, 0.4)


def spend(budget, prices, decay=0.0, **arguments):
    apparatus = qm.Apparatus(slice_time=0.6, max_slices=10_000, equal_shots=True, prices=prices)
    controller = qm.Controller(1, qpu_budget=budget, apparatus=apparatus, **arguments)
    random = np.random.default_rng(1)
    while not controller.done:
        plan = controller.ask()
        controller.tell(reference.measure(plan, BETA, random, lambda time: np.exp(-decay * time)))
    assert controller.stop_reason == "qpu-budget"
    return [price_job(record.plan, apparatus.gate, prices) for record in controller.rounds]


@pytest.mark.parametrize("policy", ["auto", "paper", "paper-modified", "none"])
@pytest.mark.parametrize("budget", [4.4, 7.5, 30])
def test_the_budget_is_spent_and_never_passed(policy, budget):
    bills = spend(budget, qm.Prices(job=2, shot=250e-6, slice=2e-7), 0.05, policy=policy)
    assert 0.97 * budget < sum(bills) <= budget


def test_a_third_job_runs_only_where_a_longer_time_pays_for_it():
    prices = qm.Prices(job=2, shot=250e-6)
    short, long = spend(15, prices, decay=0.1), spend(15, prices, decay=0.002)
    assert (len(short), len(long)) == (2, 3)
    # A small job has 21·√N of the N shots that the budget could pay for.
    assert max(*long[:-1], short[0]) < 2 + 21 * np.sqrt(15 / 250e-6) * 250e-6


def test_whole_seconds_are_filled_with_a_margin():
    bills = spend(8.5, qm.Prices(job=2, shot=250e-6, step=1), decay=0.1)
    assert np.ceil(bills).tolist() == [3, 5]
    assert 4.8 < bills[1] < 4.9


@pytest.mark.parametrize(("step", "least"), [(0, 4.4), (1, 6)])
def test_too_small_a_budget_is_told_the_least_that_would_do(step, least):
    prices = qm.Prices(job=2, shot=250e-6, step=step)
    with pytest.raises(
        qm.InputError, match=f"two jobs .* at least {least}, .*start_from.*rounds=1"
    ):
        spend(least - 0.05, prices)
    assert len(spend(least, prices)) == 2


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"shots": 100}, "leave shots out"),
        ({"time_budget": 100}, "leave time_budget out"),
        ({"target_error": 0.1}, "leave target_error out"),
        ({"form": "continuous"}, "leave form out"),
        ({"mode": "session"}, "between its jobs"),
        ({"max_qpu_seconds": 7}, "a cap too"),
    ],
)
def test_what_cannot_go_with_a_budget_is_refused(given, message):
    with pytest.raises(qm.InputError, match=message):
        qm.run(qm.Field(BETA), 1, backend="exact", qpu_budget=8, **given)


def test_a_device_bills_no_more_than_the_budget():
    device = HiddenDevice(seed=1)
    result = qm.run(qm.Field(BETA), 1, backend=device, qpu_budget="7.5 s")
    assert 7.3 < device.qpu_seconds <= 7.5
    assert (result.status, result.stop_reason) == ("ok", "qpu-budget")


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_qubit_that_never_decays_keeps_enough_shots_for_its_lock(seed):
    field = np.array([5e3, -5e3, 2.4e4]) * seed
    options = {"backend": "exact", "noise": qm.Noise(readout=0.01), "qpu_budget": 8, "seed": seed}
    result = qm.run(qm.Idle(planted=field), 1e5, **options)
    assert min(s.shots for record in result.rounds for s in record.plan.settings) >= 5
    assert result.status == "ok" and reference.chi_squared(result, field) < 16
    assert result.rms_error < 150
