"""What the controller needs of a model: counts go in, and a `Fit` comes out."""

import math
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from qmetro_circuits.protocol.plan import Counts, Plan
from qmetro_circuits.stats import Estimate
from qmetro_circuits.theory.rotations import Array


@dataclass(frozen=True, kw_only=True, eq=False)
class Fit:
    """What the counts so far say. `warnings` explain a `status` that is not "ok".

    Every other field goes into the field of `Round` that has its name.
    """

    beta_hat: Array
    covariance: Array
    status: str
    warnings: tuple[str, ...] = ()
    contrast: float = math.nan
    p_value: float = math.nan
    zero_time_contrast: float = math.nan
    decay_rate: float = math.nan
    drift: Array = field(default_factory=lambda: np.zeros(3))
    change: Array = field(default_factory=lambda: np.zeros(3))
    zz: Estimate[float] | None = None
    parity: Estimate[float] | None = None


class Estimator(Protocol):
    """Turns counts into a posterior, under one model of the apparatus."""

    def add(self, plan: Plan, counts: Counts, *, last: bool) -> None:
        """Take in the checked counts of the next round, which may be planned as the `last`."""

    def summarize(self) -> Fit:
        """Return the estimate so far. Before any counts it is the prior, with "no-data"."""
