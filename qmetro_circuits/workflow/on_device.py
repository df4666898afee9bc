"""Starts and resumes a run on a real device."""

import os
import shutil
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from qmetro_circuits.circuits import calibration, slicing
from qmetro_circuits.circuits.compiler import Compiler
from qmetro_circuits.circuits.unknowns import Field, decode_unknown, read_true_beta
from qmetro_circuits.devices.device import Device
from qmetro_circuits.devices.hardware import build_workload
from qmetro_circuits.devices.jobs import JobRunner, Request, say
from qmetro_circuits.devices.ledger import Ledger, Terms, check_terms
from qmetro_circuits.errors import BackendError, InputError
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.protocol.plan import Plan
from qmetro_circuits.simulators.base import RoundCounts
from qmetro_circuits.workflow import select
from qmetro_circuits.workflow.codec import decode_plan, encode_plan
from qmetro_circuits.workflow.loop import Progress, derive_seed, drive
from qmetro_circuits.workflow.naming import choose_folder
from qmetro_circuits.workflow.result import Result
from qmetro_circuits.workflow.settings import Settings
from qmetro_circuits.workflow.state import RunState


@dataclass(frozen=True)
class Hardware:
    """The device, and what the run folder keeps of it."""

    device: Device
    apparatus: Apparatus
    description: dict[str, Any]


def open_hardware(backend: Any, settings: Settings, mode: str) -> tuple[Hardware, float]:
    """Return the device with its pair chosen, and the QPU seconds of the first job."""
    select.check_device(backend)
    unknown = settings.unknown
    if settings.noise is not None:
        raise InputError("A device brings its own noise; leave noise out, or use 'aer'.")
    if settings.form == "continuous":
        raise InputError("A device cannot run the continuous form; leave form out.")
    if not isinstance(unknown, Field) and read_true_beta(unknown) is not None:
        raise InputError(
            "Nothing can be planted in a device; leave planted out, or rehearse on a device model "
            "such as fake_fez."
        )
    device = select.open_device(backend, mode)
    target = device.target
    pair = calibration.choose_pair(device.backend, unknown, settings.qubits)
    record = calibration.record_calibration(device.backend, pair)
    compiler = Compiler(unknown, target, pair)
    apparatus = slicing.describe_device(compiler, settings.goal.bound, record, real=True)
    place = {"qubits": list(pair), "calibration": record.model_dump(mode="json")}
    hardware = Hardware(device, apparatus, {"name": device.name, **device.describe(), **place})
    trial = RunState.start(settings.encode(), hardware.apparatus, hardware.description, None)
    return hardware, build_workload(device, [(unknown, pair, trial.controller.ask())]).seconds


def start(
    backend: Any,
    settings: Settings,
    terms: Terms,
    *,
    out: str | os.PathLike[str] | None,
    wait: bool,
    progress: Progress | None,
) -> Result:
    """Begin a run. Without `out` it still gets a folder, if it has paid data to lose."""
    hardware, seconds = open_hardware(backend, settings, terms.mode)
    hardware.device.check_available(seconds)
    description = hardware.description
    scratch = None
    if out is None and (description["provider"] == "ibm" or not wait):
        out = choose_folder(description["name"])
        say(f"The run is saved in {out}.")
    elif out is None and not hardware.device.is_free:
        out = scratch = Path(tempfile.mkdtemp(prefix="qmetro-"))
    encoded = settings.encode() | terms.model_dump()
    with RunState.start(encoded, hardware.apparatus, description, out) as state:
        result = _carry_on(hardware.device, state, _open_ledger(state), wait, False, progress)
    if scratch and result.done:
        shutil.rmtree(scratch, ignore_errors=True)
        return replace(result, folder=None)
    return result


def resume(
    state: RunState,
    backend: Any,
    *,
    mode: str | None,
    max_qpu_seconds: float | None,
    wait: bool,
    resubmit: bool,
    progress: Progress | None,
) -> Result:
    """Carry a run on, on the device and the pair that it began with."""
    stored, ledger = state.header["backend"], _open_ledger(state)
    at_ibm = stored["provider"] == "ibm"
    if state.controller.done and not (at_ibm and ledger.list_unbilled()):
        return state.result()
    cap = ledger.terms.max_qpu_seconds if max_qpu_seconds is None else max_qpu_seconds
    terms = check_terms(mode or ledger.terms.mode, cap, wait=wait)
    if not at_ibm and (backend is None or isinstance(backend, str)):
        raise InputError(
            f"The run is on {stored['name']}, which cannot be found by its name; "
            "pass it from Python, as qm.resume(folder, backend=...)."
        )
    backend = stored["name"] if backend is None else backend
    select.check_same(backend, stored["name"])
    try:
        device = select.open_device(backend, terms.mode, stored.get("instance_digest"))
    except BackendError:
        if state.controller.done:  # only a bill is missing
            return state.result()
        raise
    if terms != ledger.terms:
        ledger.terms = terms
        ledger.save()
    return _carry_on(device, state, ledger, wait, resubmit, progress)


def _open_ledger(state: RunState) -> Ledger:
    terms = Terms.model_validate(state.header["settings"])
    finished = [record.job for record in state.rounds if record.job]
    return Ledger(state.header["id"], state.folder.path if state.folder else None, terms, finished)


def _carry_on(
    device: Device,
    state: RunState,
    ledger: Ledger,
    wait: bool,
    resubmit: bool,
    progress: Progress | None,
) -> Result:
    runner = JobRunner(device, ledger, wait=wait, resubmit=resubmit)
    settings, (probe, ancilla) = state.header["settings"], state.header["backend"]["qubits"]
    unknown = decode_unknown(settings["unknown"])

    def execute(plan: Plan) -> RoundCounts | None:
        plan = ledger.recall_plan(plan.number, decode_plan) or plan
        request = Request(
            round=plan.number,
            plan=encode_plan(plan),
            shape=(len(plan.settings), 1),
            build=lambda: build_workload(device, [(unknown, (probe, ancilla), plan)]),
            seed=derive_seed(settings["seed"], plan.number),
        )
        done = runner.run(request)
        return None if done is None else RoundCounts(done[0][:, 0], done[1].model_dump(), plan)

    with runner.attending():
        drive(state, execute, progress)
    if runner.capped and not state.rounds:
        raise BackendError(runner.capped)
    if runner.capped or state.controller.done:
        runner.settle()
    result = state.result()
    if runner.capped:
        return replace(result, warnings=(*result.warnings, runner.capped))
    return result
