"""What a gate's error bars make of faults that the model has no term for."""

import numpy as np
import pytest
from scipy.special import voigt_profile

import qmetro_circuits as qm
from qmetro_circuits.inference import misfit, spacings
from qmetro_circuits.inference.posterior import mix_modes
from tests.reference import chi_squared
from tests.rough_device import UNLISTED, RoughDevice, draw_rough_device


@pytest.mark.parametrize("values", [[0.1, -0.1, 0.05, 0, 3], [0.5, -0.4, 0.7, -0.6, 0.1, -0.2]])
def test_the_sampler_finds_the_posterior_under_cauchy_departures(values):
    """Each value is the mean, plus a normal error of 0.1, plus a departure."""
    variances = 0.1**2 + misfit._SIZES[:, None] ** 2 + 0 * np.array(values)
    columns = np.array([np.ones(len(values)), values]).T
    products = columns[:, :, None] * columns[:, None] / variances[..., None, None]
    linear = misfit._Linear(products, np.log(variances), np.eye(1) * 1e-6, np.zeros(1))
    _, sizes = misfit._draw_sizes(
        linear, np.zeros(len(variances)), np.ones(len(variances)), chains=200
    )
    steps, covariances, _ = linear.solve(linear.add_up(sizes))
    mean, variance, _ = mix_modes(steps, covariances, np.full(len(sizes), 1 / len(sizes)))

    grid = np.linspace(-4, 4, 1601)
    each = voigt_profile(np.subtract.outer(grid, values), 0.1, misfit._SIZES[:, None, None])
    density = each.prod(axis=2).sum(axis=0)
    exact = np.average(grid, weights=density)
    sigma = np.average((grid - exact) ** 2, weights=density) ** 0.5
    assert mean[0] == pytest.approx(exact, abs=0.1 * sigma)
    assert variance[0, 0] ** 0.5 == pytest.approx(sigma, rel=0.15)


def test_the_grid_gives_each_spacing_a_voigt_profile():
    steps, centres = np.arange(len(spacings._ANGLES)), np.array([100, 110, 150])
    normal = voigt_profile(np.subtract.outer(steps, centres), 3, 0)
    found = spacings._convolve(normal[None], 2)[0]
    exact = np.log(voigt_profile(np.subtract.outer(steps, centres), 3, 2)).sum(axis=1)
    assert found[100:125] == pytest.approx(exact[100:125], abs=0.2)


def measure(**faults):
    device = RoughDevice(gate_error=(0.004, -0.003, 0.002), virtual_rz=True, **faults)
    result = qm.run(qm.Gate("x"), 0.05, backend=device, qpu_budget=10)
    return result, chi_squared(result, device.truth.error_against_sx)


@pytest.mark.filterwarnings("ignore::qmetro_circuits.QmetroWarning")
@pytest.mark.parametrize(("fault", "share"), [("heating", 0.9), ("stray_drive", 0.5)])
def test_a_fault_that_the_model_lacks_is_in_the_error_bars(fault, share):
    result, chi_square = measure(**UNLISTED[fault])
    assert chi_square < 14
    assert result.systematic[0, 0] > share * result.covariance[0, 0]


def test_a_spacing_at_which_leaks_add_up_spoils_no_other():
    # Over a pulse and a gap of 120 ns, level 2 gains a quarter turn, as the qubit's states do.
    result, chi_square = measure(leakage=1.5e-4, anharmonicity_hz=-48.255 / 152e-9)
    assert (result.status, chi_square < 14) == ("ok", True)
    assert result.rms_error < 4e-4  # That spacing is off by about 2e-3.
    assert result.rounds[-1].p_value < 1e-3  # without the term for it


@pytest.mark.parametrize(
    ("seed", "changes", "locks_twice"),
    [(1058702762, {}, False), (1627042972, {"leakage": 2.052e-4}, False), (564731051, {}, True)],
    ids=["a-false-jump", "an-alias", "a-wrong-lock"],
)
def test_leakage_that_misleads_the_search_leaves_the_truth_covered(
    seed, changes, locks_twice, monkeypatch
):
    if not locks_twice:  # as in a smaller job, where the fit has to do without it
        monkeypatch.setattr("qmetro_circuits.control.information._MANY_CIRCUITS", np.inf)
    device = draw_rough_device(seed, **changes)
    result = qm.run(qm.Gate("x"), 0.05, backend=device, qpu_budget=10)
    assert chi_squared(result, device.truth.error_against_sx) < 14
