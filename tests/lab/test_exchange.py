"""`qmetro ask` and `qmetro tell`, with a lab that knows only the sheet and its instructions."""

import csv
import json
import os
import re

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3
from qiskit.primitives import BackendSamplerV2
from qiskit_ibm_runtime import RuntimeEncoder
from scipy.linalg import expm

import qmetro_circuits as qm
from qmetro_circuits.cli.app import execute
from tests.hidden_device import HiddenDevice

BETA = np.array([0.8, -0.5, 0.3])
PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
BELL = {"00": [1, 0, 0, 1], "01": [1, 0, 0, -1], "10": [0, 1, 1, 0], "11": [0, 1, -1, 0]}


def evolve(vector, dephasing=0.0):
    """Return the probe's channel, on the pair's density matrix written as one row."""
    hamiltonian, z = (np.kron(np.tensordot(v, PAULIS, 1), np.eye(2)) for v in (vector, [0, 0, 1]))
    turn = np.kron(hamiltonian, np.eye(4)) - np.kron(np.eye(4), hamiltonian.T)
    return expm(-1j * turn + dephasing / 2 * (np.kron(z, z) - np.eye(16)))


def predict(row, beta, dephasing):
    row = {name: float(cell or 0) for name, cell in row.items()}
    control = np.array([row[f"control_{a}"] for a in "xyz"])
    before, after = (
        evolve([row[f"{name}_{a}"] * np.radians(row[f"{name}_degrees"]) / 2 for a in "xyz"])
        for name in ("before", "after")
    )
    if "slices" in row:
        tau = row["time"] / row["slices"]
        one = evolve(-control * tau) @ evolve(beta * tau, dephasing * tau)
        channel = np.linalg.matrix_power(one, int(row["slices"]))
    else:
        channel = evolve((beta - control) * row["time"], dephasing * row["time"])
    states = np.array([np.kron(state, state) for state in BELL.values()])
    if row.get("axis"):  # The probe is the left factor, and the right bit of an outcome.
        states = np.array([np.kron(state, state) for state in np.eye(4)[[0, 2, 1, 3]]])
    found = np.abs(states @ after @ channel @ before @ states[0])
    return found / found.sum()


def fill_in(sheet, beta=BETA, share=1.0, dephasing=0.0):
    """Run the sheet's experiments, write their counts into it, and return its rows."""
    rows = list(csv.DictReader(sheet.read_text().splitlines()))
    random = np.random.default_rng(int(rows[0]["round"]))
    for row in rows:
        counts = random.multinomial(int(int(row["shots"]) * share), predict(row, beta, dephasing))
        row.update({f"count_{key}": count for key, count in zip(BELL, counts, strict=True)})
    with sheet.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    return rows


def read_qasm(path):
    """Read the few statements that the files use. Qiskit's importer takes 3 ms a line."""
    circuit = QuantumCircuit(2, 2)
    for line in path.read_text().split("qubit[2] q;")[1].strip().splitlines():
        qubits = [int(index) for index in re.findall(r"q\[(\d)\]", line)]
        name, number = re.match(r"(\w+)(?:[(\[]([-+.e\d]+))?", line).groups()
        if name == "c":
            circuit.measure(qubits[0], int(number))
        elif name == "delay":
            circuit.delay(float(number), *qubits, unit="s")
        else:
            getattr(circuit, name)(*([float(number)] if number else []), *qubits)
    return circuit


def describe(instruction):
    return instruction.name, instruction.params, instruction.qubits


def assert_finds(result, beta, rms_error):
    miss = result.beta_hat - beta
    assert result.status == "ok"
    assert result.rms_error < rms_error
    assert miss @ np.linalg.solve(result.covariance, miss) < 21.1  # χ² of 3 degrees, at 1e-4


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*.*") if path.name != ".lock"}


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "run"


@pytest.fixture
def qmetro(capsys, folder):
    """Run a command on `folder`, and return its JSON."""

    def qmetro(command, *arguments):
        code = execute([command, str(folder), *map(str, arguments), "--json"])
        printed = capsys.readouterr()
        assert code == 0, printed.err
        return json.loads(printed.out)

    return qmetro


@pytest.fixture
def refused(capsys, folder):
    """Run a command that has to fail and change nothing, and return its one line."""

    def refused(command, *arguments):
        before = snapshot(folder)
        assert execute([command, str(folder), *map(str, arguments)]) != 0
        assert snapshot(folder) == before
        (line,) = capsys.readouterr().err.splitlines()
        return line

    return refused


