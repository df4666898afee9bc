"""The result of a survey: a `Result` for each qubit, and the chip as a table."""

import math
import os
import shlex
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from qmetro_circuits.circuits.unknowns import Unknown
from qmetro_circuits.errors import InputError, RunFolderError
from qmetro_circuits.source import Origin
from qmetro_circuits.stats import Estimate
from qmetro_circuits.storage import PathLike
from qmetro_circuits.surveys.jobs import name_counts_file
from qmetro_circuits.surveys.layout import Chip, Pair
from qmetro_circuits.surveys.neighbours import take_out_shifts
from qmetro_circuits.surveys.records import ChipCounts, SurveyHeader, read_survey
from qmetro_circuits.text import count, format_html, format_measurement, format_pairs, format_table
from qmetro_circuits.units import Scale
from qmetro_circuits.workflow.folder import SURVEY_HEADER, Folder, name_round_file
from qmetro_circuits.workflow.problem import Problem
from qmetro_circuits.workflow.result import Result
from qmetro_circuits.workflow.saved import announce, read_run
from qmetro_circuits.workflow.summary import describe_circuits, name_figure

Row = dict[str, int | float | str | None]
#: The standard deviation of a normal distribution, in median absolute deviations.
_MAD_TO_SIGMA = 1.4826
_SEPARATE = (
    "Each pair was simulated separately, in closed form from its calibration, so there was no "
    "crosstalk from other qubits and no circuit ran."
)
_REMEDY = "restore it from a copy, or resume the survey to have it written again"
_LINKS = "The ZZ coupling is measured only on the link from each qubit to its ancilla."
_SHIFTS = (
    "Residual excitation of neighbours shifted some detunings through ZZ. That shift is subtracted "
    "here, but not in the rounds or in each qubit's own folder."
)


@dataclass(frozen=True, eq=False, repr=False)
class Survey:
    """The idle field, or one gate's error, of many qubits. Printed, it is a table, outliers first.

    Attributes:
        results: The `Result` of each probe that has had a job, by its number on the device.
        skipped: Each other qubit that was asked for, with the reason.
        problem: What was asked of every qubit.
        origin: The device, and whether it was simulated.
        chip: Its `num_qubits` and `couplings`.
        layers: The pairs, as (probe, ancilla), that ran at the same time.
        qpu_budget: The QPU seconds that were allowed.
        job_seconds: Those of each finished job: as billed, or else as expected.
        done: Whether the survey is over.
        warnings: What needs attention before it is used.
        created: When it began, in ISO 8601.
        folder: Where it is saved, or None.

    >>> survey = qm.survey(qm.Gate("x"), 0.05, backend="fake_manila", probes=[0, 4], seed=1)
    >>> survey.results[4].status, survey.layers
    ('ok', (((0, 1), (4, 3)),))
    """

    results: Mapping[int, Result]
    skipped: Mapping[int, str]
    problem: Problem
    origin: Origin
    chip: Chip
    layers: tuple[tuple[Pair, ...], ...]
    qpu_budget: float
    job_seconds: tuple[float, ...]
    done: bool
    warnings: tuple[str, ...]
    created: str
    folder: Path | None

    @property
    def unknown(self) -> Unknown:
        """What was measured."""
        return self.problem.unknown

    @property
    def qpu_seconds(self) -> float:
        """The QPU time of the finished jobs. A simulator gives what its device would take."""
        return sum(self.job_seconds)

    @cached_property
    def figures(self) -> dict[str, dict[int, Estimate]]:
        """The main quantities of `Result.derived`, each by qubit, such as "detuning_hz"."""
        derived = {probe: result.derived for probe, result in self.results.items()}
        found = {
            name: {probe: own[name] for probe, own in derived.items() if name in own}
            for name in self.unknown.main_figures
        }
        return {name: values for name, values in found.items() if values}

    @cached_property
    def order(self) -> list[int]:
        """The probes: those that are not "ok", and then the furthest from the chip's median."""
        distance = dict.fromkeys(self.results, 0.0)
        for values in self.figures.values():
            middle = statistics.median(value for value, _ in values.values())
            spread = _MAD_TO_SIGMA * statistics.median(abs(v - middle) for v, _ in values.values())
            for probe, (value, sigma) in values.items():
                far = abs(value - middle) / (math.hypot(spread, sigma) or math.inf)
                distance[probe] = max(distance[probe], far)
        return sorted(distance, key=lambda p: (self.results[p].status == "ok", -distance[p], p))

    @property
    def notes(self) -> tuple[str, ...]:
        """The conventions of the results, and what they cannot show."""
        notes = dict.fromkeys(note for result in self.results.values() for note in result.notes)
        own = {
            _SEPARATE: self.origin.is_seeded and bool(self.chip.couplings),
            _LINKS: "zz_hz" in self.figures,
            _SHIFTS: any(r.beta_hat[2] != r.rounds[-1].beta_hat[2] for r in self.results.values()),
        }
        return (*(note for note, applies in own.items() if applies), *notes)

    def rows(self) -> list[Row]:
        """Return a row for each qubit, ready for `pandas.DataFrame`, in the order of the table.

        β is in rad/s for `Idle` and in radians for `Gate`. A skipped qubit has only its reason.

        >>> survey = qm.survey(qm.Gate("x"), 0.05, backend="fake_manila", probes=[2], seed=1)
        >>> [(row["qubit"], row["status"]) for row in survey.rows()]
        [(2, 'ok')]
        """
        rows: list[Row] = [
            {"qubit": probe, "ancilla": None, "status": "skipped", "reason": reason}
            for probe, reason in self.skipped.items()
        ]
        for probe in self.order:
            result = self.results[probe]
            row: Row = {"qubit": probe, "ancilla": self.find_ancilla(probe)}
            row |= {"status": result.status, "reason": " ".join(result.warnings) or None}
            vectors = result.beta_hat, result.sigma, result.true_beta
            for name, vector in zip(("beta", "sigma", "true_beta"), vectors, strict=True):
                parts = [None] * 3 if vector is None else vector.tolist()
                row |= {f"{name}_{axis}": part for axis, part in zip("xyz", parts, strict=True)}
            row["rms_error"] = result.rms_error
            for name, (value, sigma) in result.derived.items():
                row |= {name: value, f"{name}_sigma": sigma}
            rows.append(row)
        blank: Row = dict.fromkeys(name for row in rows for name in row)
        origin = "simulated" if self.origin.simulated else "hardware"
        return [blank | row | {"backend": self.origin.name, "origin": origin} for row in rows]

    def to_dict(self) -> dict[str, object]:
        """Return the survey as JSON data, with its `rows` as "qubits"."""
        return {
            "qubits": self.rows(),
            "done": self.done,
            "qpu_budget": self.qpu_budget,
            "qpu_seconds": self.qpu_seconds,
            "layers": [[list(pair) for pair in layer] for layer in self.layers],
            "warnings": list(self.warnings),
            "notes": list(self.notes),
            "settings": self.problem.encode(),
            "backend": self.origin.dump(),
            "created": self.created,
            "folder": self.folder and str(self.folder),
        }

    def find_ancilla(self, probe: int) -> int:
        """Return the qubit that `probe` was paired with."""
        return dict(pair for layer in self.layers for pair in layer)[probe]

    def __repr__(self) -> str:
        table = f"{format_table(tabulate(self))}\n\n" if self.results else ""
        return table + format_pairs(list_findings(self))

    def _repr_html_(self) -> str:
        findings = format_html(list_findings(self), words=2, heading=False)
        return f"<div>{findings}{format_html(tabulate(self))}</div>"


