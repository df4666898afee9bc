from matplotlib.figure import Figure

import qmetro_circuits as qm
from qmetro_circuits.report import chip


def test_every_number_on_a_rankings_axis_is_a_qubit(monkeypatch):
    survey = qm.survey(qm.Gate("x"), 0.05, backend="fake_manila", probes=[0, 3, 4], seed=1)
    values = survey.figures["over_rotation"]
    ax = qm.plot.ranking(survey, Figure().subplots())
    ticks = sorted(ax.get_xticklabels(), key=lambda tick: tick.get_position()[0])
    assert [int(tick.get_text()) for tick in ticks] == sorted(values, key=lambda q: values[q][0])
    monkeypatch.setattr(chip, "_MOST_TICKS", 2)
    ax = qm.plot.ranking(survey, Figure().subplots())
    ends = [pick(values, key=lambda q: values[q][0]) for pick in (min, max)]
    assert [int(tick.get_text()) for tick in ax.get_xticklabels()] == ends
    assert (list(ax.get_xticks()), list(ax.texts)) == ([1, 3], [])


def test_a_survey_names_its_figures_as_a_run_does():
    first, second = (
        qm.survey(qm.Idle(), 1e5, backend="fake_manila", probes=[0], seed=s) for s in (1, 2)
    )
    for name in ("ZZ coupling", "charge parity"):
        assert name in str(first.results[0]) and f"{name} (kHz)" in str(first)
    assert "<1e-99" in str(qm.compare([first, second]))  # A p-value is never 0.
