"""The closed forms of the method, for H = β·σ and U = exp(−iHt).

They are those of Qifei Wei and Shengshi Pang, "Efficient adaptive control strategy for
multi-parameter quantum metrology in two-dimensional systems". Each docstring states its equation.
"""

from qmetro_circuits.theory.attainable import holevo_bound, nagaoka_hayashi_bound
from qmetro_circuits.theory.channel import channel_bound
from qmetro_circuits.theory.evolution import evolved_state, generators
from qmetro_circuits.theory.fisher import (
    cfim,
    incompatibility,
    logarithmic_derivatives,
    qfim,
    qfim_mixed,
    qfim_pure,
    weighted_bound,
)
from qmetro_circuits.theory.parameters import (
    Parameters,
    reparameterize,
    spherical,
    spherical_jacobian,
)
from qmetro_circuits.theory.robustness import (
    deviation_cdf,
    deviation_pdf,
    round_ratio,
    total_ratio,
    total_ratio_cdf,
)
from qmetro_circuits.theory.scheduling import (
    gain,
    next_variance,
    optimal_angle,
    optimal_time,
    oracle_variance,
    overhead,
    overhead_bound,
    rounds_needed,
    schedule,
)
from qmetro_circuits.theory.variance import (
    covariance_bound,
    variance_bound,
    variance_coefficients,
    variance_envelope,
    variance_infimum,
)

__all__ = [
    "Parameters",
    "cfim",
    "channel_bound",
    "covariance_bound",
    "deviation_cdf",
    "deviation_pdf",
    "evolved_state",
    "gain",
    "generators",
    "holevo_bound",
    "incompatibility",
    "logarithmic_derivatives",
    "nagaoka_hayashi_bound",
    "next_variance",
    "optimal_angle",
    "optimal_time",
    "oracle_variance",
    "overhead",
    "overhead_bound",
    "qfim",
    "qfim_mixed",
    "qfim_pure",
    "reparameterize",
    "round_ratio",
    "rounds_needed",
    "schedule",
    "spherical",
    "spherical_jacobian",
    "total_ratio",
    "total_ratio_cdf",
    "variance_bound",
    "variance_coefficients",
    "variance_envelope",
    "variance_infimum",
    "weighted_bound",
]
