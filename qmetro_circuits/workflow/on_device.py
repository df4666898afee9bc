"""A real device as a source of counts, and the start and the resumption of a run on it."""

import math
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from qiskit.providers import BackendV2

from qmetro_circuits.circuits import calibration, slicing
from qmetro_circuits.circuits.compiler import Compiler
from qmetro_circuits.circuits.pairs import choose_pair
from qmetro_circuits.devices.device import Device, Workload
from qmetro_circuits.devices.hardware import build_workload
from qmetro_circuits.devices.health import check_unchanged, warn_of_pair
from qmetro_circuits.devices.ibm.limits import MAX_EXECUTIONS
from qmetro_circuits.devices.jobs import JobRunner, Request
from qmetro_circuits.devices.ledger import Ledger, Terms, check_terms
from qmetro_circuits.devices.provider import ProviderDevice
from qmetro_circuits.devices.watch import say
from qmetro_circuits.errors import BackendError, InputError
from qmetro_circuits.protocol.apparatus import TYPICAL_PRICES, Apparatus
from qmetro_circuits.protocol.lowering import price_job
from qmetro_circuits.protocol.plan import Plan
from qmetro_circuits.source import Origin, RoundCounts, derive_seed
from qmetro_circuits.storage import PathLike, write_document
from qmetro_circuits.workflow import select
from qmetro_circuits.workflow.folder import choose_folder, name_plan_file
from qmetro_circuits.workflow.loop import Measures, Progress, drive
from qmetro_circuits.workflow.problem import Problem
from qmetro_circuits.workflow.records import StoredPlan
from qmetro_circuits.workflow.result import Result
from qmetro_circuits.workflow.state import (
    Asked,
    Measured,
    Outcome,
    RunState,
    State,
    Step,
    set_shots,
)

#: The fewest shots of each circuit that a job is cut down to.
_FEWEST_EACH = 6


class Connection(NamedTuple):
    """A device, and what sends it each job once."""

    device: Device
    runner: JobRunner


class DeviceSource:
    """Has each plan of a run carried out as one job on the run's pair."""

    def __init__(self, state: RunState, connection: Connection) -> None:
        self.apparatus, self.origin, self.connection = state.apparatus, state.origin, connection
        self.unknown, self.budgeted = state.problem.unknown, bool(state.qpu_budget)

    def measure(self, plan: Plan, seed: int) -> RoundCounts | None:
        request = Request(
            round=plan.number,
            plan=StoredPlan.of(plan).dump(),
            shape=(len(plan.settings), 1),
            build=lambda: self._build(self._trim(plan) if self.budgeted else plan),
            seconds=self._price(plan),
            seed=derive_seed(seed, plan.number),
        )
        if (done := self.connection.runner.run(request)) is None:
            return None
        counts = done[0][:, 0]
        ran = set_shots(plan, int(counts.sum(axis=1).max())) if self.budgeted else plan
        return RoundCounts(ran, counts, done[1].model_dump())

    def _price(self, plan: Plan) -> float:
        return price_job(plan, self.apparatus.gate, self.apparatus.prices or TYPICAL_PRICES)

    def _trim(self, plan: Plan) -> Plan:
        """Return the plan with fewer shots, if the bills or the limit on a job leave no room."""
        seconds = self._price(plan) - (self.apparatus.prices or TYPICAL_PRICES).job
        share = self.connection.runner.bills.find_room() / seconds
        share = min(share, (self.apparatus.max_shots or math.inf) / plan.shots)
        # What is left of a job that is cut further would spoil the result: the cap stops it whole.
        if share >= 1 - 1e-9 or (each := int(plan.settings[0].shots * share)) < _FEWEST_EACH:
            return plan
        say(f"Round {plan.number} keeps {share:.0%} of its shots, to stay within its limits.")
        return set_shots(plan, each)

    def _build(self, plan: Plan) -> Workload:
        device, pair = self.connection.device, self.origin.qubits or (0, 1)
        workload = build_workload(device, [(self.unknown, pair, plan)])
        if self.origin.calibration:
            check_unchanged(device, self.unknown, self.origin.calibration)
        return workload


