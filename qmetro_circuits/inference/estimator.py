"""Follows one unknown from job to job: counts go in, and a `Finding` comes out.

Jobs of a source that stays the same are fitted together. Those of a real qubit are fitted one by
one, and pooled. When a job contradicts the others, they are set aside and the next one searches
afresh. If that finds the old value again, it was a false alarm.
"""

import math
from dataclasses import replace

import numpy as np

from qmetro_circuits.errors import InputError
from qmetro_circuits.inference import checks
from qmetro_circuits.inference.finding import STRAY_FIELD, Finding, describe, explain
from qmetro_circuits.inference.fitting import Job, embed, fit_jobs
from qmetro_circuits.inference.history import History, Start
from qmetro_circuits.inference.posterior import Decay, Normal, Posterior, Prior, start_posterior
from qmetro_circuits.inference.thresholds import (
    ALARM,
    FAINT_CONTRAST,
    FEW_SHOTS,
    LAST_ALARM,
    SEEN,
    SUSPICIOUS,
)
from qmetro_circuits.model.batch import Mask
from qmetro_circuits.model.model import choose_model
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.protocol.plan import Counts, Plan
from qmetro_circuits.theory.rotations import Array

#: A search widens the range by this factor, up to three times.
_WIDENING = 5
#: The most radians that a field on the edge of the range may turn in the shortest evolution. Its
#: first alias is at π/2.
WIDEST_ANGLE = 1.4
#: So many jobs of a still source are fitted together, and then handed on as a normal law. That
#: keeps the cost of a long run in proportion to its rounds.
_TOGETHER = 8


