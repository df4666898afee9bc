import pytest

import qmetro_circuits as qm
from qmetro_circuits.api import plan
from qmetro_circuits.workflow.forecast import find_deepest
from tests.hidden_device import HiddenDevice

FIELD = qm.Field((0.8, -0.5, 0.3))


@pytest.mark.parametrize(
    ("unknown", "bound", "hidden"),
    [
        (qm.Idle(), 1e5, {"field": (2e4, -3e4, 1e4)}),
        (qm.Gate("x"), 0.05, {"gate_error": (0.008, -0.004, 0.003)}),
    ],
    ids=["idle", "gate"],
)
def test_a_forecast_comes_true_on_a_device_that_it_has_not_seen(unknown, bound, hidden):
    device = HiddenDevice(**hidden)
    options = {"backend": device, "shots": 4000, "rounds": 3}
    forecast = plan(unknown, bound, **options)
    assert device.jobs == 0
    result = qm.run(unknown, bound, **options)
    assert len(forecast.rounds) == device.jobs
    assert forecast.qpu_seconds == pytest.approx(device.qpu_seconds, rel=0.05)
    assert 0.5 < forecast.rms_error / result.rms_error < 2
    assert 0.4 < forecast.rounds[-1].depth / max(result.circuits(), key=len).depth() < 2.5
    assert forecast.qubits == tuple(result.backend["qubits"])
    last, circuits = result.rounds[-1].plan, result.circuits()
    deepest = circuits[last.settings.index(find_deepest(last, unknown.ideal))]
    assert deepest.depth() > 0.95 * max(circuits, key=len).depth()


def test_a_simulator_costs_nothing_and_a_target_sets_the_rounds():
    near, far = (plan(FIELD, 1.5, backend="exact", target_error=error) for error in (1e-2, 1e-7))
    assert len(near.rounds) < len(far.rounds)
    assert far.rms_error <= 1e-7
    assert far.qpu_seconds is None
    assert "this backend is a simulator" in repr(far)


@pytest.mark.usefixtures("one_rehearsal")
def test_a_target_out_of_reach_is_foreseen():
    forecast = plan(FIELD, 1.5, backend="fake_manila", target_error=1e-8, rounds=2, shots=200)
    assert forecast.warnings[0].startswith("In the dry run")
    assert forecast.qpu_seconds > 4


@pytest.mark.usefixtures("one_rehearsal")
@pytest.mark.parametrize(("rep_delay", "seconds"), [(None, 4e-3), ("1 ms", 1e-3)])
def test_a_device_model_is_forecast_with_its_repetition_delay(rep_delay, seconds):
    forecast = qm.plan(qm.Idle(), 1e5, backend="fake_miami", rounds=1, rep_delay=rep_delay)
    assert forecast.qpu_seconds == pytest.approx(2 + forecast.rounds[0].shots * seconds, abs=0.1)
