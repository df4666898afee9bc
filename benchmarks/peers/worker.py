"""Runs one contestant on all runs of a case, in that contestant's own environment.

Standard input is JSON: `function` ("module.name"), `options`, `hidden` and `truths`. The truth
goes to the simulator only: a contestant gets a device, or a function that gives counts.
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


def attempt(
    function: Callable[..., Answer],
    hidden: str | None,
    truth: Sequence[float],
    seed: int,
    options: dict[str, Any],
) -> Answer:
    """Return one run's answer and its cost. `hidden` names the device's argument for the truth."""
    subject: Any = truth
    if hidden:
        from tests.hidden_device import HiddenDevice

        subject = HiddenDevice(**{hidden: truth}, seed=seed)
    start = time.process_time()
    answer = function(subject, seed=seed, **options)
    answer["cpu_seconds"] = time.process_time() - start
    if hidden:
        for cost in ("jobs", "shots", "qpu_seconds", "longest_seconds"):
            answer[cost] = getattr(subject, cost)
    return {name: np.asarray(value).tolist() for name, value in answer.items()}


def main() -> None:
    task = json.load(sys.stdin)
    module, name = task["function"].split(".")
    with contextlib.redirect_stdout(sys.stderr):
        function = getattr(importlib.import_module(f"{__package__}.{module}"), name)
        if task["warm_up"]:  # imports that happen on first use are no part of a run's time
            attempt(function, task["hidden"], (0.1, 0.2, 0.3), 0, task["options"] | {"rounds": 1})
        answers = [
            attempt(function, task["hidden"], truth, seed, task["options"])
            for seed, truth in enumerate(task["truths"], start=1)
        ]
    json.dump(answers, sys.stdout)


if __name__ == "__main__":
    main()
