"""qiskit-experiments: one experiment for each axis of a gate's error, and RamseyXY."""

# mypy: disable-error-code="import-not-found"

import math
import warnings
from typing import Any

import numpy as np
from qiskit.providers import BackendV2
from qiskit_experiments.framework import ExperimentData
from qiskit_experiments.library import FineXAmplitude, FineXDrag, HalfAngle, RamseyXY

from benchmarks.peers.worker import Answer

# Each experiment, its pulses in one repetition, and its `d_theta` for a unit β on its axis.
_AXES = ((FineXAmplitude, 1, 2.0), (FineXDrag, 2, 4.0), (HalfAngle, 3, 2.0))
_LENGTHS = 12

warnings.filterwarnings("ignore", module="uncertainties")


def measure_gate(
    device: BackendV2, *, bound: float, shots: int, seed: int, longest: float | None = None
) -> Answer:
    """Use the default repetitions, or else sequences of up to `longest` seconds.

    The fit's own first guesses are made for short sequences. Long ones are therefore fitted in
    stages, each of which admits longer sequences and starts from the answer of the one before.
    """
    beta, sigma = [], []
    for kind, pulses, slope in _AXES:
        experiment = kind((0,), backend=device)
        stages = [np.inf]
        if longest:
            most = int(longest / device.target["x"][0,].duration / pulses)
            lengths = np.unique(np.geomspace(most / 128, most, _LENGTHS).astype(int))
            experiment.set_experiment_options(repetitions=[0, *lengths.tolist()])
            stages = [most / 16, most / 4, most]
        data = _run(experiment, shots // len(_AXES))
        # The bound on β limits the angle, which also spares the fit most of its first guesses.
        limit = abs(slope) * bound
        experiment.analysis.set_options(p0={"d_theta": 0.0}, bounds={"d_theta": (-limit, limit)})
        for stage in stages:
            angle, error = _fit(experiment, data, stage, "d_theta")
            experiment.analysis.set_options(p0={"d_theta": angle})
        beta.append(angle / slope)
        sigma.append(error / abs(slope))
    return {"beta": beta, "sigma": sigma}


def measure_idle(
    device: BackendV2, *, bound: float, shots: int, seed: int, longest: float
) -> Answer:
    """Scan the default number of delays, with an offset above any detuning within the bound."""
    offset = 2 * bound / np.pi
    grid = device.target.pulse_alignment * device.dt
    delays = np.arange(51) * grid * round(longest / 50 / grid)
    experiment = RamseyXY((0,), backend=device, delays=delays, osc_freq=offset)
    frequency, error = _fit(experiment, _run(experiment, shots), np.inf, "freq")
    # Evenly spaced delays fit every alias alike, so take the one nearest to the offset.
    detuning = math.remainder(frequency - offset, 1 / delays[1])
    return {
        "beta": [np.nan, np.nan, np.pi * detuning],
        "sigma": [np.nan, np.nan, np.pi * error],
    }


def _run(experiment: Any, shots: int) -> list[dict[str, Any]]:
    each = shots // len(experiment.circuits())
    return experiment.run(analysis=None, backend_run=True, shots=each).block_for_results().data()


def _fit(
    experiment: Any, data: list[dict[str, Any]], longest: float, name: str
) -> tuple[float, float]:
    chosen = ExperimentData(experiment=experiment)
    chosen.add_data([row for row in data if row["metadata"]["xval"] <= longest])
    experiment.analysis.set_options(plot=False, result_parameters=[name])
    fitted = experiment.analysis.run(chosen).block_for_results()
    value = fitted.analysis_results(name, dataframe=True).iloc[0].value
    return value.nominal_value, value.std_dev
