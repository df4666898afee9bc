"""`survey` and `plan_survey`."""

import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from qmetro_circuits import units
from qmetro_circuits.circuits.unknowns import Unknown
from qmetro_circuits.control.goal import Goal
from qmetro_circuits.devices.ledger import Terms, check_terms
from qmetro_circuits.errors import InputError
from qmetro_circuits.simulators.noise import Noise
from qmetro_circuits.storage import PathLike
from qmetro_circuits.surveys.forecast import rehearse
from qmetro_circuits.surveys.records import SurveyHeader
from qmetro_circuits.surveys.result import Survey, is_survey, open_survey
from qmetro_circuits.surveys.sources import DeviceChip, SimulatedChip
from qmetro_circuits.surveys.state import SharedJobs, SurveyState
from qmetro_circuits.workflow import select
from qmetro_circuits.workflow.earlier import check_alike
from qmetro_circuits.workflow.folder import Folder
from qmetro_circuits.workflow.forecast import Forecast, add_outlook
from qmetro_circuits.workflow.loop import drive
from qmetro_circuits.workflow.problem import Problem, check_rep_delay, draw_seed
from qmetro_circuits.workflow.saved import announce
from qmetro_circuits.workflow.state import Outcome, RunState

if TYPE_CHECKING:
    from qmetro_circuits.devices.device import Device


def survey(
    unknown: Unknown,
    bound: float | str,
    *,
    backend: select.Backend = "fake_fez",
    qpu_budget: float | str = 30,
    probes: Iterable[int] | None = None,
    ancilla: bool | None = None,
    start_from: Survey | PathLike | None = None,
    noise: Noise | None = None,
    seed: int | None = None,
    mode: str = "job",
    max_qpu_seconds: float | str | None = None,
    rep_delay: float | str | None = None,
    wait: bool = True,
    out: PathLike | None = None,
    label: str | None = None,
    progress: Callable[[Survey], None] | None = None,
) -> Survey:
    """Measure the idle field, or one gate's error, of every qubit of a chip in the same two jobs.

    On a real device this spends QPU time without asking. `plan_survey` shows the cost first.

    Args:
        unknown: `Idle()` or `Gate(circuit)`. A device model plants a different value on each
            qubit, unless one is `planted`.
        bound: |β| ≤ bound on every qubit: in rad/s or as a text such as "30 kHz" for `Idle`, and
            in radians for `Gate`.
        backend: A device such as "ibm_fez", "least-busy", any `BackendV2`, or a device model such
            as "fake_fez", whose pairs are simulated apart.
        qpu_budget: The QPU seconds to spend, on all jobs together.
        probes: The qubits to measure; all by default. Their ancillas may be any.
        ancilla: As in `run`. For a `Gate`, None leaves the ancillas at rest where it can, so that
            more qubits run at once.
        start_from: An earlier survey of the same unknown and device, or its folder. One job is then
            enough, and `probes` are by default the same. A qubit that was not "ok" starts afresh.
        noise: For a device model, a `Noise` with only `drift`, `zz` and `parity`.
        mode: "job" or "batch". A session is refused.
        seed, max_qpu_seconds, rep_delay, wait, out, label: As in `run`.
        progress: Called after each job with the `Survey` so far.

    >>> survey = qm.survey(qm.Idle(), "30 kHz", backend="fake_manila", qpu_budget=10, seed=1)
    >>> sorted(survey.results), survey.qpu_seconds <= 10
    ([0, 1, 2, 3, 4], True)
    """
    if progress is not None and not callable(progress):
        raise InputError("progress must be a function that takes a Survey; give one, or None.")
    if out is not None:
        Folder(out).check_free()
    terms = check_terms(mode, max_qpu_seconds, wait=wait)
    problem = _pose(unknown, bound, ancilla, backend, noise, draw_seed(seed), rep_delay, label)
    device, header, runs = open_chip(problem, backend, terms, qpu_budget, probes, start_from)
    begin = partial(SurveyState.start, header, runs)
    found = carry_out(device, header, begin, out=out, wait=wait, progress=progress)
    announce(found.warnings)
    return found


def carry_out(
    device: "Device | None",
    header: SurveyHeader,
    begin: Callable[[PathLike | None], SharedJobs[Outcome]],
    *,
    out: PathLike | None,
    wait: bool,
    progress: Callable[[Outcome], None] | None,
) -> Outcome:
    """Drive the shared jobs that `begin` starts: on the device, or without one in simulation."""
    if device is None:
        with begin(out) as state:
            drive(state, SimulatedChip(state), progress)
            return state.result()
    from qmetro_circuits.workflow.on_device import launch

    cap = (header.problem.terms or Terms()).max_qpu_seconds
    device.check_available(min(header.qpu_budget, cap or header.qpu_budget))
    return launch(device, begin, DeviceChip, out=out, wait=wait, progress=progress)


