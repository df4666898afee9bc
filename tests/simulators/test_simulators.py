import numpy as np
import pytest
from qiskit.circuit.library import RXGate, RZGate, SXGate
from qiskit.quantum_info import DensityMatrix, Kraus, Operator, SuperOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, coherent_unitary_error, depolarizing_error
from scipy.integrate import solve_ivp
from scipy.stats import chi2

import qmetro_circuits as qm
from qmetro_circuits.circuits.pairs import choose_pair
from qmetro_circuits.control.goal import Goal
from qmetro_circuits.simulators.aer import load_fake_device
from qmetro_circuits.workflow import select
from qmetro_circuits.workflow.problem import Problem
from tests import reference
from tests.reference import chi_squared

BETA = (0.5, -0.3, 0.4)
NOISE = qm.Noise(t1=9, t2=6, depolarizing=0.03, readout=(0.01, 0.06), gate_error=0.004)
PLACES = [(0, 0, 0), (1, 5, 2), (2, 7, 1)]


def open_simulator(name, unknown, bound, **options):
    goal = Goal(bound=bound)
    return select.open_simulator(Problem(unknown=unknown, goal=goal, backend=name, **options))


def make_plan(time, slices, shots=9, control=(0.45, -0.22, 0.43)):
    return qm.Plan(1, tuple(qm.Setting(time, shots, control, slices, *p) for p in PLACES))


def make_model():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(2e-3, 1), ["sx", "x"])
    model.add_all_qubit_quantum_error(depolarizing_error(0.01, 2), "cx")
    return model


def test_the_continuous_form_is_the_lindblad_equation():
    noise, plan = qm.Noise(t1=9, t2=6, depolarizing=0.03), make_plan(4.0, 0)
    one, lower = np.eye(2), np.array([[0, 1], [0, 0]])
    single = [lower / 9**0.5, reference.SIGMA[2] * ((1 / 6 - 1 / 18) / 2) ** 0.5]
    jumps = [np.kron(j, one) for j in single] + [np.kron(one, j) for j in single]
    jumps += [np.kron(s, one) * (0.03 / 4) ** 0.5 for s in reference.SIGMA]
    field = np.subtract(BETA, plan.settings[0].control)
    hamiltonian = np.kron(np.tensordot(field, reference.SIGMA, 1), one)

    def derivative(_, flat):
        rho = flat.reshape(4, 4)
        change = -1j * (hamiltonian @ rho - rho @ hamiltonian)
        for jump in jumps:
            product = jump.conj().T @ jump
            change += jump @ rho @ jump.conj().T - (product @ rho + rho @ product) / 2
        return change.ravel()

    expected = []
    for setting in plan.settings:
        start = reference.as_matrix(setting.before).ravel() / 2**0.5
        solved = solve_ivp(
            derivative, (0, 4), np.outer(start, start.conj()).ravel(), rtol=1e-9, atol=1e-11
        )
        after = np.kron(reference.as_matrix(setting.after), one)
        rho = after @ solved.y[:, -1].reshape(4, 4) @ after.conj().T
        expected.append([(b.conj() @ rho @ b).real for b in reference.BELL.reshape(4, 4)])
    exact = open_simulator("exact", qm.Field(BETA), 1, noise=noise)
    assert np.allclose(exact.predict(plan), expected, atol=1e-7)
    folded = open_simulator("aer", qm.Field(BETA), 1, noise=noise).fold(plan)
    assert np.allclose([follow(circuit) for circuit in folded], expected, atol=1e-7)


def follow(circuit, errors=None):
    """Return the probabilities from Qiskit's `DensityMatrix`, gate by gate."""
    state = DensityMatrix.from_label("00")
    for entry in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in entry.qubits]
        if entry.name == "superop":
            state = state.evolve(SuperOp(entry.params[0]), qubits)
        elif entry.name not in ("barrier", "measure", "delay"):
            state = state.evolve(Operator(entry.operation), qubits)
        if errors and entry.name in errors:
            state = state.evolve(Kraus(errors[entry.name].to_quantumchannel()), qubits)
    return state.probabilities()


