"""`run`, `plan`, `resume` and `load`."""

import os
import warnings
from typing import Any

from qmetro_circuits.circuits.calibration import Calibration
from qmetro_circuits.circuits.unknowns import Unknown, decode_unknown
from qmetro_circuits.control.goal import Goal
from qmetro_circuits.devices.ledger import check_terms
from qmetro_circuits.errors import InputError, QmetroWarning
from qmetro_circuits.simulators.base import Simulator
from qmetro_circuits.workflow import select
from qmetro_circuits.workflow.folder import Folder
from qmetro_circuits.workflow.forecast import Forecast, forecast_run
from qmetro_circuits.workflow.loop import Progress, drive, simulate
from qmetro_circuits.workflow.result import Result, assemble_result
from qmetro_circuits.workflow.settings import Settings, check_qubits, decode_settings
from qmetro_circuits.workflow.state import RunState


def run(
    unknown: Unknown,
    bound: float,
    *,
    backend: Any = "aer",
    noise: Any = None,
    policy: str = "auto",
    shots: int | None = None,
    rounds: int | None = None,
    time_budget: float | None = None,
    target_error: float | None = None,
    qubits: tuple[int, int] | None = None,
    form: str | None = None,
    seed: int | None = None,
    mode: str = "job",
    max_qpu_seconds: float | None = None,
    wait: bool = True,
    out: str | os.PathLike[str] | None = None,
    label: str | None = None,
    progress: Progress | None = None,
) -> Result:
    """Measure H = β·σ, and return the estimate with its covariance.

    On a real device this spends QPU time without asking. `plan` shows the cost first.

    Args:
        unknown: `Field(beta)`, `Idle()` or `Gate(circuit)`.
        bound: All that the controller is told: |β| ≤ bound.
        backend: "aer", "exact", a device model such as "fake_fez", a device such as "ibm_fez",
            "least-busy", or any `BackendV2`.
        noise: A `Noise` (for "aer" and "exact") or an Aer `NoiseModel` (for "aer").
        policy: "auto", "paper", "paper-modified", or the baselines "none" and "oracle".
        shots: For each round, over all of its circuits (1,000 by default). Under a time budget
            the controller chooses, and this is an upper limit.
        rounds: The most rounds (4 by default; 20 with a target, 60 with a budget).
        time_budget: The evolution time, summed over all shots, that may be spent.
        target_error: The rms error at which to stop.
        qubits: (probe, ancilla); chosen from the calibration data by default.
        form: "continuous" or "sliced"; chosen by the backend by default.
        seed: Reproduces a simulated run. By default one is drawn, and kept in the settings.
        mode: How IBM's service runs the jobs: "job", "batch" or "session".
        max_qpu_seconds: A cap on a device's time, checked before each job. A run that reaches it
            returns unfinished, with a warning.
        wait: If False, submit a device's first job and return. Each `resume` moves the run on.
        out: A folder to save the run in, as each round ends. None writes nothing, unless there is
            paid data to lose: a run on IBM's service then goes under runs/.
        label: A name for the run in tables and reports.
        progress: Called with each finished `Round`.
    """
    goal = Goal(
        bound=bound,
        policy=policy,
        shots=shots,
        rounds=rounds,
        time_budget=time_budget,
        target_error=target_error,
    )
    backend, settings = _settle(
        backend, unknown, noise, qubits, goal=goal, form=form, seed=seed, label=label
    )
    terms = check_terms(mode, max_qpu_seconds, wait=wait)
    if progress is not None and not callable(progress):
        raise InputError("progress must be a function that takes a Round; give one, or None.")
    if out is not None:
        Folder(out).check_free()
    if not select.is_simulator(backend):
        select.check_device(backend)
        from qmetro_circuits.workflow import on_device

        return _announce(
            on_device.start(backend, settings, terms, out=out, wait=wait, progress=progress)
        )
    opened = _open(backend, settings)
    with RunState.start(settings.encode(), opened.apparatus, opened.describe(), out) as state:
        drive(state, simulate(opened, state.header["settings"]["seed"]), progress)
        return _announce(state.result())


