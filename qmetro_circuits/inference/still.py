"""The estimator for a field that stays still, which pools the counts of all rounds."""

import math

import numpy as np

from qmetro_circuits import units
from qmetro_circuits.errors import InputError
from qmetro_circuits.inference.blocks import Blocks, gather
from qmetro_circuits.inference.interface import Fit
from qmetro_circuits.inference.pulse_phase import PulsePhase
from qmetro_circuits.inference.track import Track
from qmetro_circuits.inference.warnings import WARNINGS
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.protocol.plan import Counts, Plan
from qmetro_circuits.theory.rotations import Array

_EYE = np.eye(3)
_WARNINGS_WITHOUT_LOCK = {
    "beyond-bound": "The field seems to lie beyond the bound of {bound} and was not found. "
    "Run again with a larger bound.",
    "field-changed": "The last round contradicts the earlier ones: the field changed during the "
    "run, or the lock on it was lost. The estimate cannot be trusted; run again.",
}


class StillEstimator:
    """An `Estimator` for a constant field within `bound`, with the decay and the pulses fitted.

    Attributes:
        track: The field as the counts show it, before the pulses' share is taken out.
        pulses: The phase error of the control's pulses, if the apparatus has one to measure.
        coarse_mean: The estimate without the newest round's extra trials, if it had any.
    """

    def __init__(self, bound: float, apparatus: Apparatus) -> None:
        self.track = Track.from_bound(bound, apparatus.fit_time(0)[0])
        self.pulses = PulsePhase(apparatus) if apparatus.pulse_pairs else None
        self.coarse_mean: Array | None = None
        self._forms: set[bool] = set()
        self._pulse_error = apparatus.pulse_error if self.pulses else 0.0

    def add(self, plan: Plan, counts: Counts, *, last: bool) -> None:
        """Take in the counts of the next round, which may be planned as the `last`."""
        track, roles = self.track, {setting.role for setting in plan.settings}
        forms = self._forms | {s.slices > 0 for s in plan.settings if s.role != "reference"}
        if len(forms) > 1:
            raise InputError(
                "One run cannot mix continuous and sliced evolutions, which decay differently; "
                "run every circuit in one form, or start another controller."
            )
        self._forms, self.coarse_mean = forms, None
        if "extra" in roles and not track.searching:
            own = _gather(plan, counts, ("signal", "guard"), self._pulse_error)
            self.coarse_mean = track.extend(own, track.posterior)[1].mean
        track.add(_gather(plan, counts, ("signal", "guard", "extra"), self._pulse_error), last=last)
        if self.pulses and "reference" in roles:
            self.pulses.track.add(_gather(plan, counts, ("reference",), 0.0))

    def summarize(self) -> Fit:
        """Return the estimate so far, without the pulses' share."""
        track, posterior = self.track, self.track.report()
        beta, covariance = posterior.mean.copy(), posterior.covariance
        residuals, decay = posterior.residuals, posterior.decay
        if self.pulses and residuals and track.blocks:
            weights = residuals.information.trace(axis1=1, axis2=2) + 1e-300
            time = weights.sum() / (weights / track.blocks.time).sum()
            beta, covariance = self.pulses.correct(beta, covariance, time)
        # Until the counts show a decay, all lost contrast is reported as constant.
        start, rate = (math.exp(-decay.loss), decay.rate) if decay.shown else (track.contrast, 0)
        status = track.status
        warning = (_WARNINGS_WITHOUT_LOCK if track.searching else WARNINGS).get(status)
        return Fit(
            beta_hat=beta,
            covariance=(covariance + covariance.T) / 2 + _EYE * np.spacing(beta) ** 2,
            status=status,
            warnings=(warning.format_map(vars(track) | {"bound": units.show(track.bound)}),)
            if warning
            else (),
            contrast=track.contrast,
            p_value=track.p_value,
            zero_time_contrast=start if residuals else math.nan,
            decay_rate=float(rate) if residuals else math.nan,
        )


def _gather(plan: Plan, counts: Counts, roles: tuple[str, ...], pulse_error: float) -> Blocks:
    rows = [row for row, setting in enumerate(plan.settings) if setting.role in roles]
    return gather(plan.number, [plan.settings[row] for row in rows], counts[rows], pulse_error)
