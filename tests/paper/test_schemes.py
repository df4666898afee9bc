import numpy as np
import pytest
from numpy.testing import assert_allclose

from qmetro_circuits import theory
from qmetro_circuits.paper.schemes import follow_modified, follow_schedule, scan_angles


def test_guarded_rounds_follow_the_gain_on_both_sides_of_the_alias():
    angles = np.array([0.4, np.pi / 2, 2.8])
    gains = scan_angles(angles, 3000, np.random.default_rng(0)).mean(axis=1)
    assert_allclose(gains, 1 / (4 * angles**2) + 0.5 / np.sin(angles) ** 2, rtol=0.07)


def test_the_schedule_is_lost_exactly_when_an_angle_passes_the_alias():
    runs = follow_schedule(3000, np.random.default_rng(1), shots=100_000, rounds=2)
    angles = np.linalg.norm(runs.fields - runs.controls[1], axis=1) * runs.times[1]
    clear = np.abs(angles - np.pi / 2) > 0.02
    assert (runs.lost == (angles > np.pi / 2))[clear].all()
    assert runs.lost.mean() == pytest.approx(0.2214, abs=0.03)


@pytest.mark.parametrize("same_total_time", [False, True])
def test_the_modified_procedure_finds_the_best_angle_by_itself(same_total_time):
    runs = follow_modified(500, np.random.default_rng(2), rounds=3, same_total_time=same_total_time)
    angles = np.linalg.norm(runs.fields - runs.controls, axis=-1) * runs.times
    assert_allclose(angles, 1.2986, rtol=0.05)
    kept = runs.shots * runs.times if same_total_time else runs.shots
    assert_allclose(kept / kept[:, :1], 1, rtol=1e-3)
    assert not runs.lost.any()


def test_the_total_ratio_is_the_product_of_the_deviations():
    runs = follow_modified(200, np.random.default_rng(3), rounds=3, same_total_time=True)
    variances = theory.schedule(1, shots=runs.shots[0, 0], rounds=3)[1][:, None] * runs.total_ratios
    second, third = (runs.squared_errors / variances)[:2]
    assert_allclose(runs.total_ratios[2], second**0.25 * third**0.5, rtol=0.01)
