import json

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3, qpy
from qiskit.circuit import Parameter

import qmetro_circuits as qm
from qmetro_circuits.cli.app import execute
from tests.datasets.simulated import build, run, sweep, write_gst

pytestmark = pytest.mark.filterwarnings("ignore::qmetro_circuits.QmetroWarning")
ERRORS = {"Gxpi2": (0.01, 0.02, -0.015), "Gypi2": (0.004, -0.008, -0.004), "Gi": (0, 0.003, 0.02)}
FIELD = np.array([1.1e7, -0.6e7, 0.4e7])


def miss(result, truth):
    return (result.beta_hat - truth) @ np.linalg.solve(result.covariance, result.beta_hat - truth)


def test_the_bars_of_a_gate_cover(tmp_path):
    misses, pulls = [], []
    for rng in np.random.default_rng(1).spawn(20):
        errors = ERRORS | {"Gxpi2": rng.uniform(-0.025, 0.025, 3)}
        result = qm.fit(write_gst(tmp_path / "data.txt", errors, rng), "Gxpi2", 0.05)
        assert result.status == "ok"
        misses.append(miss(result, errors["Gxpi2"]))
        size = np.linalg.norm(errors["Gxpi2"])
        cosine = (np.cos(size) - np.sin(size) * errors["Gxpi2"][0] / size) / 2**0.5
        value, sigma = result.derived["over_rotation"]
        pulls.append((value - 2 * np.arccos(cosine) + np.pi / 2) / sigma)
    # These hold 99.8% of the means of 20 draws of χ² with three degrees of freedom, and with one.
    assert 1.59 < np.mean(misses) < 4.98
    assert 0.30 < np.mean(np.square(pulls)) < 2.27


def test_the_bars_of_a_field_cover():
    misses = []
    for rng in np.random.default_rng(2).spawn(6):
        field = rng.uniform(-1.6e7, 1.6e7, 3)
        pairs = sweep(np.linspace(1e-7, 4e-7, 16), rng, field=field, offset=-1e-8, life=1e-5)
        result = qm.fit(pairs, qm.Idle(), 3e7)
        value, sigma = result.parameters["time_offset"]
        assert result.status == "ok"
        assert abs(value + 1e-8) < 4 * sigma < 1e-8
        misses.append(miss(result, field))
    assert np.mean(misses) < 7.05  # 99.9% of such means


def test_a_misfit_of_the_deepest_circuits_is_not_diluted(tmp_path):
    rng, deep = np.random.default_rng(3), ERRORS | {"Gi": (0, 0.003, 0.027)}
    depths = (*range(1, 9), 16, 32, 64, 65, 256)
    path = write_gst(tmp_path / "data.txt", ERRORS, rng, shots=100, depths=depths, deep=deep)
    result = qm.fit(path, "Gxpi2", 0.05)
    assert result.status == "poor-fit"
    assert "the germ Gi:0" in result.warnings[0]


def test_repeats_alone_give_an_over_rotation_and_no_tilt():
    rng, errors = np.random.default_rng(4), {"sx": (0.01, 0, 0)}
    pairs = [run(build(*["sx"] * (2**k + n)), rng, errors=errors) for k in range(8) for n in (0, 1)]
    result = qm.fit(pairs, qm.Gate("sx"), 0.05)
    value, sigma = result.derived["over_rotation"]
    assert result.status == "undetermined"
    assert "determine βy and βz," in result.warnings[0]
    assert abs(value - 0.02) < 4 * sigma < 2e-3
    assert result.rows()[0]["over_rotation_sigma"] == sigma


def test_ramsey_fringes_give_only_the_detuning():
    rng, ends = np.random.default_rng(5), [("sx",), ("s", "sx")]
    pairs = sweep(np.arange(20) * 1e-6, rng, [("sx",)], ends, field=(0, 0, 4e5), life=4e-5)
    result = qm.fit(pairs, qm.Idle(), "200 kHz")
    assert result.status == "undetermined"
    assert "determine βx and βy," in result.warnings[0]
    assert abs(result.beta_hat[2] - 4e5) < 4 * result.sigma[2] < 4e4


def test_evenly_spaced_delays_leave_an_alias():
    pairs = sweep(np.arange(1, 12) * 1e-7, np.random.default_rng(6), field=FIELD)
    assert qm.fit(pairs, qm.Idle(), 1.5e7).status == "ok"
    assert qm.fit(pairs, qm.Idle(), 3e7).status == "unresolved-alias"


