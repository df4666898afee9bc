import numpy as np
import pytest

import qmetro_circuits as qm
from qmetro_circuits.circuits import sweeps
from qmetro_circuits.circuits.compiler import Compiler, lay_side_by_side
from qmetro_circuits.circuits.decoupling import hold_resting
from tests.hidden_chip import HiddenChip

COUPLINGS = [(0, 1), (1, 2), (2, 3), (3, 4)]


def lay_out(chip, phases=(1.0,)):
    """Return a long Ramsey circuit on qubit 1, beside 0 and 2, and a short Bell pair on 3 and 4."""
    waits = [qm.Setting(8e-5, 1, (0, 0, 0), 1, axis=3, phase=p, pulses="closed") for p in phases]
    bell = [qm.Setting(1e-6, 1, (0, 0, 0), 2, pulses="closed")] * len(phases)
    pairs = [Compiler(qm.Idle(), chip.target, pair) for pair in ((1, 0), (3, 4))]
    return lay_side_by_side([(pairs[0], qm.Plan(1, (*waits,))), (pairs[1], qm.Plan(1, (*bell,)))])


def hold(circuits, chip):
    before, beside = dict.fromkeys(range(5), 2e-6), {0: 8e-6, 2: 8e-6}
    return hold_resting(circuits, chip.target, COUPLINGS, before=before, beside=beside)


def find_ones(chip, circuit):
    values, probabilities, seconds = chip.execute(circuit.build())
    return probabilities @ (np.array(values)[:, None] >> np.arange(4) & 1), seconds


def test_decoupling_pulses_undo_transverse_fields_and_take_no_time():
    zz = [4e3, 4e3, 0, 0]
    still, chip = (HiddenChip(np.outer([1, 0, 1, 1, 1], [b, 0, 1e4]), zz) for b in (0, 1.5e4))
    (bare,) = lay_out(chip)
    (expected, seconds), (free, _) = find_ones(still, bare), find_ones(chip, bare)
    held, held_seconds = find_ones(chip, *hold([bare], chip))
    assert abs(free - expected).min() > 0.1
    assert held == pytest.approx(expected, abs=0.02)
    assert held_seconds == seconds


def test_sweeps_keep_the_decoupling_pulses(monkeypatch):
    monkeypatch.setattr(sweeps, "PLAIN_INSTRUCTIONS", 0)
    chip = HiddenChip(np.zeros((5, 3)), [0] * 4)
    circuits = hold(lay_out(chip, phases=(0.3, 1.0)), chip)
    assert len(sweeps.gather_sweeps(circuits)) == 1
    assert sweeps.build_circuits(circuits) == [circuit.build() for circuit in circuits]
