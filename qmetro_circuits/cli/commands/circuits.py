"""`qmetro circuits`."""

from pathlib import Path
from typing import Annotated

import typer

from qmetro_circuits import limits
from qmetro_circuits.cli import options
from qmetro_circuits.errors import InputError
from qmetro_circuits.report import files
from qmetro_circuits.workflow.saved import load_run

_MOST_DRAWN = 400


def circuits(
    folder: options.RunFolder,
    number: Annotated[int, typer.Option("--round", metavar="N", help="The round.")] = 1,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write them all there as OpenQASM 3.")
    ] = None,
) -> None:
    """Draw the longest circuit of a saved round that fits, or export all of its circuits."""
    from qmetro_circuits.circuits.qasm import write_qasm

    result = load_run(folder)
    numbers = [record.plan.number for record in result.rounds]
    if not numbers:
        raise InputError(f"{folder} has no finished round; resume it first.")
    limits.check_integer("--round", number, least=1, most=numbers[-1])
    if number not in numbers:
        raise InputError(f"Round {number} is damaged; choose another.")
    index = numbers.index(number)
    built = result.circuits(index)
    if out is not None:
        named = [(out / f"{circuit.name}.qasm", f"// {circuit.name}: ") for circuit in built]
        targets = [files.check_target(path, path.name, mark) for path, mark in named]
        for target, circuit in zip(targets, built, strict=True):
            files.write(target, write_qasm(circuit))
        typer.echo(f"Wrote {len(built)} circuits to {out}")
        return
    settings = result.rounds[index].plan.settings
    ranks = [(len(c) <= _MOST_DRAWN, s.time, s.basis) for c, s in zip(built, settings, strict=True)]
    shown = built[best := ranks.index(max(ranks))]
    if len(shown.data) > _MOST_DRAWN:
        raise InputError(
            f"The circuit has {len(shown.data):,} instructions, too many to draw; "
            "choose an earlier --round, or export it with --out."
        )
    kind = f", a Ramsey circuit about {'xyz'[axis - 1]}" if (axis := settings[best].axis) else ""
    typer.echo(f"{shown.name}, one of {len(built)}{kind}\n{shown.draw('text', idle_wires=False)}")
