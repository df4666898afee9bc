from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import qmetro_circuits as qm
from qmetro_circuits.cases.grid import Simulation
from qmetro_circuits.comparisons.twins import build_noiseless_twin
from qmetro_circuits.report import measures
from qmetro_circuits.report.findings import explain_run
from qmetro_circuits.simulators.exact import ExactBackend
from qmetro_circuits.text import format_factor, format_number
from tests.report.samples import FIELD, RATE, decaying, run


def test_interval_is_that_of_a_two_sample_t_test():
    rng = np.random.default_rng(0)
    above, below = rng.normal(1, 0.3, 7), rng.normal(0, 0.3, 4)
    (ratio,) = measures.divide_groups(np.exp(above), [np.exp(below)])
    interval = stats.ttest_ind(above, below).confidence_interval()
    assert np.log(ratio) == pytest.approx([above.mean() - below.mean(), *interval])


def test_single_runs_have_no_interval():
    assert measures.divide_groups([6.0], [[2.0]]) == [(pytest.approx(3), None, None)]


def test_gain_stops_near_the_coherence_time():
    stall = measures.find_stall(decaying())
    assert stall.reason == "decay"
    assert 0.25 / RATE < stall.time < 2 / RATE
    assert decaying().rounds[stall.round - 1].time == stall.time
    assert f"ended at round {stall.round}" in explain_run(decaying())[0]


def test_gain_stops_without_control_and_goes_on_with_it():
    assert measures.find_stall(run(policy="none")).reason == "time"
    assert [measures.find_stall(run(seed=seed)) for seed in range(10)] == [None] * 10


@pytest.mark.parametrize("changes", [{"rounds": 1}, {"shots": 200}])
def test_readout_error_is_not_taken_for_a_decay(changes):
    runs = [run(noise=qm.Noise(readout=0.05), seed=seed, **changes) for seed in range(5)]
    assert {record.decay_rate for result in runs for record in result.rounds} == {0}
    assert [measures.read_coherence_time(result) for result in runs] == [None] * 5
    assert all("no clear decay" in explain_run(result)[-1] for result in runs)


def test_a_decay_is_read_only_from_a_locked_field():
    result = decaying()
    assert measures.read_coherence_time(result) == pytest.approx(1 / RATE, rel=0.1)
    moved = replace(result.rounds[-1], status="field-changed")
    assert measures.read_coherence_time(replace(result, rounds=(moved,))) is None


def test_the_pulses_stop_the_gain_of_a_device_without_decay():
    apparatus = qm.Apparatus(slice_time=0.4, pulse_pairs=2)
    simulator = ExactBackend(FIELD, qm.Noise(), apparatus)
    result = Simulation(run().problem, simulator).run(seed=1)
    share = result.rounds[-1].budget["pulse errors"] / result.rms_error**2
    assert share > 0.9
    assert measures.find_stall(result).reason == "pulses"
    assert f"{min(share, 0.99):.0%} of the variance comes from" in explain_run(result)[1]

    twin = build_noiseless_twin(result, Simulation(result.problem, simulator)).run(seed=1)
    assert twin.rms_error < 1.2 * measures.find_limit([twin]) < result.rms_error / 20


def test_a_missing_round_is_not_hidden_in_the_total_time():
    result = replace(decaying(), rounds=decaying().rounds[1:], status="damaged")
    assert "Total times leave out the missing rounds" in explain_run(result)[1]


def test_the_end_of_a_budget_is_no_stall():
    assert not any(measures.find_stall(run(time_budget=1e4, seed=seed)) for seed in range(4))


def test_a_run_that_ended_early_still_counts_in_later_rounds():
    short, long = run(rounds=2), run(rounds=4)
    highest = measures.trace_runs([short, long], 1.0)
    assert len(highest.time) == 4
    assert highest.rms_error[-1] == pytest.approx(short.rms_error)


def test_the_true_control_nearly_attains_the_least_error():
    result = run(policy="oracle")
    assert 0.99 < result.rms_error / measures.find_limit([result]) < 1.1


def test_a_silent_miss_is_named():
    sound = run()
    lost = replace(sound, beta_hat=sound.beta_hat + 10 * sound.sigma)
    assert "missed the true β" in explain_run(lost)[0]
    assert "missed" not in " ".join(explain_run(sound))


def test_an_untrusted_run_gets_no_figures_of_merit():
    with pytest.warns(qm.QmetroWarning):
        blind = run(noise=qm.Noise(readout=0.5), rounds=2)
    assert explain_run(blind) == ["The run ended as no-contrast: do not trust the error bars."]


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [(3.84e-6, "", "3.8e-6"), (12345, "", "12,000"), (9.99e-4, "s", "1 ms"), (0, "s", "0 s")],
)
def test_numbers(value, unit, text):
    assert format_number(value, unit) == text


def test_factors_keep_two_digits():
    texts = ["1.0", "0.50", "10", "8,100"]
    assert [format_factor(value) for value in (1.004, 0.5, 9.96, 8123)] == texts
