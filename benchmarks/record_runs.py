"""Seeded runs of every unknown, policy and kind of backend, to show that a change moves no number.

    python -m benchmarks.record_runs FOLDER

Record into one folder before the change and into another after it, and compare them with `diff -r`.
Only what differs between any two runs is blanked: ids, dates, and the checksums over them.
"""

import argparse
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

from qiskit_aer.noise import NoiseModel, depolarizing_error

import qmetro_circuits as qm
from qmetro_circuits.cli.app import execute
from tests.hidden_device import HiddenDevice

_VOLATILE = re.compile(r'("(?:id|run|created|checksum|tag|sent)": )"[^"]*"')
_FIELD, _IDLE = (0.8, -0.5, 0.3), (2e4, -1e4, 5e4)
_ERROR = (0.004, -0.003, 0.006)


def list_runs() -> Iterator[tuple[str, object, float, dict]]:
    """Yield each run's name, unknown, bound and options."""
    field = qm.Field(_FIELD)
    for policy in ("auto", "paper", "paper-modified", "none", "oracle"):
        exact = {"backend": "exact", "policy": policy}
        yield policy, field, 1.5, exact
        yield f"{policy}-budget", field, 1.5, exact | {"time_budget": 1e4}
        yield f"{policy}-decay", field, 1.5, exact | {"noise": qm.Noise(depolarizing=0.01)}
    yield "target", field, 1.5, {"backend": "exact", "target_error": 1e-7}
    yield "few-shots", field, 1.5, {"backend": "exact", "shots": 10, "rounds": 6}
    yield "beyond", qm.Idle(planted=(0, 3e5, 0)), 1e5, {"backend": "exact"}

    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(1e-3, 1), ["sx", "x"])
    for name, unknown, bound, life, hidden in (
        ("field", field, 1.5, 100, {}),
        ("idle", qm.Idle(planted=_IDLE), 1e5, 1e-4, {"field": _IDLE}),
        ("gate", qm.Gate("x", planted=_ERROR), 0.05, 1e3, {"gate_error": _ERROR}),
    ):
        noise = qm.Noise(t1=1.5 * life, t2=life, readout=(0.01, 0.03), gate_error=1e-4)
        for place, options in {
            "exact": {"backend": "exact", "noise": noise, "rounds": 3},
            "aer": {},
            "aer-noise": {"noise": noise},
            "aer-model": {"noise": model},
            "fake": {"backend": "fake_manila"},
        }.items():
            yield f"{name}-{place}", unknown, bound, {"rounds": 2} | options
        bare = {"field": field, "idle": qm.Idle(), "gate": qm.Gate("x")}[name]
        yield f"{name}-device", bare, bound, {"backend": HiddenDevice(**hidden), "rounds": 3}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore", qm.QmetroWarning)
    for name, unknown, bound, options in list_runs():
        qm.run(unknown, bound, seed=1, out=folder / name, **options)
    for name, flags in (("lab", "--bound 30kHz"), ("lab-gate", "--bound 0.05 --gate x")):
        execute(["ask", str(folder / name), *flags.split()])
    qm.study(policy=["auto", "paper"], trials=4, workers=1, out=folder / "study", progress=False)
    for path in folder.rglob("*.json"):
        path.write_text(_VOLATILE.sub(r'\1""', path.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    main()
