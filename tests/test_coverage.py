"""The error bars are the right size: the mean χ² of many seeded runs is near 3.

Each test also shows that it would notice variances that were too small or too large.
"""

import numpy as np
import pytest

import qmetro_circuits as qm
from tests.hidden_device import HiddenDevice
from tests.reference import chi_squared, draw_field

pytestmark = pytest.mark.filterwarnings("ignore::qmetro_circuits.QmetroWarning")


def check_mean(values):
    def is_near_three(variance_factor):
        return 2.1 < np.mean(values) / variance_factor < 4.0

    assert is_near_three(1), np.mean(values)
    assert not is_near_three(0.6) and not is_near_three(2), np.mean(values)


def make_transmon(rng, **options):
    return HiddenDevice(
        field=(0, 0, np.pi * rng.uniform(-15e3, 15e3)),
        drift_hz=rng.normal(0, 450, 2),
        zz_hz=rng.uniform(2e3, 6e3),
        parity_hz=rng.uniform(0, 7e3),
        sx_overrotation=rng.normal(0, 0.005),
        sx_detuning=rng.normal(0, 0.005),
        virtual_rz=True,
        field_in_pulses=True,
        seed=int(rng.integers(2**32)),
        **options,
    )


@pytest.mark.parametrize(
    ("noise", "runs"), [(None, 150), (qm.Noise(t1=150, t2=100, readout=(0.008, 0.03)), 50)]
)
def test_a_field(noise, runs):
    fields = [draw_field(np.random.default_rng([2, seed])) for seed in range(runs)]
    results = [
        qm.run(qm.Field(beta), 1, backend="exact", noise=noise, seed=seed)
        for seed, beta in enumerate(fields)
    ]
    check_mean([*map(chi_squared, results, fields)])


def test_an_idle_qubit():
    values = []
    for seed in range(36):
        device = make_transmon(np.random.default_rng([3, seed]))
        result = qm.run(qm.Idle(), 1e5, backend=device, shots=3000, rounds=2)
        values.append(chi_squared(result, device.truth.field))
    check_mean(values)


def test_a_gate():
    values = []
    for seed in range(36):
        rng = np.random.default_rng([4, seed])
        device = make_transmon(rng, gate_error=draw_field(rng, 0.02))
        result = qm.run(qm.Gate("x"), 0.05, backend=device, shots=3000, rounds=2)
        values.append(chi_squared(result, device.truth.gate_error))
    check_mean(values)
