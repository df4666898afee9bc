"""The parameters of one job on a transmon, by name, with what is expected of them."""

import math
from enum import IntEnum

import numpy as np

from qmetro_circuits.inference.drift import DriftPrior
from qmetro_circuits.protocol.apparatus import POOR_PULSE, Transmon
from qmetro_circuits.theory.rotations import Array


class Parameter(IntEnum):
    """The place of each parameter in a vector. Those named `LOG_` are natural logarithms."""

    X, Y, Z = 0, 1, 2  #: β, with the ancilla in |0⟩
    PARITY_SQUARED = 3  #: P², where each shot has β_z + P or β_z − P, in (rad/s)²
    ZZ_SHIFT = 4  #: what an echoed ancilla adds to β_z: −πζ/2, in rad/s
    OVER_ROTATION = 5  #: of an `sx` pulse, in radians
    PULSE_DETUNING = 6  #: the angle by which an `sx` pulse also turns about z
    Z_IN_PULSES = 7  #: the share of a field along z that acts during a pulse
    XY_IN_PULSES = 8  #: that of a transverse field which does not turn with the frame
    LOG_DEPHASING = 9
    LOG_RELAXATION = 10
    LOG_ANCILLA_DEPHASING = 11
    LOG_ANCILLA_RELAXATION = 12
    LOG_PULSE_LOSS = 13
    LOG_READOUT_LOSS = 14  #: of −ln(contrast) of preparing and reading the probe
    LOG_ANCILLA_READOUT_LOSS = 15
    LOG_BELL_LOSS = 16  #: the same for making and undoing the Bell pair


P = Parameter
COUNT = len(Parameter)
FIELD = slice(P.X, P.Z + 1)
RATES = slice(P.LOG_DEPHASING, P.LOG_PULSE_LOSS + 1)
#: Each job measures the field and the parity splitting afresh. The rest is handed on.
HANDED_ON = slice(P.ZZ_SHIFT, COUNT)

#: The widest half-splitting and ZZ shift that are looked for, in rad/s: 35 kHz and 190 kHz. Wider
#: ranges cost shots at short times.
MOST_PARITY, MOST_ZZ_SHIFT = 1.1e5, 3e5
#: A typical change of the half-splitting between jobs, in rad/s: 600 Hz.
PARITY_CHANGE = 2e3
PARITY_DRIFT = DriftPrior((0.3,), (PARITY_CHANGE,), (0.9,))
#: The σ of the logarithm of a factor by which both of a qubit's rates are off, as when a defect
#: comes into resonance with it.
_STALE_QUBIT = 1.2
#: The contrast that a calibration's readout error is taken to leave out.
_PREPARATION_LOSS = 0.01
#: The smallest rate or loss that is told from none.
_TINY = 1e-9


def expect_parameters(transmon: Transmon) -> tuple[Array, Array, Array]:
    """Return the parameters' mean and covariance before any counts, and their change between jobs.

    Narrower widths would save a few shots, and take lost contrast for a field when the calibration
    is stale. Wider changes would forget the pulses and the rates between jobs.
    """
    stale = 0.6 if transmon.calibrated else 1.0
    # A gate is measured over its own pulses, where the field in them is just β.
    idle = float(transmon.idle)
    table = {
        P.ZZ_SHIFT: (0.0, MOST_ZZ_SHIFT / 2, 20.0),
        P.OVER_ROTATION: (0.0, POOR_PULSE, 7e-4),
        P.PULSE_DETUNING: (0.0, POOR_PULSE, 3e-4),
        P.Z_IN_PULSES: (1.0, 0.5 * idle + _TINY, 0.0),
        P.XY_IN_PULSES: (0.55 * idle, 0.5 * idle + _TINY, 0.0),
        P.LOG_DEPHASING: (math.log(transmon.dephasing + _TINY), stale, 0.25),
        P.LOG_RELAXATION: (math.log(transmon.relaxation + _TINY), stale, 0.25),
        P.LOG_ANCILLA_DEPHASING: (math.log(transmon.ancilla_dephasing + _TINY), stale, 0.25),
        P.LOG_ANCILLA_RELAXATION: (math.log(transmon.ancilla_relaxation + _TINY), stale, 0.25),
        P.LOG_PULSE_LOSS: (math.log(transmon.pulse_loss + _TINY), stale, 0.15),
        P.LOG_READOUT_LOSS: (_expect_loss(transmon.readout), stale, 0.15),
        P.LOG_ANCILLA_READOUT_LOSS: (_expect_loss(transmon.ancilla_readout), stale, 0.15),
        P.LOG_BELL_LOSS: (math.log(0.02), 1.2, 0.15),
    }
    mean, width, change = np.array([table.get(name, (0.0, 0.0, 0.0)) for name in Parameter]).T
    covariance = np.diag(width**2)
    for first in (P.LOG_DEPHASING, P.LOG_ANCILLA_DEPHASING):
        covariance[first : first + 2, first : first + 2] += _STALE_QUBIT**2
    return mean, covariance, change


def _expect_loss(readout: float) -> float:
    return math.log(_PREPARATION_LOSS - math.log(max(1 - 2 * readout, 0.05)))


def expect_drift(transmon: Transmon) -> DriftPrior:
    """Return the drift of a working device: mostly a detuning of 600 Hz, or a gate's amplitude."""
    if transmon.idle:
        return DriftPrior((0.97, 0.97, 0.35), (1.9e3,) * 3, (0.9, 0.9, 1.0))
    return DriftPrior((0.8,) * 3, (2.5e-4,) * 3, (0.9,) * 3)
