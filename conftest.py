import contextlib
import gc
import os

import pytest

# The matrices are tiny, and the tests run side by side.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ.setdefault("MPLBACKEND", "Agg")
# At the usual threshold, a tenth of the time goes to looking for garbage among Qiskit's objects.
gc.set_threshold(50_000)


def pytest_collection_modifyitems(items):
    """Begin with the slowest files, so that no worker is left with one of them at the end."""
    slowest = ("test_coverage.py", "test_transmons.py", "test_demonstrate.py", "test_controller.py")
    items.sort(key=lambda item: item.path.name not in slowest)


def pytest_collection_finish():
    """Spare the garbage collector the modules and the tests, which live to the end."""
    gc.freeze()


@pytest.fixture
def one_rehearsal(monkeypatch):
    """A forecast rests on one simulated run, for tests that do not judge its error."""
    monkeypatch.setattr("qmetro_circuits.workflow.forecast.DRY_RUNS", 1)


@pytest.fixture
def short_circuits(monkeypatch):
    """A device's circuits have few slices, for tests of jobs that do not judge the estimate."""
    monkeypatch.setattr("qmetro_circuits.circuits.slicing.DEVICE_SLICES", 16)


@pytest.fixture(autouse=True)
def _prepare_example(request, doctest_namespace):
    """A docstring's example knows `np`, `qm` and `theory`, and runs in an empty folder."""
    if not isinstance(request.node, pytest.DoctestItem):
        yield
        return
    import numpy as np
    from matplotlib import pyplot

    import qmetro_circuits as qm

    doctest_namespace.update(np=np, qm=qm, theory=qm.theory)
    with contextlib.chdir(request.getfixturevalue("tmp_path")):
        yield
    pyplot.close("all")
