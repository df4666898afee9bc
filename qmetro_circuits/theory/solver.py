"""What the semidefinite programs share. They need cvxpy, which is the extra `bounds`."""

import contextlib
import warnings
from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING

from qmetro_circuits.errors import MissingExtraError, QmetroError

if TYPE_CHECKING:
    from cvxpy import Constraint, Expression

#: A population, or a share of the Fisher information or the weights, below this counts as zero.
NULL = 1e-12
#: How far a derivative may be from an exact one, as a finite difference is.
TOLERANCE = 1e-4


def import_cvxpy() -> ModuleType:
    """Return cvxpy, or say how to install it."""
    try:
        import cvxpy
    except ImportError:
        raise MissingExtraError(
            'This bound needs cvxpy; install it with pip install "qmetro-circuits[bounds]".'
        ) from None
    return cvxpy


def minimize(objective: "Expression", constraints: Sequence["Constraint"]) -> float:
    """Return the least value of the objective, and leave the solution in its variables."""
    cvxpy = import_cvxpy()
    problem = cvxpy.Problem(cvxpy.Minimize(objective), constraints)
    with contextlib.suppress(cvxpy.SolverError), warnings.catch_warnings(action="ignore"):
        problem.solve(solver="CLARABEL")
    if problem.status not in ("optimal", "optimal_inaccurate"):
        raise QmetroError("The solver did not find the bound; check the model and its derivatives.")
    return float(problem.value)
