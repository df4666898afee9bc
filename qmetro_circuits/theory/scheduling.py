"""The evolution times of Wei and Pang's adaptive scheme, and the precision that they promise.

V is the variance summed over the three components of β, so that ⟨δE²⟩ = 4V. Before the first
round, V₀ = |β|². The angle of a round is g = |δ|t, where δ is β less the control.
"""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qmetro_circuits.theory.arguments import as_count, as_positive, as_reals
from qmetro_circuits.theory.evolution import sinc
from qmetro_circuits.theory.rotations import Array


def gain(angle: ArrayLike) -> Array:
    """Return G(g) = 1/(4g²) + csc²(g)/2: a round of n shots leaves the variance |δ|² G(g)/n.

    The `angle` g = |δ|t is in radians. G is infinite at g = 0, π, 2π, …

    >>> print(theory.gain(theory.optimal_angle()).round(4))
    0.6872
    """
    g = as_reals("angle", angle, low=0)
    with np.errstate(divide="ignore"):
        return (1 + 2 / sinc(g) ** 2) / (4 * g**2)


@cache
def optimal_angle() -> float:
    """Return g₀, the angle at which g·G(g), the variance for a fixed total time, is least.

    >>> round(theory.optimal_angle(), 4)  # radians
    1.2986
    """
    # Newton's method on 4g² sin³g · d(gG)/dg = 2g² (sin g − 2g cos g) − sin³g.
    g = np.pi / 2
    for _ in range(10):
        sine, cosine = np.sin(g), np.cos(g)
        value = 2 * g**2 * (sine - 2 * g * cosine) - sine**3
        g -= value / (4 * g * (1 + g**2) * sine - (10 * g**2 + 3 * sine**2) * cosine)
    return float(g)


def anisotropy() -> float:
    """Return g₀² csc²g₀, a round's variance across δ over that along it."""
    return float(optimal_angle() / np.sin(optimal_angle())) ** 2


def optimal_time(variance: ArrayLike) -> Array:
    """Return t = g₀/√V, the time for a round whose control has the mean squared error V.

    V is `variance`, in the unit of β squared.

    >>> theory.optimal_time([1, 0.01]).round(3)  # in the inverse unit of β
    array([ 1.299, 12.986])
    """
    with np.errstate(divide="ignore"):
        return optimal_angle() / np.sqrt(as_reals("variance", variance, low=0))


def next_variance(variance: ArrayLike, *, shots: ArrayLike) -> Array:
    """Return V·G(g₀)/n, the variance that a round of n shots at the optimal time leaves.

    The arguments are those of `schedule`.

    >>> print(theory.next_variance(1, shots=1000).round(6))
    0.000687
    """
    return as_reals("variance", variance, low=0) * _shrinkage(shots)


def rounds_needed(variance: ArrayLike, *, target: ArrayLike, shots: ArrayLike) -> NDArray[np.int64]:
    """Return m = ⌈log(target/V₀) / log(G(g₀)/n)⌉, the rounds from V₀ to the `target` variance.

    That is in the unit of β squared, and the other arguments are those of `schedule`.

    >>> print(theory.rounds_needed(1, target=1e-12, shots=1000))
    4
    """
    fall = np.log(as_positive("target", target)) - np.log(as_positive("variance", variance))
    # A target that m rounds meet exactly must not be rounded up to m + 1.
    return np.maximum(np.ceil(fall / np.log(_shrinkage(shots)) - 1e-12), 0).astype(np.int64)


def schedule(variance: ArrayLike, *, shots: ArrayLike, rounds: int) -> tuple[Array, Array]:
    """Return each round's time and the variance that it leaves, with the rounds on the last axis.

    From V₀ = `variance`, V_k = V₀ (G(g₀)/n)^k and t_k = g₀/√V_(k−1). Followed blindly, these
    times often end on an alias, since an angle past π/2 looks like a smaller one.

    Args:
        variance: V₀, the mean squared error before the first round, in the unit of β squared.
        shots: n, the shots of a round.
        rounds: How many rounds.

    >>> times, variances = theory.schedule(1, shots=1000, rounds=3)
    >>> times.round(1)  # in the inverse unit of β
    array([1.3000e+00, 4.9500e+01, 1.8897e+03])
    """
    steps = np.arange(as_count("rounds", rounds) + 1)
    variances = as_positive("variance", variance)[..., None] * _shrinkage(shots)[..., None] ** steps
    return optimal_time(variances[..., :-1]), variances[..., 1:]


def oracle_variance(t: ArrayLike, *, shots: ArrayLike = 1) -> Array:
    """Return V = 3/(4nt²), the least total variance, which the true control −β·σ attains.

    Here n is `shots`, and `t` the evolution time. V is in its inverse unit, squared.

    >>> print(theory.oracle_variance(5, shots=3))
    0.01
    """
    return 3 / (4 * as_positive("shots", shots) * as_positive("t", t) ** 2)


def overhead(*, shots: ArrayLike | None = None, rounds: int | None = None) -> Array:
    """Return κ, the scheme's variance over that of the true control at the time Σ t_k.

    With r = √(G(g₀)/n), κ = (4/3) g₀² G(g₀) ((1 − r^m)/(1 − r))². Without the `shots` n of a round
    it is the limit of large n, about 1.55. Without the number m of `rounds` it is that of large m.

    >>> print(theory.overhead().round(2), theory.overhead(shots=1000, rounds=4).round(2))
    1.55 1.63
    """
    r = np.float64(0) if shots is None else np.sqrt(_shrinkage(shots))
    m = np.inf if rounds is None else as_count("rounds", rounds)
    g0 = optimal_angle()
    return 4 / 3 * g0**2 * gain(g0) * ((1 - r**m) / (1 - r)) ** 2


def overhead_bound() -> float:
    """Return 4g₀² csc²g₀ − 1 ≈ 6.27, a bound on κ for each parameter of any H = f(α)·σ.

    >>> round(theory.overhead_bound(), 2)
    6.27
    """
    return 4 * anisotropy() - 1


def _shrinkage(shots: ArrayLike) -> Array:
    return gain(optimal_angle()) / as_reals("shots", shots, low=1)
