"""`qmetro study`."""

import math
import re
from pathlib import Path

import typer

from qmetro_circuits.cases.grid import check_case_count, sweep
from qmetro_circuits.cli import options, output
from qmetro_circuits.cli.options import Flag, Flags, Place, Value, group, takes
from qmetro_circuits.cli.problem import list_ancillas, read_problem, split_sweep, supply_bound
from qmetro_circuits.console import quote_word
from qmetro_circuits.errors import InputError
from qmetro_circuits.simulators.noise import Noise
from qmetro_circuits.studies import spec
from qmetro_circuits.studies.api import run_cases
from qmetro_circuits.studies.cases import build_cases
from qmetro_circuits.studies.plots import export, write_figures
from qmetro_circuits.studies.result import Study
from qmetro_circuits.units import FIELD_UNITS, parse_number
from qmetro_circuits.workflow.folder import choose_folder

#: Commas within these belong to one value, so they are swept by repeating the flag.
_WHOLE = (*spec.VECTORS, *spec.SINGLE, "gate")
_COUNTS = ("shots", "rounds", "trials", "seed")
_RADIUS = Flag("radius", "NUMBER", "Draw β at random from this ball (default: the bound).")
_TRIALS = Flag("trials", "N", "The simulated runs of each case (default 1000).")
_SOURCE = "A TOML file of settings, which flags override; or a study's folder, to show it."


@takes(
    Place("source", "FILE|DIR", _SOURCE, Path),
    Flag("workers", "N", "The number of local processes (default: every core).", int),
    Flag("scheduler", "ADDRESS", "Run on this Dask cluster instead."),
    options.OUT.about("The folder to start, resume or extend (default: a new one under runs/)."),
    *(*options.FIGURES, options.JSON, options.IDLE),
    options.BOUND.swept("An upper bound on |β| (default 1)."),
    options.BETA.swept("The same field in every trial (default: random)."),
    options.PLANTED.swept("The true idle field or gate error (default: random)."),
    *map(Flag.swept, (options.GATE, options.POLICY, options.QPU_BUDGET, *options.STOPPING)),
    *group(options.BOUND.panel, _RADIUS.swept()),
    *group(options.POLICY.panel, _TRIALS.swept()),
    *group("Which circuits (give both to compare them)", *options.CIRCUITS),
    options.BACKEND.swept("exact (default), aer, fake_fez, ..."),
    options.SEED.swept("The random seed of the whole study (default 0)."),
    *map(Flag.swept, (options.QUBITS, options.FORM, *options.NOISE, options.LABEL)),
)
def study(context: typer.Context, source: Path | None, out: Path | None, **given: Value) -> None:
    """Simulate many runs, and give their errors and how often the error bars cover the truth.

    Commas separate the values to sweep, and each combination of values is a case.

    To sweep --beta, --planted, --gate, --readout or --qubits, repeat the flag.
    """
    format, workers, scheduler = output.check_figures(given), given["workers"], given["scheduler"]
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
        combinations: list[dict[str, Value]] = []
        for table in tables:
            combinations += _expand(spec.override(table, flags))
            check_case_count(len(combinations))
        cases = build_cases(combinations)
        out = out or choose_folder("study")
        with output.offer_to_repeat(context, out):
            found = run_cases(cases, out, workers, scheduler, progress=True)
    output.show(found, given)
    if out and found.folder:
        output.say(f"Saved {', '.join(map(str, export(found.cases, found.folder)))}")
    if given["figures"]:
        write_figures(found.cases, given["figures"], format)
        output.say(f"Wrote the figures and their data in {given['figures']}")
    if any(case.failure for case in found.cases):
        raise typer.Exit(1)


def _expand(flags: spec.Flags) -> list[dict[str, Value]]:
    """Return the arguments of each case that the flags describe."""
    values = {key: _split(key, texts) for key, texts in flags.items() if texts}
    return [_read_case(choice) for choice in sweep(values)]


def _split(key: str, texts: list[str]) -> list[Value]:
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


def _read_case(flags: Flags) -> dict[str, Value]:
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
