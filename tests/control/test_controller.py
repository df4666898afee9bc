import subprocess
import sys

import numpy as np
import pytest

import qmetro_circuits as qm
from tests.reference import chi_squared, draw_field, measure

UNTWIRLED = qm.Apparatus(twirl="none")
BETA = np.array([0.5, -0.6, 0.3])
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def drive(field, seed, bound=1.0, contrast=lambda time: 1.0, **options):
    """Run a controller against the reference. `field` may depend on the round's number."""
    rng = np.random.default_rng(seed)
    controller = qm.Controller(bound, **{"apparatus": UNTWIRLED, **options})
    while not controller.done:
        plan = controller.ask()
        beta = field(plan.number) if callable(field) else field
        controller.tell(measure(plan, beta, rng, contrast))
    return controller


def sweep(count, **options):
    fields = [draw_field(np.random.default_rng([1, seed])) for seed in range(count)]
    return [(drive(beta, seed, **options), beta) for seed, beta in enumerate(fields)]


def assert_honest(runs):
    """χ² has mean 3 and variance 6 if the covariance is right."""
    values = np.array([chi_squared(*run) for run in runs])
    assert abs(values.mean() - 3) < 0.2 + 4 * np.sqrt(6 / len(runs))
    assert values.max() < 35


def test_the_default_run_is_near_the_quantum_limit():
    runs = sweep(250)
    assert_honest(runs)
    assert {controller.status for controller, _ in runs} == {"ok"}
    kappa = [
        np.sum((c.beta_hat - beta) ** 2) * 4000 * sum(r.time for r in c.rounds) ** 2 / 3
        for c, beta in runs
    ]
    assert 1 < np.mean(kappa) < 1.5
    assert all(r.shots == 1000 for controller, _ in runs for r in controller.rounds)


def test_the_paper_policy_uses_its_time_and_survives_the_alias():
    runs = sweep(80, policy="paper")
    assert_honest(runs)
    angles = [np.linalg.norm(b - r.control) * r.time for c, b in runs for r in c.rounds[1:]]
    assert np.mean(np.array(angles) > np.pi / 2) > 0.1
    ratios = [
        later.time * np.sqrt(earlier.covariance.trace())
        for c, _ in runs
        for earlier, later in zip(c.rounds, c.rounds[1:], strict=False)
    ]
    assert np.median(ratios) == pytest.approx(1.2986, rel=0.03)


def test_the_modified_policy_counts_its_extra_trials_and_steadies_the_angle():
    runs = sweep(30, policy="paper-modified")
    assert_honest(runs)
    rounds = runs[0][0].rounds
    assert [r.shots for r in rounds] == [4000, 4000, 4000, 1000]
    assert rounds[0].total_time > 3900 * rounds[0].time * 0.97
    angles = [np.linalg.norm(b - r.control) * r.time for c, b in runs for r in c.rounds[1:]]
    assert np.median(angles) == pytest.approx(1.2, abs=0.25)


def test_the_baselines():
    none = drive(BETA, 0, policy="none")
    assert not np.any([r.control for r in none.rounds])
    assert chi_squared(none, BETA) < 20
    assert none.covariance.trace() > 1e-5
    oracle = drive(BETA, 0, policy="oracle", oracle_control=BETA)
    assert np.array_equal(oracle.rounds[0].control, BETA)
    assert chi_squared(oracle, BETA) < 20
    with pytest.raises(qm.InputError, match="oracle_control"):
        qm.Controller(1, oracle_control=BETA)


def test_decay_is_learnt_and_the_time_held_at_its_best():
    runs = sweep(25, contrast=lambda t: 0.95 * np.exp(-0.01 * t), shots=2000, rounds=6)
    assert_honest(runs)
    last = [controller.rounds[-1] for controller, _ in runs]
    assert np.median([r.decay_rate for r in last]) == pytest.approx(0.01, rel=0.1)
    assert np.median([r.zero_time_contrast for r in last]) == pytest.approx(0.95, abs=0.02)
    assert np.median([r.time for r in last]) == pytest.approx(100, rel=0.2)


def test_a_decay_too_weak_to_be_seen_is_in_the_error_bars():
    runs = sweep(200, contrast=lambda time: np.exp(-5e-6 * time))
    assert np.mean([chi_squared(*run) for run in runs]) < 3.5


def test_a_decay_that_few_shots_cannot_show_is_in_the_error_bars():
    runs = sweep(40, contrast=lambda time: np.exp(-0.01 * time), time_budget=1e3)
    assert np.mean([chi_squared(*run) for run in runs]) < 3.5


