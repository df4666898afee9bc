import pytest

from qmetro_circuits.paper.claims import judge
from qmetro_circuits.stats import Estimate


@pytest.mark.parametrize(
    ("value", "error", "relation", "verdict"),
    [
        (2.03, 0.01, "equal to", "holds"),
        (2.05, 0.01, "equal to", "does not hold"),
        (1.95, 0.01, "equal to", "does not hold"),
        (5.0, 2.0, "equal to", "inconclusive"),
        (1.0, 0.1, "at most", "holds"),
        (1.9, 0.1, "at most", "inconclusive"),
        (3.0, 0.1, "at most", "does not hold"),
        (3.0, 0.1, "above", "holds"),
        (2.1, 0.1, "above", "inconclusive"),
        (1.0, 0.1, "above", "does not hold"),
    ],
)
def test_verdicts_against_a_target_of_two(value, error, relation, verdict):
    assert judge(Estimate(value, error), relation, 2) == verdict
