"""The script that a Qiskit user would write: `transpile`, a sampler and a SciPy fit each round."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeFez
from scipy.optimize import minimize

from benchmarks.peers.bell_model import ANGLE, BASES, FIRST_TIME, Array, probabilities
from benchmarks.peers.worker import Answer

_KEYS = ("00", "10", "11", "01")
_GRID = np.array(list(product(np.linspace(-1.5, 1.5, 40), repeat=3)))
_GRID = _GRID[np.linalg.norm(_GRID, axis=1) < np.pi / 2]
_LOG_CHANCES = np.log(probabilities(_GRID) + 1e-3).reshape(-1, 12)


def measure_field(
    beta: Sequence[float], *, backend: str, shots: int, rounds: int, seed: int
) -> Answer:
    """Fit each round from the best points of a grid, with error bars from the Fisher matrix."""
    device = FakeFez() if backend == "fake_fez" else AerSimulator()
    simulator = AerSimulator.from_backend(device) if backend == "fake_fez" else device
    seeds = np.random.default_rng(seed).integers(2**31, size=rounds).tolist()
    control, time, total_time = np.zeros(3), FIRST_TIME, 0.0
    for round_seed in seeds:
        circuits = [_build(beta, control, time, basis) for basis in BASES]
        circuits = transpile(circuits, device, seed_transpiler=round_seed)
        sampler = SamplerV2.from_backend(simulator, seed=round_seed)
        found = [p.data.meas.get_counts() for p in sampler.run(circuits, shots=shots // 3).result()]
        counts = np.array([[row.get(key, 0) for key in _KEYS] for row in found])
        starts = _GRID[np.argsort(_LOG_CHANCES @ counts.ravel())[-3:]]
        fits = [minimize(_surprise, x, args=(counts,), method="Nelder-Mead") for x in starts]
        control = control + min(fits, key=lambda fit: fit.fun).x / time
        sigma = np.full(3, 1 / (2 * time * np.sqrt(shots)))
        total_time += counts.sum() * time
        time = ANGLE / np.linalg.norm(sigma)
    return {"beta": control, "sigma": sigma, "total_time": total_time}


def _build(beta: Sequence[float], control: Array, time: float, basis: Array) -> QuantumCircuit:
    """Return a circuit whose evolution is one gate, which is the cheapest that a script can do."""
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.barrier()
    circuit.rv(*(2 * time * (np.array(beta) - control)), 0)
    circuit.barrier()
    circuit.rv(*(2 * basis[1:] / np.sinc(np.arccos(basis[0]) / np.pi)), 0)
    circuit.cx(0, 1)
    circuit.h(0)
    circuit.measure_all()
    return circuit


def _surprise(turn: Array, counts: Array) -> float:
    return -float((counts * np.log(probabilities(turn) + 1e-9)).sum())
