"""Times the building and encoding of a survey's jobs: python -m benchmarks.chip_job

A survey of all of fake_fez is simulated. Each of its jobs is built as for the device, checked
against IBM's limits, and encoded as IBM's client does: its largest layer of pairs alone, and then
all of it. `--plain` sends that layer's circuits whole, for comparison.
"""

import argparse
import math
import time
import warnings
from unittest import mock

from qiskit_ibm_runtime.executor_sampler import Sampler
from qiskit_ibm_runtime.executor_sampler.prepare import prepare
from qiskit_ibm_runtime.fake_provider import FakeFez
from qiskit_ibm_runtime.quantum_program.converters.converters_2_0 import quantum_program_to_2_0

import qmetro_circuits as qm
from qmetro_circuits.circuits import sweeps
from qmetro_circuits.devices.ibm.limits import check_job
from qmetro_circuits.devices.ibm.pubs import write_pubs
from qmetro_circuits.devices.provider import ProviderDevice
from qmetro_circuits.surveys import sources

CASES = {"gate": (qm.Gate("x"), 0.05), "idle": (qm.Idle(), 1e5)}


def encode(circuits, shots, backend):
    """Check and encode a job as for IBM's service, and return its pubs and its megabytes."""
    check_job(circuits, shots, backend.target, backend.name)
    pubs = write_pubs(circuits)
    program = prepare(pubs, Sampler(backend).options, shots, backend=backend)
    return pubs, len(quantum_program_to_2_0(*program).model_dump_json()) / 1e6


def time_job(state, plans, device, packing):
    start = time.process_time()
    job = sources.build_job(state, plans, device, packing)
    pubs, megabytes = encode(job.circuits, job.shots, device.backend)
    seconds = time.process_time() - start
    print(
        f"{packing.round:3}  {sum(len(layer.probes) for layer in packing.layers):5}  "
        f"{len(job.circuits):8}  {len(pubs):4}  {sweeps.count_steps(job.circuits):12,}  "
        f"{megabytes:4.1f}  {seconds:11.1f}",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("unknown", nargs="?", choices=CASES, default="gate")
    parser.add_argument("--plain", action="store_true")
    arguments = parser.parse_args()
    if arguments.plain:
        sweeps.PLAIN_INSTRUCTIONS = math.inf
    device, simulate = ProviderDevice(FakeFez()), sources.simulate_job

    def measure(state, plans, simulated):
        left = state.qpu_budget - state.spent
        packing = sources.pack_job(state, plans, device, left, math.inf)
        largest = max(packing.layers, key=lambda layer: len(layer.probes))
        time_job(state, plans, device, packing.model_copy(update={"layers": (largest,)}))
        if not arguments.plain:
            time_job(state, plans, device, packing)
        return simulate(state, plans, simulated)

    print("job  pairs  circuits  pubs  instructions    MB  CPU seconds")
    with mock.patch.object(sources, "simulate_job", measure), warnings.catch_warnings():
        warnings.simplefilter("ignore", qm.QmetroWarning)
        qm.survey(*CASES[arguments.unknown], backend="fake_fez", qpu_budget=30, seed=1)


if __name__ == "__main__":
    main()
