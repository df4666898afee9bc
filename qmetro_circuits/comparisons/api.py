"""`compare`."""

from collections.abc import Iterable
from dataclasses import fields, replace

from qmetro_circuits import limits
from qmetro_circuits.cases import grid, naming
from qmetro_circuits.characterization.history import History
from qmetro_circuits.characterization.model import DeviceModel, is_model
from qmetro_circuits.circuits.unknowns import Unknown
from qmetro_circuits.comparisons.builder import Builder, Progress
from qmetro_circuits.comparisons.saved import gather_runs, list_subjects
from qmetro_circuits.comparisons.twins import identify
from qmetro_circuits.comparisons.unfinished import open_notes
from qmetro_circuits.control.goal import Goal
from qmetro_circuits.errors import InputError
from qmetro_circuits.report import files
from qmetro_circuits.report.comparison import Comparison, Run
from qmetro_circuits.simulators.base import describe_dry_run
from qmetro_circuits.storage import PathLike
from qmetro_circuits.surveys.change import SurveyChange, compare_surveys
from qmetro_circuits.surveys.result import Survey
from qmetro_circuits.workflow import select
from qmetro_circuits.workflow.folder import Folder
from qmetro_circuits.workflow.problem import Problem, check_qubits

MAX_CASES = 36
MAX_REPEATS = 1000
#: The arguments of `compare` that saved runs bring with them.
_POSED = {"backend", "noise", "qubits", "form", *(field.name for field in fields(Goal))}


def compare(
    subject: Unknown | Run | Iterable[Run | Survey | DeviceModel],
    bound: float | None = None,
    *,
    backend: select.Backend | Iterable[select.Backend] | None = None,
    noise: "select.AnyNoise | Iterable[select.AnyNoise]" = None,
    policy: str | Iterable[str] | None = None,
    shots: int | None = None,
    rounds: int | None = None,
    time_budget: float | None = None,
    target_error: float | None = None,
    qpu_budget: float | str | None = None,
    ancilla: bool | Iterable[bool | None] | None = None,
    qubits: tuple[int, int] | None = None,
    form: str | None = None,
    repeats: int = 1,
    twins: bool = True,
    causes: bool = True,
    seed: int | None = None,
    out: PathLike | None = None,
    progress: Progress | None = None,
) -> Comparison | SurveyChange | History:
    """Set runs side by side, and say what the noise cost. Nothing is submitted to hardware.

    Args:
        subject: An unknown, to run on every combination of `backend`, `noise`, `policy` and
            `ancilla`, each of which may be a list;
            or results and run folders, those of hardware included;
            or two surveys or their folders, which give a `SurveyChange`;
            or more surveys, or models of a device, which give each figure against the date.
        bound: For an unknown, as in `run`.
        shots, rounds, time_budget, target_error, qpu_budget, qubits, form: As in `run`.
        backend: "exact", "aer", fake backends such as "fake_fez", or `model.simulator()`. By
            default "aer", and "fake_fez" too if there is nothing else to compare.
        noise: Each a `Noise`, an Aer `NoiseModel` or None. Fake backends bring their own.
        policy: Names of policies; "auto" by default.
        ancilla: As in `run`, or a list of choices to compare. With None, several cases on a
            transmon all run the probe alone, so that their circuits are of one kind.
        repeats: How often each simulated case is run.
        twins: Simulate each noisy case again without noise, unless another case is that, and a
            hardware run also from its calibration data.
        causes: Find what each source of noise costs, by switching it off.
        seed: The first run of each case has this seed, the next `seed + 1`, and so on.
        out: A folder for the new runs and `report.html`. None writes nothing. If the
            call is interrupted, the same call carries on from what the folder holds.
        progress: Called before each run with its task, the runs done, and their number.

    >>> field = qm.Field((0.8, -0.5, 0.3))
    >>> noise = qm.Noise(depolarizing=0.1)
    >>> found = qm.compare(field, 1.5, backend="exact", noise=noise, rounds=2, seed=1)
    >>> [case.name for case in found.cases]
    ['exact, γ=0.1', 'noiseless twin']
    """
    problem = {name: value for name, value in locals().items() if name in _POSED}
    repeats = limits.check_integer("repeats", repeats, least=1, most=MAX_REPEATS)
    if seed is not None:
        seed = limits.check_integer("seed", seed, least=0, most=2**127)
    folder = None if out is None else Folder(out).path
    sides = list_subjects(subject)
    if chips := [*filter(files.is_chip, sides)]:
        is_set = repeats > 1 or any(value is not None for value in problem.values())
        if len(chips) < max(2, len(sides)) or is_set:
            for chip in chips:
                files.open_chip(chip)  # The paper's experiment has a refusal of its own.
            if len(chips) < len(sides):
                raise InputError(
                    "One of these is no survey or device model; compare runs on their own."
                )
            raise InputError("Give at least two surveys or device models, and no other settings.")
        dated = len(sides) > 2 or any(map(is_model, sides))
        change = History(sides) if dated else compare_surveys(sides)
        if folder is not None:
            files.write_report(change, folder / files.REPORT)
        return change
    models, saved = [], []
    if isinstance(subject, Unknown):
        models = _build_grid(subject, problem)
    else:
        saved = gather_runs(sides)
        if given := [name for name, value in problem.items() if value is not None]:
            raise InputError(f"Saved runs bring their own settings; leave {given[0]} out.")
        _check_count(len(saved))
    asked = [(model.problem.encode(), model.simulator.origin) for _, model in models]
    counts = [identify(run) for _, runs in saved for run in runs]
    with open_notes(folder, (asked, counts, repeats, twins, causes), seed) as notes:
        builder = Builder(notes, repeats, folder, progress)
        cases = [builder.run(*entry) for entry in models]
        cases += [builder.adopt(*entry) for entry in saved]
        comparison = Comparison(tuple(builder.explain(cases, twins=twins, causes=causes)), folder)
        if folder is not None:
            files.write_report(comparison, folder / files.REPORT)
    return comparison