def holds(given: object, *names: str) -> bool:
    """Say whether `given` is the path of a folder that has one of these files."""
    if not (isinstance(given, str | os.PathLike) and given) or "\0" in os.fspath(given):
        return False
    return any(map(os.path.isfile, (Folder(given).path / name for name in names)))  # Never raises.


def is_survey(given: object) -> bool:
    """Say whether `given` is a `Survey` or the folder of one."""
    return isinstance(given, Survey) or holds(given, SURVEY_HEADER)


def open_survey(given: object) -> Survey:
    """Return a survey that is given as itself or as its folder."""
    if isinstance(given, Survey):
        return given
    if not (isinstance(given, str | os.PathLike) and is_survey(given)):
        shown = given if isinstance(given, str | os.PathLike) else f"This {type(given).__name__}"
        raise InputError(f"{shown} is no survey; give a Survey, or its folder.")
    survey = load_survey(given)
    if survey.unknown.is_applied:
        raise InputError(
            f"{given} holds the paper's experiment, and no survey. qm.load opens it, and "
            f"`qmetro report {shlex.quote(str(given))}` writes its page and its figure."
        )
    announce(survey.warnings)
    return survey


def load_survey(path: PathLike) -> Survey:
    """Return the survey so far in a folder. A qubit whose files are damaged spoils no other."""
    folder = Folder(path).path
    header, rounds, damage = read_survey(folder)
    dropped = {p: reason for counts in rounds for p, reason in counts.plan.dropped.items()}
    return assemble_survey(header, rounds, folder, {}, dropped, damage)


