"""A whole chip as a source of counts: a real device, or a simulation of its pairs apart."""

import statistics
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Generic

import numpy as np

from qmetro_circuits.circuits.calibration import QubitCalibration, read_qubit
from qmetro_circuits.circuits.pairs import find_broken, find_faults
from qmetro_circuits.control.record import Round
from qmetro_circuits.devices.health import check_unchanged
from qmetro_circuits.errors import BackendError
from qmetro_circuits.protocol.plan import Counts
from qmetro_circuits.simulators.base import Simulator
from qmetro_circuits.simulators.exact import ExactBackend
from qmetro_circuits.simulators.noise import Noise
from qmetro_circuits.source import RoundCounts, derive_seed
from qmetro_circuits.storage import read_record
from qmetro_circuits.surveys import budget
from qmetro_circuits.surveys.neighbours import choose_kicks
from qmetro_circuits.surveys.records import ChipCounts, ChipPlan, Kicks, Packing, digest_plan
from qmetro_circuits.surveys.state import SharedJobs
from qmetro_circuits.workflow.folder import name_plan_file
from qmetro_circuits.workflow.rebuild import rebuild_simulator
from qmetro_circuits.workflow.records import Header
from qmetro_circuits.workflow.result import Result
from qmetro_circuits.workflow.state import Outcome, RunState, set_shots

if TYPE_CHECKING:
    from qmetro_circuits.devices.device import Workload
    from qmetro_circuits.devices.jobs import Request
    from qmetro_circuits.workflow.on_device import Connection


@dataclass
class SimulatedChip(Generic[Outcome]):
    """Samples each pair by itself, in closed form. No pair feels its neighbours."""

    state: SharedJobs[Outcome]

    def measure(self, plan: ChipPlan, seed: int) -> ChipCounts:
        state = self.state
        left = state.header.qpu_budget - sum(counts.seconds for counts in state.rounds)
        if (packing := budget.pack(plan, state, left)) is None:
            raise BackendError(_explain_no_job(plan, state, left))
        counts, moved = {}, {}
        for key, own in (entry for plans in plan.layers for entry in plans.items()):
            run = state.runs[key]
            measured: Round | RoundCounts
            if len(run.rounds) >= plan.number:  # It keeps the counts that it was told.
                measured = run.rounds[plan.number - 1]
            else:
                ran = set_shots(own, packing.shots)
                measured = model_pair(run.header).measure(ran, run.problem.seed or 0)
            counts[key] = spell(measured.counts)
            if measured.true_beta is not None:
                moved[key] = tuple(measured.true_beta.tolist())
        return ChipCounts(
            run=state.id, packing=packing, seconds=packing.seconds, counts=counts, true_beta=moved
        )


def model_pair(pair: Header) -> Simulator:
    """Return a calibrated pair in closed form. Each gate has the error of the probe's pulses."""
    if pair.origin.calibration is None:
        return rebuild_simulator(pair.problem, pair.origin)
    problem = pair.problem
    faults = problem.noise if isinstance(problem.noise, Noise) else Noise()

    def describe(qubit: QubitCalibration) -> Noise:
        up, down = (min(chance, 0.5) for chance in qubit.misread)
        noise = replace(faults, readout=(up, down), gate_error=min(2 * qubit.pulse_error, 1))
        # A gate's listed error includes the relaxation during it.
        if not problem.unknown.waits:
            return noise
        t2 = qubit.t2 and qubit.t1 and min(qubit.t2, 2 * qubit.t1)
        return replace(noise, t1=qubit.t1, t2=t2 or qubit.t2)

    probe, ancilla = map(describe, pair.origin.calibration.qubits)
    return ExactBackend(problem.unknown, probe, pair.apparatus, ancilla)