@pytest.mark.parametrize("hint", [0.01, 1e6])
def test_a_stale_coherence_time_does_not_spoil_the_answer(hint):
    apparatus = qm.Apparatus(twirl="none", coherence_time=hint)
    run = drive(BETA, 3, contrast=lambda t: np.exp(-0.02 * t), apparatus=apparatus, rounds=7)
    assert run.status == "ok"
    assert chi_squared(run, BETA) < 20
    assert run.rounds[-1].time == pytest.approx(50, rel=0.4)


@pytest.mark.parametrize("budget", [0.5, 30, 1e3, 1e6])
def test_a_time_budget_is_used_and_never_exceeded(budget):
    runs = sweep(8, time_budget=budget)
    for controller, _ in runs:
        assert 0.85 * budget < sum(r.total_time for r in controller.rounds) <= budget
        assert controller.stop_reason == "time-budget"
        assert len(controller.rounds) < 20
    assert np.median([np.sum((c.beta_hat - b) ** 2) for c, b in runs]) * budget**2 < 80


@pytest.mark.parametrize("policy", ["auto", "paper", "paper-modified", "none"])
@pytest.mark.parametrize(
    "apparatus",
    [UNTWIRLED, qm.Apparatus(slice_time=0.6, equal_shots=True, pulse_pairs=1)],
    ids=["continuous", "device"],
)
def test_no_policy_exceeds_a_budget_under_noise(policy, apparatus):
    options = {"policy": policy, "apparatus": apparatus, "time_budget": 2e4}
    run = drive(BETA, 1, contrast=lambda t: np.exp(-0.03 * t), **options)
    assert 1e4 < sum(r.total_time for r in run.rounds) <= 2e4
    assert chi_squared(run, BETA) < 25


def test_a_target_stops_the_run_at_once():
    run = drive(BETA, 0, target_error=2e-4)
    errors = [np.sqrt(r.covariance.trace()) for r in run.rounds]
    assert errors[-1] < 2e-4 <= errors[-2]
    assert (run.stop_reason, run.warnings) == ("target-reached", ())


def test_a_target_out_of_reach_names_the_shots_that_it_would_take():
    runs = [run for run, _ in sweep(7, contrast=lambda t: np.exp(-0.01 * t), target_error=2e-5)]
    assert {run.stop_reason for run in runs} == {"target-out-of-reach"}
    assert max(len(run.rounds) for run in runs) < 10
    shots = [int(run.warnings[0].split("about ")[1].split()[0].replace(",", "")) for run in runs]
    assert 1 < np.median(shots) / (3 * np.e**2 * 0.01**2 / 4 / 2e-5**2) < 1.7
    assert "out of reach" in drive(BETA, 0, target_error=1e-9, rounds=2).warnings[0]


@pytest.mark.parametrize("bound", [1e-6, 1.0, 1e9])
@pytest.mark.parametrize("unit", [(0, 0, 0), (0, 0, -0.7), (1, 0, 0), (6e-4, 0, 8e-4)])
def test_awkward_fields_work_like_any_other(bound, unit):
    beta = bound * np.array(unit)
    run = drive(beta, 5, bound=bound)
    assert run.status == "ok"
    assert chi_squared(run, beta) < 20
    assert np.linalg.norm(run.beta_hat - beta) < 2e-5 * bound


@pytest.mark.parametrize(("shots", "count"), [(3, 12), (10, 40), (100, 40), (10**6, 12)])
def test_few_shots_and_many(shots, count):
    assert_honest(sweep(count, shots=shots, rounds=3))


def test_twenty_rounds_stop_at_the_floor_of_float64():
    runs = sweep(12, rounds=20)
    assert_honest(runs)
    for controller, _ in runs:
        assert controller.stop_reason == "precision-floor"
        assert "float64" in controller.warnings[0]
        assert 1e-16 < np.sqrt(controller.covariance.trace()) < 1e-14


@pytest.mark.parametrize("size", [1.3, 2.0, 2.6, 5.2, 30.0])
def test_a_field_beyond_the_bound_is_named(size):
    beta = size * BETA / np.linalg.norm(BETA)
    run = drive(beta, 2)
    assert run.status == "beyond-bound"
    assert "bound" in run.warnings[0]
    assert size > 10 or chi_squared(run, beta) < 25


def test_a_change_in_the_last_round_is_seldom_missed():
    caught = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        later = BETA + draw_field(rng) * 10 ** rng.uniform(-3, -1)
        run = drive(lambda number, later=later: later if number == 4 else BETA, seed)
        caught += run.status == "field-changed" or chi_squared(run, later) < 25
    assert caught >= 39


@pytest.mark.parametrize("rate", [0, 0.01])
def test_the_lock_is_recovered_after_a_change(rate):
    later = BETA + np.array([0.03, 0.02, -0.04])
    run = drive(lambda n: later if n > 3 else BETA, 1, 1.0, lambda t: np.exp(-rate * t), rounds=8)
    assert run.status == "field-changed"
    assert "recovered" in run.warnings[0]
    assert chi_squared(run, later) < 20
    assert np.linalg.norm(run.beta_hat - later) < 3e-3