def plan_survey(
    unknown: Unknown,
    bound: float | str,
    *,
    backend: select.Backend = "fake_fez",
    qpu_budget: float | str = 30,
    probes: Iterable[int] | None = None,
    ancilla: bool | None = None,
    start_from: Survey | PathLike | None = None,
    noise: Noise | None = None,
    seed: int | None = None,
    mode: str = "job",
    max_qpu_seconds: float | str | None = None,
    rep_delay: float | str | None = None,
) -> Forecast:
    """Return the jobs, QPU seconds and median error to expect of `survey`. Submit nothing.

    The arguments are those of `survey`. A few pairs are rehearsed, on their calibration.

    >>> forecast = qm.plan_survey(qm.Gate("x"), 0.05, backend="fake_manila", probes=[0, 1])
    >>> round(forecast.qpu_seconds)
    30
    """
    terms = check_terms(mode, max_qpu_seconds)
    problem = _pose(unknown, bound, ancilla, backend, noise, seed or 0, rep_delay, None)
    device, header, runs = open_chip(problem, backend, terms, qpu_budget, probes, start_from)
    return add_outlook(rehearse(header, runs), device, terms)


def _pose(
    unknown: Unknown,
    bound: float | str,
    ancilla: bool | None,
    backend: select.Backend,
    noise: Noise | None,
    seed: int,
    rep_delay: float | str | None,
    label: str | None,
) -> Problem:
    name = select.read_name(backend)
    goal = Goal(bound=units.check_positive("bound", bound, units.FIELD_UNITS), ancilla=ancilla)
    problem = Problem(
        unknown=unknown,
        goal=goal,
        backend=name,
        noise=noise,
        seed=seed,
        label=label,
        rep_delay=check_rep_delay(rep_delay),
    )
    if unknown.is_applied or not unknown.has_circuits:
        raise InputError("A survey measures what the qubits have; give qm.Idle() or qm.Gate(...).")
    if unknown.probe is not None:
        raise InputError(
            f"The gate's circuit names qubit {unknown.probe}, but a survey puts its gate on every "
            "probe; give a one-qubit circuit."
        )
    if backend in ("exact", "aer"):
        raise InputError(
            f"{name} has no chip to survey; choose a device, or a model like fake_fez."
        )
    if type(backend).__name__ == "AerSimulator" and (noise or unknown.true_beta):
        raise InputError(
            "A survey runs an AerSimulator as it is, with nothing planted and no noise added; for "
            "those, give the backend that it was made from, or a model such as fake_fez."
        )
    if noise is not None and not (isinstance(noise, Noise) and noise in (noise.faults, Noise())):
        raise InputError(f"{name} brings its own noise; give only drift, zz and parity.")
    return problem


def _open_earlier(given: Survey | PathLike) -> Survey:
    if isinstance(given, str | os.PathLike) and is_survey(given):
        given = open_survey(given)
    if not isinstance(given, Survey):
        shown = given if isinstance(given, str | os.PathLike) else f"a {type(given).__name__}"
        raise InputError(f"start_from is {shown}, and no survey; give a Survey or its folder.")
    if not any(result.status == "ok" for result in given.results.values()):
        raise InputError("The earlier survey has no result that is ok; leave start_from out.")
    return given


def open_chip(
    problem: Problem,
    backend: select.Backend,
    terms: Terms,
    qpu_budget: float | str,
    probes: Iterable[int] | None,
    start_from: Survey | PathLike | None,
) -> tuple["Device | None", SurveyHeader, dict[int, RunState]]:
    """Return the device, or None for a model of one, and the survey as it would start."""
    from qmetro_circuits.surveys.setup import set_up
    from qmetro_circuits.workflow.on_device import open_chip

    seconds = float(units.check_positive("qpu_budget", qpu_budget, units.QPU_UNITS))
    check_terms(terms.mode, None, budgeted=True)
    jobs, earlier = 2, {}
    if start_from is not None:
        before = _open_earlier(start_from)
        if before.origin.provider == "ibm" and backend == "least-busy":
            backend, problem = before.origin.name, replace(problem, backend=before.origin.name)
        check_alike(problem, before.problem, before.origin.name)
        jobs, earlier = 1, dict(before.results)
        probes = [*before.results, *before.skipped] if probes is None else probes
    device, chip, problem, origin = open_chip(problem, backend, terms, seconds)
    return device, *set_up(problem, chip, origin, seconds, probes, jobs, earlier)
