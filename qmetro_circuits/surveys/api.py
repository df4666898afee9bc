"""`survey`, and `plan_survey` with its simulated dry run."""

import math
import statistics
from collections.abc import Callable, Iterable
from dataclasses import replace

from qmetro_circuits.circuits.unknowns import Unknown
from qmetro_circuits.control.goal import Goal
from qmetro_circuits.devices.ledger import check_terms
from qmetro_circuits.errors import InputError
from qmetro_circuits.simulators.noise import Noise
from qmetro_circuits.storage import PathLike
from qmetro_circuits.surveys.result import Survey
from qmetro_circuits.surveys.state import SurveyState
from qmetro_circuits.text import count
from qmetro_circuits.workflow import select
from qmetro_circuits.workflow.folder import Folder
from qmetro_circuits.workflow.forecast import Forecast, RoundForecast, add_outlook, plant_likely
from qmetro_circuits.workflow.loop import drive
from qmetro_circuits.workflow.problem import Problem, check_rep_delay, draw_seed
from qmetro_circuits.workflow.rebuild import rebuild_circuits
from qmetro_circuits.workflow.saved import announce
from qmetro_circuits.workflow.state import RunState

#: The pairs of each layer that a forecast simulates. More give a surer median, and take longer.
_SAMPLE = 3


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
        unknown: `Idle()` or `Gate(circuit)`. A fake backend simulates a different true value on
            each qubit, unless one is `planted`.
        bound: |β| ≤ bound on every qubit: in rad/s or as a text such as "30 kHz" for `Idle`, and
            in radians for `Gate`.
        backend: A device such as "ibm_fez", "least-busy", any `BackendV2`, or a fake backend such
            as "fake_fez", whose pairs are simulated separately.
        qpu_budget: The QPU seconds to spend, on all jobs together.
        probes: The qubits to measure; all by default. Their ancillas may be any.
        ancilla: As in `run`. For a `Gate`, None leaves the ancillas at rest where it can, so that
            more qubits run at once.
        start_from: An earlier survey of the same unknown and device, or its folder. One job is then
            enough, and `probes` are by default the same. A qubit that was not "ok" starts afresh.
        noise: For a fake backend, a `Noise` with only `drift`, `zz` and `parity`.
        mode: "job" or "batch". A session is refused.
        seed, max_qpu_seconds, rep_delay, wait, out, label: As in `run`.
        progress: Called after each job with the `Survey` so far.

    >>> survey = qm.survey(qm.Idle(), "30 kHz", backend="fake_manila", probes=[2], seed=1)
    >>> sorted(survey.results), survey.qpu_seconds <= 30
    ([2], True)
    """
    from qmetro_circuits.surveys.setup import prepare

    if progress is not None and not callable(progress):
        raise InputError("progress must be a function that takes a Survey; give one, or None.")
    if out is not None:
        Folder(out).check_free()
    terms = check_terms(mode, max_qpu_seconds, wait=wait, budgeted=True)
    goal, name = Goal(bound=bound, ancilla=ancilla), select.read_name(backend)
    problem = Problem(unknown=unknown, goal=goal, backend=name, noise=noise, label=label)
    problem = replace(problem, seed=draw_seed(seed), rep_delay=check_rep_delay(rep_delay))
    device, state = prepare(problem, backend, terms, qpu_budget, probes, start_from)
    found = state.carry_out(device, out=out, wait=wait, progress=progress)
    announce(found.warnings)
    return found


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

    The arguments are those of `survey`. A few pairs are simulated, from their calibration.

    >>> forecast = qm.plan_survey(qm.Gate("x"), 0.05, backend="fake_manila", probes=[0, 1])
    >>> round(forecast.qpu_seconds)
    30
    """
    from qmetro_circuits.surveys.setup import prepare

    terms = check_terms(mode, max_qpu_seconds, budgeted=True)
    goal, name = Goal(bound=bound, ancilla=ancilla), select.read_name(backend)
    problem = Problem(unknown=unknown, goal=goal, backend=name, noise=noise, seed=seed or 0)
    problem = replace(problem, rep_delay=check_rep_delay(rep_delay))
    device, state = prepare(problem, backend, terms, qpu_budget, probes, start_from)
    return add_outlook(_forecast(state), device, terms)


def _forecast(whole: SurveyState) -> Forecast:
    """Return the forecast of a survey. Its errors are medians, and its shots those of one pair."""
    header, runs = whole.header, whole.runs
    layers = tuple(layer[:: math.ceil(len(layer) / _SAMPLE)] for layer in header.layers)
    models = {}
    for probe in (probe for layer in layers for probe, _ in layer):
        problem = runs[probe].problem
        problem = replace(problem, unknown=plant_likely(problem, problem.seed or 0))
        models[probe] = RunState.start(problem, runs[probe].apparatus, runs[probe].origin)
    state = SurveyState(header.model_copy(update={"layers": layers}), models)
    drive(state, state)
    rounds = []
    for index, counts in enumerate(state.rounds):
        ran = [(run.rounds[index], run) for run in models.values() if len(run.rounds) > index]
        longest, run = max(ran, key=lambda entry: entry[0].time)
        deepest = replace(longest.plan, settings=longest.plan.settings[:1])
        errors = (math.sqrt(record.covariance.trace()) for record, _ in ran)
        rounds.append(
            RoundForecast(
                time=longest.time,
                shots=longest.shots,
                circuits=sum(layer.circuits for layer in counts.plan.layers),
                depth=rebuild_circuits(run.problem, run.origin, deepest)[0].depth(),
                qpu_seconds=counts.seconds,
                rms_error=statistics.median(errors),
            )
        )
    return Forecast(
        backend=header.origin.name,
        qubits=None,
        rounds=tuple(rounds),
        rms_error=rounds[-1].rms_error,
        qpu_seconds=state.spent,
        most_qpu_seconds=header.qpu_budget,
        warnings=tuple(f"Qubit {p} is skipped: {reason}." for p, reason in header.skipped.items()),
        scales=header.problem.scales,
        source=(
            f"{count(len(runs), 'qubit')} in {count(len(layers), 'layer')}; the median of "
            f"{len(models)} of them, simulated separately"
        ),
    )
