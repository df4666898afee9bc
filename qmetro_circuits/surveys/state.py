"""Many runs in progress, and the jobs that they share."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np

from qmetro_circuits.errors import QmetroError, RunFolderError
from qmetro_circuits.protocol.plan import Plan
from qmetro_circuits.source import RoundCounts
from qmetro_circuits.storage import PathLike, read_record
from qmetro_circuits.surveys import records
from qmetro_circuits.surveys.order import order_circuits
from qmetro_circuits.surveys.records import ChipCounts, ChipPlan, SurveyHeader
from qmetro_circuits.surveys.result import Survey, assemble_survey
from qmetro_circuits.workflow.folder import HEADER, SURVEY_HEADER, Folder
from qmetro_circuits.workflow.records import Header
from qmetro_circuits.workflow.state import Outcome, RunState, State, set_shots


class SharedJobs(State[ChipPlan, ChipCounts, Outcome, Outcome]):
    """Runs whose round n goes into job n, each with its own unknown, goal and policy.

    A subclass gives the `result`. Make it with `start` or `reopen`. Its folder's lock stands for
    those of the runs' folders.

    Attributes:
        runs: Each run, by its key in the header. One whose folder is missing is left out.
        rounds: The counts of the jobs so far.
        dropped: The runs that have failed on the way, and why. The others go on without them.
    """

    def __init__(self, header: SurveyHeader, folder: Folder | None) -> None:
        self.header, self.id, self.folder = header, header.id, folder
        self.problem, self.origin = header.problem, header.origin
        self.qpu_budget = header.qpu_budget
        self.runs: dict[int, RunState] = {}
        self.rounds: list[ChipCounts] = []
        self.dropped: dict[int, str] = {}

    @classmethod
    def start(
        cls, header: SurveyHeader, runs: Mapping[int, RunState], out: PathLike | None
    ) -> Self:
        """Begin with runs that have no folders yet, in the folder `out` if one is given."""
        state = cls(header, None if out is None else Folder(out))
        state.runs = dict(runs)
        if folder := state.folder:
            with folder.creating():
                for number in range(1, header.jobs + 1):
                    if (path := folder.path / records.name_counts_file(number)).exists():
                        raise RunFolderError(f"A survey needs the name of {path}; move that file.")
                for key, run in runs.items():
                    run.folder = Folder(folder.path / header.name_folder(key))
                    _clear_false_start(run.folder.path)
                    with run:
                        run.folder.create(run.header)
                folder.write(SURVEY_HEADER, header)
        return state

    @classmethod
    def reopen(cls, path: PathLike) -> Self:
        """Lock the folder, and tell each run any counts that it does not have."""
        folder = Folder(path)
        with folder.taking_over():
            header, rounds, damage = records.read_survey(folder.path)
            if damage:
                raise RunFolderError(
                    f"{damage[0]} The survey cannot go on without that file, though its qubits "
                    "still open. Restore it from a copy."
                )
            state = cls(header, folder)
            for key in header.pairs:
                if (place := folder.path / header.name_folder(key)).exists():
                    state.runs[key] = state._adopt(_reopen_member(header, key, place))
            for counts in rounds:
                if not state._tell(counts):
                    break
        return state

    @property
    def done(self) -> bool:
        if len(self.rounds) >= self.header.jobs:
            return True
        going = [key for key in self.runs if key not in self.dropped]
        return bool(going) and all(self._has_ended(key) for key in going)

    @property
    def jobs(self) -> list[Mapping[str, object]]:
        return [counts.job for counts in self.rounds if counts.job]

    def ask(self) -> ChipPlan:
        number = len(self.rounds) + 1
        layers = [
            {key: plan for key in layer if (plan := self._ask(key, number))}
            for layer in self.header.members
        ]
        return ChipPlan(number, layers)

    def record(self, measured: ChipCounts) -> Outcome:
        self._save(measured)
        self._tell(measured)
        return self.result()

    def arrange(self, run: RunState, plan: Plan) -> Plan:
        """Return the plan to store and to run, given the one that the controller proposes."""
        return order_circuits(plan, run.apparatus, in_runs=not run.problem.unknown.waits)

    def assemble(self, warnings: Sequence[str]) -> Survey:
        """Return the result of each run so far."""
        path = self.folder.path if self.folder else None
        known = {key: run.result() for key, run in self.runs.items()}
        if path is None:
            known = {key: replace(result, folder=None) for key, result in known.items()}
        return assemble_survey(self.header, self.rounds, path, known, self.dropped, warnings)

    def _adopt(self, run: RunState) -> RunState:
        return run

    def _has_ended(self, key: int) -> bool:
        with self._isolating(key):
            return len(self.runs[key].rounds) <= len(self.rounds) and self.runs[key].done
        return False

    def _ask(self, key: int, number: int) -> Plan | None:
        """Return a run's plan for job `number`, or None if it has no part in that."""
        if key in self.dropped or (run := self.runs.get(key)) is None:
            return None
        if len(run.rounds) >= number:  # The job's file of counts was lost.
            return run.rounds[number - 1].plan
        with self._isolating(key):
            if len(run.rounds) == number - 1 and not run.done:
                return run.ask(partial(self.arrange, run))
        return None

    def _tell(self, measured: ChipCounts) -> bool:
        """Give each run its counts of a job. False means that the job has to be simulated again."""
        packing, digests = measured.packing, measured.packing.digests
        self.dropped |= packing.dropped
        for key in self.header.pairs.keys() - self.runs.keys() - digests.keys():
            self.dropped.setdefault(key, f"its folder was missing when job {packing.round} left")
        for key, digest in digests.items():
            run = self.runs.get(key)
            if key in self.dropped or run is None or len(run.rounds) + 1 != packing.round:
                continue
            if (plan := run.recall()) is None or records.digest_plan(plan) != digest:
                if self.origin.is_seeded:
                    return False
                continue  # The counts are kept until the plan has been restored.
            with self._isolating(key):
                table = np.array(measured.counts[key].split(), dtype=np.int64).reshape(-1, 4)
                table, moved = table[: len(plan.settings)], measured.true_beta.get(key)
                truth = None if moved is None else np.array(moved)
                ran = set_shots(plan, int(table.sum(axis=1).max()))
                run.record(RoundCounts(ran, table, measured.job, truth))
        packing = packing.model_copy(update={"dropped": dict(self.dropped)})
        self.rounds.append(measured.model_copy(update={"packing": packing, "told": True}))
        if self.rounds[-1] != measured:
            self._save(self.rounds[-1])
        return True

    def _save(self, counts: ChipCounts) -> None:
        if self.folder:
            self.folder.write(records.name_counts_file(counts.packing.round), counts)

    @contextmanager
    def _isolating(self, key: int) -> Iterator[None]:
        """Drop a run whose data or fit fails. A file can be restored, so its fault stops all."""
        try:
            yield
        except RunFolderError:
            raise
        except (QmetroError, ArithmeticError, ValueError, LookupError) as error:
            self.dropped.setdefault(key, " ".join(str(error).split()).rstrip(".") or repr(error))


class SurveyState(SharedJobs[Survey]):
    """A survey in progress: a run for each probe, all of one unknown."""

    def _adopt(self, run: RunState) -> RunState:
        """Format 2 laid a transmon's gates out for ancillas that rest, and did not store that."""
        problem = run.problem
        if problem.goal.ancilla is None and run.apparatus.transmon and not problem.unknown.waits:
            run.problem = replace(problem, goal=replace(problem.goal, ancilla=False))
        return run

    def result(self, *warnings: str) -> Survey:
        return self.assemble(warnings)


def _reopen_member(header: SurveyHeader, key: int, path: Path) -> RunState:
    try:
        with RunState.reopen(path) as run:
            header.check_member(key, run.origin, path)
            return run
    except RunFolderError as error:
        raise RunFolderError(f"{error} To go on without its qubit, move {path} away.") from None


def _clear_false_start(path: Path) -> None:
    """Remove the header of a survey's run that never had a plan, as after a stop at the start."""
    with suppress(RunFolderError, OSError):
        names = [entry.name for entry in path.iterdir() if not entry.name.startswith(".")]
        if names == [HEADER] and read_record(path / HEADER, Header, "a run").origin.survey:
            (path / HEADER).unlink()
