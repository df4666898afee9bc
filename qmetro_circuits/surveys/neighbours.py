"""What transverse fields do to qubits that should rest in |0⟩, and through ZZ to their probes.

A neighbour with the mean excited population p shifts a probe's β_z by −πζp. Left alone for a time
t, with a field b across z, it has p = (b/|β|)²·(1 − sinc 2|β|t)/2. With decoupling pulses every τ
(`circuits.decoupling`) it has p = (bτ)²/12 + (t_x + εt)/τ, for pulses of length t_x and error ε.
"""

import math
import statistics
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qmetro_circuits.circuits.calibration import QubitCalibration
from qmetro_circuits.stats import Estimate
from qmetro_circuits.surveys.layout import Chip
from qmetro_circuits.workflow.result import Result

#: A transverse field counts only beyond this many of its σ, so that noise is not taken for one.
_SIGMAS = 2.5
#: The most radians of |β|·τ. More saves pulses, but at π/2 they no longer cancel the field.
_MOST_TURN = 0.6
#: The radians by which a probe may be off |0⟩ as its part begins: a bias against pulses.
_MOST_TILT = 0.015
#: The relative standard errors of p, and of ζ for a link that was not measured.
_POPULATION_ERROR, _LINK_ERROR = 0.3, 0.5


class Decoupling(NamedTuple):
    """The τ of a qubit `before` its circuit, any τ `beside` a probe, and the p that this leaves."""

    before: float
    beside: float = 0.0
    population: float = 0.0


class _Field(NamedTuple):
    """A qubit's field in rad/s: what is surely `across` z, what may be, and its whole `size`."""

    across: float
    most_across: float
    size: float

    def find_population(self, time: float) -> float:
        swing = 1 - float(np.sinc(2 * self.size * time / math.pi))
        return (self.across / self.size) ** 2 * swing / 2


def choose_decoupling(
    qubits: Mapping[int, QubitCalibration], results: Mapping[int, Result], bound: float, time: float
) -> dict[int, Decoupling]:
    """Return how each of the `qubits` is held in a job whose long circuits last `time` seconds.

    One without a trusted result is taken to be like the others, or at first to have half the
    `bound` across z. Beside a probe, it is decoupled only if that lowers its p.
    """
    fields = {qubit: _read_field(found) for qubit, found in results.items() if found.status == "ok"}
    usual = _Field(bound / 2, bound / 2, bound)
    if fields:
        across, most, _ = map(statistics.median, zip(*fields.values(), strict=True))
        usual = _Field(across, most, bound)
    decoupling = {}
    for qubit, listed in qubits.items():
        field = fields.get(qubit, usual)
        longest, cost = _MOST_TURN / field.size, listed.pulse_duration + listed.pulse_error * time
        before = min(longest, math.sqrt(_MOST_TILT / (field.most_across * field.size)))
        beside = min(longest, (6 * cost / field.most_across**2) ** (1 / 3) or before)
        p = (field.across * beside) ** 2 / 12 + cost / beside
        helps = p < field.find_population(time)
        decoupling[qubit] = Decoupling(before, beside, p) if helps else Decoupling(before)
    return decoupling


def take_out_shifts(
    chip: Chip, results: Mapping[int, Result], decoupling: Mapping[int, Decoupling]
) -> dict[int, Result]:
    """Return the results of a job without what their excited neighbours added to β_z.

    The uncertainty of that joins the covariance. A link that was not measured has the median ζ.
    """
    trusted = {probe: result for probe, result in results.items() if result.status == "ok"}
    links: dict[frozenset[int], Estimate] = {}
    for result in trusted.values():
        link, found = frozenset(result.origin.qubits or ()), result.derived.get("zz_hz")
        if found and found.sigma < links.get(link, (0, math.inf))[1]:
            links[link] = found
    if not links:
        return dict(results)
    middle = statistics.median(value for value, _ in links.values())
    usual, corrected = Estimate(middle, _LINK_ERROR * abs(middle)), dict(results)
    for pair in chip.couplings:
        zeta, error = links.get(frozenset(pair), usual)
        for probe, neighbour in (pair, pair[::-1]):
            if (own := corrected.get(probe)) is None:
                continue
            p = decoupling[neighbour].population if neighbour in decoupling else 0.0
            if not p and neighbour in trusted:
                p = _read_field(trusted[neighbour]).find_population(own.rounds[-1].time)
            if p:
                sigma = math.pi * p * math.hypot(error, _POPULATION_ERROR * zeta)
                corrected[probe] = replace(
                    own,
                    beta_hat=own.beta_hat + np.array([0, 0, math.pi * zeta * p]),
                    covariance=own.covariance + np.diag([0, 0, sigma**2]),
                )
    return corrected


def _read_field(result: Result) -> _Field:
    across, sigma = math.hypot(*result.beta_hat[:2]), math.hypot(*result.sigma[:2])
    size = math.hypot(*result.beta_hat, *result.sigma)
    return _Field(across * (across > _SIGMAS * sigma), math.hypot(across, sigma), size)
