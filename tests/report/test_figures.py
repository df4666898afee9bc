import csv
import re
from functools import partial

import pytest
from matplotlib import rc_context
from matplotlib.figure import Figure

import qmetro_circuits as qm
from qmetro_circuits.cli.app import execute
from qmetro_circuits.report.figures import read_data, save_drawings
from tests.report.samples import BETA, run


def read_series(path, name):
    with path.open(encoding="utf-8") as file:
        return [row for row in csv.DictReader(file) if row["series"] == name]


def test_the_command_writes_each_plot_one_column_wide_with_its_data(tmp_path):
    result, folder = run(rounds=2, out=tmp_path / "a"), tmp_path / "figures"
    assert execute(["report", str(result.folder), "--figures", str(folder)]) == 0
    names = {"error", "times", "contrast", "estimates", "counts"}
    assert {path.stem for path in folder.glob("*.csv")} == names
    assert {path.stem for path in folder.glob("*.pdf")} == names | {"circuit"}
    for path in folder.glob("*.pdf"):
        assert float(re.search(rb"MediaBox \[ 0 0 (\S+)", path.read_bytes())[1]) == 244.8

    last = read_series(folder / "error.csv", "a (simulated)")[-1]
    assert [float(last[n]) for n in "xy"] == pytest.approx([result.total_time, result.rms_error])
    last = read_series(folder / "estimates.csv", "βy (simulated)")[-1]
    miss, sigma = result.beta_hat[1] - BETA[1], result.sigma[1]
    found = [float(last[name]) for name in ("x", "y", "low", "high")]
    assert found == pytest.approx([2, miss, miss - sigma, miss + sigma])


def test_the_data_are_the_same_in_a_font_without_greek():
    def read():
        return list(read_data(qm.plot.estimates(result, Figure().subplots())))

    result = run(rounds=1)
    with rc_context({"font.family": "cmr10", "axes.formatter.use_mathtext": True}):
        in_tex = read()
    assert in_tex == read() and in_tex[0][0] == "βx (simulated)"


def test_a_level_spans_the_axis():
    ax = Figure().subplots(subplot_kw={"xlim": (3, 8)})
    ax.axhline(5, label="level")
    assert [row[1:3] for row in read_data(ax)] == [[3, 5], [8, 5]]


def test_a_band_gives_its_two_edges():
    ax = Figure().subplots()
    ax.fill_between([1, 2], [3, 4], [5, 7], label="_band")
    assert [[r[0], r[1], *r[3:5]] for r in read_data(ax)] == [["band", 1, 3, 5], ["band", 2, 4, 7]]


@pytest.mark.parametrize("format", ["pdf", "svg", "png"])
def test_only_our_own_files_are_replaced(tmp_path, format):
    drawings = {"a": lambda ax: ax.plot([1, 2], label="line")}
    save = partial(save_drawings, drawings, tmp_path, format)
    assert save() == save() == [tmp_path / f"a.{format}", tmp_path / "a.csv"]
    for path in save()[::-1]:
        path.write_text("mine")
        with pytest.raises(qm.InputError, match=f"{path.name} holds something else"):
            save()
        assert path.read_text() == "mine"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--out", "a.pdf"], "use --figures"),
        (["--csv", "a.xlsx"], "end it in .csv"),
        (["--figures", "f", "--format", "gif"], "pdf"),
        (["--figures", "error.pdf"], "give a folder"),
        (["--format", "svg"], "--figures"),
    ],
)
def test_no_file_has_another_format_than_its_name(tmp_path, monkeypatch, capsys, flags, message):
    monkeypatch.chdir(tmp_path)
    run(rounds=1, out="a")
    before = set(tmp_path.rglob("*"))
    assert execute(["report", "a", *flags]) == 2
    assert message in capsys.readouterr().err
    assert set(tmp_path.rglob("*")) == before
