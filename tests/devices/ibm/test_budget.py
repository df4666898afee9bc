"""A budget of QPU seconds against the stand-in's bills, which come in whole seconds."""

import pytest

import qmetro_circuits as qm

pytestmark = pytest.mark.filterwarnings("ignore::qmetro_circuits.QmetroWarning")


def start(budget=9.5):
    field = qm.Field((0.8, -0.5, 0.3))
    qm.run(field, 1.5, backend="ibm_manila", qpu_budget=budget, rounds=2, wait=False, out="run")


def finish(standin):
    while not (result := qm.resume("run", wait=False)).done:
        assert len(standin.jobs) < 3
    return [record.job for record in result.rounds]


def test_the_jobs_fill_whole_seconds_and_the_service_enforces_the_rest(standin):
    start()
    small, large = finish(standin)
    assert 2.8 < small["expected_seconds"] < 3 and 5.6 < large["expected_seconds"] < 6
    assert [job.request["cost"] for job in standin.jobs] == [9, 6]


def test_a_higher_bill_shrinks_the_large_job_as_if_shots_cost_that_much_more(standin):
    standin.seconds_per_job = 4
    start()
    small, large = finish(standin)
    markup = (4 - 2) / (small["expected_seconds"] - 2)
    assert 4.5 < 2 + markup * (large["expected_seconds"] - 2) < 5
    assert standin.jobs[1].request["cost"] == 5


def test_the_least_budget_is_in_whole_seconds(standin):
    with pytest.raises(qm.InputError, match=r"at least 6, .*start_from.*rounds=1"):
        start(5.5)
    assert not standin.jobs


@pytest.mark.parametrize(
    ("unknown", "bound", "markup"), [(qm.Idle(), 1e5, 1), (qm.Gate("x"), 0.05, 1.3)]
)
def test_metered_bills_stay_within_the_budget_and_no_job_is_cut_off(
    standin, unknown, bound, markup
):
    standin.seconds_per_job, standin.markup = None, markup
    result = qm.run(unknown, bound, backend="ibm_manila", qpu_budget=12.5, out="run")
    assert (result.done, result.status) == (True, "ok")
    assert 10 <= sum(job.seconds for job in standin.jobs) <= 12
