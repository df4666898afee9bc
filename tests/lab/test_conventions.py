import numpy as np
import pytest

import qmetro_circuits as qm
from qmetro_circuits.errors import InputError
from qmetro_circuits.lab.conventions import check_conventions, check_fit
from qmetro_circuits.theory.rotations import exponentiate, multiply

SWAP = [0, 2, 1, 3]


def sample(plan, random, contrast):
    turn = exponentiate(random.uniform(-0.57, 0.57, 3) * plan.time)
    pure = np.array([multiply(s.after, multiply(turn, s.before)) ** 2 for s in plan.settings])
    chances = (contrast * pure + (1 - contrast) / 4)[:, [0, 3, 1, 2]]
    return random.multinomial([s.shots for s in plan.settings], chances)


@pytest.mark.parametrize("shots", [6, 50, 1000])
def test_sound_counts_pass_however_few_or_noisy(shots):
    plan, random = qm.Controller(1, shots=shots).ask(), np.random.default_rng(1)
    for contrast in np.linspace(0, 1, 30):
        assert check_conventions(plan, sample(plan, random, contrast)) is None


def test_swapped_bits_are_caught_under_noise():
    plan, random = qm.Controller(1).ask(), np.random.default_rng(2)
    for _ in range(20):
        with pytest.raises(InputError, match="swapped"):
            check_conventions(plan, sample(plan, random, 0.8)[:, SWAP])


def test_ramsey_circuits_show_which_bit_is_the_probes():
    plan = qm.Plan(1, tuple(qm.Setting(1, 100, (0, 0, 0), axis=3, flip=flip) for flip in (0, 1)))
    counts = np.array([[88, 9, 3, 0], [10, 87, 0, 3]])
    check_conventions(plan, counts)
    with pytest.raises(InputError, match="swapped"):
        check_conventions(plan, counts[:, SWAP])


@pytest.mark.parametrize("columns", [[1, 0, 2, 3], [2, 0, 3, 1], [0, 1, 3, 2]])
def test_columns_in_any_other_order_are_caught(columns):
    plan, random = qm.Controller(1).ask(), np.random.default_rng(3)
    with pytest.raises(InputError, match="another order"):
        check_conventions(plan, sample(plan, random, 0.9)[:, columns])


@pytest.fixture(scope="module")
def gate_round():
    """A controller that waits for a round of Ramsey circuits alone, its plan, and their counts."""
    gate = qm.Gate("x", planted=(0.01, 0, 0.002))
    noise = qm.Noise(t1=4000, t2=3000, readout=0.01, drift=1e-4)
    options = {"shots": 4000, "rounds": 1, "seed": 1, "ancilla": False}
    result = qm.run(gate, 0.05, backend="exact", noise=noise, **options)
    (record,) = result.rounds
    assert all(setting.axis for setting in record.plan.settings)
    return result.problem.make_controller(result.apparatus), record.plan, record.counts


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda counts: counts[::-1], "reversed"),
        (lambda counts: counts[:, [1, 0, 3, 2]], "the probe's bit is inverted"),
    ],
)
def test_ramsey_circuits_in_another_convention_are_told_by_their_fit(gate_round, mistake, cause):
    controller, plan, counts = gate_round
    with pytest.raises(InputError, match=cause):
        check_fit(controller, plan, mistake(counts))
    assert controller.ask().number == 1


def test_a_poor_fit_that_no_convention_explains_is_not_refused(gate_round):
    controller, plan, counts = gate_round
    assert check_fit(controller, plan, counts) is None
    assert check_fit(controller, plan, np.random.default_rng(1).permutation(counts)) is None
