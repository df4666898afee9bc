import math
from collections import Counter

import pytest

import qmetro_circuits as qm
from qmetro_circuits.control.transmon.planner import count_circuits
from qmetro_circuits.protocol.apparatus import Transmon
from tests.hidden_device import HiddenDevice


def plan_second(**faults):
    device = HiddenDevice(field=(0, 0, 2e4), **faults)
    return qm.run(qm.Idle(), 1e5, backend=device, shots=3000, rounds=2).rounds[1].plan


def test_a_job_has_bell_circuits_and_short_guards_and_spends_most_near_the_best_time():
    settings = plan_second().settings
    assert len({s.shots for s in settings}) == 1
    assert any(not s.axis for s in settings)
    for axis in (1, 2, 3):
        assert min(s.time for s in settings if s.axis == axis and s.role == "guard") < 12e-6
    assert sum(40e-6 < s.time < 160e-6 for s in settings) > 0.6 * len(settings)
    assert sum(s.role == "reference" for s in settings) < 0.08 * len(settings)


def test_the_time_for_z_leaves_the_contrast_of_the_parity_beat():
    times = Counter(s.time for s in plan_second(parity_hz=9e3).settings if s.axis == 3)
    assert abs(math.cos(math.tau * 9e3 * times.most_common(1)[0][0])) > 0.85


@pytest.mark.parametrize("shots", [300, 1000, 4000, 12_345, 10**6])
@pytest.mark.parametrize("idle", [False, True])
def test_few_shots_are_lost_to_equal_shares(shots, idle):
    circuits = count_circuits(shots, idle=idle, first=False)
    assert shots % circuits < 0.03 * shots
    assert circuits <= 240


@pytest.mark.parametrize("parity", [1.7e3, 3.3e3, 5e3, 10e3, 16.7e3])
def test_a_first_job_has_long_times_off_the_nodes_of_any_beat(parity):
    apparatus = qm.Apparatus(slice_time=5e-6, transmon=Transmon(), equal_shots=True)
    plan = qm.Controller(1e5, shots=2000, apparatus=apparatus).ask()
    times = [s.time for s in plan.settings if s.axis == 3]
    long = [time for time in times if time > max(times) / 2]
    assert max(abs(math.cos(math.tau * parity * time)) for time in long) > 0.6


def test_a_quiet_gate_keeps_both_quadratures_below_its_longest_circuits():
    run = qm.run(qm.Gate("x"), 0.05, backend=HiddenDevice(), shots=3000, rounds=3)
    guards = [s for s in run.rounds[-1].plan.settings if s.axis == 1 and s.role == "guard"]
    longest = max(s.time for s in guards)
    assert len({s.phase for s in guards if s.time == longest}) == 2
