import json
import math
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qmetro_circuits as qm
from qmetro_circuits import theory
from qmetro_circuits.cli.app import execute
from qmetro_circuits.errors import InputError, QmetroWarning

pytestmark = pytest.mark.filterwarnings("error")

SHAPE = np.array([[2.0, 0.5, -0.3], [0.5, 1.0, 0.2], [-0.3, 0.2, 1.5]])
ALPHA = np.array([0.9, 0.4, -2.2])


def polar(alpha):
    size, theta, phi = alpha
    return size * np.array(
        [np.cos(theta) * np.cos(phi), np.cos(theta) * np.sin(phi), np.sin(theta)]
    )


def test_spherical_covariance_is_the_scatter_of_the_angles():
    x, y, z = np.random.default_rng(6).multivariate_normal(polar(ALPHA), 1e-6 * SHAPE, 200_000).T
    size = np.sqrt(x**2 + y**2 + z**2)
    result = theory.spherical(polar(ALPHA), 1e-6 * SHAPE)
    assert_allclose(result.values, ALPHA)
    assert_allclose(
        result.covariance, np.cov([size, np.arcsin(z / size), np.arctan2(y, x)]), atol=2e-8
    )
    assert (result.names, result.status) == (("B", "theta", "phi"), "ok")


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
@pytest.mark.parametrize("precision", [1e-2, 1e-7, 1e-15])
@pytest.mark.parametrize("start", [(1.2, 0.1, -1.8), (0, 0, -2)])
def test_the_fit_agrees_with_the_closed_form_in_any_units(unit, precision, start):
    beta, covariance = unit * polar(ALPHA), (unit * precision) ** 2 * SHAPE
    exact = theory.spherical(beta, covariance)
    fitted = theory.reparameterize(beta, covariance, polar, np.multiply(start, [unit, 1, 1]))
    assert_allclose(fitted.values, ALPHA * [unit, 1, 1], rtol=1e-13)
    assert_allclose(fitted.covariance, exact.covariance, rtol=1e-5)


@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
def test_linear_models_give_generalised_least_squares(count, unit):
    rng = np.random.default_rng(count)
    design = rng.normal(size=(3, count)) / unit
    beta = rng.multivariate_normal(design @ (unit * ALPHA[:count]), 1e-8 * SHAPE)
    weighted = design.T @ np.linalg.inv(1e-8 * SHAPE)
    covariance = np.linalg.inv(weighted @ design)
    result = theory.reparameterize(beta, 1e-8 * SHAPE, lambda a: design @ a, np.zeros(count))
    assert_allclose(result.values, covariance @ weighted @ beta, rtol=1e-9)
    assert_allclose(result.covariance, covariance, rtol=1e-6)


def test_error_bars_of_a_curved_model_cover_the_truth():
    def drive(alpha):
        return polar([alpha[0], 0, alpha[1]])

    truth, scores, misfits = np.array([0.7, 1.0]), [], []
    for beta in np.random.default_rng(7).multivariate_normal(drive(truth), 1e-6 * SHAPE, 150):
        with warnings.catch_warnings(action="ignore"):  # One in a thousand is called a misfit.
            result = theory.reparameterize(beta, 1e-6 * SHAPE, drive, truth + 0.1)
        error = result.values - truth
        scores.append(error @ np.linalg.solve(result.covariance, error))
        misfits.append(result.chi_squared)
    assert np.mean(scores) == pytest.approx(2, abs=0.5)
    assert np.mean(misfits) == pytest.approx(1, abs=0.35)


def test_a_model_that_does_not_fit_says_so():
    with pytest.warns(QmetroWarning, match="does not fit"):
        result = theory.reparameterize([0.01, 0, 1], 1e-6 * np.eye(3), lambda a: (0, 0, a[0]), 0.5)
    assert result.chi_squared == pytest.approx(100)
    assert "does not fit" in str(result)