def _build_grid(unknown: Unknown, given: grid.Arguments) -> list[tuple[str, grid.Simulation]]:
    """Return each case's name and model. Every argument is checked before anything runs."""
    shared = given | {"unknown": unknown, "qubits": check_qubits(given["qubits"])}
    swept = {name: shared.pop(name) for name in ("backend", "noise", "policy", "ancilla")}
    if swept["backend"] is None:
        alone = swept["noise"] is None and swept["policy"] is None
        alone &= not isinstance(swept["ancilla"], Iterable)
        swept["backend"] = ["aer", "fake_fez"] if alone else "aer"
    swept["policy"] = "auto" if swept["policy"] is None else swept["policy"]
    combinations = grid.share_out([case | shared for case in grid.sweep(swept)])
    _check_count(len(combinations))
    models = _match_circuits([_open_case(**case) for case in combinations])
    return list(zip(naming.name_in_full([m.problem.encode() for m in models]), models, strict=True))


def _match_circuits(models: list[grid.Simulation]) -> list[grid.Simulation]:
    """Return the cases with one kind of circuit, but for a choice of `ancilla` that is compared.

    If one is a transmon, all run as one where they can. Left to itself, the planner would mix
    circuits differently for each policy and noise, so they then run the probe alone.
    """
    if len(models) < 2 or not any(model.simulator.apparatus.transmon for model in models):
        return models
    is_open = all(model.problem.goal.ancilla is None for model in models)
    held = []
    for model in models:
        problem, simulator = model.problem, model.simulator
        if not simulator.apparatus.transmon:
            budgeted = bool(problem.goal.qpu_budget)
            simulator.apparatus = describe_dry_run(simulator, budgeted=budgeted, as_transmon=True)
        goal = replace(problem.goal, ancilla=False) if is_open else problem.goal
        held.append(grid.Simulation(replace(problem, goal=goal), simulator))
    return held


def _open_case(
    unknown: Unknown,
    backend: select.Backend,
    noise: select.AnyNoise,
    qubits: select.Qubits,
    form: str | None,
    **goal: float | str | None,
) -> grid.Simulation:
    backend, noise, qubits = select.unwrap_aer(backend, unknown, noise, qubits)
    name = select.read_name(backend)
    predicts = grid.is_prediction(backend)
    if not (predicts or select.is_simulator(backend)):
        raise InputError(
            f"compare runs only exact, aer and fake backends such as fake_fez, not {name!r}; "
            "for hardware, save a run and compare its folder."
        )
    problem = Problem(
        unknown=unknown, goal=Goal(**goal), backend=name, noise=noise, form=form, qubits=qubits
    )
    if predicts:
        from qmetro_circuits.comparisons.prediction import Prediction

        return grid.Simulation(problem, Prediction(problem, backend))
    return grid.open_simulation(problem, backend)


def _check_count(count: int) -> None:
    if count > MAX_CASES:
        raise InputError(
            f"That makes {count} cases, and a comparison holds {MAX_CASES}; choose fewer, or run "
            "a study."
        )
