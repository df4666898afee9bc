import pytest

from benchmarks.device_model import model_from_truth
from tests.hidden_chip import draw_heron_line


@pytest.fixture(scope="session")
def chip():
    return draw_heron_line()


@pytest.fixture(scope="session")
def model(chip):
    return model_from_truth(chip)
