"""A run, a comparison, a survey or a device model as one HTML page that works offline."""

import functools
import io
import itertools
import re
import warnings
from collections.abc import Callable, Iterator, Sequence

import jinja2
import matplotlib.style
from markupsafe import Markup, escape
from matplotlib.figure import Figure

from qmetro_circuits.characterization import history, model
from qmetro_circuits.characterization.record import FIGURES
from qmetro_circuits.report import (
    chip,
    device_plots,
    findings,
    noise_plots,
    provenance,
    round_plots,
    schematic,
)
from qmetro_circuits.report.canvas import OWN_FIGURE
from qmetro_circuits.report.case import Case, wrap_run
from qmetro_circuits.report.comparison import tabulate_cases
from qmetro_circuits.report.style import plot_style
from qmetro_circuits.surveys import change
from qmetro_circuits.surveys import result as surveys
from qmetro_circuits.text import count, format_html, make_printable
from qmetro_circuits.workflow import summary
from qmetro_circuits.workflow.result import Result, list_findings

#: A plot's size in inches. It is small, so that the letters can still be read on a phone.
_SIZE = (4.6, 3.4)
# HTML needs no namespaces, and the ids of groups would repeat from plot to plot. Matplotlib
# escapes the < of any text, so these patterns meet only its own tags.
_ROOT = re.compile(r"\A.*?<svg [^>]*?(viewBox=\"[^\"]*\")[^>]*>", re.DOTALL)
_GROUP_ID = re.compile(r"<g id=\"[^\"]*\"")


def render_run(result: Result) -> str:
    """Return the page of one run."""
    return render("run.html", case=wrap_run(result), findings=findings.explain_run(result))


def render_comparison(cases: Sequence[Case]) -> str:
    """Return the page of a comparison."""
    originals = [case for case in cases if not case.runs[0].origin.twin] or cases
    problems = dict.fromkeys(provenance.state_problem(case.runs[0]) for case in originals)
    table = tabulate_cases(cases)
    return render("comparison.html", cases=cases, problems=problems, table=table, findings=findings)


def render_survey(subject: surveys.Survey | change.SurveyChange) -> str:
    """Return the page of a survey, or of the change between two."""
    if isinstance(subject, surveys.Survey):
        survey, found, table = subject, surveys.list_findings(subject), surveys.tabulate(subject)
    else:
        survey = subject.after
        found, table = change.list_findings(subject), change.tabulate(subject)
    names = chip.list_figures(subject) if survey.results else ()
    labels = {name: surveys.describe_figure(survey.problem, name)[0] for name in names}
    return render(
        "survey.html", subject=subject, survey=survey, findings=found, table=table, labels=labels
    )


def render_device(subject: model.DeviceModel | history.History) -> str:
    """Return the page of a device model, or of the history of a device's figures."""
    if isinstance(subject, history.History):
        found, table, labels = [], history.tabulate(subject), subject.labels
    else:  # More than the two worst would not fit the width of the page.
        found, table, labels = model.list_findings(subject), model.tabulate(subject, 2), FIGURES
    return render("device.html", subject=subject, findings=found, table=table, labels=labels)


def render(name: str, **context: object) -> str:
    """Return the page that the template `name` makes. It may call `plot(draw, subject)`."""
    plot = functools.partial(_render_svg, itertools.count())
    return _load_templates().get_template(name).render(plot=plot, **context)


def _render_svg(
    serials: Iterator[int],
    draw: Callable[..., object],
    *subject: object,
    size: tuple[float, float] = _SIZE,
    **options: str,
) -> Markup:
    """Return `draw(*subject, ax, **options)` as an <svg>, whose ids no other serial gives."""
    settings = {"svg.fonttype": "none", "svg.hashsalt": f"plot{next(serials)}"}
    with matplotlib.style.context(["default", settings]), plot_style(), warnings.catch_warnings():
        # The browser sets the text, with fonts of its own.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure, svg = Figure(figsize=size, gid=OWN_FIGURE), io.StringIO()
        draw(*subject, figure.subplots(), **options)
        blank = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(svg, format="svg", metadata=blank)
    return Markup(_GROUP_ID.sub("<g", _ROOT.sub(r"<svg \1>", svg.getvalue())))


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
    modules = chip, device_plots, noise_plots, provenance, round_plots, schematic
    tables = tabulate_budget, summary.tabulate_parameters, tabulate_rounds
    functions = count, summary.find_bell_share, format_html, list_findings, *tables
    environment.globals |= {part.__name__.split(".")[-1]: part for part in (*modules, *functions)}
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


def tabulate_budget(result: Result) -> list[list[str]]:
    """Return the error budget of the last round, under its headings."""
    budget, field = result.rounds[-1].budget, result.scales.field
    return [["cause", "rms error", "share of the variance"]] + [
        [name, field.format(budget[name] ** 0.5, 2), f"{share:.1%}"]
        for name, share in summary.share_budget(budget).items()
    ]


def tabulate_rounds(result: Result) -> list[list[str]]:
    """Return the summary's table of rounds, with the goodness of fit and the status of each."""
    header, *figures = summary.tabulate_rounds(result.rounds, result.scales)
    rows = [[*header, "p-value", "status"]]
    for record, row in zip(result.rounds, figures, strict=True):
        fit = f"{record.p_value:.2g}".replace("nan", "–")
        rows.append([*row, fit, record.status])
    return rows
