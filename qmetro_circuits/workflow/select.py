"""From the `backend` argument to a backend. Qiskit is imported only if that one needs it."""

import inspect
import re
from typing import TYPE_CHECKING, TypeAlias, Union

from qmetro_circuits.circuits import calibration, slicing
from qmetro_circuits.circuits.pairs import choose_pair
from qmetro_circuits.circuits.unknowns import Unknown
from qmetro_circuits.devices.health import warn_of_pair
from qmetro_circuits.devices.ibm import is_ibm_name
from qmetro_circuits.errors import InputError
from qmetro_circuits.simulators.base import Simulator, describe_dry_run
from qmetro_circuits.simulators.exact import ExactBackend
from qmetro_circuits.simulators.noise import Noise, StoredNoiseModel, is_isotropic
from qmetro_circuits.workflow.problem import Problem

if TYPE_CHECKING:
    from qiskit.providers import BackendV2
    from qiskit_aer.noise import NoiseModel

Backend: TypeAlias = Union[str, "BackendV2"]
AnyNoise: TypeAlias = "Noise | NoiseModel | None"
Qubits = tuple[int, int] | None

_AER_SIMULATOR = "qiskit_aer.backends.aer_simulator.AerSimulator"
#: Their `run` is Aer with a noise model of their target, which takes minutes on long circuits.
_MODELLED = ("qiskit_ibm_runtime.fake_provider", "qiskit.providers.fake_provider")


def is_simulator(backend: Backend) -> bool:
    """Say whether `backend` is one that is simulated here, and so costs nothing."""
    if isinstance(backend, str):
        return backend in ("exact", "aer") or backend.startswith("fake_")
    # A `run` that the user has replaced may send its jobs anywhere.
    run = getattr(backend, "run", None)
    return inspect.ismethod(run) and run.__module__.startswith(_MODELLED)


def read_name(backend: Backend) -> str:
    """Return the name that `backend` is or has."""
    if isinstance(backend, str):
        return backend
    return str(getattr(backend, "name", None) or type(backend).__name__)


def check_same(backend: Backend, name: str) -> None:
    """Refuse to carry on a run on another backend than its own, which is called `name`."""
    if read_name(backend) != name:
        raise InputError(f"The run is on {name}, not on {read_name(backend)}; resume it there.")


def refuse_primitive(backend: object) -> None:
    """Refuse a Sampler or an Estimator in the place of a backend, and say what to pass."""
    kinds = (backend if isinstance(backend, type) else type(backend)).__mro__
    is_named_so = any(re.search("Sampler|Estimator|Executor", kind.__name__) for kind in kinds)
    if is_named_so and "target" not in dir(backend):
        raise InputError(
            f"backend is a {kinds[0].__name__}, but a run submits its own jobs; pass the backend "
            'that it would run on, as in backend=service.backend("ibm_fez"), or backend="aer".'
        )


def find_seed(backend: Backend, seed: int | None) -> int | None:
    """Return `seed`, or else the one that a simulator object was given."""
    if seed is None and f"{type(backend).__module__}.{type(backend).__name__}" == _AER_SIMULATOR:
        return getattr(backend, "options", {}).get("seed_simulator")
    return seed


def unwrap_aer(
    backend: Backend, unknown: Unknown, noise: AnyNoise, qubits: Qubits
) -> tuple[Backend, AnyNoise, Qubits]:
    """Return (backend, noise, qubits), with an `AerSimulator` read as "aer" and its noise model."""
    refuse_primitive(backend)
    kind = f"{type(backend).__module__}.{type(backend).__name__}"
    if isinstance(backend, str) or kind != _AER_SIMULATOR or "run" in vars(backend):
        return backend, noise, qubits
    if backend.options.noise_model is not None and noise is not None:
        raise InputError("This AerSimulator brings its own noise model; leave noise out.")
    if backend.coupling_map is not None:
        qubits = choose_pair(backend, unknown, qubits)
    noise = backend.options.noise_model if noise is None else noise
    return "aer", noise, None if noise is None or isinstance(noise, Noise) else qubits


def open_simulator(problem: Problem, backend: Backend | None = None) -> Simulator:
    """Return the simulator that `backend` names or is; by default, the one of `problem`."""
    return equip(_open_simulator(problem, problem.backend if backend is None else backend), problem)


def equip(simulator: Simulator, problem: Problem) -> Simulator:
    """Return the simulator, with the apparatus of a device if the run is a dry run for one."""
    simulator.apparatus = describe_dry_run(simulator, budgeted=bool(problem.goal.qpu_budget))
    return simulator


def _open_simulator(problem: Problem, backend: Backend) -> Simulator:
    unknown, bound, form = problem.unknown, problem.goal.bound, problem.circuit_form
    noise, qubits = problem.noise, problem.qubits
    simple = noise is None or isinstance(noise, Noise)
    if qubits is not None and simple and backend in ("exact", "aer"):
        raise InputError(
            f"The qubits of {backend} are all alike; leave qubits out, or choose a fake backend "
            "such as fake_fez."
        )
    if backend == "exact":
        if not isinstance(noise, Noise | None):
            raise InputError("The exact backend takes a qm.Noise; use 'aer' for a NoiseModel.")
        noise = noise or Noise()
        form = unknown.choose_form(form, has_gates=False)
        apparatus = slicing.describe_simulator(
            unknown,
            bound,
            form,
            twirl=not is_isotropic(noise),
            imperfect_pulses=False,
            noiseless=noise == Noise(),
        )
        return ExactBackend(unknown, noise, apparatus)

    from qmetro_circuits.simulators import aer, noise_models

    if backend == "aer":
        if isinstance(noise, Noise | None):
            return aer.open_aer(unknown, bound, form, noise)
        if isinstance(noise, StoredNoiseModel):
            noise = noise_models.decode_model(noise)
        return aer.open_noise_model(unknown, bound, form, noise, qubits or (0, 1))
    device = aer.load_fake_device(backend) if isinstance(backend, str) else backend
    if noise is not None and not (isinstance(noise, Noise) and noise in (noise.faults, Noise())):
        raise InputError(
            f"{device.name} brings its own noise, and takes only drift, zz and parity; leave the "
            "rest out, or use 'aer'."
        )
    pair = choose_pair(device, unknown, qubits)
    record = calibration.record_calibration(device, pair, rep_delay=problem.rep_delay)
    model = aer.open_device_model(unknown, bound, form, device.name, record, faults=noise)
    warnings = warn_of_pair(device, record, live=False)
    model.origin = model.origin.model_copy(update={"warnings": warnings})
    return model


def check_device(backend: Backend) -> None:
    """Refuse what is neither the name of one of IBM's devices nor a `BackendV2`."""
    # Reading the attributes themselves could go to the network.
    is_backend = {"target", "run"} <= {*dir(backend)} and not isinstance(backend, type)
    if is_ibm_name(backend) or is_backend:
        return
    refuse_primitive(backend)
    shown = repr(backend) if isinstance(backend, str) else f"of type {type(backend).__name__}"
    raise InputError(
        f"There is no backend {shown}; choose exact, aer, a fake backend such as fake_fez, "
        "a device such as ibm_fez, or least-busy."
    )
