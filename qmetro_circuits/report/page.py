"""A run or a comparison as one HTML page that needs no network and runs no script."""

import functools
import itertools
import re
from collections.abc import Callable

import jinja2
from markupsafe import Markup, escape

from qmetro_circuits.circuits.unknowns import Unknown
from qmetro_circuits.report import findings, provenance, schematic, tables
from qmetro_circuits.report.case import wrap_run
from qmetro_circuits.report.comparison import Comparison
from qmetro_circuits.report.estimate_plots import estimates, timeline
from qmetro_circuits.report.measures import has_cost
from qmetro_circuits.report.methods import write_methods
from qmetro_circuits.report.noise_plots import causes, contrast, counts, residuals
from qmetro_circuits.report.progress_plots import cost, error, times
from qmetro_circuits.report.svg import render_svg
from qmetro_circuits.report.words import is_time_series
from qmetro_circuits.text import format_html, make_printable
from qmetro_circuits.workflow.result import Result, list_findings
from qmetro_circuits.workflow.summary import share_budget, tabulate_parameters, tabulate_rounds

_PLOTS = (causes, contrast, cost, counts, error, estimates, residuals, timeline, times)
_TITLES = {
    "field": "A field applied by the circuits",
    "idle": "The field of an idle qubit",
    "gate": "The coherent error of a gate",
    "lab": "A field in the lab's own experiment",
}


def render_run(result: Result) -> str:
    """Return the page of one run."""
    return render("run.html", case=wrap_run(result), findings=findings.explain_run(result))


def render_comparison(comparison: Comparison) -> str:
    """Return the page of a comparison."""
    cases = comparison.cases
    originals = [case for case in cases if not case.runs[0].origin.twin] or cases
    return render(
        "comparison.html",
        comparison=comparison,
        table=tables.tabulate_cases(cases),
        answer=findings.summarise(cases),
        findings=comparison.findings,
        policies=findings.explain_policies(cases),
        notes=findings.explain_all(cases),
        problems=dict.fromkeys(_state_problem(case.runs[0]) for case in originals),
    )


def render(name: str, **context: object) -> str:
    """Return the page that the template `name` makes."""
    serial = itertools.count()

    def plot(
        draw: Callable[..., object], subject: object, size: tuple[float, float] | None = None
    ) -> Markup:
        size = schematic.SIZE if draw is schematic.circuit else size
        return Markup(render_svg(draw, subject, f"plot{next(serial)}", size))

    return _load_templates().get_template(name).render(plot=plot, **context)


@functools.cache
def _load_templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("qmetro_circuits.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_clean,
    )
    environment.globals.update(
        plots={draw.__name__: draw for draw in _PLOTS},
        is_time_series=is_time_series,
        has_cost=has_cost,
        schematic=schematic,
        provenance=provenance,
        format_html=format_html,
        text_columns=tables.TEXT_COLUMNS,
        list_figures=_list_figures,
        state_problem=_state_problem,
        tabulate_rounds=_tabulate_rounds,
        tabulate_budget=_tabulate_budget,
        tabulate_parameters=tabulate_parameters,
        write_methods=write_methods,
    )
    environment.filters["unbroken"] = _keep_numbers_whole
    return environment


def _clean(value: object) -> object:
    """Spell out what UTF-8 or a browser could not show, such as a lone surrogate."""
    if type(value) is not str:
        return value
    return "\n".join(map(make_printable, value.split("\n")))


def _keep_numbers_whole(text: str) -> Markup:
    """Return escaped text in which no line can end within a number such as 6.0e-9."""
    escaped = str(escape(make_printable(text)))  # or the tags below would be escaped too
    return Markup(re.sub(r"\d[\d.]*e-\d+", r'<span class="whole">\g<0></span>', escaped))


def name_unknown(unknown: Unknown) -> str:
    """Return what is measured, in words."""
    text = _TITLES.get(unknown.kind, "A field")
    if names := getattr(unknown, "names", ()):
        text += f" ({' '.join(names[:8])}{' …' * (len(names) > 8)})"
    return text


def _state_problem(result: Result) -> str:
    if result.problem is None:
        return "The settings of this run are damaged."
    (unit, size), truth = result.scales.field, result.true_beta
    text = name_unknown(result.unknown)
    text += f", with |β| ≤ {result.problem.goal.bound / size:,.6g} {unit}".rstrip() + ". "
    if truth is None:
        return text + "The true β is not known."
    vector = f"({', '.join(f'{value:.6g}' for value in truth / size)}) {unit}".rstrip()
    moved = " in the last job" * any(record.true_beta is not None for record in result.rounds)
    return text + f"The true β{moved}, hidden from the controller, is {vector}."


def _list_figures(result: Result) -> list[tuple[str, str]]:
    """Return the run's summary without its folder, which means nothing to another reader."""
    return [pair for pair in list_findings(result) if pair[0] not in ("saved in", "label")]


def _tabulate_budget(result: Result) -> list[list[str]]:
    budget, field = result.rounds[-1].budget, result.scales.field
    return [["cause", "rms error", "share of the variance"]] + [
        [name, field.format(budget[name] ** 0.5, 2), f"{share:.1%}"]
        for name, share in share_budget(budget).items()
    ]


def _tabulate_rounds(result: Result) -> list[list[str]]:
    header, *figures = tabulate_rounds(result.rounds, result.scales)
    rows = [[*header, "p of fit", "status"]]
    for record, row in zip(result.rounds, figures, strict=True):
        fit = f"{record.p_value:.2g}".replace("nan", "–")
        rows.append([*row, fit, record.status])
    return rows
