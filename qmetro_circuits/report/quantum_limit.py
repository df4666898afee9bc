"""The least error that quantum mechanics allows a run, under the noise that it really had.

Twirling leaves a pair in the state ρ = c|ψ⟩⟨ψ| + (1 − c)/4, with c = c₀·exp(−γt) as fitted. For
that state with the true control, `theory.holevo_bound` and `theory.nagaoka_hayashi_bound` have
closed forms. A shot of time t gives each component the Fisher information 8c²t²/(1 + c) if many
pairs are measured jointly (Holevo), and 4c²t² if each is measured alone (Nagaoka–Hayashi).
A Ramsey shot of the probe alone gives 4c²t², to the one component that it reads.
"""

import math

import numpy as np

from qmetro_circuits.report.replay import replay
from qmetro_circuits.theory.rotations import Array
from qmetro_circuits.workflow.result import Result


def has_contrast_law(result: Result) -> bool:
    """Say whether the last round's c₀ and γ describe the run, which needs one resolved field."""
    if not result.rounds or result.rounds[-1].dataset:
        return False
    return result.rounds[-1].status in ("ok", "poor-fit", "beyond-bound")


def find_information(time: Array, contrast: Array, *, joint: bool = True) -> Array:
    """Return what one shot of a pair can tell of each component, in units of time squared.

    >>> print(find_information(2.0, 1.0), find_information(2.0, 0.5, joint=False))
    16.0 4.0
    """
    return 4 * (contrast * time) ** 2 * (2 / (1 + contrast) if joint else 1)


def trace_limit(result: Result, *, joint: bool = True) -> Array:
    """Return the least rms error after each round, for the run's own circuits and drift.

    It is NaN without a fitted contrast, or until each component is read. References read none.
    """
    if not has_contrast_law(result):
        return np.full(len(result.rounds), math.nan)
    # At best, drift is a fresh draw about a known mean, with half the variance of the change.
    with np.errstate(divide="ignore"):
        known, lasting, limits = np.zeros(3), 2 / result.drift**2, []
        for record in result.rounds:
            settings = record.plan.settings
            time = np.array([s.time * (s.role != "reference") for s in settings])
            axis, contrast = np.array([[s.axis] for s in settings]), _read_contrast(result, time)
            if record.plan.pulsed:  # No one γ holds, so take the best fitted contrast.
                fits = [fit for fit in replay(result) if fit.round == record.plan.number]
                alike = ([fit.fitted for fit in fits if math.isclose(fit.time, t)] for t in time)
                contrast = np.array([max(each, default=1.0) for each in alike])
            pair = find_information(time, contrast, joint=joint)[:, None] * (axis == 0)
            alone = find_information(time, contrast, joint=False)[:, None] * (axis == (1, 2, 3))
            known = np.minimum(known, lasting) + record.counts.sum(axis=1) @ (pair + alone)
            limits.append(math.sqrt(np.sum(1 / known)) if known.all() else math.nan)
    return np.array(limits)


def find_best_limit(result: Result, coherence_time: float) -> float:
    """Return the least rms error of as many shots, if all ran for the best time, near 1/γ."""
    time = coherence_time * np.linspace(0.5, 2, 151)
    best = find_information(time, _read_contrast(result, time)).max()
    return math.sqrt(3 / (best * sum(record.shots for record in result.rounds)))


def find_strategy_limit(total_time: float, coherence_time: float) -> float:
    """Return √(9γ/8T), the least rms error of any strategy under depolarizing noise at the rate γ.

    For each of many steps of time τ and contrast c, `theory.channel_bound` is
    24c²τ²/((1 − c)(1 + 2c)). That is at most 8τ/γ, which it reaches as the steps become short.
    """
    return math.sqrt(9 / (8 * coherence_time * total_time))


def _read_contrast(result: Result, time: Array) -> Array:
    last = result.rounds[-1]
    return np.minimum(last.zero_time_contrast * np.exp(-last.decay_rate * time), 1)
