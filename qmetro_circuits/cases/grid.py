"""Every combination of the swept arguments of `run`, each on a simulator."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from qmetro_circuits.circuits.unknowns import Field
from qmetro_circuits.errors import InputError
from qmetro_circuits.simulators.base import Simulator
from qmetro_circuits.simulators.noise import Noise
from qmetro_circuits.workflow import select
from qmetro_circuits.workflow.folder import HEADER
from qmetro_circuits.workflow.loop import drive, simulate
from qmetro_circuits.workflow.problem import MAX_LABEL, Problem
from qmetro_circuits.workflow.result import Result
from qmetro_circuits.workflow.saved import announce
from qmetro_circuits.workflow.state import RunState

MAX_CASES = 1000
#: The arguments of one case by their names, as the user gave them.
Arguments = dict[str, Any]


@dataclass(frozen=True)
class Simulation:
    """A problem, and the simulator that runs it."""

    problem: Problem
    simulator: Simulator

    def run(self, seed: int, label: str = "", out: Path | None = None) -> Result:
        """Return the run that `qm.run` would make with this seed, going on from what `out` has."""
        problem = replace(self.problem, seed=seed, label=label[:MAX_LABEL] or None)
        if out is None or not (out / HEADER).exists():
            return simulate(problem, self.simulator, out)
        with RunState.reopen(out) as state:
            drive(state, self.simulator)
            return state.result()


def sweep(choices: Mapping[str, object]) -> list[Arguments]:
    """Return every combination of the values. A list, or any other iterable, holds several.

    >>> sweep({"policy": "auto", "shots": [10, 20]})
    [{'policy': 'auto', 'shots': 10}, {'policy': 'auto', 'shots': 20}]
    """
    axes = {name: _list_values(name, value) for name, value in choices.items()}
    check_case_count(math.prod(map(len, axes.values())))
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def check_case_count(count: int) -> None:
    """Refuse more cases than a grid may have."""
    if count > MAX_CASES:
        raise InputError(
            f"That makes {count:,} cases, over the limit of {MAX_CASES:,}; sweep fewer values."
        )


def share_out(combinations: Sequence[Arguments]) -> list[Arguments]:
    """Give each noise and pair of qubits only to the backends that take one.

    What no backend takes stays where it is, so that `open_simulation` refuses it.
    """
    noises = [c.get("noise") for c in combinations if not _brings_noise(c)]
    pairs = [c.get("qubits") for c in combinations if _has_qubits(c)]
    shared: list[Arguments] = []
    for given in combinations:
        case = dict(given)
        if not _has_qubits(case) and case.get("qubits") in pairs:
            case["qubits"] = None
        if _brings_noise(case) and case.get("noise") in noises:
            case["noise"] = _keep_faults(case)
            if case in shared:
                continue
        shared.append(case)
    return shared


def is_prediction(backend: select.Backend) -> bool:
    """Say whether `backend` is the simulator of a device's model, without importing Aer."""
    return type(backend).__module__ == "qmetro_circuits.characterization.simulator"


def open_simulation(problem: Problem, backend: select.Backend) -> Simulation:
    """Return a case ready to run. One that cannot start is refused here, before anything runs."""
    simulator = select.open_simulator(problem, backend)
    problem.make_controller(simulator.apparatus)
    announce(simulator.origin.warnings)
    return Simulation(problem, simulator)


def _list_values(name: str, given: object) -> list[object]:
    given = given.tolist() if isinstance(given, np.ndarray) else given
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not values:
        raise InputError(f"{name} is empty; give at least one value, or leave it out.")
    return values


def _brings_noise(case: Arguments) -> bool:
    backend = case.get("backend", "exact")
    backend, own, _ = select.unwrap_aer(
        backend, case.get("unknown") or Field((0, 0, 0)), None, case.get("qubits")
    )
    return backend not in ("exact", "aer") or own is not None


def _keep_faults(case: Arguments) -> Noise | None:
    """Return the part of a noise that a fake backend takes. An `AerSimulator` takes none."""
    noise, backend = case.get("noise"), case["backend"]
    return noise.faults if isinstance(noise, Noise) and select.is_simulator(backend) else None


def _has_qubits(case: Arguments) -> bool:
    return _brings_noise(case) or not isinstance(case.get("noise"), Noise | None)
