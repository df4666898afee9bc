import math
import re
from dataclasses import replace

import numpy as np
import pytest

import qmetro_circuits as qm
from qmetro_circuits.workflow.result import list_findings

FAULTS = qm.Noise(t1="150 us", t2="100 us", drift="600 Hz", zz="4 kHz", parity="3 kHz")


@pytest.fixture(scope="module")
def transmon():
    idle = qm.Idle(planted=(6e3, 0, -3e4))
    return qm.run(idle, 1e5, backend="exact", noise=FAULTS, qpu_budget=8, seed=1)


def read_numbers(text):
    return [float(number) for number in re.findall(r"-?\d[\d.]*(?:e[-+]?\d+)?", text)]


def test_a_plain_bound_gives_every_field_in_radians_and_in_hertz(transmon):
    lines = dict(list_findings(transmon))
    assert [name for name, _ in list_findings(transmon)].count("βz") == 1
    value, sigma, hertz, hertz_sigma = read_numbers(lines["βz"])
    assert value == pytest.approx(transmon.beta_hat[2], abs=sigma / 10)
    assert hertz == pytest.approx(value / math.pi, abs=hertz_sigma / 5)
    assert all("rad/s = " in lines[name] for name in ("error", "next job"))
    assert "e+" not in str(transmon)


@pytest.mark.parametrize(
    ("name", "key"), [("ZZ coupling", "zz_hz"), ("charge parity", "parity_hz")]
)
def test_zz_and_parity_are_shown_in_the_unit_asked_for(transmon, name, key):
    asked = replace(transmon, problem=replace(transmon.problem, unit="kHz"))
    for result, unit, size in (transmon, "Hz", 1), (asked, "kHz", 1e3):
        line = dict(list_findings(result))[name]
        value, sigma = read_numbers(line)
        assert line.endswith(f" {unit}")
        assert value == pytest.approx(result.derived[key].value / size, abs=sigma / 10)


def test_the_cost_has_the_qpu_seconds_as_billed_or_else_as_expected(transmon):
    seconds = re.search(r"about (\S+) QPU seconds", dict(list_findings(transmon))["cost"])[1]
    assert 7 < float(seconds) <= 8
    billed = tuple(replace(record, job={"billed_seconds": 3}) for record in transmon.rounds)
    cost = dict(list_findings(replace(transmon, rounds=billed)))["cost"]
    assert f", {3 * len(billed)} QPU seconds" in cost


def test_a_doubtful_run_promises_nothing_of_its_correction(transmon):
    line = dict(list_findings(replace(transmon, status="poor-fit")))["next job"]
    assert "poor-fit" in line and "hold" not in line


def test_a_correction_holds_in_the_next_job_as_far_as_is_printed():
    field, noise, ratios = qm.Field((0.8, -0.5, 0.3)), qm.Noise(depolarizing=0.1, drift=0.02), []
    for seed in range(8):
        whole = qm.run(field, 1.5, backend="exact", noise=noise, rounds=8, seed=seed)
        for count in range(2, 8):
            so_far = replace(whole, rounds=whole.rounds[:count])
            (promised,) = read_numbers(dict(list_findings(so_far))["next job"])
            miss = math.dist(so_far.rounds[-1].beta_hat, whole.true_betas[count])
            ratios.append(miss / promised)
    assert 0.6 < math.sqrt(np.mean(np.square(ratios))) < 1.4


def test_a_gates_coherence_time_in_seconds_is_pointed_out():
    with pytest.warns(qm.QmetroWarning, match="no contrast"):
        result = qm.run(
            qm.Gate("x"), 0.05, backend="exact", noise=qm.Noise(t1=1e-4), rounds=1, seed=1
        )
    assert "count its uses, not seconds" in result.notes[-1]


def test_a_budget_is_called_spent_only_if_it_is():
    result = qm.run(qm.Gate("x", planted=(0, 0, 0)), 0.05, backend="exact", qpu_budget=8, seed=1)
    assert "QPU budget spent" in str(result)
    goal = replace(result.problem.goal, qpu_budget=108)
    richer = replace(result, problem=replace(result.problem, goal=goal))
    assert "100 s of the QPU budget are left" in dict(list_findings(richer))["cost"]
