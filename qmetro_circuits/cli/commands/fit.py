"""`qmetro fit`."""

from pathlib import Path
from typing import Annotated

import typer

from qmetro_circuits.cli import options, output, problem
from qmetro_circuits.cli.options import Flag, Value
from qmetro_circuits.datasets import api
from qmetro_circuits.errors import InputError

_OWN = options.BOUND, Flag("dt", "TIME", "The time step of delays in dt.", quantity="time")
Files = Annotated[
    list[Path],
    typer.Argument(metavar="FILE...", help="A pyGSTi data set, or QPY or OpenQASM circuits."),
]


@options.takes(options.IDLE, options.GATE, *_OWN, options.LABEL)
def fit(
    files: Files,
    counts: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The circuits' counts, as tell reads them.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Save the result there.")] = None,
    as_json: options.Json = False,
    **flags: Value,
) -> None:
    """Fit a gate's error or an idle field to counts that were taken elsewhere."""
    if not flags["bound"] or bool(flags["gate"]) == flags["idle"]:
        raise InputError("Give --bound, and say what to fit with one of --gate NAME and --idle.")
    given = problem.read_flags((*_OWN, options.LABEL), flags, with_units=True)
    if counts:
        from qmetro_circuits.datasets.qiskit_files import read_files

        result = api.fit(read_files(files, counts), problem.read_unknown(flags), out=out, **given)
    elif files[1:] or files[0].suffix.lower().startswith((".qpy", ".qasm")):
        raise InputError("Give one pyGSTi data set, or circuits with their --counts FILE.")
    else:
        result = api.fit(files[0], flags["gate"], out=out, **given)
    output.show_result(result, as_json=as_json)
