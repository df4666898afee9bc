import contextlib

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import DiagonalGate, HamiltonianGate, PauliGate, RXGate
from qiskit.quantum_info import Operator, random_unitary
from qiskit_aer.noise import NoiseModel, depolarizing_error

import qmetro_circuits as qm
from qmetro_circuits.circuits.qasm import parse_gate, read_qasm
from qmetro_circuits.circuits.unknowns import decode_unknown

THREE = 'OPENQASM 3.0;\ninclude "stdgates.inc";\n// π/2, twice\nqubit[1] q;\nsx q[0];\nsx q[0];\n'
TWO = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[5];\nsx q[3];\nsx q[3];\n'


@pytest.mark.parametrize("text", [THREE, TWO, THREE.replace("\n", "\r\n")])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1253"])
def test_a_file_as_people_save_it(tmp_path, text, encoding):
    (tmp_path / "g.qasm").write_bytes(text.encode(encoding))
    assert [entry.name for entry in read_qasm(tmp_path / "g.qasm").data] == ["sx", "sx"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TWO + "cx q[0], q[1];", "3 qubits"),
        (TWO + "creg c[1]; measure q[3] -> c[0];", "measure"),
        (THREE + "sx q[0]", "not valid"),
        (THREE + 'include "other.inc";', "another file"),
        (THREE + "for int i in [0:9999] { x q[0]; }", "loop"),
        (THREE.replace("[1]", "[100000000]"), "index"),
        (THREE + "rx(" + "(" * 99 + "1" + ")" * 99 + ") q[0];", "nested"),
        (
            THREE
            + "gate g0 a { x a; }"
            + "".join(f"gate g{n + 1} a {{ g{n} a; g{n} a; }}" for n in range(40))
            + "g40 q[0];",
            "expands",
        ),
        (THREE + " " * 70_000, "limit"),
        (THREE + "x q;" * 9000, "1,200 statements"),
        (THREE + "rx(" + "1+" * 20_000 + "1) q;", "300 characters"),
        (TWO + "qreg r[999];" + "x r;" * 999, "1,004 bits"),
        (TWO + "".join(f"qreg r{n}[9999];" for n in range(999)), "registers of"),
        (THREE + ("rx(" + "1+" * 140 + "1) q;") * 200, "15,000 tokens"),
        (THREE + "/* x q;" * 9000, "never closed"),
        (THREE + "[" * 60_000, "300 characters"),
    ],
    ids=range(16),
)
def test_refusals_name_the_file(tmp_path, text, message):
    (tmp_path / "g.qasm").write_text(text, encoding="utf-8")
    with pytest.raises(qm.InputError, match=f"g.qasm.*{message}"):
        read_qasm(tmp_path / "g.qasm")


def test_mutated_files_give_a_gate_or_an_input_error(tmp_path):
    rng = np.random.default_rng(0)
    opened = 0
    for trial in range(150):
        data = bytearray((THREE, TWO)[trial % 2].encode())
        place = rng.integers(len(data))
        data[place : place + rng.integers(3)] = rng.choice(list(b"(){}[];$q0 /*\xff"), 1).tolist()
        (tmp_path / "g.qasm").write_bytes(data)
        with contextlib.suppress(qm.InputError):
            opened += qm.Gate(read_qasm(tmp_path / "g.qasm")).circuit.num_qubits
    assert 0 < opened < 150


@pytest.mark.parametrize("text", ["RX(-pi/3)", "rx(−π/3)"])
def test_a_gate_with_an_angle(text):
    assert Operator(parse_gate(text)).equiv(RXGate(-np.pi / 3))


@pytest.mark.parametrize("start", [TWO.replace("3]", "0]"), THREE])
def test_a_defined_gate_is_its_pulses(tmp_path, start):
    text = start + "gate echo(t) a { x a; rz(t) a; x a; } echo(0.5) q[0];"
    (tmp_path / "g.qasm").write_text(text, encoding="utf-8")
    gates = [(e.name, e.params) for e in qm.Gate(read_qasm(tmp_path / "g.qasm")).circuit]
    assert gates == [("sx", []), ("sx", []), ("x", []), ("rz", [0.5]), ("x", [])]


def test_a_delay_in_a_file(tmp_path):
    (tmp_path / "g.qasm").write_text(THREE + "delay[160ns] q[0];", encoding="utf-8")
    delay = qm.Gate(read_qasm(tmp_path / "g.qasm")).circuit.data[-1].operation
    assert (delay.name, delay.duration, delay.unit) == ("delay", 160, "ns")


def test_a_defined_gate_with_an_impossible_angle(tmp_path):
    (tmp_path / "g.qasm").write_text(TWO + "gate g(t) a { rx(1/t) a; } g(0) q[3];")
    with pytest.raises(qm.InputError, match="'g' has no finite angles"):
        qm.Gate(read_qasm(tmp_path / "g.qasm"))


def test_any_sequence_is_stored_whole():
    custom = Gate("pulse", 1, [0.25], label="mine")
    custom.definition = QuantumCircuit(1)
    custom.definition.ry(0.25, 0)
    circuit = QuantumCircuit(1)
    circuit.rx(0.3, 0)
    circuit.delay(160, 0)
    circuit.unitary(random_unitary(2, seed=1), [0])
    circuit.append(custom, [0])
    again = decode_unknown(qm.Gate(circuit, planted=(0, 0, 0.1)).encode())
    assert [(e.name, e.label) for e in again.circuit] == [(e.name, e.label) for e in circuit]
    assert Operator(again.circuit).equiv(circuit)
    assert again.planted == (0, 0, 0.1)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("cx", "no one-qubit gate"),
        (QuantumCircuit(2), "2 qubits"),
        (QuantumCircuit(1), "empty"),
        (RXGate(Parameter("a")), "free parameter"),
        (Gate("opaque", 1, []), "no finite matrix"),
        (np.eye(2), "ndarray"),
    ],
)
def test_what_is_no_gate_is_refused(given, message):
    with pytest.raises(qm.InputError, match=message):
        qm.Gate(given)


def test_a_repeated_identity_is_refused():
    with pytest.raises(qm.InputError, match="u0"):
        parse_gate("u0(1e9)")


@pytest.mark.parametrize(
    "gate", [HamiltonianGate(np.diag([1.0, -1.0]), 0.3), DiagonalGate([1, 1j]), PauliGate("X")]
)
def test_gates_that_aer_does_not_know_run_under_a_noise_model(gate, tmp_path):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(1e-3, 1), ["sx", "x"])
    unknown = qm.Gate(gate, planted=(0.01, 0, -0.02))
    result = qm.run(unknown, 0.05, noise=model, rounds=1, seed=0, out=tmp_path)
    assert np.allclose(result.beta_hat, unknown.planted, atol=5 * result.rms_error)
    assert len(qm.load(tmp_path).circuits()) == len(result.rounds[0].counts)
