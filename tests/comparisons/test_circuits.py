"""A dry run has its device's circuits, and the cases of a comparison have one kind."""

import pytest
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import qmetro_circuits as qm
from qmetro_circuits.report.provenance import write_command
from qmetro_circuits.workflow.summary import find_bell_share
from tests.reference import chi_squared

IDLE, GATE = qm.Idle(planted=(2e4, -1e4, 5e4)), qm.Gate("x", planted=(0.01, -0.004, 0.003))


class Device(FakeManilaV2):
    """The same chip as a real device, which keeps what it is sent and runs nothing."""

    def run(self, circuits, **options):
        self.sent = circuits
        raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("unknown", "bound"), [(qm.Idle(), 1e5), (qm.Gate("x"), 0.05), (qm.Field((1, 0, 0)), 2)]
)
def test_a_dry_run_and_a_forecast_have_the_devices_circuits(
    unknown, bound, one_rehearsal, tmp_path
):
    options, device = {"rounds": 1, "shots": 300, "form": "sliced"}, Device()
    dry = qm.run(unknown, bound, backend="fake_manila", seed=1, **options)
    with pytest.raises(KeyboardInterrupt):
        qm.run(unknown, bound, backend=device, out=tmp_path, **options)
    assert [c.data for c in device.sent] == [c.data for c in dry.circuits()]
    (forecast,), (ran,) = qm.plan(unknown, bound, backend=device, **options).rounds, dry.rounds
    assert (forecast.time, forecast.shots) == (ran.time, ran.shots)
    assert forecast.circuits == len(device.sent)


def test_policies_and_their_twins_share_one_kind_of_circuit():
    options = {"policy": ["auto", "none"], "qpu_budget": 8, "causes": False, "seed": 1}
    found = qm.compare(GATE, 0.05, backend="exact", noise=qm.Noise(gate_error=1e-3), **options)
    runs = [case.runs[0] for case in found.cases]
    assert len(runs) == 4
    assert all(s.axis and s.pulsed for run in runs for r in run.rounds for s in r.plan.settings)
    assert "The cases differ in: policy. All ran the probe alone." in " ".join(str(found).split())
    assert not found.cases[0].notes
    (note,) = found.cases[1].notes
    assert f"“{found.cases[0].title}”: no echoes against echoes." in note


def test_the_cost_of_noise_says_that_the_twin_has_another_share_of_bell_shots(tmp_path):
    run = qm.run(IDLE, 1e5, backend="fake_manila", qpu_budget=12, seed=1)
    shots = [(s.shots, s.axis) for r in run.rounds for s in r.plan.settings]
    share = sum(n for n, axis in shots if not axis) / sum(n for n, _ in shots)
    assert 0 < share < 0.5
    found = qm.compare([run], causes=False, seed=1, out=tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for text in (str(found), page, str(found.to_dict()["cases"][0]["findings"])):
        assert f"{100 * share:.3g}% Bell shots against 0% Bell shots" in " ".join(text.split())


def test_a_baseline_without_slices_is_said_to_have_none():
    options = {"backend": ["aer", "fake_manila"], "rounds": 1, "causes": False, "seed": 1}
    ideal, device = qm.compare(qm.Field((0.5, 0, 0.3)), 1, **options).cases
    assert device.baseline.name == ideal.name and not ideal.notes
    (note,) = device.notes
    assert "sliced against continuous" in note


@pytest.mark.parametrize("ancilla", [None, False])
def test_the_causes_say_if_their_circuits_were_free(ancilla, monkeypatch):
    monkeypatch.setattr("qmetro_circuits.comparisons.builder._EXACT_RUNS", 2)
    options = {"noise": qm.Noise(t2=1e-4, readout=0.02), "rounds": 1, "twins": False, "seed": 1}
    (case,) = qm.compare(IDLE, 1e5, backend="exact", ancilla=ancilla, **options).cases
    assert len(case.causes) == 2
    assert ("own share of Bell circuits" in str(case.notes)) == (ancilla is None)


@pytest.mark.parametrize("ancilla", [True, None])
def test_a_noiseless_twin_keeps_the_circuits_and_fits_them(ancilla):
    noise = qm.Noise(t1=2e-4, t2=1e-4)
    run = qm.run(IDLE, 1e5, backend="exact", noise=noise, rounds=3, ancilla=ancilla, seed=1)
    twin = qm.compare([run], causes=False, seed=1).cases[1].runs[0]
    assert {s.pulses for r in (*run.rounds, *twin.rounds) for s in r.plan.settings} == {"closed"}
    assert (find_bell_share(twin.rounds) > 0.5) == (find_bell_share(run.rounds) > 0.5)
    assert twin.status == "ok" and chi_squared(twin, IDLE.planted) < 21
    assert twin.rms_error < run.rms_error / 5


def test_the_ancilla_is_compared_and_a_noiseless_case_runs_as_the_noisy_one():
    options = {"backend": "exact", "rounds": 1, "causes": False, "seed": 1}
    noises = [None, qm.Noise(gate_error=1e-3)]
    found = qm.compare(GATE, 0.05, noise=noises, ancilla=[True, False], **options)
    assert [find_bell_share(case.runs[0].rounds) >= 0.6 for case in found.cases] == [
        True,
        False,
    ] * 2
    assert all(case.runs[0].rounds[0].plan.pulsed for case in found.cases)
    assert [case.baseline.name for case in found.cases[2:]] == [c.name for c in found.cases[:2]]
    assert found.cases[1].name == "exact, no ancilla"
    assert write_command(found.cases[0].runs[0]) is None  # `run` would give it other circuits
