"""`study`."""

import contextlib
from collections.abc import Sequence

from qmetro_circuits.cases.grid import sweep
from qmetro_circuits.circuits.unknowns import Unknown
from qmetro_circuits.progress import show_progress
from qmetro_circuits.storage import PathLike
from qmetro_circuits.studies import executors
from qmetro_circuits.studies.cases import DEFAULT_TRIALS, StudyCase, build_cases
from qmetro_circuits.studies.log import Log
from qmetro_circuits.studies.result import KEPT_ROWS, Study, assemble_study
from qmetro_circuits.studies.tally import Tally
from qmetro_circuits.studies.trial import Row, find_versions
from qmetro_circuits.workflow.problem import check_qubits
from qmetro_circuits.workflow.saved import announce
from qmetro_circuits.workflow.select import AnyNoise, Backend


def study(
    unknown: Unknown | Sequence[Unknown | None] | None = None,
    bound: float | Sequence[float] | None = None,
    *,
    backend: Backend | Sequence[Backend] = "exact",
    noise: "AnyNoise | Sequence[AnyNoise]" = None,
    policy: str | Sequence[str] = "auto",
    shots: int | Sequence[int | None] | None = None,
    rounds: int | Sequence[int | None] | None = None,
    time_budget: float | Sequence[float | None] | None = None,
    target_error: float | Sequence[float | None] | None = None,
    qpu_budget: float | Sequence[float | None] | None = None,
    ancilla: bool | Sequence[bool | None] | None = None,
    qubits: tuple[int, int] | None = None,
    form: str | Sequence[str | None] | None = None,
    radius: float | Sequence[float] | None = None,
    trials: int = DEFAULT_TRIALS,
    seed: int = 0,
    out: PathLike | None = None,
    label: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Study:
    """Simulate many runs, and return their error, κ, coverage and lost runs.

    Give a list to sweep an argument: each combination is a case. Only simulators are taken, so a
    study never costs money.

    Args:
        unknown: A `Field`, or an `Idle` or a `Gate` with a true value given as `planted`, is the
            same in every trial. Otherwise each trial draws the true β uniformly from a ball.
        bound: All that the controller is told: |β| ≤ bound. It is 1 by default for a field.
        backend: "exact", "aer", a fake backend such as "fake_fez", or a simulator as an object:
            a fake backend, a `GenericBackendV2` or an `AerSimulator`. Its pair's calibration is
            then part of the case.
        noise, policy, shots, rounds, time_budget, target_error, qpu_budget, form: As in `run`.
        ancilla: As in `run`.
        qubits: As in `run`. In a mixed sweep it goes to the fake backends.
        radius: The radius of that ball; the bound by default. For `Idle` and `Gate` it may
            exceed the bound.
        trials: The number of runs of each case.
        seed: Decides every trial, together with its case and its number.
        out: A folder that gains a row for each trial. Trials that it holds are not run again, so
            the same call resumes a study, and more trials or cases extend it.
        label: A name for these cases in tables and plots.
        workers: The number of local processes; one for each core by default.
        scheduler: The address of a Dask scheduler, to run on its cluster instead.
        progress: Whether to show progress on standard error.

    >>> found = qm.study(policy=["auto", "none"], trials=4, rounds=2, workers=1, progress=False)
    >>> [(case.name, case.trials) for case in found.cases]
    [('auto', 4), ('none', 4)]
    """
    swept: dict[str, object] = {"unknown": unknown, "bound": bound, "radius": radius}
    swept |= {"backend": backend, "policy": policy, "form": form, "noise": noise, "shots": shots}
    swept |= {"rounds": rounds, "time_budget": time_budget, "target_error": target_error}
    swept |= {"qpu_budget": qpu_budget, "ancilla": ancilla}
    shared = {"qubits": check_qubits(qubits), "trials": trials, "seed": seed, "label": label}
    cases = build_cases([combination | shared for combination in sweep(swept)])
    return run_cases(cases, out, workers, scheduler, progress)


def run_cases(
    cases: Sequence[StudyCase],
    out: PathLike | None,
    workers: int | None,
    scheduler: str | None,
    progress: bool,
) -> Study:
    """Run the trials that `out` does not hold yet, and return the figures of these cases."""
    executors.check_choice(workers, scheduler)
    tallies = {case.key: Tally(case.trials) for case in cases}
    log = None if out is None else Log(out)
    kept: list[Row] | None = [] if not log and sum(c.trials for c in cases) <= KEPT_ROWS else None
    with contextlib.ExitStack() as stack:
        if log:
            stack.enter_context(log.lock())
            for row in log.read_rows():
                if row["case"] in tallies:
                    tallies[row["case"]].add(row)
        done, total = sum(t.count for t in tallies.values()), sum(c.trials for c in cases)
        if done < total:
            executor = executors.open_executor(workers, scheduler, total - done)
            stack.callback(executor.close)
            append = stack.enter_context(log.extend(cases)) if log else None
            advance = stack.enter_context(show_progress(done, total)) if progress else None
            for rows in executors.dispatch(executor, cases, tallies):
                if append:
                    append(rows)
                if kept is not None:
                    kept += rows
                for row in rows:
                    tallies[row["case"]].add(row)
                if advance:
                    advance(len(rows))

    entries = {case.key: {"settings": case.content, "label": case.problem.label} for case in cases}
    if log is None:
        found = assemble_study(entries, tallies, [], find_versions(), None, kept)
    else:
        found = assemble_study(entries, tallies, log.list_warnings(), log.versions, log.path)
    announce(found.warnings)
    return found
