"""The start of a survey: its layers, and a run for each pair as it is calibrated now."""

import math
import os
import statistics
from collections.abc import Iterable, Mapping
from dataclasses import replace

from qiskit.providers import BackendV2

from qmetro_circuits import limits, units
from qmetro_circuits.circuits import calibration, slicing
from qmetro_circuits.circuits.compiler import Compiler
from qmetro_circuits.control.budget import FEWEST_SHOTS, SAFE_SHARE
from qmetro_circuits.devices.device import Device
from qmetro_circuits.devices.health import warn_of_age
from qmetro_circuits.devices.ibm.limits import MAX_EXECUTIONS
from qmetro_circuits.devices.ledger import JOB_OVERHEAD_SECONDS, LONGEST_JOB_SECONDS, Terms
from qmetro_circuits.errors import InputError
from qmetro_circuits.protocol.apparatus import TYPICAL_PRICES, Apparatus
from qmetro_circuits.simulators.noise import Noise
from qmetro_circuits.source import Origin, derive_seed
from qmetro_circuits.storage import PathLike
from qmetro_circuits.surveys import layout
from qmetro_circuits.surveys.records import SurveyHeader
from qmetro_circuits.surveys.result import Survey, is_survey, open_survey
from qmetro_circuits.surveys.state import SurveyState
from qmetro_circuits.text import count
from qmetro_circuits.workflow.earlier import begin_from, check_alike
from qmetro_circuits.workflow.forecast import plant_at_random
from qmetro_circuits.workflow.on_device import limit_shots, open_chip
from qmetro_circuits.workflow.problem import Problem
from qmetro_circuits.workflow.records import Stamp
from qmetro_circuits.workflow.result import Result
from qmetro_circuits.workflow.select import Backend
from qmetro_circuits.workflow.state import RunState

#: No evolution is longer than this many of the chip's median coherence times. A higher limit
#: serves the best qubits, and makes every shot wait for them.
_LONGEST = 3.0
#: The least budget allows for shots that take this many times their pause, as long circuits do.
_LONG_SHOT = 1.5
_ONE_JOB = (
    ", or make do with one job: from an earlier survey with start_from, or in a run of one qubit "
    "with rounds=1"
)


def prepare(
    problem: Problem,
    backend: Backend,
    terms: Terms,
    qpu_budget: float | str,
    probes: Iterable[int] | None,
    start_from: Survey | PathLike | None,
) -> tuple[Device | None, SurveyState]:
    """Return the device, or None for a fake backend, and the survey as it would start."""
    _check_problem(problem, backend)
    seconds = float(units.check_positive("qpu_budget", qpu_budget, units.QPU_UNITS))
    jobs, earlier = 2, {}
    if start_from is not None:
        before = _open_earlier(start_from)
        if before.origin.provider == "ibm" and backend == "least-busy":
            backend, problem = before.origin.name, replace(problem, backend=before.origin.name)
        check_alike(problem, before.problem, before.origin.name)
        jobs, earlier = 1, dict(before.results)
        probes = [*before.results, *before.skipped] if probes is None else probes
    device, chip, problem, origin = open_chip(problem, backend, terms, seconds)
    return device, set_up(problem, chip, origin, seconds, probes, jobs, earlier)


def _check_problem(problem: Problem, backend: Backend) -> None:
    unknown, noise, name = problem.unknown, problem.noise, problem.backend
    if unknown.is_applied or not unknown.has_circuits:
        raise InputError(
            "A survey measures the qubits' own errors; give qm.Idle() or qm.Gate(...)."
        )
    if unknown.probe is not None:
        raise InputError(
            f"The gate's circuit names qubit {unknown.probe}, but a survey puts its gate on every "
            "probe; give a one-qubit circuit."
        )
    if backend in ("exact", "aer"):
        raise InputError(f"{name} has no chip; choose a device, or a fake backend like fake_fez.")
    if type(backend).__name__ == "AerSimulator" and (noise or unknown.true_beta):
        raise InputError(
            "A survey runs an AerSimulator as it is, so it cannot add noise or a planted value; "
            "for those, give the backend that it was made from, or a fake one such as fake_fez."
        )
    if noise is not None and not (isinstance(noise, Noise) and noise in (noise.faults, Noise())):
        raise InputError(f"{name} brings its own noise; give only drift, zz and parity.")


def _open_earlier(given: Survey | PathLike) -> Survey:
    if not is_survey(given):
        shown = given if isinstance(given, str | os.PathLike) else f"a {type(given).__name__}"
        raise InputError(f"start_from is {shown}, and no survey; give a Survey or its folder.")
    survey = open_survey(given)
    if not any(result.status == "ok" for result in survey.results.values()):
        raise InputError("The earlier survey has no result that is ok; leave start_from out.")
    return survey


