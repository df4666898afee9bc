import json
import shlex
from pathlib import Path

import pytest

import qmetro_circuits as qm
from qmetro_circuits.cli.app import execute
from qmetro_circuits.report import files
from qmetro_circuits.simulators.exact import ExactBackend
from qmetro_circuits.workflow.state import RunState
from tests.report.samples import read_page, run

PROBLEM = ["compare", "--beta", "0.8,-0.5,0.3", "--bound", "1.5", "--rounds", "2", "--seed", "1"]


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_backends(tmp_path, capsys):
    flags = ["--backends", "aer,fake_manila", "--qubits", "1,2", "--no-causes", "--out", "out"]
    assert execute([*PROBLEM, *flags, "--csv", "out/all.csv"]) == 0
    shown = capsys.readouterr().out
    assert [line.split()[:2] for line in shown.splitlines()[1:3]] == [
        ["aer", "simulated"],
        ["fake_manila", "simulated"],
    ]
    assert "that of “aer”" in " ".join(shown.split())
    assert "--backend fake_manila --qubits 1,2" in read_page(tmp_path / "out/report.html").text
    assert len((tmp_path / "out/all.csv").read_text().splitlines()) == 1 + 2 * 2


def test_noise_levels_as_json(tmp_path, capsys):
    flags = ["--backend", "exact", "--depolarizing", "0,0.3", "--json"]
    assert execute([*PROBLEM, *flags]) == 0
    answer = json.loads(capsys.readouterr().out)
    quiet, noisy = answer["cases"]
    assert noisy["baseline"] == quiet["name"] == "exact, noiseless"
    assert noisy["noise_cost"]["value"] == pytest.approx(noisy["rms_error"] / quiet["rms_error"])
    assert (tmp_path / answer["folder"] / "report.html").is_file()


def test_a_labs_run(tmp_path, capsys):
    assert execute(["ask", "lab", "--bound", "1.5", "--shots", "120"]) == 0
    with RunState.reopen("lab") as state:
        lab = ExactBackend(qm.Field((0.8, -0.5, 0.3)), qm.Noise(readout=0.05), state.apparatus)
        state.record(lab.measure(state.ask(), seed=1))
    capsys.readouterr()
    assert execute(["compare", "lab", "--out", "out", "--seed", "1", "--json"]) == 0
    real, twin = json.loads(capsys.readouterr().out)["cases"]
    assert (real["origin"], real["true_error"], twin["origin"]) == ("lab", None, "simulated")
    assert twin["total_time"] == pytest.approx(real["total_time"], rel=0.05)
    text = read_page(tmp_path / "out/report.html").text
    assert "lab data" in text
    assert "did not finish" in text
    assert "cannot be split up" in text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["compare"], "Give run folders"),
        (["compare", "some/a", "--shots", "5"], "not both"),
        (["compare", "missing"], "There is no folder"),
        ([*PROBLEM, "--backends", "aer,ibm_fez"], "save a run"),
        ([*PROBLEM, "--t2", "soon"], "--t2 is 'soon'"),
        ([*PROBLEM, "--csv", "some/a/run.json"], "wrong name"),
        (["report", "some"], "use qmetro compare"),
        (["report", "some/a", "--out", "some/a/run.json"], "wrong name"),
    ],
)
def test_a_refusal_is_one_line_and_writes_nothing(tmp_path, capsys, arguments, message):
    run(rounds=1, out="some/a")
    before = sorted(tmp_path.rglob("*"))
    assert execute(arguments) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert sorted(tmp_path.rglob("*")) == before


def test_the_examples_open_and_are_simulated(capsys):
    folders = sorted((Path(__file__).parents[2] / "runs").glob("example-*"))
    assert execute(["compare", *map(str, folders), "--no-causes", "--json"]) == 0
    quiet, noisy = json.loads(capsys.readouterr().out)["cases"]
    for case in (quiet, noisy):
        assert (case["origin"], case["runs"][0]["status"]) == ("simulated", "ok")
    assert noisy["noise_cost"]["value"] > 10


def test_ctrl_c_prints_the_command_that_carries_on(monkeypatch, capsys):
    def stop(*_):
        raise KeyboardInterrupt

    flags = ["--backend", "exact", "--depolarizing", "0,0.3", "--no-causes", "--json"]
    with monkeypatch.context() as patch:
        patch.setattr(files, "write_report", stop)
        assert execute([*PROBLEM, *flags]) == 130
    command = capsys.readouterr().err.partition("Carry on with: qmetro ")[2].splitlines()[0]
    monkeypatch.setattr(ExactBackend, "measure", stop)
    assert execute(shlex.split(command)) == 0
    assert len(json.loads(capsys.readouterr().out)["cases"]) == 2


def test_a_folder_of_another_kind_names_its_command(tmp_path, capsys):
    qm.study(trials=1, rounds=1, workers=1, out=tmp_path / "study")
    qm.run(qm.Field((0, 0, 0.5)), 1, backend="exact", rounds=1, out=tmp_path / "compare" / "one")
    for command in ("study", "compare"):
        assert execute(["show", str(tmp_path / command)]) == 1
        assert f"with qmetro {command} " in capsys.readouterr().err
