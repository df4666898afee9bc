"""The peers' own virtual environments, and running a contestant in one."""

import json
import os
import subprocess
import sys
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.peers.tables import Runs
from benchmarks.peers.worker import Truth

_HERE = Path(__file__).parent
_ENVIRONMENTS = {"with_experiments": "peers", "with_pygsti": "peers", "with_qinfer": "qinfer"}
# One thread and one process each, so that a process's CPU time is all the time there is.
_SERIAL = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "RAYON_NUM_THREADS": "1",
    "QISKIT_PARALLEL": "FALSE",
}


def run_contestant(
    folder: Path,
    function: str,
    truths: Sequence[Truth],
    *,
    warm_up: bool = True,
    **options: Any,
) -> Runs:
    """Return the answers of `function` to each truth. Environments are kept in `folder`."""
    name = _ENVIRONMENTS.get(function.split(".")[0])
    python = install(folder / name) if name else sys.executable
    task: dict[str, Any] = {"function": function, "truths": truths, "options": options}
    worker = _start_worker(python)
    assert worker.stdin and worker.stdout
    task["warm_up"] = warm_up and not isinstance(truths[0], dict)
    print(json.dumps(task), file=worker.stdin, flush=True)
    if not (line := worker.stdout.readline()):
        raise SystemExit(f"{function} failed.")
    answers = json.loads(line)
    runs = {field: np.array([answer[field] for answer in answers]) for field in answers[0]}
    if "seconds" in options and runs["qpu_seconds"].max() > options["seconds"]:
        raise SystemExit(f"{function} has spent more than its budget.")
    print(f"{function}: {len(truths)} runs, {runs['cpu_seconds'].sum():.1f} CPU s", file=sys.stderr)
    return runs | {"error": runs["beta"] - runs["truth"]}


@cache
def _start_worker(python: Path | str) -> "subprocess.Popen[str]":
    """Return the one worker of an environment, whose imports take longer than most runs."""
    command, pipe = [python, "-W", "ignore", "-m", "benchmarks.peers.worker"], subprocess.PIPE
    return subprocess.Popen(
        command, stdin=pipe, stdout=pipe, text=True, cwd=_HERE.parents[1], env=os.environ | _SERIAL
    )


def install(environment: Path) -> Path:
    """Return the environment's Python, after installing its requirements if they have changed."""
    requirements = _HERE / f"requirements-{environment.name}.txt"
    installed = environment / "requirements.txt"
    python = environment / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not installed.exists() or installed.read_text() != requirements.read_text():
        if environment.name == "qinfer" and sys.version_info[:2] != (3, 11):
            raise SystemExit("QInfer needs NumPy 1.23; run the benchmark with Python 3.11.")
        print(f"Installing {requirements.name} in {environment}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", environment], check=True)
        pip = [str(python), "-m", "pip", "install", "--quiet", "--requirement", str(requirements)]
        subprocess.run(pip, check=True, stdout=sys.stderr)
        installed.write_text(requirements.read_text())
    return python
