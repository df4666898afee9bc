"""Runs plans on Aer: ideal, with a `Noise`, or with a noise model of gates."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.result import Result
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

from qmetro_circuits.circuits.compiler import Compiler
from qmetro_circuits.circuits.native import ANCILLA, PROBE
from qmetro_circuits.errors import BackendError
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.protocol.plan import Counts, Plan
from qmetro_circuits.simulators.base import STILL, Simulator, list_shifts
from qmetro_circuits.simulators.noise import Noise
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
        lines = {
            entangled: shift + list_shifts(self.noise, self.apparatus, self.unknown, entangled)
            for entangled in (False, True)
        }
        bodies = {
            key: [(Instruction("superop", 2, 0, [channel], "evolution"), (PROBE, ANCILLA))]
            for key, channel in self._channels.compute(plan.settings, lines).items()
        }
        return self.compiler.surround(plan, (bodies[s.evolution] for s in plan.settings))

    def sample(self, plan: Plan, seed: int, shift: Array = STILL) -> Counts:
        """Return the counts of each circuit."""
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
