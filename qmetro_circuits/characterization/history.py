"""The figures of one device against the date, from several models or surveys."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime

from qmetro_circuits.characterization import model as models
from qmetro_circuits.characterization.record import FIGURES, Place
from qmetro_circuits.errors import InputError
from qmetro_circuits.stats import Estimate
from qmetro_circuits.surveys.result import Row, describe_figure, open_survey
from qmetro_circuits.text import format_number, format_table


class History:
    """What `compare` makes of models, or of three or more surveys, of one device.

    Attributes:
        series: `series[name][place]` lists (date, (value, sigma)), the earliest first. A place is
            (q,) or (a, b). A survey gives only its qubits that are "ok".
        name: The device's.
        simulated: Whether the values come from a simulation.
    """

    def __init__(self, sides: Sequence[object]) -> None:
        self.labels, dated, kinds = dict(FIGURES), [], list[tuple[str, bool, object]]()
        for side in sides:
            if models.is_model(side):
                model = models.open_model(side)
                dated.append((model.created, models.list_figures(model)))
                kinds.append((models.get_record(model).name, model.simulated, {}))
                continue
            survey, figures = open_survey(side), defaultdict[str, dict[Place, Estimate]](dict)
            for name, values in survey.figures.items():
                self.labels[name] = describe_figure(survey.problem, name)
                for q in (q for q in values if survey.results[q].status == "ok"):
                    figures[name][(q, survey.find_ancilla(q))[: 1 + (name == "zz_hz")]] = values[q]
            dated.append((survey.created, figures))
            kinds.append(
                (survey.origin.name, survey.origin.simulated, survey.unknown.plant(None).encode())
            )
        if any(kind != kinds[0] for kind in kinds):
            raise InputError("Compare only models, or only surveys of one unknown, of one device.")
        self.name, self.simulated, _ = kinds[0]
        self._dated = sorted(dated, key=lambda entry: datetime.fromisoformat(entry[0]))
        self.series: dict[str, dict[Place, list[tuple[datetime, Estimate]]]] = {}
        for date, found in self._dated:
            for name, place, figure in ((n, *item) for n in found for item in found[n].items()):
                points = self.series.setdefault(name, {}).setdefault(place, [])
                points.append((datetime.fromisoformat(date), figure))

    def rows(self) -> list[Row]:
        """Return a row for each figure on each date, ready for `pandas.DataFrame`."""
        whose = self.name, self.simulated
        return [row for date, found in self._dated for row in models.list_rows(found, date, *whose)]

    def to_dict(self) -> dict[str, object]:
        """Return the `rows` as JSON data."""
        return {"figures": self.rows()}

    def __repr__(self) -> str:
        dates = f"{len(self._dated)} dates from {self._dated[0][0]} to {self._dated[-1][0]}"
        name = self.name + " (simulated)" * self.simulated
        return f"{format_table(tabulate(self), words=2)}\n\n{format_table([[name, dates]])}"


def rank_changes(history: History, name: str) -> list[Place]:
    """Return the places of a figure, by falling range of their values."""
    values = {at: [figure.value for _, figure in row] for at, row in history.series[name].items()}
    return sorted(values, key=lambda at: min(values[at]) - max(values[at]))


def tabulate(history: History) -> list[list[str]]:
    """Return a row for each figure, with the place where it moved most."""
    table = [["quantity", "largest change at", "lowest", "highest", "largest σ"]]
    for name, series in history.series.items():
        (label, scale), place = history.labels[name], rank_changes(history, name)[0]
        values, sigmas = zip(*(figure for _, figure in series[place]), strict=True)
        cells = [
            format_number(v / scale.size, "", 3) for v in (min(values), max(values), max(sigmas))
        ]
        table.append([scale.label(label), models.name_place(place), *cells])
    return table
