"""What the randomness of one round's error does to the rounds after it.

The deviation factor D is the control's squared error over its mean. After a round at g₀ with
many shots, D = (Z₁² + s Z₂² + s Z₃²)/(1 + 2s), where s = g₀² csc²g₀ and the Z are standard normal.
"""

import numpy as np
from numpy.typing import ArrayLike

from qmetro_circuits.theory.arguments import as_count, as_reals
from qmetro_circuits.theory.evolution import sinc
from qmetro_circuits.theory.rotations import Array
from qmetro_circuits.theory.scheduling import anisotropy, optimal_angle


def round_ratio(deviation: ArrayLike) -> Array:
    """Return R = D·G(√D g₀)/G(g₀), a round's variance over the one that was planned.

    It is finite at D = 0 and infinite at D = (π/g₀)². It is a local bound, blind to the alias
    that sets in at D = (π/2g₀)². D is `deviation`, the control's squared error over its mean.

    >>> theory.round_ratio([0, 1, 2]).round(3)
    array([0.647, 1.   , 1.779])
    """
    angle = optimal_angle() * np.sqrt(as_reals("deviation", deviation, low=0))
    with np.errstate(divide="ignore"):
        return (1 + 2 / sinc(angle) ** 2) / (1 + 2 * anisotropy())


def deviation_pdf(deviation: ArrayLike) -> Array:
    """Return the density of D, (1 + 2s) e^(−y/s) erf(√(y − y/s)) / (2√(s² − s)), y = (s + ½)D.

    The arguments are those of `round_ratio`.

    >>> theory.deviation_pdf([0.5, 1, 2]).round(3)
    array([0.696, 0.452, 0.142])
    """
    s = anisotropy()
    return (1 + 2 * s) / (2 * s) * _transverse_term(_stretch(deviation))


def deviation_cdf(deviation: ArrayLike) -> Array:
    """Return P(D ≤ `deviation`) = erf(√y) − e^(−y/s) erf(√(y − y/s)) / √(1 − 1/s), y = (s + ½)D.

    The arguments are those of `round_ratio`.

    >>> theory.deviation_cdf([0.5, 1, 2]).round(3)
    array([0.326, 0.614, 0.886])
    """
    from scipy.special import erf

    y = _stretch(deviation)
    return np.maximum(erf(np.sqrt(y)) - _transverse_term(y), 0)


def total_ratio(deviations: ArrayLike) -> Array:
    """Return R̃_tot = Π_k D_k^(1/2^(m−k+1)), with D₁ … D_m on the last axis of `deviations`.

    It is the final variance over the planned one, when each round's time is fitted to the
    control's real error and each round keeps its planned total time. The first round has D₁ = 1.

    >>> print(theory.total_ratio([1, 16, 4]))  # 16^¼ · 4^½
    4.0
    """
    factors = np.atleast_1d(as_reals("deviations", deviations, low=0))
    return np.prod(factors ** (0.5 ** np.arange(factors.shape[-1], 0, -1)), axis=-1)


def total_ratio_cdf(ratio: ArrayLike, *, rounds: int) -> Array:
    """Return P(R̃_tot ≤ `ratio`) after m `rounds`, with D₁ = 1 and the other D independent.

    D is χ²(3) times (s − (s − 1)u²)/(1 + 2s) with u uniform on [0, 1], which gives the
    characteristic function of log R̃_tot. Gil-Pelaez's formula inverts it, to about 1e-12.

    >>> print(theory.total_ratio_cdf(1, rounds=2).round(3))
    0.614
    """
    from scipy.special import loggamma

    value = as_reals("ratio", ratio)
    if as_count("rounds", rounds) == 1:
        return (value >= 1).astype(float)
    s, step = anisotropy(), 0.2
    nodes, weights = np.polynomial.legendre.leggauss(64)
    log_scales = np.log(2 * (s - (s - 1) * nodes**2) / (1 + 2 * s))
    frequencies = np.arange(step / 2, 50, step)
    # Rounds more than 60 back have powers below the precision of a float.
    z = 1j * np.outer(0.5 ** np.arange(1, min(rounds, 60)), frequencies)
    moments = np.exp(loggamma(1.5 + z) - loggamma(1.5) + z * log_scales[:, None, None])
    spectrum = np.prod(np.tensordot(weights / 2, moments, axes=1), axis=0)
    # Outside these limits the distribution is 0 or 1, and the sum would wrap round.
    phase = np.log(np.clip(value, 1e-6, 1e2))
    total = np.zeros_like(phase)
    for frequency, amplitude in zip(frequencies, spectrum, strict=True):
        total += (amplitude * np.exp(-1j * frequency * phase)).imag / frequency
    return np.clip(0.5 - step / np.pi * total, 0, 1) * (value > 0)


def _stretch(deviation: ArrayLike) -> Array:
    return (anisotropy() + 0.5) * np.maximum(as_reals("deviation", deviation), 0)


def _transverse_term(y: Array) -> Array:
    from scipy.special import erf

    s = anisotropy()
    return np.exp(-y / s) * erf(np.sqrt(y - y / s)) / np.sqrt(1 - 1 / s)
