"""qiskit-experiments' RamseyXY on every qubit of the test chip, side by side in one job.

Reads a task as JSON and prints the answers. It runs in the peers' environment.
"""

# mypy: disable-error-code="import-not-found"

import json
import math
import sys
import warnings

import numpy as np
from qiskit_experiments.framework import BatchExperiment, ParallelExperiment
from qiskit_experiments.library import RamseyXY

from tests.hidden_chip import DT, JOB_SECONDS, REPETITION_SECONDS, HiddenChip

_DELAYS = 51
#: A shot's pulses and measurement, in seconds.
_SHOT = 1.3e-6


def measure(chip: HiddenChip, bound: float, seconds: float, longest: float, groups: int) -> dict:
    """Return β_z and its σ for each qubit. With two `groups`, no two neighbours run at once."""
    offset, step = 2 * bound / np.pi, DT * round(longest / (_DELAYS - 1) / DT)
    delays = np.arange(_DELAYS) * step
    each = [RamseyXY((q,), chip, delays=delays, osc_freq=offset) for q in range(chip.num_qubits)]
    for own in each:
        own.analysis.set_options(plot=False)
    layers = [ParallelExperiment(each[k::groups], chip) for k in range(groups)]
    one_each = 2 * groups * (REPETITION_SECONDS + _SHOT + delays).sum()
    shots = int((seconds - JOB_SECONDS) / one_each)
    data = BatchExperiment(layers, chip).run(backend_run=True, shots=shots).block_for_results()
    table = data.analysis_results("freq", dataframe=True)
    found = {row.components[0].index: row.value for row in table.itertuples()}
    values = [found[qubit] for qubit in range(chip.num_qubits)]
    # Evenly spaced delays fit every alias alike, so take the one nearest to the offset.
    return {
        "beta_z": [np.pi * math.remainder(v.nominal_value - offset, 1 / step) for v in values],
        "sigma_z": [np.pi * v.std_dev for v in values],
        "qpu_seconds": chip.qpu_seconds,
    }


if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="uncertainties")
    task = json.load(sys.stdin)
    print(json.dumps([measure(HiddenChip(**chip), **task["options"]) for chip in task["chips"]]))
