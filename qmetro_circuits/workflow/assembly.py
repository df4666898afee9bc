"""From a run's header and rounds to its `Result`, with the status and warnings of the whole."""

import math

import numpy as np

from qmetro_circuits.circuits.unknowns import Unknown
from qmetro_circuits.source import Origin
from qmetro_circuits.workflow.folder import Contents, Folder
from qmetro_circuits.workflow.result import Result


def assemble_result(run: Contents, folder: Folder | None, *warnings: str) -> Result:
    """Return the result of a run so far. With no rounds, it is what the bound alone says."""
    header, rounds = run.header, run.rounds
    problem = header.problem if header else None
    origin = header.origin if header else Origin(name="", simulated=False)
    if rounds or problem is None:
        beta, covariance, status = rounds[-1].beta_hat, rounds[-1].covariance, rounds[-1].status
    else:
        beta, covariance, status = np.zeros(3), np.eye(3) * problem.goal.bound**2 / 5, "no-data"
    slow = warn_of_slow_pulses(problem.unknown, origin, math.hypot(*beta)) if problem else ()
    if slow and status == "ok":
        status = "slow-pulses"
    return Result(
        beta_hat=beta.copy(),
        covariance=covariance.copy(),
        status="damaged" if run.damage else status,
        total_time=float(sum(record.total_time for record in rounds)),
        rounds=tuple(rounds),
        stop_reason=run.stop_reason,
        warnings=(*run.damage, *run.warnings, *warnings, *slow, *origin.warnings),
        problem=problem,
        origin=origin,
        apparatus=header.apparatus if header else None,
        versions=header.versions if header else {},
        created=header.created if header else None,
        folder=folder.path if folder else None,
    )


def warn_of_slow_pulses(unknown: Unknown, origin: Origin, size: float) -> tuple[str, ...]:
    """Return a warning if a field of this size is too strong for a real device's pulses."""
    if origin.simulated or not origin.calibration:
        return ()
    return unknown.warn_of_slow_pulses(size, origin.calibration.qubits[0].pulse_duration)
