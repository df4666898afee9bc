"""A run in progress: the controller, and the folder that keeps each round."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Generic, Self, TypeVar

from qmetro_circuits.control.controller import FolderController
from qmetro_circuits.control.record import Round
from qmetro_circuits.errors import InputError
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.protocol.plan import Plan
from qmetro_circuits.source import Origin, RoundCounts
from qmetro_circuits.storage import PathLike, read_record
from qmetro_circuits.workflow.folder import HEADER, Folder, name_plan_file, name_round_file
from qmetro_circuits.workflow.problem import Problem
from qmetro_circuits.workflow.records import Header, StoredPlan, StoredRound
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
    qpu_budget: float | None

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
    """One pair's run. Make it with `start` or `reopen`.

    What its folder holds outranks the controller, which another release or processor might make
    plan or stop otherwise: stored estimates stay, a stored plan is run, and a stored end holds.
    """

    def __init__(self, header: Header, folder: Folder | None) -> None:
        self.header, self.id, self.folder = header, header.id, folder
        self.problem, self.origin, self.apparatus = header.problem, header.origin, header.apparatus
        self.qpu_budget = self.problem.goal.qpu_budget
        self.rounds: list[Round] = []
        self._stop_reason: str | None = None
        self._warnings: tuple[str, ...] = ()
        self._plans: dict[int, Plan] = {}

    @cached_property
    def controller(self) -> FolderController:
        """The controller. It fits the stored rounds again, so it is made only when it is needed."""
        controller = self.problem.make_controller(self.apparatus)
        for record in self.rounds:
            controller.take(record.counts, record.plan)
        return controller

    @classmethod
    def start(
        cls, problem: Problem, apparatus: Apparatus, origin: Origin, out: PathLike | None = None
    ) -> Self:
        """Begin a run, in the folder `out` if one is given."""
        header = Header.begin(settings=problem, apparatus=apparatus, backend=origin)
        state = cls(header, None if out is None else Folder(out))
        state._warnings = state.controller.warnings  # A goal that cannot be met is refused here.
        if state.folder:
            state.folder.create(header)
        return state

    @classmethod
    def reopen(cls, path: PathLike, most_rounds: int | None = None) -> Self:
        """Lock a folder, and take up its run where it stopped.

        `most_rounds` replaces the run's limit on its rounds, in the folder too.
        """
        folder = Folder(path)
        with folder.taking_over():
            contents = folder.read_all()
            header, rounds = contents.require_whole()
            if header.origin.imported and (most_rounds or not rounds):
                raise InputError(f"{folder.path} holds a fit, which has no more rounds; fit again.")
            state = cls(header if most_rounds is None else _extend(header, most_rounds), folder)
            state.rounds, state._warnings = rounds, contents.warnings
            if state.header is header:
                state._stop_reason = contents.stop_reason
            else:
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
        if self._stop_reason or (not self.origin.is_lab and self.recall()):
            return bool(self._stop_reason)
        if self.controller.done and not self.recall():  # The release that began it would go on.
            self._stop_reason, self._warnings = (
                self.controller.stop_reason,
                self.controller.warnings,
            )
            if self.folder:
                name = name_round_file(len(self.rounds))
                last = read_record(self.folder.path / name, StoredRound, "a round")
                self.folder.write(name, last.model_copy(update=self._outcome))
        return bool(self._stop_reason)

    @property
    def _outcome(self) -> dict[str, object]:
        return {"stop_reason": self._stop_reason, "warnings": self._warnings}

    @property
    def jobs(self) -> list[Mapping[str, object]]:
        return [record.job for record in self.rounds if record.job]

    def recall(self, ahead: int = 0) -> Plan | None:
        """Return the plan of the round that is due, or of one `ahead` of it, if it is settled."""
        number = len(self.rounds) + 1 + ahead
        folder = None if number in self._plans else self.folder
        if folder and (plan := folder.recall_plan(self.id, number)):
            self._plans[number] = plan
        return self._plans.get(number)

    def ask(self, arrange: Callable[[Plan], Plan] = lambda plan: plan) -> Plan:
        """Return the round that is due. A new plan goes through `arrange`, and is then stored."""
        if self.origin.is_lab and not self.controller.done:  # It stores the plan with its sheet.
            return self.controller.ask()
        if (plan := self.recall()) is None:
            plan = arrange(self.controller.ask())
            if self.folder:
                self.folder.write(name_plan_file(plan.number), StoredPlan.of(plan, self.id))
            self._plans[plan.number] = plan
        return plan

    def record(self, measured: RoundCounts) -> Round:
        controller = self.controller
        record = controller.take(measured.counts, measured.plan)
        if measured.job is not None:
            record = replace(record, job=dict(measured.job))
        if measured.true_beta is not None:
            record = replace(record, true_beta=measured.true_beta)
        is_paid_ahead = self.origin.provider and self.recall(ahead=1)
        self._stop_reason = None if is_paid_ahead else controller.stop_reason
        self._warnings = controller.warnings
        if self.folder:
            stored = StoredRound.of(record, run=self.id, **self._outcome)
            self.folder.write(name_round_file(stored.round), stored)
            if self.origin.is_seeded:  # A device's plan stays, so its job can be fetched again.
                with suppress(OSError):
                    (self.folder.path / name_plan_file(stored.round)).unlink()
        self.rounds.append(record)
        return record

    def result(self, *warnings: str) -> Result:
        return assemble_result(
            self.header,
            self.rounds,
            stop_reason=self._stop_reason,
            warnings=(*self._warnings, *warnings),
            folder=self.folder.path if self.folder else None,
        )


def set_shots(plan: Plan, shots: int) -> Plan:
    """Return the plan with `shots` for each circuit."""
    return replace(plan, settings=tuple(replace(s, shots=shots) for s in plan.settings))


def _extend(header: Header, most_rounds: int) -> Header:
    problem = header.problem
    goal, before = replace(problem.goal, rounds=most_rounds), problem.goal.most_rounds
    if goal.rounds == before:
        return header
    problem = replace(problem, goal=goal, extended_from=(*problem.extended_from, before))
    return header.model_copy(update={"problem": problem})
