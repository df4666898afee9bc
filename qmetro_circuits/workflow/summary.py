"""The lines of a run's printed summary, in the units that were asked in."""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from qmetro_circuits.circuits.unknowns import Units
from qmetro_circuits.control.budget import SAFE_SHARE
from qmetro_circuits.control.record import Round
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.protocol.lowering import price_job
from qmetro_circuits.simulators.noise import Noise
from qmetro_circuits.source import Origin
from qmetro_circuits.stats import Estimate
from qmetro_circuits.text import count, format_measurement, round_to_error
from qmetro_circuits.theory.rotations import Array
from qmetro_circuits.units import FIELD_UNITS, Scale, Scales
from qmetro_circuits.workflow.problem import Problem

#: A name and its text.
Line = tuple[str, str]

#: With fewer jobs, the drift rests more on its prior than on the counts.
_JOBS_THAT_SHOW_DRIFT = 4
#: A drift of this many σ cannot be told from none, so the next job allows for it: a promise that
#: holds under such a drift, against a close one on a still device.
_HIDDEN_DRIFT = 1.5
_HERTZ = Scale("Hz", FIELD_UNITS["Hz"])
_NO_WAITS = "The circuits of a Field have no delays, so zz and parity act only on Idle."
_USES = "For a gate, t1 and t2 count its uses, not seconds: divide them by its duration."
_BARE = "β is the value during the last job, with the probe's neighbours in |0⟩."
_NOT_BARE = (
    "This run has only Bell circuits, so a ZZ coupling ζ to the ancilla adds ζ/2 to the detuning: "
    "about 2 kHz on IBM's Heron. βx and βy can be a few percent off too. Neither is in the error "
    "bars."
)
_CONTEXT = (
    "β is the error of an isolated gate, with a delay on either side. The context shift is how far "
    "β moves when pulses are played back to back, as in this run's dense trains; another sequence "
    "may shift it by a different amount. Below 3σ, the shift is consistent with zero."
)
#: The units of parameters, by the patterns of their names.
_PARAMETER_UNITS = {
    r".*_hz": "Hz",
    r"(ancilla_)?t[12]|time_offset": "s",
    r".*_in_uses": "uses",
    r".*over_rotation|sx_detuning|context_shift_.|.*_error_[xyz]": "rad",
}
_LABELS = {"zz_hz": "ZZ coupling", "parity_hz": "charge parity", "over_rotation": "over-rotation"}
_STOPS = {
    None: "not finished",
    "time-budget": "time budget spent",
    "qpu-budget": "QPU budget spent",
    "target-reached": "target reached",
    "target-out-of-reach": "target out of reach",
    "precision-floor": "limit of float64 precision reached",
}


def tabulate_rounds(rounds: Sequence[Round], scales: Scales) -> list[list[str]]:
    """Return the table of rounds under its headings. Its σ is the largest of the three."""
    field, clock = scales
    fields = map(field.label, ("β̂x", "β̂y", "β̂z", "max σ"))
    rows = [["round", clock.label("t"), "shots", *fields, "contrast"]]
    for record in rounds:
        sigmas = np.sqrt(record.covariance.diagonal()) / field.size
        # A component that is far finer than the others keeps its own digits.
        sigmas = np.where(10 * sigmas < (widest := sigmas.max()), sigmas, widest)
        values = map(round_to_error, (*(record.beta_hat / field.size), widest), (*sigmas, widest))
        contrast = f"{record.contrast:.2f}".replace("nan", "–")
        sizes = str(record.plan.number), format_time(record.time, clock), f"{record.shots:,}"
        rows.append([*sizes, *values, contrast])
    return rows


def format_time(time: float, scale: Scale) -> str:
    """Return an evolution time for a column that names its unit."""
    time /= scale.size
    return f"{time:,.0f}" if 1e3 <= time < 1e7 else f"{time:.3e}" if time < 1e-3 else f"{time:.4g}"