def set_up(
    problem: Problem,
    backend: BackendV2,
    origin: Origin,
    qpu_budget: float,
    probes: Iterable[int] | None = None,
    jobs: int = 2,
    earlier: Mapping[int, Result] = {},
) -> SurveyState:
    """Return the survey with a run for each probe, or refuse one that cannot be made.

    A probe starts from its `earlier` result if that is ok, and keeps its ancilla if that works.
    """
    chip, target, stamp = layout.Chip.read(backend), backend.target, Stamp.begin()
    if chip.num_qubits < 2:
        raise InputError(f"{origin.name} lists no qubits to pair up; choose a chip like fake_fez.")
    wanted = layout.check_probes(probes, chip.num_qubits)
    ancillas, skipped = layout.list_ancillas(backend, wanted, problem.unknown)
    for probe, ancilla in (pair for result in earlier.values() if (pair := result.origin.qubits)):
        if ancilla in ancillas.get(probe, ()):
            ancillas[probe] = [ancilla]
    properties = calibration.read_properties(backend)

    def describe(pair: layout.Pair) -> tuple[Apparatus, Origin]:
        record = calibration.record_calibration(backend, pair, properties, problem.rep_delay)
        compiler = Compiler(problem.unknown, target, pair)
        apparatus = slicing.describe_device(compiler, problem.goal.bound, record)
        marks = {"qubits": pair, "calibration": record, "survey": stamp.id}
        return limit_shots(apparatus, origin.provider), origin.model_copy(update=marks)

    # Ancillas that rest let more pairs run at once, and a transmon's gate loses little by that.
    asked = problem.goal.ancilla
    for driven in (problem.unknown.waits, True) if asked is None else (asked,):
        layers, described = layout.choose_layers(chip, ancillas, driven_ancillas=driven), {}
        for pair in (pair for layer in layers for pair in layer):
            try:
                described[pair[0]] = describe(pair)
            except InputError as error:
                skipped[pair[0]] = str(error).rstrip(".")
        if driven or all(each.transmon for each, _ in described.values()):
            break

    shot = max((each.prices.shot for each, _ in described.values() if each.prices), default=0.0)
    share = _share_out(qpu_budget, max(1, len(layers)), jobs, shot, origin)
    goal = replace(problem.goal, qpu_budget=share, rounds=jobs, ancilla=asked if driven else False)
    times = [each.coherence_time for each, _ in described.values() if each.coherence_time]
    longest = _LONGEST * statistics.median(times) if times else None
    common, runs = replace(problem, goal=goal, terms=None), {}
    for probe, (apparatus, place) in sorted(described.items()):
        seed, unknown = derive_seed(problem.seed or 0, probe), problem.unknown
        before = earlier.get(probe)
        if origin.is_seeded:
            if before and unknown.true_beta is None:  # The simulated chip stays the same chip.
                unknown = unknown.plant(before.true_beta)
            unknown = plant_at_random(unknown, goal.bound, seed)
        own = replace(common, unknown=unknown, qubits=place.qubits, seed=seed)
        if before and before.status == "ok":
            own = begin_from(own, before)
        try:
            shared = replace(apparatus, max_time=longest, shares_jobs=True)
            runs[probe] = RunState.start(own, shared, place)
        except InputError as error:
            skipped[probe] = str(error).rstrip(".")
    if not runs:
        probe, reason = min(skipped.items())
        raise InputError(f"No qubit of {origin.name} can be measured. Qubit {probe}: {reason}.")

    kept = [left for layer in layers if (left := [pair for pair in layer if pair[0] in runs])]
    if origin.provider == "ibm":
        origin = origin.model_copy(update={"warnings": warn_of_age(backend, [*runs], "a qubit's")})
    header = SurveyHeader(
        **dict(stamp),
        settings=problem,
        backend=origin,
        qpu_budget=qpu_budget,
        chip=chip,
        jobs=jobs,
        layers=tuple(map(tuple, kept)),
        skipped={probe: skipped[probe] for probe in sorted(skipped.keys() - runs.keys())},
    )
    return SurveyState(header, runs)


def _share_out(budget: float, layers: int, jobs: int, shot_seconds: float, origin: Origin) -> float:
    """Return the budget that a pair's controller plans with: the jobs, and its layer's shots.

    A budget that is too small for its jobs, or too large for the limits on one, is refused.
    """
    fewest, fixed = layers * FEWEST_SHOTS * shot_seconds * _LONG_SHOT, jobs * JOB_OVERHEAD_SECONDS
    most, whose = limits.MAX_SHOTS * (shot_seconds or TYPICAL_PRICES.shot), "the"
    if origin.provider == "ibm":
        fewest = math.ceil(fewest / SAFE_SHARE)
        most, whose = min(MAX_EXECUTIONS * shot_seconds, LONGEST_JOB_SECONDS), "IBM's"
    if budget > math.floor(most):
        raise InputError(
            f"qpu_budget is {budget:g} s, which makes a job too large for {whose} limits on "
            f"its shots and its length; give at most {math.floor(most)}."
        )
    if budget < (least := math.ceil(10 * (fixed + jobs * fewest) - 1e-9) / 10):
        raise InputError(
            f"qpu_budget is {budget:g} s, too little for {count(jobs, 'job')} on these qubits; "
            f"give at least {least:g}{_ONE_JOB * (jobs == 2)}."
        )
    return fixed + (budget - fixed) / layers
