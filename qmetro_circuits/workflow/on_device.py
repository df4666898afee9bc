"""A real device as a source of counts, and the start and the resumption of a run on it."""

import shutil
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

from qmetro_circuits.circuits import calibration, slicing
from qmetro_circuits.circuits.compiler import Compiler
from qmetro_circuits.circuits.unknowns import Unknown
from qmetro_circuits.devices.device import Device
from qmetro_circuits.devices.hardware import build_workload
from qmetro_circuits.devices.jobs import JobRunner, Request, say
from qmetro_circuits.devices.ledger import Ledger, Terms, check_terms
from qmetro_circuits.errors import BackendError, InputError
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.protocol.plan import Plan
from qmetro_circuits.source import Origin, RoundCounts, derive_seed
from qmetro_circuits.storage import PathLike
from qmetro_circuits.workflow import select
from qmetro_circuits.workflow.folder import choose_folder
from qmetro_circuits.workflow.loop import Progress, drive
from qmetro_circuits.workflow.problem import Problem
from qmetro_circuits.workflow.records import StoredPlan
from qmetro_circuits.workflow.result import Result
from qmetro_circuits.workflow.state import RunState


@dataclass
class DeviceSource:
    """Has each plan run as one job on the pair of `origin`."""

    apparatus: Apparatus
    origin: Origin
    unknown: Unknown
    device: Device
    ledger: Ledger
    runner: JobRunner

    def measure(self, plan: Plan, seed: int) -> RoundCounts | None:
        sent = self.ledger.recall_plan(plan.number, StoredPlan.model_validate)
        plan = sent.restore() if sent else plan
        layer = [(self.unknown, self.origin.qubits or (0, 1), plan)]
        request = Request(
            round=plan.number,
            plan=StoredPlan.of(plan).dump(),
            shape=(len(plan.settings), 1),
            build=lambda: build_workload(self.device, layer),
            seed=derive_seed(seed, plan.number),
        )
        done = self.runner.run(request)
        return None if done is None else RoundCounts(plan, done[0][:, 0], done[1].model_dump())


def open_pair(problem: Problem, backend: select.Backend) -> tuple[Device, Apparatus, Origin, float]:
    """Return the device, its pair as it is calibrated now, and the first job's QPU seconds."""
    select.check_device(backend)
    unknown = problem.unknown
    if problem.noise is not None:
        raise InputError("A device brings its own noise; leave noise out, or use 'aer'.")
    if problem.form == "continuous":
        raise InputError("A device cannot run the continuous form; leave form out.")
    if not unknown.is_applied and unknown.true_beta is not None:
        raise InputError(
            "Nothing can be planted in a device; leave planted out, or rehearse on a device model "
            "such as fake_fez."
        )
    device = select.open_device(backend, (problem.terms or Terms()).mode)
    target = device.target
    pair = calibration.choose_pair(device.backend, unknown, problem.qubits)
    record = calibration.record_calibration(device.backend, pair)
    compiler = Compiler(unknown, target, pair)
    apparatus = slicing.describe_device(compiler, problem.goal.bound, record, real=True)
    origin = Origin(name=device.name, **device.describe(), qubits=pair, calibration=record)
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
    """Begin a run. Without `out` it still gets a folder, if it has paid data to lose."""
    device, apparatus, origin, seconds = open_pair(problem, backend)
    device.check_available(seconds)
    scratch = None
    if out is None and (origin.provider == "ibm" or not wait):
        out = choose_folder(origin.name)
        say(f"The run is saved in {out}.")
    elif out is None and not device.is_free:
        out = scratch = Path(tempfile.mkdtemp(prefix="qmetro-"))
    with RunState.start(problem, apparatus, origin, out) as state:
        result = _carry_on(device, state, _open_ledger(state), progress, wait=wait, resubmit=False)
    if scratch and result.done:
        shutil.rmtree(scratch, ignore_errors=True)
        return replace(result, folder=None)
    return result


def resume(
    state: RunState,
    backend: select.Backend | None,
    *,
    mode: str | None,
    max_qpu_seconds: float | str | None,
    wait: bool,
    resubmit: bool,
    progress: Progress | None,
) -> Result:
    """Carry a run on, on the device and the pair that it began with."""
    origin, ledger = state.origin, _open_ledger(state)
    at_ibm = origin.provider == "ibm"
    if state.done and not (at_ibm and ledger.list_unbilled()):
        return state.result()
    cap = ledger.terms.max_qpu_seconds if max_qpu_seconds is None else max_qpu_seconds
    terms = check_terms(mode or ledger.terms.mode, cap, wait=wait)
    if not at_ibm and (backend is None or isinstance(backend, str)):
        raise InputError(
            f"The run is on {origin.name}, which cannot be found by its name; "
            "pass it from Python, as qm.resume(folder, backend=...)."
        )
    backend = origin.name if backend is None else backend
    select.check_same(backend, origin.name)
    try:
        device = select.open_device(backend, terms.mode, origin.instance_digest)
    except BackendError:
        if state.done:  # only a bill is missing
            return state.result()
        raise
    if terms != ledger.terms:
        ledger.terms = terms
        ledger.save()
    return _carry_on(device, state, ledger, progress, wait=wait, resubmit=resubmit)


def _open_ledger(state: RunState) -> Ledger:
    finished = [record.job for record in state.rounds if record.job]
    path = state.folder.path if state.folder else None
    return Ledger(state.header.id, path, state.problem.terms or Terms(), finished)


def _carry_on(
    device: Device,
    state: RunState,
    ledger: Ledger,
    progress: Progress | None,
    *,
    wait: bool,
    resubmit: bool,
) -> Result:
    runner = JobRunner(device, ledger, wait=wait, resubmit=resubmit)
    unknown = state.problem.unknown
    source = DeviceSource(state.apparatus, state.origin, unknown, device, ledger, runner)
    with runner.attending():
        drive(state, source, progress)
    if runner.capped and not state.rounds:
        raise BackendError(runner.capped)
    if runner.capped or state.done:
        runner.settle()
    result = state.result()
    if runner.capped:
        return replace(result, warnings=(*result.warnings, runner.capped))
    return result
