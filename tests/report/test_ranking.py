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
    assert (ax.get_xticklabels(), ax.get_xlabel()) == ([], "3 qubits, sorted by value")
