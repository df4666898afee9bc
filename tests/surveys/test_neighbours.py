from types import SimpleNamespace

import numpy as np
import pytest

from qmetro_circuits.stats import Estimate
from qmetro_circuits.surveys.layout import Chip
from qmetro_circuits.surveys.neighbours import find_shifted


def result(qubits, beta):
    return SimpleNamespace(
        status="ok",
        origin=SimpleNamespace(qubits=qubits),
        derived={"zz_hz": Estimate(4e3, 200)},
        beta_hat=np.array(beta),
        sigma=np.full(3, 300.0),
        rounds=[SimpleNamespace(time=1e-4)],
    )


# A detuned Rabi oscillation of qubit 1 averages 1.9% and 2.9%: shifts of 240 and 365 rad/s.
@pytest.mark.parametrize(("across", "shifted"), [(1.0e4, []), (1.25e4, [0])])
def test_a_neighbour_that_does_not_stay_in_its_ground_state_is_noticed(across, shifted):
    results = {0: result((0, 1), (0, 0, 1e4)), 1: result((1, 0), (across, 0, 5e4))}
    assert find_shifted(Chip(num_qubits=2, couplings=[(0, 1)]), results) == shifted
