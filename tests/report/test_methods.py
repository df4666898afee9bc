"""The parameters, the error budget and the methods paragraph, as a user gets them."""

import json
from dataclasses import replace

import numpy as np
import pytest

import qmetro_circuits as qm
from qmetro_circuits.cli.app import execute
from qmetro_circuits.report import page
from tests.report.samples import read_page


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    gate, out = qm.Gate("x", planted=(0.01, 0, 0)), tmp_path_factory.mktemp("gate")
    return qm.run(gate, 0.05, backend="fake_manila", rounds=2, seed=1, out=out)


def write_methods(run):
    return page.render("methods.html", run=run)


def test_show_and_its_json_have_every_parameter_and_the_budget(result, capsys):
    assert execute(["show", str(result.folder), "--json"]) == 0
    data = json.loads(capsys.readouterr().out)
    assert {n: (p["value"], p["sigma"]) for n, p in data["parameters"].items()} == result.parameters
    assert sum(data["budget"].values()) == pytest.approx(np.trace(data["covariance"]), rel=1e-6)
    assert data["systematic"] == result.systematic.tolist()
    assert execute(["show", str(result.folder)]) == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    for start in ("t2 s ", "sx_detuning rad ", "variance from ", "context shift 0."):
        assert any(line.startswith(start) for line in lines)
    assert any("back to back" in note for note in result.notes)


def test_the_report_ends_with_the_methods(result):
    assert execute(["report", str(result.folder)]) == 0
    text, methods = read_page(result.folder / "report.html").text, write_methods(result)
    assert all(name in text for name in (*result.parameters, *result.rounds[-1].budget))
    assert text.index("Reproducing it") < text.index(methods)
    shots = f"{sum(record.counts.sum() for record in result.rounds):,} shots"
    facts = shots, "simulated, not measured", "fake_manila", "gate context", result.created[:10]
    assert all(fact in methods for fact in (*facts, f"numpy {np.__version__}"))


def test_measured_counts_are_dated_by_their_jobs(result):
    job = {"started": "2026-03-01T10:00:00+00:00", "ended": "2026-03-01T10:05:00+00:00"}
    origin = result.origin.model_copy(update={"simulated": False})
    rounds = tuple(replace(record, job=job) for record in result.rounds)
    methods = write_methods(replace(result, origin=origin, rounds=rounds))
    assert "2026-03-01 10:00 to 2026-03-01 10:05 UTC" in methods and "simulated" not in methods