def test_a_fit_is_an_ordinary_result(tmp_path, capsys):
    path = write_gst(tmp_path / "<b>.txt", ERRORS, np.random.default_rng(7), depths=(1, 8, 64))
    folder = tmp_path / "fit"
    assert execute(["fit", str(path), "--gate=Gxpi2", "--bound=0.05", f"--out={folder}"]) == 0
    assert "240 from the data set" in capsys.readouterr().out
    result, again = qm.load(folder), qm.fit(path, "Gxpi2:0", 0.05)
    assert (result.covariance == again.covariance).all()
    assert result.rounds[0].dataset == again.rounds[0].dataset
    assert result.rows()[0]["shots"] == 48_000
    assert qm.resume(folder).to_dict() == json.loads(json.dumps(result.to_dict()))
    page = qm.write_report(folder, tmp_path).read_text()
    assert "Residuals by depth" in page
    assert {file.stem for file in qm.write_figures(folder, tmp_path)} == {"counts", "residuals"}
    assert "from existing counts (data set &lt;b&gt;.txt)" in page
    assert not [word for word in ("Bell", "adaptive protocol", "simulated data") if word in page]
    assert [case.origin for case in qm.compare([folder, again]).cases] == ["imported"] * 2
    for refused in (result.circuits, lambda: qm.resume(folder, rounds=2)):
        with pytest.raises(qm.InputError, match="fit"):
            refused()
    with pytest.raises(qm.RunFolderError, match="never overwritten"):
        qm.fit(path, "Gxpi2", 0.05, out=folder)


@pytest.mark.parametrize("form", ["qpy", "qasm"])
def test_the_command_reads_circuits_and_counts(tmp_path, capsys, form):
    pairs = sweep([2e-8, 5e-8, 1.1e-7], np.random.default_rng(8), field=FIELD)
    circuits, counts = zip(*pairs, strict=True)
    (tmp_path / "counts.json").write_text(json.dumps(counts, default=int))
    paths = [tmp_path / f"{n}.{form}" for n in range(1 if form == "qpy" else len(pairs))]
    for path, circuit in zip(paths, circuits, strict=False):
        with path.open("wb") as file:
            qpy.dump(circuits, file) if form == "qpy" else file.write(qasm3.dumps(circuit).encode())
    flags = ["--idle", "--bound=5MHz", "--dt=1s", "--json", f"--counts={tmp_path / 'counts.json'}"]
    assert execute(["fit", *map(str, paths), *flags]) == 0
    found = json.loads(capsys.readouterr().out)["beta_hat"]
    assert found == pytest.approx(qm.fit(pairs, qm.Idle(), "5 MHz").beta_hat, rel=1e-4)


def test_a_wide_circuit_in_time_steps_is_read():
    narrow, wide = sweep([2e-8, 5e-8, 1.1e-7], np.random.default_rng(9), field=FIELD), []
    for circuit, counts in narrow:
        wide.append((own := QuantumCircuit(4, 2), {"00": counts["0"], "10": counts["1"]}))
        own.delay(7, 0)
        own.delay(round(circuit.data[0].params[0] * 1e9) - 4, 2)
        own.delay(4, 2)
        for entry in circuit.data[1:-2]:
            own.append(entry.operation, [2])
        own.measure(2, 1)
    found = qm.fit(wide, qm.Idle(), 2e7, dt="1 ns").beta_hat
    assert found == pytest.approx(qm.fit(narrow, qm.Idle(), 2e7).beta_hat, rel=1e-4)


@pytest.mark.parametrize(
    ("change", "counts", "cause"),
    [
        (lambda c: c.cx(0, 1), {"0": 1}, "acts on 2 qubits"),
        (lambda c: c.measure(0, 0), {"0": 1}, "one measurement"),
        (lambda c: c.reset(0), {"0": 1}, "'reset' is no gate"),
        (lambda c: c.rx(Parameter("a"), 0), {"0": 1}, "'rx' is no gate"),
        (lambda c: c.delay(16, 0), {"0": 1}, "give dt"),
        (lambda c: c.x(0), {"10": 1}, "'10' is no outcome"),
        (lambda c: c.x(0), {"0": 0.5}, "whole number"),
        (lambda c: c.x(0), [1, 2], "give a pair"),
    ],
)
def test_a_circuit_that_the_model_cannot_describe_is_named(change, counts, cause):
    circuit = QuantumCircuit(2, 1)
    circuit.sx(0)
    change(circuit)
    circuit.measure(0, 0)
    good = run(build("x"), np.random.default_rng(0))
    with pytest.raises(qm.InputError, match=f"Circuit 2: .*{cause}"):
        qm.fit([good, (circuit, counts)], "x", 0.05)


def test_a_comparison_of_fits_claims_no_ancilla():
    pairs = sweep([2e-8, 5e-8, 1.1e-7], np.random.default_rng(8), field=FIELD)
    text = str(qm.compare([qm.fit(pairs, qm.Idle(), "5 MHz")] * 2))
    assert "All ran the probe alone." in " ".join(text.split())


def test_input_that_does_not_belong_together_is_named(tmp_path, capsys):
    circuit, counts = run(build("sx", 1e-7), np.random.default_rng(1))
    with pytest.raises(qm.InputError, match="holds the unknown gate;"):
        qm.fit([(circuit, counts)], "x", 0.05)
    with pytest.raises(qm.InputError, match="leave dt out"):
        qm.fit(tmp_path / "data.txt", "Gx", 0.05, dt="4 ns")
    (path := tmp_path / "one.qasm").write_text(qasm3.dumps(circuit))
    (table := tmp_path / "counts.json").write_text(json.dumps([counts] * 2, default=int))
    assert execute(["fit", str(path), "--idle", "--bound=5MHz", f"--counts={table}"]) == 2
    assert "counts for 2 circuits, and the files hold only 1" in capsys.readouterr().err
