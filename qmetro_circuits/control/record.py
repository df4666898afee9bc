"""What a finished round leaves behind."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qmetro_circuits.protocol.dataset import Dataset
from qmetro_circuits.protocol.plan import Counts, Plan
from qmetro_circuits.stats import Estimate
from qmetro_circuits.theory.rotations import Array


class Period(NamedTuple):
    """When a job ran.

    Attributes:
        start: When its first circuit began, in UTC.
        stop: When its last ended.
        exact: Whether the provider said so. If not, these are the times at which the job was sent
            and its counts were read, which include its wait in the queue.
    """

    start: datetime
    stop: datetime
    exact: bool


@dataclass(frozen=True, eq=False)
class Round:
    """A round's plan and raw counts, and the estimate from all rounds up to it.

    Attributes:
        plan: The circuits that were asked for.
        counts: One row for each circuit, with the outcomes 00, 01, 10, 11.
        beta_hat: The field during this round, of shape (3,), in radians per unit of time.
        covariance: Its covariance, of shape (3, 3).
        status: "ok", or why the error bars should not be trusted.
        contrast: The fitted contrast at this round's longest time.
        p_value: How well the model fits this round's counts. It is uniform if the model is
            right, and NaN if nothing could be fitted.
        zero_time_contrast: The fitted c₀ of the law c(t) = c₀·exp(−γt).
        decay_rate: The fitted γ of that law, per unit of time; 0 until the counts tell a decay
            from a constant loss. Both are NaN without a fit.
        job: The job's id and billed seconds, if a service ran it.
        drift: The rms change of each component of β from one job to the next; 0 if none shows.
        change: The change that the next job should expect, with the doubt about `drift` in it.
        parameters: Every fitted parameter by name, as (value, sigma) in SI units.
        systematic: The part of the covariance that more shots would not shrink.
        budget: The covariance's trace, by its causes.
        true_beta: The field during this job, if a simulator let a known field drift.
        dataset: The circuits that `fit` was given. `plan` then holds only their times and shots.

    Example:
        >>> import qmetro_circuits as qm
        >>> first = qm.run(qm.Field((0.3, 0.0, -0.4)), 1.0, backend="exact", seed=1).rounds[0]
        >>> first.time, first.shots, first.status, first.beta_hat.shape
        (1.2, 1000, 'ok', (3,))
    """

    plan: Plan = field(repr=False)
    counts: Counts = field(repr=False)
    beta_hat: Array
    covariance: Array = field(repr=False)
    status: str
    contrast: float
    p_value: float
    zero_time_contrast: float
    decay_rate: float
    job: Mapping[str, object] | None = None
    drift: Array = field(default_factory=lambda: np.zeros(3), repr=False)
    change: Array = field(default_factory=lambda: np.zeros(3), repr=False)
    parameters: Mapping[str, Estimate[float]] = field(default_factory=dict, repr=False)
    systematic: Array = field(default_factory=lambda: np.zeros((3, 3)), repr=False)
    budget: Mapping[str, float] = field(default_factory=dict, repr=False)
    true_beta: Array | None = field(default=None, repr=False)
    dataset: Dataset | None = field(default=None, repr=False)

    @property
    def context_shift(self) -> Estimate | None:
        """For a gate on a transmon, the distance by which β moves in a dense train, in radians."""
        names = [name for name in self.parameters if name.startswith("context_shift_")]
        if not names:
            return None
        values, sigmas = np.array([self.parameters[name] for name in names]).T
        size = math.hypot(*values)
        return Estimate(size, math.hypot(*values * sigmas) / size if size else sigmas.max())

    @property
    def zz(self) -> Estimate[float] | None:
        """The probe's frequency with the ancilla in |1⟩ minus that in |0⟩, in Hz, if measured."""
        return self.parameters.get("zz_hz")

    @property
    def parity(self) -> Estimate[float] | None:
        """Half the distance between the probe's two lines in this job, in Hz, if measured."""
        return self.parameters.get("parity_hz")

    @property
    def time(self) -> float:
        """The longest evolution."""
        return self.plan.time

    @property
    def shots(self) -> int:
        """The shots that really ran, over all circuits."""
        return int(self.counts.sum())

    @property
    def control(self) -> Array:
        """The vector c of the control Hamiltonian −c·σ."""
        return self.plan.control

    @property
    def period(self) -> Period | None:
        """When the round's job ran, or None if the round was no job."""
        job = self.job or {}
        exact = bool(job.get("started") and job.get("ended"))
        start = job["started"] if exact else job.get("sent")
        stop = job["ended"] if exact else job.get("received") or start
        try:
            return Period(
                datetime.fromisoformat(str(start)), datetime.fromisoformat(str(stop)), exact
            )
        except ValueError:
            return None

    @cached_property
    def total_time(self) -> float:
        """The evolution time, summed over the shots that really ran."""
        shots = self.counts.sum(axis=1).tolist()
        return sum(s.time * n for s, n in zip(self.plan.settings, shots, strict=True))
