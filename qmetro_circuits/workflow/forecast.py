"""What a run is expected to cost and to reach, from simulated dry runs."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace

import numpy as np

from qmetro_circuits.circuits.unknowns import Unknown
from qmetro_circuits.control.record import Round
from qmetro_circuits.devices.device import Device
from qmetro_circuits.devices.ledger import Terms
from qmetro_circuits.errors import BackendError
from qmetro_circuits.protocol.circuit import Pulses, Quaternion
from qmetro_circuits.protocol.lowering import list_slices, price_job
from qmetro_circuits.protocol.plan import Plan, Setting
from qmetro_circuits.simulators.base import Simulator, find_typical_faults
from qmetro_circuits.source import derive_seed
from qmetro_circuits.text import format_pairs, format_table, round_to_error
from qmetro_circuits.units import Scales
from qmetro_circuits.workflow import select
from qmetro_circuits.workflow.assembly import warn_of_slow_pulses
from qmetro_circuits.workflow.loop import simulate
from qmetro_circuits.workflow.problem import Problem
from qmetro_circuits.workflow.rebuild import rebuild_circuits, rebuild_simulator
from qmetro_circuits.workflow.result import Result
from qmetro_circuits.workflow.summary import format_time

DRY_RUNS = 3


@dataclass(frozen=True)
class RoundForecast:
    """One round: its longest evolution, its size, and the rms error after it.

    `depth` is that of its deepest circuit. `qpu_seconds` is None without a device or budget.
    """

    time: float
    shots: int
    circuits: int
    depth: int
    qpu_seconds: float | None
    rms_error: float


@dataclass(frozen=True, repr=False)
class Forecast:
    """The median, by final error, of a few simulated dry runs.

    Attributes:
        backend: The name of the backend; for "least-busy", that of the device.
        qubits: The (probe, ancilla) that the run would use, if there is a choice.
        rounds: Each round of that dry run.
        rms_error: Its final rms error, √tr C.
        qpu_seconds: Its QPU time, or None if there is no device. A fake backend gives what the
            same jobs would take on its device.
        most_qpu_seconds: The QPU time of the most expensive dry run.
        outlook: The device's queue, and who pays, as far as its provider tells.
        warnings: What stands in the run's way.
        source: What was simulated.
        scales: The units in which it is printed. Its values are in those of `Result`.

    >>> import qmetro_circuits as qm
    >>> forecast = qm.plan(qm.Idle(), 1e5, backend="exact", rounds=2)
    >>> len(forecast.rounds), forecast.qpu_seconds
    (2, None)
    """

    backend: str
    qubits: tuple[int, int] | None
    rounds: tuple[RoundForecast, ...]
    rms_error: float
    qpu_seconds: float | None
    most_qpu_seconds: float | None
    outlook: str = ""
    warnings: tuple[str, ...] = ()
    source: str = f"the median of {DRY_RUNS} simulated dry runs"
    scales: Scales = Scales()  # noqa: RUF009 (a tuple)

    def to_dict(self) -> dict[str, object]:
        """Return the forecast as JSON data."""
        return {name: value for name, value in asdict(self).items() if name != "scales"}

    def __repr__(self) -> str:
        field, clock = self.scales
        sizes = ["shots", "circuits", "depth", "QPU seconds"]
        rows = [["round", clock.label("t"), *sizes, field.label("rms error")]]
        for number, r in enumerate(self.rounds, 1):
            seconds = "-" if r.qpu_seconds is None else f"{r.qpu_seconds:.1f}"
            sizes = [f"{size:,}" for size in (r.shots, r.circuits, r.depth)]
            error = round_to_error(r.rms_error / field.size, r.rms_error / field.size)
            rows.append([str(number), format_time(r.time, clock), *sizes, seconds, error])
        pair = ", qubits {} and {}".format(*self.qubits) if self.qubits else ""
        cost = "none; this backend is a simulator"
        if self.qpu_seconds is not None:
            cost = f"about {self.qpu_seconds:.1f} QPU seconds on the device"
            if (self.most_qpu_seconds or 0) > 1.05 * self.qpu_seconds:
                cost += f"; one dry run took {self.most_qpu_seconds:.1f}"
        findings = [
            ("backend", self.backend + pair),
            ("now", self.outlook),
            ("rounds", f"{len(self.rounds)}, one job each"),
            ("cost", cost),
            ("error", f"about {field.format(self.rms_error, 2)} (rms)"),
            ("source", f"{self.source}; nothing was submitted"),
            *(("warning", text) for text in self.warnings),
        ]
        return f"{format_table(rows)}\n\n{format_pairs([pair for pair in findings if pair[1]])}"


def forecast_run(problem: Problem, backend: select.Backend) -> Forecast:
    """Simulate dry runs: on `backend` if it is a simulator, or else on the model of its pair."""
    terms = problem.terms or Terms()
    if select.is_simulator(backend):
        forecast = _simulate_dry_runs(lambda p: select.open_simulator(p, backend), problem)
        return add_outlook(forecast, None, terms)

    from qmetro_circuits.workflow.on_device import open_pair

    device, apparatus, origin, _ = open_pair(problem, backend)

    def open_model(trial: Problem) -> Simulator:
        model = rebuild_simulator(trial, origin)
        model.apparatus = apparatus
        return model

    faults, known = find_typical_faults(problem.unknown), problem.start and problem.start.parameters
    if faults and known and "zz_hz" in known and "parity_hz" in known:
        faults = replace(faults, zz=known["zz_hz"][0], parity=known["parity_hz"][0])
    forecast = _simulate_dry_runs(open_model, replace(problem, noise=faults))
    slow = warn_of_slow_pulses(problem.unknown, origin, problem.goal.bound)
    warnings = (*forecast.warnings, *slow, *origin.warnings)
    return add_outlook(replace(forecast, warnings=warnings), device, terms)


def add_outlook(forecast: Forecast, device: Device | None, terms: Terms) -> Forecast:
    """Return the forecast with what the device's state and the cap mean for it."""
    warnings, spent = list(forecast.warnings), 0.0
    if device:
        try:
            device.check_available(forecast.qpu_seconds or 0)
        except BackendError as error:
            warnings.append(str(error))
        if terms.mode == "session":
            warnings.append("A session is also charged for the time between its jobs.")
    for number, entry in enumerate(forecast.rounds, 1):
        if (cap := terms.max_qpu_seconds) and spent + math.ceil(entry.qpu_seconds or 0) > cap:
            text = f"The cap of {cap:g} QPU seconds would stop the run before round {number}."
            warnings.append(text)
            break
        spent += entry.qpu_seconds or 0
    return replace(forecast, outlook=device.outlook() if device else "", warnings=tuple(warnings))