@pytest.mark.parametrize(
    ("flags", "scale", "share", "rms_error"),
    [
        ("--bound 1.5", 1, 1, 1e-4),
        ("--bound 1.5", 1, 0.4, 1e-3),
        ("--bound 1.5", 1, 3, 1e-4),
        ("--bound 30kHz --max-time 1ms", 6e4, 1, 30),
        ("--bound 30kHz --slice-time 5us --max-time 1ms", 6e4, 1, 30),
        ("--bound 30kHz --max-time 1ms --no-ancilla --shots 8000", 6e4, 1, 60),
        ("--bound 30kHz --slice-time 5us --max-time 1ms --no-ancilla --shots 8000", 6e4, 1, 60),
    ],
)
def test_a_lab_finds_its_field_from_the_sheets(qmetro, folder, flags, scale, share, rms_error):
    shots = 0
    while not (asked := qmetro("ask", *flags.split()))["done"]:
        sheet = folder / f"round-{asked['round']:03d}.csv"
        rows = fill_in(sheet, BETA * scale, share)
        shots += sum(row[f"count_{key}"] for row in rows for key in BELL)
        told = qmetro("tell", sheet)
    result = qm.load(folder)
    assert_finds(result, BETA * scale, rms_error)
    assert result.beta_hat.tolist() == told["beta_hat"] == asked["beta_hat"]
    assert (len(result.rounds), sum(r.shots for r in result.rounds)) == (4, shots)
    if "--max-time" in flags:
        assert result.rounds[-1].time == pytest.approx(1e-3)
    instructions = (folder / "README.txt").read_text()
    assert ("No ancilla" in instructions) == ("Bell" not in instructions) == ("--no" in flags)


def test_the_error_bars_hold_for_a_probe_that_dephases(qmetro, folder):
    beta = np.array([0, 0, 0.7])
    while not (asked := qmetro("ask", "--bound", 1, "--shots", 4000, "--rounds", 5))["done"]:
        fill_in(sheet := folder / f"round-{asked['round']:03d}.csv", beta, dephasing=0.2)
        qmetro("tell", sheet)
    assert_finds(qm.load(folder), beta, 0.01)


def test_the_commands_and_the_controller_agree(qmetro, folder):
    controller = qm.Controller(1.5, rounds=2, apparatus=qm.Apparatus(drifts=True))
    for number in (1, 2):
        asked = qmetro("ask", "--bound", 1.5, "--rounds", 2)["circuits"]
        assert [row["time"] for row in asked] == [s.time for s in controller.ask().settings]
        rows = fill_in(sheet := folder / f"round-00{number}.csv")
        controller.tell([{key: row[f"count_{key}"] for key in BELL} for row in rows])
        assert qmetro("tell", sheet)["beta_hat"] == controller.beta_hat.tolist()


@pytest.mark.parametrize(
    ("flags", "hidden", "beta", "rms_error"),
    [
        ("--idle --bound 1e5 --max-time 20us", "field", BETA * 6e4, 1e4),
        ("--idle --bound 1e5 --max-time 20us --slice-time 1us", "field", BETA * 6e4, 1e4),
        ("--gate x --bound 0.3 --max-time 2", "gate_error", BETA * 0.2, 0.03),
        ("--gate x --bound 0.3 --max-time 2 --ancilla", "gate_error", BETA * 0.2, 0.03),
    ],
)
def test_openqasm_goes_out_and_a_runtime_result_comes_back(
    qmetro, folder, tmp_path, flags, hidden, beta, rms_error
):
    device = HiddenDevice(**{hidden: beta}, entangler="cx")
    asked = qmetro("ask", *flags.split(), "--shots", 4000, "--rounds", 1)
    files = sorted((folder / "round-001").glob("*.qasm"))
    circuits = [read_qasm(path) for path in files]
    assert list(map(describe, circuits[0])) == list(map(describe, qasm3.load(files[0])))
    (shots,) = {row["shots"] for row in asked["circuits"]}
    job = BackendSamplerV2(backend=device).run(circuits, shots=shots)
    (tmp_path / "job.json").write_text(json.dumps(job.result(), cls=RuntimeEncoder))
    assert qmetro("tell", tmp_path / "job.json")["derived"]
    assert_finds(qm.load(folder), beta, rms_error)
    gaps = [setting.gap for setting in qm.load(folder).rounds[0].plan.settings]
    assert [row.get("gap", 0) for row in asked["circuits"]] == gaps


def test_the_choice_of_ancilla_cannot_change(qmetro, refused):
    qmetro("ask", "--bound", 1.5, "--no-ancilla")
    assert "began with --no-ancilla" in refused("ask", "--ancilla")


