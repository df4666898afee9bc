"""A job that many runs share: as a simulation of each pair alone, or as circuits for a device."""

import statistics
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from qmetro_circuits.circuits.calibration import QubitCalibration, read_qubit
from qmetro_circuits.circuits.pairs import find_broken, find_faults
from qmetro_circuits.devices.device import Device, Workload
from qmetro_circuits.devices.health import check_unchanged
from qmetro_circuits.errors import BackendError
from qmetro_circuits.protocol.plan import Plan
from qmetro_circuits.simulators.base import Simulator
from qmetro_circuits.simulators.exact import ExactBackend
from qmetro_circuits.simulators.noise import Noise
from qmetro_circuits.surveys.jobs import spell
from qmetro_circuits.surveys.neighbours import Decoupling, choose_decoupling
from qmetro_circuits.surveys.packing import Members, pack
from qmetro_circuits.surveys.records import ChipCounts, Packing, digest_plan
from qmetro_circuits.workflow.rebuild import rebuild_simulator
from qmetro_circuits.workflow.result import Result
from qmetro_circuits.workflow.state import RunState, set_shots


def simulate_job(state: Members, plans: Mapping[int, Plan], packing: Packing) -> ChipCounts:
    """Sample each pair by itself, in closed form. No pair feels its neighbours."""
    counts, moved = {}, {}
    for key, plan in plans.items():
        run = state.runs[key]
        measured = (
            run.rounds[packing.round - 1]
            if len(run.rounds) >= packing.round  # A run keeps the counts that it already has.
            else _model_pair(run).measure(set_shots(plan, packing.shots), run.problem.seed or 0)
        )
        counts[key] = spell(measured.counts)
        if measured.true_beta is not None:
            moved[key] = tuple(measured.true_beta.tolist())
    return ChipCounts(
        run=state.id, packing=packing, seconds=packing.seconds, counts=counts, true_beta=moved
    )


def _model_pair(run: RunState) -> Simulator:
    """Return a calibrated pair in closed form. Each gate has the error of the probe's pulses."""
    problem = run.problem
    if run.origin.calibration is None:
        return rebuild_simulator(problem, run.origin)
    faults = problem.noise if isinstance(problem.noise, Noise) else Noise()

    def describe(qubit: QubitCalibration) -> Noise:
        up, down = (min(probability, 0.5) for probability in qubit.misread)
        noise = replace(faults, readout=(up, down), gate_error=min(2 * qubit.pulse_error, 1))
        # A gate's listed error includes the relaxation during it.
        if not problem.unknown.waits:
            return noise
        t2 = qubit.t2 and qubit.t1 and min(qubit.t2, 2 * qubit.t1)
        return replace(noise, t1=qubit.t1, t2=t2 or qubit.t2)

    probe, ancilla = map(describe, run.origin.calibration.qubits)
    return ExactBackend(problem.unknown, probe, run.apparatus, ancilla)


def pack_job(
    state: Members, plans: Mapping[int, Plan], device: Device, left: float, room: float
) -> Packing | None:
    """Return the job that the budget allows, without the pairs that have stopped working."""
    pairs = state.header.pairs
    broken = find_broken(device.backend, [pairs[key] for key in plans], state.problem.unknown)
    dropped = {
        key: f"its pair with qubit {pair[1]} stopped working before job {state.ask()}"
        for key, pair in pairs.items()
        if pair in broken and key in plans
    }
    working = {key: plan for key, plan in plans.items() if key not in dropped}
    if (packing := pack(state, working, left, room)) is None:
        return None
    decoupling = _decouple(state, working, device)
    return packing.model_copy(update={"dropped": dropped, "decoupling": decoupling})


def _decouple(state: Members, plans: Mapping[int, Plan], device: Device) -> dict[int, Decoupling]:
    """Return the decoupling of the probes and their neighbours, for idle transmons."""
    backend, target, pairs = device.backend, device.target, state.header.pairs
    idle = {key: run for key, run in state.runs.items() if run.problem.unknown.waits}
    plans = {key: plan for key, plan in plans.items() if key in idle}
    if not (plans and all(idle[key].apparatus.transmon for key in plans)):
        return {}
    probes = {pairs[key][0] for key in plans}
    near = {q for link in state.header.chip.couplings if probes.intersection(link) for q in link}
    qubits = {
        qubit: read_qubit(target, qubit)
        for qubit in sorted(near - find_faults(backend, backend.num_qubits).keys())
        if target.instruction_supported("delay", (qubit,))
    }
    time = statistics.median(max(s.time for s in plan.settings) for plan in plans.values())
    results = {pairs[key][0]: _recall_field(run) for key, run in idle.items()}
    bound = max(run.problem.goal.bound for run in idle.values())
    return choose_decoupling(qubits, results, bound, time)


def _recall_field(run: RunState) -> Result:
    """Return a run's result so far. Before its first job, that is its start if it has one."""
    if run.rounds or not (start := run.problem.start):
        return run.result()
    beta, covariance = np.array(start.beta), np.array(start.covariance)
    return replace(run.result(), beta_hat=beta, covariance=covariance, status="ok")


def build_job(
    state: Members, plans: Mapping[int, Plan], device: Device, packing: Packing
) -> Workload:
    """Return the job's circuits, or raise `BackendError` if the device would refuse them."""
    from qmetro_circuits.circuits.decoupling import hold_resting
    from qmetro_circuits.devices.hardware import build_workload

    parts, pairs = {}, state.header.pairs
    for key, digest in packing.digests.items():
        if key not in plans or digest_plan(plans[key]) != digest:
            raise BackendError(
                f"Job {packing.round} cannot be sent again, since one of its plans is lost. "
                f"Restore {state.header.name_folder(key)} from a copy."
            )
        run = state.runs[key]
        if run.origin.calibration:
            check_unchanged(device, run.problem.unknown, run.origin.calibration)
        parts[key] = run.problem.unknown, pairs[key], set_shots(plans[key], packing.shots)
    layers = ([parts[key] for key, _ in layer.probes] for layer in packing.layers)
    fill = partial(
        hold_resting,
        target=device.target,
        couplings=state.header.chip.couplings,
        before={qubit: own.before for qubit, own in packing.decoupling.items()},
        beside={qubit: own.beside for qubit, own in packing.decoupling.items() if own.beside},
    )
    return build_workload(device, *layers, fill=fill if packing.decoupling else list)
