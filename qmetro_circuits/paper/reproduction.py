"""Runs the simulations, judges the claims and draws the figures."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryFile
from typing import TYPE_CHECKING

import numpy as np

from qmetro_circuits import limits
from qmetro_circuits.errors import InputError
from qmetro_circuits.paper.claims import Claim, check_claims
from qmetro_circuits.paper.evidence import Progress, gather_evidence
from qmetro_circuits.report import files
from qmetro_circuits.report.style import save_figure
from qmetro_circuits.storage import PathLike, check_path

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAPER = (
    'Qifei Wei and Shengshi Pang, "Efficient adaptive control strategy for multi-parameter '
    'quantum metrology in two-dimensional systems"'
)


@dataclass(frozen=True)
class Reproduction:
    """The table of claims and the figures, as `reproduce` returns them. All of it is simulated.

    Attributes:
        claims: Each claim of the paper, with its measurement and verdict.
        figures: The Matplotlib figures, by the names of their files.
        seed, effort: Those that `reproduce` was given.

    >>> Reproduction((), {}, seed=0, effort=1.0).to_dict()["simulated"]
    True
    """

    claims: tuple[Claim, ...]
    figures: dict[str, "Figure"] = field(repr=False)
    seed: int
    effort: float

    def to_dict(self) -> dict[str, object]:
        """Return the table as JSON data."""
        return {
            "paper": PAPER,
            "simulated": True,
            "seed": self.seed,
            "effort": self.effort,
            "claims": [claim.to_dict() for claim in self.claims],
        }


def reproduce(
    *,
    out: PathLike | None = None,
    seed: int = 0,
    effort: float = 1.0,
    progress: Progress | None = None,
) -> Reproduction:
    """Check the paper's claims by simulation, and redraw its figures.

    Args:
        out: A folder for each figure as PNG and PDF, and for the table as claims.json. Earlier
            files of those names are replaced. None writes nothing.
        seed: The same seed gives the same table.
        effort: Multiplies the number of runs, from 0.01 to 10. Error bars go as 1/√effort.
        progress: Called with each task's title, the tasks done, and the number of tasks.

    >>> from qmetro_circuits.paper import reproduce
    >>> found = reproduce(effort=0.01)  # doctest: +SKIP
    >>> found.claims[3].name, list(found.figures)[0]  # doctest: +SKIP
    ('g0', 'circuit')
    """
    from qmetro_circuits.paper.figures import PAINTERS, draw_figures

    seed = limits.check_integer("seed", seed, least=0, most=2**64 - 1)
    effort = limits.check_number("effort", effort, least=0.01, most=10)
    folder = None if out is None else _open_folder(check_path("out", out), PAINTERS)
    evidence = gather_evidence(seed=seed, effort=effort, progress=progress)
    claims = check_claims(evidence, np.random.default_rng(seed))
    result = Reproduction(claims, draw_figures(evidence), seed, effort)
    if folder is not None:
        text = json.dumps(result.to_dict(), indent=2, ensure_ascii=False, allow_nan=False)
        files.write(folder / "claims.json", text + "\n")
        with files.explain_failure(folder):
            for name, figure in result.figures.items():
                save_figure(figure, folder / name)
    return result


def _open_folder(folder: Path, figures: Iterable[str]) -> Path:
    """Make the folder, or refuse it before the long simulations."""
    # Figures are ours if they lie beside our table of claims, which is written first.
    if not files.check_target(folder / "claims.json", "claims.json", '{\n  "paper": ').exists():
        for path in (path for name in figures for path in folder.glob(f"{name}.p[nd][gf]")):
            raise InputError(f"{path} is not overwritten; choose another folder.")
    with files.explain_failure(folder):
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
    return folder
