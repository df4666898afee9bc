"""What the paper's experiment has shown: each arm's error, the two gains, and their figure."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from qmetro_circuits import theory
from qmetro_circuits.control.schedule import G0
from qmetro_circuits.paper.arms import ARMS, JOBS
from qmetro_circuits.report import canvas, chip, files
from qmetro_circuits.report.figures import save_drawings
from qmetro_circuits.report.quantum_limit import find_strategy_limit
from qmetro_circuits.report.style import COLOURS, GREY, MARKERS
from qmetro_circuits.stats import COVERED, Estimate
from qmetro_circuits.storage import PathLike, read_record
from qmetro_circuits.surveys.records import SurveyHeader
from qmetro_circuits.surveys.result import Survey, is_survey, list_findings
from qmetro_circuits.text import format_measurement, format_pairs, format_table
from qmetro_circuits.workflow.folder import SURVEY_HEADER, Folder
from qmetro_circuits.workflow.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DECIBELS = 10 / math.log(10)
_KEPT = ("cost", "bound", "backend", "saved in", "note")
_METHOD = (
    "A gain is 10·log₁₀ of a ratio of mean squared errors from the true field, over all runs. Its "
    "standard error follows from the runs' covariances, or from their scatter if that is larger. "
    "T is each run's total evolution time, and √tr C the median of the errors that the runs report."
)


@dataclass(frozen=True, eq=False, repr=False)
class Demonstration:
    """The three arms of the paper's experiment, from `demonstrate`, `load` or `resume`.

    >>> shown = qm.paper.demonstrate(qm.Field((0.6, -0.4, 0.3)), 1, backend="exact", repeats=2)
    >>> shown.done, shown.plot().get_xscale()
    (True, 'log')
    """

    _runs: Survey

    done = property(lambda self: self._runs.done, doc="Whether all jobs have run.")
    folder = property(lambda self: self._runs.folder, doc="Where it is saved, or None.")
    origin = property(lambda self: self._runs.origin, doc="The backend, and if it was simulated.")
    qpu_seconds = property(lambda self: self._runs.qpu_seconds, doc="The QPU time so far.")
    _beta = property(lambda self: np.array(self._runs.unknown.true_beta))

    @cached_property
    def arms(self) -> dict[str, list[Result]]:
        """The `Result` of each repeat, for "adaptive", "no_control" and "no_ancilla"."""
        runs = self._runs.results.items()
        return {arm: [r for key, r in runs if key % 3 == k] for k, arm in enumerate(ARMS)}

    @cached_property
    def gain_db(self) -> dict[str, Estimate[float]]:
        """For "control" and "ancilla", the mean squared error without it over that with it, in dB.

        Each is (value, sigma). There are none until each arm has a result.
        """
        if not all(self.arms.values()):
            return {}
        (base, error), *others = map(self._average_squares, ARMS)
        return {
            name: Estimate(_DECIBELS * math.log(mean / base), _DECIBELS * math.hypot(own, error))
            for name, (mean, own) in zip(("control", "ancilla"), others, strict=True)
        }

    @property
    def warnings(self) -> tuple[str, ...]:
        """What needs attention before the gains are used."""
        times = [run.total_time for run in self._runs.results.values()]
        uneven = bool(self.done and times) and max(times) > 1.01 * min(times)
        text = "Some runs lack jobs, so the arms differ in their evolution time."
        lost = (f"Run {key} is left out: {reason}." for key, reason in self._runs.skipped.items())
        return (*self._runs.warnings, *lost, *[text] * uneven)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each arm's rms error after each job against its total evolution time."""
        with canvas.draw_on(ax, (3.4, 2.6)) as ax:
            if not self.gain_db:
                return canvas.show_nothing(ax)
            (field, clock), runs = self._runs.problem.scales, self.arms["adaptive"]
            first = max(runs, key=lambda run: len(run.rounds))
            total, summed = np.cumsum([(r.total_time, r.time) for r in first.rounds], axis=0).T
            jobs, size = range(1, len(total) + 1), math.hypot(*self._beta)
            for k, arm in enumerate(ARMS):
                means, errors = np.transpose([self._average_squares(arm, n) for n in jobs])
                rms, label = np.sqrt(means) / field.size, arm.replace("_", " ")
                look: canvas.Style = {"color": COLOURS[k], "fmt": MARKERS[k], "label": label}
                ax.errorbar(total / clock.size, rms, rms * errors / 2, zorder=3, **look)
            # The paper's variance is 1.55 times 3/4n(Σtₖ)², where n·Σtₖ is the total time.
            curves = {
                "standard limit": np.sqrt(size * G0 * theory.gain(G0) / total),
                "paper, no noise": np.sqrt(theory.overhead() * 3 / (4 * total * summed)),
            }
            if (rate := np.median([run.rounds[-1].decay_rate for run in runs])) > 0:
                curves["channel bound"] = np.array(
                    [find_strategy_limit(t, 1 / rate) for t in total]
                )
            for (label, curve), dashes in zip(curves.items(), ("--", "-", ":"), strict=False):
                ax.loglog(total / clock.size, curve / field.size, dashes, c=GREY, label=label)
            ax.set_xlabel(canvas.label_axis("Total evolution time $T$", clock.unit))
            ax.set_ylabel(canvas.label_axis(r"rms error of $\beta$", field.unit))
            chip.name_origin(ax, self.origin)
            canvas.add_legend(ax)
            return ax

    def to_dict(self) -> dict[str, object]:
        """Return the gains and each run's result as JSON data."""
        about = replace(self._runs, results={}, skipped={}).to_dict()
        return {name: value for name, value in about.items() if name != "qubits"} | {
            "gain_db": {name: gain._asdict() for name, gain in self.gain_db.items()},
            "arms": {arm: [run.to_dict() for run in runs] for arm, runs in self.arms.items()},
            "warnings": list(self.warnings),
            "notes": [*self._runs.notes, _METHOD],
        }

    def __repr__(self) -> str:
        table, findings = self._summarise()
        return f"{format_table(table, words=1)}\n\n" * bool(self.gain_db) + format_pairs(findings)

    def _average_squares(self, arm: str, job: int = JOBS) -> tuple[float, float]:
        """Return the mean of |β̂ − β|² after `job`, and the standard error of its logarithm.

        For normal errors it is nearly χ² with ν = (Σ tr C)²/Σ tr C² degrees of freedom, whose
        logarithm has the variance ψ′(ν/2) ≈ 2/(ν − 1). A wider scatter of the runs replaces that.
        """
        records = [run.rounds[:job][-1] for run in self.arms[arm]]
        squares = np.array([math.dist(record.beta_hat, self._beta) ** 2 for record in records])
        each = np.array([record.covariance for record in records])
        freedom = np.einsum("rii->", each) ** 2 / np.sum(each**2)
        scatter = squares.var() / squares.mean() ** 2 / max(1, len(records) - 1)
        return squares.mean(), math.sqrt(max(2 / max(freedom - 1, 0.4), scatter))

    def _summarise(self) -> tuple[list[list[str]], list[tuple[str, str]]]:
        """Return a row for each arm, and all else as (name, text) pairs."""
        (field, clock), findings, variances = self._runs.problem.scales, [], {}
        table = [["arm", "ok and covered", clock.label("T"), field.label("rms error"), "√tr C"]]
        for arm, runs in self.arms.items() if self.gain_db else ():
            errors = [(r.beta_hat - self._beta, r.covariance) for r in runs if r.status == "ok"]
            good = sum(e @ np.linalg.solve(covariance, e) <= COVERED for e, covariance in errors)
            # The Cramér–Rao bound of these times and shots, with no noise and a perfect control.
            left = self._beta * (arm == "no_control")
            fisher = sum(r.total_time / r.time * theory.qfim(left, r.time) for r in runs[0].rounds)
            ideal = np.linalg.inv(fisher).trace() * (3 if arm == "no_ancilla" else 1)
            variances[arm] = np.array([np.median([run.rms_error**2 for run in runs]), ideal])
            mean, spread = self._average_squares(arm)
            rms, stated = np.sqrt([mean, variances[arm][0]]) / field.size
            time, error = runs[0].total_time / clock.size, format_measurement(rms, rms * spread / 2)
            table.append([arm, f"{good} of {len(runs)}", f"{time:.4g}", error, f"{stated:.2g}"])
        for name, (value, sigma) in self.gain_db.items():
            stated, ideal = _DECIBELS * np.log(variances[f"no_{name}"] / variances["adaptive"])
            text = f"{format_measurement(value, sigma)} dB. The covariances give {stated:.1f} dB, "
            text += f"against {ideal:.1f} dB without noise."
            text += f" Noise removes {ideal - stated:.1f} dB of this gain." * int(
                ideal - stated > 1
            )
            text += " The measured gain is less than two standard errors above zero." * (
                value < 2 * sigma
            )
            findings.append((f"{name} gain", text))
        findings += [pair for pair in list_findings(self._runs) if pair[0] in _KEPT]
        return table, [*findings, ("note", _METHOD), *(("warning", w) for w in self.warnings)]


def is_demonstration(folder: PathLike) -> bool:
    """Say whether a folder holds this experiment. No survey measures a field that is typed in."""
    path = Folder(folder).path / SURVEY_HEADER if is_survey(folder) else None
    return bool(path and read_record(path, SurveyHeader, "a survey").problem.unknown.is_applied)


def write_page(shown: Demonstration, path: PathLike) -> Path:
    """Write the summary and the figure as one HTML page, and return its path."""
    from qmetro_circuits.report.page import render

    table, findings = shown._summarise()
    page = render("demonstration.html", shown=shown, table=table, findings=findings)
    return files.write(files.check_target(path, files.REPORT, files.PAGE_MARK), page)


def write_figure(shown: Demonstration, folder: PathLike, format: str = "pdf") -> list[Path]:
    """Write the figure at a journal's column width, with its data, and return their paths."""
    return save_drawings({"demonstration": shown.plot}, folder, format)
