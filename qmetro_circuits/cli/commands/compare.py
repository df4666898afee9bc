"""`qmetro compare`."""

import itertools
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated

import typer

from qmetro_circuits.cli import options, output
from qmetro_circuits.cli.problem import (
    list_ancillas,
    read_noise,
    read_problem,
    split_sweep,
    supply_bound,
)
from qmetro_circuits.comparisons import api
from qmetro_circuits.comparisons.saved import list_subjects
from qmetro_circuits.comparisons.unfinished import UNFINISHED
from qmetro_circuits.console import write_command
from qmetro_circuits.errors import InputError
from qmetro_circuits.report import files
from qmetro_circuits.report.figures import write_figures
from qmetro_circuits.text import count, make_printable
from qmetro_circuits.workflow.folder import choose_folder

_PANEL = "What to compare"
_PROBLEM = (
    *options.UNKNOWN,
    *options.group(
        _PANEL,
        options.BACKEND.swept("aer, exact, fake_fez, ..., with commas between them."),
        options.POLICY.swept("auto, paper, none, ..., with commas between them."),
    ),
    *options.group("Which circuits (give both to compare them)", *options.CIRCUITS),
    *(*options.STOPPING, options.QUBITS, options.FORM),
    *options.group(
        "Noise (repeat for levels)",
        *(flag.swept() for flag in options.NOISE),
    ),
)


def _vary(metavar: str, text: str) -> object:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=_PANEL)


@options.takes(*_PROBLEM, options.SEED)
def compare(
    folders: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[DIR]...", help="Saved runs, folders of them, surveys or models."),
    ] = None,
    repeats: Annotated[int, _vary(metavar="N", text="Runs of each simulated case.")] = 1,
    twins: Annotated[
        bool, _vary(metavar="", text="Add noiseless twins, and a hardware run's device model.")
    ] = True,
    causes: Annotated[
        bool, _vary(metavar="", text="Switch each source of noise off in turn.")
    ] = True,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For report.html and new runs (default: under runs/)."),
    ] = None,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write every round there as well.")
    ] = None,
    figures: options.Figures = None,
    image_format: options.Format = None,
    as_json: options.Json = False,
    **flags: options.Value,
) -> None:
    """Compare backends, noise levels, policies or saved runs, and write report.html.

    Only simulators are run, so nothing is ever billed.
    """
    given = [f for f in _PROBLEM if flags[f.name] is not None and flags[f.name] is not False]
    if folders and given:
        raise InputError(
            f"Saved runs bring their own settings; give folders or {given[0]}, not both."
        )
    if not folders and not any(flags[flag.name] for flag in options.UNKNOWN):
        raise InputError("Give run folders, or a problem such as --beta 0.8,-0.5,0.3 --bound 1.5.")
    arguments = {"subject": folders} if folders else _read_grid(flags)
    if csv is not None and not any(map(files.is_chip, list_subjects(folders or ()))):
        files.check_target(csv, files.ROUNDS, files.CSV_MARK)
    image_format = output.check_figures(figures, image_format)
    out = out or choose_folder("compare")
    try:
        comparison = api.compare(
            **arguments,
            repeats=repeats,
            twins=twins,
            causes=causes,
            seed=flags["seed"],
            out=out,
            progress=_show_task,
        )
    except KeyboardInterrupt:
        own = {"repeats": repeats > 1 and repeats, "no_twins": not twins, "no_causes": not causes}
        outputs = {"csv": csv, "figures": figures, "format": figures and image_format}
        words = _list_words({**flags, **own, **outputs, "json": as_json, "out": out})
        if (out / UNFINISHED).exists():
            command = write_command("compare", *folders or (), *words)
            typer.echo(f"\nStopped. Carry on with: {command}", err=True)
        raise
    typer.echo(json.dumps(comparison.to_dict(), allow_nan=False) if as_json else str(comparison))
    if csv is not None:
        typer.echo(f"Wrote {files.write_csv(comparison, csv)}", err=True)
    if figures is not None:
        write_figures(comparison, figures, image_format)
        typer.echo(f"Wrote the figures and their data in {figures}", err=True)
    typer.echo(f"Wrote {out / files.REPORT}", err=True)


def _list_words(values: Mapping[str, object]) -> Iterator[object]:
    """Yield the flags that give these values."""
    for name, value in values.items():
        for part in value if isinstance(value, list) else [value]:
            if part is not None and part is not False:
                yield from [f"--{name.replace('_', '-')}", part][: 1 if part is True else 2]


def _read_grid(flags: Mapping[str, options.Value]) -> dict[str, options.Value]:
    swept = {flag.name for flag in _PROBLEM if flag.many} | {"seed", "ancilla", "no_ancilla"}
    arguments = supply_bound(read_problem({name: flags[name] for name in flags.keys() - swept}))
    arguments["subject"] = arguments.pop("unknown")
    arguments["backend"], arguments["policy"] = _split(flags["backend"]), _split(flags["policy"])
    arguments["ancilla"] = list_ancillas(flags) or None
    # A comma in --readout joins the two chances of one level.
    levels = {
        flag.name: texts if "," in (flag.metavar or "") else split_sweep(str(flag), texts)
        for flag in options.NOISE
        if (texts := flags[flag.name])
    }
    if levels:
        arguments["noise"] = [
            read_noise({"gate": flags["gate"], **dict(zip(levels, values, strict=True))})
            for values in itertools.product(*(texts or () for texts in levels.values()))
        ]
    return arguments


def _split(texts: list[str] | None) -> list[str] | None:
    return [part.strip() for text in texts for part in text.split(",")] if texts else None


def _show_task(task: str, done: int, total: int) -> None:
    if done == 0:
        typer.echo(f"Simulating {make_printable(task)} ({count(total, 'run')})", err=True)
