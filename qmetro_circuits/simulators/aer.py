"""Runs plans on Aer: ideal, with a `Noise`, with a noise model of gates, or as a device."""

import difflib
import functools

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.providers import BackendV2
from qiskit.result import Result
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

from qmetro_circuits.circuits import slicing
from qmetro_circuits.circuits.calibration import Calibration, rebuild_target
from qmetro_circuits.circuits.compiler import Bodies, Compiler
from qmetro_circuits.circuits.native import ANCILLA, PROBE, make_ideal_target
from qmetro_circuits.circuits.unknowns import Unknown
from qmetro_circuits.errors import BackendError, InputError
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.protocol.plan import Counts, Plan
from qmetro_circuits.simulators import noise_models
from qmetro_circuits.simulators.base import STILL, Simulator
from qmetro_circuits.simulators.noise import Noise, is_isotropic
from qmetro_circuits.source import Origin
from qmetro_circuits.theory.rotations import Array

#: Aer keeps every shot of a job in memory, so more than these run as several jobs.
_MOST_SHOTS = 1_000_000


class AerBackend(Simulator):
    """Simulates the two qubits of `compiler`.

    `model` holds the errors of gates and readout, and `noise` the decoherence that acts together
    with the field. A model that holds the decoherence too comes with `faults` in place of `noise`.
    `slice_time` converts the errors of gates to a rate in the continuous form.
    """

    compiler: Compiler

    def __init__(
        self,
        compiler: Compiler,
        apparatus: Apparatus,
        origin: Origin,
        *,
        slice_time: float,
        model: NoiseModel | None = None,
        noise: Noise | None = None,
        faults: Noise | None = None,
    ) -> None:
        self.apparatus, self.compiler, self.origin = apparatus, compiler, origin
        self.unknown, self.noise = compiler.unknown, noise or faults or Noise()
        self._channels = None
        if model or noise or faults or apparatus.slice_time:
            from qmetro_circuits.simulators.channels import Channels

            self._channels = Channels(compiler, noise, slice_time, self._execute)
        self._simulator = AerSimulator(
            # Noisy statevector runs with nearby seeds share their shots.
            method="density_matrix" if self._channels else "statevector",
            noise_model=model,
            max_parallel_threads=1,
            fusion_enable=False,
        )

    def fold(self, plan: Plan, shift: Array = STILL) -> list[QuantumCircuit]:
        """Return the circuits that Aer runs, each with its whole evolution as one instruction."""
        if self._channels is None:
            return self.compiler.compile(plan)
        shifts = {entangled: shift + self.list_shifts(entangled) for entangled in (False, True)}
        bodies: Bodies = {
            key: [(Instruction("superop", 2, 0, [channel], "evolution"), (PROBE, ANCILLA))]
            for key, channel in self._channels.compute(plan.settings, shifts).items()
        }
        return self.compiler.compile(plan, bodies)

    def sample(self, plan: Plan, seed: int, shift: Array = STILL) -> Counts:
        rng = np.random.default_rng(seed)
        circuits = self.fold(plan, shift)
        counts = np.zeros((len(circuits), 4), dtype=np.int64)
        owed = np.array([setting.shots for setting in plan.settings])
        while owed.any():
            # A job has one number of shots. Circuits that need fewer keep a random subset.
            shots = min(int(owed.max()), _MOST_SHOTS)
            rows = np.flatnonzero((owed > 0) & (owed >= min(shots // 2, shots - 2000)))
            result = self._execute([circuits[row] for row in rows], shots, int(rng.integers(2**62)))
            for row, outcome in zip(rows, result.results, strict=True):
                drawn = [outcome.data.counts.get(hex(key), 0) for key in range(4)]
                taken = min(shots, int(owed[row]))
                counts[row] += rng.multivariate_hypergeometric(drawn, taken)
                owed[row] -= taken
        return counts

    def _execute(self, circuits: list[QuantumCircuit], shots: int = 1, seed: int = 0) -> Result:
        result = self._simulator.run(circuits, shots=shots, seed_simulator=seed).result()
        if not result.success:
            reason = " ".join(str(result.status).split())
            raise BackendError(f"Aer could not run the round ({reason}); check the noise model.")
        return result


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
    calibration: Calibration,
    *,
    faults: Noise | None = None,
) -> AerBackend:
    """Return the model of a calibrated pair: a fake device, or the model of a real one.

    Its rounds are planned exactly as the real device's would be. `faults` are the drift, ZZ
    coupling and charge-parity splitting that the calibration does not list.
    """
    compiler = Compiler(unknown, rebuild_target(calibration, compact=True), (0, 1))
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