@dataclass
class DeviceChip(Generic[Outcome]):
    """Has the plans of all pairs run as one job, layer after layer."""

    state: SharedJobs[Outcome]
    connection: "Connection"

    def measure(self, plan: ChipPlan, seed: int) -> ChipCounts | None:
        folder, runner, name = (
            self.state.folder,
            self.connection.runner,
            name_plan_file(plan.number),
        )
        packing = None
        if folder and (folder.path / name).exists():
            packing = read_record(folder.path / name, Packing, "a job's plan")
        # Until its job has left, a packing follows the bills and the calibration.
        if not (packing and runner.was_sent(self._request(plan, packing, seed))):
            if (packing := self.pack(plan)) is None:
                left, _ = runner.bills.find_left(self.state.header.qpu_budget)
                runner.capped = _explain_no_job(plan, self.state, left)
                return None
            if folder:
                folder.write(name, packing)
        if (done := runner.run(self._request(plan, packing, seed))) is None:
            return None
        table, job = done
        counts: dict[int, str] = {}
        for layer in packing.layers:
            own, table = table[: layer.circuits], table[layer.circuits :]
            counts |= {key: spell(own[:, k]) for k, (key, _) in enumerate(layer.probes)}
        stored = job.model_dump()
        return ChipCounts(
            run=self.state.id, packing=packing, seconds=job.seconds, job=stored, counts=counts
        )

    def _request(self, plan: ChipPlan, packing: Packing, seed: int) -> "Request":
        from qmetro_circuits.devices.jobs import Request

        circuits = sum(layer.circuits for layer in packing.layers)
        return Request(
            round=plan.number,
            plan=packing.dump(),
            shape=(circuits, max(len(layer.probes) for layer in packing.layers)),
            build=lambda: self.build(plan, packing),
            seconds=packing.seconds,
            seed=derive_seed(seed, plan.number),
        )

    def pack(self, plan: ChipPlan) -> Packing | None:
        """Return the job that the budget allows, without the pairs that have stopped working."""
        (device, _, runner), header = self.connection, self.state.header
        pairs = header.pairs
        due = [pairs[key] for plans in plan.layers for key in plans]
        broken = find_broken(device.backend, due, self.state.problem.unknown)
        dropped = {
            key: f"its pair with qubit {pair[1]} stopped working before job {plan.number}"
            for key, pair in pairs.items()
            if pair in broken and any(key in plans for plans in plan.layers)
        }
        layers = [{k: plans[k] for k in plans if k not in dropped} for plans in plan.layers]
        working = ChipPlan(plan.number, layers)
        packing = budget.pack(working, self.state, *runner.bills.find_left(header.qpu_budget))
        return packing and packing.model_copy(
            update={"dropped": dropped, "kicks": self.choose_kicks(working)}
        )

    def choose_kicks(self, plan: ChipPlan) -> dict[int, Kicks]:
        """Return the kicks of the pairs' qubits and the probes' neighbours, for idle transmons."""
        state, backend, pairs = self.state, self.connection.device.backend, self.state.header.pairs
        idle = {key: run for key, run in state.runs.items() if run.problem.unknown.waits}
        plans = {key: own for plans in plan.layers for key, own in plans.items() if key in idle}
        if not (plans and all(idle[key].apparatus.transmon for key in plans)):
            return {}
        probes = {pairs[key][0] for key in plans}
        near = {
            q for pair in state.header.chip.couplings if probes.intersection(pair) for q in pair
        }
        target = self.connection.device.target
        qubits = {
            qubit: read_qubit(target, qubit)
            for qubit in sorted(near - find_faults(backend, backend.num_qubits).keys())
            if target.instruction_supported("delay", (qubit,))
        }
        time = statistics.median(max(s.time for s in own.settings) for own in plans.values())
        results = {pairs[key][0]: _recall_field(run) for key, run in idle.items()}
        bound = max(run.problem.goal.bound for run in idle.values())
        return choose_kicks(qubits, results, bound, time)

    def build(self, plan: ChipPlan, packing: Packing) -> "Workload":
        """Return the job's circuits, or raise `BackendError` if the device would refuse them."""
        from qmetro_circuits.circuits.holding import hold_resting
        from qmetro_circuits.devices.hardware import build_workload

        plans = {key: own for plans in plan.layers for key, own in plans.items()}
        runs, pairs = self.state.runs, self.state.header.pairs
        for key, digest in packing.digests.items():
            if key not in plans or digest_plan(plans[key]) != digest:
                raise BackendError(
                    f"Job {plan.number} cannot be sent again, since a plan of it is lost. Restore "
                    f"{self.state.header.name_folder(key)} from a copy."
                )
            if then := runs[key].origin.calibration:
                check_unchanged(self.connection.device, runs[key].problem.unknown, then)
        layers = (
            [
                (runs[key].problem.unknown, pairs[key], set_shots(plans[key], packing.shots))
                for key, _ in layer.probes
            ]
            for layer in packing.layers
        )
        fill = partial(
            hold_resting,
            target=self.connection.device.target,
            couplings=self.state.header.chip.couplings,
            before={qubit: kicks.before for qubit, kicks in packing.kicks.items()},
            beside={qubit: kicks.beside for qubit, kicks in packing.kicks.items() if kicks.beside},
        )
        return build_workload(self.connection.device, *layers, fill=fill if packing.kicks else list)


def _recall_field(run: RunState) -> Result:
    """Return a run's result so far. Before its first job, that is its start if it has one."""
    if run.rounds or not (start := run.problem.start):
        return run.result()
    beta, covariance = np.array(start.beta), np.array(start.covariance)
    return replace(run.result(), beta_hat=beta, covariance=covariance, status="ok")


def spell(counts: Counts) -> str:
    """Return counts as they are stored."""
    return " ".join(map(str, counts.ravel().tolist()))


def _explain_no_job(plan: ChipPlan, state: SharedJobs[Outcome], left: float) -> str:
    if not any(plan.layers):
        return f"Job {plan.number} was not submitted: no pair is left that works."
    return explain_no_job(plan.number, left, state.header.qpu_budget)


def explain_no_job(number: int, left: float, qpu_budget: float) -> str:
    """Return why a job does not fit into the seconds that are `left`, and what to do."""
    return (
        f"Job {number} was not submitted: its qubits have stopped working, or the "
        f"{max(left, 0):.1f} s that remain of the budget of {qpu_budget:g} cannot pay "
        "for it. If a job has failed, resume with a --max-qpu-seconds above the budget."
    )
