"""`demonstrate`: the three arms of the paper's experiment, through jobs that they share."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import product

from qmetro_circuits import limits, units
from qmetro_circuits.circuits.unknowns import Field
from qmetro_circuits.control.budget import SAFE_SHARE
from qmetro_circuits.control.goal import Goal
from qmetro_circuits.devices.ledger import JOB_OVERHEAD_SECONDS, check_terms
from qmetro_circuits.devices.watch import say
from qmetro_circuits.errors import InputError
from qmetro_circuits.paper.arms import ARMS, CIRCUITS, FEWEST_EACH, JOBS, plan_job
from qmetro_circuits.paper.demonstration import Demonstration
from qmetro_circuits.protocol.apparatus import TYPICAL_PRICES, Apparatus
from qmetro_circuits.protocol.lowering import price_job
from qmetro_circuits.protocol.plan import Plan
from qmetro_circuits.source import Origin, derive_seed
from qmetro_circuits.storage import PathLike
from qmetro_circuits.surveys.layout import Chip
from qmetro_circuits.surveys.records import SurveyHeader
from qmetro_circuits.surveys.state import SharedJobs
from qmetro_circuits.text import count
from qmetro_circuits.workflow import select
from qmetro_circuits.workflow.folder import Folder
from qmetro_circuits.workflow.problem import Problem, draw_seed
from qmetro_circuits.workflow.saved import announce
from qmetro_circuits.workflow.state import RunState, set_shots


class DemonstrationState(SharedJobs[Demonstration]):
    """The experiment in progress. Its runs estimate as any other, but keep to one schedule."""

    def arrange(self, run: RunState, plan: Plan) -> Plan:
        plan = plan_job(run.problem.goal, run.apparatus, plan.number, run.result())
        # The last job asks for all that the budget has left.
        return set_shots(plan, limits.MAX_SHOTS // 1000) if plan.number == JOBS else plan

    def result(self, *warnings: str) -> Demonstration:
        return Demonstration(self.assemble(warnings))


def demonstrate(
    unknown: Field,
    bound: float | str,
    *,
    backend: select.Backend = "aer",
    qpu_budget: float | str | None = 120,
    repeats: int = 20,
    noise: select.AnyNoise = None,
    seed: int | None = None,
    wait: bool = True,
    out: PathLike | None = None,
    progress: Callable[[Demonstration], None] | None = None,
    confirm: Callable[[str, str], object] | None = None,
) -> Demonstration:
    """Measure what the control and the ancilla each gain, in three arms of equal evolution time.

    The arms share four jobs. On a real device this prints its cost, and then spends it unasked.

    Args:
        unknown: A `Field`. The circuits apply it, and its true value gives each run's error.
        bound, backend, noise, seed, wait, out: As in `run`. A fake backend takes no noise.
        qpu_budget: The QPU seconds of all jobs together; None is the default. "exact" and "aer"
            count a typical device's prices, and have a pair of qubits for each repeat.
        repeats: The runs of each arm. The three arms of a repeat take turns on one pair.
        progress: Called after each job with the `Demonstration` so far.
        confirm: Called first with the cost in words and the backend's name. It may raise to stop.

    >>> shown = qm.paper.demonstrate(qm.Field((0.6, -0.4, 0.3)), 1, backend="exact", repeats=2)
    >>> list(shown.gain_db), len(shown.arms["no_control"])
    (['control', 'ancilla'], 2)
    """
    if not isinstance(unknown, Field):
        raise InputError("The errors are measured against a known field; give qm.Field(beta).")
    if not all(hook is None or callable(hook) for hook in (progress, confirm)):
        raise InputError("progress and confirm must be functions; give one, or None.")
    repeats = limits.check_integer("repeats", repeats, least=1, most=1000)
    budget = 120 if qpu_budget is None else qpu_budget
    seconds = float(units.check_positive("qpu_budget", budget, units.QPU_UNITS))
    if out is not None:
        Folder(out).check_free()
    seed, terms = draw_seed(select.find_seed(backend, seed)), check_terms("job", None, wait=wait)
    backend, noise, qubits = select.unwrap_aer(backend, unknown, noise, None)
    name, goal = select.read_name(backend), Goal(bound=bound, rounds=JOBS)
    problem = Problem(unknown=unknown, goal=goal, backend=name, noise=noise, qubits=qubits)
    problem = replace(problem, seed=seed)
    if backend in ("exact", "aer"):
        device, model = None, select.open_simulator(problem)
        no_chip = {"chip": Chip(num_qubits=2, couplings=()), "layers": (), "skipped": {}}
        header = SurveyHeader.begin(
            settings=problem, backend=model.origin, qpu_budget=seconds, **no_chip
        )
        marks = {"qubits": model.origin.qubits or (0, 1), "survey": header.id}
        known = model.noise
        rate = known.depolarizing + sum(1 / time for time in (known.t1, known.t2) if time)
        apparatus = replace(model.apparatus, coherence_time=1 / rate) if rate else model.apparatus
        pairs = [(apparatus, model.origin.model_copy(update=marks))] * repeats
    elif noise is not None:
        raise InputError(f"{name} brings its own noise; leave noise out, or use 'aer'.")
    else:
        from qmetro_circuits.surveys.setup import set_up
        from qmetro_circuits.workflow.on_device import open_chip

        device, chip, capped, origin = open_chip(problem, backend, terms, seconds)
        # The survey only finds the pairs, so it is left to `_deal` to refuse a small budget.
        whole = set_up(capped, chip, origin, max(seconds, 2 * JOBS * JOB_OVERHEAD_SECONDS))
        header, runs = whole.header.model_copy(update={"qpu_budget": seconds}), whole.runs
        pairs = [(runs[p].apparatus, runs[p].origin) for p, _ in max(header.layers, key=len)]
        pairs = sorted(pairs, key=lambda pair: -(pair[0].coherence_time or 0))[:repeats]
    state = _deal(header, problem, pairs, repeats)
    cost = (
        f"Three arms of {count(repeats, 'run')} on {count(len(pairs), 'pair')} of {header.origin}: "
        f"{JOBS} jobs, and at most {seconds:g} QPU seconds."
    )
    if confirm:
        confirm(cost, header.origin.name)
    elif device:
        say(cost)
    shown = state.carry_out(device, out=out, wait=wait, progress=progress)
    announce(shown.warnings)
    return shown


def _deal(
    header: SurveyHeader, problem: Problem, pairs: list[tuple[Apparatus, Origin]], repeats: int
) -> DemonstrationState:
    """Give each repeat a pair, each arm a layer of its own, and all runs the same shots."""
    # For a given total time, half of the coherence time is the best length of a shot.
    longest = min(
        (each.coherence_time / 2 for each, _ in pairs if each.coherence_time), default=None
    )
    pairs = [(replace(each, max_time=longest), origin) for each, origin in pairs]
    turns = [range(repeats)[first : first + len(pairs)] for first in range(0, repeats, len(pairs))]
    goals = [replace(problem.goal, policy=p, ancilla=a, shots=CIRCUITS) for p, a in ARMS.values()]
    slowest, _ = max(pairs, key=lambda pair: (pair[0].prices or TYPICAL_PRICES).shot)
    prices = replace(slowest.prices or TYPICAL_PRICES, job=0)
    plans = (plan_job(goal, slowest, n + 1, None) for goal, n in product(goals, range(JOBS)))
    price = len(turns) * sum(price_job(plan, slowest.gate, prices) for plan in plans) / SAFE_SHARE
    fixed = JOBS * (JOB_OVERHEAD_SECONDS + (header.origin.provider == "ibm"))  # Bills round up.
    if (shots := math.floor((header.qpu_budget - fixed) / price)) < FEWEST_EACH:
        raise InputError(
            f"qpu_budget is {header.qpu_budget:g} s, too little for {count(repeats, 'repeat')}; "
            f"give at least {math.ceil(fixed + FEWEST_EACH * price)}, or fewer repeats."
        )
    runs = {}
    for key, (repeat, goal) in enumerate(product(range(repeats), goals)):
        goal, seed = replace(goal, shots=shots * CIRCUITS), derive_seed(problem.seed or 0, key)
        runs[key] = RunState.start(
            replace(problem, goal=goal, seed=seed, label=[*ARMS][key % 3]),
            *pairs[repeat % len(pairs)],
        )
    keys = tuple(tuple(3 * repeat + arm for repeat in turn) for turn in turns for arm in range(3))
    layers = tuple(tuple(runs[key].origin.qubits for key in layer) for layer in keys)
    changes = {"layers": layers, "keys": keys, "jobs": JOBS, "skipped": {}}
    return DemonstrationState(header.model_copy(update=changes), runs)
