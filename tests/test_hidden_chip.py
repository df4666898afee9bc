import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector
from scipy.linalg import expm

from tests.hidden_chip import DT, HiddenChip, draw_heron_line


@pytest.mark.parametrize("across", [0, 3e4])
def test_a_wait_follows_the_hamiltonian_of_the_whole_line(across):
    """Qubit 2 gets no pulse, so without a transverse field it cuts the line."""
    fields, zz, ticks = [(across, 0, z) for z in (4e4, -2e4, 1e4, 6e4)], [9e3, 5e3, 7e3], 10_000
    terms = [(a, [q], f[i]) for q, f in enumerate(fields) for i, a in enumerate("XYZ")]
    for q, strength in enumerate(np.pi * np.array(zz) / 2):
        terms += [("ZZ", [q, q + 1], strength), ("Z", [q], -strength), ("Z", [q + 1], -strength)]
    wait = expm(-1j * SparsePauliOp.from_sparse_list(terms, 4).to_matrix() * ticks * DT)
    pulses = QuantumCircuit(4)
    pulses.sx([0, 1, 3])
    state = Statevector(pulses).evolve(wait).evolve(pulses)
    reading = np.array([[0.992, 0.03], [0.008, 0.97]])
    expected = np.kron(np.kron(reading, reading), np.kron(reading, reading)) @ state.probabilities()

    circuit = pulses.copy()
    circuit.delay(ticks, range(4))
    circuit.compose(pulses, inplace=True)
    circuit.measure_all()
    _, chances, _ = HiddenChip(fields, zz, t1=1e9, t2=1e9).execute(circuit)
    assert chances == pytest.approx(expected, abs=2e-3)


def repeat_on_all(repeats):
    period = QuantumCircuit(4)
    period.sx(range(4))
    period.rz(0.3, [1, 2])
    period.cz([0, 3], [1, 2])
    period.delay(24, range(4))
    period.x([0, 2])
    period.barrier()
    circuit = QuantumCircuit(4)
    circuit.sx(1)
    for _ in range(repeats):
        circuit.compose(period, inplace=True)
    circuit.measure_all()
    return circuit


def test_a_power_of_the_period_gives_what_each_repeat_in_turn_does(monkeypatch):
    chip, circuit = draw_heron_line(parity_hz=[0, 3e3, 0, 0]), repeat_on_all(71)
    fast = chip.execute(circuit)[1]
    assert chip._square.cache_info().currsize
    monkeypatch.setattr("tests.hidden_chip._WIDEST_POWER", 0)
    assert fast == pytest.approx(chip.execute(circuit)[1], abs=1e-10)


def test_the_truth_of_a_cz_is_what_its_repeats_show():
    chip = draw_heron_line(2, t1=1e9, t2=1e9, readout=(0, 0), x_errors=0, sx_errors=0)
    link = chip.truth.links[0, 1]
    for qubit, name in enumerate(("cz_zi", "cz_iz")):
        circuit = QuantumCircuit(2, 1)
        circuit.sx(qubit)
        circuit.cz([0] * 10, [1] * 10)
        circuit.rz(np.pi / 2, qubit)
        circuit.sx(qubit)
        circuit.measure(qubit, 0)
        # Each gate takes 0.002 of the contrast, and 0.001 more by exciting the other qubit.
        expected = (1 - 0.997**10 * np.sin(20 * (link[name] + link["cz_zz"]))) / 2
        assert chip.execute(circuit)[1][1] == pytest.approx(expected, abs=1e-3)
