"""Times the building and encoding of a job for a whole chip: python -m benchmarks.chip_job

A run is rehearsed on the best pair of fake_fez, whose circuits are the longest. Each of its plans
is then given to 64 pairs at once, checked against IBM's limits, and encoded as IBM's client does.
`--plain` sends every circuit whole, for comparison.
"""

import argparse
import math
import time

import rustworkx
from qiskit_ibm_runtime.executor_sampler import Sampler
from qiskit_ibm_runtime.executor_sampler.prepare import prepare
from qiskit_ibm_runtime.fake_provider import FakeFez
from qiskit_ibm_runtime.quantum_program.converters.converters_2_0 import quantum_program_to_2_0

import qmetro_circuits as qm
from qmetro_circuits.circuits import calibration, sweeps
from qmetro_circuits.control.goal import Goal
from qmetro_circuits.devices.hardware import build_workload
from qmetro_circuits.devices.ibm.limits import check_job
from qmetro_circuits.devices.ibm.pubs import write_pubs
from qmetro_circuits.workflow.loop import simulate
from qmetro_circuits.workflow.on_device import open_pair
from qmetro_circuits.workflow.problem import Problem
from qmetro_circuits.workflow.rebuild import rebuild_simulator

#: Each unknown, its bound, and the value that the rehearsal hides.
CASES = {
    "gate": (qm.Gate("x"), 0.05, (0.01, 0, 0.004)),
    "idle": (qm.Idle(), 1e5, (0, 0, 3e4)),
    "field": (qm.Field((0.8, -0.5, 0.3)), 1.5, None),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--rounds", type=int, default=4)
    parser.add_argument("--plain", action="store_true")
    arguments = parser.parse_args()
    if arguments.plain:
        sweeps.PLAIN_INSTRUCTIONS = math.inf
    backend, graph = FakeFez(), rustworkx.PyGraph()
    graph.extend_from_edge_list(sorted(calibration.find_links(backend.target, None)))
    pairs = sorted(rustworkx.max_weight_matching(graph, max_cardinality=True))
    print(f"{len(pairs)} pairs\nunknown  round  circuits  pubs  instructions    MB  CPU seconds")
    for name in arguments.cases:
        unknown, bound, planted = CASES[name]
        goal = Goal(bound=bound, shots=4000, rounds=arguments.rounds)
        asked = {"goal": goal, "backend": backend.name, "seed": 1}
        device, _, origin, _ = open_pair(Problem(unknown=unknown, **asked), backend)
        rehearsal = Problem(unknown=unknown.plant(planted) if planted else unknown, **asked)
        for record in simulate(rehearsal, rebuild_simulator(rehearsal, origin)).rounds:
            start = time.process_time()
            job = build_workload(device, [(unknown, pair, record.plan) for pair in pairs])
            check_job(job.circuits, job.shots, backend.target, backend.name)
            pubs = write_pubs(job.circuits)
            program = prepare(pubs, Sampler(backend).options, job.shots, backend=backend)
            payload = quantum_program_to_2_0(*program).model_dump_json()
            seconds = time.process_time() - start
            print(
                f"{name:7}  {record.plan.number:5}  {len(job.circuits):8}  {len(pubs):4}  "
                f"{sweeps.count_steps(job.circuits):12,}  {len(payload) / 1e6:4.1f}  {seconds:11.1f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
