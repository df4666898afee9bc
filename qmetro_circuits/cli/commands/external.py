"""`qmetro ask`, `tell` and `fit`, for counts that are taken outside this package."""

from dataclasses import replace
from pathlib import Path

from qmetro_circuits.circuits.unknowns import LabField
from qmetro_circuits.cli import options, output
from qmetro_circuits.cli.options import FOLDER, JSON, LABEL, Flag, Place, Value, takes
from qmetro_circuits.cli.problem import read_ancilla, read_flags, read_unknown
from qmetro_circuits.console import write_command
from qmetro_circuits.datasets import api
from qmetro_circuits.errors import InputError
from qmetro_circuits.lab import exchange
from qmetro_circuits.lab.setup import Setup
from qmetro_circuits.units import TIME_UNITS
from qmetro_circuits.workflow.result import Result
from qmetro_circuits.workflow.saved import announce

_GOAL = (
    options.BOUND.about("An upper bound on |β|, such as 30kHz. It is needed to start a run."),
    options.POLICY.about("auto (default), paper, paper-modified or none."),
    *options.STOPPING,
)
_APPARATUS = options.group(
    "Your apparatus",
    Flag("max_time", "TIME", "The longest evolution time that it allows.", units=TIME_UNITS),
    Flag("slice_time", "TIME", "Apply the control as a pulse at this interval.", units=TIME_UNITS),
    Flag("still", "", "The field is known not to drift, so pool all rounds.", bool),
)
_FILE = Place("file", "FILE", "CSV, JSON, .xlsx, .npy, or a job's saved result.", Path, default=...)
_DT = Flag("dt", "TIME", "The device's time step, if delays are given in dt.", units=TIME_UNITS)


@takes(FOLDER, JSON, options.IDLE, options.GATE, *_GOAL, *options.CIRCUITS, *_APPARATUS, LABEL)
def ask(folder: Path, **flags: Value) -> None:
    """Write the next round's settings as a CSV table, for you to run on your own apparatus.

    The first call starts the run. With --idle or --gate, OpenQASM 3 circuits are written too.
    """
    goal, lab = read_flags(_GOAL, flags) | read_ancilla(flags), read_flags(_APPARATUS, flags)
    unknown = read_unknown(flags) if flags["idle"] or flags["gate"] else LabField()
    answer = exchange.ask(folder, Setup(unknown, goal, label=flags["label"], **lab))
    if isinstance(answer, Result):
        output.say("The run is over; there is no further round.")
        announce(answer.warnings)
    output.show(answer, flags)


@takes(FOLDER, _FILE, options.SPHERICAL, JSON)
def tell(folder: Path, file: Path, **flags: Value) -> None:
    """Read the counts of the round that ask wrote, and update the estimate."""
    result = exchange.tell(folder, file)
    announce(result.warnings)
    output.show_result(result, flags)
    if not result.done:
        output.say(f"For the next round: {write_command('ask', folder)}")


@takes(
    replace(_FILE, name="files", many=True).about("A pyGSTi data set, or QPY or QASM circuits."),
    Flag("counts", "FILE", "The circuits' counts, in any format that tell reads.", Path),
    options.OUT.about("Save the result in this folder."),
    *(JSON, options.IDLE, options.GATE, options.BOUND, _DT, LABEL),
)
def fit(files: list[Path], counts: Path | None, out: Path | None, **flags: Value) -> None:
    """Fit a gate's error or an idle field to existing data, such as a pyGSTi data set."""
    if not flags["bound"] or bool(flags["gate"]) == flags["idle"]:
        raise InputError("Give --bound, and say what to fit with one of --gate NAME and --idle.")
    # A gate's circuits may have delays, so --dt keeps its units.
    given = read_flags((options.BOUND, _DT, LABEL), flags | {"gate": None})
    if counts:
        from qmetro_circuits.datasets.qiskit_pairs import read_files

        result = api.fit(read_files(files, counts), read_unknown(flags), out=out, **given)
    elif files[1:] or files[0].suffix.lower().startswith((".qpy", ".qasm")):
        raise InputError("Give one pyGSTi data set, or circuits with their --counts FILE.")
    else:
        result = api.fit(files[0], flags["gate"], out=out, **given)
    output.show(result, flags)
