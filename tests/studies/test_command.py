import csv
import json
import math
import re
from pathlib import Path

import pytest

import qmetro_circuits as qm
from qmetro_circuits.studies import trial

QUICK = ("--rounds", 1, "--trials", 3, "--workers", 1)


def test_flags_a_file_and_python_give_the_same_study(command, tmp_path):
    noises = [qm.Noise(depolarizing=rate, readout=(0.01, 0.02)) for rate in (0, 0.1)]
    expected = qm.study(policy=["auto", "none"], noise=noises, rounds=1, trials=3, workers=1)
    flags = ["--policies", "auto,none", "--depolarizing", "0,0.1", "--readout", "0.01,0.02"]
    (tmp_path / "s.toml").write_text(
        'policies = ["auto", "none"]\ndepolarizing = [0, 0.1]\nreadout = [0.01, 0.02]\ntrials = 9'
    )
    for arguments in ([*flags, *QUICK], ["s.toml", *QUICK, "--out", "kept"], ["kept"]):
        code, out, _ = command(*arguments, "--json")
        assert code == 0
        assert json.loads(out)["cases"] == expected.to_dict()["cases"]


def test_units_and_repeated_flags(command):
    planted = ["--planted", "1kHz,0,0", "--planted", "0,2kHz,0"]
    _, out, _ = command("--idle", "--bound", "30kHz", *planted, "--t1", "inf,1ms", *QUICK, "--json")
    found = [case["settings"] for case in json.loads(out)["cases"]]
    assert [s["noise"] and s["noise"]["t1"] for s in found] == [None, 1e-3] * 2
    assert found[3]["unknown"] == {"kind": "idle", "beta": [0, 2000 * math.pi, 0]}


def test_a_circuit_is_found_beside_the_file(command, tmp_path):
    (folder := tmp_path / "elsewhere").mkdir()
    (folder / "g.qasm").write_text('OPENQASM 2.0; include "qelib1.inc"; qreg q[1]; rx(0.5) q[0];')
    (folder / "s.toml").write_text('gate = ["g.qasm", "x"]\nbound = 0.05')
    _, out, _ = command(folder / "s.toml", *QUICK, "--json")
    assert [case["name"] for case in json.loads(out)["cases"]] == ["gate rx(0.5)", "gate x"]


def test_the_example_of_the_manual_runs(command, tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "studies.md").read_text(encoding="utf-8")
    (tmp_path / "s.toml").write_text(re.search(r"```toml\n(.*?)```", manual, re.DOTALL)[1])
    code, out, _ = command("s.toml", "--trials", 1, "--workers", 1)
    assert code == 0
    assert "budget, time_budget=10000" in out
    assert "idle qubit, t2=50 µs" in out


def test_the_table_keeps_its_numbers_and_a_label_stays_text(command, tmp_path):
    _, out, _ = command("--label", "=1+β", *QUICK, "--out", "s", "--json")
    with (tmp_path / "s" / "summary.csv").open(encoding="utf-8-sig", newline="") as file:
        (row,) = csv.DictReader(file)
    (case,) = json.loads(out)["cases"]
    assert row["name"] == "'=1+β"
    assert float(row["kappa_high"]) == case["kappa"]["high"]
    assert row["median_error_low"] == ""


def test_failed_trials_fail_the_command(command, monkeypatch):
    monkeypatch.setattr(trial, "simulate", lambda *_, **__: 1 / 0)
    code, out, err = command(*QUICK)
    assert code == 1
    assert re.search(r"status failed +100%", out)
    assert "Warning: 3 of 3 trials" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--backends", "exact,ibm_fez"], "never on hardware"),
        (["--shots", "10,000"], "not 1,000"),
        (["--trials", "1,000"], "not 1,000"),
        (["--shots", "100,"], "give a number"),
        (["--trials", "1", "--trials", "2"], "give it once"),
        (["--planted", "0,0,1"], "goes with --idle"),
        (["--idle"], "needs a bound"),
        (["missing.toml"], "cannot be read"),
        (["."], "no study.json"),
        ([".", "--trials", "5"], "give --out"),
    ],
)
def test_bad_input_is_one_line_and_writes_nothing(command, tmp_path, arguments, message):
    code, out, err = command(*arguments)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert not list(tmp_path.iterdir())
