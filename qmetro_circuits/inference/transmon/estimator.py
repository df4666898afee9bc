"""The estimator for a real transmon. Each job has its own field, and the jobs are then pooled."""

import math
from dataclasses import replace

import numpy as np

from qmetro_circuits import units
from qmetro_circuits.inference import drift
from qmetro_circuits.inference.goodness import Goodness, judge_fit, measure_misfit
from qmetro_circuits.inference.interface import Fit
from qmetro_circuits.inference.transmon.fit import Normal, Peak, invert
from qmetro_circuits.inference.transmon.likelihood import Outcomes
from qmetro_circuits.inference.transmon.parameters import (
    COUNT,
    FIELD,
    HANDED_ON,
    MOST_PARITY,
    PARITY_CHANGE,
    PARITY_DRIFT,
    RATES,
    P,
    expect_drift,
    expect_parameters,
)
from qmetro_circuits.inference.transmon.scan import Expectation
from qmetro_circuits.inference.transmon.search import search
from qmetro_circuits.inference.warnings import WARNINGS
from qmetro_circuits.protocol.apparatus import Apparatus, Transmon
from qmetro_circuits.protocol.plan import Counts, Plan
from qmetro_circuits.stats import Estimate
from qmetro_circuits.theory.rotations import Array

#: The field is looked for out to this multiple of the bound: a clear message against time.
_REACH = 2.0
#: Under this p-value the search is repeated with care, and under the second the fit is poor.
_DOUBTFUL, _POOR_FIT = 0.01, 2e-4
#: The log-likelihood over that of no signal which a job has to show. Chance gives under 10.
_LEAST_SIGNAL = 16.0
#: A smaller loss of contrast in the longest evolution is reported as no decay.
_LEAST_DECAY = 1e-3
#: A small job's faint signals have wider tails than a normal law. Below `_LARGE_JOB` shots the
#: reported variance grows by about `_SMALL_JOB`/shots: coverage against width.
_SMALL_JOB, _LARGE_JOB = 400, 3600
#: Each job is planned around the last estimate, which correlates their errors by about this much.
#: A component that drifts has its variance multiplied by the second instead, since real changes
#: are burstier than their prior. Both are set by benchmarks/transmons.py: coverage against width.
_CORRELATION, _UNDER_DRIFT = 0.035, 1.15
#: The weight of other fields above which none is singled out.
_AMBIGUOUS = 0.05
#: A change between jobs is no longer drift above this multiple of the typical one, and this share
#: of the bound. The estimate follows it either way: these only decide whether the user is told.
_JUMP_OF_TYPICAL, _JUMP_OF_BOUND = 20.0, 0.4
#: The standard deviations at which the two lines are told apart.
_RESOLVED = 4.0
#: Typical sizes of the parity's half-splitting and of the ZZ shift, in rad/s: 5 kHz and 50 kHz.
_TYPICAL = (1.6e4, 8e4)


