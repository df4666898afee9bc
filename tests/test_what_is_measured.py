"""A run measures what it was given, or says why it cannot. No argument is dropped on the way."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3, transpile
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Operator, Pauli, SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from scipy.linalg import expm

import qmetro_circuits as qm
from qmetro_circuits import limits
from qmetro_circuits.circuits.qasm import read_qasm
from qmetro_circuits.cli.app import execute
from qmetro_circuits.control import schedule
from qmetro_circuits.control.allocation import allocate
from qmetro_circuits.errors import InputError, QmetroWarning

BETA = (0.8, -0.5, 0.3)
H = SparsePauliOp(["X", "Y", "Z"], BETA)
MANILA = FakeManilaV2()
ONE_ROUND = {"rounds": 1, "shots": 200, "seed": 1}


def transpile_x(qubit, **options):
    circuit = QuantumCircuit(1)
    circuit.x(0)
    return transpile(circuit, MANILA, initial_layout=[qubit], **options)


def make_model(*errors):
    model = NoiseModel()
    for name, qubits in errors:
        model.add_quantum_error(depolarizing_error(0.01, len(qubits)), name, qubits)
    return model


def interrupt(folder, **options):
    def stop(record):
        raise TimeoutError

    with pytest.raises(TimeoutError):
        qm.run(qm.Field(BETA), 1.5, seed=1, out=folder, progress=stop, **options)


class TestHamiltonians:
    def test_each_form_gives_the_field(self):
        shifted = H + SparsePauliOp("I", 7.0)
        for given in (shifted, Operator(shifted), shifted.to_matrix(), H.to_matrix().tolist()):
            assert qm.Field(given).beta == pytest.approx(BETA, abs=1e-14)
        assert qm.Field(H + SparsePauliOp("I", 1e12)).beta == BETA
        assert qm.Field(Pauli("-Y")).beta == (0, -1, 0)

    @pytest.mark.parametrize(
        ("given", "cause"),
        [
            (expm(-1j * H.to_matrix()), "not Hermitian"),
            (SparsePauliOp("X", 1j), "not Hermitian"),
            (SparsePauliOp("IZ"), "one qubit"),
            (SparsePauliOp(["X"], np.array([Parameter("a")])), "free parameters"),
            (np.full((2, 2), np.nan), "finite"),
            (np.eye(3), "2×2"),
            ({"X": 0.8}, "three real numbers"),
        ],
    )
    def test_refusals(self, given, cause):
        with pytest.raises(InputError, match=cause):
            qm.Field(given)


class TestANamedQubit:
    @pytest.mark.parametrize("qubit", [0, 3])
    def test_is_found_in_circuits_and_files(self, tmp_path, qubit):
        circuit = transpile_x(qubit)
        given = [circuit, transpile_x(qubit, scheduling_method="alap")]
        for number, text in enumerate((qasm2.dumps(circuit), qasm3.dumps(circuit))):
            (path := tmp_path / f"{number}.qasm").write_text(text)
            given.append(read_qasm(path))
        assert [(gate.probe, gate.names) for gate in map(qm.Gate, given)] == [(qubit, ["x"])] * 4
        assert qm.Gate("x").probe is None

    def test_is_the_probe(self, tmp_path):
        gate = qm.Gate(transpile_x(4))
        result = qm.run(gate, 0.05, backend="fake_manila", out=tmp_path, **ONE_ROUND)
        assert result.origin.qubits == (4, 3) and qm.load(tmp_path).unknown.probe == 4
        model = make_model(("cx", [0, 1]), ("cx", [2, 4]), ("x", [4]))
        assert qm.run(gate, 0.05, noise=model, **ONE_ROUND).origin.qubits == (4, 2)

    def test_cannot_be_contradicted_or_missing(self):
        with pytest.raises(InputError, match="names qubit 2, but the probe is qubit 1"):
            qm.run(qm.Gate(transpile_x(2)), 0.05, backend="fake_manila", qubits=(1, 2))
        wide = QuantumCircuit(9)
        wide.x(8)
        with pytest.raises(InputError, match="no qubit 8"):
            qm.run(qm.Gate(wide), 0.05, backend="fake_manila")

    @pytest.mark.parametrize(
        ("text", "library"),
        [("qubit q; sx q;", "stdgates.inc"), ("OPENQASM 2.0; qreg q[1]; hh q[0];", "qelib1.inc")],
    )
    def test_a_missing_include_is_named(self, tmp_path, text, library):
        (path := tmp_path / "gate.qasm").write_text(text)
        with pytest.raises(InputError, match=library):
            read_qasm(path)


class TestNoiseModels:
    LINE = (("cx", [0, 1]), ("cx", [1, 2]), ("sx", [0]), ("sx", [1]), ("sx", [2]))

    @pytest.mark.parametrize(
        ("qubits", "cause"),
        [((0, 2), "qubit 0 pairs with 1"), ((2, 3), "no errors on qubit 3"), ((5, 6), "qubit 5")],
    )
    def test_a_pair_that_the_model_lacks(self, qubits, cause):
        noise = make_model(*self.LINE)
        with pytest.raises(InputError, match=cause):
            qm.run(qm.Field(BETA), 1.5, backend=AerSimulator(noise_model=noise), qubits=qubits)
        with pytest.raises(InputError, match=cause):
            qm.study(backend="aer", noise=noise, qubits=qubits)

    def test_noise_that_spares_delays_stays_in_the_saved_result(self, tmp_path):
        with pytest.warns(QmetroWarning, match="no noise on delays"):
            qm.run(qm.Idle(), 1e5, noise=make_model(*self.LINE), out=tmp_path, **ONE_ROUND)
        with pytest.warns(QmetroWarning, match="no noise on delays"):
            qm.load(tmp_path)
        noise = make_model(("delay", [0]))
        assert not qm.run(qm.Idle(), 1e5, noise=noise, **ONE_ROUND).origin.warnings

    def test_errors_on_an_entangler_that_is_not_used(self):
        with pytest.warns(QmetroWarning, match="errors are on rzz"):
            qm.run(qm.Field(BETA), 1.5, noise=make_model(("rzz", [0, 1]), ("x", [0])), **ONE_ROUND)


class TestResume:
    def test_takes_only_the_runs_own_noise(self, tmp_path):
        model = make_model(("sx", [0]), ("cx", [0, 1]))
        interrupt(tmp_path, noise=model, rounds=2, shots=100)
        louder = make_model(("sx", [0]), ("cx", [0, 1]))
        louder.add_all_qubit_readout_error(ReadoutError([[0.9, 0.1], [0.1, 0.9]]))
        for other in ({"noise": qm.Noise(t2=5)}, {"backend": AerSimulator(noise_model=louder)}):
            with pytest.raises(InputError, match="not the noise that the run began with"):
                qm.resume(tmp_path, **other)
        assert qm.resume(tmp_path, noise=make_model(("cx", [0, 1]), ("sx", [0]))).done

    @pytest.mark.parametrize("bad", [{"mode": ""}, {"max_qpu_seconds": -1}, {"progress": 1}])
    def test_checks_what_run_checks(self, tmp_path, bad):
        interrupt(tmp_path, backend="exact")
        with pytest.raises(InputError, match=next(iter(bad))):
            qm.resume(tmp_path, **bad)

    def test_extends_a_finished_run(self, tmp_path):
        first = qm.run(qm.Field(BETA), 1.5, backend="exact", rounds=2, seed=1, out=tmp_path)
        with pytest.raises(InputError, match="has 2 rounds already"):
            qm.resume(tmp_path, rounds=1)
        assert execute(["resume", str(tmp_path), "--rounds", "4"]) == 0
        longer = qm.load(tmp_path)
        assert longer.done and len(longer.rounds) == len(qm.resume(tmp_path, rounds=4).rounds) == 4
        assert np.array_equal(longer.rounds[1].counts, first.rounds[1].counts)
        assert np.linalg.norm(longer.beta_hat - BETA) < 4 * longer.rms_error < first.rms_error / 20

    def test_cannot_extend_a_run_whose_budget_is_spent(self, tmp_path):
        qm.run(qm.Field(BETA), 1.5, backend="exact", time_budget=500, seed=1, out=tmp_path)
        before = (tmp_path / "run.json").read_bytes()
        with pytest.raises(InputError, match="time-budget"):
            qm.resume(tmp_path, rounds=90)
        assert (tmp_path / "run.json").read_bytes() == before


class TestCorrections:
    @staticmethod
    def measure_distance(circuit, unitary):
        return np.arccos(min(1, abs(np.trace(Operator(circuit).data @ unitary)) / 2))

    def test_a_gates_cancels_its_estimate(self):
        result = qm.run(qm.Gate("h", planted=(0.1, -0.1, 0.1)), 0.3, backend="exact", **ONE_ROUND)
        error = expm(-1j * SparsePauliOp(["X", "Y", "Z"], result.beta_hat).to_matrix())
        as_printed = QuantumCircuit(1)
        as_printed.rv(*(result.derived[f"correction_{axis}"].value for axis in "xyz"), 0)
        assert "circuit.rv(x, y, z" in result.notes[0]
        for circuit in (as_printed, result.correction()):
            assert self.measure_distance(circuit, error) < 1e-7

    def test_an_idle_qubits_cancels_a_wait(self):
        result = qm.run(qm.Idle(planted=("3 kHz", 0, "-8 kHz")), "30 kHz", backend="exact", seed=1)
        field = SparsePauliOp(["X", "Y", "Z"], 2e-5 * result.beta_hat)
        assert (
            self.measure_distance(result.correction("20 us"), expm(-1j * field.to_matrix())) < 1e-7
        )
        as_printed = QuantumCircuit(1)
        as_printed.rz(2 * np.pi * result.derived["detuning_hz"].value * 2e-5, 0)
        assert "rz(2π·detuning·t)" in result.notes[0]
        assert self.measure_distance(as_printed, expm(-1j * field[2].to_matrix())) < 1e-7
        with pytest.raises(InputError, match="needs one"):
            result.correction()


class TestController:
    @staticmethod
    def tell(controller, plan, **changes):
        plan = replace(plan, settings=tuple(replace(s, **changes) for s in plan.settings))
        return controller.tell([[5, 6, 7, 8]] * len(plan.settings), plan=plan)

    def test_refuses_a_plan_that_it_cannot_fit_and_stays_as_it_was(self):
        controller = qm.Controller(1.5, rounds=2)
        self.tell(controller, controller.ask())
        plan = controller.ask()
        for changes, cause in [({"slices": 4}, "sliced"), ({"time": -1}, "time is -1")]:
            with pytest.raises(InputError, match=cause):
                self.tell(controller, plan, **changes)
        self.tell(controller, plan)
        with pytest.raises(InputError, match="over"):
            self.tell(controller, replace(plan, number=3))

    def test_its_largest_round_is_within_the_limit(self):
        times = tuple(np.arange(1.0, schedule._MOST_SEARCH_TIMES))
        controller = qm.Controller(1.5, shots=limits.MAX_SHOTS)
        design = schedule.design_round(
            controller._goal, qm.Apparatus(), controller._estimator, 2, np.inf, None
        )
        design = replace(design, time=9, search_times=times, extra_shots=10**8, angle=2)
        assert 1000 < len(allocate(design, qm.Apparatus(), 1)) < limits.MAX_CIRCUITS - 100


def test_a_sampler_is_no_backend():
    with pytest.raises(InputError, match=r"StatevectorSampler.*pass the backend"):
        qm.run(qm.Field(BETA), 1.5, backend=StatevectorSampler())


def test_a_simulators_own_seed_is_the_runs():
    backend = AerSimulator(seed_simulator=5)
    assert qm.run(qm.Field(BETA), 1.5, backend=backend, rounds=1, shots=9).problem.seed == 5


def test_plan_names_the_flags_that_it_does_not_use(capsys):
    command = "plan --beta 0,0,1 --backend exact --rounds 1 --label a --out b"
    assert execute(command.split()) == 0
    assert "--out, --label had no effect" in capsys.readouterr().err


def test_commands_expand_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    command = "run --beta 0,0,1 --backend exact --rounds 1 --shots 9 --out=~/a"
    assert execute(command.split()) == 0
    assert execute(["circuits", "~/a", "--out=~/b"]) == 0
    assert [path.name for path in tmp_path.iterdir()] == ["home"]