def list_figures(
    beta: Array, sigma: Array, derived: Mapping[str, Estimate], field: Scale
) -> list[Line]:
    """Return β, and the figures that are derived from it."""

    def show(value: float, sigma: float, scale: Scale) -> str:
        return f"{format_measurement(value / scale.size, sigma / scale.size)} {scale.unit}".rstrip()

    scales = choose_field_scales(field, derived)
    found = [
        (f"β{axis}", " = ".join(show(value, error, scale) for scale in scales))
        for axis, value, error in zip("xyz", beta.tolist(), sigma.tolist(), strict=True)
    ]
    hertz = Scale(scales[-1].unit, scales[-1].size / math.pi)
    for name, figure in derived.items():
        scale = hertz if name.endswith("_hz") else Scale("" if "infidelity" in name else "rad")
        if not name.startswith("beta_"):
            found.append((name_figure(name), show(figure.value, figure.sigma, scale)))
    return found


def name_figure(name: str) -> str:
    """Return a key of `Result.derived` in words."""
    return _LABELS.get(name, name.removesuffix("_hz").replace("beta_", "β").replace("_", " "))


def tabulate_parameters(parameters: Mapping[str, Estimate], own: Units) -> list[list[str]]:
    """Return each fitted parameter under headings. `own` are the units of β and of time."""
    units = {**_PARAMETER_UNITS, r"beta_.": own.field, "decay_rate": own.time and f"1/{own.time}"}
    rows = [["parameter", "unit", "value ± σ"]]
    for name, figure in parameters.items():
        unit = next((unit for names, unit in units.items() if re.fullmatch(names, name)), "")
        rows.append([name, unit, format_measurement(*figure)])
    return rows


def share_budget(budget: Mapping[str, float]) -> dict[str, float]:
    """Return each cause's share of the variance, the largest first."""
    total = sum(budget.values())
    return {name: budget[name] / total for name in sorted(budget, key=lambda n: -budget[n])}


def describe_budget(budget: Mapping[str, float]) -> list[Line]:
    """Return the error budget, if the round has one, without the causes that round to nothing."""
    parts = [f"{name} {part:.0%}" for name, part in share_budget(budget).items() if part > 0.005]
    return [("variance from", ", ".join(parts))] * bool(parts)


def find_bell_share(rounds: Sequence[Round]) -> float:
    """Return the share of the shots in which the probe was entangled with the ancilla."""
    planned = (record for record in rounds if not record.dataset)  # A data set is of one qubit.
    bell = sum(r.counts[[not s.axis for s in r.plan.settings]].sum() for r in planned)
    return float(bell / max(1, sum(record.shots for record in rounds)))


def describe_circuits(rounds: Sequence[Round]) -> str:
    """Return the kinds of circuit that ran, with their shares of the shots."""
    if dataset := rounds[-1].dataset:
        depth = int(max(line.depth for line in dataset.lines))
        return f"{len(dataset.lines):,} from the data set, with up to {count(depth, 'gate')}"
    share = find_bell_share(rounds)
    kinds = {"with the ancilla (the paper's Bell circuit)": share, "on the probe alone": 1 - share}
    first, *rest = [(f"{part:.0%}", kind) for kind, part in kinds.items() if part]
    return ", ".join([" of the shots ".join(first), *map(" ".join, rest)])


def choose_field_scales(field: Scale, derived: Mapping[str, Estimate]) -> tuple[Scale, ...]:
    """Return the scale that was asked in, and Hz too if the summary has figures in nothing else."""
    has_hertz = any(name.endswith("_hz") for name in derived)
    return (field, _HERTZ) if has_hertz and not field.unit.endswith("Hz") else (field,)


def format_size(size: float, scales: Sequence[Scale]) -> str:
    """Return an error or a change of β to two digits, in each of `scales`."""
    return " = ".join(scale.format(size, 2) for scale in scales)


