"""Starts and resumes a run on a real device."""

import os
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from qmetro_circuits.circuits.unknowns import Field, decode_unknown, read_true_beta
from qmetro_circuits.devices.hardware import Hardware
from qmetro_circuits.devices.jobs import JobRunner, RoundStuck, say
from qmetro_circuits.devices.ledger import Ledger, check_terms
from qmetro_circuits.errors import BackendError, InputError
from qmetro_circuits.workflow import select
from qmetro_circuits.workflow.loop import Progress, drive
from qmetro_circuits.workflow.naming import choose_folder
from qmetro_circuits.workflow.result import Result
from qmetro_circuits.workflow.settings import Settings
from qmetro_circuits.workflow.state import RunState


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
    hardware = Hardware.calibrate(device, unknown, settings.goal.bound, settings.qubits)
    trial = RunState.start(settings.encode(), hardware.apparatus, hardware.description, None)
    return hardware, hardware.prepare(trial.controller.ask())[2]


def start(
    backend: Any,
    settings: Settings,
    terms: dict[str, Any],
    *,
    out: str | os.PathLike[str] | None,
    wait: bool,
    progress: Progress | None,
) -> Result:
    """Begin a run. Without `out` it still gets a folder, if it has paid data to lose."""
    hardware, seconds = open_hardware(backend, settings, terms["mode"])
    hardware.device.check_available(seconds)
    description = hardware.description
    scratch = None
    if out is None and (description["provider"] == "ibm" or not wait):
        out = choose_folder(description["name"])
        say(f"The run is saved in {out}.")
    elif out is None and not hardware.device.is_free:
        out = scratch = Path(tempfile.mkdtemp(prefix="qmetro-"))
    encoded = settings.encode() | terms
    with RunState.start(encoded, hardware.apparatus, description, out) as state:
        runner = JobRunner(hardware, state, Ledger(state), wait=wait, resubmit=False)
        result = _carry_on(hardware, state, runner, progress)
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
    stored, ledger = state.header["backend"], Ledger(state)
    at_ibm = stored["provider"] == "ibm"
    if state.controller.done and not (at_ibm and ledger.list_unbilled()):
        return state.result()
    cap = ledger.terms["max_qpu_seconds"] if max_qpu_seconds is None else max_qpu_seconds
    terms = check_terms(mode or ledger.terms["mode"], cap, wait=wait)
    if not at_ibm and (backend is None or isinstance(backend, str)):
        raise InputError(
            f"The run is on {stored['name']}, which cannot be found by its name; "
            "pass it from Python, as qm.resume(folder, backend=...)."
        )
    backend = stored["name"] if backend is None else backend
    select.check_same(backend, stored["name"])
    try:
        device = select.open_device(backend, terms["mode"], stored.get("instance_digest"))
    except BackendError:
        if state.controller.done:  # only a bill is missing
            return state.result()
        raise
    if terms != ledger.terms:
        ledger.terms = terms
        ledger.save()
    unknown = decode_unknown(state.header["settings"]["unknown"])
    hardware = Hardware(device, unknown, state.apparatus, stored)
    runner = JobRunner(hardware, state, ledger, wait=wait, resubmit=resubmit)
    return _carry_on(hardware, state, runner, progress)


def _carry_on(
    hardware: Hardware, state: RunState, runner: JobRunner, progress: Progress | None
) -> Result:
    advice = f"Finished rounds are kept; {runner.how_to_resume()} carries on."
    try:
        drive(state, runner, progress)
    except BaseException as error:
        if state.folder is None or isinstance(error, RoundStuck):
            raise
        if isinstance(error, BackendError):
            raise BackendError(f"{error} {advice}") from error.__cause__
        error.add_note(advice)
        raise
    finally:
        hardware.device.close()
    if runner.capped and not state.rounds:
        raise BackendError(runner.capped)
    if runner.capped or state.controller.done:
        runner.settle()
    result = state.result()
    if runner.capped:
        return replace(result, warnings=(*result.warnings, runner.capped))
    return result
