"""The twins of a finished run: its problem without noise, and on its device's model."""

import hashlib
from dataclasses import replace

from qmetro_circuits.cases.grid import Simulation
from qmetro_circuits.circuits.unknowns import Field
from qmetro_circuits.errors import InputError
from qmetro_circuits.protocol.circuit import ZERO
from qmetro_circuits.report.case import name_run
from qmetro_circuits.simulators.base import read_noise
from qmetro_circuits.simulators.exact import ExactBackend
from qmetro_circuits.simulators.noise import Noise, StoredNoiseModel
from qmetro_circuits.source import Twin
from qmetro_circuits.workflow.problem import Problem
from qmetro_circuits.workflow.rebuild import rebuild_simulator
from qmetro_circuits.workflow.result import Result
from qmetro_circuits.workflow.summary import find_bell_share

#: The seconds of a T1 or a T2 that no circuit feels.
_NEVER = 1e9


def is_noiseless(result: Result) -> bool:
    """Say whether a run was simulated without any noise."""
    if not (result.problem and result.origin.is_seeded) or result.origin.calibration:
        return False
    noise = result.problem.noise
    return noise is None or (isinstance(noise, Noise) and noise in (Noise(), Noise(readout=(0, 0))))


def identify(result: Result) -> str:
    """Return a digest of a run's counts, by which its saved twins find it again."""
    counts = [record.counts.tolist() for record in result.rounds]
    return hashlib.sha256(str(counts).encode()).hexdigest()[:16]


def rebuild_model(result: Result) -> Simulation | None:
    """Return the simulator of a run, or the model of its device; None if it has neither."""
    origin, problem = result.origin, _copy_problem(result)
    if not (origin.calibration or origin.is_seeded):
        return None
    if isinstance(problem.noise, StoredNoiseModel) and not problem.noise.whole:
        raise InputError("its NoiseModel holds code, which a run folder cannot keep")
    simulator = rebuild_simulator(problem, origin)
    simulator.apparatus = result.apparatus or simulator.apparatus
    # A twin keeps the name of the device that it stands for.
    device = origin.twin and origin.twin.device
    if device or not origin.is_seeded:
        twin = _describe_twin(result).model_copy(update={"device": device or origin.name})
        marks = {"name": f"model of {twin.device}", "twin": twin}
        simulator.origin = simulator.origin.model_copy(update=marks)
    return Simulation(replace(problem, backend=simulator.origin.name), simulator)


def build_noiseless_twin(result: Result, model: Simulation | None) -> Simulation:
    """Return the run's problem without noise, with the same slices and kinds of circuit."""
    problem = replace(_copy_problem(result), backend="exact", noise=None, qubits=None)
    apparatus = model.simulator.apparatus if model else result.apparatus
    assert apparatus is not None  # it is lost only with the problem
    # Without noise, every kind of unknown gives the counts of a field.
    field = Field(problem.unknown.true_beta or (0, 0, 0))
    # Its pulses are perfect too, and its calibration says that nothing decays.
    ideal = replace(apparatus, coherence_time=None, pulse_pairs=0, drifts=False, pulse_time=0.0)
    if transmon := apparatus.transmon:
        quiet = replace(read_noise(transmon, Noise()), gap=transmon.gap, t1=_NEVER, t2=_NEVER)
        ideal = replace(ideal, transmon=quiet, noiseless=True)
    if transmon and problem.goal.ancilla is None:  # Without noise the planner might choose anew.
        goal = replace(problem.goal, ancilla=find_bell_share(result.rounds) > 0.5)
        problem = replace(problem, goal=goal)
    if start := problem.start:
        problem = replace(problem, start=replace(start, parameters={}, change=ZERO, age=0.0))
    simulator = ExactBackend(field, Noise(), ideal)
    simulator.origin = simulator.origin.model_copy(update={"twin": _describe_twin(result)})
    return Simulation(problem, simulator)


def _copy_problem(result: Result) -> Problem:
    """Return the problem, with β̂ for a truth that is unknown, and only the rounds that ran."""
    if (problem := result.problem) is None:
        raise InputError("its settings are damaged")
    if result.origin.imported:
        raise InputError("its circuits were planned elsewhere")
    if _is_estimated(result):
        problem = replace(problem, unknown=problem.unknown.plant(result.beta_hat))
    if not result.done:
        problem = replace(problem, goal=replace(problem.goal, rounds=result.rounds[-1].plan.number))
    return problem


def _is_estimated(result: Result) -> bool:
    return result.true_beta is None and not result.origin.is_seeded


def _describe_twin(result: Result) -> Twin:
    return result.origin.twin or Twin(
        of=name_run(result), run=identify(result), field_is_estimate=_is_estimated(result)
    )
