"""The numbers behind the plots and the findings. Every run counts in each of them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qmetro_circuits import stats
from qmetro_circuits.report.quantum_limit import has_contrast_law, trace_limit
from qmetro_circuits.report.replay import read_goal
from qmetro_circuits.stats import Estimate
from qmetro_circuits.theory.rotations import Array
from qmetro_circuits.workflow.result import Result
from qmetro_circuits.workflow.summary import list_qpu_seconds

#: Error falls as 1/T at the Heisenberg limit and as 1/√T at the standard one. This lies between.
_STALLED_SLOPE = 0.7
#: The γt from which decay, and not the policy, is what keeps t from growing.
_DECAYED = 0.25
#: The γt below which a t that stopped growing was held back by something other than decay.
_SHORT = 0.4
#: The share of the variance from which pulse errors are what ends Heisenberg scaling.
_PULSES = 0.75
#: A fitted decay counts as seen from this many standard errors.
_SIGNIFICANT = 3


class Curve(NamedTuple):
    """A run's progress, with one entry for each round. What is not known is NaN."""

    time: Array
    total_time: Array
    rms_error: Array
    miss: Array
    limit: Array
    qpu_seconds: Array


class Stall(NamedTuple):
    """The round at which Heisenberg scaling ended.

    From its start to the end of the run, the total time grew by the factor `spent`, and the error
    fell by the factor `gained`. The `reason` is "decay", "drift", "pulses" (errors of the control
    pulses), or "time" if something else kept t from growing.
    """

    round: int
    time: float
    total_time: float
    spent: float
    gained: float
    reason: str


def trace_run(result: Result) -> Curve:
    """Return the run's longest time, expected and true error, limit, and what it spent so far."""
    rounds, truths = result.rounds, result.true_betas
    return Curve(
        np.array([record.time for record in rounds]),
        np.cumsum([record.total_time for record in rounds]),
        np.sqrt([record.covariance.trace() for record in rounds]),
        np.array([math.dist(r.beta_hat, truth) for r, truth in zip(rounds, truths, strict=True)]),
        trace_limit(result),
        np.cumsum(list_qpu_seconds(rounds, None if result.origin.survey else result.apparatus)[0]),
    )


def trace_runs(results: Sequence[Result], quantile: float = 0.5) -> Curve:
    """Return a quantile over the runs, by round. A run that has ended keeps its last values."""
    curves = [np.array(trace_run(result)) for result in results if result.rounds]
    if not curves:
        return Curve(*np.empty((len(Curve._fields), 0)))
    length = max(curve.shape[1] for curve in curves)
    padded = [np.pad(c, ((0, 0), (0, length - c.shape[1])), mode="edge") for c in curves]
    return Curve(*np.quantile(padded, quantile, axis=0))


def average(values: Sequence[float]) -> float:
    """Return the geometric mean."""
    return float(np.exp(np.mean(np.log(values)))) if min(values) > 0 else 0.0


def divide_groups(reference: Sequence[float], others: Sequence[Sequence[float]]) -> list[Estimate]:
    """Return the geometric mean of `reference` over that of each of `others`.

    The interval is Student's, on logarithms, with the variance pooled over all the groups.
    """
    values = [average(reference) / average(other) for other in others]
    groups = [np.log(group) for group in (reference, *others)]
    if min(map(len, groups)) < 2:
        return [Estimate(value) for value in values]
    from scipy.special import stdtrit

    freedom = sum(len(group) - 1 for group in groups)
    variance = sum(len(group) * group.var() for group in groups) / freedom
    ratios = []
    for value, other in zip(values, others, strict=True):
        error = math.sqrt(variance * (1 / len(reference) + 1 / len(other)))
        margin = math.exp(stdtrit(freedom, 0.975) * error)
        ratios.append(Estimate(value, low=value / margin, high=value * margin))
    return ratios


