import math

import numpy as np
import pytest
from qiskit_aer.library import SaveProbabilities

import qmetro_circuits as qm
from qmetro_circuits.control.goal import Goal
from qmetro_circuits.workflow.problem import Problem
from qmetro_circuits.workflow.select import open_simulator
from tests.circuits.test_pulsed import make_plan, predict
from tests.reference import chi_squared

IDLE = qm.Idle(planted=(4e3, -3e3, 2e3)), 1e5, make_plan(6e-5, 6, (3e3, 1e3, 4e3), "closed")
GATE = qm.Gate("sx", planted=(2e-3, -3e-3, 1e-3)), 0.05, make_plan(60, 60, (0, 0, 0), "fewest")


def open_model(unknown, bound, backend, noise=None, budget=None):
    goal = Goal(bound=bound, qpu_budget=budget)
    return open_simulator(Problem(unknown=unknown, goal=goal, backend=backend, noise=noise))


def test_the_noise_makes_a_simulator_a_transmon_and_a_budget_only_gives_it_prices():
    plain, drifting, budgeted = (
        open_model(qm.Idle(), 1e5, "exact", qm.Noise(t2=1e-4, drift=drift), budget).apparatus
        for drift, budget in [(0, None), (1e3, None), (0, 8)]
    )
    assert (plain.transmon.dephasing, plain.prices, plain.drifts) == (1e4, None, False)
    assert (drifting.transmon, drifting.prices, drifting.drifts) == (plain.transmon, None, True)
    assert (budgeted.transmon, budgeted.prices.job, budgeted.drifts) == (plain.transmon, 2, False)
    for budget in (None, 8):
        clean = open_model(qm.Idle(), 1e5, "exact", None, budget).apparatus
        assert (clean.transmon, clean.noiseless) == (None, True)


@pytest.mark.parametrize("fault", [{"drift": "600 Hz"}, {"parity": "3 kHz"}])
def test_a_fault_without_any_decay_is_simulated_at_a_transmons_times(fault):
    result = qm.run(IDLE[0], 1e5, backend="exact", noise=qm.Noise(**fault), seed=2)
    assert (result.status, result.rounds[-1].time < 301e-6) == ("ok", True)
    assert chi_squared(result, result.true_beta) < 16


@pytest.mark.parametrize(("unknown", "bound", "plan"), [IDLE, GATE])
def test_exact_follows_the_product_of_matrices(unknown, bound, plan):
    found = open_model(unknown, bound, "exact", budget=8).predict(plan)
    assert found == pytest.approx(np.array([predict(s, unknown.planted) for s in plan.settings]))


def test_zz_acts_in_bell_circuits_alone_and_parity_in_all():
    unknown, bound, plan = IDLE
    found = open_model(unknown, bound, "exact", qm.Noise(zz=4e3, parity=3e3)).predict(plan)
    for setting, row in zip(plan.settings, found, strict=True):
        shifts = [-math.pi * (line + 2e3 * (not setting.axis)) for line in (-3e3, 3e3)]
        lines = [predict(setting, np.add(unknown.planted, (0, 0, shift))) for shift in shifts]
        assert row == pytest.approx(np.mean(lines, axis=0))


@pytest.mark.parametrize(("unknown", "bound", "plan"), [IDLE, GATE])
def test_aer_and_exact_agree_under_every_noise(unknown, bound, plan):
    scale = plan.time
    noise = qm.Noise(2 * scale, scale, 0.1 / scale, gate_error=2e-3, zz=4e3, parity=3e3)
    reference = qm.Setting(0, 9, (1, 0, 0), 4, role="reference", axis=1, phase=1, pulses="closed")
    plan = qm.Plan(1, (*plan.settings, reference))
    aer = open_model(unknown, bound, "aer", noise)
    circuits = [circuit.remove_final_measurements(inplace=False) for circuit in aer.fold(plan)]
    for circuit in circuits:
        circuit.append(SaveProbabilities(2), [0, 1])
    result = aer._execute(circuits)
    found = np.array([result.data(i)["probabilities"] for i in range(len(circuits))])
    assert found == pytest.approx(
        open_model(unknown, bound, "exact", noise).predict(plan), abs=1e-9
    )
