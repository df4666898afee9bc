"""A run in progress: the controller, and the folder that keeps each round."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Generic, Self, TypeVar

from qmetro_circuits.control.controller import FolderController
from qmetro_circuits.control.record import Round
from qmetro_circuits.errors import InputError, RunFolderError
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.protocol.plan import Plan
from qmetro_circuits.source import Origin, RoundCounts
from qmetro_circuits.storage import PathLike
from qmetro_circuits.workflow.assembly import assemble_result
from qmetro_circuits.workflow.folder import (
    HEADER,
    Contents,
    Folder,
    name_plan_file,
)
from qmetro_circuits.workflow.problem import Problem
from qmetro_circuits.workflow.records import Header, StoredPlan
from qmetro_circuits.workflow.result import Result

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

    def __init__(
        self, header: Header, folder: Folder | None, so_far: Contents | None = None
    ) -> None:
        self.header, self.id, self.folder = header, header.id, folder
        self.problem, self.origin, self.apparatus = header.problem, header.origin, header.apparatus
        self.qpu_budget = self.problem.goal.qpu_budget
        self._so_far = so_far or Contents(header)
        self.rounds = self._so_far.rounds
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
        state._so_far.warnings = state.controller.warnings  # This refuses an impossible goal.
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
            so_far = folder.read_all()
            if so_far.damage or not (header := so_far.header):
                raise RunFolderError(
                    f"{so_far.damage[0]} The run cannot go on without that file, though its "
                    "other rounds still open. If it is damaged, restore it from a copy."
                )
            if header.origin.imported and (most_rounds or not so_far.rounds):
                raise InputError(f"{folder.path} holds a fit, which has no more rounds; fit again.")
            if most_rounds is None or (header := _extend(header, most_rounds)) is so_far.header:
                return cls(header, folder, so_far)
            state = cls(header, folder, replace(so_far, header=header, stop_reason=None))
            state._check_goes_on()
            folder.write(HEADER, header)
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
        so_far = self._so_far
        if so_far.stop_reason or (not self.origin.is_lab and self.recall()):
            return bool(so_far.stop_reason)
        if self.controller.done and not self.recall():  # The release that began it would go on.
            self._save(self.controller.stop_reason)
        return bool(so_far.stop_reason)

    def _save(self, stop_reason: str | None) -> None:
        self._so_far.stop_reason, self._so_far.warnings = stop_reason, self.controller.warnings
        if self.folder:
            self.folder.write_last_round(self.id, self._so_far)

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
        record = self.controller.take(measured.counts, measured.plan)
        job = None if measured.job is None else dict(measured.job)
        record = replace(record, job=job, true_beta=measured.true_beta)
        is_paid_ahead = self.origin.provider and self.recall(ahead=1)
        self.rounds.append(record)
        self._save(None if is_paid_ahead else self.controller.stop_reason)
        if self.folder and self.origin.is_seeded:  # A device's plan stays, to fetch its job again.
            with suppress(OSError):
                (self.folder.path / name_plan_file(record.plan.number)).unlink()
        return record

    def result(self, *warnings: str) -> Result:
        return assemble_result(self._so_far, self.folder, *warnings)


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