def test_folding_the_slices_changes_nothing():
    model, plan = make_model(), make_plan(4.8, 8)
    errors = {"sx": depolarizing_error(2e-3, 1), "x": depolarizing_error(2e-3, 1)}
    errors["cx"] = depolarizing_error(0.01, 2)
    backend = open_simulator("aer", qm.Field(BETA), 1, noise=model)
    whole = [follow(circuit, errors) for circuit in backend.compiler.compile(plan)]
    assert np.allclose([follow(circuit, errors) for circuit in backend.fold(plan)], whole)
    assert not np.allclose(whole, reference.predict(plan, BETA), atol=0.01)


def test_a_device_models_folded_circuits_equal_the_whole_ones_on_aer():
    backend = open_simulator("fake_manila", qm.Idle(), 1e5)
    plan = make_plan(4 * backend.apparatus.slice_time, 4, control=(1e4, 0, 2e4))
    circuits = [backend.compiler.compile(plan)[1], backend.fold(plan)[1]]
    for circuit in circuits:
        circuit.remove_final_measurements()
        circuit.save_probabilities()
    result = backend._simulator.run(circuits).result()
    assert np.allclose(result.data(0)["probabilities"], result.data(1)["probabilities"])


@pytest.mark.parametrize("noise", [None, qm.Noise(depolarizing=0.1), NOISE])
@pytest.mark.parametrize(
    ("unknown", "form", "slices"),
    [
        (qm.Field(BETA), "continuous", 0),
        (qm.Field(BETA), "sliced", 4),
        (qm.Idle(planted=BETA), "sliced", 4),
        (qm.Gate("h", planted=BETA), "sliced", 4),
    ],
)
def test_exact_and_aer_sample_the_same_distribution(noise, unknown, form, slices):
    plan = make_plan(4.0, slices, shots=20_000)
    exact, aer = (open_simulator(n, unknown, 1, noise=noise, form=form) for n in ("exact", "aer"))
    assert exact.apparatus == aer.apparatus
    expected = exact.predict(plan) * 20_000
    for backend in (exact, aer):
        assert np.sum((backend.sample(plan, 1) - expected) ** 2 / expected) < chi2.isf(1e-5, 9)


@pytest.mark.parametrize("form", ["continuous", "sliced"])
@pytest.mark.parametrize(
    ("backend", "noise"), [("aer", qm.Noise(t2=80)), ("aer", make_model()), ("fake_manila", None)]
)
def test_noise_grows_with_time_in_both_forms(backend, noise, form):
    opened = open_simulator(backend, qm.Field(BETA), 1, noise=noise, form=form)
    stays = [
        opened.sample(make_plan(0.6 * n, n * (form == "sliced"), 4000, BETA), 0)[0, 0] / 4000
        for n in (2, 40, 400)
    ]
    assert stays[0] > stays[1] + 0.02 > stays[2] + 0.1


@pytest.mark.parametrize(("backend", "noise"), [("exact", None), ("aer", None), ("aer", NOISE)])
def test_one_seed_reproduces_a_run_and_no_circuits_share_random_numbers(backend, noise):
    first, again, other = (
        qm.run(qm.Field(BETA), 1, backend=backend, noise=noise, rounds=2, seed=seed)
        for seed in (4, 4, 5)
    )
    assert np.array_equal(first.beta_hat, again.beta_hat)
    assert not np.array_equal(first.beta_hat, other.beta_hat)
    opened = open_simulator(backend, qm.Field(BETA), 1, noise=noise)
    twins = qm.Plan(1, (qm.Setting(1.0, 400, (0, 0, 0), basis=1),) * 100)
    counts = np.array([opened.sample(twins, seed)[:, 1] for seed in (0, 1)])
    chance = counts.mean() / 400
    assert counts.var() == pytest.approx(400 * chance * (1 - chance), rel=0.4)
    assert abs(np.corrcoef(counts)[0, 1]) < 0.4
    assert abs(np.corrcoef(counts[0, 1:], counts[1, :-1])[0, 1]) < 0.4