def plan(
    unknown: Unknown,
    bound: float,
    *,
    backend: Any = "aer",
    noise: Any = None,
    policy: str = "auto",
    shots: int | None = None,
    rounds: int | None = None,
    time_budget: float | None = None,
    target_error: float | None = None,
    qubits: tuple[int, int] | None = None,
    form: str | None = None,
    seed: int | None = None,
    mode: str = "job",
    max_qpu_seconds: float | None = None,
) -> Forecast:
    """Return the rounds, depth, QPU seconds and final error to expect of `run`. Submit nothing.

    The arguments are those of `run`. A real device's run is rehearsed on a noise model made from
    its calibration, which knows nothing of drift or of coherent errors.
    """
    goal = Goal(
        bound=bound,
        policy=policy,
        shots=shots,
        rounds=rounds,
        time_budget=time_budget,
        target_error=target_error,
    )
    seed = 0 if seed is None else seed
    backend, settings = _settle(backend, unknown, noise, qubits, goal=goal, form=form, seed=seed)
    return forecast_run(backend, settings, check_terms(mode, max_qpu_seconds))


def resume(
    folder: str | os.PathLike[str],
    backend: Any = None,
    *,
    noise: Any = None,
    mode: str | None = None,
    max_qpu_seconds: float | None = None,
    wait: bool = True,
    resubmit: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Carry on the run in `folder`. A job that is on its way is fetched, not sent again.

    Args:
        folder: The run's folder.
        backend: The run's backend, if it was an object that has no name to be found by.
        noise: The run's `NoiseModel`, if the folder could not hold all of it.
        mode: Replaces the run's mode from here on.
        max_qpu_seconds: Replaces the run's cap, which counts from the start of the run.
        wait: If False, take a job that has ended, submit the next, and return.
        resubmit: Send the pending round again if its job cannot be found, came back empty, or
            has failed twice. That may pay for the round twice.
        progress: Called with each finished `Round`.
    """
    with RunState.reopen(folder) as state:
        if "provider" in state.header["backend"]:
            from qmetro_circuits.workflow import on_device

            if noise is not None:
                raise InputError("A device brings its own noise; leave noise out.")
            result = on_device.resume(
                state,
                backend,
                mode=mode,
                max_qpu_seconds=max_qpu_seconds,
                wait=wait,
                resubmit=resubmit,
                progress=progress,
            )
            return _announce(result)
        if not state.controller.done:
            if state.header["backend"]["name"] == "lab":
                raise InputError(f"{folder} is a lab's run; go on with qmetro ask and tell.")
            opened = _reopen(state, backend, noise)
            drive(state, simulate(opened, state.header["settings"]["seed"]), progress)
        return _announce(state.result())


def load(folder: str | os.PathLike[str]) -> Result:
    """Return the result so far of the run in `folder`. It needs no backend and no account.

    A damaged file gives a warning that names it and the status "damaged"; the rest still opens.
    """
    source = Folder(folder)
    contents = source.read_all()
    result = assemble_result(
        contents.header,
        contents.rounds,
        stop_reason=contents.stop_reason,
        warnings=[*contents.damage, *contents.warnings],
        folder=source.path,
        damaged=bool(contents.damage),
    )
    return _announce(result)


def _settle(
    backend: Any, unknown: Unknown, noise: Any, qubits: Any, **others: Any
) -> tuple[Any, Settings]:
    """Return the backend to open, and the checked settings."""
    backend, noise, qubits = select.unwrap_aer(backend, unknown, noise, check_qubits(qubits))
    name = select.read_name(backend)
    return backend, Settings(unknown=unknown, backend=name, noise=noise, qubits=qubits, **others)


def _reopen(state: RunState, backend: Any, noise: Any) -> Simulator:
    """Return the simulator of a saved run. A device model keeps its saved calibration."""
    stored = state.header["backend"]
    if backend is not None:
        unknown = decode_unknown(state.header["settings"]["unknown"])
        backend, noise, _ = select.unwrap_aer(backend, unknown, noise, None)
        select.check_same(backend, stored["name"])
    settings = decode_settings(state.header["settings"], noise=noise)
    if not stored.get("calibration"):
        return _open(settings.backend, settings)
    from qmetro_circuits.simulators.setups import open_device_model

    return open_device_model(
        settings.unknown,
        settings.goal.bound,
        settings.form,
        stored["name"],
        Calibration(**stored["calibration"]),
    )


def _open(backend: Any, settings: Settings) -> Simulator:
    return select.open_simulator(
        backend,
        settings.unknown,
        settings.goal.bound,
        noise=settings.noise,
        form=settings.form,
        qubits=settings.qubits,
    )


def _announce(result: Result) -> Result:
    for message in result.warnings:
        warnings.warn(message, QmetroWarning, stacklevel=3)
    return result
