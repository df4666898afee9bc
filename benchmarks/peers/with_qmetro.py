"""This package, with its default settings."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any
from unittest import mock

import numpy as np
from qiskit.providers import BackendV2
from qiskit_aer import AerSimulator

import qmetro_circuits as qm
from benchmarks.peers.worker import Answer


def measure_gate(device: BackendV2, *, bound: float, seconds: float, seed: int) -> Answer:
    return _to_answer(
        qm.run(qm.Gate("x"), bound, backend=device, qubits=(0, 1), qpu_budget=seconds)
    )


def measure_idle(device: BackendV2, *, bound: float, seconds: float, seed: int) -> Answer:
    return _to_answer(qm.run(qm.Idle(), bound, backend=device, qubits=(0, 1), qpu_budget=seconds))


def measure_chip(device: BackendV2, *, bound: float, seconds: float, seed: int) -> Answer:
    survey = qm.survey(qm.Idle(), bound, backend=device, qpu_budget=seconds)
    results = [survey.results[qubit] for qubit in range(device.num_qubits)]
    return {"beta": [r.beta_hat for r in results], "sigma": [r.sigma for r in results]}


def measure_field(
    beta: Sequence[float], *, backend: str, shots: int, rounds: int, seed: int
) -> Answer:
    with _time_in_aer() as seconds:
        result = qm.run(
            qm.Field(beta), bound=1, backend=backend, shots=shots, rounds=rounds, seed=seed
        )
    return _to_answer(result) | {"aer_seconds": sum(seconds)}


def _to_answer(result: Any) -> Answer:
    sigma = np.sqrt(np.diag(result.covariance))
    return {"beta": result.beta_hat, "sigma": sigma, "total_time": result.total_time}


@contextmanager
def _time_in_aer() -> Iterator[list[float]]:
    """Collect the CPU seconds from each call of `AerSimulator.run` to its result."""
    seconds, run = [], AerSimulator.run

    def timed(*arguments: Any, **options: Any) -> Any:
        start = time.process_time()
        job = run(*arguments, **options)
        job.result()
        seconds.append(time.process_time() - start)
        return job

    with mock.patch.object(AerSimulator, "run", timed):
        yield seconds
