import numpy as np
import pytest
from matplotlib import rc_context
from matplotlib.figure import Figure

import qmetro_circuits as qm
from qmetro_circuits.studies.plots import draw_overview, export

QUICK = {"rounds": 1, "trials": 4, "workers": 1}
AWKWARD = r"_<b>$\nonsense{$"


def test_a_swept_number_runs_along_the_axis_with_a_line_for_each_series():
    found = qm.study(policy=["auto", "none"], shots=[1000, 30, 100], **QUICK)
    ax = found.plot("kappa", Figure().subplots())
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["auto", "none"]
    line, _, (bars,) = ax.containers[1]
    cases = [found.cases[index] for index in (4, 5, 3)]
    assert list(line.get_xdata()) == [30, 100, 1000]
    assert list(line.get_ydata()) == [case.kappa.value for case in cases]
    ends = np.array(bars.get_segments())[:, :, 1]
    assert ends == pytest.approx(np.array([case.kappa[2:] for case in cases]))


def test_other_cases_get_a_row_each():
    found = qm.study(policy=["auto", "none"], **QUICK)
    ax = found.plot("coverage", Figure().subplots())
    assert [text.get_text() for text in ax.get_yticklabels()] == ["auto", "none"]
    assert list(ax.containers[0][0].get_xdata()) == [100 * c.coverage.value for c in found.cases]
    with pytest.raises(qm.InputError, match="choose one of rms_error"):
        found.plot("error", ax)


def test_an_idle_qubit_has_units_in_plots_and_tables():
    found = qm.study(qm.Idle(), 1e5, noise=[qm.Noise(t2=2e-5), qm.Noise(t2=1e-4)], **QUICK)
    ax = found.plot(ax=Figure().subplots())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("t2 (s)", "rms error (rad/s)")
    assert found.cases[0].name == "t2=2e-05 s"
    assert "bound=100000 rad/s" in str(found)
    assert "rms error (rad/s)" in str(found)


def test_a_case_with_shared_noise_is_not_called_noiseless():
    noises = [qm.Noise(readout=0.02, depolarizing=rate) for rate in (0, 0.01)]
    found = qm.study(noise=noises, **QUICK | {"trials": 1})
    assert [case.name for case in found.cases] == ["no depolarizing", "depolarizing=0.01"]


def test_a_label_stays_text_in_the_saved_page_and_in_html(tmp_path):
    found = qm.study(label=AWKWARD, **QUICK)
    _, png, pdf = export(found.cases, tmp_path)
    assert png.read_bytes().startswith(b"\x89PNG")
    assert pdf.read_bytes().startswith(b"%PDF")
    assert "&lt;b&gt;" in found._repr_html_()
    assert "<b>" not in found._repr_html_()


@pytest.mark.filterwarnings("error:Glyph")
def test_the_saved_page_is_set_in_a_font_without_greek():
    found = qm.study(bound="30 kHz", noise=[qm.Noise(t2=t) for t in ("20us", "90us")], **QUICK)
    with rc_context({"font.family": "cmr10", "axes.formatter.use_mathtext": True}):
        page = draw_overview(found.cases)
        page.draw_without_rendering()
    assert r"t2 (${\mu}$s)" in [ax.get_xlabel() for ax in page.axes]


def test_figures_are_shown_in_the_units_that_were_asked_in():
    found = qm.study(bound="30 kHz", noise=[qm.Noise(t2=t) for t in ("20us", "90us")], **QUICK)
    ax = found.plot(ax=Figure().subplots())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("t2 (µs)", "rms error (kHz)")
    error = found.cases[0].rms_error.value / np.pi / 1e3
    assert ax.containers[0][0].get_xydata()[0] == pytest.approx([20, error])
    assert "bound=30 kHz" in str(found) and f" {error:.3g}" in str(found)