class TransmonEstimator:
    """An `Estimator` that fits the field, ZZ, parity, decay and the pulses' errors.

    Attributes:
        forecast: The parameters that the next job should expect.
        locked: Whether the last job found the field, so that the next can start from it.
        last_job: Its pooled outcomes, and the parameters that fit them best.
    """

    def __init__(self, bound: float, apparatus: Apparatus, transmon: Transmon) -> None:
        self.bound, self._apparatus, self._transmon = bound, apparatus, transmon
        self._drift = expect_drift(transmon)
        if not apparatus.drifts:
            self._drift = replace(self._drift, still=(1.0, 1.0, 1.0))
        self.radius = _REACH * bound + _JUMP_OF_TYPICAL * max(self._drift.typical)
        mean, covariance, self._change = expect_parameters(transmon)
        covariance[FIELD, FIELD] = np.eye(3) * bound**2 / 5
        covariance[P.PARITY_SQUARED, P.PARITY_SQUARED] = _TYPICAL[0] ** 4
        self.forecast = self._first = Normal(mean, covariance)
        self.locked = False
        self.last_job: tuple[Outcomes, Peak] | None = None
        #: The last job's parameters, followed by the fields of the jobs before it, newest first.
        self._joint: Normal | None = None
        self._parities: list[Estimate[float]] = []
        self._changed_in: int | None = None
        self._unknown = Fit(
            beta_hat=np.zeros(3), covariance=np.eye(3) * bound**2 / 5, status="no-data"
        )
        self._fit = self._unknown

    def summarize(self) -> Fit:
        """Return the field during the last job."""
        return self._fit

    def add(self, plan: Plan, counts: Counts, *, last: bool) -> None:
        """Take in the counts of the next job."""
        outcomes = Outcomes(plan.settings, self._transmon, self._apparatus.gate, counts)
        prior, expected = self._expect()
        outcomes = outcomes.select(outcomes.trials > 0.5)
        outcomes.allow_for_model_error(prior.mean)
        first = search(outcomes, prior, expected, careful=not self.locked)
        if self.locked and _test_fit(outcomes, first.peak).p_value < _DOUBTFUL:
            again = search(outcomes, prior, expected, careful=True)
            first = again if again.peak.log_posterior > first.peak.log_posterior + 1 else first
        best, further, elsewhere = first
        self.last_job = outcomes, best
        p_value, excess = _test_fit(outcomes, best)
        excess = excess if p_value < _POOR_FIT else 1.0
        shown = outcomes.counts * np.log(best.probabilities / outcomes.even)
        if shown[outcomes.family > 0].sum() < _LEAST_SIGNAL:
            self._start_again(p_value)
            return
        found = Normal(best.theta, best.covariance * excess + further)
        pooled = self._pool(found, prior, plan.number)
        status = self._judge(pooled, elsewhere > _AMBIGUOUS, excess > 1, plan.number)
        parity = self._pool_parity(found)
        self._look_ahead(found, pooled, parity)
        self.locked = excess == 1
        # The contrast's law is that of the circuits with the longest time.
        longest = outcomes.evolutions.time.argmax()
        exponent = float(outcomes.find_exponents(best.theta)[longest])
        decay = float(outcomes.find_decay(best.theta)[longest])
        self._fit = Fit(
            beta_hat=pooled.mean,
            covariance=_widen(pooled, found, plan) + self._allow_for_turning_field(best.theta),
            status=status,
            warnings=self._warn(status),
            p_value=p_value,
            drift=pooled.drift,
            change=pooled.change,
            contrast=math.exp(-exponent),
            zero_time_contrast=math.exp(decay - exponent),
            decay_rate=decay / plan.time if decay > _LEAST_DECAY else 0.0,
        )
        if self._transmon.idle:
            shift, variance = found.mean[P.ZZ_SHIFT], found.covariance[P.ZZ_SHIFT, P.ZZ_SHIFT]
            zz = Estimate(float(-2 * shift / math.pi), 2 * math.sqrt(variance) / math.pi)
            self._fit = replace(self._fit, zz=zz, parity=_report_parity(parity, found))

    def _allow_for_turning_field(self, theta: Array) -> Array:
        """Return the covariance from the share of β_y that is not seen to act during the pulses.

        Under a physical `rz` it turns with each pulse and shifts all their phases alike, which
        turns β about z and cannot be seen.
        """
        share = (1 - theta[P.XY_IN_PULSES]) * self._transmon.idle
        angle = share * theta[P.Y] * self._transmon.pulse_time / (math.pi / 4)
        shift = angle * np.cross([0, 0, 1], theta[FIELD])
        return np.outer(shift, shift)

    def _expect(self) -> tuple[Normal, Expectation]:
        """Return the prior of the fit, which is flat in β and P, and that of the search."""
        mean, known = self.forecast
        covariance = np.diag([self.radius**2] * 3 + [MOST_PARITY**4] + [0.0] * (COUNT - 4))
        covariance[HANDED_ON, HANDED_ON] = known[HANDED_ON, HANDED_ON]
        scanned = slice(P.ZZ_SHIFT + 1)
        centre, width = mean[scanned].copy(), np.sqrt(known.diagonal()[scanned])
        centre[P.PARITY_SQUARED] = math.sqrt(centre[P.PARITY_SQUARED])
        if self._joint is None:
            width[:] = (self.bound,) * 3 + _TYPICAL
        else:
            width[P.PARITY_SQUARED] = math.hypot(self._parities[-1].sigma, PARITY_CHANGE)
        return Normal(mean, covariance), Expectation(centre, width, self.bound, self.radius)

    def _pool(self, found: Normal, prior: Normal, number: int) -> drift.Pooled:
        """Add the job to the joint posterior, and return the field during it."""
        mean, covariance = found
        if self._joint:
            # What this job has learnt of the pulses and of ZZ also corrects the earlier jobs.
            old, spread = self._joint
            past = np.r_[FIELD, COUNT : min(len(old), COUNT + 3 * (drift.WINDOW - 2))]
            before = prior.covariance[HANDED_ON, HANDED_ON]
            gain = spread[past, HANDED_ON] @ invert(before)
            fields = old[past] + gain @ (mean - prior.mean)[HANDED_ON]
            own = spread[np.ix_(past, past)]
            own = own + gain @ (covariance[HANDED_ON, HANDED_ON] - before) @ gain.T
            across = gain @ covariance[HANDED_ON]
            jump = mean[FIELD] - fields[FIELD]
            least = max(_JUMP_OF_TYPICAL * max(self._drift.typical), _JUMP_OF_BOUND * self.bound)
            noise = covariance[FIELD, FIELD].trace() + own[FIELD, FIELD].trace()
            if jump @ jump > least**2 + 25 * noise:
                self._changed_in = number
            else:
                mean = np.concatenate([mean, fields])
                covariance = np.block([[covariance, across.T], [across, own]])
        self._joint = Normal(mean, covariance)
        places = np.r_[FIELD, COUNT : len(mean)].reshape(-1, 3)[::-1]
        return drift.pool(mean[places], covariance[places][:, :, places], self._drift)

    def _pool_parity(self, found: Normal) -> Estimate[float]:
        """Return P during this job. It drifts as the field does."""
        own = _find_parity(found)
        # Near zero the error of P is one-sided, and pooling would add up its bias.
        resolved = [old for old in self._parities if old.value > _RESOLVED * old.sigma]
        self._parities = [*resolved * (own.value > _RESOLVED * own.sigma), own][-drift.WINDOW :]
        values, sigmas = np.array(self._parities).T
        pooled = drift.pool(values[:, None], np.diag(sigmas**2)[:, None, :, None], PARITY_DRIFT)
        return Estimate(abs(pooled.mean.item()), math.sqrt(pooled.covariance.item()))

    def _look_ahead(self, found: Normal, pooled: drift.Pooled, parity: Estimate) -> None:
        mean, covariance = found.mean.copy(), np.diag(self._change**2)
        mean[FIELD], mean[P.PARITY_SQUARED] = pooled.mean, parity.value**2
        covariance[FIELD, FIELD] = pooled.covariance + np.diag(pooled.change**2)
        spread = math.hypot(parity.sigma, PARITY_CHANGE * self._apparatus.drifts)
        covariance[P.PARITY_SQUARED, P.PARITY_SQUARED] = (spread * (2 * parity.value + spread)) ** 2
        covariance[HANDED_ON, HANDED_ON] += found.covariance[HANDED_ON, HANDED_ON]
        self.forecast = Normal(mean, covariance)

    def _start_again(self, p_value: float) -> None:
        """Report that the job showed nothing, and expect a much faster decay of the next."""
        mean = self._first.mean.copy()
        mean[RATES] = self.forecast.mean[RATES] + 1
        self.forecast, self._joint, self.locked = Normal(mean, self._first.covariance), None, False
        warnings = self._warn("no-contrast")
        self._fit = replace(
            self._unknown, status="no-contrast", warnings=warnings, contrast=0.0, p_value=p_value
        )

    def _judge(self, pooled: drift.Pooled, ambiguous: bool, poor: bool, number: int) -> str:
        if ambiguous:
            return "unresolved-alias"
        if poor:
            return "poor-fit"
        if np.linalg.norm(pooled.mean) > self.bound + 3 * math.sqrt(pooled.covariance.trace()):
            return "beyond-bound"
        return "field-changed" if self._changed_in == number else "ok"

    def _warn(self, status: str) -> tuple[str, ...]:
        # A jump that a later job has confirmed leaves the error bars sound, but is still told.
        text = WARNINGS.get("field-changed" if status == "ok" and self._changed_in else status)
        return (
            (text.format(bound=units.show(self.bound), first_round=self._changed_in),)
            if text
            else ()
        )