@pytest.mark.parametrize(
    ("model", "start", "culprits"),
    [
        (lambda a: (a[0], 0, a[2]), (1, 1, 1), "b"),
        (lambda a: (a[0] * a[2], 0, a[1]), (1, 2, 1), "a and c"),
        (lambda a: (a[0], a[1] ** 2, a[2]), (1, 0, 1), "b"),
        (lambda a: (a[0], a[1], a[2] + a[3]), (1, 1, 1, 1), "c and d"),
    ],
)
def test_a_singular_jacobian_names_the_parameters(model, start, culprits):
    with pytest.raises(InputError, match=f"^{culprits} cannot be identified"):
        theory.reparameterize(
            [0.5, 0, 0.3], 1e-8 * SHAPE, model, start, names=list("abcd")[: len(start)]
        )


def test_a_users_model_at_its_pole_names_the_azimuth():
    names = ("B", "theta", "phi")
    with pytest.raises(InputError, match=r"^phi cannot be identified"):
        theory.reparameterize([0, 0, 1], 1e-8 * SHAPE, polar, (1, 1.4, 0.3), names=names)
    with pytest.warns(QmetroWarning, match="^phi is poorly identified"):
        theory.reparameterize([1e-4, 0, 1], 1e-8 * SHAPE, polar, (1, 1.4, 0.3), names=names)


def test_the_edge_of_a_models_domain():
    def root(alpha):
        return 0, 0, math.sqrt(alpha[0])

    assert_allclose(theory.reparameterize([0, 0, 0.1], 1e-8 * np.eye(3), root, 9).values, 0.01)
    with pytest.warns(QmetroWarning, match="poorly identified"):
        theory.reparameterize([0, 0, 1e-4], 1e-8 * np.eye(3), root, 9)


@pytest.mark.parametrize(
    ("beta", "message", "open_angles"),
    [
        ((0, 0, 0), "theta and phi cannot", [False, True, True]),
        ((1e-3, -2e-3, 0), "theta and phi cannot", [False, True, True]),
        ((0, 0, -1), "so phi cannot", [False, False, True]),
        ((2e-3, 1e-3, 1), "so phi cannot", [False, False, True]),
    ],
)
def test_spherical_leaves_angles_open_at_zero_and_at_the_pole(beta, message, open_angles):
    with pytest.warns(QmetroWarning, match=message):
        result = theory.spherical(beta, 1e-6 * SHAPE)
    data = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert [error is None for error in data["errors"]] == open_angles
    assert "phi   = not identified" in str(result)


def test_spherical_notices_an_error_region_that_curves_round_the_sphere():
    with pytest.warns(QmetroWarning, match="not linear"):
        theory.spherical([1, 0, 0], np.diag([1e-12, 1e-4, 1e-4]))


def test_values_print_to_the_second_digit_of_their_errors():
    errors = np.array([1.23e-4, 4.56e3, 7.8e-12])
    result = theory.Parameters(("a", "bb", "c"), np.array([0.5, 2e9, -3e-7]), np.diag(errors**2))
    assert str(result).splitlines() == [
        "a  = 0.50000 ± 0.00012",
        "bb = (2.0000000 ± 0.0000046)e9",
        "c  = (-3.000000 ± 0.000078)e-7",
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"covariance": np.zeros((3, 3))}, "positive definite"),
        ({"beta_hat": [1, 2]}, "shapes"),
        ({"start": []}, "one number for each"),
        ({"names": ["a"]}, "3 different names"),
        ({"f": lambda a, b, c: (a, b, c)}, "one array of 3"),
        ({"f": lambda a: a[:2]}, "must return"),
        ({"f": np.log}, r"f\(start\) must be finite"),
    ],
)
def test_bad_input_is_named(change, message):
    arguments = {"beta_hat": [1, 2, 3], "covariance": SHAPE, "f": polar, "start": ALPHA}
    with pytest.raises(InputError, match=message):
        theory.reparameterize(**arguments | change)


def test_a_saved_run_converts_in_python_and_on_the_command_line(tmp_path, capsys):
    qm.run(qm.Field(polar(ALPHA)), bound=1, backend="exact", seed=0, out=tmp_path / "run")
    fitted = qm.load(tmp_path / "run").reparameterize(polar, ALPHA + 0.2)
    assert (np.abs(fitted.values - ALPHA) < 4 * fitted.errors).all()
    assert execute(["show", str(tmp_path / "run"), "--spherical", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)["spherical"]
    assert_allclose(printed["values"], fitted.values, rtol=1e-12)
    assert_allclose(printed["errors"], fitted.errors, rtol=1e-5)