def test_asking_again_gives_the_same_round_and_keeps_the_counts(qmetro, folder):
    first = qmetro("ask", "--bound", 1.5)
    blank = (sheet := folder / "round-001.csv").read_bytes()
    fill_in(sheet)
    before = snapshot(folder)
    assert qmetro("ask") == first
    assert snapshot(folder) == before
    sheet.unlink()
    assert qmetro("ask") == first
    assert sheet.read_bytes() == blank


def test_a_spreadsheet_changes_no_cell_of_the_sheet(qmetro, folder):
    qmetro("ask", "--bound", 1.5, "--label", "=1+1")
    header, *rows = csv.reader((folder / "round-001.csv").read_text().splitlines())
    assert all(name[0].isalpha() for name in header)
    assert np.isfinite([float(cell) for row in rows for cell in row[:-4]]).all()


def test_tell_refuses_and_leaves_the_run_as_it_was(qmetro, refused, folder, tmp_path):
    other, first, second = (
        tmp_path / "other.json",
        folder / "round-001.csv",
        folder / "round-002.csv",
    )
    assert "no folder" in refused("tell", first)
    circuits = len(qmetro("ask", "--bound", 1.5, "--rounds", 2)["circuits"])
    assert "holds no counts" in refused("tell", first)
    for row, cause in (([5, -1, 0, 0], "negative"), ([0.25] * 4, "probability")):
        other.write_text(json.dumps([row] * circuits))
        assert cause in refused("tell", other)
    other.write_text(json.dumps([[int(r[f"count_{k}"]) for k in BELL] for r in fill_in(first)]))
    qmetro("tell", first)
    for _ in ("before the next ask", "after it"):
        assert "already told, as round 1" in refused("tell", first)
        assert "already told, as round 1" in refused("tell", other)
        circuits = len(qmetro("ask")["circuits"])
    fill_in(first, share=2)
    assert "line 2: these are counts of round 1" in refused("tell", first)
    other.write_text(json.dumps([[5, 6, 7, 8]] * circuits))
    (folder / "asked.json").write_text("{")
    assert "asked.json is cut short" in refused("tell", other)
    (folder / "asked.json").unlink()
    assert "has not been asked for" in refused("tell", other)
    qmetro("ask")
    fill_in(second)
    assert qmetro("tell", second)["done"]
    assert "is over" in refused("tell", second)


def test_a_round_done_again_withdraws_the_next_sheet_and_its_counts(qmetro, refused, folder):
    first, second, bare = folder / "round-001.csv", folder / "round-002.csv", folder / "bare.txt"

    def save_bare(rows):
        np.savetxt(bare, [[row[f"count_{key}"] for key in BELL] for row in rows])

    qmetro("ask", "--bound", 1.5, "--rounds", 2)
    fill_in(first, share=0.1)
    qmetro("tell", first)
    qmetro("ask")
    save_bare(fill_in(second))
    os.utime(bare, (0, 0))
    stale = second.read_bytes()
    (folder / "round-001.json").unlink()
    assert qmetro("ask")["round"] == 1
    fill_in(first)
    qmetro("tell", first)
    asked = qmetro("ask")["circuits"]
    kept = folder / "withdrawn" / "round-002-1" / "round-002.csv"
    assert kept.read_bytes() == stale
    assert "use this run's sheet" in refused("tell", kept)
    assert "saved before round-002.csv was replaced" in refused("tell", bare)
    rows = fill_in(second)
    assert [float(row["control_x"]) for row in rows] == [row["control_x"] for row in asked]
    save_bare(rows)
    qmetro("tell", bare)
    assert_finds(qm.load(folder), BETA, 0.01)


def test_the_circuits_of_another_plan_are_withdrawn_even_without_their_sheet(qmetro, folder):
    qmetro("ask", "--gate", "x", "--bound", 0.3, "--max-time", 2)
    circuit = folder / "round-001" / "circuit-001.qasm"
    written = circuit.read_text()
    circuit.write_text("of another plan")
    for name in ("asked.json", "round-001.csv"):
        (folder / name).unlink()
    qmetro("ask")
    assert circuit.read_text() == written
    assert [path.read_text() for path in folder.glob(f"withdrawn/*/*/{circuit.name}")] == [
        "of another plan"
    ]


