"""`qmetro show`, `report`, `circuits` and `correct`, which read a folder and run nothing."""

from dataclasses import replace
from pathlib import Path

import typer

from qmetro_circuits import api, limits
from qmetro_circuits.characterization.model import open_model
from qmetro_circuits.cli import options, output
from qmetro_circuits.cli.options import FOLDER, Flag, Place, Value, takes
from qmetro_circuits.comparisons.saved import list_inner_runs
from qmetro_circuits.errors import InputError
from qmetro_circuits.paper.demonstration import Demonstration, write_figure, write_page
from qmetro_circuits.report import files
from qmetro_circuits.report.figures import write_figures
from qmetro_circuits.report.findings import explain_run
from qmetro_circuits.storage import read_bounded
from qmetro_circuits.text import format_table, wrap
from qmetro_circuits.workflow.result import Result
from qmetro_circuits.workflow.saved import load_run
from qmetro_circuits.workflow.summary import tabulate_parameters

_OUT_FILE = replace(options.OUT, metavar="FILE")
_MOST_DRAWN = 400
_CORRECTED = "// Phases corrected by qmetro-circuits\n"
_REMAINING = (
    "Cancelled {cancelled:.3g} rad of phase errors. There remain at most {zz:.2g} rad of ZZ, "
    "{pulses:.2g} of pulse errors and {parity:.2g} of charge parity. The error bars of the "
    "detunings add {detuning_sigma:.2g} rad, and any drift since they were measured adds more."
)


@takes(FOLDER, options.SPHERICAL, options.JSON)
def show(folder: Path, **flags: Value) -> None:
    """Print a saved result, and for a single run every fitted parameter."""
    output.show_result(found := api.load(folder), flags)
    if isinstance(found, Result) and len(found.parameters) > 3 and not flags["json"]:
        rows = tabulate_parameters(found.parameters, found.unknown.units)
        typer.echo(f"\n{format_table(rows, words=2)}")


@takes(
    FOLDER, _OUT_FILE.about("The page (default: DIR/report.html)."), options.CSV, *options.FIGURES
)
def report(folder: Path, out: Path | None, csv: Path | None, **flags: Value) -> None:
    """Write a saved result as one HTML page with plots, which works offline."""
    if list_inner_runs(folder):
        raise InputError(f"{folder} holds several runs; give one, or use qmetro compare on it.")
    result = api.load(folder)
    if out is not None and not out.suffix and not out.exists():
        out /= files.REPORT
    if csv is not None and isinstance(result, Result):
        files.check_target(csv, files.ROUNDS, files.CSV_MARK)
    figures, format = flags["figures"], output.check_figures(flags)
    if isinstance(result, Demonstration):
        written = [write_page(result, out or folder)]
        runs = [run for arm in result.arms.values() for run in arm]
        written += [files.write_csv(runs, csv)] if csv else []
        written += write_figure(result, figures, format) if figures else []
    else:
        written = [files.write_report(result, out or folder)]
        written += [files.write_csv(result, csv)] if csv else []
        written += write_figures(result, figures, format) if figures else []
    typer.echo(str(result))
    if isinstance(result, Result) and (findings := explain_run(result)):
        typer.echo(f"\n{wrap(' '.join(findings))}")
    output.show_written(*written)


@takes(
    FOLDER,
    Flag("round", "N", "The round whose circuits to show (default 1).", int, default=1),
    options.OUT.about("Write all of them to this folder as OpenQASM 3."),
)
def circuits(folder: Path, round: int, out: Path | None) -> None:
    """Draw a circuit of a saved run, or export all circuits of a round as OpenQASM 3."""
    from qmetro_circuits.circuits.qasm import write_qasm

    result = load_run(folder)
    numbers = [record.plan.number for record in result.rounds]
    if not numbers:
        raise InputError(f"{folder} has no finished round; resume it first.")
    if limits.check_integer("--round", round, least=1, most=numbers[-1]) not in numbers:
        raise InputError(f"Round {round} is damaged; choose another.")
    built = result.circuits(index := numbers.index(round))
    if out is not None:
        named = [(out / f"{circuit.name}.qasm", f"// {circuit.name}: ") for circuit in built]
        targets = [files.check_target(path, path.name, mark) for path, mark in named]
        for target, circuit in zip(targets, built, strict=True):
            files.write(target, write_qasm(circuit))
        return typer.echo(f"Wrote {len(built)} circuits to {out}")
    settings = result.rounds[index].plan.settings
    ranks = [(len(c) <= _MOST_DRAWN, s.time, s.basis) for c, s in zip(built, settings, strict=True)]
    shown = built[best := ranks.index(max(ranks))]
    if len(shown) > _MOST_DRAWN:
        raise InputError(
            f"The circuit has {len(shown):,} instructions, too many to draw; "
            "choose an earlier --round, or export it with --out."
        )
    kind = f", a Ramsey circuit about {'xyz'[axis - 1]}" if (axis := settings[best].axis) else ""
    typer.echo(f"{shown.name}, one of {len(built)}{kind}\n{shown.draw('text', idle_wires=False)}")


@takes(
    FOLDER.about("A model of the device, saved by qmetro characterize."),
    Place("file", "FILE", "An OpenQASM circuit, compiled for the device.", Path, default=...),
    _OUT_FILE.about("Write the corrected circuit there (default: print it)."),
)
def correct(folder: Path, file: Path, out: Path | None) -> None:
    """Cancel a device's measured phase errors in a circuit, using only virtual rz gates."""
    from qmetro_circuits.circuits.qasm import read_qasm, write_qasm

    model, circuit = open_model(folder), read_qasm(file, whole=True)
    if _CORRECTED.strip().encode() in read_bounded(file).replace(b"\0", b""):  # in UTF-16 too
        raise InputError(f"{file} is corrected already; give the original.")
    corrected = model.correct(circuit)
    text = _CORRECTED + write_qasm(corrected)
    if out is None:
        typer.echo(text, nl=False)
    else:
        output.show_written(
            files.write(files.check_target(out, "corrected.qasm", _CORRECTED), text)
        )
    output.say(wrap(_REMAINING.format(**corrected.metadata["phase_correction"])))
