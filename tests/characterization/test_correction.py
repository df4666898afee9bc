import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import RVGate
from qiskit.quantum_info import Operator, average_gate_fidelity
from qiskit.transpiler import PassManager, generate_preset_pass_manager
from scipy.optimize import minimize

import qmetro_circuits as qm
from benchmarks.device_model import measure_distance, model_from_truth, write_circuits
from qmetro_circuits.cli.app import execute
from tests.hidden_chip import draw_heron_line


def list_misses(chip, quiet):
    """Yield each circuit's name, its distances before and after, and what was said to remain."""
    model = model_from_truth(chip)
    for name, circuit in write_circuits(chip.target, 0).items():
        ideal, corrected = quiet.execute(circuit)[1], model.correct(circuit)
        misses = [measure_distance(chip.execute(c)[1], ideal) for c in (circuit, corrected)]
        sizes = corrected.metadata["phase_correction"]
        yield name, *misses, sizes["zz"] + sizes["pulses"]


def find_least_miss(chip, quiet, circuit):
    """Return the least distance that any rz after the long waits reaches on the chip itself."""
    ideal, turned, angles = quiet.execute(circuit)[1], circuit.copy_empty_like(), []
    for entry in circuit.data:
        turned.append(entry)
        if entry.name == "delay" and entry.params[0] > 2000:
            angles.append(Parameter(f"angle{len(angles)}"))
            turned.rz(angles[-1], entry.qubits[0])

    def miss(values):
        return measure_distance(chip.execute(turned.assign_parameters(values))[1], ideal)

    return minimize(miss, np.zeros(len(angles)), method="Powell", tol=0.01).fun


def test_on_errors_of_herons_size_it_leaves_0_012_or_what_no_rz_can_cancel(chip):
    quiet, circuits = draw_heron_line(coherent=False), write_circuits(chip.target, 0)
    for name, before, after, said in list_misses(chip, quiet):
        assert after < min(said, before / 3), name
        if after > 0.012:  # ZZ has entangled the qubits during a long wait
            assert after == pytest.approx(find_least_miss(chip, quiet, circuits[name]), rel=0.1)


def test_phases_alone_are_cancelled_exactly():
    phases = {"zz": [0] * 3, "x_errors": (0, 0, 0.03), "sx_errors": (0, 0.003, 0.003)}
    chip = draw_heron_line(**phases, cz_errors=(0.05, -0.08, 0))
    for name, before, after, _ in list_misses(chip, draw_heron_line(coherent=False)):
        assert after < 1e-3 < 0.02 < before, name


def write_compiled(target, **options):
    circuit = QuantumCircuit(2)
    circuit.ry(Parameter("angle"), 0)
    circuit.cx(0, 1)
    circuit.delay(1000, 1)
    circuit.h(1)
    circuit.measure_all()
    return circuit, {"target": target, "initial_layout": [2, 1], "seed_transpiler": 1, **options}


def list_timed(circuit):
    return sorted(
        (time, entry.name, [circuit.find_bit(q).index for q in entry.qubits])
        for time, entry in zip(circuit.op_start_times, circuit.data, strict=True)
        if entry.name != "rz"
    )


def test_it_keeps_the_timing_the_layout_and_the_parameters(model):
    circuit, options = write_compiled(model.target, scheduling_method="alap")
    manager = generate_preset_pass_manager(1, **options)
    compiled = manager.run(circuit)
    corrected = model.correct(compiled)
    assert corrected.count_ops()["rz"] > compiled.count_ops()["rz"]
    assert list_timed(corrected) == list_timed(compiled)
    assert corrected.layout == compiled.layout
    assert corrected.parameters == compiled.parameters
    assert "phase_correction" not in compiled.metadata
    manager.post_scheduling = PassManager(model.correction_pass())
    assert manager.run(circuit) == corrected
    with pytest.raises(qm.InputError, match="corrected already"):
        model.correct(corrected)


def test_the_command_writes_what_correct_returns(model, tmp_path, capsys):
    circuit, options = write_compiled(model.target)
    compiled = transpile(circuit.assign_parameters([0.3]), **options)
    (given := tmp_path / "given.qasm").write_text(qasm3.dumps(compiled))
    words, out = ["correct", str(model.save(tmp_path / "model"))], tmp_path / "out.qasm"
    assert execute([*words, str(given), "--out", str(out)]) == 0
    assert "Cancelled" in capsys.readouterr().err
    found, expected = (
        [entry.params[0] for entry in circuit.get_instructions("rz")]
        for circuit in (qasm3.load(out), model.correct(compiled))
    )
    assert sorted(found) == pytest.approx(sorted(expected))
    assert execute([*words, str(out)]) == execute([*words, str(given), "--out", str(given)]) == 2
    assert given.read_text() == qasm3.dumps(compiled)
    out.write_text(out.read_text(), encoding="utf-16")
    assert execute([*words, str(out)]) == 2


class TestOneQubit:
    @staticmethod
    def measure(gate, error, backend="exact"):
        return qm.run(qm.Gate(gate, planted=error), 0.05, backend=backend, seed=1)

    def test_pulses_that_cost_more_than_they_remove_are_warned_of(self):
        for error, backend in ((0, 0.01 / np.pi, 0), "exact"), ((0.003, 0, 0), "fake_manila"):
            with pytest.warns(qm.QmetroWarning, match="rz_correction"):
                self.measure("x", error, backend).correction()

    def test_a_large_over_rotation_is_worth_them(self):
        result = self.measure("x", (0.04, 0, 0), "fake_manila")
        with warnings.catch_warnings(action="error"):
            result.correction()

    @pytest.mark.parametrize(
        ("gate", "error", "left"),
        [("sx", (0.002, 0.01, -0.02), 0.002), ("x", (0, 0.003, 0.02), 0.003)],
    )
    def test_rz_cancels_all_that_it_can(self, gate, error, left):
        before, after = self.measure(gate, error).rz_correction()
        circuit, ideal = QuantumCircuit(1), qm.Gate(gate).circuit
        circuit.rz(before, 0)
        circuit.append(RVGate(*2 * np.array(error)), [0])
        circuit.compose(ideal, inplace=True)
        circuit.rz(after, 0)
        infidelity = 1 - average_gate_fidelity(Operator(circuit), Operator(ideal))
        assert np.sqrt(1.5 * infidelity) == pytest.approx(left, abs=3e-4)
