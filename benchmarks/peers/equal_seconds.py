"""Every contestant on the hidden device, for the same QPU seconds."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.peers import tables
from benchmarks.peers.cases import Bench
from benchmarks.peers.tables import Runs

#: The budgets. Each peer's settings are chosen at the second.
SECONDS = (5.0, 7.5, 15.7)
DEVICES = ("still", "realistic")
Options = dict[str, Any]


class Task(NamedTuple):
    """What is measured, the `axes` that count, and each contestant's module and settings to try."""

    title: str
    unit: tuple[float, str]
    function: str
    bound: float
    axes: slice
    runs: int
    contestants: dict[str, tuple[str, Sequence[Options]]]


def _lengths(*microseconds: float, **options: Any) -> list[Options]:
    return [{"longest": 1e-6 * length, **options} for length in microseconds]


_OURS = {"qmetro": ("with_qmetro", [{}])}
TASKS = {
    "detuning": Task(
        "A detuning",
        (1, "rad/s"),
        "measure_idle",
        1e5,
        slice(2, 3),
        30,
        _OURS
        | {
            "pyGSTi RPE": ("with_pygsti", _lengths(12, 18, 25, 50, 75, 100, 150, waits=64)),
            "RamseyXY": ("with_experiments", _lengths(30, 100, 200)),
            "RamseyXY, two-line fit": ("with_experiments", _lengths(150, 250, lines=2)),
        },
    ),
    "three-axes": Task(
        "A three-axis field",
        (1, "rad/s"),
        "measure_idle",
        1e5,
        slice(3),
        24,
        _OURS
        | {
            "pyGSTi RPE": (
                "with_pygsti",
                [
                    options
                    for in_pulses in (False, True)
                    for waits, lengths in (
                        (16, (15, 25, 35)),
                        (64, (25, 50, 100)),
                        (128, (100, 150)),
                    )
                    for options in _lengths(*lengths, waits=waits, axes=3, in_pulses=in_pulses)
                ],
            )
        },
    ),
    "gate": Task(
        "The error of `x`",
        (1e-5, "10⁻⁵ rad"),
        "measure_gate",
        0.05,
        slice(3),
        16,
        _OURS
        | {
            "pyGSTi RPE": ("with_pygsti", _lengths(25, 50, 100)),
            "qiskit-experiments": ("with_experiments", [{}, *_lengths(50)]),
        },
    ),
}


def draw_devices(bench: Bench, task: str, device: str) -> list[Options]:
    """Return the options of each run's `HiddenDevice`."""
    random, runs, found = np.random.default_rng(4), TASKS[task].runs, []
    for field, error in zip(
        bench.draw(runs, 2, 1e5), bench.draw(runs, 1, 0.01, filled=False), strict=True
    ):
        options: Options = {"field": (field * ([0, 0, 1] if task == "detuning" else 1)).tolist()}
        if task == "gate":
            options = {"gate_error": error.tolist()}
        if device == "realistic":
            options |= {
                "drift_hz": (600 / 2**0.5 * random.normal(size=4)).tolist(),
                "zz_hz": random.uniform(2e3, 6e3),
                "parity_hz": random.uniform(0, 7e3),
                "gate_walk": 3e-4 * (task == "gate"),
                "x_overrotation": 0.002,
                "sx_overrotation": 0.001,
                "virtual_rz": True,
                "field_in_pulses": True,
            }
        found.append(options)
    return found


def compete(bench: Bench, name: str, device: str) -> dict[str, tuple[Options, list[Runs]]]:
    """Return each contestant's best settings, by rms error, and its runs for each budget."""
    task, truths, found = TASKS[name], draw_devices(bench, name, device), {}

    def run(module: str, seconds: float, options: Options) -> Runs:
        function = f"{module}.{task.function}"
        runs = bench.run(function, truths, bound=task.bound, seconds=seconds, **options)
        return {**runs, **{key: runs[key][:, task.axes] for key in ("error", "sigma")}}

    for label, (module, choices) in task.contestants.items():
        tried = [(options, run(module, SECONDS[1], options)) for options in choices]
        best, runs = min(tried, key=lambda entry: tables.total_rms(entry[1]))
        found[label] = best, [runs if s == SECONDS[1] else run(module, s, best) for s in SECONDS]
    return found


def compare(bench: Bench, names: Sequence[str], figure: Path | None) -> Iterator[str]:
    """Yield a table for each task and device, and then draw them all in `figure`."""
    results = {}
    for name in names:
        for device in DEVICES:
            task, found = TASKS[name], compete(bench, name, device)
            results[name, device] = found
            title = f"{task.title}, on the {device} device: rms error in {task.unit[1]}"
            yield tables.by_seconds(title, SECONDS, found, task.unit[0])
    if figure:
        _draw(results, names, figure)


def _draw(results: dict[tuple[str, str], Any], names: Sequence[str], path: Path) -> None:
    import matplotlib.pyplot as plt
    from matplotlib.ticker import LogLocator

    size = (3.4 * len(names), 5.6)
    figure, panels = plt.subplots(2, len(names), figsize=size, squeeze=False, layout="constrained")
    labels = list(dict.fromkeys(label for found in results.values() for label in found))
    handles = {}
    for (name, device), found in results.items():
        task, ax = TASKS[name], panels[DEVICES.index(device), names.index(name)]
        for label, (_, runs) in found.items():
            errors, bars = np.transpose([tables.total_rms(each) for each in runs]) / task.unit[0]
            style = f"C{labels.index(label)}{'osD^v'[labels.index(label)]}-"
            handles[label] = ax.errorbar(SECONDS, errors, bars, fmt=style, ms=4, lw=1.2)
        ax.set_title(f"{task.title.replace('`', '')}, {device}", size="medium")
        ax.set(xscale="log", yscale="log", xlabel="QPU seconds")
        ax.set_ylabel(f"rms error ({task.unit[1]})")
        ax.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}")
        ax.yaxis.set_minor_formatter("")
        ax.set_xticks(SECONDS, [f"{seconds:g}" for seconds in SECONDS])
        ax.set_xticks([], minor=True)
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=5, frameon=False)
    figure.suptitle("Simulated devices", size="medium")
    figure.savefig(path, dpi=110)
