"""Sets up the backends that run on Aer."""

import difflib
import functools

from qiskit.providers import BackendV2
from qiskit_aer.noise import NoiseModel

from qmetro_circuits.circuits import calibration as calibrations
from qmetro_circuits.circuits import slicing
from qmetro_circuits.circuits.compiler import Compiler
from qmetro_circuits.circuits.native import make_ideal_target
from qmetro_circuits.circuits.unknowns import Unknown
from qmetro_circuits.errors import InputError
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.simulators import noise_models
from qmetro_circuits.simulators.aer import AerBackend
from qmetro_circuits.simulators.noise import Noise, is_isotropic
from qmetro_circuits.source import Origin


def open_aer(unknown: Unknown, bound: float, form: str | None, noise: Noise | None) -> AerBackend:
    """Return Aer alone, or with a `Noise`."""
    noise = None if noise == Noise() else noise
    form = unknown.choose_form(form, has_gates=False)
    twirl = noise is not None and not is_isotropic(noise)
    # Aer runs standard gates as they are, and others through their definitions.
    compiler = Compiler(unknown, make_ideal_target(), (0, 1))
    apparatus = slicing.describe_simulator(
        unknown, bound, form, twirl=twirl, imperfect_pulses=False, noiseless=noise is None
    )
    return AerBackend(
        compiler,
        apparatus,
        Origin(name="aer", simulated=True),
        slice_time=unknown.choose_slice(bound).time,
        model=noise and noise_models.model_noise(noise),
        noise=noise,
    )


def open_noise_model(
    unknown: Unknown, bound: float, form: str | None, model: NoiseModel, qubits: tuple[int, int]
) -> AerBackend:
    """Return Aer with the user's noise model, on `qubits` of it."""
    noise_models.check_pair(model, qubits)
    model = noise_models.cut_model(model, qubits)
    coherent, gaps = noise_models.may_rotate(model), noise_models.list_gaps(model, unknown)
    form = unknown.choose_form(form, has_gates=True)
    target = noise_models.fit_target(model, qubits, unknown)
    return AerBackend(
        Compiler(unknown, target, qubits, untouched=True),
        slicing.describe_simulator(unknown, bound, form, twirl=True, imperfect_pulses=coherent),
        Origin(name="aer", simulated=True, qubits=qubits, warnings=gaps),
        slice_time=unknown.choose_slice(bound).time,
        model=model,
    )


def open_device_model(
    unknown: Unknown,
    bound: float,
    form: str | None,
    name: str,
    calibration: calibrations.Calibration,
    *,
    faults: Noise | None = None,
) -> AerBackend:
    """Return the model of a calibrated pair: a fake device, or the twin of a real one.

    Its rounds are planned exactly as the real device's would be. `faults` are
    the drift, ZZ and parity that the calibration does not list.
    """
    compiler = Compiler(unknown, calibrations.rebuild_target(calibration, compact=True), (0, 1))
    apparatus = slicing.describe_device(compiler, bound, calibration)
    slice_time = apparatus.slice_time or 1.0
    if unknown.choose_form(form, has_gates=True) == "continuous":
        apparatus = Apparatus(coherence_time=apparatus.coherence_time, prices=apparatus.prices)
    probe, ancilla = (member.index for member in calibration.qubits)
    return AerBackend(
        compiler,
        apparatus,
        Origin(name=name, simulated=True, qubits=(probe, ancilla), calibration=calibration),
        slice_time=slice_time,
        model=noise_models.model_device(calibration),
        faults=faults,
    )


@functools.cache
def load_fake_device(name: str) -> BackendV2:
    """Return the snapshot of an IBM device that qiskit-ibm-runtime ships under this name."""
    from qiskit_ibm_runtime import fake_provider

    classes = {
        found.backend_name: found
        for found in vars(fake_provider).values()
        if isinstance(getattr(found, "backend_name", None), str)
    }
    if name not in classes:
        close = difflib.get_close_matches(name, classes, cutoff=0.7) or ["fake_fez"]
        raise InputError(f"There is no backend {name!r}; try {' or '.join(close)}.")
    return classes[name]()
