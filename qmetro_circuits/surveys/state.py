"""Many runs in progress, and the jobs that they share."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np

from qmetro_circuits.errors import BackendError, QmetroError, RunFolderError
from qmetro_circuits.protocol.plan import Plan
from qmetro_circuits.source import RoundCounts
from qmetro_circuits.storage import PathLike, read_record
from qmetro_circuits.surveys import packing, records, sources
from qmetro_circuits.surveys.jobs import name_counts_file
from qmetro_circuits.surveys.records import ChipCounts, SurveyHeader
from qmetro_circuits.surveys.result import Survey, assemble_survey
from qmetro_circuits.workflow.folder import HEADER, SURVEY_HEADER, Folder
from qmetro_circuits.workflow.records import Header
from qmetro_circuits.workflow.state import Outcome, RunState, set_shots


class SharedJobs(packing.Members[Outcome]):
    """Runs whose round n goes into job n, each with its own unknown, goal and policy.

    A subclass gives the `result`. The lock of its folder stands for those of the runs' folders.

    Attributes:
        dropped: The runs that have failed on the way, and why. The others go on without them.
    """

    def __init__(self, header: SurveyHeader, runs: Mapping[int, RunState]) -> None:
        super().__init__(header, runs)
        self.dropped: dict[int, str] = {}

    def write_headers(self, folder: Folder) -> None:
        for number in range(1, self.header.jobs + 1):
            if (path := folder.path / name_counts_file(number)).exists():
                raise RunFolderError(f"A survey needs the name of {path}; move that file.")
        for key, run in self.runs.items():
            run.folder = Folder(folder.path / self.header.name_folder(key))
            _clear_false_start(run.folder.path)
            with run:
                run.folder.create(run.header)
        folder.write(SURVEY_HEADER, self.header)

    @classmethod
    def reopen(cls, path: PathLike) -> Self:
        """Lock the folder, and give each run any counts that it does not have."""
        with (folder := Folder(path)).taking_over():
            header, rounds, damage = records.read_survey(folder.path)
            if damage:
                raise RunFolderError(
                    f"{damage[0]} The survey cannot go on without that file, though its qubits "
                    "still open. Restore it from a copy."
                )
            places = {key: folder.path / header.name_folder(key) for key in header.pairs}
            runs = {key: _reopen_run(header, key, at) for key, at in places.items() if at.exists()}
            state = cls(header, runs)
            state.folder = folder
            for counts in rounds:
                if not state._hand_out(counts):
                    break
        return state

    @property
    def done(self) -> bool:
        if len(self.rounds) >= self.header.jobs:
            return True
        going = [key for key in self.runs if key not in self.dropped]
        return bool(going) and all(self._has_ended(key) for key in going)

    def measure(self, number: int, seed: int) -> ChipCounts | None:
        keys = (key for layer in self.header.members for key in layer)
        plans = {key: plan for key in keys if (plan := self._ask(key, number))}
        if not self.connection:
            if (packed := packing.pack(self, plans, left := self.qpu_budget - self.spent)) is None:
                raise BackendError(self.explain_no_job(left))
            return sources.simulate_job(self, plans, packed)
        pack, build = (
            partial(sources.pack_job, self, plans),
            partial(sources.build_job, self, plans),
        )
        if (sent := self.send(records.Packing, pack, build)) is None:
            return None
        packed, counts, job = sent
        by_run = dict(zip(packed.digests, counts, strict=True))
        return ChipCounts(
            run=self.id, packing=packed, seconds=job.seconds, job=job.model_dump(), counts=by_run
        )

    def record(self, measured: ChipCounts) -> Outcome:
        self.save(measured)
        self._hand_out(measured)
        return self.result()

    def explain_no_job(self, left: float) -> str:
        if self.runs.keys() <= self.dropped.keys():
            return f"Job {self.ask()} was not submitted: no pair is left that works."
        return super().explain_no_job(left)

    def arrange(self, run: RunState, plan: Plan) -> Plan:
        """Return the plan to store and to run, given the one that the controller proposes."""
        return packing.order_circuits(plan, run.apparatus, in_blocks=not run.problem.unknown.waits)

    def assemble(self, warnings: Sequence[str]) -> Survey:
        """Return the result of each run so far."""
        path = self.folder.path if self.folder else None
        known = {key: run.result() for key, run in self.runs.items()}
        if path is None:
            known = {key: replace(result, folder=None) for key, result in known.items()}
        return assemble_survey(self.header, self.rounds, path, known, self.dropped, warnings)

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

    def _hand_out(self, measured: ChipCounts) -> bool:
        """Give each run its counts of a job. False means that the job has to be simulated again."""
        number, digests = measured.plan.round, measured.plan.digests
        self.dropped |= measured.plan.dropped
        for key in self.header.pairs.keys() - self.runs.keys() - digests.keys():
            self.dropped.setdefault(key, f"its folder was missing when job {number} was submitted")
        for key, digest in digests.items():
            run = self.runs.get(key)
            if key in self.dropped or run is None or len(run.rounds) + 1 != number:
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
        packed = measured.plan.model_copy(update={"dropped": dict(self.dropped)})
        self.rounds.append(measured.model_copy(update={"plan": packed, "told": True}))
        if self.rounds[-1] != measured:
            self.save(self.rounds[-1])
        return True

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

    def result(self, *warnings: str) -> Survey:
        return self.assemble(warnings)


def _reopen_run(header: SurveyHeader, key: int, path: Path) -> RunState:
    try:
        with RunState.reopen(path) as run:
            header.check_member(key, run.origin, path)
    except RunFolderError as error:
        raise RunFolderError(f"{error} To go on without its qubit, move {path} away.") from None
    # Format 2 laid a transmon's gates out for ancillas that rest, and did not store that.
    problem = run.problem
    if problem.goal.ancilla is None and run.apparatus.transmon and not problem.unknown.waits:
        run.problem = replace(problem, goal=replace(problem.goal, ancilla=False))
    return run


def _clear_false_start(path: Path) -> None:
    """Remove the header of a survey's run that never had a plan, as after a stop at the start."""
    with suppress(RunFolderError, OSError):
        names = [entry.name for entry in path.iterdir() if not entry.name.startswith(".")]
        if names == [HEADER] and read_record(path / HEADER, Header, "a run").origin.survey:
            (path / HEADER).unlink()
