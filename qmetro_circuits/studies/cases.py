"""The cases of a study: each is one choice of the arguments of `run`, keyed by its content."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from qmetro_circuits import limits, units
from qmetro_circuits.cases import grid, naming
from qmetro_circuits.circuits.unknowns import Field, Unknown
from qmetro_circuits.control.goal import DEFAULT_SHOTS, Goal
from qmetro_circuits.errors import InputError
from qmetro_circuits.simulators.noise import Noise
from qmetro_circuits.source import Origin
from qmetro_circuits.workflow import select
from qmetro_circuits.workflow.problem import Problem, check_unknown

MAX_TRIALS = 10**8
DEFAULT_TRIALS = 1000


@dataclass(frozen=True)
class StudyCase:
    """Settings that many trials share.

    Attributes:
        problem: That of each run. The seed is the study's, and each trial derives its own.
        origin: Its simulator, with the calibration from which a worker builds a device's model.
        radius: Each trial draws β from the ball of this radius; None if β is given.
        trials: How many trials are wanted.
        content: All that decides a trial besides its number, as JSON data.
        key: A hash of the content.
    """

    problem: Problem
    origin: Origin
    radius: float | None
    trials: int
    content: Mapping[str, Any]
    key: str


def build_cases(combinations: Sequence[grid.Arguments]) -> list[StudyCase]:
    """Return the distinct cases, each checked as `run` would check it."""
    grid.check_case_count(len(combinations))
    cases: dict[str, StudyCase] = {}
    for arguments in grid.share_out(combinations):
        case = _build_case(**arguments)
        if case.key not in cases or case.trials > cases[case.key].trials:
            cases[case.key] = case
    return list(cases.values())


def _build_case(
    *,
    unknown: Unknown | None = None,
    bound: float | None = None,
    backend: select.Backend = "exact",
    noise: select.AnyNoise = None,
    form: str | None = None,
    qubits: tuple[int, int] | None = None,
    radius: float | None = None,
    trials: int = DEFAULT_TRIALS,
    seed: int = 0,
    label: str | None = None,
    **stopping: float | str | None,
) -> StudyCase:
    backend, noise, qubits = select.unwrap_aer(backend, unknown or Field((0, 0, 0)), noise, qubits)
    if grid.is_prediction(backend):
        raise InputError(
            "A study scores runs against the true β, which a device model's own errors shift; "
            "repeat runs on it with qm.compare(unknown, bound, backend=..., repeats=20)."
        )
    if not select.is_simulator(backend):
        name = repr(backend) if isinstance(backend, str) else f"a {type(backend).__name__} object"
        raise InputError(
            f"The backend is {name}, but a study runs only on simulators, and never on hardware; "
            "choose exact, aer, an AerSimulator, or a fake backend such as fake_fez or FakeFez()."
        )
    if bound is None and isinstance(unknown, Unknown) and any(unknown.units):
        raise InputError("An idle field or a gate needs a bound; give one, such as 1e5 or 0.05.")
    goal = _spell_out(Goal(bound=1.0 if bound is None else bound, **stopping))
    if unknown is not None:
        check_unknown(unknown)
    if unknown is None or unknown.true_beta is None:
        if radius is not None:
            radius = units.check_positive("radius", radius, units.FIELD_UNITS)
        radius = radius or goal.bound
        if unknown is None and radius > goal.bound:
            raise InputError(
                f"radius is {units.show(radius)}, over the bound of {units.show(goal.bound)}; "
                "raise the bound."
            )
        unknown = (unknown or Field((0, 0, 0))).plant((0, 0, 0))
        unknown = unknown.with_units() if units.list_units([radius]) else unknown
    elif radius is not None:
        raise InputError(
            "radius is for a β that is drawn at random, but β is given; leave one out."
        )
    problem = Problem(
        unknown=unknown,
        goal=goal,
        backend=select.read_name(backend),
        noise=None if isinstance(noise, Noise) and noise == Noise() else noise,
        form=form,
        qubits=qubits,
        seed=limits.check_integer("seed", seed, least=0, most=2**128),
        label=label,
    )
    trials = limits.check_integer("trials", trials, least=1, most=MAX_TRIALS)
    content = problem.encode()
    if not (content["noise"] or {}).get("whole", True):
        raise InputError(
            "This NoiseModel has passes, which are code and cannot be kept with a study; use a "
            "fake backend such as fake_fez, or a model without them."
        )
    origin = grid.open_simulation(problem, backend).simulator.origin
    if origin.calibration and not isinstance(backend, str) and not _is_stock(problem, origin):
        content["calibration"] = _hash(origin.calibration.model_dump())[:6]
    del content["label"]
    content["radius"] = radius
    if radius is not None:
        content["unknown"]["beta"] = None
    return StudyCase(problem, origin, radius, trials, content, _hash(content))


def _is_stock(problem: Problem, origin: Origin) -> bool:
    """Say whether a backend object is just the fake backend that its name would give."""
    with contextlib.suppress(InputError):
        return select.is_simulator(origin.name) and select.open_simulator(problem).origin == origin
    return False


def _spell_out(goal: Goal) -> Goal:
    """Fill in the defaults, so that naming one does not make another case."""
    if goal.time_budget or goal.qpu_budget:
        return goal
    rounds = goal.most_rounds if goal.target_error is None else goal.rounds
    return replace(goal, shots=goal.shots or DEFAULT_SHOTS, rounds=rounds)


def _hash(content: Mapping[str, object]) -> str:
    # What is not set is left out, so that a setting added later keeps the old keys.
    given = {name: value for name, value in content.items() if value is not None}
    given.pop("unit", None)  # It only says how to show the figures.
    return naming.abbreviate(given, 16)
