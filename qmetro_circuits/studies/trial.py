"""One seeded trial: a run, scored against the truth."""

import functools
import hashlib
import math
import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qmetro_circuits.errors import BackendError
from qmetro_circuits.studies.cases import StudyCase
from qmetro_circuits.workflow.loop import simulate
from qmetro_circuits.workflow.rebuild import rebuild_simulator
from qmetro_circuits.workflow.records import list_versions
from qmetro_circuits.workflow.result import Result

Row = dict[str, Any]
#: The status of a trial that raised an exception.
FAILED = "failed"
#: Changes whenever the same seed gives other numbers, and at no other time.
REVISION = "r3"
#: The values that it had before. A study's folder keeps their trials apart, and goes on.
EARLIER_REVISIONS: tuple[str, ...] = ("59fba3f2", "r2")


def draw_field(seed: int, number: int, radius: float) -> list[float]:
    """Return a point uniform in the ball. Every case gets the same one, so that cases compare."""
    u, v, w = (_derive(seed, number, axis) / 2**53 for axis in "rzφ")
    length, z, azimuth = radius * math.cbrt(u), 2 * v - 1, 2 * math.pi * w
    across = length * math.sqrt(1 - z * z)
    return [across * math.cos(azimuth), across * math.sin(azimuth), length * z]


def run_trial(case: StudyCase, number: int) -> Row:
    """Return the row of one trial. It depends on the case and the number, and on nothing else."""
    unknown = case.problem.unknown
    if case.radius is not None:
        unknown = unknown.plant(draw_field(case.content["seed"], number, case.radius))
    seed, beta = _derive(case.key, number), list(unknown.true_beta or ())
    row = {"case": case.key, "trial": number, "seed": seed, "beta": beta}
    try:
        problem = replace(case.problem, unknown=unknown, seed=seed)
        result = simulate(problem, rebuild_simulator(problem, case.origin))
        beta = beta if result.true_beta is None else result.true_beta.tolist()  # after any drift
        return row | {"beta": beta} | _score(result, beta)
    except (MemoryError, ImportError):
        raise  # The machine's fault, not the trial's: it runs again when the study resumes.
    except Exception as error:
        message = " ".join(f"{type(error).__name__}: {error}".split())
        return row | {"status": FAILED, "message": message[:300]}


def run_batch(
    case: StudyCase, numbers: Sequence[int], versions: Mapping[str, str | None] | None = None
) -> tuple[list[Row], float]:
    """Return the rows of some trials and the seconds they took, if this machine has `versions`."""
    from threadpoolctl import threadpool_limits

    if versions is not None and (difference := compare_versions(versions)):
        raise BackendError(
            f"A worker's packages differ from the study's ({difference}); install the same ones "
            "on every worker."
        )
    # What a run would warn of is in its status.
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        start = time.perf_counter()
        return [run_trial(case, number) for number in numbers], time.perf_counter() - start


@functools.cache
def find_versions() -> Mapping[str, str | None]:
    """Return the versions that rows depend on."""
    packages = {name: version for name, version in list_versions().items() if name != "python"}
    return packages | {"controller": REVISION}


def compare_versions(others: Mapping[str, str | None]) -> str:
    """Return in words how `others` differ from the versions here, or nothing if they agree."""
    return "; ".join(
        f"{name} {version}, not {others.get(name)}"
        for name, version in find_versions().items()
        if version != others.get(name)
    )


def _derive(*parts: object) -> int:
    """Hash to 53 bits, which every JSON reader keeps exactly."""
    digest = hashlib.blake2b("/".join(map(str, parts)).encode(), digest_size=8).digest()
    return int.from_bytes(digest) >> 11


def _score(result: Result, beta: Sequence[float]) -> Row:
    miss = result.beta_hat - beta
    error = math.hypot(*miss)
    whitened = np.linalg.solve(np.linalg.cholesky(result.covariance), miss)
    chi_square = float(whitened @ whitened)
    if not math.isfinite(error + chi_square + result.rms_error + result.total_time):
        raise ArithmeticError("The estimate or its covariance is not finite.")
    kappa = None
    if result.problem and not (result.problem.goal.time_budget or result.problem.goal.qpu_budget):
        # With n shots in each round, this is error²·4n(Σt)²/3. Extra shots are paid for too.
        spent = sum(record.shots * record.time for record in result.rounds)
        kappa = (error * spent) ** 2 * 4 / (3 * result.rounds[-1].shots)
    return {
        "status": result.status,
        "beta_hat": result.beta_hat.tolist(),
        "error": error,
        "expected_error": result.rms_error,
        "chi_square": chi_square,
        "kappa": kappa,
        "total_time": result.total_time,
        "rounds": len(result.rounds),
        "shots": sum(record.shots for record in result.rounds),
        "stop_reason": result.stop_reason,
    }
