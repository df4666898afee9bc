"""`qmetro study`."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from qmetro_circuits.cases.grid import check_case_count, sweep
from qmetro_circuits.cli import options
from qmetro_circuits.cli.problem import read_problem
from qmetro_circuits.errors import InputError
from qmetro_circuits.simulators.noise import Noise
from qmetro_circuits.studies import spec
from qmetro_circuits.studies.api import run_cases
from qmetro_circuits.studies.cases import build_cases
from qmetro_circuits.studies.exports import export
from qmetro_circuits.studies.result import Study, raise_warnings
from qmetro_circuits.text import FIELD_UNITS, parse_number
from qmetro_circuits.workflow.folder import choose_folder

_UNKNOWN, _GOAL, _NOISE = "What to measure", "How long to measure", "Noise (for aer and exact)"
_WHERE = "Where to run"
#: Commas within these belong to one value, so they are swept by repeating the flag.
_WHOLE = (*spec.VECTORS, *spec.SINGLE, "gate")
_COUNTS = ("shots", "rounds", "trials", "seed")
_Texts = list[str] | None


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(study)


def _flag(names: str, metavar: str, panel: str | None, text: str) -> Any:
    return typer.Option(
        *names.split(), metavar=metavar, help=text, rich_help_panel=panel, show_default=False
    )


def study(
    source: Annotated[
        Path | None,
        typer.Argument(
            metavar="FILE|DIR",
            help="A TOML file of settings, which flags override; or a study's folder, to show it.",
            show_default=False,
        ),
    ] = None,
    bound: Annotated[
        _Texts, _flag("--bound", "LIST", _UNKNOWN, "The most that |β| can be (default 1).")
    ] = None,
    beta: Annotated[
        _Texts, _flag("--beta", "X,Y,Z", _UNKNOWN, "One field for every trial (default: drawn).")
    ] = None,
    idle: options.Idle = False,
    gate: Annotated[
        _Texts, _flag("--gate", "NAME|FILE", _UNKNOWN, "The error of a gate, or of a QASM file.")
    ] = None,
    planted: Annotated[
        _Texts, _flag("--planted", "X,Y,Z", _UNKNOWN, "The idle field or error (default: drawn).")
    ] = None,
    radius: Annotated[
        _Texts, _flag("--radius", "LIST", _UNKNOWN, "β is drawn from this ball (default: bound).")
    ] = None,
    policy: Annotated[
        _Texts,
        _flag("--policies --policy", "LIST", _GOAL, "auto, paper, paper-modified, none, oracle."),
    ] = None,
    shots: Annotated[
        _Texts, _flag("--shots", "LIST", _GOAL, "For each round (default 1000).")
    ] = None,
    rounds: Annotated[
        _Texts, _flag("--rounds", "LIST", _GOAL, "The most rounds (default 4).")
    ] = None,
    time_budget: Annotated[
        _Texts, _flag("--time-budget", "LIST", _GOAL, "The evolution time of a run's shots.")
    ] = None,
    target_error: Annotated[
        _Texts, _flag("--target-error", "LIST", _GOAL, "Stop a run at this rms error.")
    ] = None,
    trials: Annotated[
        _Texts, _flag("--trials", "N", _GOAL, "The runs of each case (default 1000).")
    ] = None,
    backend: Annotated[
        _Texts,
        _flag("--backends --backend", "LIST", _WHERE, "exact (default), aer, fake_fez, ..."),
    ] = None,
    qubits: Annotated[
        _Texts, _flag("--qubits", "P,A", _WHERE, "Probe and ancilla (default: the best pair).")
    ] = None,
    form: Annotated[_Texts, _flag("--form", "LIST", _WHERE, "continuous, sliced.")] = None,
    seed: Annotated[
        _Texts, _flag("--seed", "N", _WHERE, "Decides every trial (default 0).")
    ] = None,
    workers: Annotated[
        int | None, _flag("--workers", "N", _WHERE, "Local processes (default: every core).")
    ] = None,
    scheduler: Annotated[
        str | None, _flag("--scheduler", "ADDRESS", _WHERE, "Run on this Dask cluster instead.")
    ] = None,
    t1: Annotated[_Texts, _flag("--t1", "LIST", _NOISE, "Relaxation time, or inf.")] = None,
    t2: Annotated[_Texts, _flag("--t2", "LIST", _NOISE, "Coherence time, or inf.")] = None,
    depolarizing: Annotated[
        _Texts, _flag("--depolarizing", "LIST", _NOISE, "The probe's depolarizing rate γ.")
    ] = None,
    readout: Annotated[
        _Texts, _flag("--readout", "P[,P]", _NOISE, "Readout error, or the pair 0→1,1→0.")
    ] = None,
    gate_error: Annotated[
        _Texts, _flag("--gate-error", "LIST", _NOISE, "Depolarizing chance of each pulse.")
    ] = None,
    out: Annotated[
        Path | None,
        _flag("--out", "DIR", None, "The folder to start, resume or extend (default: in runs/)."),
    ] = None,
    label: Annotated[_Texts, _flag("--label", "TEXT", None, "A name for tables and plots.")] = None,
    as_json: options.Json = False,
) -> None:
    """Simulate many runs, and give their error, κ, coverage and lost runs.

    Commas separate the values of a LIST, and each combination of values is a case.

    To sweep --beta, --planted, --gate, --readout or --qubits, repeat the flag.
    """
    given = locals() | {"idle": ["true"] * idle}
    flags = {key: given[key] for key in spec.KEYS if given[key]}
    if source is not None and source.is_dir():
        if flags or out or workers or scheduler:
            raise InputError(f"{source} is a folder to show; to add to it, give --out {source}.")
        found = Study.load(source)
    else:
        tables = [{}] if source is None else spec.read_spec(source)
        combinations: list[dict[str, Any]] = []
        for table in tables:
            combinations += _expand(spec.override(table, flags))
            check_case_count(len(combinations))
        cases = build_cases(combinations)
        out = out or choose_folder("study")
        try:
            found = raise_warnings(run_cases(cases, out, workers, scheduler, progress=True))
        except KeyboardInterrupt:
            typer.echo(f"\nStopped. To carry on, repeat the command with --out {out}", err=True)
            raise
    typer.echo(json.dumps(found.to_dict(), allow_nan=False) if as_json else str(found))
    if out and found.folder:
        typer.echo(f"Saved {', '.join(map(str, export(found, found.folder)))}", err=True)
    if any(case.failure for case in found.cases):
        raise typer.Exit(1)


def _expand(flags: spec.Flags) -> list[dict[str, Any]]:
    """Return the arguments of each case that the flags describe."""
    values = {key: _split(key, texts) for key, texts in flags.items() if texts}
    return [_read_case(choice) for choice in sweep(values)]


def _split(key: str, texts: list[str]) -> list[Any]:
    flag = f"--{key.replace('_', '-')}"
    if key in spec.SINGLE and len(texts) > 1:
        raise InputError(f"{flag} is given {len(texts)} times; give it once.")
    if key not in _WHOLE or key in _COUNTS:
        for text in texts:
            if re.search(r"\d,0\d\d(?!\d)", text):
                raise InputError(
                    f"{flag} is {text!r}, but commas separate values; write 1000, not 1,000."
                )
    if key not in _WHOLE:
        texts = [part for text in texts for part in text.split(",")]
    texts = [text.strip() for text in texts]
    if key in ("backend", "policy", "form"):
        return [text.lower() for text in texts]
    return [_read_count(flag, text) for text in texts] if key in _COUNTS else texts


def _read_count(flag: str, text: str) -> float:
    if re.fullmatch(r"[0-9]{1,60}", text):
        return int(text)  # A long seed keeps all of its digits.
    return parse_number(flag, text)


def _read_case(flags: Mapping[str, Any]) -> dict[str, Any]:
    is_drawn = not flags.keys() & {"beta", "idle", "gate"}
    if is_drawn and "planted" in flags:
        raise InputError("--planted goes with --idle or --gate; give a field with --beta.")
    arguments = read_problem({"beta": "0,0,0", **flags} if is_drawn else flags)
    if is_drawn:
        del arguments["unknown"]
    if arguments.get("noise") == Noise():
        del arguments["noise"]
    if "radius" in flags:
        known = FIELD_UNITS if "idle" in flags else None
        arguments["radius"] = parse_number("--radius", flags["radius"], known)
    return arguments | {key: flags[key] for key in ("trials",) if key in flags}
