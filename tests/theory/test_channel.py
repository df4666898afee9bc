import math
import sys

import numpy as np
import pytest
from qiskit.quantum_info import Operator, random_unitary
from scipy.linalg import expm

from qmetro_circuits import theory
from qmetro_circuits.errors import InputError, QmetroError

PAULIS = np.array([np.eye(2), [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
ONE, Z = PAULIS[0], PAULIS[3]


def depolarizing(c, time=1.0):
    kraus = np.sqrt(np.array([1 + 3 * c, 1 - c, 1 - c, 1 - c]) / 4)[:, None, None] * PAULIS
    return kraus, [-1j * time * kraus @ pauli for pauli in PAULIS[1:]]


def one_and_many(*channel):
    return pytest.approx([theory.channel_bound(*channel, n) for n in (1, None)], rel=2e-6)


def test_the_reference_values():
    eta = 0.438
    kraus = np.array([((1 + eta) / 2) ** 0.5 * ONE, ((1 - eta) / 2) ** 0.5 * Z])
    by_eta = [kraus[0] / (2 + 2 * eta), -kraus[1] / (2 - 2 * eta)]
    assert one_and_many(kraus, [-0.5j * kraus @ Z, by_eta]) == [1.429229, 1.474770]
    assert one_and_many(*depolarizing(0.9)) == [10.231579, 69.428571]


@pytest.mark.parametrize(("c", "time"), [(0.2, 1e-9), (0.9, 1e6), (1 - 1e-7, 1.0)])
def test_depolarizing_at_any_scale(c, time):
    bell = theory.qfim((0, 0, 0), time, contrast=c).trace()
    many = 24 * (c * time) ** 2 / (1 - c) / (1 + 2 * c)
    found = [theory.channel_bound(*depolarizing(c, time), uses) for uses in (1, None)]
    assert np.divide(found, [bell, many]) == pytest.approx(1, rel=2e-6)


@pytest.mark.parametrize("eta", [0.3, 0.95])
def test_a_phase_under_amplitude_damping_and_under_loss(eta):
    damping = np.array([np.diag([1, eta**0.5]), [[0, (1 - eta) ** 0.5], [0, 0]]])
    expected = [4 * eta / (1 + eta**0.5) ** 2, 4 * eta / (1 - eta)]
    assert one_and_many(damping, [-0.5j * damping @ Z]) == expected
    lost = [(1 - eta) ** 0.5 * np.outer([0, 0, 1], level) for level in ONE]
    loss = np.array([eta**0.5 * np.eye(3, 2), *lost])
    assert one_and_many(loss, [-0.5j * loss @ Z]) == [eta, eta / (1 - eta)]


def test_heisenberg_scaling_is_infinite_for_each_of_many():
    unitary = [ONE], [[-1j * pauli] for pauli in PAULIS[1:]]
    found = [theory.channel_bound(*unitary, uses) for uses in (1, 2, 50, None)]
    assert found == pytest.approx([12, 12 * 2**2, 12 * 50**2, math.inf])
    dephasing = np.array([0.8 * ONE, 0.6 * Z])  # a code corrects it and keeps a field along x
    assert theory.channel_bound(dephasing, [-1e-9j * dephasing @ PAULIS[1]]) == math.inf
    assert theory.channel_bound(dephasing, [0 * dephasing]) == 0


def test_n_uses_lie_between_a_real_strategy_and_the_limit_for_many():
    many = theory.channel_bound(*depolarizing(0.9))
    for uses in 2, 10, 100, 10**6:
        length = min(uses, 10)
        bell = uses // length * theory.qfim((0, 0, 0), length, contrast=0.9**length).trace()
        found = theory.channel_bound(*depolarizing(0.9), uses)
        assert bell < found < uses * many * (1 + 1e-6)
    assert found == pytest.approx(uses * many, rel=1e-4)
    assert theory.channel_bound(*depolarizing(0.9), 2) < many


def test_another_form_of_the_same_channel_has_the_same_bounds():
    turn = random_unitary(2, seed=1).data
    mix, twist = random_unitary(5, seed=2).data[:, :4], np.diag([1, 2, 3, 4, 5])

    def kraus(beta):
        plain = turn @ depolarizing(0.9)[0] @ expm(-1j * np.tensordot(beta, PAULIS[1:], 1))
        return np.tensordot(expm(1j * twist * beta.sum()) @ mix, plain, 1)

    derivatives = [(kraus(step) - kraus(-step)) / 2e-5 for step in 1e-5 * np.eye(3)]
    assert one_and_many([*map(Operator, kraus(np.zeros(3)))], derivatives) == [10.231579, 69.428571]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((ONE, [Z]), "list of matrices"),
        (([ONE], [Z]), "for each parameter"),
        (([ONE], []), "for each parameter"),
        (([ONE, np.eye(3)], None), "one shape"),
        (([ONE], [[Z * np.nan]]), "NaN"),
        (([ONE, Z], [[ONE, Z]]), "preserve the trace"),
        (([ONE], [[Z]]), "unchanged"),
        (([ONE], [[1j * Z]], 0), "uses must be a whole number"),
        (([ONE], [[1j * Z]], 2.5), "uses must be a whole number"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        theory.channel_bound(*arguments)


def test_it_says_how_to_get_cvxpy(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(QmetroError, match=r"qmetro-circuits\[bounds\]"):
        theory.channel_bound(*depolarizing(0.9))
