"""`ancilla` for every unknown, policy and budget, judged by the circuits themselves."""

import json

import pytest

import qmetro_circuits as qm
from qmetro_circuits.cli.app import execute
from qmetro_circuits.report.provenance import write_command

pytestmark = pytest.mark.filterwarnings("ignore::qmetro_circuits.QmetroWarning")
FIELD, IDLE = qm.Field((0.8, -0.5, 0.3)), qm.Idle(planted=(2e4, -1e4, 5e4))
GATE = qm.Gate("x", planted=(0.01, -0.004, 0.003))
DECAY = qm.Noise(t1=2e-5, t2=2e-5)


def count_entangled(result):
    """Return the share of the last round's shots whose circuit has a two-qubit gate."""
    has_gate = [not {"cx", "cz", "ecr"}.isdisjoint(c.count_ops()) for c in result.circuits()]
    return result.rounds[-1].counts[has_gate].sum() / result.rounds[-1].shots


@pytest.mark.parametrize("ancilla", [True, False])
@pytest.mark.parametrize(
    ("unknown", "bound", "options"),
    [
        (FIELD, 1.5, {"policy": "paper", "rounds": 2}),
        (FIELD, 1.5, {"policy": "paper-modified", "rounds": 2}),
        (FIELD, 1.5, {"time_budget": 3e3}),
        (IDLE, 1e5, {"noise": DECAY, "qpu_budget": 5}),
        (IDLE, 1e5, {"noise": DECAY, "policy": "none", "rounds": 1}),
        (GATE, 0.05, {"noise": qm.Noise(gate_error=0.01), "policy": "oracle", "rounds": 1}),
    ],
)
def test_the_choice_decides_the_circuits_and_the_summary_says_so(unknown, bound, options, ancilla):
    result = qm.run(unknown, bound, backend="exact", ancilla=ancilla, seed=1, **options)
    share = count_entangled(result)
    assert share >= 0.6 if ancilla else share == 0
    assert ("of the shots with the ancilla" in str(result)) == ancilla
    assert ("100% of the shots on the probe alone" in str(result)) != ancilla
    assert ancilla or "zz_hz" not in result.derived


@pytest.mark.parametrize("flag", ["--ancilla", "--no-ancilla"])
def test_the_flags_reach_the_run_and_its_command(flag, tmp_path, capsys):
    problem = ["--beta", "0,0,1", "--bound", "2", "--backend", "exact", "--rounds", "1"]
    assert execute(["run", *problem, flag, "--out", str(tmp_path)]) == 0
    result = qm.load(tmp_path)
    assert count_entangled(result) == (flag == "--ancilla")
    assert flag in write_command(result).split()
    assert execute(["plan", *problem, "--ancilla", "--no-ancilla"]) == 2
    assert "only compare and study take both" in capsys.readouterr().err


def test_a_study_sweeps_it_and_keeps_the_keys_of_cases_without_it(tmp_path, capsys):
    (spec := tmp_path / "study.toml").write_text('ancilla = [true, false, "auto"]\nrounds = 1')
    words = ["study", str(spec), "--trials", "2", "--workers", "1", "--out", str(tmp_path / "s")]
    assert execute([*words, "--json"]) == 0
    assert len(json.loads(capsys.readouterr().out)["cases"]) == 3
    cases = json.loads((tmp_path / "s" / "study.json").read_text())["cases"].values()
    assert [case["settings"].get("ancilla", "absent") for case in cases] == [True, False, "absent"]
    spec.write_text("ancilla = 1")
    assert execute(words) == 2
    assert "must be true, false" in capsys.readouterr().err


@pytest.mark.parametrize("ancilla", [True, None])
def test_a_survey_keeps_driven_ancillas_away_from_other_pairs(ancilla):
    options = {"backend": "fake_manila", "probes": [0, 3], "qpu_budget": 7, "seed": 1}
    survey = qm.survey(qm.Gate("x"), 0.05, ancilla=ancilla, **options)
    driven = [{q for pair in layer for q in pair[: 1 + bool(ancilla)]} for layer in survey.layers]
    assert not any({1, 2} <= qubits for qubits in driven)
    for result in survey.results.values():
        alone = sum(s.shots for s in result.rounds[-1].plan.settings if s.axis)
        share = 1 - alone / result.rounds[-1].shots
        assert share >= 0.6 if ancilla else share == 0
