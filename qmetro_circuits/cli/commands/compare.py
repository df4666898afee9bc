"""`qmetro compare`."""

import itertools
from pathlib import Path

import typer

from qmetro_circuits.cli import options, output, problem
from qmetro_circuits.cli.options import Flag, Flags, Place, Value, group, takes
from qmetro_circuits.comparisons import api
from qmetro_circuits.comparisons.saved import list_subjects
from qmetro_circuits.comparisons.unfinished import UNFINISHED
from qmetro_circuits.errors import InputError
from qmetro_circuits.report import files
from qmetro_circuits.report.figures import write_figures
from qmetro_circuits.text import count, make_printable
from qmetro_circuits.workflow.folder import choose_folder

_PROBLEM = (
    *options.UNKNOWN,
    *group(
        "What to compare",
        options.BACKEND.swept("aer, exact, fake_fez, ..., with commas between them."),
        options.POLICY.swept("auto, paper, none, ..., with commas between them."),
    ),
    *group("Which circuits (give both to compare them)", *options.CIRCUITS),
    *(options.QPU_BUDGET, *options.STOPPING, options.QUBITS, options.FORM),
    *group("Simulated noise (repeat a flag for several levels)", *map(Flag.swept, options.NOISE)),
)
_EXTENT = group(
    "What to compare",
    Flag("repeats", "N", "The runs of each simulated case (default 1).", int, default=1),
    Flag(
        "twins",
        "",
        "Simulate each run again without noise, and a device's from its calibration.",
        bool,
        default=True,
    ),
    Flag("causes", "", "Also switch each source of noise off in turn.", bool, default=True),
)


@takes(
    Place("folders", "DIR", "Saved runs, folders of them, surveys or models.", Path, many=True),
    options.OUT.about("The folder for report.html and new runs (default: under runs/)."),
    *(options.CSV, *options.FIGURES, options.JSON, *_PROBLEM, *_EXTENT, options.SEED),
)
def compare(context: typer.Context, folders: list[Path] | None, **flags: Value) -> None:
    """Compare backends, noise levels, policies or saved runs, and write report.html.

    Only simulators are run, so nothing is ever billed.
    """
    if folders and (given := options.list_given(_PROBLEM, flags)):
        raise InputError(f"Saved runs have their settings; give folders or {given[0]}, not both.")
    if not folders and not options.list_given(options.UNKNOWN, flags):
        raise InputError("Give run folders, or a problem such as --beta 0.8,-0.5,0.3 --bound 1.5.")
    arguments = {"subject": folders} if folders else _read_grid(flags)
    arguments |= {flag.name: flags[flag.name] for flag in (*_EXTENT, options.SEED)}
    if (csv := flags["csv"]) and not any(map(files.is_chip, list_subjects(folders or ()))):
        files.check_target(csv, files.ROUNDS, files.CSV_MARK)
    format, out = output.check_figures(flags), flags["out"] or choose_folder("compare")
    with output.offer_to_repeat(context, out, UNFINISHED):
        comparison = api.compare(**arguments, out=out, progress=_show_task)
    output.show(comparison, flags)
    if csv:
        output.show_written(files.write_csv(comparison, csv))
    if flags["figures"]:
        write_figures(comparison, flags["figures"], format)
        output.say(f"Wrote the figures and their data in {flags['figures']}")
    output.show_written(out / files.REPORT)


def _read_grid(flags: Flags) -> dict[str, Value]:
    swept = {flag.name for flag in _PROBLEM if flag.many} | {"seed", "ancilla", "no_ancilla"}
    fixed = {name: flags[name] for name in flags.keys() - swept}
    arguments = problem.supply_bound(problem.read_problem(fixed))
    arguments["subject"] = arguments.pop("unknown")
    arguments["backend"], arguments["policy"] = _split(flags["backend"]), _split(flags["policy"])
    arguments["ancilla"] = problem.list_ancillas(flags) or None
    # A comma in --readout joins the two probabilities of one level.
    levels = {
        flag.name: texts if "," in (flag.metavar or "") else problem.split_sweep(str(flag), texts)
        for flag in options.NOISE
        if (texts := flags[flag.name])
    }
    if levels:
        arguments["noise"] = [
            problem.read_noise({"gate": flags["gate"], **dict(zip(levels, values, strict=True))})
            for values in itertools.product(*levels.values())
        ]
    return arguments


def _split(texts: list[str] | None) -> list[str] | None:
    return [part.strip() for text in texts for part in text.split(",")] if texts else None


def _show_task(task: str, done: int, total: int) -> None:
    if done == 0:
        output.say(f"Simulating {make_printable(task)} ({count(total, 'run')})")
