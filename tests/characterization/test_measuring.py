"""`characterize`, on independent test transmons, in a dry run, and against IBM's stand-in."""

import json
import shutil
from itertools import chain, combinations
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeMiami

import qmetro_circuits as qm
from benchmarks.characterize import LIMITS, list_errors
from benchmarks.device_model import measure_distance, sample, write_circuits
from qmetro_circuits.characterization.jobs import colour
from qmetro_circuits.characterization.model import get_record, read_header
from qmetro_circuits.cli.app import execute
from qmetro_circuits.storage import read_document
from qmetro_circuits.surveys.layout import Chip
from tests.devices.ibm import fixtures
from tests.devices.ibm.standin import DROP
from tests.hidden_chip import draw_heron_line

standin = fixtures.standin
PAIR = GenericBackendV2(2, ["rz", "sx", "x", "cz"], seed=1)
DRY = {"backend": PAIR, "qpu_budget": 20, "seed": 1}


def stop(_):
    raise TimeoutError


def check_errors(model, truth, count):
    pulls = np.array([pull for _, pull, _ in list_errors(model, truth)])
    assert len(pulls) == count
    assert np.mean(abs(pulls) < 2) >= 0.85 and abs(pulls).max() < 4


@pytest.fixture(scope="module")
def measured():
    chip = draw_heron_line()
    model = qm.characterize(chip, qpu_budget=60)
    assert chip.jobs == 2 and 58 < chip.qpu_seconds <= 60
    assert model.qpu_seconds == pytest.approx(chip.qpu_seconds, abs=1e-3)
    return model


def test_every_figure_is_measured_well_enough(measured, chip):
    check_errors(measured, chip.truth, 4 * 11 + 3 * 4)
    assert all(size <= LIMITS.get(n, np.inf) for n, _, size in list_errors(measured, chip.truth))


def test_a_measured_model_predicts_and_corrects(measured, chip):
    circuit = write_circuits(chip.target, seed=0)["4 Trotter steps"]
    real, ideal = (each.execute(circuit)[1] for each in (chip, draw_heron_line(coherent=False)))
    assert measure_distance(sample(measured.simulator(), circuit, 100_000), real) < 0.02
    corrected = chip.execute(measured.correct(circuit))[1]
    assert measure_distance(corrected, ideal) < 0.012 < 0.05 < measure_distance(real, ideal)


def test_large_errors_are_found_in_one_job_from_stale_figures(measured):
    errors = {"x_errors": (0.02, -0.01, 0.008), "sx_errors": (-0.01, 0.004, 0.006)}
    errors |= {"cz_errors": (0.15, -0.1, 0.03), "parity_hz": (14e3, 0, 3e3, 6e3)}
    fields = np.outer([60e3, -25e3, 0, 9e3], [0, 0, np.pi])
    chip = draw_heron_line(
        seed=1, fields=fields, zz=(110e3, -60e3, 0), t1=60e-6, t2=50e-6, **errors
    )
    model = qm.characterize(chip, qpu_budget=30, start_from=measured)
    assert chip.jobs == 1
    check_errors(model, chip.truth, 4 * 11 + 3 * 4)


def test_a_dead_qubit_costs_only_itself_and_its_links():
    chip = draw_heron_line(dead=(1,))
    model = qm.characterize(chip, qpu_budget=20)
    assert (sorted(model.qubits), sorted(model.links)) == ([0, 2, 3], [(2, 3)])
    assert "Qubit 1 does not work" in str(model)
    check_errors(model, chip.truth, 3 * 11 + 4)


@pytest.fixture(scope="module")
def stopped(tmp_path_factory):
    """The folder of a dry run after its pilot job."""
    with pytest.raises(TimeoutError):
        qm.characterize(**DRY, out=(out := tmp_path_factory.mktemp("model")), progress=stop)
    return out


def test_an_unfinished_model_shows_its_cost_and_gives_no_values(stopped, tmp_path, capsys):
    folder = str(shutil.copytree(stopped, tmp_path / "copy"))
    assert execute(["show", folder, "--json"]) == 0
    shown = json.loads(capsys.readouterr().out)
    assert (shown["done"], shown["figures"]) == (False, []) and 2 < shown["qpu_seconds"] < 5
    assert "created" in read_document(stopped / "characterization.json")["device"]
    assert execute(["report", folder]) == 0
    assert "unfinished" in (tmp_path / "copy" / "report.html").read_text("utf-8")
    for command in (["report", folder, "--csv", folder], ["compare", folder, str(stopped)]):
        assert execute([*command, "--out", str(tmp_path)]) == 2
        assert "resume it first" in capsys.readouterr().err
    assert not (tmp_path / "copy" / "qubits.csv").exists()


