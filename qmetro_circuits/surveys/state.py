"""A survey in progress: a run for each pair, and the jobs that they share."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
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
from qmetro_circuits.workflow.folder import ASKED, HEADER, SURVEY_HEADER, Folder
from qmetro_circuits.workflow.records import Header, StoredPlan
from qmetro_circuits.workflow.state import RunState, State


class SurveyState(State[ChipPlan, ChipCounts, Survey, Survey]):
    """Make it with `start` or `reopen`. The survey's lock stands for those of its qubits' folders.

    Attributes:
        pairs: The header of each probe's run.
        rounds: The counts of the jobs so far.
        dropped: The probes that have failed on the way, and why. The others go on without them.
    """

    def __init__(self, header: SurveyHeader, folder: Folder | None) -> None:
        self.header, self.id, self.folder = header, header.id, folder
        self.problem, self.origin = header.problem, header.origin
        self.pairs: dict[int, Header] = {}
        self.rounds: list[ChipCounts] = []
        self.dropped: dict[int, str] = {}
        # A saved pair's controller is rebuilt only when it is needed, since that means fitting.
        self._runs: dict[int, RunState] = {}

    @classmethod
    def start(
        cls, header: SurveyHeader, runs: Mapping[int, RunState], out: PathLike | None
    ) -> Self:
        """Begin a survey of runs that have no folders yet, in the folder `out` if one is given."""
        state = cls(header, None if out is None else Folder(out))
        state._runs = dict(runs)
        state.pairs = {probe: run.header for probe, run in runs.items()}
        if state.folder:
            state.folder.check_free()
            for probe, run in runs.items():
                run.folder = state._find_folder(probe)
                with run:
                    run.folder.create(run.header)
            state.folder.create(header, SURVEY_HEADER)
        return state

    @classmethod
    def reopen(cls, path: PathLike) -> Self:
        """Lock a survey's folder, and tell each pair any counts that it has not had yet."""
        folder = Folder(path)
        with folder.taking_over():
            header, rounds, damage = records.read_survey(folder.path)
            if damage:
                raise RunFolderError(
                    f"{damage[0]} The survey cannot go on without that file, though its qubits "
                    "still open. Restore it from a copy."
                )
            state = cls(header, folder)
            state.rounds = rounds
            for counts in rounds:
                state.dropped |= counts.packing.dropped
            for probe in header.ancillas:
                with state._isolating(probe):
                    file = state._find_folder(probe).path / HEADER
                    state.pairs[probe] = read_record(file, Header, "a run")
            if rounds and not rounds[-1].told:
                state._tell(rounds[-1])
        return state

    @property
    def done(self) -> bool:
        return len(self.rounds) >= records.JOBS

    @property
    def jobs(self) -> list[Mapping[str, object]]:
        return [counts.job for counts in self.rounds if counts.job]

    def ask(self) -> ChipPlan:
        number = len(self.rounds) + 1
        layers = []
        for pairs in self.header.layers:
            plans = {}
            for probe, _ in pairs:
                with self._isolating(probe):
                    if probe not in self.dropped and (plan := self._find_plan(probe, number)):
                        plans[probe] = plan
            layers.append(plans)
        return ChipPlan(number, layers)

    def record(self, measured: ChipCounts) -> Survey:
        self._save(measured)
        self.rounds.append(measured)
        self._tell(measured)
        return self.result()

    def result(self, *warnings: str) -> Survey:
        path = self.folder.path if self.folder else None
        known = {probe: run.result() for probe, run in self._runs.items()}
        if path is None:
            known = {probe: replace(result, folder=None) for probe, result in known.items()}
        return assemble_survey(self.header, self.rounds, path, known, self.dropped, warnings)

    def _find_plan(self, probe: int, number: int) -> Plan | None:
        """Return a pair's plan, or None if it needs no more. One for a device is kept on disk."""
        folder = self._find_folder(probe) if self.folder and self.origin.provider else None
        if folder and (plan := folder.recall_plan(self.pairs[probe].id, number)):
            return plan
        if (run := self._find_run(probe)).done:
            return None
        plan = order_circuits(run.ask(), run.apparatus, in_runs=not self.problem.unknown.waits)
        if folder:
            folder.write(ASKED, StoredPlan.of(plan, run.id))
        return plan

    def _tell(self, measured: ChipCounts) -> None:
        packing = measured.packing
        self.dropped |= packing.dropped
        for probe, digest in (entry for layer in packing.layers for entry in layer.probes):
            with self._isolating(probe):
                if probe in self.dropped or len(self._find_run(probe).rounds) >= packing.round:
                    continue
                plan = self._find_plan(probe, packing.round)
                if plan is None or records.digest_plan(plan) != digest:
                    raise QmetroError("Its counts are those of a plan that has been lost.")
                table = np.array(measured.counts[probe].split(), dtype=np.int64).reshape(-1, 4)
                moved = measured.true_beta.get(probe)
                truth = None if moved is None else np.array(moved)
                ran = set_shots(plan, packing.shots)
                self._find_run(probe).record(
                    RoundCounts(ran, table[: len(plan.settings)], measured.job, truth)
                )
        packing = packing.model_copy(update={"dropped": dict(self.dropped)})
        self.rounds[-1] = measured.model_copy(update={"packing": packing, "told": True})
        self._save(self.rounds[-1])

    def _save(self, counts: ChipCounts) -> None:
        if self.folder:
            self.folder.write(records.name_counts_file(counts.packing.round), counts)

    def _find_folder(self, probe: int) -> Folder:
        assert self.folder is not None
        return Folder(self.folder.path / records.name_qubit_folder(probe))

    def _find_run(self, probe: int) -> RunState:
        if probe not in self._runs:
            with RunState.reopen(self._find_folder(probe).path) as run:
                self._runs[probe] = run
        return self._runs[probe]

    @contextmanager
    def _isolating(self, probe: int) -> Iterator[None]:
        """Drop a pair whose data or fit fails. A failure of the machine stops the survey."""
        try:
            yield
        except (QmetroError, ArithmeticError, ValueError, LookupError) as error:
            if isinstance(error.__cause__, OSError):  # as on a full disk
                raise
            self.dropped.setdefault(probe, " ".join(str(error).split()).rstrip(".") or repr(error))


def set_shots(plan: Plan, shots: int) -> Plan:
    """Return the plan with `shots` for each circuit."""
    return replace(plan, settings=tuple(replace(s, shots=shots) for s in plan.settings))
