"""qiskit-experiments: one experiment for each axis of a gate's error, and RamseyXY."""

# mypy: disable-error-code="import-not-found"

import json
import math
import sys
import warnings
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.providers import BackendV2
from qiskit_experiments.framework import BatchExperiment, ExperimentData, ParallelExperiment
from qiskit_experiments.library import (
    T1,
    FineSXAmplitude,
    FineXAmplitude,
    FineXDrag,
    HalfAngle,
    RamseyXY,
    T2Ramsey,
    ZZRamsey,
)
from scipy.optimize import curve_fit

from benchmarks.peers.worker import Answer, count_shots, run_as_one_job
from tests.hidden_chip import JOB_SECONDS, draw_heron_line

# Each experiment, its pulses in one repetition, and its `d_theta` for a unit β on its axis.
_AXES = ((FineXAmplitude, 1, 2.0), (FineXDrag, 2, 4.0), (HalfAngle, 3, 2.0))
_LENGTHS, _FIRST_STAGE = 12, 10
Data = list[dict[str, Any]]

warnings.filterwarnings("ignore", module="uncertainties")


def measure_gate(
    device: BackendV2, *, bound: float, seconds: float, seed: int, longest: float | None = None
) -> Answer:
    """Use the default repetitions, or else sequences of up to `longest` seconds, all in one job.

    The fit's own first guesses are made for short sequences. Long ones are therefore fitted in
    stages, each of which admits longer sequences and starts from the answer of the one before.
    """
    experiments, stages = [kind((0,), backend=device) for kind, _, _ in _AXES], [[np.inf]] * 3
    for axis, (_, pulses, _) in enumerate(_AXES if longest else ()):
        most = int(longest / device.target["x"][0,].duration / pulses)
        lengths = np.unique(np.geomspace(max(1, most / 128), most, _LENGTHS).astype(int))
        experiments[axis].set_experiment_options(repetitions=[0, *lengths.tolist()])
        stages[axis] = [stage for stage in (most / 16, most / 4, most) if stage > _FIRST_STAGE]
    beta, sigma = [], []
    for axis, data in enumerate(_run(device, experiments, seconds)):
        experiment, slope = experiments[axis], _AXES[axis][2]
        # The bound on β limits the angle, which also spares the fit most of its first guesses.
        limit = abs(slope) * bound
        experiment.analysis.set_options(p0={"d_theta": 0.0}, bounds={"d_theta": (-limit, limit)})
        for stage in stages[axis]:
            angle, error = _fit(experiment, data, stage, "d_theta")
            experiment.analysis.set_options(p0={"d_theta": angle})
        beta.append(angle / slope)
        sigma.append(error / abs(slope))
    return {"beta": beta, "sigma": sigma}


def measure_idle(
    device: BackendV2, *, bound: float, seconds: float, seed: int, longest: float, lines: int = 1
) -> Answer:
    """Run RamseyXY. With `lines=2`, its counts get a fit of our own that knows of charge parity."""
    experiment = _make_ramsey(device, 0, bound, longest)
    (data,) = _run(device, [experiment], seconds)
    if lines == 2:
        scan = experiment.experiment_options.osc_freq + np.linspace(-1, 1, 401) * bound / np.pi
        return _to_field(experiment, *_fit_two_lines(data, scan))
    return _to_field(experiment, *_fit(experiment, data, np.inf, "freq"))


def measure_chip(
    device: BackendV2, *, bound: float, seconds: float, seed: int, longest: float, groups: int
) -> Answer:
    """Run RamseyXY on every qubit of a line. With two `groups`, no two neighbours run at once."""
    each = [_make_ramsey(device, qubit, bound, longest) for qubit in range(device.num_qubits)]
    batch = BatchExperiment([ParallelExperiment(each[k::groups], device) for k in range(groups)])
    batch.backend = device
    shots = count_shots(device, batch._transpiled_circuits(), seconds)
    data = batch.run(backend_run=True, shots=shots).block_for_results()
    table = data.analysis_results("freq", dataframe=True)
    found = {row.components[0].index: row.value for row in table.itertuples()}
    fields = [_to_field(own, found[qubit].n, found[qubit].s) for qubit, own in enumerate(each)]
    return {key: [field[key] for field in fields] for key in fields[0]}


