"""The result of a study, whether just finished or loaded from its folder."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qmetro_circuits.cases import naming
from qmetro_circuits.console import fit_console
from qmetro_circuits.errors import InputError
from qmetro_circuits.stats import Estimate
from qmetro_circuits.storage import PathLike
from qmetro_circuits.studies import tables
from qmetro_circuits.studies.log import Log
from qmetro_circuits.studies.tally import Numbers, Summary, Tally
from qmetro_circuits.studies.trial import FAILED, Row
from qmetro_circuits.workflow.saved import announce

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A study without a folder keeps its rows up to this many, at about a kilobyte each.
KEPT_ROWS = 100_000


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The figures of many simulated runs.

    Attributes:
        cases: A `Summary` for each combination of the swept values.
        warnings: What needs attention before the figures are used.
        versions: Those of the packages that made the trials.
        folder: Where the study is saved, or None.

    >>> found = qm.study(trials=4, rounds=2, workers=1, progress=False)
    >>> value, sigma, low, high = found.cases[0].rms_error
    >>> low < value < high
    True
    """

    cases: tuple[Summary, ...]
    warnings: tuple[str, ...]
    versions: Mapping[str, str | None]
    folder: Path | None
    _wanted: Mapping[str, int]
    _rows: Sequence[Row] | None = None

    @staticmethod
    def load(folder: PathLike) -> "Study":
        """Return every case in `folder`, as far as it has come. The study may still be running.

        Args:
            folder: The `out` of a study.

        >>> _ = qm.study(trials=2, rounds=1, out="saved", workers=1, progress=False)
        >>> qm.Study.load("saved").cases[0].trials
        2
        """
        log = Log(folder)
        log.read_index()
        tallies = {key: Tally(entry["trials"]) for key, entry in log.cases.items()}
        for row in log.read_rows():
            tallies[row["case"]].add(row)
        notes = list(log.damage)
        if missing := sum(t.wanted - t.count for key, t in tallies.items() if "@" not in key):
            notes.append(f"The study is not finished: {missing:,} trial(s) are still to run.")
        found = assemble_study(log.cases, tallies, notes, log.versions, log.path)
        announce(found.warnings)
        return found

    def rows(self) -> Iterator[Row]:
        """Yield each trial's row, as `pandas.DataFrame` takes them. Its `case` is a case's `key`.

        >>> found = qm.study(trials=2, rounds=1, out="saved", workers=1, progress=False)
        >>> [row["trial"] for row in found.rows()]
        [0, 1]
        """
        if self._rows is not None:
            order = {case.key: place for place, case in enumerate(self.cases)}
            return iter(sorted(self._rows, key=lambda row: (order[row["case"]], row["trial"])))
        if self.folder is None:
            raise InputError(
                f"A study of over {KEPT_ROWS:,} trials keeps no rows without out= a folder."
            )
        log = Log(self.folder)
        log.read_index()
        seen: defaultdict[str, Numbers] = defaultdict(Numbers)
        return (
            row
            for row in log.read_rows()
            if row["trial"] < self._wanted.get(row["case"], 0)
            and seen[row["case"]].add(row["trial"])
        )

    def case_rows(self) -> list[dict[str, object]]:
        """Return a flat dictionary for each case, with the columns of `summary.csv`.

        >>> found = qm.study(shots=[100, 400], trials=3, rounds=1, workers=1, progress=False)
        >>> [(row["shots"], row["trials"]) for row in found.case_rows()]
        [(100, 3), (400, 3)]
        """
        return tables.list_rows(self.cases)

    def plot(self, figure: str = "rms_error", ax: "Axes | None" = None) -> "Axes":
        """Draw a figure, such as "kappa" or "coverage", of every case with its 95% interval.

        Args:
            figure: The name of a `Summary`'s attribute that is an `Estimate`.
            ax: The Matplotlib axes to draw on; by default those of a new figure.

        >>> found = qm.study(shots=[100, 400], trials=3, rounds=1, workers=1, progress=False)
        >>> found.plot("median_error").get_xlabel()
        'shots'
        """
        from qmetro_circuits.studies.plots import plot_figure

        return plot_figure(self.cases, figure, ax)

    def to_dict(self) -> dict[str, object]:
        """Return the figures as JSON data, with null for what is not known."""
        return {
            "simulated": True,
            "cases": [_encode(vars(case)) for case in self.cases],
            "warnings": list(self.warnings),
            "versions": dict(self.versions),
            "folder": self.folder and str(self.folder),
        }

    def __repr__(self) -> str:
        return fit_console(tables.write_text(self.cases))

    def _repr_html_(self) -> str:
        return tables.write_html(self.cases)


def assemble_study(
    entries: Mapping[str, Mapping[str, Any]],
    tallies: Mapping[str, Tally],
    notes: Sequence[str],
    versions: Mapping[str, str | None],
    folder: Path | None,
    rows: Sequence[Row] | None = None,
) -> Study:
    """Return the study of these cases, each given by its `settings` and its `label`."""
    names = naming.name_cases([naming.flatten(e["settings"], e["label"]) for e in entries.values()])
    cases = tuple(
        tallies[key].summarise(name, entry["label"], key, entry["settings"])
        for name, (key, entry) in zip(names, entries.items(), strict=True)
    )
    failures = [
        f"{case.count(case.statuses[FAILED]):,} of {case.trials:,} trials of '{case.name}' raised "
        f"an exception. They count as not covered, and are left out of the averages. The first is "
        f"{case.failure}"
        for case in cases
        if case.failure
    ]
    wanted = {key: tally.wanted for key, tally in tallies.items()}
    return Study(cases, (*notes, *failures), dict(versions), folder, wanted, rows)


def _encode(value: object) -> object:
    if isinstance(value, Estimate):
        value = value._asdict()
    if isinstance(value, Mapping):
        return {name: _encode(item) for name, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value
