import numpy as np
import pytest

from qmetro_circuits import Plan, Setting
from qmetro_circuits.model.blocks import gather
from qmetro_circuits.model.quaternions import AMPLITUDES, differentiate, evolve, invert_block
from tests import reference

BETA = np.array([0.5, -0.3, 0.4])
CONTROL = (0.45, -0.22, 0.43)


def expected_blocks(settings):
    plan = Plan(1, tuple(settings))
    return gather(1, settings, reference.predict(plan, BETA) * 1e6)


@pytest.mark.parametrize("slices", [0, 12])
def test_every_frame_and_flip_folds_back_onto_its_basis(slices):
    settings = [
        Setting(7.0, 1, CONTROL, slices, basis, frame, flip)
        for basis in range(3)
        for frame in range(12)
        for flip in range(4)
    ]
    blocks = expected_blocks(settings)
    assert len(blocks) == 1
    predicted = (evolve(blocks, BETA[None]) @ AMPLITUDES)[0] ** 2
    assert np.allclose(blocks.counts / blocks.trials, predicted)


@pytest.mark.parametrize("slices", [0, 2, 12])
@pytest.mark.parametrize("beta", [BETA, np.array(CONTROL), np.zeros(3)])
def test_derivatives_match_finite_differences(slices, beta):
    blocks = expected_blocks([Setting(7.0, 1, CONTROL, slices)])
    q, slope = differentiate(blocks, beta[None])
    assert np.allclose(q, evolve(blocks, beta[None]))
    step = 1e-6 * np.eye(3)
    numerical = (evolve(blocks, beta + step) - evolve(blocks, beta - step))[:, 0] / 2e-6
    assert np.allclose(slope[0, 0], numerical, atol=1e-6)


@pytest.mark.parametrize(("time", "slices"), [(7.0, 0), (7.0, 12), (25.0, 0), (25.0, 40)])
def test_one_of_the_closed_form_starts_is_the_field(time, slices):
    blocks = expected_blocks([Setting(time, 1, CONTROL, slices, basis) for basis in range(3)])
    starts = invert_block(blocks, 0, np.array([0.0, -1.0]))
    beyond_alias = np.linalg.norm(BETA - CONTROL) * time > np.pi / 2
    assert np.allclose(starts[int(beyond_alias)], BETA, atol=1e-6)
