import json
import math

import numpy as np
import pytest

import qmetro_circuits as qm
from qmetro_circuits.cli.app import execute
from qmetro_circuits.text import format_measurement
from qmetro_circuits.units import FIELD_UNITS, TIME_UNITS, parse_number

RUN = ["run", "--beta", "-0.8,0.5,0.3", "--bound", "1.5", "--seed", "1"]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_run_prints_its_rounds_and_is_saved_under_runs(capsys, tmp_path):
    assert execute(RUN) == execute(RUN) == 0
    out, err = capsys.readouterr()
    folders = sorted((tmp_path / "runs").iterdir())
    assert len(folders) == 2
    result = qm.load(folders[0])
    assert format_measurement(result.beta_hat[0], result.sigma[0]) in out
    assert folders[0].name in out
    assert "contrast" in out
    assert "Round 4" in err
    assert np.allclose(result.beta_hat, (-0.8, 0.5, 0.3), atol=1e-4)


def test_json_is_one_object_and_show_repeats_it(capsys):
    assert execute([*RUN, "--json", "--spherical", "--out", "a"]) == 0
    data = json.loads(capsys.readouterr().out)
    assert {"beta_hat", "covariance", "status", "total_time", "rounds"} <= set(data)
    assert {"time", "shots", "control", "beta_hat", "covariance"} <= set(data["rounds"][0])
    assert data["spherical"]["values"][0] == pytest.approx(math.hypot(0.8, 0.5, 0.3), abs=1e-4)
    assert execute(["show", "a", "--json", "--spherical"]) == 0
    assert json.loads(capsys.readouterr().out) == data


def test_units_and_noise_flags(capsys):
    flags = "--idle --bound 30kHz --planted 0,0,-10kHz --t1 150us --t2 0.1ms --readout 0.01,0.03"
    assert execute(["run", *flags.split(), "--backend", "exact", "--seed", "0", "--json"]) == 0
    data = json.loads(capsys.readouterr().out)
    assert data["settings"]["bound"] == pytest.approx(math.pi * 3e4)
    assert data["settings"]["noise"]["t2"] == pytest.approx(1e-4)
    assert data["settings"]["noise"]["readout"] == [0.01, 0.03]
    assert data["derived"]["detuning_hz"]["value"] == pytest.approx(1e4, abs=1000)


def test_a_gate_from_a_file_and_its_circuits(capsys, tmp_path):
    (tmp_path / "g.qasm").write_text('OPENQASM 3; include "stdgates.inc"; qubit q; x q;')
    flags = "--gate g.qasm --bound 0.3 --planted 0.01,0,0 --rounds 2 --out a"
    assert execute(["run", *flags.split()]) == 0
    assert "over-rotation" in capsys.readouterr().out
    assert execute(["circuits", "a"]) == 0
    assert "√X" in capsys.readouterr().out
    assert execute(["circuits", "a", "--out", "qasm"]) == 0
    assert len(list(tmp_path.glob("qasm/*.qasm"))) == len(qm.load("a").rounds[0].plan.settings)
    assert execute(["circuits", "a", "--out", "qasm"]) == 0
    (mine := next(tmp_path.glob("qasm/*.qasm"))).write_text("OPENQASM 3;")
    assert execute(["circuits", "a", "--out", "qasm"]) != 0
    assert mine.read_text() == "OPENQASM 3;"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--beta nan,0,0", "finite"),
        ("--beta 1,2", "3 numbers"),
        ("--beta 2,0,0", "raise the bound"),
        ("--bound 0", "positive"),
        ("--bound nan", "positive"),
        ("--bound 30kHz", "no unit"),
        ("--shots 0", "shots is 0"),
        ("--shots 1000000000000", "100,000,000"),
        ("--shots many", "--shots"),
        ("--rounds 100000", "1,000"),
        ("--backend nowhere", "no backend"),
        ("--backend fake_fes", "fake_fez"),
        ("--backend fake_armonk", "one qubit"),
        ("--backend fake_manila --t1 5", "its own noise"),
        ("--backend fake_manila --qubits 0,9", "no qubit 9"),
        ("--t1 1 --t2 3", "at most 2"),
        ("--readout 0.7", "0.5"),
        ("--policy best", "choose one of"),
        ("--form wavy", "sliced"),
        ("--idle", "one of"),
        ("--seed -1", "seed"),
        ("--nothing", "--nothing"),
    ],
)
def test_bad_input_gets_one_line(capsys, tmp_path, flags, message):
    usual = [
        pair for pair in zip(RUN[1::2], RUN[2::2], strict=True) if pair[0] not in flags.split()
    ]
    assert execute(["run", *(word for pair in usual for word in pair), *flags.split()]) == 2
    out, err = capsys.readouterr()
    assert out == ""
    assert err.count("\n") == 1
    assert message in err
    assert not list(tmp_path.glob("runs/*"))


@pytest.mark.parametrize(
    ("text", "units", "value"),
    [
        ("30 khz", FIELD_UNITS, math.pi * 3e4),
        ("-2e3rad/s", FIELD_UNITS, -2e3),
        ("1MHz", FIELD_UNITS, math.pi * 1e6),
        ("100µs", TIME_UNITS, 1e-4),
        ("1e-3", TIME_UNITS, 1e-3),
    ],
)
def test_units(text, units, value):
    assert parse_number("--x", text, units) == pytest.approx(value)


def test_milli_is_not_taken_for_mega():
    with pytest.raises(qm.InputError, match="mHz"):
        parse_number("--x", "1mHz", FIELD_UNITS)


@pytest.mark.parametrize(
    ("value", "sigma", "text"),
    [
        (0.79999912, 2.34e-6, "0.7999991 ± 0.0000023"),
        (-31254.3, 538, "-31250 ± 540"),
        (-0.001, 0.996, "0.0 ± 1.0"),
        (8.00012e8, 2340, "8.000120e+08 ± 2300"),
        (5.00012e-7, 3.1e-12, "5.000120e-07 ± 3.1e-12"),
    ],
)
def test_a_value_is_rounded_to_its_error(value, sigma, text):
    assert format_measurement(value, sigma) == text


def test_a_devices_flags_on_a_simulator_are_pointed_out(capsys):
    run = [*RUN, "--backend", "exact", "--rounds", "1"]
    assert execute([*run, "--max-qpu-seconds", "30", "--yes"]) == 0
    assert "--max-qpu-seconds, --yes had no effect: exact is" in capsys.readouterr().err
    assert execute(run) == 0
    assert "no effect" not in capsys.readouterr().err


def test_a_suggested_command_can_be_pasted(capsys):
    assert execute(["ask", "my run", "--bound", "1.5"]) == 0
    assert 'qmetro tell "my run" "my run' in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("run --gate x --gate=sx --bound 0.05", "--gate is given as x and as sx; give it once."),
        ("survey --idle --bound 1e5 --probes 0 --probes 4", "Put a list in one, with commas."),
        ("ask lab --bound 1 --bound 2", "--bound is given as 1 and as 2"),
    ],
)
def test_a_flag_of_one_value_takes_no_second(capsys, tmp_path, words, cause):
    assert execute(words.split()) == 2
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_value_may_be_repeated_and_theta_is_called_a_latitude(capsys):
    assert execute([*RUN, "--seed", "1", "--backend", "exact", "--spherical"]) == 0
    assert "theta is the latitude" in capsys.readouterr().out
