"""Knock out each named number of the core, and list those that no test notices.

    python -m benchmarks.knock_out [NAME ...]

In a copy of the package, each number is set to 0, and then to ten times its value, since either may
be what switches its mechanism off. Only a failing test of behaviour counts as noticing. The pinned
results of tests/studies/test_revision.py do not, since any change at all moves them. A number that
goes unnoticed costs a whole run of the core's tests, so all of them take many hours.
"""

import ast
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).parents[1]
CORE = ("model", "inference", "control")
TESTS = [*(f"tests/{part}" for part in CORE), "tests/test_coverage.py"]
#: Tests that take longer than this have met a loop that no longer ends.
SECONDS = 1200


def list_numbers(root: Path) -> Iterator[tuple[Path, str, int]]:
    """Yield the file of each named number, its name, and the last line of its assignment."""
    for path in sorted(p for part in CORE for p in (root / "qmetro_circuits" / part).glob("*.py")):
        for node in ast.parse(path.read_text("utf-8")).body:
            if not isinstance(node, ast.Assign):
                continue
            names, values = (getattr(n, "elts", [n]) for n in (node.targets[0], node.value))
            for name, value in zip(names, values, strict=False):
                is_number = isinstance(getattr(value, "value", None), int | float)
                if is_number and isinstance(name, ast.Name) and len(names) == len(values):
                    yield path, name.id, node.end_lineno


def is_noticed(root: Path, path: Path, line: int, change: str) -> bool:
    """Say whether a test fails with the statement `change` after that line of the file."""
    lines = path.read_text("utf-8").splitlines(keepends=True)
    path.write_text("".join([*lines[:line], f"{change}\n", *lines[line:]]), "utf-8")
    # The test that noticed the last change is tried first.
    command = [sys.executable, "-B", "-m", "pytest", "-x", "--failed-first", *TESTS]
    try:
        return bool(
            subprocess.run(command, cwd=root, capture_output=True, timeout=SECONDS).returncode
        )
    except subprocess.TimeoutExpired:
        return True
    finally:
        path.write_text("".join(lines), "utf-8")


def main() -> None:
    counts = [0, 0, 0]
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        for part in ("qmetro_circuits", "tests", "benchmarks"):
            shutil.copytree(ROOT / part, root / part, ignore=shutil.ignore_patterns("__pycache__"))
        shutil.copy(ROOT / "pyproject.toml", root)
        numbers = [each for each in list_numbers(root) if each[1] in (sys.argv[1:] or each[1:2])]
        if not numbers:
            sys.exit(f"The core has no number named {' or '.join(sys.argv[1:])}.")
        if is_noticed(root, numbers[0][0], numbers[0][2], "pass"):
            sys.exit("The tests fail with nothing knocked out.")
        for path, name, line in numbers:
            changes = (f"{name} *= {factor}" for factor in (0, 10))
            missed = [change for change in changes if not is_noticed(root, path, line, change)]
            counts[len(missed)] += 1
            if missed:
                print(
                    f"{path.relative_to(root)}: no test notices {' or '.join(missed)}", flush=True
                )
    print("Noticed both ways: {}. One way: {}. Never: {}.".format(*counts))


if __name__ == "__main__":
    main()
