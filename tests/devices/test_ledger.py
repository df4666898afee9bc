from qmetro_circuits.devices.ledger import Ledger, Terms


def test_only_an_attempt_with_the_same_plan_can_lend_its_parts():
    ledger = Ledger("run", None, Terms())
    for name, plan in ("a", {"shots": 1}), ("b", {"shots": 2}), (None, {"shots": 1}):
        ledger.add(ledger.draft(1, plan, 2.0).model_copy(update={"id": name}), plan)
    assert ledger.find_same(1, {"shots": 1}).id == "a"
    assert ledger.find_same(1, {"shots": 3}) is None
