import pytest

import qmetro_circuits as qm


@pytest.fixture(scope="session")
def options():
    return {"backend": "fake_manila", "qpu_budget": 8, "probes": [0, 1, 4], "seed": 1}


@pytest.fixture(scope="session")
def saved(options, tmp_path_factory):
    """A finished survey. Tests that change its folder take a copy."""
    out = tmp_path_factory.mktemp("surveys") / "saved"
    return qm.survey(qm.Gate("x"), 0.05, **options, out=out)
