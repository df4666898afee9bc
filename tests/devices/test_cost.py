import pytest

from qmetro_circuits.devices.cost import time_limit


@pytest.mark.parametrize(
    ("expected", "allowance", "limit"),
    [(2.5, None, 38), (2.5, 500, 38), (2.5, 9.7, 9), (1e5, None, 10_800)],
)
def test_the_time_limit_is_generous_within_the_allowance(expected, allowance, limit):
    assert time_limit(expected, allowance) == limit