@pytest.mark.parametrize("signs", list(np.ndindex(2, 2, 2)))
def test_every_octant_on_aer(signs):
    beta = np.array([0.8, 0.5, 0.3]) * (1 - 2 * np.array(signs))
    result = qm.run(qm.Field(beta), 1.5, seed=1)
    assert np.linalg.norm(result.beta_hat - beta) < 1e-4


@pytest.mark.parametrize("name", ["fake_fez", "fake_sherbrooke"])
def test_a_device_model_holds_the_time_where_the_noise_makes_it_best(name):
    beta = (0.8, -0.5, 0.3)
    result = qm.run(qm.Field(beta), 1.5, backend=name, rounds=5, seed=0)
    assert result.status == "ok"
    assert chi_squared(result, beta) < 16
    assert result.rounds[0].covariance.trace() > 25 * result.covariance.trace()
    assert 0.6 < result.rounds[-1].time * result.rounds[-1].decay_rate < 1.4
    assert result.backend["simulated"] is True


def test_coherent_errors_of_the_pulses_are_measured_and_taken_out():
    model = make_model()
    error = Operator(RXGate(0.01)).data @ np.diag(np.exp([-0.005j, 0.005j]))
    model.add_all_qubit_quantum_error(coherent_unitary_error(error), "sx", warnings=False)
    result = qm.run(qm.Field(BETA), 1, noise=model, shots=4000, seed=0)
    assert chi_squared(result, BETA) < 16
    assert np.linalg.norm(result.rounds[-1].control - BETA) > 10 * result.rms_error


def test_an_aer_simulator_brings_its_noise_model():
    result = qm.run(qm.Field(BETA), 1, backend=AerSimulator(noise_model=make_model()), seed=0)
    assert result.rounds[-1].contrast < 0.7
    assert chi_squared(result, BETA) < 16


def test_a_model_whose_errors_never_apply_is_pointed_out():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.1, 1), "id")
    with pytest.warns(qm.QmetroWarning, match="does not grow"):
        qm.run(qm.Field(BETA), 1, noise=model, rounds=1)


def test_the_chosen_pair_is_linked_and_better_than_most():
    device = load_fake_device("fake_sherbrooke")
    probe, ancilla = choose_pair(device, qm.Idle(), None)
    edges = set(device.coupling_map.get_edges())
    assert {(probe, ancilla), (ancilla, probe)} & edges
    times = [properties.t2 for properties in device.target.qubit_properties]
    assert min(times[probe], times[ancilla]) > np.median(times)
    with pytest.raises(qm.InputError, match="pairs with 1, 14"):
        choose_pair(device, qm.Idle(), (0, 5))
    broken = next(pair for pair, gate in device.target["ecr"].items() if gate.error == 1)
    with pytest.raises(qm.InputError, match=r"no working|out of order"):
        choose_pair(device, qm.Idle(), broken)


@pytest.mark.parametrize("error", [RXGate(0.02), RZGate(0.02)])
@pytest.mark.parametrize(
    ("unknown", "bound", "form"),
    [
        (qm.Field(BETA), 1, "continuous"),
        (qm.Field(BETA), 1, None),
        (qm.Idle(planted=(2e4, -3e4, 4e4)), 1e5, None),
        (qm.Gate("x", planted=(0.01, 0.004, -0.006)), 0.05, None),
    ],
)
def test_purely_coherent_pulse_errors_stay_within_the_error_bars(error, unknown, bound, form):
    model = NoiseModel()
    # Half before the pulse and half after it, so that the pulse's axis keeps its phase.
    root = Operator(error).power(0.5)
    sx = Operator(SXGate())
    model.add_all_qubit_quantum_error(coherent_unitary_error(root @ sx @ root @ sx.adjoint()), "sx")
    result = qm.run(unknown, bound, noise=model, form=form, shots=4000, seed=1)
    assert chi_squared(result, result.true_beta) < 20