def assemble_survey(
    header: SurveyHeader,
    rounds: Sequence[ChipCounts],
    folder: Path | None,
    known: Mapping[int, Result],
    dropped: Mapping[int, str],
    warnings: Sequence[str],
) -> Survey:
    """Return a survey. The results that are not `known` are read from `folder`."""
    results, skipped, found = {}, dict(header.skipped), [*header.origin.warnings, *warnings]
    last, noun = rounds[-1].plan.round if rounds else 0, "run" if header.keys else "qubit"
    told = {c.plan.round: c.plan.digests.keys() - c.plan.dropped for c in rounds if c.told}
    for probe in header.pairs:
        try:
            result = known.get(probe)
            if result is None and folder:
                result = read_run(place := folder / header.name_folder(probe))
                if result.problem:
                    header.check_member(probe, result.origin, place)
        except RunFolderError as error:
            skipped[probe] = str(error).rstrip(".")
            found.append(str(error))
            continue
        if result and folder and result.status != "damaged":
            had = len(result.rounds)
            if lost := [number for number, keys in told.items() if probe in keys and number > had]:
                file = folder / header.name_folder(probe) / name_round_file(lost[0])
                found.append(f"{file} is missing; {_REMEDY}.")
            if had > last and not (file := folder / name_counts_file(had)).exists():
                found.append(f"{file} is missing; {_REMEDY}.")
            # A job's file also says how the neighbours of an idle qubit were held.
            if lost or (had > last and header.problem.unknown.waits):
                result = replace(result, status="damaged")
        if result and result.rounds:
            results[probe] = result
            if probe in dropped:
                found.append(f"{noun.title()} {probe} has only its earlier jobs: {dropped[probe]}.")
        elif probe in dropped:
            skipped[probe] = dropped[probe]
    if unreliable := [str(probe) for probe, result in results.items() if result.status != "ok"]:
        found.append(
            f"The error bars of {count(len(unreliable), noun)} should not be trusted: "
            f"{', '.join(unreliable)}. Their own results give the reasons."
        )
    if rounds and (decoupling := rounds[-1].plan.decoupling):
        results = take_out_shifts(header.chip, results, decoupling)
    going = [result for probe, result in results.items() if probe not in dropped]
    has_ended = bool(going) and all(r.done and len(r.rounds) <= last for r in going)
    return Survey(
        results=results,
        skipped=dict(sorted(skipped.items())),
        problem=header.problem,
        origin=header.origin,
        chip=header.chip,
        layers=header.layers,
        qpu_budget=header.qpu_budget,
        job_seconds=tuple(counts.seconds for counts in rounds),
        done=bool(rounds) and rounds[-1].told and (last == header.jobs or has_ended),
        warnings=tuple(dict.fromkeys(found)),
        created=header.created,
        folder=folder,
    )


def describe_figure(problem: Problem, name: str) -> tuple[str, Scale]:
    """Return a quantity's name in words, and the scale in which a chip's worth of it is shown."""
    if name == "rms_error":
        scale = problem.scales.field
    elif name.endswith("_hz"):
        scale = Scale("kHz", 1e3)
    else:
        scale = Scale("10⁻⁶", 1e-6) if "infidelity" in name else Scale("mrad", 1e-3)
    return name_figure(name), scale


def tabulate_figures(
    problem: Problem, figures: Mapping[str, Mapping[int, Estimate]], probes: Sequence[int]
) -> list[list[str]]:
    """Return a heading and a row for each probe, with each quantity as value ± error."""
    table: list[list[str]] = [["qubit"], *([str(probe)] for probe in probes)]
    for name, values in figures.items():
        label, scale = describe_figure(problem, name)
        table[0].append(scale.label(label))
        for row, probe in zip(table[1:], probes, strict=True):
            parts = [part / scale.size for part in values.get(probe, ())]
            row.append(format_measurement(*parts) if parts else "-")
    return table


def tabulate(survey: Survey) -> list[list[str]]:
    """Return the survey as a table, with the outliers first."""
    heading, *rows = tabulate_figures(survey.problem, survey.figures, survey.order)
    return [[*heading, "ancilla", "status"]] + [
        [*row, str(survey.find_ancilla(probe)), survey.results[probe].status]
        for row, probe in zip(rows, survey.order, strict=True)
    ]


def summarise(survey: Survey) -> str:
    """Return how many qubits are "ok", and their median error."""
    if not survey.results:
        return "none measured"
    errors = [result.rms_error for result in survey.results.values() if result.status == "ok"]
    text = f"{len(errors)} of {count(len(survey.results), 'measured qubit')} ok"
    if not errors:
        return text
    median = survey.problem.scales.field.format(statistics.median(errors), 3)
    return f"{text}, median rms error {median}"


def list_findings(survey: Survey) -> list[tuple[str, str]]:
    """Return all but the table, as (name, text) pairs."""
    problem, origin = survey.problem, survey.origin
    cost = f"{count(len(survey.job_seconds), 'job')} of {count(len(survey.layers), 'layer')}, "
    cost += f"{survey.qpu_seconds:.1f} of {survey.qpu_budget:g} QPU seconds"
    gates = getattr(survey.unknown, "names", ())
    rounds = [record for result in survey.results.values() for record in result.rounds]
    found = [
        ("gate", " ".join(gates[:8]) + " …" * (len(gates) > 8)),
        ("qubits", summarise(survey)),
        *(("skipped", f"qubit {probe}: {reason}") for probe, reason in survey.skipped.items()),
        ("cost", cost + " on the device" * origin.is_seeded + "; not finished" * (not survey.done)),
        ("circuits", describe_circuits(rounds) if rounds else ""),
        ("bound", problem.scales.field.format(problem.goal.bound, 6)),
        ("backend", str(origin) + f", seed {problem.seed}" * origin.is_seeded),
        ("label", problem.label or ""),
        ("saved in", str(survey.folder or "")),
        *(("warning", text) for text in survey.warnings),
        *(("note", text) for text in survey.notes),
    ]
    return [pair for pair in found if pair[1]]
