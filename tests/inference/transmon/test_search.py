import numpy as np
import pytest

from qmetro_circuits.inference.transmon.fit import Normal
from qmetro_circuits.inference.transmon.likelihood import Outcomes
from qmetro_circuits.inference.transmon.parameters import P, expect_parameters
from qmetro_circuits.inference.transmon.scan import Expectation
from qmetro_circuits.inference.transmon.search import search
from qmetro_circuits.protocol.apparatus import Transmon
from qmetro_circuits.protocol.plan import Setting


@pytest.mark.parametrize("turn", [1.15, 1.2, 1.25])
def test_a_phase_and_its_close_mirror_image_share_the_error_bar(turn):
    """One quadrature reads sin(turn), which π − turn gives too."""
    time, shots = 1e-3, 2000
    transmon = Transmon(dephasing=0, relaxation=0, pulse_loss=0, pulse_time=0, readout=0)
    settings = [
        Setting(time, 1, (0, 0, 0), 2, flip=f, axis=1, echo=True, phase=np.pi / 2, pulses="closed")
        for f in (0, 1)
    ]
    zeros = shots * (1 + 0.99 * np.sin(turn)) / 2
    counts = np.array([[zeros, shots - zeros, 0, 0], [shots - zeros, zeros, 0, 0]])
    mean, covariance, _ = expect_parameters(transmon)
    covariance = np.diag(covariance.diagonal() * 1e-4 + 1e-12)
    covariance[P.X, P.X] = 1e10
    expected = Expectation(np.array([785.0, 0, 0, 0, 0]), np.full(5, 300.0), 1e5, 2e5)
    outcomes = Outcomes(settings, transmon, (1, 0, 0, 0), counts)
    found = search(outcomes, Normal(mean, covariance), expected, careful=False)
    assert np.sin(2 * time * found.peak.theta[P.X]) == pytest.approx(np.sin(turn), abs=0.01)
    spread = 2 * time * np.sqrt(found.further[P.X, P.X])
    assert spread == pytest.approx((np.pi - 2 * turn) / np.sqrt(2), rel=0.1)
