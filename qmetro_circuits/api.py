"""`run`, `plan`, `resume` and `load`."""

from collections.abc import Callable
from dataclasses import fields, replace

from qmetro_circuits.characterization.model import DeviceModel, is_model, open_model
from qmetro_circuits.circuits.unknowns import Unknown
from qmetro_circuits.control.goal import Goal
from qmetro_circuits.devices.ledger import check_terms
from qmetro_circuits.errors import InputError
from qmetro_circuits.paper.demonstration import Demonstration, is_demonstration
from qmetro_circuits.paper.experiment import DemonstrationState
from qmetro_circuits.storage import PathLike
from qmetro_circuits.surveys.jobs import ChipJobs
from qmetro_circuits.surveys.result import Survey, is_survey, load_survey, open_survey
from qmetro_circuits.surveys.state import SurveyState
from qmetro_circuits.workflow import select
from qmetro_circuits.workflow.earlier import begin_from, open_earlier
from qmetro_circuits.workflow.folder import Folder
from qmetro_circuits.workflow.forecast import Forecast, forecast_run
from qmetro_circuits.workflow.loop import Progress, drive, simulate
from qmetro_circuits.workflow.problem import Problem, check_qubits, check_rep_delay, draw_seed
from qmetro_circuits.workflow.rebuild import rebuild_simulator
from qmetro_circuits.workflow.result import Result
from qmetro_circuits.workflow.saved import announce, load_run
from qmetro_circuits.workflow.select import AnyNoise, Backend
from qmetro_circuits.workflow.state import RunState

#: Whatever a folder can hold.
Saved = Result | Survey | DeviceModel | Demonstration


def run(
    unknown: Unknown,
    bound: float | str,
    *,
    backend: Backend = "aer",
    noise: AnyNoise = None,
    policy: str = "auto",
    shots: int | None = None,
    rounds: int | None = None,
    time_budget: float | str | None = None,
    target_error: float | str | None = None,
    qpu_budget: float | str | None = None,
    ancilla: bool | None = None,
    start_from: Result | PathLike | None = None,
    qubits: tuple[int, int] | None = None,
    form: str | None = None,
    seed: int | None = None,
    mode: str = "job",
    max_qpu_seconds: float | str | None = None,
    rep_delay: float | str | None = None,
    wait: bool = True,
    out: PathLike | None = None,
    label: str | None = None,
    progress: Progress | None = None,
) -> Result:
    """Measure H = β·σ, and return the estimate with its covariance.

    The probe evolves by exp(−iβ·σt), with no factor ½. On a real device this spends QPU time
    without asking. `plan` shows the cost first.

    Args:
        unknown: `Field(beta)`, `Idle()` or `Gate(circuit)`.
        bound: The only prior knowledge of β: |β| ≤ bound, in the unknown's units. Like any
            field or time it may be a text such as "30 kHz", and the summary then answers in kHz.
        backend: "aer", "exact", a fake backend such as "fake_fez", a device such as "ibm_fez",
            "least-busy", or any `BackendV2`; not a Sampler.
        noise: A `Noise` (for "aer" and "exact") or an Aer `NoiseModel` (for "aer"). A fake
            backend takes a `Noise` with only `drift`, `zz` and `parity`.
        policy: "auto", "paper", "paper-modified", or the baselines "none" and "oracle".
        shots: For each round, over all of its circuits (1,000 by default). Under a time budget
            the controller chooses, and this is an upper limit.
        rounds: The most rounds (4 by default; 20 with a target or a QPU budget, and 60 with a
            time budget).
        time_budget: The evolution time, summed over all shots, that may be spent.
        target_error: The rms error √tr C at which to stop, in the units of β.
        qpu_budget: The QPU seconds to spend, and never pass. The controller chooses the jobs and
            their shots. A simulator counts them at a typical device's prices.
        ancilla: True for the paper's Bell circuit in at least 60% of the shots, False for the
            probe alone, with no two-qubit gate, and None to let the planner choose.
        start_from: An earlier result of the same unknown, qubit and backend, or its folder. It
            spares the search, so the run is one job by default. Drift since then is allowed for.
        qubits: (probe, ancilla); chosen from the calibration data by default.
        form: "continuous" or "sliced"; chosen by the backend by default.
        seed: Reproduces a simulated run, with the same versions of the packages. By default it is
            an `AerSimulator`'s own, or else drawn. It is kept in the settings.
        mode: How IBM's service runs the jobs: "job", "batch" or "session".
        max_qpu_seconds: A cap on a device's time, checked before each job. A run that reaches it
            returns unfinished, with a warning.
        rep_delay: The delay between two shots, in seconds or as "100 us", in place of the
            device's own. A shorter one costs less QPU time, and prepares |0⟩ less well.
        wait: If False, submit a device's first job and return. Each `resume` moves the run on.
        out: A folder to save the run in, as each round ends. None writes nothing, unless there is
            paid data to lose: a run on IBM's service then goes under runs/.
        label: A name for the run in tables and reports.
        progress: Called with each finished `Round`.

    >>> import qmetro_circuits as qm
    >>> result = qm.run(qm.Field((0.8, -0.5, 0.3)), 1.5, backend="exact", target_error=1e-6, seed=1)
    >>> result.beta_hat.round(4), result.stop_reason
    (array([ 0.8, -0.5,  0.3]), 'target-reached')
    """
    problem, opened = _pose(**locals())
    problem = replace(problem, seed=draw_seed(select.find_seed(backend, seed)), label=label)
    # A dry run refuses the terms that the device would.
    with_terms = replace(problem, terms=check_terms(mode, max_qpu_seconds, wait=wait))
    _check_progress(progress)
    if out is not None:
        Folder(out).check_free()
    if select.is_simulator(opened):
        result = simulate(problem, select.open_simulator(problem, opened), out, progress)
    else:
        select.check_device(opened)
        from qmetro_circuits.workflow.on_device import start

        result = start(with_terms, opened, out=out, wait=wait, progress=progress)
    announce(result.warnings)
    return result


