import numpy as np
import pytest
from matplotlib import pyplot, rcParams
from matplotlib.figure import Figure

import qmetro_circuits as qm
from tests.report.samples import BETA, FIELD, decaying, run


def draw(plot, subject):
    ax = Figure().subplots()
    assert plot(subject, ax) is ax
    return ax


def find_line(ax, start):
    (line,) = [line for line in ax.lines if line.get_label().startswith(start)]
    return np.array(line.get_data())


def test_error_lies_between_its_limits():
    result = run()
    ax = draw(qm.plot.error, result)
    spent, error = find_line(ax, "exact (simulated)")
    assert (spent[-1], error[-1]) == pytest.approx((result.total_time, result.rms_error))
    time, limit = find_line(ax, "Heisenberg")
    assert time * limit == pytest.approx(np.pi)
    time, limit = find_line(ax, "Standard")
    assert limit**2 * time == pytest.approx(3 / (4 * result.rounds[0].time))
    assert np.pi / spent[-1] < error[-1] < limit[-1]


def test_the_papers_times():
    _, planned = find_line(draw(qm.plot.times, run(policy="paper")), "The paper")
    assert planned == pytest.approx(1.2986028 / 1.5 * (1000 / 0.6872018) ** (np.arange(4) / 2))


def test_estimates_show_the_miss_and_its_error_bar():
    result = run()
    bars = draw(qm.plot.estimates, result).containers
    for axis, (points, _, (lines,)) in enumerate(bars):
        assert points.get_ydata()[-1] == pytest.approx(result.beta_hat[axis] - BETA[axis])
        assert np.ptp(lines.get_segments()[-1][:, 1]) == pytest.approx(2 * result.sigma[axis])
    assert len(bars) == 3


def test_repeats_give_a_band_between_percentiles():
    comparison = qm.compare(FIELD, 1.5, backend="exact", rounds=1, repeats=11, seed=0)
    (band,) = draw(qm.plot.error, comparison).collections
    errors = sorted(result.rms_error for result in comparison[0].runs)
    heights = band.get_paths()[0].vertices[:, 1]
    assert (heights.min(), heights.max()) == pytest.approx((errors[1], errors[-2]))


def test_circuit_counts_its_slices():
    result = run(form="sliced", rounds=2)
    slices = max(setting.slices for setting in result.rounds[-1].plan.settings)
    texts = [text.get_text() for text in draw(qm.plot.circuit, result).texts]
    assert any(text.startswith(f"× {slices} slices") for text in texts)


def test_without_axes_it_makes_a_figure_and_leaves_the_style_alone():
    pyplot.switch_backend("agg")
    before = dict(rcParams)
    ax = qm.plot.contrast(decaying())
    assert ax.figure is pyplot.gcf()
    pyplot.close(ax.figure)
    assert dict(rcParams) == before


def test_bad_arguments():
    with pytest.raises(qm.InputError, match="one run"):
        draw(qm.plot.counts, qm.compare([run()]))
    with pytest.raises(qm.InputError, match="give a Result"):
        draw(qm.plot.error, 3)
    with pytest.raises(qm.InputError, match="one Matplotlib Axes"):
        qm.plot.error(run(), Figure())


def test_each_bound_has_its_own_schedule_of_the_paper():
    wide = qm.run(FIELD, 3.0, backend="exact", rounds=1, seed=1)
    ax = qm.plot.times(qm.compare([run(rounds=1), wide]), Figure().subplots())
    planned = [line for line in ax.lines if line.get_linestyle() == "--"]
    assert [line.get_ydata()[0] for line in planned] == pytest.approx([0.86574, 0.43287], abs=1e-5)
    assert all(line.get_marker() == "_" for line in planned)


@pytest.mark.parametrize("plot", [qm.plot.error, qm.plot.contrast])
def test_a_short_run_has_two_labelled_powers_of_ten(plot):
    left, right = plot(run(rounds=1), Figure().subplots()).get_xlim()
    assert sum(left < 10.0**power < right for power in range(-3, 6)) == 2
