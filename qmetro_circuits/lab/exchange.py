"""`ask` and `tell`: one turn of the loop for each, with the run folder in between."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from qmetro_circuits.console import write_command
from qmetro_circuits.errors import InputError, RunFolderError
from qmetro_circuits.lab import conventions, sheet
from qmetro_circuits.lab.readers.counts_file import is_sheet_of, read_counts
from qmetro_circuits.lab.setup import Setup
from qmetro_circuits.protocol.plan import Plan
from qmetro_circuits.source import LAB, Origin, RoundCounts
from qmetro_circuits.storage import write_atomically
from qmetro_circuits.units import Scales
from qmetro_circuits.workflow.folder import ASKED, HEADER, Folder
from qmetro_circuits.workflow.rebuild import rebuild_circuits
from qmetro_circuits.workflow.records import StoredPlan
from qmetro_circuits.workflow.result import Result
from qmetro_circuits.workflow.saved import announce
from qmetro_circuits.workflow.state import RunState

INSTRUCTIONS = "README.txt"
#: Holds the sheets and circuits of plans that were given up, as when a round is done again.
WITHDRAWN = "withdrawn"


@dataclass(frozen=True)
class Request:
    """A round that waits for its counts: its rows, and where they and their OpenQASM are."""

    plan: Plan
    rows: list[dict[str, float]]
    sheet: Path
    qasm: Path | None
    scales: Scales

    def to_dict(self) -> dict[str, object]:
        """Return the request as JSON data."""
        places = {"sheet": str(self.sheet), "qasm": self.qasm and str(self.qasm)}
        return {"done": False, "round": self.plan.number, **places, "circuits": self.rows}

    def __str__(self) -> str:
        plan, folder = self.plan, self.sheet.parent
        lines = [
            f"Round {plan.number}: {len(plan.settings)} circuits, {plan.shots:,} shots, "
            f"longest evolution time {self.scales.time.format(plan.time)}",
            f"settings      {self.sheet}",
            *([f"OpenQASM 3    {self.qasm}"] if self.qasm else []),
            f"instructions  {folder / INSTRUCTIONS}",
            f"Fill in the counts, then: {write_command('tell', folder, self.sheet)}",
        ]
        return "\n".join(lines)


def ask(path: Path, setup: Setup) -> Request | Result:
    """Start or continue the run in `path`. Return its next round, or its result if it is over.

    A file that is already there is never overwritten, since it may hold counts. If it belongs to
    another plan, it is moved aside.
    """
    folder = Folder(path)
    with _reopen(folder) if (folder.path / HEADER).exists() else _start(folder, setup) as state:
        setup.check_matches(state.problem, state.apparatus)
        if state.done:
            return state.result()
        plan = (asked := _read_asked(folder, state)) or state.ask()
        stem = folder.path / f"round-{plan.number:03d}"
        fits = is_sheet_of(stem.with_suffix(".csv"), plan, _list_columns(state, plan))
        if fits is False or not (fits or asked):
            _withdraw(stem)
        if asked is None:
            folder.write(ASKED, StoredPlan.of(plan, state.header.id))
        unknown, rows = state.problem.unknown, sheet.tabulate(plan, state.apparatus)
        _write_new(
            folder.path / INSTRUCTIONS, sheet.write_instructions(state.problem, state.apparatus)
        )
        _write_new(stem.with_suffix(".csv"), sheet.write_sheet(rows))
        if unknown.probe is not None:
            announce((f"The gate names qubit {unknown.probe}; run the files' q[0] on that qubit.",))
        if qasm := stem if unknown.has_circuits else None:
            _write_circuits(qasm, state, plan)
        return Request(plan, rows, stem.with_suffix(".csv"), qasm, state.problem.scales)


def tell(path: Path, file: Path) -> Result:
    """Add the counts in `file` to the run in `path`. A refusal leaves the run as it was."""
    folder = Folder(path)
    if folder.reserves(file):
        raise InputError(
            f"{file} has a name that the run keeps for its own record of a round. If it holds "
            f"your counts, rename it, as to {file.with_name(file.name.replace('round', 'counts'))}."
        )
    with _reopen(folder) as state:
        if state.done:
            raise InputError(
                f"The run in {path} is over, after round {len(state.rounds)}, and takes no more "
                f"counts; to extend it, run {write_command('resume', path)} --rounds N."
            )
        asked = _read_asked(folder, state)
        plan = asked or state.ask()
        columns, stem = _list_columns(state, plan), folder.path / f"round-{plan.number:03d}"
        withdrawn = (stem.parent / WITHDRAWN).glob(f"{stem.name}-*")
        replaced = max((place.stat().st_mtime for place in withdrawn), default=None)
        earlier = [record.counts for record in state.rounds]
        counts = read_counts(file, plan, earlier, columns, replaced)
        if asked is None:
            raise InputError(
                f"Round {plan.number} has not been asked for, so {file} cannot hold its counts; "
                f"run {write_command('ask', path)} first."
            )
        if is_sheet_of(stem.with_suffix(".csv"), plan, columns) is False:
            raise InputError(
                f"{stem}.csv does not have the settings that round {plan.number} asks for, so "
                f"its counts cannot be used; run {write_command('ask', path)} for a new sheet."
            )
        conventions.check_conventions(asked, counts)
        conventions.check_fit(state.controller, asked, counts)
        last = state.record(RoundCounts(asked, counts))
        is_wild = last.status == "beyond-bound" and last.p_value < conventions.POOR_FIT
        if is_wild or last.status in ("poor-fit", "no-contrast"):
            announce((conventions.HINT,))
        return state.result()


def _start(folder: Folder, setup: Setup) -> RunState:
    folder.check_free()
    if "bound" not in setup.goal:
        raise InputError(f"{folder.path} holds no run yet; start one by giving --bound.")
    if (folder.path / "round-001.csv").exists():
        raise RunFolderError(f"{folder.path} holds another run's sheet; choose another folder.")
    problem, origin = setup.to_problem(), Origin(name=LAB, simulated=False)
    return RunState.start(problem, setup.to_apparatus(problem.goal.bound), origin, folder.path)


@contextmanager
def _reopen(folder: Folder) -> Iterator[RunState]:
    with RunState.reopen(folder.path) as state:
        if not state.origin.is_lab:
            raise InputError(
                f"The run in {folder.path} has a backend of its own; go on with qmetro resume."
            )
        yield state


def _read_asked(folder: Folder, state: RunState) -> Plan | None:
    """Return the plan of the round that is due, if the lab has been given it."""
    try:
        return folder.recall_plan(state.id, len(state.rounds) + 1)
    except RunFolderError as error:
        raise RunFolderError(f"{error} Delete it, and run qmetro ask again.") from None


def _list_columns(state: RunState, plan: Plan) -> list[str]:
    return [*sheet.tabulate(plan, state.apparatus)[0], *sheet.COUNT_COLUMNS]


def _withdraw(stem: Path) -> None:
    """Move a round's circuits aside, and last the sheet, which shows whose they are."""
    if stale := [path for path in (stem, stem.with_suffix(".csv")) if path.exists()]:
        places = (stem.parent / WITHDRAWN / f"{stem.name}-{n}" for n in itertools.count(1))
        (place := next(place for place in places if not place.exists())).mkdir(parents=True)
        for path in stale:
            path.rename(place / path.name)
        moved = f"{stale[-1]} does not match this round's plan, and has been moved to {place}."
        announce((f"{moved} Run the new one: counts taken by the old one cannot be used.",))


def _write_circuits(directory: Path, state: RunState, plan: Plan) -> None:
    from qmetro_circuits.circuits.qasm import write_qasm

    directory.mkdir(exist_ok=True)
    circuits = rebuild_circuits(state.problem, state.origin, plan)
    digits = max(3, len(str(len(circuits))))
    for number, circuit in enumerate(circuits, start=1):
        # Padded numbers sort in the order of the sheet, which is how a job's counts are read.
        if not (path := directory / f"circuit-{number:0{digits}d}.qasm").exists():
            _write_new(path, write_qasm(circuit))


def _write_new(path: Path, text: str) -> None:
    """Write a file whole or not at all, unless it exists."""
    if not path.exists():
        write_atomically(path, text)
