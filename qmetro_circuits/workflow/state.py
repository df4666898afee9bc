"""A run in progress: the controller, and the folder that keeps each round."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Generic, Self, TypeVar

from qmetro_circuits.control.record import Round
from qmetro_circuits.errors import InputError
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.protocol.plan import Plan
from qmetro_circuits.source import Origin, RoundCounts
from qmetro_circuits.storage import PathLike
from qmetro_circuits.workflow.folder import HEADER, Folder, name_round_file
from qmetro_circuits.workflow.problem import Problem
from qmetro_circuits.workflow.records import Header, StoredRound
from qmetro_circuits.workflow.result import Result, assemble_result

Asked = TypeVar("Asked")
Measured = TypeVar("Measured")
Step = TypeVar("Step")
Outcome = TypeVar("Outcome")


class State(ABC, Generic[Asked, Measured, Step, Outcome]):
    """What the loop drives: a run, or a survey of many. A `with` block holds its folder's lock."""

    id: str
    problem: Problem
    origin: Origin
    folder: Folder | None

    @property
    @abstractmethod
    def done(self) -> bool:
        """Whether it is over."""

    @property
    @abstractmethod
    def jobs(self) -> list[Mapping[str, object]]:
        """What it keeps of the device's jobs that have given counts."""

    @abstractmethod
    def ask(self) -> Asked:
        """Return the round that is due."""

    @abstractmethod
    def record(self, measured: Measured) -> Step:
        """Take a round's counts and save them. Return what `progress` is told."""

    @abstractmethod
    def result(self, *warnings: str) -> Outcome:
        """Return the result so far, with these further warnings."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self.folder:
            self.folder.unlock()


class RunState(State[Plan, RoundCounts, Round, Result]):
    """One pair's run. Make it with `start` or `reopen`."""

    def __init__(self, header: Header, folder: Folder | None) -> None:
        self.header, self.id, self.folder = header, header.id, folder
        self.problem, self.origin, self.apparatus = header.problem, header.origin, header.apparatus
        self.controller = self.problem.make_controller(self.apparatus)
        self.rounds: list[Round] = []

    @classmethod
    def start(
        cls, problem: Problem, apparatus: Apparatus, origin: Origin, out: PathLike | None = None
    ) -> Self:
        """Begin a run, in the folder `out` if one is given."""
        header = Header.begin(settings=problem, apparatus=apparatus, backend=origin)
        state = cls(header, None if out is None else Folder(out))
        if state.folder:
            state.folder.create(header)
        return state

    @classmethod
    def reopen(cls, path: PathLike, most_rounds: int | None = None) -> Self:
        """Lock a folder, and bring the controller to where the run stopped.

        `most_rounds` replaces the run's limit on its rounds, in the folder too.
        """
        folder = Folder(path)
        with folder.taking_over():
            header, rounds = folder.read_all().require_whole()
            state = cls(header if most_rounds is None else _extend(header, most_rounds), folder)
            for record in rounds:
                state.controller._take(record.counts, record.plan)
            state.rounds = rounds
            if state.header is not header:
                state._check_goes_on()
                folder.write(HEADER, state.header)
        return state

    def _check_goes_on(self) -> None:
        most, reason = self.problem.goal.most_rounds, self.controller.stop_reason
        if most <= len(self.rounds):
            raise InputError(
                f"The run has {len(self.rounds)} rounds already, and rounds counts them all; "
                f"give more than {len(self.rounds)}."
            )
        if reason:
            raise InputError(
                f"The run stopped for another reason than its rounds ({reason}), so more rounds "
                "cannot extend it; start another run that allows more."
            )

    @property
    def done(self) -> bool:
        return self.controller.done

    @property
    def jobs(self) -> list[Mapping[str, object]]:
        return [record.job for record in self.rounds if record.job]

    def ask(self) -> Plan:
        return self.controller.ask()

    def record(self, measured: RoundCounts) -> Round:
        controller = self.controller
        record = controller.tell(measured.counts, plan=measured.plan)
        if measured.job is not None:
            record = replace(record, job=dict(measured.job))
        if measured.true_beta is not None:
            record = replace(record, true_beta=measured.true_beta)
        if self.folder:
            outcome = {"stop_reason": controller.stop_reason, "warnings": controller.warnings}
            stored = StoredRound.of(record, run=self.header.id, **outcome)
            self.folder.write(name_round_file(record.plan.number), stored)
        self.rounds.append(record)
        return record

    def result(self, *warnings: str) -> Result:
        return assemble_result(
            self.header,
            self.rounds,
            stop_reason=self.controller.stop_reason,
            warnings=(*self.controller.warnings, *warnings),
            folder=self.folder.path if self.folder else None,
        )


def _extend(header: Header, most_rounds: int) -> Header:
    problem = header.problem
    goal, before = replace(problem.goal, rounds=most_rounds), problem.goal.most_rounds
    if goal.rounds == before:
        return header
    problem = replace(problem, goal=goal, extended_from=(*problem.extended_from, before))
    return header.model_copy(update={"problem": problem})
