"""`qmetro study`."""

import json
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from qmetro_circuits.cases.grid import check_case_count, sweep
from qmetro_circuits.cli import options, output
from qmetro_circuits.cli.options import Flag
from qmetro_circuits.cli.problem import list_ancillas, read_problem, split_sweep, supply_bound
from qmetro_circuits.console import quote_word
from qmetro_circuits.errors import InputError
from qmetro_circuits.simulators.noise import Noise
from qmetro_circuits.studies import spec
from qmetro_circuits.studies.api import run_cases
from qmetro_circuits.studies.cases import build_cases
from qmetro_circuits.studies.exports import export, write_figures
from qmetro_circuits.studies.result import Study, raise_warnings
from qmetro_circuits.units import FIELD_UNITS, parse_number
from qmetro_circuits.workflow.folder import choose_folder

#: Commas within these belong to one value, so they are swept by repeating the flag.
_WHOLE = (*spec.VECTORS, *spec.SINGLE, "gate")
_COUNTS = ("shots", "rounds", "trials", "seed")
_RADIUS = Flag("radius", "NUMBER", "β is drawn from this ball (default: the bound).")
_TRIALS = Flag("trials", "N", "The runs of each case (default 1000).")


@options.takes(
    options.BOUND.swept("The most that |β| can be (default 1)."),
    options.BETA.swept("One field for every trial (default: drawn)."),
    options.PLANTED.swept("The idle field or gate error (default: drawn)."),
    options.IDLE,
    *(flag.swept() for flag in (options.GATE, options.POLICY, *options.STOPPING)),
    *options.group(options.BOUND.panel, _RADIUS.swept()),
    *options.group(options.POLICY.panel, _TRIALS.swept()),
    *options.group("Which circuits (give both to compare them)", *options.CIRCUITS),
    options.BACKEND.swept("exact (default), aer, fake_fez, ..."),
    options.SEED.swept("Decides every trial (default 0)."),
    *(flag.swept() for flag in (options.QUBITS, options.FORM, *options.NOISE, options.LABEL)),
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
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes (default: every core).")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The folder to start, resume or extend (default: new)."),
    ] = None,
    figures: options.Figures = None,
    image_format: options.Format = None,
    as_json: options.Json = False,
    **given: options.Value,
) -> None:
    """Simulate many runs, and give their error, κ, coverage and lost runs.

    Commas separate the values to sweep, and each combination of values is a case.

    To sweep --beta, --planted, --gate, --readout or --qubits, repeat the flag.
    """
    image_format = output.check_figures(figures, image_format)
    given["idle"] = ["true"] * given["idle"]
    given["ancilla"] = [str(choice).lower() for choice in list_ancillas(given)]
    flags = {key: given[key] for key in spec.KEYS if given[key]}
    if source is not None and source.is_dir():
        if flags or out or workers or scheduler:
            raise InputError(
                f"{source} is a folder to show; to add to it, give --out {quote_word(str(source))}."
            )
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
            typer.echo(
                f"\nStopped. To carry on, repeat the command with --out {quote_word(str(out))}",
                err=True,
            )
            raise
    typer.echo(json.dumps(found.to_dict(), allow_nan=False) if as_json else str(found))
    if out and found.folder:
        typer.echo(f"Saved {', '.join(map(str, export(found, found.folder)))}", err=True)
    if figures is not None:
        write_figures(found, figures, image_format)
        typer.echo(f"Wrote the figures and their data in {figures}", err=True)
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
    if key == "ancilla":
        return [spec.ANCILLAS[text] for text in texts]
    if key in ("backend", "policy", "form"):
        return [part.strip().lower() for text in texts for part in text.split(",")]
    if key not in _WHOLE:
        texts = split_sweep(flag, texts, whole=key in _COUNTS)
    texts = [text.strip() for text in texts]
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
    elif "beta" in flags and math.hypot(*arguments["unknown"].true_beta) > 1:
        arguments = supply_bound(arguments)
    if arguments.get("noise") == Noise():
        del arguments["noise"]
    if "radius" in flags:
        known = None if "gate" in flags else FIELD_UNITS
        arguments["radius"] = parse_number("--radius", flags["radius"], known)
    return arguments | {key: flags[key] for key in ("trials", "ancilla") if key in flags}
