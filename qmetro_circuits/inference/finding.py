"""A posterior as the figures that a round keeps, and what each status means to a user."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from qmetro_circuits import units
from qmetro_circuits.inference.history import History
from qmetro_circuits.inference.posterior import Normal, Posterior
from qmetro_circuits.model.model import Model
from qmetro_circuits.stats import Estimate
from qmetro_circuits.theory.rotations import Array

_WARNINGS = {
    "no-contrast": "The counts say no more of the field than the bound does: they have no "
    "contrast, or only at times too short to matter. Check the state preparation, the "
    "readout, the coherence time and any time budget.",
    "unresolved-alias": "More than one field fits the counts, and the error bars span them all. "
    "Run another round, or use more shots.",
    "poor-fit": "The model does not fit the counts of every round, so the error bars are widened "
    "and may still be too small. Look for leakage, or noise that changed during the run.",
    "beyond-bound": "The estimate lies beyond the bound of {bound}, where aliases are not ruled "
    "out. Run again with a larger bound.",
    "field-changed": "The field changed during the run. The lock was recovered, and the estimate "
    "is of the field from round {changed_in} on.",
}
STRAY_FIELD = (
    "The gate's error depends on the length of the waits between its uses, as it does under strong "
    "leakage or if a stray drive acts during them. The error bars may not cover that. Measure the "
    "idle field, and remove its x and y components."
)
_WARNINGS_WITHOUT_LOCK = {
    "beyond-bound": "The field seems to lie beyond the bound of {bound} and was not found. "
    "Run again with a larger bound.",
    "field-changed": "The last round contradicts the earlier ones: the field changed during the "
    "run, or the lock on it was lost. The estimate cannot be trusted; run again.",
}
#: The same two for a first round, which can only contradict the result that the run started from.
_LEFT_START = "The field has left the range that the earlier result allows, even with drift. "
_FOUND_AGAIN = "It was found again, and the estimate is of the field as it is now."
_NOT_FOUND = "The estimate cannot be trusted; run again without start_from."


@dataclass(frozen=True, kw_only=True, eq=False)
class Finding:
    """What the counts so far say. `warnings` explain a `status` that is not "ok".

    Every other field goes into the field of `Round` that has its name.
    """

    beta_hat: Array
    covariance: Array
    status: str = "no-data"
    warnings: tuple[str, ...] = ()
    contrast: float = math.nan
    p_value: float = math.nan
    zero_time_contrast: float = math.nan
    decay_rate: float = math.nan
    drift: Array
    change: Array
    parameters: Mapping[str, Estimate[float]] = field(default_factory=dict)
    systematic: Array
    budget: Mapping[str, float] = field(default_factory=dict)


def describe(model: Model, posterior: Posterior, history: History | None = None) -> Finding:
    """Return the figures of a posterior, which `history` has pooled with earlier jobs if given."""
    mean, own, size = posterior.mean.copy(), posterior.covariance, model.size
    misfit, stays = (
        part + np.zeros((size, size)) for part in (posterior.misfit, posterior.systematic)
    )
    if stays.any():  # Pooling may have shrunk what one job's shots would not.
        stays /= max(1, np.linalg.eigvals(np.linalg.solve(own, stays)).real.max())
    covariance = (own + own.T) / 2 + misfit + np.diag(np.spacing(mean) ** 2)
    found = Finding(
        beta_hat=mean,
        covariance=covariance,
        drift=history.pooled.drift if history else np.zeros(size),
        change=history.pooled.change if history else np.zeros(size),
        systematic=(stays + stays.T) / 2 + misfit,
    )
    if not (residuals := posterior.residuals):
        return replace(found, contrast=0.0) if posterior.decay.cautious_rate else found
    still = min(history.pooled.floor if history else math.inf, own.trace())
    total = sum(posterior.budget.values())
    budget = {name: part / total * still for name, part in posterior.budget.items()}
    budget |= {"drift": own.trace() - still, "misfit": misfit.trace()}
    newest = (residuals.job == residuals.job[-1]) & ~residuals.guard
    contrast, decay = float(residuals.contrast[np.argmax(newest * residuals.time)]), posterior.decay
    whole = posterior.parameters and (history.joint if history else posterior.parameters)
    return replace(
        found,
        contrast=contrast,
        p_value=posterior.goodness[-1].p_value,
        # Until the counts show a decay, all lost contrast is reported as constant.
        zero_time_contrast=math.exp(-decay.loss) if decay.shown else contrast,
        decay_rate=float(decay.rate) if decay.shown else 0.0,
        parameters=_name_parameters(model, Normal(mean, covariance), whole),
        budget={name: float(part) for name, part in budget.items() if part > 0},
    )


def _name_parameters(
    model: Model, unknown: Normal, whole: Normal | None
) -> dict[str, Estimate[float]]:
    """Return the unknown, and the other parameters if they were fitted."""
    named = model.name_values(*whole.take(len(model.mean))) if whole else {}
    figures = map(Estimate, unknown.mean.tolist(), np.sqrt(unknown.covariance.diagonal()).tolist())
    return named | dict(zip((p.name for p in model.parameters), figures, strict=False))


def explain(
    status: str, bound: float, *, lost: bool = False, changed_in: int = 0, left_start: bool = False
) -> tuple[str, ...]:
    """Return the warning of a status, if it has one. `lost` says that no lock was recovered."""
    if left_start and status == "field-changed":
        return (_LEFT_START + (_NOT_FOUND if lost else _FOUND_AGAIN),)
    text = (_WARNINGS_WITHOUT_LOCK if lost else _WARNINGS).get(status)
    return (text.format(bound=units.show(bound), changed_in=changed_in),) if text else ()