def describe_drift(rounds: Sequence[Round], status: str, scales: Sequence[Scale]) -> list[Line]:
    """Return how far β moves between jobs, and so how far a correction holds in the next."""
    last = rounds[-1]
    sizes = zip("xyz", last.drift.tolist(), strict=True)
    moved = ", ".join(f"β{axis} {format_size(size, scales)}" for axis, size in sizes if size)
    drift = f"{moved} from job to job (rms)" if moved else "none detected"
    change = math.hypot(*np.maximum(last.change, _HIDDEN_DRIFT * last.covariance.diagonal() ** 0.5))
    if len(rounds) < _JOBS_THAT_SHOW_DRIFT:
        jobs = count(len(rounds), "job")
        drift += f"; with only {jobs}, a drift of {scales[-1].format(change, 2)} is not ruled out"
    ahead = format_size(math.hypot(math.sqrt(last.covariance.trace()), change), scales)
    trust = f"this estimate should still hold to {ahead} (rms), allowing for drift"
    if status != "ok":
        trust = f"do not use this estimate as a correction: its status is {status}"
    return [("drift", drift), ("next job", trust)]


def list_qpu_seconds(
    rounds: Sequence[Round], apparatus: Apparatus | None
) -> tuple[list[float], bool]:
    """Return each round's QPU seconds, and whether they are as billed, and not as priced or NaN."""
    bills = [(record.job or {}).get("billed_seconds") for record in rounds]
    billed = [bill for bill in bills if isinstance(bill, int | float)]
    if apparatus and len(billed) == len(rounds):
        return billed, True
    if apparatus and apparatus.prices:
        return [price_job(r.plan, apparatus.gate, apparatus.prices) for r in rounds], False
    return [math.nan] * len(rounds), False


def describe_cost(
    rounds: Sequence[Round], apparatus: Apparatus | None, stop: str | None, qpu_budget: float | None
) -> str:
    """Return what the rounds took, and the reason to `stop`.

    Without an `apparatus`, as for a qubit that shared its jobs, no QPU time is given.
    """
    parts = [count(len(rounds), "round"), count(sum(record.shots for record in rounds), "shot")]
    seconds, billed = list_qpu_seconds(rounds, apparatus)
    if rounds and not math.isnan(total := sum(seconds)):
        parts.append(f"{total:g} QPU seconds" if billed else f"about {total:.1f} QPU seconds")
    ending = _STOPS.get(stop)
    if stop == "qpu-budget" and qpu_budget and apparatus and (prices := apparatus.prices):
        # Each job keeps a margin, and is too small to send if it cannot pay for its start.
        margins = (1 - SAFE_SHARE) * qpu_budget + len(rounds) * (prices.job + prices.step)
        if (left := qpu_budget - sum(seconds)) > margins:
            ending = f"{left:,.0f} s of the QPU budget are left, which more rounds could spend"
    return ", ".join(parts) + (f"; {ending}" if ending else "")


def list_notes(problem: Problem, origin: Origin, rounds: Sequence[Round]) -> tuple[str, ...]:
    """Return what β means in an adaptive run, and which noise seems not to act as meant."""
    unknown, noise = problem.unknown, problem.noise if isinstance(problem.noise, Noise) else Noise()
    notes = [_CONTEXT] if rounds and "context_shift_x" in rounds[-1].parameters else []
    if unknown.is_applied and (noise.zz or noise.parity):
        notes.append(_NO_WAITS)
    elif rounds and (rounds[-1].plan.pulsed or (unknown.waits and not find_bell_share(rounds))):
        notes.append(_BARE)
    elif rounds and unknown.waits and (noise.zz or noise.parity or not origin.simulated):
        notes.append(_NOT_BARE)
    if unknown.gate_uses and any(time is not None and time < 1 for time in (noise.t1, noise.t2)):
        notes.append(_USES)
    return tuple(notes)
