"""Runs the cases of a comparison, and the twins that explain them."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import median_low

from qmetro_circuits.cases.grid import Simulation
from qmetro_circuits.comparisons import twins as models
from qmetro_circuits.comparisons.sources import switch_off_each
from qmetro_circuits.comparisons.unfinished import Notes
from qmetro_circuits.control.goal import DEFAULT_SHOTS
from qmetro_circuits.errors import InputError
from qmetro_circuits.report import measures
from qmetro_circuits.report.case import Case, write_title
from qmetro_circuits.simulators.base import Simulator
from qmetro_circuits.simulators.exact import ExactBackend
from qmetro_circuits.workflow.result import Result
from qmetro_circuits.workflow.summary import find_bell_share

#: Called before each simulated run with the name of its task, the runs done, and their number.
Progress = Callable[[str, int, int], None]
#: The fewest runs behind each factor of a cause. Those on Aer take fifty times as long.
_EXACT_RUNS, _AER_RUNS = 20, 3
_FREE = (
    "The runs with a source of noise off choose their own share of Bell circuits, and its factor "
    "includes that choice. Runs with ancilla=False (--no-ancilla) all keep to the probe alone.",
)


@dataclass
class Builder:
    """Holds what all the runs of one comparison share."""

    notes: Notes
    repeats: int
    out: Path | None
    progress: Progress | None
    _models: dict[str, Simulation | None] = field(default_factory=dict)
    #: The names of the cases that were run here, and of all cases.
    _made: set[str] = field(default_factory=set)
    _names: list[str] = field(default_factory=list)
    _titles: set[str] = field(default_factory=set)
    _twins: list[tuple[object, Case]] = field(default_factory=list)

    def adopt(self, name: str, runs: tuple[Result, ...]) -> Case:
        """Return a case of runs that exist."""
        return _make_case(self._claim(name), runs)

    def run(self, name: str, model: Simulation) -> Case:
        """Return a case of new runs, saved if there is a folder."""
        name = self._claim(name)
        slug = re.sub(r"[^A-Za-z0-9_.]+", "-", name)[:60].strip("-.")
        folder = self.out and self.out / f"{len(self._names):02d}-{slug}"
        runs = []
        title = write_title(name, model.problem, model.simulator.origin)
        for index in self._count(title, self.repeats):
            place = folder / f"{index + 1:04d}" if folder and self.repeats > 1 else folder
            runs.append(model.run(self.notes.seed + index, name, place))
        if model.simulator.origin.is_seeded:  # any other is explained as a hardware run is
            self._models[name] = model
            self._made.add(name)
        return _make_case(name, tuple(runs))

    def explain(self, cases: Sequence[Case], *, twins: bool, causes: bool) -> list[Case]:
        """Return the cases with their baselines, models and causes, and then the new twins."""
        explained, added = [], list[Case]()
        noisy = [case for case in cases if _is_noisy(case.runs[0])]
        problems = {asked.aim for case in noisy if (asked := case.runs[0].problem)}
        for case in cases:
            first = case.runs[0]
            if case in noisy:
                case = _relate(case, cases)
                try:
                    if twins and not first.origin.twin:
                        case = self._add_twins(case, added, alone=len(problems) == 1)
                    if causes and not first.origin.twin:
                        case = self._add_causes(case)
                except InputError as error:
                    note = f"It cannot be simulated again: {str(error).rstrip('.')}."
                    case = replace(case, notes=(*case.notes, note))
            explained.append(_note_circuits(case, cases[0]))
        # A baseline or a model that was among the cases has by now been explained itself.
        final = {case.name: case for case in explained + added}
        for name, case in final.items():
            if case.baseline:
                final[name] = replace(case, baseline=final[case.baseline.name])
        return [replace(c, model=final[c.model.name]) if c.model else c for c in final.values()]

    def _add_twins(self, case: Case, added: list[Case], *, alone: bool) -> Case:
        # The first twins of the only problem need not say whose they are.
        suffix = "" if alone and not added else f" of {case.name}"
        first, saved = case.runs[0], case.name not in self._made
        if case.baseline is None:
            twin = models.build_noiseless_twin(first, self._find_model(case))
            key = twin.problem.aim, twin.simulator.apparatus
            baseline = next((made for other, made in self._twins if other == key), None)
            if baseline is None:
                baseline = self._run_twin(f"noiseless twin{suffix}", twin, case)
                self._twins.append((key, baseline))
                added.append(baseline)
            case = replace(case, baseline=baseline)
        real = not first.origin.is_seeded
        wanted = real or (saved and self.repeats > len(case.runs))
        if wanted and case.model is None and (model := self._find_model(case)):
            name = f"device model{suffix}" if real else f"repeats of {case.name}"
            made = self._run_twin(name, model, case)
            added.append(replace(made, baseline=case.baseline))
            case = replace(case, model=added[-1])
        return case

    def _run_twin(self, name: str, model: Simulation, case: Case) -> Case:
        """Run a twin under a title of its own, though its run may share a name with another."""
        origin = model.simulator.origin
        # A title leaves out the settings that follow a comma.
        for whose in (case.name, case.name.replace(",", "")) if origin.twin else ():
            twin = origin.twin and origin.twin.model_copy(update={"of": whose})
            model.simulator.origin = origin.model_copy(update={"twin": twin})
            title = write_title(name, model.problem, model.simulator.origin)
            if title not in self._titles:
                self._titles.add(title)
                break
        return self.run(name, model)

    def _add_causes(self, case: Case) -> Case:
        model = self._find_model(case)
        if model is None:
            note = "Without calibration data to simulate, the noise cannot be split up by source."
            return replace(case, notes=(*case.notes, note))
        whole, quieter = switch_off_each(model)
        if len(quieter) < 2:
            cost = case.noise_cost if case.runs[0].origin.is_seeded else None
            return replace(case, causes=dict.fromkeys(quieter, cost) if cost else {})
        problem = model.problem
        if problem.goal.target_error:  # every run would end on the target, whatever its noise
            rounds = max(1, median_low(len(run.rounds) for run in case.runs))
            problem = replace(problem, goal=replace(problem.goal, target_error=None, rounds=rounds))
        number = max(self.repeats, _EXACT_RUNS if isinstance(whole, ExactBackend) else _AER_RUNS)

        def measure(task: str, simulator: Simulator, known: Sequence[Result] = ()) -> list[float]:
            variant = Simulation(problem, simulator)
            task, errors = f"{case.title}, {task}", [run.rms_error for run in known]
            found = self.notes.errors.setdefault(f"{case.name}/{task}", errors)
            for _ in self._count(task, number - len(found)):
                found.append(variant.run(self.notes.seed + len(found)).rms_error)
                if len(found) == number or not isinstance(simulator, ExactBackend):
                    self.notes.save(self.out)
            return found

        # Runs that were made here of this very model need not be made again.
        made = [side.runs for side in (case, case.model) if side and side.name in self._made]
        same = whole is model.simulator and problem is model.problem
        errors = measure("all noise", whole, made[0] if made and same else ())
        others = [measure(f"without {source}", quieter[source]) for source in quieter]
        ratios = dict(zip(quieter, measures.divide_groups(errors, others), strict=True))
        is_free = bool(whole.apparatus.transmon) and problem.goal.ancilla is not False
        return replace(case, causes=ratios, cause_runs=number, notes=case.notes + _FREE * is_free)

    def _find_model(self, case: Case) -> Simulation | None:
        if case.name not in self._models:
            self._models[case.name] = models.rebuild_model(case.runs[0])
        return self._models[case.name]

    def _claim(self, name: str) -> str:
        unique, copy = name, 1
        while unique in self._names:
            copy += 1
            unique = f"{name} ({copy})"
        self._names.append(unique)
        return unique

    def _count(self, task: str, total: int) -> Iterator[int]:
        for index in range(total):
            if self.progress:
                self.progress(task, index, total)
            yield index


def _is_noisy(result: Result) -> bool:
    return bool(result.problem and result.rounds) and not models.is_noiseless(result)


def _make_case(name: str, runs: tuple[Result, ...]) -> Case:
    twin = runs[0].origin.twin
    if not (twin and twin.field_is_estimate):
        return Case(name, runs)
    note = f"The true field of “{twin.of}” is unknown, so its estimate β̂ is the field here."
    return Case(name, runs, notes=(note,))


def _note_circuits(case: Case, first: Case) -> Case:
    """Return the case with notes on how its circuits differ from its twins' and the first's."""
    others, notes = [case.baseline, case.model, None if case.runs[0].origin.twin else first], []
    for other in dict.fromkeys(filter(None, others)):
        pairs = zip(_describe_circuits(case), _describe_circuits(other), strict=False)
        if words := "; ".join(f"{a} against {b}" for a, b in pairs if a != b):
            notes.append(
                f"Its circuits differ from those of “{other.title}”: {words}. The ratio of their "
                "errors includes the effect of that."
            )
    return replace(case, notes=(*notes, *case.notes))


def _describe_circuits(case: Case) -> tuple[str, ...]:
    rounds = [record for run in case.runs for record in run.rounds if not record.dataset]
    if not (settings := [s for record in rounds for s in record.plan.settings if s.time]):
        return ()
    return (
        f"{100 * find_bell_share(rounds):.3g}% Bell shots",
        "sliced" if any(s.slices for s in settings) else "continuous",
        "echoes" if any(s.echo for s in settings) else "no echoes",
    )


def _relate(case: Case, cases: Sequence[Case]) -> Case:
    """Return the case with the baseline and the model that are among `cases`, if any."""
    first = case.runs[0]
    owner = first.origin.twin.run if first.origin.twin else models.identify(first)
    family = [c for c in cases if (twin := c.runs[0].origin.twin) and twin.run == owner]
    baselines = [other for other in family if models.is_noiseless(other.runs[0])]
    if first.origin.is_seeded:
        alike = [other for other in cases if _is_baseline(other.runs[0], first)]
        name = first.origin.name
        baselines += sorted(alike, key=lambda other: other.runs[0].origin.name != name)
    devices = [other for other in family if other not in baselines and case not in family]
    return replace(case, baseline=next(iter(baselines), None), model=next(iter(devices), None))


def _is_baseline(other: Result, noisy: Result) -> bool:
    def read(result: Result) -> object:
        if result.problem is None:
            return None
        goal = result.problem.goal
        budget = goal.time_budget or goal.qpu_budget
        if not (budget or goal.target_error):
            goal = replace(goal, rounds=len(result.rounds))
        if not budget:
            goal = replace(goal, shots=goal.shots or DEFAULT_SHOTS)
        is_transmon = bool(result.apparatus and result.apparatus.transmon)
        return result.unknown.encode(), goal, result.problem.start, is_transmon, result.done

    return models.is_noiseless(other) and bool(other.rounds) and read(other) == read(noisy)
