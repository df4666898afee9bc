import csv
import json

import pytest
from qiskit import QuantumCircuit, transpile
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import qmetro_circuits as qm
from qmetro_circuits.characterization.model import build_model
from qmetro_circuits.cli.app import execute
from qmetro_circuits.storage import read_document, write_document
from tests.hidden_chip import draw_heron_line


def build(chip, day=1, detuning=1e3, **facts):
    figures = {(0,): {"t1": (9e-5, 5e-6)}, (1, 2): {"zz_hz": (4e3, 200)}}
    figures[1,] = {"detuning_hz": (detuning, 100)}
    return build_model(chip, figures, simulated=True, created=f"2026-03-0{day}T12:00Z", **facts)


def test_a_saved_model_stands_alone(chip, model, tmp_path):
    loaded = qm.load(model.save(tmp_path))
    assert (loaded.qubits, loaded.links, str(loaded)) == (model.qubits, model.links, str(model))
    assert loaded.links[1, 2]["zz_hz"] == (chip.truth.links[1, 2]["zz_hz"], 0)
    assert loaded.target.dt == chip.target.dt
    assert loaded.target["cz"][2, 1].duration == chip.target["cz"][2, 1].duration
    with pytest.raises(qm.RunFolderError, match="already holds"):
        model.save(tmp_path)
    with pytest.raises(qm.RunFolderError, match="another folder"):
        qm.run(qm.Field((0, 0, 1)), 2, backend="exact", out=tmp_path)


@pytest.mark.parametrize(
    "row",
    [
        ["t1", [0], -1, 0],
        ["t1", [9], 1, 0],
        ["zz_hz", [0, 2], 1, 0],
        ["t3", [0], 1, 0],
        ["t1", [0], 1, -1],
    ],
)
def test_an_impossible_figure_is_refused(model, row, tmp_path):
    path = model.save(tmp_path) / "model.json"
    write_document(path, read_document(path) | {"measured": [row]})
    with pytest.raises(qm.RunFolderError, match="does not describe a model"):
        qm.load(tmp_path)


@pytest.mark.parametrize("bad", [(0, 1), (2, 3)])
@pytest.mark.parametrize("fault", ["t1", "readout_error_1", "dead", "cz_zi"])
def test_transpile_avoids_what_is_bad_today(chip, bad, fault):
    figures = {(q,): {fault: ({"t1": 2e-6}.get(fault, 0.3), 0)} for q in bad}
    figures = {"dead": {}, "cz_zi": {bad: {fault: (0.2, 0)}, (1, 2): {fault: (0.2, 0)}}}.get(
        fault, figures
    )
    model = build_model(chip, figures, simulated=True, dead=[(q,) for q in bad if fault == "dead"])
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.measure_all()
    compiled = transpile(circuit, target=model.target, optimization_level=2, seed_transpiler=1)
    assert set(compiled.layout.final_index_layout()).isdisjoint(bad)


def test_with_nothing_measured_the_target_is_the_devices():
    device = FakeManilaV2()
    target = build_model(device, {}, simulated=True).target
    for name in ("sx", "cx", "measure"):
        for place, listed in device.target[name].items():
            assert target[name][place].error == pytest.approx(listed.error)
            assert target[name][place].duration == listed.duration


def test_the_commands_show_and_report_it(chip, tmp_path, capsys):
    folder = str(build(chip, notes=["<b>left out"], dead=[(3,)]).save(tmp_path))
    assert execute(["show", folder, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["simulated"] is True
    outputs = ["--csv", f"{folder}/all.csv", "--figures", f"{folder}/plots"]
    assert execute(["report", folder, *outputs]) == 0
    assert "link 1-2: 4.00 ± 0.20" in capsys.readouterr().out
    page = (tmp_path / "report.html").read_text()
    assert all(text in page for text in ("&lt;b&gt;left", "calibrated T1", "Qubit 3 does not"))
    rows = {row["figure"]: row for row in csv.DictReader((tmp_path / "all.csv").open())}
    assert (rows["zz_hz"]["qubit"], rows["zz_hz"]["neighbour"]) == ("1", "2")
    assert float(rows["t1"]["calibrated"]) == chip.target.qubit_properties[0].t1
    assert (tmp_path / "plots/chip-zz_hz.pdf").exists()


def test_models_are_compared_against_the_date(chip, tmp_path, capsys):
    folders = [str(build(chip, day, 1e3 * day).save(tmp_path / f"{day}")) for day in (3, 1, 2)]
    points = qm.compare(folders).series["detuning_hz"][1,]
    assert [(date.day, figure.value) for date, figure in points] == [(1, 1e3), (2, 2e3), (3, 3e3)]
    assert execute(["compare", *folders, "--out", str(tmp_path), "--csv", str(tmp_path)]) == 0
    page = (tmp_path / "report.html").read_text()
    assert "Time since 2026-03-01 12:00 UTC (days)" in page
    assert "<h3>detuning</h3>" in page and "detuning_hz" not in page
    assert len((tmp_path / "qubits.csv").read_text().splitlines()) == 1 + 3 * 3
    with pytest.raises(qm.InputError, match="of one device"):
        qm.compare([*folders, build(chip, name="another")])


def test_three_surveys_are_compared_against_the_date():
    options = {"backend": "fake_manila", "probes": [0], "qpu_budget": 5, "seed": 1}
    errors = 0.002, 0.01, 0.02
    surveys = [qm.survey(qm.Gate("x", planted=(e, 0, 0)), 0.05, **options) for e in errors]
    points = qm.compare(surveys).series["over_rotation"][0,]
    assert [figure.value / 2 for _, figure in points] == pytest.approx(errors, abs=1e-3)


def test_what_is_not_a_model_or_a_circuit_is_named(model, tmp_path, capsys):
    result = qm.run(qm.Field((0, 0, 1)), 2, backend="exact", rounds=1, seed=1)
    with pytest.raises(qm.InputError, match=r"^This is a Result;"):
        qm.characterize("fake_manila", start_from=result)
    with pytest.raises(qm.InputError, match="runs on their own"):
        qm.compare([model, result])
    with pytest.raises(qm.InputError, match="no other settings"):
        qm.compare([model, model], repeats=5)
    with pytest.raises(qm.InputError, match="runs a QuantumCircuit"):
        model.simulator().run("x")
    words = ["correct", str(model.save(tmp_path)), str(path := tmp_path / "circuit.qpy")]
    assert execute(words) == 2 and "an OpenQASM file." in capsys.readouterr().err
    path.write_bytes(b"QISKIT")
    assert execute(words) == 2 and "is a QPY file" in capsys.readouterr().err


def test_a_model_is_no_start_for_another_device_with_the_same_links(model):
    other = draw_heron_line()
    other.name = "other"
    with pytest.raises(qm.InputError, match="says nothing of other"):
        qm.characterize(other, start_from=model)
