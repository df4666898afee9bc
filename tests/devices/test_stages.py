"""Providers with gates, transpiler stages and compilers of their own."""

from itertools import pairwise

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import BackendV2, Options
from qiskit.transpiler import PassManager, Target, passes
from qiskit.transpiler.preset_passmanagers.plugin import PassManagerStagePluginManager
from qiskit_aer import AerSimulator

import qmetro_circuits as qm

BETA = (0.8, -0.5, 0.3)
STAGES = {
    # It merges all that no barrier protects, into pulses of 0 to π.
    "wrap": lambda: [passes.Optimize1qGatesDecomposition(["rz", "ry"]), WrapAsR()],
    "merge": lambda: [passes.RemoveBarriers(), passes.Optimize1qGatesDecomposition(["r"])],
}
GATES = get_standard_gate_name_mapping()


class WrapAsR(passes.RemoveBarriers):
    def run(self, dag):
        for node in dag.named_nodes("ry"):
            angle = node.op.params[0]
            dag.substitute_node(
                node, GATES["r"].base_class(abs(angle), np.pi * (0.5 + (angle < 0)))
            )
        return dag


class Mock(BackendV2):
    max_circuits = None

    def __init__(self, *gates, stage=None, name="mock"):
        super().__init__(name=name)
        self._target, self.sent = Target(num_qubits=2), []
        for gate in (*gates, "measure"):
            self._target.add_instruction(GATES[gate])
        if stage:
            self.get_scheduling_stage_plugin = lambda: stage

    @property
    def target(self):
        return self._target

    @classmethod
    def _default_options(cls):
        return Options()

    def run(self, circuits, shots):
        self.sent += circuits
        return AerSimulator().run(circuits, shots=shots, seed_simulator=len(self.sent))


@pytest.fixture(autouse=True)
def plugins(monkeypatch, tmp_path):
    real = PassManagerStagePluginManager.get_passmanager_stage

    def find(self, stage, name, *args, **options):
        if name in STAGES:
            return PassManager(STAGES[name]())
        return real(self, stage, name, *args, **options)

    monkeypatch.setattr(PassManagerStagePluginManager, "get_passmanager_stage", find)
    monkeypatch.chdir(tmp_path)


def count_pulses(circuit):
    """Return the probe's pulses between each two barriers across the pair."""
    counts = [0]
    for step in circuit.data:
        counts += [0] * (step.name == "barrier" and len(step.qubits) == 2)
        counts[-1] += step.name == "r" and step.qubits[0] == circuit.qubits[0]
    return counts


def assert_measures_beta(backend):
    result = qm.run(qm.Field(BETA), 1.5, backend=backend, rounds=1, out="run")
    assert np.all(np.abs(result.beta_hat - BETA) < np.minimum(4 * result.sigma, 0.15))


def test_the_control_takes_two_pulses_on_a_basis_of_r():
    backend = Mock("r", "cz")
    assert_measures_beta(backend)
    assert {n for circuit in backend.sent for n in count_pulses(circuit)[1:-2]} == {2}


def test_a_backends_own_stage_is_run_and_merges_nothing():
    backend = Mock("r", "rz", "rxx", stage="wrap")
    assert_measures_beta(backend)
    angles = [step.params[0] for c in backend.sent for step in c.data if step.name == "r"]
    assert 0 <= min(angles) <= max(angles) <= np.pi + 1e-12
    assert count_pulses(max(backend.sent, key=len))[2:6] == [2] * 4


def test_a_sequence_that_multiplies_to_nothing_keeps_its_pulses():
    sequence = QuantumCircuit(1)
    for _ in range(4):
        sequence.x(0)
    backend = Mock("r", "rz", "rxx", stage="wrap")
    qm.run(qm.Gate(sequence), 0.5, backend=backend, rounds=1, shots=100, out="run")
    assert any((4, 2) in pairwise(count_pulses(circuit)) for circuit in backend.sent)


@pytest.mark.parametrize(("stage", "words"), [("merge", "merge the unknown"), ("absent", "failed")])
def test_a_stage_that_merges_or_fails_submits_nothing(stage, words):
    backend = Mock("r", "cz", stage=stage)
    with pytest.raises(qm.BackendError, match=f"{words}.*nothing was submitted"):
        qm.run(qm.Field(BETA), 1.5, backend=backend)
    assert not backend.sent


@pytest.mark.parametrize(("name", "gateset"), [("mock", lambda: "qis"), ("ionq.qpu.aria-1", None)])
def test_a_provider_that_optimises_out_of_sight_is_refused(name, gateset):
    backend = Mock("rz", "sx", "cx", name=name)
    backend.gateset = gateset
    with pytest.raises(qm.InputError, match="free to merge"):
        qm.run(qm.Gate("x"), 0.05, backend=backend)
