"""`qmetro compare`."""

import itertools
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from qmetro_circuits.cli import options
from qmetro_circuits.cli.problem import read_noise, read_problem
from qmetro_circuits.comparisons import api
from qmetro_circuits.errors import InputError
from qmetro_circuits.report import files
from qmetro_circuits.text import count, make_printable
from qmetro_circuits.workflow.folder import choose_folder

_NOISE = ("t1", "t2", "depolarizing", "readout", "gate_error")
_PROBLEM = (
    *("beta", "idle", "gate", "planted", "bound", "backends", "policies", "shots", "rounds"),
    *("time_budget", "target_error", "qubits", "form", *_NOISE),
)


def _vary(*names: str, metavar: str, text: str, panel: str = "What to compare") -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel)


def _level(metavar: str, text: str) -> Any:
    return _vary(metavar=metavar, text=text, panel="Noise (for aer and exact; repeat for levels)")


Names = list[str] | None


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(compare)


def compare(
    folders: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[DIR]...", help="Saved runs, or folders of them."),
    ] = None,
    beta: options.Beta = None,
    idle: options.Idle = False,
    gate: options.Gate = None,
    planted: options.Planted = None,
    bound: Annotated[
        str | None,
        _vary(metavar="NUMBER", text="The most that |β| can be.", panel="What to measure"),
    ] = None,
    backends: Annotated[
        Names, _vary("--backends", "--backend", metavar="A,B", text="aer, exact, fake_fez, ...")
    ] = None,
    policies: Annotated[
        Names, _vary("--policies", "--policy", metavar="A,B", text="auto, paper, none, ...")
    ] = None,
    repeats: Annotated[int, _vary(metavar="N", text="Runs of each simulated case.")] = 1,
    twins: Annotated[
        bool, _vary(metavar="", text="Add noiseless twins, and a hardware run's device model.")
    ] = True,
    causes: Annotated[
        bool, _vary(metavar="", text="Switch readout, gates and decoherence off in turn.")
    ] = True,
    shots: options.Shots = None,
    rounds: options.Rounds = None,
    time_budget: options.TimeBudget = None,
    target_error: options.TargetError = None,
    qubits: options.Qubits = None,
    form: options.Form = None,
    seed: options.Seed = None,
    t1: Annotated[Names, _level("TIME", "Relaxation time of both qubits.")] = None,
    t2: Annotated[Names, _level("TIME", "Their coherence time, at most 2·T1.")] = None,
    depolarizing: Annotated[Names, _level("RATE", "The probe's depolarizing rate γ.")] = None,
    readout: Annotated[Names, _level("P[,P]", "Readout error, or the pair 0→1,1→0.")] = None,
    gate_error: Annotated[Names, _level("P", "Depolarizing chance of each pulse.")] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For report.html and new runs (default: under runs/)."),
    ] = None,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write every round there as well.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Compare backends, noise levels, policies or saved runs, and write report.html.

    Only simulators are run, so nothing is ever billed.
    """
    flags = {name: value for name, value in locals().items() if name in _PROBLEM}
    given = [name for name, value in flags.items() if value is not None and value is not False]
    if folders and given:
        flag = given[0].replace("_", "-")
        raise InputError(
            f"Saved runs bring their own settings; give folders or --{flag}, not both."
        )
    if not folders and bound is None:
        raise InputError("Give run folders, or a problem such as --beta 0.8,-0.5,0.3 --bound 1.5.")
    arguments = {"subject": folders} if folders else _read_grid(flags)
    if csv is not None:
        files.check_target(csv, files.ROUNDS, files.CSV_MARK)
    out = out or choose_folder("compare")
    comparison = api.compare(
        **arguments,
        repeats=repeats,
        twins=twins,
        causes=causes,
        seed=seed,
        out=out,
        progress=_show_task,
    )
    typer.echo(json.dumps(comparison.to_dict(), allow_nan=False) if as_json else str(comparison))
    if csv is not None:
        typer.echo(f"Wrote {files.write_csv(comparison, csv)}", err=True)
    typer.echo(f"Wrote {out / files.REPORT}", err=True)


def _read_grid(flags: Mapping[str, Any]) -> dict[str, Any]:
    arguments = read_problem({name: flags[name] for name in flags if name not in _NOISE})
    arguments["subject"] = arguments.pop("unknown")
    arguments["backend"], arguments["policy"] = _split(flags["backends"]), _split(flags["policies"])
    # A comma in --readout joins the two chances of one level.
    levels = {n: flags[n] if n == "readout" else _split(flags[n]) for n in _NOISE if flags[n]}
    if levels:
        arguments["noise"] = [
            read_noise({"idle": flags["idle"], **dict(zip(levels, values, strict=True))})
            for values in itertools.product(*(texts or () for texts in levels.values()))
        ]
    return arguments


def _split(texts: Names) -> Names:
    return [part.strip() for text in texts for part in text.split(",")] if texts else None


def _show_task(task: str, done: int, total: int) -> None:
    if done == 0:
        typer.echo(f"Simulating {make_printable(task)} ({count(total, 'run')})", err=True)
