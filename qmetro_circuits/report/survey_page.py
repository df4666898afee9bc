"""A survey, or the change between two, as one HTML page."""

from functools import partial

from qmetro_circuits.report import chip, page
from qmetro_circuits.surveys import change, result
from qmetro_circuits.surveys.change import SurveyChange
from qmetro_circuits.surveys.result import Survey


def render_survey(subject: Survey | SurveyChange) -> str:
    """Return the page: the chip and the sorted values for each figure, and the table."""
    if isinstance(subject, Survey):
        survey, title = subject, "Survey of"
        findings, table = result.list_findings(subject), result.tabulate(subject)
    else:
        survey, title = subject.after, "What has changed on"
        findings, table = change.list_findings(subject), change.tabulate(subject)
    drawings = {}
    for name in chip.list_figures(subject) if survey.results else ():
        label = result.describe_figure(survey.problem, name)[0]
        heading = label if label[0] == "β" or name == "zz_hz" else label.capitalize()
        drawings[heading] = [partial(draw, figure=name) for draw in (chip.chip, chip.ranking)]
    return page.render(
        "survey.html",
        subject=subject,
        survey=survey,
        title=f"{title} {survey.origin.name}",
        lead=f"{page.name_unknown(survey.unknown)}, qubit by qubit.",
        findings=[pair for pair in findings if pair[0] != "saved in"],
        table=table,
        drawings=drawings,
        size=chip.SIZE,
    )
