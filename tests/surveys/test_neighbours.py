from dataclasses import replace

import numpy as np
import pytest

import qmetro_circuits as qm
from qmetro_circuits.circuits.calibration import read_qubit
from qmetro_circuits.surveys.layout import Chip
from qmetro_circuits.surveys.neighbours import Decoupling, choose_decoupling, take_out_shifts
from tests.hidden_chip import HiddenChip
from tests.reference import chi_squared

FIELDS = np.array([[4e4, -2e4, 1e4], [-1e4, 5e4, -3e4]])


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    chip, out = HiddenChip(FIELDS, [6e3]), tmp_path_factory.mktemp("line") / "survey"
    return qm.survey(qm.Idle(), 1e5, backend=chip, qpu_budget=10, out=out)


def test_neighbours_with_transverse_fields_leave_the_bare_field(survey):
    for probe, result in survey.results.items():
        assert result.status == "ok"
        assert chi_squared(result, FIELDS[probe]) < 16
    assert "is subtracted" in survey.notes[1]
    assert qm.load(survey.folder).to_dict() == survey.to_dict()


def test_only_a_neighbour_with_a_transverse_field_is_decoupled_beside_a_probe(survey):
    results = {0: survey.results[0], 1: replace(survey.results[1], beta_hat=np.array([0, 0, 3e4]))}
    qubits = dict.fromkeys(results, read_qubit(HiddenChip(FIELDS, [0]).target, 0))
    assert [bool(k.beside) for k in choose_decoupling(qubits, results, 1e5, 8e-5).values()] == [
        1,
        0,
    ]


def test_an_excited_neighbour_is_taken_out_of_the_detuning_and_its_error_put_in(survey):
    results = {p: replace(r, beta_hat=np.array([0, 0, 1e4])) for p, r in survey.results.items()}
    chip = Chip(num_qubits=2, couplings=[(0, 1)])
    found = take_out_shifts(chip, results, {1: Decoupling(1e-6, 5e-6, population=0.1)})
    # A tenth of the time in |1⟩ had raised the frequency of qubit 0 by a tenth of ζ.
    change = found[0].derived["detuning_hz"].value - results[0].derived["detuning_hz"].value
    zeta = min((result.derived["zz_hz"] for result in results.values()), key=lambda z: z.sigma)
    assert change == pytest.approx(-zeta.value / 10)
    assert abs(zeta.value - 6e3) < 4 * zeta.sigma
    assert found[0].sigma[2] > results[0].sigma[2]
    assert found[1] is results[1]
