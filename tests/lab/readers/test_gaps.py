"""Cells that are empty because nothing came up, and those that were forgotten."""

import numpy as np
import pytest

import qmetro_circuits as qm
from qmetro_circuits import limits
from qmetro_circuits.lab.readers.counts_file import read_counts
from qmetro_circuits.text import format_csv
from tests.lab.samples import KEYS

SHOTS = np.array([100, 100, 200, 200, 400])
PLAN = qm.Plan(1, tuple(qm.Setting(1, shots, (0, 0, 0)) for shots in SHOTS.tolist()))


def write(path, rows, header=KEYS):
    path.write_text(format_csv([header, *rows]))
    return path


def share_out(shots):
    return [[n - 30, 20, 10, 0] for n in shots.tolist()]


@pytest.mark.parametrize("shots", [SHOTS, 3 * SHOTS, 0 * SHOTS + 500, SHOTS - [1, 9, 4, 30, 17]])
def test_a_forgotten_cell_is_pointed_out_however_many_shots_ran(tmp_path, shots):
    rows = share_out(shots)
    rows[3][1] = None
    rows[1][2:] = 5, 5
    with pytest.warns(qm.QmetroWarning, match="line 5: circuit 4 has no count of 01"):
        read_counts(write(tmp_path / "a.csv", rows), PLAN)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shots", [SHOTS, 3 * SHOTS, SHOTS - [1, 9, 4, 30, 17]])
def test_cells_that_are_empty_for_zero_are_not(tmp_path, shots):
    rows = share_out(shots)
    rows[1][2:] = 5, 5
    blank = [[count or None for count in row] for row in rows]
    assert read_counts(write(tmp_path / "a.csv", blank), PLAN).tolist() == rows


def test_the_probes_bit_alone_will_do_only_without_bell_circuits(tmp_path):
    path = write(tmp_path / "a.csv", [[1, 70, 30], [2, 45, 55]], header=("circuit", 0, 1))
    bell, ramsey = (qm.Plan(1, (qm.Setting(1, 100, (0, 0, 0), axis=a),) * 2) for a in (0, 3))
    assert read_counts(path, ramsey).tolist() == [[70, 30, 0, 0], [45, 55, 0, 0]]
    with pytest.raises(qm.InputError, match="as if one qubit was measured"):
        read_counts(path, bell)


def test_the_largest_round_fits_with_a_column_for_each_circuit(tmp_path):
    counts = np.random.default_rng(1).multinomial(100, [0.25] * 4, limits.MAX_CIRCUITS)
    names = [f"circuit-{number:04d}" for number in range(1, len(counts) + 1)]
    rows = [[key, *column] for key, column in zip(KEYS, counts.T.tolist(), strict=True)]
    plan = qm.Plan(1, PLAN.settings[:1] * len(counts))
    assert np.array_equal(read_counts(write(tmp_path / "a.csv", rows, ["", *names]), plan), counts)