def test_a_sheet_with_other_rotations_answers_no_round(qmetro, refused, folder):
    qmetro("ask", "--bound", 1.5)
    rows = fill_in(sheet := folder / "round-001.csv")
    np.savetxt(bare := folder / "bare.txt", [[row[f"count_{k}"] for k in BELL] for row in rows])
    sheet.write_text(sheet.read_text().replace(",120.0,", ",90.0,"))
    assert "_degrees is '90.0'" in refused("tell", sheet)
    assert "round-001.csv does not have the settings" in refused("tell", bare)


def test_another_runs_sheet_is_refused(qmetro, refused, tmp_path):
    assert execute(["ask", str(tmp_path / "other"), "--bound", "1.1"]) == 0
    fill_in(sheet := tmp_path / "other" / "round-001.csv")
    assert execute(["ask", str(tmp_path / "run"), "--bound", "1.5"]) == 0
    assert "line 2: time is" in refused("tell", sheet)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "giving --bound"),
        ("--bound -1", "positive"),
        ("--bound 1 --policy oracle", "needs the true field"),
        ("--bound 1 --slice-time 2", "turns too far"),
        ("--bound 1 --slice-time 0.5 --max-time 0.2", "shorter than one slice"),
        ("--bound 0.1 --gate x --slice-time 2", "leave --slice-time out"),
        ("--bound 0.1 --gate x --idle", "one of"),
        ("--bound 30kHz --gate x", "no unit"),
    ],
)
def test_a_bad_start_leaves_no_folder(refused, folder, flags, cause):
    assert cause in refused("ask", *flags.split())
    assert not folder.exists()


def test_a_run_cannot_be_changed_on_the_way(qmetro, refused):
    qmetro("ask", "--bound", 1.5)
    assert "began with --bound 1.5" in refused("ask", "--bound", 2)
    assert "began without --max-time" in refused("ask", "--max-time", 2)
    assert "leave --idle out" in refused("ask", "--idle")
    assert "ask and tell" in refused("resume")


def test_a_simulators_run_takes_no_counts(refused, folder):
    qm.run(qm.Field(BETA), bound=1.5, backend="exact", rounds=1, seed=1, out=folder)
    assert "backend of its own" in refused("ask")
    assert "backend of its own" in refused("tell", folder / "run.json")


def test_a_bound_in_hertz_gives_a_result_in_hertz(qmetro, folder):
    qmetro("ask", "--bound", "30kHz", "--rounds", 1)
    fill_in(sheet := folder / "round-001.csv", np.array([0, 0, -np.pi * 1e4]))
    assert qmetro("tell", sheet)["derived"]["detuning_hz"]["value"] == pytest.approx(1e4, abs=1500)
    assert re.search(r"βz +-(9|10)\.\d+ ± 0\.\d+ kHz", str(qm.load(folder)))
    assert qm.load(folder).unknown.units == ("rad/s", "s")


def test_counts_saved_under_the_name_of_a_rounds_record(qmetro, refused, folder):
    qmetro("ask", "--bound", 1.5)
    counts = [[int(row[f"count_{k}"]) for k in BELL] for row in fill_in(folder / "round-001.csv")]
    (file := folder / "round-001.json").write_text(json.dumps(counts))
    assert f"rename it, as to {folder / 'counts-001.json'}" in refused("tell", file)
    qmetro("tell", file.rename(folder / "counts-001.json"))
    assert qm.load(folder).rounds[0].counts.tolist() == counts


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda counts: counts[:, [0, 2, 1, 3]], "order of the two bits is swapped"),
        (lambda counts: counts[:, ::-1], "both bits are inverted"),
        (lambda counts: counts[:, [0, 2, 3, 1]], "read as 00, 10, 11, 01"),
        (lambda counts: counts[sorted(range(len(counts)), key=lambda n: str(n + 1))], "as text"),
    ],
)
def test_counts_in_another_convention_are_refused_by_name(qmetro, refused, folder, mistake, cause):
    for number in (1, 2):
        qmetro("ask", "--bound", 1.5)
        rows = fill_in(sheet := folder / f"round-00{number}.csv")
        counts = np.array([[row[f"count_{key}"] for key in BELL] for row in rows])
        np.savetxt(file := folder.parent / "counts.txt", mistake(counts))
        assert cause in refused("tell", file)
        assert qmetro("tell", sheet)["status"] == "ok"


def test_a_labs_run_can_be_extended(qmetro, folder):
    qmetro("ask", "--bound", 1.5, "--rounds", 1)
    fill_in(sheet := folder / "round-001.csv")
    assert qmetro("tell", sheet)["done"]
    assert not qmetro("resume", "--rounds", 2)["done"] and not qm.load(folder).done
    assert qmetro("ask", "--bound", 1.5, "--rounds", 1)["round"] == 2
