"""The start of a survey: its layers, and a run for each pair as it is calibrated now."""

import statistics
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from qmetro_circuits.circuits import calibration, slicing
from qmetro_circuits.circuits.compiler import Compiler
from qmetro_circuits.devices.health import warn_of_age
from qmetro_circuits.errors import InputError
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.source import Origin, derive_seed
from qmetro_circuits.surveys import budget, layout
from qmetro_circuits.surveys.records import SurveyHeader
from qmetro_circuits.workflow.earlier import begin_from
from qmetro_circuits.workflow.forecast import plant_at_random
from qmetro_circuits.workflow.on_device import limit_shots
from qmetro_circuits.workflow.problem import Problem
from qmetro_circuits.workflow.records import Stamp
from qmetro_circuits.workflow.result import Result
from qmetro_circuits.workflow.state import RunState

if TYPE_CHECKING:
    from qiskit.providers import BackendV2

#: No evolution is longer than this many of the chip's median coherence times. A higher limit
#: serves the best qubits, and makes every shot wait for them.
_LONGEST = 3.0


def set_up(
    problem: Problem,
    backend: "BackendV2",
    origin: Origin,
    qpu_budget: float,
    probes: Iterable[int] | None,
    jobs: int = 2,
    earlier: Mapping[int, Result] | None = None,
) -> tuple[SurveyHeader, dict[int, RunState]]:
    """Return the survey's header and each probe's run, or refuse a survey that cannot be made.

    A probe starts from its `earlier` result if that is ok, and keeps its ancilla if that works.
    """
    chip, target, stamp = layout.Chip.read(backend), backend.target, Stamp.begin()
    if chip.num_qubits < 2:
        raise InputError(
            f"{origin.name} states no qubits to pair up; choose a device or its model."
        )
    wanted = layout.check_probes(probes, chip.num_qubits)
    ancillas, skipped = layout.list_ancillas(backend, wanted, problem.unknown)
    earlier = earlier or {}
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

    def describe_all(driven_ancillas: bool) -> list[list[layout.Pair]]:
        layers = layout.choose_layers(chip, ancillas, driven_ancillas=driven_ancillas)
        described.clear()
        for pair in (pair for layer in layers for pair in layer):
            try:
                described[pair[0]] = describe(pair)
            except InputError as error:
                skipped[pair[0]] = str(error).rstrip(".")
        return layers

    described: dict[int, tuple[Apparatus, Origin]] = {}
    # Ancillas that rest let more pairs run at once, and a transmon's gate loses little by that.
    asked = problem.goal.ancilla
    driven = problem.unknown.waits if asked is None else asked
    layers = describe_all(driven)
    if asked is None and not (driven or all(each.transmon for each, _ in described.values())):
        layers = describe_all(driven := True)

    shot = max((each.prices.shot for each, _ in described.values() if each.prices), default=0.0)
    share = budget.share_out(qpu_budget, max(1, len(layers)), jobs, shot, origin)
    goal = replace(problem.goal, qpu_budget=share, rounds=jobs, ancilla=asked if driven else False)
    times = [each.coherence_time for each, _ in described.values() if each.coherence_time]
    longest = _LONGEST * statistics.median(times) if times else None
    runs = {}
    for probe, (apparatus, place) in sorted(described.items()):
        seed, unknown = derive_seed(problem.seed or 0, probe), problem.unknown
        before = earlier.get(probe)
        if origin.is_seeded:
            if before and unknown.true_beta is None:  # The simulated chip stays the same chip.
                unknown = unknown.plant(before.true_beta)
            unknown = plant_at_random(unknown, goal.bound, seed)
        own = replace(
            problem, unknown=unknown, goal=goal, qubits=place.qubits, seed=seed, terms=None
        )
        if before and before.status == "ok":
            own = begin_from(own, before)
        try:
            runs[probe] = RunState.start(own, replace(apparatus, max_time=longest), place)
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
    return header, runs
