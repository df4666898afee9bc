"""The paper's claims, each set against a measurement."""

from dataclasses import asdict, dataclass
from typing import Literal

import numpy as np

from qmetro_circuits import theory
from qmetro_circuits.paper import evidence as runs
from qmetro_circuits.paper.averages import average, fit_slope, locate_minimum, share
from qmetro_circuits.paper.evidence import ALIAS, ANGLES, ROUNDS, SCAN_TIMES, SHOTS, Evidence
from qmetro_circuits.paper.schemes import EXTRA_TRIALS, MANY_SHOTS
from qmetro_circuits.stats import LOST, Estimate
from qmetro_circuits.theory.rotations import Array

Relation = Literal["equal to", "at most", "above"]

#: A claim fails if it misses by more standard errors than this.
SIGMAS = 4
# The bound is a limit of many shots. With n, the estimator lies about 3/√n above it.
_SCAN_EXCESS, _MANY_SHOTS_EXCESS = 0.05, 0.01


@dataclass(frozen=True)
class Claim:
    """One row of the table.

    Attributes:
        name: A short key.
        statement: What the paper claims.
        formula: The value that its formulas give.
        measured: The value from the simulation, with the standard error `error`.
        verdict: "holds", "does not hold" or "inconclusive".
        source: "aer" for circuits run on Aer, "exact" for draws from the exact probabilities.
        method: How it was measured.

    >>> Claim("g0", "The best angle", 1.2986, 1.29, 0.01, "holds", "exact", "").to_dict()["verdict"]
    'holds'
    """

    name: str
    statement: str
    formula: float
    measured: float
    error: float
    verdict: str
    source: str
    method: str

    def to_dict(self) -> dict[str, object]:
        """Return the fields as JSON data."""
        return asdict(self)


def judge(measured: Estimate, relation: Relation, target: float, tolerance: float = 0.0) -> str:
    """Return the verdict on "`measured` is `relation` `target`".

    An inequality holds only if it is met by `SIGMAS` standard errors. An equality holds if it is
    met within that many plus the share `tolerance` of the target, and the measurement is sharp
    enough to have seen a miss by half of the target.
    """
    excess, margin = float(measured.value) - target, SIGMAS * float(measured.sigma)
    if relation == "equal to":
        fails, holds = abs(excess) > margin + tolerance * abs(target), margin < abs(target) / 2
    else:
        excess = excess if relation == "at most" else -excess
        fails, holds = excess > margin, excess < -margin
    return "does not hold" if fails else "holds" if holds else "inconclusive"


def _claim(
    name: str,
    statement: str,
    formula: float | Array,
    measured: Estimate,
    method: str,
    *,
    source: str = "exact",
    relation: Relation = "equal to",
    target: float | None = None,
    tolerance: float = 0.0,
) -> Claim:
    verdict = judge(measured, relation, float(formula) if target is None else target, tolerance)
    if tolerance:
        method += f" {tolerance:.0%} is allowed for the finite shots."
    value, error = map(float, measured)
    return Claim(name, statement, float(formula), value, error, verdict, source, method)