def open_device(problem: Problem, backend: select.Backend) -> Device:
    """Return the device, unless the problem asks for what only a simulator can do."""
    select.check_device(backend)
    unknown = problem.unknown
    if problem.noise is not None:
        raise InputError("A device brings its own noise; leave noise out, or use 'aer'.")
    if problem.form == "continuous":
        raise InputError("A device cannot run the continuous form; leave form out.")
    if not unknown.is_applied and unknown.true_beta is not None:
        raise InputError(
            "planted sets the true value of a simulation; leave it out on hardware, or do a dry "
            "run on a fake backend such as fake_fez."
        )
    return _find_device(backend, (problem.terms or Terms()).mode, problem.rep_delay)


def _find_device(
    backend: select.Backend, mode: str, rep_delay: float | None, stored: Origin | None = None
) -> Device:
    """Return the queue of a device. A resumed run has `stored` who pays, and its target's form."""
    if isinstance(backend, str):
        from qmetro_circuits.devices.ibm.account import find_backend

        stored = stored or Origin(name=backend, simulated=False)
        # Format version 1 shows fractional gates only by having them.
        gates = stored.calibration.instructions if stored.calibration else ()
        fractional = stored.use_fractional_gates or any(g.name in ("rx", "rzz") for g in gates)
        backend = find_backend(
            backend,
            stored.instance_digest,
            use_fractional_gates=fractional,
            calibration_id=stored.calibration_id,
        )
    if any(kind.__name__ == "IBMBackend" for kind in type(backend).__mro__):
        from qmetro_circuits.devices.ibm.device import IBMDevice

        return IBMDevice(backend, mode, rep_delay)
    if mode != "job":
        raise InputError(f"Only IBM's devices have the mode {mode!r}; leave mode out.")
    return ProviderDevice(backend, rep_delay)


def open_chip(
    problem: Problem, backend: select.Backend, terms: Terms, qpu_budget: float
) -> tuple[Device | None, BackendV2, Problem, Origin]:
    """Return a whole device, or None for a model of one, and what a header keeps of it."""
    from qmetro_circuits.simulators.aer import load_fake_device

    if select.is_simulator(backend):
        model = load_fake_device(backend) if isinstance(backend, str) else backend
        return None, model, problem, Origin(name=problem.backend, simulated=True)
    device = open_device(problem := replace(problem, terms=terms), backend)
    return device, device.backend, _cap(problem, device, qpu_budget), device.describe()


def _cap(problem: Problem, device: Device, budget: float) -> Problem:
    """Make the budget a cap too, so that it becomes the time limit that the service enforces."""
    terms = problem.terms or Terms()
    capped = Terms(mode=terms.mode, max_qpu_seconds=min(budget, terms.max_qpu_seconds or budget))
    return replace(problem, terms=capped) if device.reports_bills else problem


def limit_shots(apparatus: Apparatus, provider: str | None) -> Apparatus:
    """Return the apparatus with the most shots that its provider takes in one job."""
    return replace(apparatus, max_shots=MAX_EXECUTIONS) if provider == "ibm" else apparatus


def open_pair(problem: Problem, backend: select.Backend) -> tuple[Device, Apparatus, Origin, float]:
    """Return the device, its pair as it is calibrated now, and the first job's QPU seconds."""
    device, unknown = open_device(problem, backend), problem.unknown
    target = device.target
    pair = choose_pair(device.backend, unknown, problem.qubits)
    record = calibration.record_calibration(device.backend, pair, rep_delay=problem.rep_delay)
    compiler = Compiler(unknown, target, pair)
    apparatus = slicing.describe_device(compiler, problem.goal.bound, record)
    if device.reports_bills and apparatus.prices:
        apparatus = replace(apparatus, prices=replace(apparatus.prices, step=1.0))
    warnings = warn_of_pair(device.backend, record, live=device.is_ibm)
    marks = {"qubits": pair, "calibration": record, "warnings": warnings}
    origin = device.describe().model_copy(update=marks)
    apparatus = limit_shots(apparatus, origin.provider)
    first = problem.make_controller(apparatus).ask()
    return device, apparatus, origin, build_workload(device, [(unknown, pair, first)]).seconds


