"""A whole chip as a source of counts: a real device, or a simulation of its pairs apart."""

import math
import statistics
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

from qmetro_circuits.circuits.calibration import QubitCalibration, read_qubit
from qmetro_circuits.circuits.pairs import find_broken, find_faulty, is_working
from qmetro_circuits.devices.health import check_unchanged
from qmetro_circuits.errors import BackendError
from qmetro_circuits.protocol.plan import Counts
from qmetro_circuits.simulators.exact import ExactBackend
from qmetro_circuits.simulators.noise import Noise
from qmetro_circuits.source import derive_seed
from qmetro_circuits.surveys import budget
from qmetro_circuits.surveys.neighbours import choose_kicks
from qmetro_circuits.surveys.records import ChipCounts, ChipPlan, Kicks, Packing
from qmetro_circuits.surveys.state import SurveyState, set_shots
from qmetro_circuits.workflow.records import Header

if TYPE_CHECKING:
    from qmetro_circuits.devices.device import Workload
    from qmetro_circuits.workflow.on_device import Connection


@dataclass
class SimulatedChip:
    """Samples each pair by itself, in closed form. No pair feels its neighbours."""

    state: SurveyState

    def measure(self, plan: ChipPlan, seed: int) -> ChipCounts:
        state = self.state
        left = state.header.qpu_budget - sum(counts.seconds for counts in state.rounds)
        packing, seconds = budget.pack(plan, state.pairs, state.origin, left)
        if packing is None:
            raise BackendError(_explain_no_job(plan, state, left))
        counts, moved = {}, {}
        for probe, own in (entry for plans in plan.layers for entry in plans.items()):
            pair = state.pairs[probe]
            measured = model_pair(pair).measure(
                set_shots(own, packing.shots), pair.problem.seed or 0
            )
            counts[probe] = _spell(measured.counts)
            if measured.true_beta is not None:
                moved[probe] = tuple(measured.true_beta.tolist())
        return ChipCounts(
            run=state.id, packing=packing, seconds=seconds, counts=counts, true_beta=moved
        )


def model_pair(pair: Header) -> ExactBackend:
    """Return a calibrated pair in closed form. Each gate has the error of the probe's pulses."""
    assert pair.origin.calibration is not None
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
class DeviceChip:
    """Has the plans of all pairs run as one job, layer after layer."""

    state: SurveyState
    connection: "Connection"

    def measure(self, plan: ChipPlan, seed: int) -> ChipCounts | None:
        from qmetro_circuits.devices.jobs import Request

        _, ledger, runner = self.connection
        attempts = ledger.list_attempts(plan.number)
        is_sent = attempts and attempts[-1].state not in ("failed", "cancelled")
        sent = ledger.recall_plan(plan.number, Packing.model_validate) if is_sent else None
        if (packing := sent or self.pack(plan)) is None:
            left = self.state.header.qpu_budget - ledger.spent
            runner.capped = _explain_no_job(plan, self.state, left)
            return None
        circuits = sum(layer.circuits for layer in packing.layers)
        request = Request(
            round=plan.number,
            plan=packing.dump(),
            shape=(circuits, max(len(layer.probes) for layer in packing.layers)),
            build=lambda: self.build(plan, packing),
            seed=derive_seed(seed, plan.number),
        )
        if (done := runner.run(request)) is None:
            return None
        table, job = done
        counts: dict[int, str] = {}
        for layer in packing.layers:
            own, table = table[: layer.circuits], table[layer.circuits :]
            counts |= {probe: _spell(own[:, k]) for k, (probe, _) in enumerate(layer.probes)}
        stored = job.model_dump()
        return ChipCounts(
            run=self.state.id, packing=packing, seconds=job.seconds, job=stored, counts=counts
        )

    def pack(self, plan: ChipPlan) -> Packing | None:
        """Return the job that the budget allows, without the pairs that have stopped working."""
        (device, ledger, runner), header = self.connection, self.state.header
        ancillas = header.ancillas
        pairs = [(probe, ancillas[probe]) for plans in plan.layers for probe in plans]
        dropped = {
            probe: f"its pair with qubit {ancilla} stopped working before job {plan.number}"
            for probe, ancilla in sorted(find_broken(device.backend, pairs))
        }
        layers = [{p: plans[p] for p in plans if p not in dropped} for plans in plan.layers]
        # A device that has billed more than was expected is likely to do so again. A cap below the
        # budget is there to stop the survey, and not to shrink it.
        is_paused = (ledger.terms.max_qpu_seconds or math.inf) < header.qpu_budget
        room = math.inf if is_paused else runner.bills.find_room()
        left, working = header.qpu_budget - ledger.spent, ChipPlan(plan.number, layers)
        quote = budget.pack(working, self.state.pairs, header.origin, left, room)
        return quote.packing and quote.packing.model_copy(
            update={"dropped": dropped, "kicks": self.choose_kicks(working)}
        )

    def choose_kicks(self, plan: ChipPlan) -> dict[int, Kicks]:
        """Return the kicks of the pairs' qubits and the probes' neighbours, for idle transmons."""
        state, backend = self.state, self.connection.device.backend
        plans = {probe: own for plans in plan.layers for probe, own in plans.items()}
        transmons = all(state.pairs[probe].apparatus.transmon for probe in plans)
        if not (state.problem.unknown.waits and transmons):
            return {}
        near = {q for pair in state.header.chip.couplings if plans.keys() & pair for q in pair}
        target = self.connection.device.target
        qubits = {
            qubit: read_qubit(target, qubit)
            for qubit in sorted(near - find_faulty(backend))
            if is_working(target, qubit) and target.instruction_supported("delay", (qubit,))
        }
        time = statistics.median(max(s.time for s in own.settings) for own in plans.values())
        return choose_kicks(qubits, state.result().results, state.problem.goal.bound, time)

    def build(self, plan: ChipPlan, packing: Packing) -> "Workload":
        """Return the job's circuits, or raise `BackendError` if the device would refuse them."""
        from qmetro_circuits.circuits.holding import hold_resting
        from qmetro_circuits.devices.hardware import build_workload

        plans = {probe: own for plans in plan.layers for probe, own in plans.items()}
        unknown, ancillas = self.state.problem.unknown, self.state.header.ancillas
        probes = {probe for layer in packing.layers for probe, _ in layer.probes}
        if lost := probes - plans.keys():
            raise BackendError(
                f"Job {plan.number} cannot be sent again, since the plan of qubit {min(lost)} is "
                "lost. Restore that qubit's folder from a copy."
            )
        for probe in probes:
            if then := self.state.pairs[probe].origin.calibration:
                check_unchanged(self.connection.device, unknown, then)
        layers = (
            [
                (unknown, (p, ancillas[p]), set_shots(plans[p], packing.shots))
                for p, _ in each.probes
            ]
            for each in packing.layers
        )
        fill = partial(
            hold_resting,
            target=self.connection.device.target,
            couplings=self.state.header.chip.couplings,
            before={qubit: kicks.before for qubit, kicks in packing.kicks.items()},
            beside={qubit: kicks.beside for qubit, kicks in packing.kicks.items() if kicks.beside},
        )
        return build_workload(self.connection.device, *layers, fill=fill if packing.kicks else list)


def _spell(counts: Counts) -> str:
    return " ".join(map(str, counts.ravel().tolist()))


def _explain_no_job(plan: ChipPlan, state: SurveyState, left: float) -> str:
    return (
        f"Job {plan.number} was not submitted: no pair is left that works and needs it, or the "
        f"{max(left, 0):.1f} s that remain of the budget of {state.header.qpu_budget:g} cannot "
        "pay for it."
    )