def price_line(device: BackendV2, seconds: float = 5) -> dict[str, list[float]]:
    """Return σ²·(QPU seconds of shots) of each figure at each qubit or link of a line.

    Qubits count as run in two layers and links in three. Waits go by the calibration, and trains
    of pulses are as long as those of `characterize`, unless the figure's name says "default".
    """
    listed, found = device.target.qubit_properties[0], defaultdict(list)
    for q in range(device.num_qubits):
        waits = np.linspace(0, 2, 51)
        experiments = {
            "t1": T1((q,), waits * listed.t1, device),
            "t2": T2Ramsey((q,), waits * listed.t2, device, osc_freq=5e4),
        }
        for gate, kind, step in (("x", FineXAmplitude, 1), ("sx", FineSXAmplitude, 2)):
            experiments[f"{gate}_over_rotation, default"] = kind((q,), backend=device)
            experiments[f"{gate}_over_rotation"] = long = kind((q,), backend=device)
            lengths = np.geomspace(5, 640, _LENGTHS).astype(int) // step * step + step - 1
            long.set_experiment_options(repetitions=[0, *lengths.tolist()])
        if q:
            experiments["zz_hz"] = ZZRamsey((q - 1, q), device, max_delay=listed.t2)
        for name, experiment in experiments.items():
            (data,) = _run(device, [experiment], seconds + JOB_SECONDS)
            cost = seconds * (3 if name == "zz_hz" else 2)
            if name in ("t1", "t2"):
                time, sigma = _fit(experiment, data, np.inf, "tau")
                sigma /= time
            elif name == "zz_hz":
                _, sigma = _fit(experiment, data, np.inf, "zz")
            else:
                for stage in (np.inf,) if "default" in name else (40, 160, np.inf):
                    angle, sigma = _fit(experiment, data, stage, "d_theta")
                    experiment.analysis.set_options(p0={"d_theta": angle})
            found[name].append(sigma**2 * cost)
            if name == "t2":
                found["detuning_hz"].append(_fit(experiment, data, np.inf, "freq")[1] ** 2 * cost)
    return found


def _make_ramsey(device: BackendV2, qubit: int, bound: float, longest: float) -> Any:
    """Scan the default number of delays, with an offset above any detuning within the bound."""
    grid = device.target.pulse_alignment * device.dt
    delays = np.arange(51) * grid * round(longest / 50 / grid)
    experiment = RamseyXY((qubit,), backend=device, delays=delays, osc_freq=2 * bound / np.pi)
    experiment.analysis.set_options(plot=False)
    return experiment


def _to_field(experiment: Any, frequency: float, error: float) -> Answer:
    """Evenly spaced delays fit every alias alike, so take the one nearest to the offset."""
    options = experiment.experiment_options
    detuning = math.remainder(frequency - options.osc_freq, 1 / options.delays[1])
    return {"beta": [np.nan, np.nan, np.pi * detuning], "sigma": [np.nan, np.nan, np.pi * error]}


def _run(device: BackendV2, experiments: Sequence[Any], seconds: float) -> list[Data]:
    """Return each experiment's data. Their circuits share a job, as in a `BatchExperiment`."""
    groups = [experiment._transpiled_circuits() for experiment in experiments]
    found = iter(run_as_one_job(device, [c for group in groups for c in group], seconds))
    return [
        [
            {"counts": counts, "shots": sum(counts.values()), "metadata": circuit.metadata}
            for circuit, counts in zip(group, found, strict=False)
        ]
        for group in groups
    ]


def _fit_two_lines(data: Data, frequencies: Any) -> tuple[float, float]:
    """Fit base + amplitude·exp(−t/T2)·cos(2π·parity·t)·cos(2π·frequency·t), and its sine."""
    time = np.array([row["metadata"]["xval"] for row in data])
    lag = np.array([row["metadata"]["series"] == "Y" for row in data]) * np.pi / 2
    seen = np.array([row["counts"].get("1", 0) / row["shots"] for row in data])

    def model(_: Any, frequency: Any, parity: Any, rate: float, size: float, base: float) -> Any:
        beat = np.exp(-rate * time) * np.cos(2 * np.pi * parity * time)
        return base + size * beat * np.cos(2 * np.pi * frequency * time - lag)

    parities = np.linspace(200, 2e4, 67)
    trials = model(None, frequencies[:, None, None], parities[:, None], 1e4, 0.48, 0.5)
    misfit = ((trials - seen) ** 2).sum(axis=-1)
    row, column = np.unravel_index(misfit.argmin(), misfit.shape)
    start = frequencies[row], parities[column], 1e4, 0.48, 0.5
    noise = np.sqrt(trials[row, column] * (1 - trials[row, column]) / data[0]["shots"])
    best, covariance = curve_fit(model, time, seen, start, noise, absolute_sigma=True, method="trf")
    return best[0], math.sqrt(covariance[0, 0])


def _fit(experiment: Any, data: Data, longest: float, name: str) -> tuple[float, float]:
    chosen = ExperimentData(experiment=experiment)
    chosen.add_data([row for row in data if row["metadata"]["xval"] <= longest])
    experiment.analysis.set_options(plot=False, result_parameters=[name])
    fitted = experiment.analysis.run(chosen).block_for_results()
    value = fitted.analysis_results(name, dataframe=True).iloc[0].value
    return value.nominal_value, value.std_dev


if __name__ == "__main__":
    print(json.dumps([price_line(draw_heron_line(4, seed)) for seed in range(int(sys.argv[1]))]))