def start(
    problem: Problem,
    backend: select.Backend,
    *,
    out: PathLike | None,
    wait: bool,
    progress: Progress | None,
) -> Result:
    """Begin a run on one pair."""
    device, apparatus, origin, seconds = open_pair(problem, backend)
    device.check_available(problem.goal.qpu_budget or seconds)
    if problem.goal.qpu_budget:
        problem = _cap(problem, device, problem.goal.qpu_budget)
    for warning in origin.warnings:  # while there is still time to stop
        say(warning)
    begin = partial(RunState.start, problem, apparatus, origin)
    return launch(device, begin, DeviceSource, out=out, wait=wait, progress=progress)


def launch(
    device: Device,
    begin: Callable[[PathLike | None], State[Asked, Measured, Step, Outcome]],
    connect: Callable[..., Measures[Asked, Measured]],
    *,
    out: PathLike | None,
    wait: bool,
    progress: Callable[[Step], None] | None,
) -> Outcome:
    """Drive the state that `begin` makes in a folder, with the source that `connect` gives it.

    Without `out` there is still a folder, if there is paid data to lose.
    """
    scratch = None
    if out is None and (device.is_ibm or not wait):
        out = choose_folder(device.name)
        say(f"The run is saved in {out}.")
    elif out is None and not device.is_free:
        out = scratch = Path(tempfile.mkdtemp(prefix="qmetro-"))
    with begin(out) as state:
        runner = JobRunner(device, _open_ledger(state), wait=wait, resubmit=False)
        warnings = _carry_on(state, connect(state, Connection(device, runner)), runner, progress)
    if scratch and state.done:
        shutil.rmtree(scratch, ignore_errors=True)
        state.folder = None
    return state.result(*warnings)


def resume(
    state: State[Asked, Measured, Step, Outcome],
    connect: Callable[..., Measures[Asked, Measured]],
    backend: select.Backend | None,
    mode: str | None,
    max_qpu_seconds: float | str | None,
    wait: bool,
    resubmit: bool,
    progress: Callable[[Step], None] | None,
) -> Outcome:
    """Carry a run or a survey on, on the device and the qubits that it began with."""
    origin, ledger = state.origin, _open_ledger(state)
    at_ibm = origin.provider == "ibm"
    if state.done and not (at_ibm and ledger.list_unbilled()):
        return state.result()
    cap = ledger.terms.max_qpu_seconds if max_qpu_seconds is None else max_qpu_seconds
    terms = check_terms(mode or ledger.terms.mode, cap, wait=wait, budgeted=bool(state.qpu_budget))
    if not at_ibm and (backend is None or isinstance(backend, str)):
        raise InputError(
            f"The run is on {origin.name}, which cannot be found by its name; "
            "pass it from Python, as qm.resume(folder, backend=...)."
        )
    backend = origin.name if backend is None else backend
    select.check_same(backend, origin.name)
    select.check_device(backend)
    try:
        device = _find_device(backend, terms.mode, state.problem.rep_delay, origin)
    except BackendError:
        if state.done:  # only a bill is missing
            return state.result()
        raise
    if terms != ledger.terms:
        ledger.terms = terms
        ledger.save()
    runner = JobRunner(device, ledger, wait=wait, resubmit=resubmit)
    source = connect(state, Connection(device, runner))
    return state.result(*_carry_on(state, source, runner, progress))


def _open_ledger(state: State[Asked, Measured, Step, Outcome]) -> Ledger:
    path = state.folder.path if state.folder else None
    ledger = Ledger(state.id, path, state.problem.terms or Terms(), state.jobs)
    plan = ledger.inherited_plan or {}
    number = plan.get("round")
    if path and isinstance(number, int) and not (file := path / name_plan_file(number)).exists():
        write_document(file, {"run": state.id, **plan})
    return ledger


def _carry_on(
    state: State[Asked, Measured, Step, Outcome],
    source: Measures[Asked, Measured],
    runner: JobRunner,
    progress: Callable[[Step], None] | None,
) -> list[str]:
    """Drive the loop, and return the warning that the cap has stopped it, if it has."""
    with runner.attending():
        drive(state, source, progress)
    if runner.capped and not state.jobs:
        raise BackendError(runner.capped)
    if runner.capped or state.done:
        runner.bills.settle()
    return [runner.capped] if runner.capped else []
