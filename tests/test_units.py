"""Units, from where they are typed to where they are shown."""

import json
import math
import re
from datetime import timedelta

import numpy as np
import pytest

import qmetro_circuits as qm
from qmetro_circuits import units
from qmetro_circuits.cli.app import execute
from qmetro_circuits.errors import InputError, QmetroWarning

KHZ = 1000 * math.pi
QUICK = {"backend": "exact", "rounds": 2, "seed": 1}


def find(name, text):
    return float(re.search(rf"^{name} +(\S+)", str(text), re.MULTILINE)[1])


@pytest.fixture
def qmetro(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def qmetro(line, code=0):
        assert execute(line.split()) == code, capsys.readouterr().err
        return capsys.readouterr()

    return qmetro


def test_texts_give_the_same_run_as_plain_numbers_and_the_answer_in_their_unit(tmp_path):
    noise = qm.Noise(t1="0.2 ms", t2="100us", depolarizing="1 /ms")
    typed = qm.run(qm.Idle(planted=(0, 0, "-8 kHz")), "30 kHz", noise=noise, out=tmp_path, **QUICK)
    noise = qm.Noise(t1=2e-4, t2=1e-4, depolarizing=1000)
    plain = qm.run(qm.Idle(planted=(0, 0, -8 * KHZ)), 30 * KHZ, noise=noise, **QUICK)
    assert typed.beta_hat == pytest.approx(plain.beta_hat, rel=1e-6)
    assert typed.to_dict()["settings"]["bound"] == 30 * KHZ
    for result in (typed, qm.load(tmp_path)):
        shown = pytest.approx(result.beta_hat[2] / KHZ, abs=0.01)
        assert find("βz", result) == shown == -find("detuning", result)
        assert "rad/s" not in str(result).split("note")[0]
        heading, first = (line.split() for line in str(result).splitlines()[:2])
        assert heading[1:3] == ["t", "(µs)"] and heading.count("(kHz)") == 4
        assert float(first[1]) == pytest.approx(result.rounds[0].time * 1e6, rel=1e-3)
    assert "t (s)" in str(plain) and find("βz", plain) == pytest.approx(plain.beta_hat[2], abs=100)


def test_a_transmons_faults_and_the_controller_take_units():
    noise = qm.Noise(drift=(0, 0, "600 Hz"), zz="4 kHz", parity="3kHz")
    assert (noise.drift[2], noise.zz, noise.parity) == (600 * math.pi, 4000, 3000)
    controller = qm.Controller("30 kHz", apparatus=qm.Apparatus(max_time="2 us"))
    assert controller.ask().time == 2e-6


def test_warnings_and_forecasts_answer_in_the_unit_too():
    with pytest.warns(QmetroWarning, match=r"target error of 0\.1 Hz .* error is [\d.]+ Hz"):
        qm.run(qm.Idle(), "30000 Hz", target_error="0.1 Hz", **QUICK)
    forecast = qm.plan(qm.Idle(), "0.03 MHz", **QUICK)
    assert f"about {forecast.rms_error / KHZ / 1000:.2g} MHz" in str(forecast)


@pytest.mark.parametrize(
    ("unknown", "bound", "more", "cause"),
    [
        (qm.Gate("x"), "30 kHz", {}, "no unit"),
        (qm.Gate("x"), 0.05, {"noise": qm.Noise(t2="100 us")}, "no unit"),
        (qm.Gate("x", planted=(0, 0, "1 Hz")), 0.05, {}, "no unit"),
        (qm.Field((10, 0, 5)), "30 kHz", {}, "beta has no unit"),
        (qm.Field(("40 kHz", 0, 0)), "30 kHz", {}, "40 kHz, over the bound of 30 kHz"),
        (qm.Field(("8 kHz", 0, 0)), 30, {}, "no unit is in rad/s"),
        (qm.Gate("x"), "50 mrad", {}, "radians as a plain number"),
        (qm.Idle(), "30 us", {}, "unit 'us'"),
        (qm.Idle(), "2,5 kHz", {}, "decimals with a point"),
    ],
)
def test_a_unit_that_cannot_be_meant_is_refused(unknown, bound, more, cause):
    with pytest.raises(InputError, match=cause):
        qm.run(unknown, bound, **QUICK, **more)


def test_a_field_with_units_has_a_default_bound_that_is_stated(qmetro):
    printed = qmetro("run --beta 12kHz,0,-5kHz --t2 1ms --backend exact --seed 1 --spherical")
    assert "it is 20 kHz" in printed.err and re.search(r"rms error \S+ kHz", printed.err)
    assert find("bound", printed.out) == 20
    assert find(r"B \(kHz\) +=", printed.out) == pytest.approx(13, abs=0.05)
    found = json.loads(qmetro("run --beta 0.8,-0.5,0.3 --backend exact --json").out)
    assert found["settings"]["bound"] == 1
    assert "Give --bound" in qmetro("run --idle", code=2).err


def test_a_studys_file_takes_units_and_they_make_no_other_case(qmetro, tmp_path):
    text = 'trials = 2\nrounds = 1\nidle = true\nt2 = "1 ms"\nbound = '
    for bound in ('"1e5 rad/s"', "1e5"):
        (tmp_path / "study.toml").write_text(text + bound)
        qmetro("study study.toml --workers 1 --out study")
    (case,) = qm.Study.load("study").cases
    assert case.settings["noise"]["t2"] == 1e-3


@pytest.mark.parametrize(
    "line",
    [
        'bound = "1,5"',
        't2 = ["2,5", "4"]',
        'readout = "0,01"',
        'time_budget = "1,5e3"',
        'beta = ["0,8", "0,5", "0,3"]',
        'gate_error = "0,001, 0,002"',
        "radius = 0,5",
    ],
)
def test_a_decimal_comma_in_a_studys_file_is_no_list(qmetro, tmp_path, line):
    (tmp_path / "study.toml").write_text(f"trials = 1\n{line}")
    assert "point" in qmetro("study study.toml --workers 1", code=2).err


@pytest.mark.parametrize("command", ["study --trials 1", "compare --beta 0,0,1"])
@pytest.mark.parametrize("flag", ["--depolarizing 0,01", "--gate-error 0,5", "--t2 2,5us"])
def test_a_decimal_comma_in_a_flag_is_no_list(qmetro, command, flag):
    assert "decimals with a point" in qmetro(f"{command} {flag}", code=2).err


def test_lists_of_numbers_stay_lists(qmetro):
    for text in ("0,0.01,0.1", "10,100", "1e3,1e4", "50us,100us", "0.5,2us", "100,inf", "1, 2"):
        assert units.split_values("--x", text) == text.replace(" ", "").split(",")
    printed = qmetro("study --trials 1 --rounds 1 --workers 1 --bound 1,5")
    assert "read as 1 and 5; for one value, write 1.5" in printed.err


def test_a_seeded_command_in_a_report_gives_the_same_run_and_units(qmetro):
    from qmetro_circuits.report.provenance import write_command

    first = qm.run(qm.Field(("12 kHz", 0, "-5 kHz")), "30 kHz", **QUICK)
    qmetro(write_command(first).removeprefix("qmetro ") + " --out again")
    assert qm.load("again").scales == first.scales
    assert np.array_equal(qm.load("again").beta_hat, first.beta_hat)


@pytest.mark.parametrize(
    "typed", [np.timedelta64(250, "us"), np.timedelta64(250_000, "ns"), timedelta(microseconds=250)]
)
def test_a_duration_is_a_time_in_seconds(typed):
    assert qm.Noise(t2=typed).t2 == qm.Apparatus(max_time=typed).max_time == pytest.approx(250e-6)


@pytest.mark.parametrize(
    "call",
    [
        lambda: qm.Noise(t2=np.timedelta64(1, "M")),
        lambda: qm.Noise(t2=np.timedelta64("NaT", "s")),
        lambda: qm.Noise(zz=timedelta(seconds=1)),
        lambda: qm.Noise(readout=np.timedelta64(0, "ns")),
        lambda: qm.Field(np.array([1, 2, 3], "timedelta64[ns]")),
        lambda: qm.Controller(1.0, shots=np.timedelta64(1000, "ns")),
    ],
)
def test_a_duration_never_passes_for_its_count_of_ticks(call):
    with pytest.raises(InputError, match=r"^(t2|zz|readout|beta|shots) is"):
        call()


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("kind", [np.float16, np.float32, np.longdouble, np.array])
def test_numpy_scalars_give_the_run_of_plain_numbers(kind, tmp_path):
    def run(kind, out):
        noise = qm.Noise(t1=kind(np.inf), t2=kind(64.0), readout=kind(0.125))
        field = qm.Field([kind(0.5), kind(0.25), 0])
        qm.run(field, kind(1.5), shots=kind(512.0), noise=noise, out=tmp_path / out, **QUICK)
        return qm.load(tmp_path / out).beta_hat.tolist()

    assert run(kind, "numpy") == run(float, "plain")
