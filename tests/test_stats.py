import copy
import pickle

import pytest
from scipy import stats

from qmetro_circuits.stats import COVERED, LOST, Estimate, is_lost


@pytest.mark.parametrize(
    "parts",
    [
        {"value": 3.0, "sigma": 0.5},
        {"value": 3.0, "low": 2.0, "high": 4.5},
        {"value": 3.0, "low": None, "high": None},
        {"value": 3.0, "sigma": 0.5, "low": 2.0, "high": 4.5},
    ],
)
def test_an_estimate_is_a_named_tuple_of_the_parts_that_it_has(parts):
    made = Estimate(**parts)
    for found in (made, copy.deepcopy(made), pickle.loads(pickle.dumps(made)), Estimate(*made)):
        assert found == tuple(parts.values())
        assert found._asdict() == parts == {name: getattr(found, name) for name in parts}
    assert made._replace(value=1.0) == (1.0, *made[1:])
    with pytest.raises(AttributeError):
        made.value = 1.0


def test_covered_and_lost_are_the_stated_points_of_chi_square():
    assert stats.chi2.cdf(COVERED, 3) == pytest.approx(0.95)
    assert 5e-11 < stats.chi2.sf(LOST, 3) < 1e-10
    assert is_lost("ok", 51) and not is_lost("ok", 49) and not is_lost("poor-fit", 1e6)