def _simulate_dry_runs(open_model: Callable[[Problem], Simulator], problem: Problem) -> Forecast:
    dry_runs = []
    for number in range(DRY_RUNS):
        seed = derive_seed(problem.seed or 0, -1 - number)
        trial = replace(problem, unknown=plant_likely(problem, seed), seed=seed)
        dry_runs.append(_summarise(trial, simulate(trial, open_model(trial))))
    middle = sorted(dry_runs, key=lambda forecast: forecast.rms_error)[DRY_RUNS // 2]
    most = max(forecast.qpu_seconds or 0 for forecast in dry_runs)
    return replace(middle, most_qpu_seconds=most or None)


def plant_likely(problem: Problem, seed: int) -> Unknown:
    """Return the unknown of a dry run: as typed, or as an earlier result found it, or at random."""
    if problem.start and problem.unknown.true_beta is None:
        return problem.unknown.plant(problem.start.beta)
    return plant_at_random(problem.unknown, problem.goal.bound, seed)


def plant_at_random(unknown: Unknown, bound: float, seed: int) -> Unknown:
    """Return the unknown with a value. One that has none gets a random one within the bound."""
    if unknown.true_beta is not None:
        return unknown
    random = np.random.default_rng(seed)
    direction = random.normal(size=3)
    beta = bound * np.cbrt(random.uniform()) * direction / np.linalg.norm(direction)
    return unknown.plant(beta)


def find_deepest(plan: Plan, gate: Quaternion) -> Setting:
    """Return the setting with the most pulses, virtual rotations and waits."""

    def size(setting: Setting) -> tuple[int, bool, int]:
        operations = list_slices(setting.evolution, gate)[0]
        steps = sum(
            2 * len(each.phases) + bool(each.turn) if isinstance(each, Pulses) else 1
            for each in operations
        )
        return setting.slices * (steps + 1), not setting.axis, setting.frame

    return max(plan.settings, key=size)


def _summarise(problem: Problem, result: Result) -> Forecast:
    origin, apparatus = result.origin, result.apparatus
    rounds = [_summarise_round(problem, result, record) for record in result.rounds]
    most = (apparatus and apparatus.max_shots) or math.inf
    remedy = "it would be cut to that" if problem.goal.qpu_budget else "ask for fewer shots"
    too_large = [
        f"Round {number} has {r.shots:,} shots, over the limit of {most:,} for a job; {remedy}."
        for number, r in enumerate(rounds, 1)
        if r.shots > most
    ]
    said = (t if t in origin.warnings else f"In the dry run: {t}" for t in result.warnings)
    seconds = sum(r.qpu_seconds or 0 for r in rounds) or None
    return Forecast(
        backend=origin.name,
        qubits=origin.qubits,
        rounds=tuple(rounds),
        rms_error=result.rms_error,
        qpu_seconds=seconds,
        most_qpu_seconds=seconds,
        warnings=(*too_large[:1], *said),
        scales=problem.scales,
    )


def _summarise_round(problem: Problem, result: Result, record: Round) -> RoundForecast:
    plan, gate, prices = (
        record.plan,
        result.unknown.ideal,
        result.apparatus and result.apparatus.prices,
    )
    deepest = replace(plan, settings=(find_deepest(plan, gate),))
    return RoundForecast(
        time=record.time,
        shots=record.shots,
        circuits=len(plan.settings),
        depth=rebuild_circuits(problem, result.origin, deepest)[0].depth(),
        qpu_seconds=price_job(plan, gate, prices) if prices else None,
        rms_error=math.sqrt(record.covariance.trace()),
    )