def check_claims(evidence: Evidence, rng: np.random.Generator) -> tuple[Claim, ...]:
    """Return the table. `rng` serves only to resample an error bar."""
    paper, modified, literal = evidence.paper, evidence.modified, evidence.literal
    bound = theory.variance_bound(runs.SCAN_FIELD, SCAN_TIMES, shots=runs.SCAN_SHOTS).sum(axis=-1)
    squared_errors = ((evidence.time_scan - runs.SCAN_FIELD) ** 2).sum(axis=-1)
    jacobian = theory.spherical_jacobian(runs.SCAN_FIELD)
    size_bound = theory.variance_bound(runs.SCAN_FIELD, SCAN_TIMES, jacobian=jacobian)[:, 0]
    times, variances = theory.schedule(runs.SCAN_SIZE**2, shots=SHOTS, rounds=len(paper.times))
    planned_slope = np.polyfit(np.log(times.cumsum()[1:]), np.log(variances[1:]), 1)[0]
    ratios = evidence.modified_same_time.total_ratios
    spherical = average(modified.spherical_overheads)
    worst = int(spherical.value.argmax())
    return (
        _claim(
            "variance",
            "Variance against time follows the formula (ratio)",
            1,
            average((squared_errors / bound[:, None]).mean(axis=0)),
            f"No control; {len(bound)} times, {squared_errors.shape[1]} repeats of "
            f"{runs.SCAN_SHOTS:,} shots.",
            source="aer",
            tolerance=_SCAN_EXCESS,
        ),
        _claim(
            "size-slope",
            "Without control, the variance of B falls as 1/t² (slope)",
            np.polyfit(np.log(SCAN_TIMES), np.log(size_bound), 1)[0],
            fit_slope(SCAN_TIMES[:, None], evidence.size_errors**2),
            "The same repeats: log error² against log t.",
            source="aer",
        ),
        _claim(
            "adaptive-slope",
            "With adaptive control, the total variance falls as 1/t² (slope)",
            planned_slope,
            fit_slope(paper.times[1:], paper.squared_errors[1:]),
            f"{paper.times.shape[1]} runs of the policy `paper`, which adds guard shots and takes "
            f"t from the fitted covariance; rounds 2 to {len(paper.times)}.",
            source="aer",
        ),
        _claim(
            "g0",
            "The best angle |δ|t is g₀",
            theory.optimal_angle(),
            locate_minimum(ANGLES, ANGLES[:, None] * evidence.gains, rng),
            f"The minimum of variance × total time over {len(ANGLES)} angles, with "
            f"{evidence.gains.shape[1]:,} rounds of {MANY_SHOTS:,} shots at each.",
        ),
        _claim(
            "overhead",
            "Variance is 1.55 × that of the true control, if each round runs at g₀",
            theory.overhead(shots=MANY_SHOTS, rounds=ROUNDS),
            average(modified.overheads),
            f"{len(modified.fields):,} runs of the modified procedure, {ROUNDS} rounds of "
            f"{MANY_SHOTS:,}. Its extra trials ({EXTRA_TRIALS:,} times as many) are not counted.",
            tolerance=_MANY_SHOTS_EXCESS,
        ),
        _claim(
            "spherical-bound",
            "For each of B, θ and φ that ratio is at most 6.27",
            theory.overhead_bound(),
            Estimate(spherical.value[worst], spherical.sigma[worst]),
            f"The same runs; the largest of the three ratios, that of {'Bθφ'[worst]}.",
            relation="at most",
        ),
        *(
            _claim(
                f"chance-{rounds}",
                f"{rounds} rounds beat the planned variance with a probability above 50%",
                theory.total_ratio_cdf(1, rounds=rounds),
                share(ratios[rounds - 1] < 1),
                f"{ratios.shape[1]:,} runs of the modified procedure at the planned total times, "
                f"after round {rounds}.",
                relation="above",
                target=0.5,
            )
            for rounds in range(2, ROUNDS + 1)
        ),
        _claim(
            "deviation-tail",
            "D follows its density (share that takes the next angle past π/2)",
            1 - theory.deviation_cdf(ALIAS),
            share(evidence.deviations > ALIAS),
            "The errors of first rounds at g₀. Past π/2, an angle g looks like π − g.",
            tolerance=_MANY_SHOTS_EXCESS,
        ),
        _claim(
            "schedule-lock",
            "The precomputed schedule avoids aliases (share of runs lost)",
            0,
            share(literal.lost),
            f"{len(literal.fields):,} runs, {ROUNDS} rounds of {SHOTS:,}, in three bases that give "
            f"the signs. A run is lost if its error has χ² > {LOST} under its own covariance.",
        ),
        _claim(
            "schedule-overhead",
            "On the precomputed schedule, the ratio to the true control is as derived",
            theory.overhead(shots=SHOTS, rounds=ROUNDS),
            average(literal.overheads),
            "The same runs, the lost ones included.",
        ),
        _claim(
            "bell-signs",
            "The plain Bell measurement is enough (share of first rounds lost)",
            0,
            share(evidence.plain.lost),
            "It shows no signs, so all are taken as plus, which is right in one octant of eight.",
        ),
    )