def test_a_dry_run_finds_its_true_errors_and_goes_on_after_a_stop(stopped, tmp_path, capsys):
    shutil.copytree(stopped, tmp_path, dirs_exist_ok=True)
    unfinished = qm.load(tmp_path)
    assert not unfinished.done and "unfinished" in str(unfinished)
    with pytest.raises(qm.InputError, match="resume it"):
        unfinished.correct(QuantumCircuit(1))
    with pytest.raises(qm.RunFolderError, match="already holds"):
        qm.characterize(**DRY, out=tmp_path)
    assert execute(["resume", str(tmp_path)]) == 0
    assert "come from the seed 1" in capsys.readouterr().out
    model, whole = qm.load(tmp_path), qm.characterize(**DRY)
    assert (model.qubits, model.links) == (whole.qubits, whole.links)
    planted = get_record(model).change(measured=read_header(tmp_path).planted)
    truth = qm.DeviceModel(planted)
    exact = [
        {at: {n: v for n, (v, _) in own.items()} for at, own in part.items()}
        for part in (truth.qubits, truth.links)
    ]
    check_errors(model, exact, 2 * 11 + 4)
    (tmp_path / "model.json").unlink()
    assert qm.resume(tmp_path).qubits == model.qubits


def test_the_command_shows_the_cost_and_what_a_cx_device_lacks(tmp_path, capsys):
    command = [
        "characterize",
        "--backend",
        "fake_manila",
        "--qubits",
        "0-1",
        "--out",
        str(tmp_path),
    ]
    assert execute([*command, "--plan"]) == 0
    assert "at most 60 QPU seconds" in capsys.readouterr().out and not any(tmp_path.iterdir())
    assert execute([*command, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert {row["figure"] for row in found["figures"] if row["neighbour"]} == {"zz_hz"}
    assert "1 link with no cz" in found["notes"][1]


@pytest.mark.filterwarnings("ignore:The calibration of")
def test_each_job_is_sent_once_through_faults_and_a_qubit_that_breaks(standin):
    standin.inject("POST", "/jobs", DROP, served=True)
    standin.hold_queue, standin.seconds_per_job = True, None
    assert execute(["characterize", "--backend", "ibm_manila"]) != 0 and not standin.jobs
    assert not qm.characterize("ibm_manila", 16, qubits=[0, 1, 4], out="model", wait=False).done
    assert not qm.resume("model", wait=False).done and len(standin.jobs) == 1
    standin.hold_queue = False
    standin.devices["ibm_manila"]["faulty"] = [4]
    model = qm.resume("model")
    assert len(standin.jobs) == 2 and not model.simulated
    assert model.qpu_seconds == sum(job.seconds for job in standin.jobs) <= 16
    assert sorted(model.qubits) == [0, 1] and "Qubit 4 does not work" in str(model)
    for value, sigma in (model.qubits[1]["detuning_hz"], model.links[0, 1]["zz_hz"]):
        assert abs(value) < 4 * sigma < 3e3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"qpu_budget": 5}, "needs"),
        ({"qubits": [500]}, "A qubit"),
        ({"backend": "aer"}, "no chip"),
        ({"backend": AerSimulator()}, "no chip"),
        ({"mode": "session"}, "session"),
        ({"start_from": Path(__file__).parents[1] / "fixtures" / "model"}, "other links"),
    ],
)
def test_what_cannot_work_is_refused_before_anything_is_written(change, message, tmp_path):
    with pytest.raises(qm.InputError, match=message):
        qm.characterize(**DRY | change, out=tmp_path)
    assert not any(tmp_path.iterdir())


def test_a_stored_model_opens():
    model = qm.load(Path(__file__).parents[1] / "fixtures" / "model")
    check_errors(model, draw_heron_line(3, seed=7).truth, 3 * 11 + 2 * 4)


@pytest.mark.parametrize(("backend", "most"), [(FakeFez, 5), (FakeMiami, 10)])
def test_few_layers_keep_driven_qubits_apart(backend, most):
    chip = Chip.read(backend())
    links = {*chip.couplings}
    assert len(colour([(q,) for q in range(chip.num_qubits)], chip.couplings)) == 2
    layers = colour(chip.couplings, chip.couplings)
    assert len(layers) <= most and sorted(chain(*layers)) == sorted(links)
    for one, other in (pair for layer in layers for pair in combinations(layer, 2)):
        assert not any(a == b or (min(a, b), max(a, b)) in links for a in one for b in other)


@pytest.mark.parametrize(
    ("fault", "lost", "said"),
    [
        ({"readout": [(0.01, 0.03), (0.01, 0.98)]}, 11 + 4, "Qubit 1 does not work"),
        ({"t2": (1e-4, 2e-7), "readout": (0.005, 0.1)}, 3 + 5 + 3, "detuning and T2 of qubit 1"),
        ({"cz_errors": (0.7, 0.02, 0)}, 3, "cz phases of link 0-1"),
    ],
)
def test_what_cannot_be_measured_is_left_out_and_named(fault, lost, said):
    chip = draw_heron_line(2, **fault)
    model = qm.characterize(chip, qpu_budget=20)
    assert said in str(model)
    check_errors(model, chip.truth, 2 * 11 + 4 - lost)