def _widen(pooled: drift.Pooled, last: Normal, plan: Plan) -> Array:
    """Return the covariance, with what normal and independent jobs would leave out."""
    jobs = np.maximum(last.covariance.diagonal()[FIELD] / pooled.covariance.diagonal(), 1)
    factors = np.where(pooled.drift > 0, _UNDER_DRIFT, 1 + _CORRELATION * (jobs - 1))
    small = 1 + max(0, _SMALL_JOB / plan.shots - _SMALL_JOB / _LARGE_JOB)
    return np.asarray(small * pooled.covariance * np.sqrt(np.outer(factors, factors)))


def _test_fit(outcomes: Outcomes, peak: Peak) -> Goodness:
    tables = (outcomes.tabulate(values) for values in (outcomes.counts, peak.probabilities))
    return judge_fit(measure_misfit(*tables).sum(axis=0), peak.fitted)


def _find_parity(found: Normal) -> Estimate:
    """Return P in rad/s, with its rms error under a flat prior, from a normal law for P²."""
    square = max(float(found.mean[P.PARITY_SQUARED]), 0.0)
    width = math.sqrt(found.covariance[P.PARITY_SQUARED, P.PARITY_SQUARED])
    grid = np.linspace(math.sqrt(max(square - 5 * width, 0)), math.sqrt(square + 5 * width), 80)
    weights = np.exp(-(((grid**2 - square) / width) ** 2) / 2)
    value = math.sqrt(square)
    return Estimate(value, math.sqrt(weights @ (grid - value) ** 2 / weights.sum()))


def _report_parity(parity: Estimate, found: Normal) -> Estimate:
    """Return the half-splitting in Hz. Unless resolved, it is no more σ from zero than P² is."""
    place = P.PARITY_SQUARED
    sigmas = max(1, found.mean[place] / math.sqrt(found.covariance[place, place]))
    sigma = max(parity.sigma, parity.value / sigmas * (sigmas < _RESOLVED))
    return Estimate(parity.value / math.pi, float(sigma / math.pi))
