import csv
import json
import shutil
from dataclasses import replace

import pytest
from matplotlib.figure import Figure
from scipy.spatial.distance import cdist

import qmetro_circuits as qm
from qmetro_circuits.cli.app import execute
from qmetro_circuits.report.chip import place_qubits
from qmetro_circuits.surveys.layout import Chip


def test_the_table_begins_with_the_outlier(saved):
    same = {probe: saved.results[0] for probe in (0, 1, 4)}
    for probe in same:
        odd = replace(same[probe], beta_hat=same[probe].beta_hat + 0.01)
        table = str(replace(saved, results=same | {probe: odd}))
        assert table.splitlines()[1].split()[0] == str(probe)


def test_the_plots_show_each_qubits_own_value(saved):
    angles = {p: 1e3 * r.derived["over_rotation"].value for p, r in saved.results.items()}
    ax = qm.plot.ranking(saved, Figure().subplots())
    assert sorted(ax.lines[0].get_ydata()) == pytest.approx(sorted(angles.values()))
    ax = qm.plot.chip(saved.folder, ax=Figure().subplots())
    redness = {
        p: ax.patches[p].get_facecolor()[0] - ax.patches[p].get_facecolor()[2] for p in angles
    }
    assert all(redness[probe] * angles[probe] > 0 for probe in angles)
    assert ax.patches[2].get_facecolor() == (1, 1, 1, 1)
    with pytest.raises(qm.InputError, match="over_rotation, axis_tilt"):
        qm.plot.chip(saved, figure="detuning_hz")


def test_a_chip_without_a_drawing_has_its_neighbours_side_by_side():
    couplings = [(q, q + 1) for q in range(12) if q % 4 < 3] + [(q, q + 4) for q in range(8)]
    places = place_qubits(Chip(num_qubits=12, couplings=couplings))
    near = {(a, b) for a, b in zip(*(cdist(places, places) < 1.3).nonzero(), strict=True) if a < b}
    assert near == set(couplings)


def test_the_commands_take_a_survey(saved, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(saved.folder, "old")
    flags = "--gate x --bound 0.05 --backend fake_manila --probes 0-1 --qpu-budget 6s --seed 2"
    assert execute(f"survey {flags} --out new --json --label <b>=1+1".split()) == 0
    rows = json.loads(capsys.readouterr().out)["qubits"]
    with (tmp_path / "new" / "qubits.csv").open() as file:
        assert [float(r["beta_x"]) for r in csv.DictReader(file)] == [r["beta_x"] for r in rows]
    for command in ("show old", "resume old", "compare old new --out change"):
        assert execute(command.split()) == 0
    assert "2 of 2 qubits" in capsys.readouterr().out
    page = (tmp_path / "new" / "report.html").read_text("utf-8")
    assert (page.count("<svg"), page.count("<details")) == (8, 2)
    assert "&lt;b&gt;=1+1" in page
    assert "What has changed" in (tmp_path / "change" / "report.html").read_text("utf-8")
    assert execute(f"survey {flags} --out new".split()) == 1
    assert execute(f"survey {flags} --probes 3-1".split()) == 2


def test_a_table_replaces_only_an_earlier_one_of_its_kind(saved, tmp_path):
    path = qm.write_csv(saved, qm.write_csv(saved, tmp_path))
    with pytest.raises(qm.InputError, match="not overwritten"):
        qm.write_csv(qm.compare([saved, saved]), path)
    path.write_text("qubit,t1_us\n0,150\n")
    with pytest.raises(qm.InputError, match="not overwritten"):
        qm.write_csv(saved, path)
    assert path.read_text() == "qubit,t1_us\n0,150\n"
