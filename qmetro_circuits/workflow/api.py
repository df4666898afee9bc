"""`run`, `resume` and `load`."""

import os
import warnings
from typing import Any

from qmetro_circuits.backends import select
from qmetro_circuits.backends.base import Simulator
from qmetro_circuits.circuits.unknowns import Unknown
from qmetro_circuits.control.goal import Goal
from qmetro_circuits.errors import InputError, QmetroWarning
from qmetro_circuits.workflow.folder import Folder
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
    out: str | os.PathLike[str] | None = None,
    label: str | None = None,
    progress: Progress | None = None,
) -> Result:
    """Measure H = β·σ, and return the estimate with its covariance.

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
        out: A folder to save the run in, as each round ends. None writes nothing.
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
    backend, noise, qubits = select.unwrap_aer(backend, unknown, noise, check_qubits(qubits))
    settings = Settings(
        unknown=unknown,
        goal=goal,
        backend=backend if isinstance(backend, str) else str(getattr(backend, "name", backend)),
        noise=noise,
        form=form,
        qubits=qubits,
        seed=seed,
        label=label,
    )
    if out is not None:
        Folder(out).check_free()
    opened = _open(backend, settings)
    with RunState.start(settings.encode(), opened.apparatus, opened.describe(), out) as state:
        drive(state, simulate(opened, state.header["settings"]["seed"]), progress)
        return _announce(state.result())


def resume(
    folder: str | os.PathLike[str],
    backend: Any = None,
    *,
    noise: Any = None,
    progress: Progress | None = None,
) -> Result:
    """Carry on the run in `folder` from its last finished round.

    Args:
        folder: The run's folder.
        backend: The run's backend, if it was an object that has no name to be found by.
        noise: The run's `NoiseModel`, if the folder could not hold all of it.
        progress: Called with each finished `Round`.
    """
    with RunState.reopen(folder) as state:
        if not state.controller.done:
            stored = state.header["backend"]
            if state.header["settings"]["unknown"]["kind"] == "lab":
                raise InputError(f"{folder} is a lab's run; go on with qmetro ask and tell.")
            settings = decode_settings(state.header["settings"], noise=noise)
            if stored["simulated"] and stored.get("calibration"):
                from qmetro_circuits.backends.simulators import open_device_model

                opened: Simulator = open_device_model(
                    settings.unknown,
                    settings.goal.bound,
                    settings.form,
                    stored["name"],
                    stored["calibration"],
                )
            else:
                opened = _open(settings.backend if backend is None else backend, settings)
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


def _open(backend: Any, settings: Settings) -> Simulator:
    return select.open_backend(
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