def find_pulse_share(result: Result) -> float:
    """Return the share of the final variance that is due to errors of the control pulses."""
    budget = result.rounds[-1].budget if result.rounds and result.status == "ok" else {}
    return budget.get("pulse errors", 0.0) / result.rms_error**2


def find_stall(result: Result) -> Stall | None:
    """Return the round from which the error fell more slowly than T^−0.7 for good, if any.

    One unlucky round is not enough: the contrast must have decayed, t stopped growing, or pulse
    errors taken over. Under a QPU budget the jobs have different purposes, so there is no scaling.
    """
    if read_goal(result).qpu_budget:
        return None
    curve, coherence_time = trace_run(result), read_coherence_time(result) or math.inf
    # The last rounds of a budget are short because little is left, which is no stall.
    least = 3 if read_goal(result).time_budget else 1.4
    with np.errstate(divide="ignore", invalid="ignore"):
        spent, error = np.log(curve.total_time), np.log(curve.rms_error)
        for index in range(len(spent) - 1):
            slopes = (error[index] - error[index + 1 :]) / (spent[index + 1 :] - spent[index])
            if not (slopes < _STALLED_SLOPE).all():
                continue
            longest = curve.time[index + 1 :].max()
            lasting = curve.total_time[-1] > least * curve.total_time[index]
            stuck = lasting and longest < 1.3 * curve.time[index]
            if find_pulse_share(result) > _PULSES:
                reason = "pulses"
            elif result.drift.max() > result.sigma.max():
                reason = "drift"
            elif longest > coherence_time * (_SHORT if stuck else _DECAYED):
                reason = "decay"
            elif stuck:
                reason = "time"
            else:
                continue
            number = result.rounds[index + 1].plan.number
            time, total = float(curve.time[index + 1]), float(curve.total_time[index + 1])
            factors = math.exp(spent[-1] - spent[index]), math.exp(error[index] - error[-1])
            return Stall(number, time, total, *factors, reason)
    return None


def read_coherence_time(result: Result) -> float | None:
    """Return the fitted 1/γ, if the contrast fell by more than shot noise can explain."""
    if not has_contrast_law(result):
        return None
    last = result.rounds[-1]
    plain = [
        (setting.time, shots)
        for record in result.rounds
        for setting, shots in zip(record.plan.settings, record.counts.sum(axis=1), strict=True)
        if setting.role != "reference" and not setting.basis
    ]
    time, shots = np.reshape(plain, (-1, 2)).T
    if not (shots.any() and last.decay_rate * time.max() > 0.05):
        return None
    # χ² against a constant contrast c, which only the plain basis shows, in p = ¼ + ¾c.
    probability = 0.25 + 0.75 * last.zero_time_contrast * np.exp(-last.decay_rate * time)
    mean = np.average(probability, weights=shots)
    chi_square = shots @ (probability - mean) ** 2 / (mean * (1 - mean))
    return 1 / last.decay_rate if chi_square > _SIGNIFICANT**2 else None


def find_coherence_time(results: Sequence[Result]) -> float | None:
    """Return the median of the fitted 1/γ, if most of these runs show one."""
    times = list(filter(None, map(read_coherence_time, results)))
    return float(np.median(times)) if 2 * len(times) > len(results) else None


def find_limit(results: Sequence[Result], *, joint: bool = True) -> float | None:
    """Return the geometric mean of the runs' final quantum limits, if each has one."""
    ends = [trace_limit(run, joint=joint)[-1] if run.rounds else math.nan for run in results]
    return average(ends) if np.isfinite(ends).all() else None


def is_lost(result: Result) -> bool:
    """Say whether the truth is known, and the run is lost as `stats.is_lost` defines it."""
    if result.true_beta is None or not result.rounds:
        return False
    miss = result.beta_hat - result.true_beta
    weights = np.linalg.pinv(result.covariance, hermitian=True)  # a saved one may be singular
    return stats.is_lost(result.status, float(miss @ weights @ miss))
