"""Runs one contestant on all runs of a case, in that contestant's own environment.

Each line of standard input is JSON: `function` ("module.name"), `options`, `warm_up` and `truths`.
A truth is a field, or the options of a hidden device or chip. It goes to the simulator only: a
contestant gets that device, or a function that gives counts.
"""

import contextlib
import importlib
import json
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

#: What a contestant returns: `beta` and `sigma` by axis, with NaN for what it does not give.
Answer = dict[str, Any]
Truth = Sequence[float] | dict[str, Any]


def attempt(
    function: Callable[..., Answer], truth: Truth, seed: int, options: dict[str, Any]
) -> Answer:
    """Return one run's answer, its cost, and the truth: on a device, that of the last job."""
    subject: Any = truth
    if isinstance(truth, dict):
        from tests.hidden_chip import HiddenChip
        from tests.hidden_device import HiddenDevice

        subject = (HiddenChip if "fields" in truth else HiddenDevice)(**truth, seed=seed)
    start = time.process_time()
    answer = function(subject, seed=seed, **options) | {"truth": truth}
    answer["cpu_seconds"] = time.process_time() - start
    if isinstance(truth, dict):
        name = "gate_error" if "gate_error" in truth else "field"
        answer["truth"] = truth.get("fields") or getattr(subject.truth, name)
        answer["qpu_seconds"] = subject.qpu_seconds
    return {name: np.asarray(value).tolist() for name, value in answer.items()}


def count_shots(device: Any, circuits: Sequence[Any], seconds: float) -> int:
    """Return the shots of each circuit that `seconds` of QPU time pay for, in one job."""
    from tests.hidden_device import JOB_SECONDS, REPETITION_SECONDS

    each = sum(REPETITION_SECONDS + c.estimate_duration(device.target) for c in circuits)
    return int((seconds - JOB_SECONDS) / each)


def run_as_one_job(device: Any, circuits: Sequence[Any], seconds: float) -> list[dict[str, int]]:
    job = device.run(circuits, shots=count_shots(device, circuits, seconds))
    return list(job.result().get_counts())


def work(task: dict[str, Any]) -> list[Answer]:
    module, name = task["function"].split(".")
    with contextlib.redirect_stdout(sys.stderr):
        function = getattr(importlib.import_module(f"{__package__}.{module}"), name)
        if task["warm_up"]:  # imports that happen on first use are no part of a run's time
            attempt(function, (0.1, 0.2, 0.3), 0, task["options"] | {"rounds": 1})
        return [
            attempt(function, truth, seed, task["options"])
            for seed, truth in enumerate(task["truths"], start=1)
        ]


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps(work(json.loads(line))), flush=True)