def plan(
    unknown: Unknown,
    bound: float | str,
    *,
    backend: Backend = "aer",
    noise: AnyNoise = None,
    policy: str = "auto",
    shots: int | None = None,
    rounds: int | None = None,
    time_budget: float | str | None = None,
    target_error: float | str | None = None,
    qpu_budget: float | str | None = None,
    ancilla: bool | None = None,
    start_from: Result | PathLike | None = None,
    qubits: tuple[int, int] | None = None,
    form: str | None = None,
    seed: int | None = None,
    mode: str = "job",
    max_qpu_seconds: float | str | None = None,
    rep_delay: float | str | None = None,
) -> Forecast:
    """Return the rounds, depth, QPU seconds and final error to expect of `run`. Submit nothing.

    The arguments are those of `run`. For a real device, the dry runs simulate a noise model made
    from its calibration, with typical drift, ZZ and charge parity, and without coherent errors.

    >>> import qmetro_circuits as qm
    >>> forecast = qm.plan(qm.Field((0.8, -0.5, 0.3)), 1.5, backend="exact", rounds=2)
    >>> [entry.shots for entry in forecast.rounds]
    [1000, 1000]
    """
    problem, backend = _pose(**locals())
    terms = check_terms(mode, max_qpu_seconds)
    return forecast_run(replace(problem, seed=0 if seed is None else seed, terms=terms), backend)


