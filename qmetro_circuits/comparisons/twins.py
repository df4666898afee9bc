"""The twins of a finished run: its problem without noise, and on its device's model."""

import hashlib
from dataclasses import replace
from typing import Any

from qmetro_circuits.cases.grid import Model
from qmetro_circuits.circuits.calibration import Calibration
from qmetro_circuits.circuits.unknowns import Field, decode_unknown
from qmetro_circuits.errors import InputError
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.report.words import is_seeded, name_run
from qmetro_circuits.simulators.exact import ExactBackend
from qmetro_circuits.simulators.noise import Noise
from qmetro_circuits.workflow import select
from qmetro_circuits.workflow.folder import Folder
from qmetro_circuits.workflow.result import Result
from qmetro_circuits.workflow.settings import decode_settings


def is_noiseless(result: Result) -> bool:
    """Say whether a run was simulated without any noise."""
    backend, noise = result.backend, result.settings.get("noise") or {}
    if not is_seeded(result) or backend.get("calibration"):
        return False
    return not any(value not in (None, 0, [0, 0]) for k, value in noise.items() if k != "kind")


def identify(result: Result) -> str:
    """Return a digest of a run's counts, by which its saved twins find it again."""
    counts = [record.counts.tolist() for record in result.rounds]
    return hashlib.sha256(str(counts).encode()).hexdigest()[:16]


def rebuild_model(result: Result) -> Model | None:
    """Return the simulator of a run, or the model of its device; None if it has neither."""
    backend, settings = result.backend, _copy_settings(result)
    if calibration := backend.get("calibration"):
        from qmetro_circuits.simulators.setups import open_device_model

        # A twin keeps the name of the device that it stands for, and is planned like it.
        device = backend.get("twin", {}).get("device")
        real = device is not None or not is_seeded(result)
        device = device or backend["name"]
        name = f"model of {device}" if real else device
        unknown = decode_unknown(settings["unknown"])
        opened = open_device_model(
            unknown,
            settings["bound"],
            settings["form"],
            name,
            Calibration(**calibration),
            as_real=real,
        )
        twin = {"twin": _describe_twin(result) | {"device": device}} if real else {}
        return Model(settings | {"backend": name}, opened, {**opened.describe(), **twin})
    if not is_seeded(result):
        return None
    if (settings["noise"] or {}).get("whole") is False:
        raise InputError("its NoiseModel holds code, which a run folder cannot keep")
    stored = decode_settings(settings)
    simulator = select.open_simulator(
        "exact" if backend["name"] == "exact" else "aer",
        stored.unknown,
        stored.goal.bound,
        noise=stored.noise,
        form=stored.form,
        qubits=stored.qubits,
    )
    return Model(settings, simulator, simulator.describe(), stored.noise)


def build_noiseless_twin(result: Result, model: Model | None) -> Model:
    """Return the run's problem without noise, on an apparatus with the same slices and limits."""
    if model is not None:
        apparatus = model.simulator.apparatus
    elif result.folder is not None:
        apparatus = Apparatus(**Folder(result.folder).read_all().header["apparatus"])
    else:
        raise InputError("it has no calibration data and was not saved")
    settings = _copy_settings(result)
    settings.update(backend="exact", noise=None, qubits=None)
    # Without noise, every kind of unknown gives the counts of a field.
    field = Field(settings["unknown"]["beta"] or (0, 0, 0))
    # Its pulses are perfect too, so its error bars allow for no error of theirs.
    perfect = replace(apparatus, coherence_time=None, pulse_pairs=0)
    simulator = ExactBackend(field, Noise(), perfect)
    return Model(settings, simulator, {**simulator.describe(), "twin": _describe_twin(result)})


def _copy_settings(result: Result) -> dict[str, Any]:
    """Return the settings, with β̂ for a truth that is unknown, and only the rounds that ran."""
    settings = dict(result.settings)
    if _is_estimated(result):
        settings["unknown"] = {**settings["unknown"], "beta": result.beta_hat.tolist()}
    if not result.done:
        settings["rounds"] = result.rounds[-1].plan.number
    return settings


def _is_estimated(result: Result) -> bool:
    return result.true_beta is None and not is_seeded(result)


def _describe_twin(result: Result) -> dict[str, Any]:
    own = {
        "of": name_run(result),
        "run": identify(result),
        "field_is_estimate": _is_estimated(result),
    }
    return dict(result.backend.get("twin", own))