class Estimator:
    """The posterior of the model that `apparatus` needs, for an unknown within `bound`.

    Attributes:
        model: That model.
        posterior: The unknown during the last job.
        radius: How far it is looked for.
        searching: Whether the next job cannot count on the earlier ones.
        jobs: Those that are fitted together, oldest first.
        history: What all jobs say of the next, if any do.
        coarse_mean: The estimate without the newest round's extra trials, if it had any.
    """

    def __init__(self, bound: float, apparatus: Apparatus, start: Start | None = None) -> None:
        self.model, self.bound, self.radius = choose_model(bound, apparatus), bound, bound
        shortest = apparatus.fit_time(0)[0]
        widest = min(_WIDENING**3 * bound, WIDEST_ANGLE / shortest if shortest else math.inf)
        self._widest = max(bound, widest)
        self._separate = bool(apparatus.drifts or apparatus.transmon or apparatus.pulse_time)
        self.posterior, self.searching = start_posterior(bound), False
        self.jobs: list[Job] = []
        self.history: History | None = None
        self.coarse_mean: Array | None = None
        self._past: History | None = None  # that before `jobs`
        self._before_alarm: Normal | None = None
        self._alarm_odds, self._lost, self._changed_in = 0.0, False, 0
        self._left_start = self._has_stray_field = False
        self._forms: set[bool] = set()
        if start:
            self._past = self.history = History.resume(self.model, start, bound)
            mean, covariance = self.history.unknown
            rate = math.hypot(*start.parameters.get("decay_rate", ()))
            width, decay = float(covariance.trace()) ** 0.5, Decay(0.0, rate, rate)
            self.posterior = Posterior(mean, covariance, width, mean[None], covariance, decay)

    @property
    def locked(self) -> bool:
        """Whether the next job can start from the estimate."""
        return not (self.searching or self.posterior.no_contrast)

    @property
    def change(self) -> float:
        """The rms change of the unknown that the next job should expect."""
        if self.history is None:
            return 0.0
        pooled = self.history.pooled
        return math.hypot(*(pooled.change if self.history.is_start else pooled.drift))

    def forecast(self) -> Normal:
        """Return the law of the model's coordinates during the next job."""
        if self.locked and self.history:
            return self.history.forecast()
        known = self.posterior if self.locked else start_posterior(self.radius)
        whole = self.posterior.parameters if self.locked else None
        return embed(Normal(known.mean, known.covariance), whole or self._expect(None)[1])

    def add(self, plan: Plan, counts: Counts, *, last: bool) -> None:
        """Take in the checked counts of the next round, which may be planned as the `last`."""
        forms = self._forms | {s.slices > 0 for s in plan.settings if s.role != "reference"}
        if len(forms) > 1:
            raise InputError(
                "One run cannot mix continuous and sliced evolutions, which decay differently; "
                "run every circuit in one form, or start another controller."
            )
        last_time = self.jobs[-1].plan.time if self.jobs else 0.0
        self._forms, previous = forms, self._prepare(int(counts.sum()))
        expected, prior = self._expect(self._past)
        self.coarse_mean = None
        if (extra := np.array([s.role == "extra" for s in plan.settings])).any():
            own = [*self.jobs, Job(plan, counts * ~extra[:, None], self.model)]
            self.coarse_mean = fit_jobs(self.model, own, previous, expected, prior).mean
        self.jobs.append(Job(plan, counts, self.model, last=last))
        found = fit_jobs(self.model, self.jobs, previous, expected, prior)
        guards = checks.weigh_guards(found.residuals) if found.residuals else 0.0
        if found.residuals and self.model.has_exact_pulses and (blocks := self.jobs[-1].blocks):
            aliases = checks.weigh_aliases(blocks, found, previous.decay)
            guards = checks.average_odds(guards, aliases)
            # If the guards favour another field at all, a fit that clearly fails decides it.
            guards += ALARM * (guards > 0 and found.goodness[-1].p_value < SEEN)
        shortest = min(setting.time or math.inf for setting in plan.settings)
        if self._past and self._separate and shortest * self.radius < WIDEST_ANGLE:
            # A last job that turns out to have had no contrast may have taken noise for a signal.
            if math.exp(-found.decay.rate * last_time) < FAINT_CONTRAST**2:
                self._past = None
                found, prior = self._search_afresh()
                return self._judge(found, prior, 0.0, previous, ALARM)
            # The job can find the unknown by itself, in case that has jumped: first in the
            # components that are likely to, and then in all.
            for jumped in np.unique([self.model.is_restless, [True] * self.model.size], axis=0):
                if found.goodness and found.goodness[-1].p_value > SUSPICIOUS and guards <= 0:
                    break
                other, wide = self._search_afresh(jumped)
                if other.residuals and checks.weigh_gain(other, found) > LAST_ALARM:
                    found, prior, guards = other, wide, checks.weigh_guards(other.residuals)
        self._judge(found, prior, guards, previous, LAST_ALARM if last else ALARM)

    def _search_afresh(self, jumped: Mask | None = None) -> tuple[Posterior, Normal]:
        """Return the posterior of a search of the whole range, and the prior that it had."""
        anywhere, prior = self._expect(self._past, jumped)
        start = start_posterior(self.radius)
        return fit_jobs(self.model, self.jobs, start, anywhere, prior), prior

    def _prepare(self, shots: int) -> Posterior:
        """Decide which jobs the next is fitted with, and return where to look for it."""
        previous = self.posterior
        if self.searching or (previous.no_contrast and previous.samples is None):
            self.jobs, self._past, self._alarm_odds = [], None, 0.0
            return start_posterior(self.radius)
        is_full = len(self.jobs) >= _TOGETHER and shots >= FEW_SHOTS and previous.samples is None
        if self.jobs and (self._separate or is_full):
            self.jobs, self._past = [], self.history
            self._alarm_odds *= not self._separate
        if self.jobs or not self._past:
            return previous
        spread = self._past.near.covariance
        return replace(previous, covariance=spread, mode_covariance=spread, samples=None)

    def _expect(self, past: History | None, jumped: Mask | None = None) -> tuple[Prior, Normal]:
        """Return what is expected of the unknown, and a prior of all in which its own is wide."""
        model = self.model
        mean, covariance = (
            past.forecast(cautious=True) if past else (model.mean, np.diag(model.width**2))
        )
        near = past.near if past else None
        if near and jumped is not None:  # A qubit's frequency can jump, and its splitting with it.
            kept = np.array([parameter.scale != "square" for parameter in model.parameters])
            mean = np.where(kept, mean, model.mean)
            covariance = covariance * np.outer(kept, kept) + np.diag(model.width**2 * ~kept)
            spread = near.covariance + np.diag(jumped * self.radius**2 / 3)
            near = None if jumped.all() else Normal(near.mean * ~jumped, spread)
        flat = Normal(near.mean if near else np.zeros(3), np.eye(3) * self.radius**2)
        evidence = self.posterior.evidence if past else None
        return Prior(self.radius, near, evidence), embed(flat, Normal(mean, covariance))

    def _judge(
        self, found: Posterior, prior: Normal, guards: float, previous: Posterior, alarm: float
    ) -> None:
        """Pool the jobs' posterior with the earlier ones, and see whether the lock has held."""
        self.posterior, self.searching, self._lost, past = found, False, False, self._past
        if found.residuals is None:
            self.history = None
            return
        number, own = self.jobs[-1].plan.number, Normal(found.mean, found.covariance + found.misfit)
        self._has_stray_field |= checks.shows_stray_field(found.residuals)
        self._alarm_odds = max(self._alarm_odds, 0) + guards
        apart = checks.weigh_disagreement(found.residuals, self.radius, locked=guards <= 0)
        jumped = bool(past and past.has_jumped(own))
        # A job that cannot find the unknown by itself may have seen an alias of where it went.
        if self._alarm_odds + max(apart, 0) > alarm or (jumped and not self._separate):
            self.searching, self._lost, self.history = True, True, None
            self.radius = min(_WIDENING * self.radius, self._widest)
            if self._before_alarm is None and not previous.no_contrast:
                self._before_alarm = (
                    past.unknown if past else Normal(previous.mean, previous.covariance)
                )
            self._changed_in, self._left_start = number + 1, number == 1
            return
        if past and jumped:
            self._before_alarm, self._changed_in = past.unknown, number
            self._left_start = number == 1
        self.searching = self._separate and checks.fits_poorly(found)
        if not (self._separate or past or len(self.jobs) >= _TOGETHER):
            self.history = None
            return
        whole = found.parameters or embed(Normal(found.mean, found.covariance), prior)
        if past and not (jumped or past.is_start or self.searching):
            self.history = past.extend(whole, prior)
        else:
            self.history = History.begin(self.model, whole, self.bound)
        mean, covariance = self.history.unknown
        gain = math.sqrt(covariance.trace() / found.covariance.trace())
        best = found.mode_covariance * gain**2
        self.posterior = replace(
            found, mean=mean, covariance=covariance, mode_covariance=best, width=found.width * gain
        )

    def summarize(self) -> Finding:
        """Return the estimate so far. Before any counts it is the prior, with "no-data"."""
        finding = describe(self.model, self.posterior, self.history if self.jobs else None)
        if self._lost:
            covariance = start_posterior(self.radius).covariance
            finding = replace(finding, covariance=covariance, systematic=0 * covariance, budget={})
        status = self._find_status()
        # A jump that a later job has confirmed leaves the error bars sound, but is still told.
        told = "field-changed" if status == "ok" and self._has_changed else status
        warnings = explain(
            told,
            self.bound,
            lost=self._lost,
            changed_in=self._changed_in,
            left_start=self._left_start,
        )
        if self._has_stray_field:
            status, warnings = "poor-fit" if status == "ok" else status, (STRAY_FIELD, *warnings)
        return replace(finding, status=status, warnings=warnings)

    @property
    def _has_changed(self) -> bool:
        now = Normal(self.posterior.mean, self.posterior.covariance + self.posterior.misfit)
        return bool(self._before_alarm and checks.differ(self._before_alarm, now))

    def _find_status(self) -> str:
        if not self.jobs:
            return "no-data"
        if self._lost:
            return "beyond-bound" if self._before_alarm is None else "field-changed"
        status = checks.find_status(self.posterior, self.bound, self.radius)
        is_confirmed = (
            self.model.parameters[0].drift and self.jobs[-1].plan.number > self._changed_in
        )
        is_changed = self._has_changed and not is_confirmed
        return "field-changed" if is_changed and status in ("ok", "poor-fit") else status
