"""Measures a field and a gate on AQT's offline simulators. `.ci/aqt` makes the environment."""

from importlib.metadata import version

import numpy as np
from qiskit_aqt_provider import AQTProvider
from qiskit_aqt_provider._transformers import circuits_to_aqt_job

import qmetro_circuits as qm

BETA = (0.8, -0.5, 0.3)
#: The provider's simulators take no seed, so a right answer fails this once in 100,000 runs.
MOST_CHI_SQUARED = 26


def measure(backend, unknown, bound, truth):
    send = backend.run

    def run(circuits, shots):
        # The simulator takes any angle and length. The request for AQT's service does not.
        circuits_to_aqt_job(circuits, shots)
        return send(circuits, shots=shots)

    backend.run = run
    result = qm.run(unknown, bound, backend=backend)
    miss = result.beta_hat - truth
    chi_squared = miss @ np.linalg.solve(result.covariance, miss)
    print(
        f"{backend.name}, {unknown.kind}: {result.status}, error {np.linalg.norm(miss):.1e}, "
        f"{result.rms_error:.1e} expected"
    )
    assert result.done and chi_squared < MOST_CHI_SQUARED


print(", ".join(f"{name} {version(name)}" for name in ("qiskit", "qiskit-aqt-provider")))
offline = AQTProvider().offline
measure(offline.ideal(), qm.Field(BETA), 1.5, BETA)
measure(offline.noisy(), qm.Field(BETA), 1.5, BETA)
measure(offline.ideal(), qm.Gate("x"), 0.05, (0, 0, 0))
