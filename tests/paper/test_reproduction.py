import io
import json
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread

from qmetro_circuits.cli.app import execute
from qmetro_circuits.paper import reproduce, reproduction
from qmetro_circuits.paper.claims import check_claims
from qmetro_circuits.paper.evidence import SCAN_FIELD, SCAN_TIMES, gather_evidence

FIGURES = [
    "circuit",
    "deviation-density",
    "error-total-time",
    "round-ratio",
    "total-ratio",
    "variance-time",
]
FAILING = {"schedule-lock", "schedule-overhead", "bell-signs"}


@pytest.fixture(scope="module")
def evidence():
    return gather_evidence(seed=0, effort=0.06)


@pytest.fixture(scope="module")
def command(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper") / "new"
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        assert execute(["paper", "--out", str(folder), "--effort", "0.06", "--json"]) == 0
    return folder, json.loads(out.getvalue()), err.getvalue()


def failures(evidence):
    claims = check_claims(evidence, np.random.default_rng(0))
    return {claim.name for claim in claims if claim.verdict == "does not hold"}


def test_only_the_claims_taken_to_the_letter_fail(evidence):
    assert failures(evidence) == FAILING


def test_verdicts_follow_the_data(evidence):
    errors, modified = evidence.time_scan - SCAN_FIELD, evidence.modified
    stretch = SCAN_TIMES[:, None, None] / SCAN_TIMES[0]
    spoiled = replace(
        evidence,
        time_scan=SCAN_FIELD + np.sqrt(stretch) * errors,
        paper=evidence.paper._replace(
            squared_errors=evidence.paper.squared_errors * evidence.paper.times
        ),
        gains=np.roll(evidence.gains, 2, axis=0),
        modified=replace(modified, estimates=modified.fields + 3 * modified.errors),
        modified_same_time=evidence.literal,
    )
    expected = {"variance", "size-slope", "adaptive-slope", "g0", "overhead", "spherical-bound"}
    assert failures(spoiled) >= expected | {"deviation-tail", "chance-4"}


def test_control_beats_no_control_on_aer(evidence):
    assert evidence.none.times[-1].min() > evidence.paper.times[1].max()
    assert np.median(evidence.none.squared_errors[-1]) > np.median(evidence.paper.squared_errors[1])


def test_the_command_repeats_the_table_of_the_same_seed(command, evidence):
    folder, printed, progress = command
    claims = check_claims(evidence, np.random.default_rng(0))
    assert printed["claims"] == [claim.to_dict() for claim in claims]
    assert printed == json.loads((folder / "claims.json").read_text(encoding="utf-8"))
    assert "[11/11]" in progress


@pytest.mark.parametrize("name", FIGURES)
def test_each_figure_is_saved_twice(command, name):
    assert (command[0] / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    assert imread(command[0] / f"{name}.png")[::4, ::4, :3].std() > 0.05


def test_the_printed_table_gives_each_verdict(evidence, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(reproduction, "gather_evidence", lambda **_: evidence)
    monkeypatch.setattr(reproduction, "save_figure", lambda *_: None)
    assert execute(["paper", "--out", str(tmp_path)]) == 0
    text = capsys.readouterr().out
    assert text.count("does not hold") == len(FAILING)
    assert "1.2986" in text and "6.271" in text


def test_the_docstrings_example_of_the_least_effort(evidence, tmp_path, monkeypatch):
    """The policies' runs on Aer, which are the slow part, are those of the fixture."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        "qmetro_circuits.paper.evidence.scale_policy",
        lambda name, *_, **__: getattr(evidence, name),
    )
    found = reproduce(effort=0.01)
    assert (found.claims[3].name, next(iter(found.figures))) == ("g0", "circuit")
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(["--effort", "nan"], "effort"), (["--seed", "-1"], "seed"), (["--out", "taken"], "taken")],
)
def test_bad_flags_are_refused_before_any_simulation(flags, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken").touch()
    assert execute(["paper", *flags]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


@pytest.mark.parametrize("name", ["claims.json", "circuit.pdf"])
def test_a_users_file_is_not_overwritten(name, tmp_path):
    (tmp_path / name).write_text("mine")
    assert execute(["paper", "--out", str(tmp_path)]) == 2
    assert (tmp_path / name).read_text() == "mine"
