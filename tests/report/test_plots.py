import io
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import cycler, pyplot, rc_context, rcParams
from matplotlib.figure import Figure

import qmetro_circuits as qm
from tests.hidden_device import HiddenDevice
from tests.report.samples import BETA, FIELD, decaying, read_page, run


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
    for wrong, message in (
        ({"label": ["a"]}, "list of 2"),
        ({"color": "no colour"}, "valid color"),
        ({"color": ["k", "no colour"]}, "Matplotlib colours"),
    ):
        with pytest.raises(qm.InputError, match=message):
            qm.plot.error([decaying()] * 2, Figure().subplots(), **wrong)
    with pytest.raises(qm.InputError, match="empty"):
        draw(qm.plot.error, [])
    with pytest.raises(qm.InputError, match="give a Result"):
        draw(qm.plot.error, 3)
    with pytest.raises(qm.InputError, match="one Matplotlib Axes"):
        qm.plot.error(run(), Figure())


def test_each_bound_has_its_own_schedule_of_the_paper():
    wide = qm.run(FIELD, 3.0, backend="exact", rounds=1, seed=1)
    ax = qm.plot.times(qm.compare([run(rounds=1), wide]), Figure().subplots())
    planned = [line for line in ax.lines if line.get_label().endswith("paper's schedule")]
    assert [line.get_ydata()[0] for line in planned] == pytest.approx([0.86574, 0.43287], abs=1e-5)
    assert all(line.get_marker() == "_" for line in planned)


@pytest.mark.parametrize("plot", [qm.plot.error, qm.plot.contrast])
def test_a_short_run_has_two_labelled_powers_of_ten(plot):
    left, right = plot(run(rounds=1), Figure().subplots()).get_xlim()
    assert sum(left < 10.0**power < right for power in range(-3, 6)) == 2


PLOTS = [getattr(qm.plot, name) for name in ("error", "times", "contrast", "counts")]


def read_legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("plot", [*PLOTS, qm.plot.estimates, qm.plot.timeline])
def test_a_list_of_runs_takes_labels_and_colours(plot):
    ax = plot([decaying()] * 2, Figure().subplots(), label=["a", "b"], color=["red", (0, 0, 1)])
    assert {"a", "b"} <= {name.split(",")[0] for name in read_legend(ax)}
    assert {"red", (0, 0, 1)} <= {line.get_color() for line in ax.lines}


def test_a_second_call_goes_on_in_the_callers_style():
    with rc_context({"axes.prop_cycle": cycler(color=["red", "green"]), "lines.linewidth": 3}):
        ax = qm.plot.error(run(rounds=1), label="short")
        qm.plot.error(decaying(), ax, label="long")
    pyplot.close(ax.figure)
    lines = [line for line in ax.lines if line.get_label() in ("short", "long")]
    looks = [(line.get_color(), line.get_marker(), line.get_linewidth()) for line in lines]
    assert looks == [("red", "o", 3), ("green", "s", 3)]
    keys = ["True error", "Quantum limit, same noise"]
    keys += ["Standard limit, ∝ 1/√T", "Heisenberg limit, π/T"]
    assert read_legend(ax) == ["short", "long", *keys]
    assert find_line(ax, "Heisenberg")[0, -1] > decaying().total_time


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("plot", [*PLOTS, qm.plot.estimates, qm.plot.timeline, qm.plot.circuit])
def test_a_column_in_cmr10_lacks_no_glyph_and_loses_no_label(plot, caplog):
    with rc_context({"font.family": "cmr10", "font.size": 9, "axes.formatter.use_mathtext": True}):
        figure = Figure(figsize=(3.4, 2.7), layout="constrained")
        ax = plot(decaying(), figure.subplots(), label="fake_fez, 5 µs")
        figure.savefig(io.BytesIO(), format="png")
        for part in filter(None, (ax.get_legend(), ax.xaxis.label, ax.yaxis.label, *ax.texts)):
            assert figure.bbox.padded(1).count_contains(part.get_window_extent().corners()) == 4
    assert not caplog.records


def test_axes_are_in_the_units_that_were_asked_in():
    result = qm.run(qm.Idle(planted=(0, 0, 3e4)), "30 kHz", backend="exact", rounds=2, seed=1)
    ax = draw(qm.plot.error, result)
    assert ax.get_ylabel() == "rms error of β (kHz)"
    assert find_line(ax, "exact")[1, -1] == pytest.approx(result.rms_error / np.pi / 1e3)
    assert np.prod(find_line(ax, "Heisenberg"), axis=0) == pytest.approx(1e-3)
    ax = draw(qm.plot.times, result)
    assert ax.get_ylabel() == "Longest evolution t (µs)"
    assert find_line(ax, "exact")[1, 0] == pytest.approx(result.rounds[0].time * 1e6)