@pytest.mark.parametrize("shots", [30, 1000, 100_000])
def test_no_contrast_is_named(shots):
    for seed in range(4):
        run = drive(BETA, seed, contrast=lambda time: 0.0, shots=shots)
        assert run.status == "no-contrast"
        assert run.covariance.trace() > 0.2


def test_an_unresolved_alias_is_named_and_within_the_error_bars():
    beta = np.array([0.6, 0.0, 0.0])
    settings = tuple(qm.Setting(np.pi / 2 / 0.62, 400, (0, 0, 0), basis=b) for b in range(3))
    plan, controller = qm.Plan(1, settings), qm.Controller(1)
    controller.tell(measure(plan, beta, np.random.default_rng(0)), plan=plan)
    assert controller.status == "unresolved-alias"
    assert controller.covariance[0, 0] > 0.1


def test_counts_that_no_rotation_explains_fit_poorly():
    controller = qm.Controller(1, apparatus=UNTWIRLED, shots=30_000)
    rows = [[s.shots, 0, 0, 0] for s in controller.ask().settings]
    assert controller.tell(rows).p_value < 1e-9
    assert controller.status != "ok"


def test_dictionaries_and_other_numbers_of_shots_are_taken():
    rng, controller = np.random.default_rng(0), qm.Controller(1)
    while not controller.done:
        plan = controller.ask()
        assert controller.ask() is plan
        rows = measure(plan, BETA, rng) + measure(plan, BETA, rng) * (rng.random() < 0.5)
        rows[0] = 0
        keys = ("00", "01", "10", "11")
        record = controller.tell([{k: n for k, n in zip(keys, r, strict=True) if n} for r in rows])
        assert record.shots == rows.sum()
    assert chi_squared(controller, BETA) < 20
    with pytest.raises(qm.InputError, match="over"):
        controller.ask()


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([-1, 2, 3, 4], "whole numbers"),
        ([0.25] * 4, "probabilities"),
        ([np.nan] * 4, "whole numbers"),
        ([1, 2, 3], "circuits"),
        (["1"] * 4, "circuits"),
        ({"2": 4}, "not an outcome"),
        ([0] * 4, "no counts"),
    ],
)
def test_bad_counts_are_refused_and_change_nothing(row, message):
    controller = qm.Controller(1)
    plan = controller.ask()
    with pytest.raises(qm.InputError, match=message):
        controller.tell([row] * len(plan.settings))
    assert controller.ask() is plan
    assert (controller.rounds, controller.status) == ((), "no-data")


@pytest.mark.parametrize("seed", range(30))
def test_any_counts_give_a_finite_estimate_and_a_covariance(seed):
    rng = np.random.default_rng(seed)
    sliced = {"slice_time": 0.6, "pulse_pairs": seed % 3} if seed % 2 else {}
    apparatus = qm.Apparatus(twirl="readout", equal_shots=seed % 5 == 0, **sliced)
    policy = ("auto", "paper", "paper-modified", "none")[seed % 4]
    shots = int(10 ** rng.uniform(0.5, 5))
    controller = qm.Controller(1, shots=shots, rounds=3, policy=policy, apparatus=apparatus)
    while not controller.done:
        settings = controller.ask().settings
        assert sum(s.shots for s in settings if s.role != "extra") <= shots
        chances = rng.dirichlet([10 ** rng.uniform(-1.5, 1)] * 4, len(settings))
        controller.tell(rng.multinomial([s.shots for s in settings], chances))
        assert np.isfinite(controller.beta_hat).all()
        assert np.linalg.eigvalsh(controller.covariance).min() > 0


def test_the_classical_side_runs_without_qiskit():
    code = (
        "import sys, qmetro_circuits as qm\n"
        "qm.run(qm.Field((0.1, 0.2, 0.3)), 1, backend='exact')\n"
        "from qmetro_circuits.cli.app import execute\n"
        "execute(['--help'])\n"
        "sys.exit(any(name in sys.modules for name in ('qiskit', 'matplotlib')))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


def test_a_small_field_with_few_shots_is_not_taken_for_no_contrast():
    for seed in range(60):
        assert drive(np.array([0.1, 0.0, -0.1]), seed, shots=100, rounds=1).status == "ok"


def test_a_long_noisy_run_keeps_gaining():
    run = drive(BETA, 0, contrast=lambda t: np.exp(-0.01 * t), rounds=40)
    assert run.status == "ok"
    assert chi_squared(run, BETA) < 16
    assert run.covariance.trace() == pytest.approx(3 * np.e**2 * 0.01**2 / 4 / 38_000, rel=0.35)
