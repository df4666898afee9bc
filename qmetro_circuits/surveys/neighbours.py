"""The one way in which a resting neighbour can still shift a probe."""

import math
import statistics
from collections import Counter
from collections.abc import Mapping

import numpy as np

from qmetro_circuits.surveys.layout import Chip
from qmetro_circuits.workflow.result import Result

#: A transverse field counts only beyond this many of its σ, lest noise raise the alarm.
_SIGMAS = 3


def find_shifted(chip: Chip, results: Mapping[int, Result]) -> list[int]:
    """Return the probes whose β_z their neighbours may have shifted by more than its σ.

    Over a wait t, a transverse field keeps a resting qubit in |1⟩ for a share
    p = (βx² + βy²)/|β|²·(1 − sinc 2|β|t)/2 of the time, which shifts the probe by πζp. A link
    that was not measured is given the median |ζ|.
    """
    trusted = {probe: result for probe, result in results.items() if result.status == "ok"}
    links = {
        frozenset(result.origin.qubits or ()): abs(figure.value)
        for result in trusted.values()
        if (figure := result.derived.get("zz_hz"))
    }
    if not links:
        return []
    usual, shifts = statistics.median(links.values()), Counter[int]()
    for pair in chip.couplings:
        for probe, neighbour in (pair, pair[::-1]) if trusted.keys() >= {*pair} else ():
            beta, sigma = trusted[neighbour].beta_hat, trusted[neighbour].sigma
            if (across := math.hypot(*beta[:2])) > _SIGMAS * math.hypot(*sigma[:2]):
                size, time = math.hypot(*beta), trusted[probe].rounds[-1].time
                lifted = (across / size) ** 2 * (1 - np.sinc(2 * size * time / math.pi)) / 2
                shifts[probe] += math.pi * links.get(frozenset(pair), usual) * lifted
    return sorted(probe for probe, shift in shifts.items() if shift > trusted[probe].sigma[2])