def resume(
    folder: PathLike,
    backend: Backend | None = None,
    *,
    rounds: int | None = None,
    noise: AnyNoise = None,
    mode: str | None = None,
    max_qpu_seconds: float | str | None = None,
    wait: bool = True,
    resubmit: bool = False,
    progress: Callable[..., None] | None = None,
) -> Saved:
    """Carry on what was begun in `folder`. A job that is on its way is fetched, not sent again.

    Args:
        folder: The run's folder.
        backend: The run's backend, if it was an object that has no name to be found by.
        rounds: The most rounds in all, those that have run included. It extends a finished run.
        noise: The run's `NoiseModel`, if the folder could not hold all of it. Another is refused.
        mode: Replaces the run's mode from here on.
        max_qpu_seconds: Replaces the run's cap, which counts from the start of the run.
        wait: If False, take a job that has ended, submit the next, and return.
        resubmit: Send the pending round again if its job cannot be found, came back empty, or
            has failed twice. That may pay for the round twice.
        progress: Called with each finished `Round`, or with the `Survey` so far.

    >>> import shutil, tempfile, qmetro_circuits as qm
    >>> def interrupt(record):
    ...     raise TimeoutError
    >>> folder = tempfile.mkdtemp()
    >>> try:
    ...     qm.run(qm.Field((0, 0, 1)), 2, backend="exact", out=folder, progress=interrupt)
    ... except TimeoutError:
    ...     print(len(qm.load(folder).rounds), len(qm.resume(folder).rounds))
    1 4
    >>> shutil.rmtree(folder)
    """
    check_terms("job" if mode is None else mode, max_qpu_seconds, wait=wait)
    _check_progress(progress)
    with _reopen(folder, rounds) as state:
        if noise is not None and (state.origin.provider or isinstance(state, ChipJobs)):
            raise InputError("A device or a survey keeps its own noise; leave noise out.")
        if state.origin.provider:
            from qmetro_circuits.workflow import on_device

            connect = ChipJobs.connect if isinstance(state, ChipJobs) else on_device.DeviceSource
            terms = mode, max_qpu_seconds, wait, resubmit
            result: Saved = on_device.resume(state, connect, backend, *terms, progress)  # type: ignore[misc]
        elif isinstance(state, ChipJobs):
            select.check_same(backend or state.origin.name, state.origin.name)
            drive(state, state, progress)
            result = state.result()
        else:
            if backend is not None:
                backend, noise, _ = select.unwrap_aer(backend, state.problem.unknown, noise, None)
                select.check_same(backend, state.origin.name)
            problem = state.problem if noise is None else state.problem.with_noise(noise)
            if not (state.done or state.origin.is_lab):
                drive(state, rebuild_simulator(problem, state.origin), progress)
            elif not state.done and rounds is None:
                raise InputError(f"{folder} is a lab's run; go on with qmetro ask and tell.")
            result = state.result()
    if not isinstance(result, DeviceModel):
        announce(result.warnings)
    return result


def load(folder: PathLike) -> Saved:
    """Return the run or survey so far, or the model, in `folder`. It needs no backend or account.

    A damaged file gives a warning that names it and the status "damaged"; the rest still opens.

    Args:
        folder: The `out` of a run or a survey, or one qubit's folder within a survey's.

    >>> import tempfile, qmetro_circuits as qm
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = qm.run(qm.Field((0, 0, 1)), 2, backend="exact", out=folder, label="first")
    ...     qm.load(folder).problem.label
    'first'
    """
    if is_model(folder):
        return open_model(folder)
    if is_demonstration(folder):
        announce((shown := Demonstration(load_survey(folder))).warnings)
        return shown
    return open_survey(folder) if is_survey(folder) else load_run(folder)


def _reopen(folder: PathLike, rounds: int | None) -> RunState | ChipJobs:
    """Lock a folder, and take up what was begun in it."""
    if rounds is not None and (is_model(folder) or is_survey(folder)):
        raise InputError("A whole chip's measurement ends with its budget; leave rounds out.")
    if is_model(folder):
        from qmetro_circuits.characterization.measuring import Characterization

        return Characterization.reopen(folder)
    if is_survey(folder):
        return (DemonstrationState if is_demonstration(folder) else SurveyState).reopen(folder)
    if is_survey(Folder(folder).path.resolve().parent):
        raise InputError(f"{folder} is one qubit of a survey; resume the survey's folder.")
    return RunState.reopen(folder, rounds)


def _check_progress(progress: object) -> None:
    if progress is not None and not callable(progress):
        raise InputError("progress must be a function that takes a Round; give one, or None.")


def _pose(
    unknown: Unknown,
    backend: Backend,
    noise: AnyNoise,
    qubits: select.Qubits,
    form: str | None,
    rep_delay: float | str | None,
    start_from: Result | PathLike | None,
    **others: float | str | None,
) -> tuple[Problem, Backend]:
    """Return the problem that the arguments of `run` pose, checked, and the backend to open."""
    goal = Goal(**{field.name: others[field.name] for field in fields(Goal)})
    earlier = None if start_from is None else open_earlier(start_from)
    if earlier and earlier.origin.provider == "ibm" and backend == "least-busy":
        backend = earlier.origin.name
    qubits = check_qubits(qubits)
    backend, noise, pair = select.unwrap_aer(backend, unknown, noise, qubits)
    problem = Problem(
        unknown=unknown,
        goal=goal,
        backend=select.read_name(backend),
        noise=noise,
        qubits=qubits if earlier and pair else pair,
        form=form,
        rep_delay=check_rep_delay(rep_delay),
    )
    return begin_from(problem, earlier) if earlier else problem, backend
