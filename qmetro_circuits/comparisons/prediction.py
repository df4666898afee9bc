"""The simulator of a model of a device, as a case of a comparison."""

import numpy as np

from qmetro_circuits.circuits.compiler import Compiler
from qmetro_circuits.devices.device import tabulate
from qmetro_circuits.protocol.plan import Counts, Plan
from qmetro_circuits.simulators.base import STILL, Simulator
from qmetro_circuits.simulators.noise import Noise
from qmetro_circuits.source import derive_seed
from qmetro_circuits.theory.rotations import Array
from qmetro_circuits.workflow import on_device, select
from qmetro_circuits.workflow.problem import Problem


class Prediction(Simulator):
    """Runs the very circuits that the device would get."""

    def __init__(self, problem: Problem, backend: select.Backend) -> None:
        device, self.apparatus, self.origin, _ = on_device.open_pair(problem, backend)
        self.unknown, self.noise, self._run = problem.unknown, Noise(), device.backend.run
        self._compile = Compiler(self.unknown, device.target, self.origin.qubits or (0, 1)).compile

    def sample(self, plan: Plan, seed: int, shift: Array = STILL) -> Counts:
        pairs = zip(self._compile(plan), plan.settings, strict=True)
        jobs = [
            self._run(circuit, shots=setting.shots, seed_simulator=derive_seed(seed, k))
            for k, (circuit, setting) in enumerate(pairs)
        ]
        return np.asarray(tabulate([job.result().get_counts() for job in jobs])[:, 0])
