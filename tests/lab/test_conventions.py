import numpy as np
import pytest

import qmetro_circuits as qm
from qmetro_circuits.errors import InputError
from qmetro_circuits.lab.conventions import check_conventions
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
