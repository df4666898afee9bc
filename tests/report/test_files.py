import csv
import shlex
import shutil
import subprocess
import sys

import numpy as np
import pytest

import qmetro_circuits as qm
from qmetro_circuits.cli.app import execute
from qmetro_circuits.report.provenance import write_command
from tests.report.samples import BETA, HOSTILE, read_page, run


def read_rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_page_is_self_contained_and_a_label_stays_text(tmp_path):
    path = qm.write_report(run(label=HOSTILE, rounds=2), tmp_path)
    page = read_page(path)
    assert path == tmp_path / "report.html"
    assert page.tags.count("svg") == 6
    assert not {"script", "img", "iframe"} & set(page.tags)
    assert HOSTILE.replace("\x1b", "\\x1b") in page.text
    assert "<script>alert(1)</scrip…" in page.text  # in a legend, despite its underscore
    links = [value for name, value in page.attributes if name.endswith(("href", "src"))]
    ids = [value for name, value in page.attributes if name == "id"]
    assert len(ids) == len(set(ids))
    assert set(links) <= {"data:,", *(f"#{name}" for name in ids)}
    assert "simulated data" in page.text
    assert "hardware" not in page.text


def test_damaged_and_empty_runs_open(tmp_path):
    run(rounds=3, out=tmp_path / "damaged")
    shutil.copytree(tmp_path / "damaged", tmp_path / "empty", ignore=shutil.ignore_patterns("ro*"))
    (tmp_path / "damaged" / "run.json").write_text("{")
    (tmp_path / "damaged" / "round-002.json").unlink()
    with pytest.warns(qm.QmetroWarning):
        page = read_page(qm.write_report(tmp_path / "damaged", tmp_path / "a.html"))
    assert "round-002.json is missing" in page.text
    assert "unknown origin" in page.text
    assert "simulated" not in page.text
    page = read_page(qm.write_report(tmp_path / "empty", tmp_path / "b.html"))
    assert "finished no round" in page.text
    assert "svg" not in page.tags


def test_a_report_loads_no_qiskit(tmp_path):
    result = qm.run(qm.Gate("x"), 0.1, backend="exact", rounds=1, seed=1, out=tmp_path)
    code = (
        "import sys; from qmetro_circuits.cli.app import execute\n"
        "execute(['--help']); assert not {'qiskit', 'matplotlib', 'scipy'} & set(sys.modules)\n"
        "assert execute(['report', sys.argv[1]]) == 0; assert 'qiskit' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, result.folder], check=True, capture_output=True)
    assert "Total evolution time T (uses)" in read_page(tmp_path / "report.html").text


def test_csv_holds_the_rounds_exactly(tmp_path):
    result = run()
    rows = read_rows(qm.write_csv(result, tmp_path / "new" / "rounds.csv"))
    assert [float(row["time"]) for row in rows] == [record.time for record in result.rounds]
    last = rows[-1]
    assert [float(last[f"beta_{axis}"]) for axis in "xyz"] == result.beta_hat.tolist()
    assert float(last["covariance_xz"]) == result.covariance[0, 2]
    assert float(last["total_time"]) == pytest.approx(result.total_time)
    assert float(last["true_error"]) == pytest.approx(np.linalg.norm(result.beta_hat - BETA))
    assert (last["origin"], last["seed"], last["status"]) == ("simulated", "1", "ok")


@pytest.mark.parametrize("label", ["=1+1", " @SUM(A1)", "-2+3", "+cmd|x"])
def test_csv_holds_no_formula(tmp_path, label):
    assert read_rows(qm.write_csv(run(label=label, rounds=1), tmp_path))[0]["name"] == f"'{label}"


def test_only_a_file_of_the_same_kind_is_replaced(tmp_path):
    notes = tmp_path / "notes.txt"
    notes.write_text("mine")
    for write in (qm.write_report, qm.write_csv):
        with pytest.raises(qm.InputError, match="not overwritten"):
            write(run(rounds=1), notes)
    with pytest.raises(qm.InputError, match="Cannot"):
        qm.write_csv(run(rounds=1), notes / "rounds.csv")
    assert notes.read_text() == "mine"
    qm.write_csv(run(rounds=1), tmp_path)
    assert len(read_rows(qm.write_csv(run(rounds=2), tmp_path))) == 2


@pytest.mark.parametrize(
    ("unknown", "bound", "goal"),
    [
        (qm.Field((-0.1, 1 / 3, 0)), 0.7, {"noise": qm.Noise(t2=50, readout=(0.01, 0.03))}),
        (qm.Idle(planted=(1e3, 0, -2e4)), 1e5, {"time_budget": 0.05, "policy": "paper"}),
        (qm.Gate("sx", planted=(0.01, 0, 0)), 0.05, {"shots": 300}),
    ],
)
def test_the_command_on_the_page_repeats_the_run(tmp_path, unknown, bound, goal):
    result = qm.run(unknown, bound, backend="exact", rounds=2, seed=5, **goal)
    assert execute([*shlex.split(write_command(result))[1:], "--out", str(tmp_path)]) == 0
    assert np.array_equal(qm.load(tmp_path).beta_hat, result.beta_hat)


def test_the_pages_own_tags_are_not_shown_as_text(tmp_path):
    noise = qm.Noise(depolarizing=0.01)
    qm.compare(qm.Field(BETA), 1.5, backend="exact", noise=noise, seed=0, out=tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert '<span class="whole">' in page
    assert "&lt;" not in page
