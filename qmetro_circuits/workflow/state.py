"""A run in progress: the controller, and the folder that keeps each round."""

from dataclasses import replace
from typing import Self

from qmetro_circuits.control.record import Round
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.protocol.plan import Plan
from qmetro_circuits.source import Origin, RoundCounts
from qmetro_circuits.storage import PathLike
from qmetro_circuits.workflow.folder import Folder, name_round_file
from qmetro_circuits.workflow.problem import Problem
from qmetro_circuits.workflow.records import Header, StoredRound
from qmetro_circuits.workflow.result import Result, assemble_result


class RunState:
    """Use `start` or `reopen` in a `with` block, which holds the folder's lock."""

    def __init__(self, header: Header, folder: Folder | None) -> None:
        self.header, self.folder = header, folder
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
    def reopen(cls, path: PathLike) -> Self:
        """Lock a folder, and bring the controller to where the run stopped."""
        folder = Folder(path)
        with folder.taking_over():
            header, rounds = folder.read_all().require_whole()
            state = cls(header, folder)
            for record in rounds:
                state.controller.tell(record.counts, plan=record.plan)
            state.rounds = rounds
        return state

    @property
    def done(self) -> bool:
        """Whether the run is over."""
        return self.controller.done

    def ask(self) -> Plan:
        """Return the round that is due."""
        return self.controller.ask()

    def record(self, measured: RoundCounts) -> Round:
        """Tell the controller a round's counts, and write the round."""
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

    def result(self) -> Result:
        """Return the result so far."""
        return assemble_result(
            self.header,
            self.rounds,
            stop_reason=self.controller.stop_reason,
            warnings=self.controller.warnings,
            folder=self.folder.path if self.folder else None,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self.folder:
            self.folder.unlock()