def test_a_time_series_runs_on_the_devices_clock():
    result, rounds = run(rounds=3), []
    for record, minute in zip(result.rounds, (10, 12, 40), strict=True):
        start, end = (f"2031-05-06T07:{minute}:{second}+00:00" for second in (20, 40))
        rounds.append(replace(record, job={"sent": "2031-05-06", "started": start, "ended": end}))
    result = replace(result, rounds=tuple(rounds))
    ax = draw(qm.plot.timeline, result)
    assert ax.get_xlabel() == "Time since 2031-05-06 07:10 UTC (min)"
    minutes, values = find_line(ax, "βz (simulated), mean 0.3")
    assert minutes == pytest.approx([0.5, 2.5, 30.5])
    values += float(read_legend(ax)[2].split()[-1])
    assert values == pytest.approx([record.beta_hat[2] for record in rounds], abs=1e-12)
    x, y = ax.collections[2].get_paths()[0].vertices.T
    assert np.ptp(y[x == 30.5]) == pytest.approx(2 * result.sigma[2])
    last = result.rows()[-1]
    assert (last["started"], last["clock"]) == ("2031-05-06T07:40:20+00:00", "device")


def test_no_data_lie_under_the_names_of_the_limits():
    figure = Figure(figsize=(3.4, 2.6), layout="constrained")
    ax = qm.plot.error([decaying(), run(policy="none")], figure.subplots())
    figure.draw_without_rendering()
    assert any(name.startswith("Standard limit") for name in read_legend(ax))
    for part in ax.get_legend(), *ax.texts:
        for line in ax.lines:
            points = ax.transData.transform(line.get_xydata())
            assert not part.get_window_extent().count_contains(points)


@pytest.mark.parametrize("plot", [qm.plot.error, qm.plot.times])
def test_curves_that_coincide_show_through_each_other(plot):
    ax = plot([decaying()] * 3, Figure().subplots(), label=["a", "b", "c"])
    lines = [line for line in ax.lines if line.get_label() in ("a", "b", "c")]
    assert lines[0].get_markersize() > lines[1].get_markersize() > lines[2].get_markersize()
    assert len({line.get_linestyle() for line in lines}) == 3


def test_unusual_scales_are_announced():
    ax = draw(qm.plot.estimates, decaying())
    linear = ax.yaxis.get_transform().linthresh
    assert f"(linear within ±{linear:g}, log beyond)" in ax.get_ylabel()
    assert "square-root" in draw(qm.plot.counts, decaying()).get_xlabel()
    noises = [None, qm.Noise(readout=0.001), qm.Noise(readout=0.03)]
    found = qm.study(noise=noises, trials=2, rounds=1, workers=1, progress=False)
    assert "linear up to 0.001, log beyond" in found.plot(ax=Figure().subplots()).get_xlabel()


def test_rows_and_plots_give_the_qpu_seconds_that_the_device_counted(tmp_path):
    device = HiddenDevice(gate_error=(0.01, 0, 0))
    result = qm.run(qm.Gate("x"), 0.05, backend=device, qpu_budget=6, seed=1)
    rows = result.rows()
    assert rows[-1]["qpu_seconds"] == pytest.approx(device.qpu_seconds, rel=0.05)
    assert rows[-1]["qpu_seconds_from"] == "prices"
    assert rows[-1]["over_rotation"] == pytest.approx(0.02, abs=5 * rows[-1]["over_rotation_sigma"])
    assert rows[-1]["over_rotation_sigma"] == result.derived["over_rotation"].sigma
    bills = [replace(record, job={"billed_seconds": 3}) for record in result.rounds]
    billed = replace(result, rounds=tuple(bills))
    assert [(row["qpu_seconds"], row["qpu_seconds_from"]) for row in billed.rows()] == [
        (3 * number, "bill") for number in range(1, len(rows) + 1)
    ]
    ax = draw(qm.plot.cost, [billed, run(rounds=1)])
    seconds, errors = find_line(ax, "hidden_device")
    assert (seconds[-1], errors[-1]) == pytest.approx((3 * len(rows), result.rms_error))
    assert not any(name.startswith("exact") for name in read_legend(ax))
    assert "Error against QPU time" in read_page(qm.write_report(result, tmp_path)).text


def test_a_run_without_prices_has_no_qpu_seconds():
    last = decaying().rows()[-1]
    assert np.isnan(last["qpu_seconds"]) and last["qpu_seconds_from"] is None
    assert "No run has QPU seconds" in draw(qm.plot.cost, decaying()).texts[0].get_text()
