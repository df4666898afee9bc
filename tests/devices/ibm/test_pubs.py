import pytest

import qmetro_circuits as qm
from qmetro_circuits.circuits import sweeps
from qmetro_circuits.circuits.compiler import Compiler, lay_side_by_side
from qmetro_circuits.devices.ibm.pubs import write_pubs
from qmetro_circuits.simulators.aer import load_fake_device


@pytest.mark.parametrize(("axis", "pulses"), [(0, "euler"), (3, "fewest")])
def test_a_large_job_loses_only_barriers_that_make_no_qubit_wait(monkeypatch, axis, pulses):
    target = load_fake_device("fake_manila").target
    plan = qm.Plan(1, (qm.Setting(20, 9, (0.01, 0, 0), 20, axis=axis, pulses=pulses),))
    circuits = lay_side_by_side([(Compiler(qm.Gate("x"), target, (0, 1)), plan)])
    (whole,) = write_pubs(circuits)
    monkeypatch.setattr(sweeps, "PLAIN_INSTRUCTIONS", 0)
    (lean,) = write_pubs(circuits)
    assert [s for s in lean if s.name != "barrier"] == [s for s in whole if s.name != "barrier"]
    # Both qubits have pulses in a Bell circuit, and must stay in step.
    assert (lean.count_ops()["barrier"] < 5) == bool(axis)
