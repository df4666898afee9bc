import pytest

from qmetro_circuits.devices.ledger import Ledger, Terms, time_limit


def test_only_an_attempt_with_the_same_plan_can_lend_its_parts():
    ledger = Ledger("run", None, Terms())
    plan = {"times": [1.0]}

    def draft(shots, name=None):
        return ledger.draft(1, plan, 2.0).model_copy(update={"id": name, "shots": shots})

    for name, shots in ("a", 1), ("b", 2), (None, 1):
        ledger.add(draft(shots, name))
    assert ledger.find_same(draft(1), plan).id == "a"
    assert ledger.find_same(draft(3), plan) is None
    assert ledger.find_same(draft(1), {"times": [2.0]}) is None


@pytest.mark.parametrize(
    ("expected", "allowance", "limit"),
    [(2.5, None, 38), (2.5, 500, 38), (2.5, 9.7, 9), (1e5, None, 10_800)],
)
def test_the_time_limit_is_generous_within_the_allowance(expected, allowance, limit):
    assert time_limit(expected, allowance) == limit
