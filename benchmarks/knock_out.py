"""Knock out each tuned number of the controller, and list those that no test notices.

    python -m benchmarks.knock_out [NAME ...]

Each number is set to 0, and then to ten times its value, since either may be what switches its
mechanism off. A table is emptied. The runs are those whose results tests/studies/test_revision.py
pins, so a change that they notice fails that test. The tests of the checks are run too.
"""

import ast
import importlib
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

import numpy as np

import qmetro_circuits as qm
from qmetro_circuits.inference import drift
from tests.inference import test_checks
from tests.studies.test_revision import RUNS, TOLERANCE, take_fingerprint

#: A run that takes longer than this has noticed.
SECONDS = 20


def list_modules() -> Iterator[ModuleType]:
    for part in ("inference", "control"):
        for path in sorted((Path(qm.__file__).parent / part).glob("[a-z]*.py")):
            yield importlib.import_module(f"{qm.__name__}.{part}.{path.stem}")


def list_assignments(module: ModuleType) -> Iterator[tuple[ast.Assign, list[str]]]:
    """Yield each assignment at the top level, with the names of the tuned numbers that it sets."""
    text = Path(module.__file__).read_text("utf-8")
    lines = text.splitlines()
    for node in ast.parse(text).body:
        if isinstance(node, ast.Assign):
            documented = lines[node.lineno - 2].startswith("#:")
            read = {name.id for name in ast.walk(node.value) if isinstance(name, ast.Name)}
            names = [name.id for name in ast.walk(node.targets[0]) if isinstance(name, ast.Name)]
            is_text = any(isinstance(getattr(n, "value", 0), str) for n in ast.walk(node.value))
            yield node, names if documented and read <= {"np"} and not is_text else []


@contextmanager
def replacing(module: ModuleType, name: str, value: object) -> Iterator[None]:
    """Give `name` this value, in all that is derived from it and wherever that is imported."""
    before = dict(vars(module))
    others = [(vars(other), dict(vars(other))) for other in list_modules()]
    try:
        for node, _ in list_assignments(module):
            exec(compile(ast.Module([node], []), module.__file__, "exec"), vars(module))
            vars(module)[name] = value
        for names, old in others:
            names |= {k: vars(module)[k] for k in before if old.get(k, old) is before[k]}
        drift._draw_changes.cache_clear()
        yield
    finally:
        drift._draw_changes.cache_clear()
        for names, old in others:
            names |= old


def is_noticed(module: ModuleType, name: str, value: object, expected: dict[str, list]) -> bool:
    """Say whether a test fails or a run changes. That run is tried first the next time."""
    try:
        with np.errstate(all="ignore"), replacing(module, name, value):
            signal.alarm(SECONDS)
            for test in (f for key, f in vars(test_checks).items() if key.startswith("test_")):
                test()
            for run in reversed(list(expected)):
                signal.alarm(SECONDS)
                if not np.allclose(take_fingerprint(run), expected[run], rtol=0, atol=TOLERANCE):
                    expected[run] = expected.pop(run)
                    return True
    except Exception:
        return True
    finally:
        signal.alarm(0)
    return False


def main() -> None:
    signal.signal(signal.SIGALRM, lambda *_: 1 / 0)
    expected = {run: take_fingerprint(run) for run in reversed(RUNS)}
    counts = [0, 0, 0]
    for module in list_modules():
        for name in [name for _, names in list_assignments(module) for name in names]:
            if sys.argv[1:] and name not in sys.argv[1:]:
                continue
            value = vars(module)[name]
            tried = (
                {"empty": ()} if isinstance(value, tuple) else {"0": 0 * value, "×10": 10 * value}
            )
            missed = [how for how, v in tried.items() if not is_noticed(module, name, v, expected)]
            counts[bool(missed) + (len(missed) == len(tried))] += 1
            if missed:
                print(f"{module.__name__}.{name} goes unnoticed: {', '.join(missed)}", flush=True)
    print("Noticed both ways: {}. One way: {}. Never: {}.".format(*counts))


if __name__ == "__main__":
    main()
