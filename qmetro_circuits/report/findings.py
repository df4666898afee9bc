"""What the runs show, in sentences."""

import math
from collections import Counter
from collections.abc import Sequence
from statistics import median, median_low, mode

from qmetro_circuits.report import measures
from qmetro_circuits.report.case import MIXED, SOURCES, Case, divide_errors, find_units, wrap_run
from qmetro_circuits.report.quantum_limit import find_best_limit, find_strategy_limit
from qmetro_circuits.report.replay import read_goal
from qmetro_circuits.stats import LOST, Estimate
from qmetro_circuits.text import count, format_factor, format_number
from qmetro_circuits.workflow.result import Result
from qmetro_circuits.workflow.summary import find_bell_share

_STOPS = {
    None: "did not finish; these are the rounds so far.",
    "target-out-of-reach": "did not reach the target error.",
    "precision-floor": "ended early, because float64 cannot resolve a smaller error.",
}
#: The factor between a device's error and its model's from which the model does not describe it.
_UNLIKE = 2
#: The γt from which a longer time can lower a shot's error by a fifth at most.
_NEAR_BEST = 0.5
#: Total times whose logarithms differ by less than this count as equal.
_SAME_TIME = 0.1
#: A smaller factor shows as 1.0.
_NOTICEABLE = 1.05


def explain_run(result: Result) -> list[str]:
    """Return what one run shows by itself."""
    case = wrap_run(result)
    if not result.rounds or result.rounds[0].dataset:
        return _explain_trust(case)
    found = [*_explain_trust(case), *_explain_stall(case), *_explain_pulses(case)]
    if result.status != "ok":
        return found
    found += _explain_limit(case)
    last = result.rounds[-1]
    law = f"is {last.contrast:.2f} in the last round, and shows no clear decay over these times"
    if coherence_time := measures.read_coherence_time(result):
        time = format_number(coherence_time, find_units([result]).time)
        law = f"starts at {last.zero_time_contrast:.2f} and falls by a factor e in t = {time}"
    whose = " of the longest circuit" * last.plan.pulsed
    return [*found, f"The fitted contrast{whose} {law}."]


def explain_case(case: Case) -> list[str]:
    """Return what the noise cost, where Heisenberg scaling ended, and why."""
    found = _explain_trust(case)
    twin = case.runs[0].origin.twin
    is_baseline = twin and not twin.device  # a noiseless twin, of which the table says enough
    if any(run.rounds for run in case.runs) and not is_baseline:
        found += [*_explain_cost(case), *_explain_limit(case), *_explain_stall(case)]
        found += [*_explain_pulses(case), *_explain_causes(case), *_explain_model(case)]
    return [*found, *case.notes]


def explain_all(cases: Sequence[Case]) -> list[str]:
    """Return what holds for the comparison as a whole."""
    origins = {case.origin for case in cases}
    found = ["All of these runs are simulated."] if origins == {"simulated"} else []
    found += _explain_differences([case for case in cases if case.runs[0].rounds])
    if find_units(case.runs[0] for case in cases).time == MIXED:
        found.append(
            "The runs may have different units, in which case their errors cannot be compared."
        )
    goals = [read_goal(case.runs[0]) for case in cases if case.baseline]
    if any(not (goal.time_budget or goal.qpu_budget) for goal in goals):
        found.append("To compare at equal total time, give every run one time budget.")
    if any(len(case.runs) == 1 and case.runs[0].origin.is_seeded for case in cases):
        found.append("A single run is one random sample. Give repeats for confidence intervals.")
    return found


def _explain_differences(cases: Sequence[Case]) -> list[str]:
    """Return the settings in which the cases differ, and whether their circuits do."""
    if len(cases) < 2:
        return []
    own = [case.runs[0].settings for case in cases if not case.runs[0].origin.twin]
    names = dict.fromkeys(name for each in own for name in each if name not in ("label", "seed"))
    varying = [name for name in names if any(each.get(name) != own[0].get(name) for each in own)]
    found = [f"The cases differ in: {', '.join(varying).replace('_', ' ')}."] * bool(varying)
    shares = [find_bell_share([r for run in case.runs for r in run.rounds]) for case in cases]
    pulsed = [f"“{case.title}”" for case in cases if case.runs[0].rounds[-1].plan.pulsed]
    if max(shares) == 0 or min(shares) == 1:
        found.append(f"All ran {'Bell circuits' if max(shares) else 'the probe alone'}.")
    else:
        parts = (f"{share:.0%} in “{c.title}”" for c, share in zip(cases, shares, strict=True))
        found.append(f"The share of shots that used the ancilla is {', '.join(parts)}.")
    if 0 < len(pulsed) < len(cases):
        found.append(
            f"Only {', '.join(pulsed)} ran a transmon's circuits, with dynamical decoupling."
        )
    return found


def explain_policies(cases: Sequence[Case]) -> list[str]:
    """Return how each policy fares against the first on the same problem and noise."""
    firsts: dict[str, Case] = {}
    found = []
    for case in cases:
        run = case.runs[0]
        if not (run.problem and run.rounds) or run.origin.twin:
            continue
        setup = str(
            [run.settings.get(name) for name in ("unknown", "bound", "backend", "noise", "ancilla")]
        )
        first = firsts.setdefault(setup, case)
        if read_goal(first.runs[0]).policy != read_goal(run).policy and first.total_time:
            found.append(
                f"“{case.title}” ends with {_format_ratio(divide_errors(case, first), 'times')} "
                f"the expected error of “{first.title}”, in "
                f"{format_factor(case.total_time / first.total_time)} times the total time."
            )
    return found


def _format_ratio(ratio: Estimate, unit: str = "") -> str:
    """Return "3.1 times (2.5 to 3.9)", without the interval if there is none."""
    text = f"{format_factor(ratio.value)} {unit}".rstrip()
    if ratio.low is None or ratio.high is None:
        return text
    return f"{text} ({format_factor(ratio.low)} to {format_factor(ratio.high)})"


def _explain_trust(case: Case) -> list[str]:
    """Return why the figures of a case are not to be taken as they stand."""
    runs, found = case.runs, []

    def some(number: int) -> str:
        return "The run" if len(runs) == 1 else f"{number} of {len(runs)} runs"

    for status, number in Counter(run.status for run in runs if run.status != "ok").items():
        if status == "no-data":
            found.append(f"{some(number)} finished no round; the bound is all that is known.")
        elif status == "damaged":
            found.append(f"{some(number)} had damaged files; only whole rounds are shown.")
            if any(run.rounds and run.rounds[-1].plan.number > len(run.rounds) for run in runs):
                found.append("Total times leave out the missing rounds, and so are too short.")
        else:
            found.append(f"{some(number)} ended as {status}: do not trust the error bars.")
    stops = Counter(run.stop_reason for run in runs if run.rounds or run.done)
    found += [f"{some(stops[reason])} {text}" for reason, text in _STOPS.items() if stops[reason]]
    if number := sum(map(measures.is_lost, runs)):
        found.append(
            f"{some(number)} missed the true β by more than the error bars allow "
            f"(χ² > {LOST}), though the status is ok."
        )
    return found


def _explain_cost(case: Case) -> list[str]:
    baseline, cost = case.baseline, case.noise_cost
    if baseline is None or cost is None:
        return []
    units = find_units(case.runs)
    errors = [units.show(side.rms_error) for side in (case, baseline)]
    moved = all(run.status == "field-changed" for run in case.runs)
    cause = "With noise and the change of the field" if moved else "With noise"
    text = (
        f"{cause}, the expected error is {_format_ratio(cost, 'times')} that of "
        f"“{baseline.title}”: {errors[0]} against {errors[1]}."
    )
    totals = [format_number(side.total_time, units.time) for side in (case, baseline)]
    gap = abs(math.log(case.total_time / baseline.total_time))
    verb = "are alike" if gap < _SAME_TIME else "differ"
    text += f" Their total times {verb}: T = {totals[0]} against {totals[1]}."
    if seconds := read_goal(case.runs[0]).qpu_budget:
        text += f" Each had {seconds:g} QPU seconds."
    if read_goal(case.runs[0]).target_error:
        rounds = [median_low(len(run.rounds) for run in side.runs) for side in (case, baseline)]
        text += f" For the same target, it ran {count(rounds[0], 'round')} against {rounds[1]}."
    return [text]


def _explain_stall(case: Case) -> list[str]:
    runs, unit = case.runs, find_units(case.runs).time
    if all(len(run.rounds) < 2 or run.status not in ("ok", "poor-fit") for run in runs):
        return []
    stalls = [stall for run in runs if (stall := measures.find_stall(run))]
    coherence_time = measures.find_coherence_time(runs)
    decay = coherence_time and f"1/γ = {format_number(coherence_time, unit)}"
    share = f" in {len(stalls)} of {len(runs)} runs" if len(runs) > 1 else ""
    if 2 * len(stalls) < len(runs):
        reached = median(run.rounds[-1].time for run in runs if run.rounds)
        longest = format_number(reached, unit, 3)
        if coherence_time and reached > _NEAR_BEST * coherence_time:
            return [f"At t = {longest}, with {decay}, longer times would gain little."]
        if read_goal(runs[0]).qpu_budget:
            return []
        text = f"Heisenberg scaling had not ended by the last round, at t = {longest}"
        text += f" (it had{share})." if stalls else "."
        return [f"{text} Expect it to end near t = {decay}." if decay else text]
    number = median_low(stall.round for stall in stalls)
    typical = [stall for stall in stalls if stall.round == number]
    time = format_number(median(stall.time for stall in typical), unit, 3)
    total = format_number(median(stall.total_time for stall in typical), unit)
    spent = format_factor(median(stall.spent for stall in typical))
    gained = median(stall.gained for stall in typical)
    fall = f"fell by a factor of only {format_factor(gained)}"
    reason = {
        "decay": "the contrast decays" + (f" over {decay}" if decay else ""),
        "drift": "the field drifts by more than the error between jobs, so earlier jobs add little",
        "pulses": "the systematic error from the control pulses outweighs shot noise",
        "time": "the evolution time stopped growing" + (f", short of {decay}" if decay else ""),
    }[mode(stall.reason for stall in stalls)]
    return [
        f"Heisenberg scaling ended{share and share + ', typically'} at round {number}, at t = "
        f"{time} and a total time T = {total}, because {reason}. After round {number - 1}, T grew "
        f"by a factor of {spent}, and the error {fall if gained > _NOTICEABLE else 'did not fall'}."
    ]


def _explain_pulses(case: Case) -> list[str]:
    share = min(median(map(measures.find_pulse_share, case.runs)), 0.99)
    text = f"{share:.0%} of the variance comes from errors of the control pulses."
    return [text] if share >= 0.2 else []


def _explain_limit(case: Case) -> list[str]:
    joint, single = case.quantum_limit, measures.find_limit(case.runs, joint=False)
    if not (joint and single) or any(run.status != "ok" for run in case.runs):
        return []
    show = find_units(case.runs).show
    text = (
        f"The expected error is {format_factor(case.rms_error / joint)} times the quantum limit "
        f"for these circuits and this noise, {show(joint)}."
    )
    if _NOTICEABLE * joint < single < case.rms_error:
        text += (
            f" A factor of {format_factor(single / joint)} is due to measuring each Bell pair "
            "separately, without collective measurements (the Nagaoka–Hayashi bound), and "
            f"{format_factor(case.rms_error / single)} to the circuits and the fit."
        )
    gaps = any(s.gap for s in case.runs[0].rounds[-1].plan.settings)  # Then no one γ holds.
    if gaps or not (coherence_time := measures.find_coherence_time(case.runs)):
        return [text]
    if not any(run.drift.any() or run.rounds[-1].plan.pulsed for run in case.runs):
        best = measures.average([find_best_limit(run, coherence_time) for run in case.runs])
        text += f" With every shot at the best time, the limit would be {show(best)}."
    least = find_strategy_limit(case.total_time, coherence_time)
    return [
        text,
        f"Under depolarizing noise at the fitted rate, no probe, ancilla or control can do better "
        f"than {show(least)} in the same total time (the channel bound). The expected error is "
        f"{format_factor(case.rms_error / least)} times that.",
    ]


def _name_costliest(case: Case) -> list[str]:
    """Return the sources of noise that cost most, too alike to rank; none if none stands out."""
    ranked = sorted(case.causes, key=lambda name: -case.causes[name].value)
    if len(ranked) > 1:
        best = case.causes[ranked[0]]
        # The groups are of one size, so factors differ by the same margin as either does from 1.
        least = best.value**2 / (best.high or math.inf)
        ranked = [name for name in ranked if case.causes[name].value > least >= 1]
    return [SOURCES.get(name, name) for name in ranked]


def _explain_causes(case: Case) -> list[str]:
    costliest = _name_costliest(case)
    if len(case.causes) < 2:
        return [f"The only source of noise is {name}." for name in costliest]
    where = " in the device's model" * (not case.runs[0].origin.is_seeded)
    verdict = f"No source of noise{where} stands out from the scatter; more repeats may find one."
    if len(costliest) > 1:
        verdict = (
            f"The costliest sources of noise{where} are {' and '.join(costliest)}, about equally."
        )
    elif costliest:
        verdict = f"The costliest source of noise{where} is {costliest[0]}."
    ranked = sorted(case.causes.items(), key=lambda entry: -entry[1].value)
    factors = ", ".join(f"{_format_ratio(ratio)} for {SOURCES.get(n, n)}" for n, ratio in ranked)
    fixed = " of as many rounds, with no target" * bool(read_goal(case.runs[0]).target_error)
    return [
        f"{verdict} Switching one source off divides the error by {factors}. Each factor is from "
        f"{case.cause_runs} simulated runs{fixed}."
    ]


def _explain_model(case: Case) -> list[str]:
    if case.model is None:
        return []
    factor, name = divide_errors(case, case.model).value, case.model.title
    text = f"The expected error is {format_factor(factor)} times that of the simulated “{name}”."
    errors = sorted(run.rms_error for run in case.model.runs)
    if len(errors) > 1:
        above = sum(error < case.rms_error for error in errors)
        text += f" It is larger than in {above} of those {len(errors)} runs."
    if not case.runs[0].origin.is_seeded and not 1 / _UNLIKE < factor < _UNLIKE:
        text += (
            " The calibration data seem not to describe this run, so the costliest noise of the "
            "model may not be that of the device."
        )
    return [text]


def summarise(cases: Sequence[Case]) -> list[str]:
    """Return the highest cost of noise and its cause, or else the best and the worst case."""
    trusted = [case for case in cases if all(run.status == "ok" for run in case.runs)]
    found = []
    if untrusted := len(cases) - len(trusted):
        found.append(f"{untrusted} of the {len(cases)} cases cannot be trusted; see their status.")
    noisy = [case for case in trusted if case.baseline and not case.runs[0].origin.twin]
    if noisy:
        return [*_split_cost(noisy), *found]
    if len(trusted) < 2 or find_units(case.runs[0] for case in trusted).time == MIXED:
        return found
    best, *_, worst = sorted(trusted, key=lambda case: case.rms_error)
    error = find_units(best.runs).show(best.rms_error)
    return [
        f"“{best.title}” ends with the smallest error, {error}. "
        f"That of “{worst.title}” is {_format_ratio(divide_errors(worst, best), 'times')} as "
        f"large, in {format_factor(worst.total_time / best.total_time)} times the total time.",
        *found,
    ]


def _split_cost(noisy: Sequence[Case]) -> list[str]:
    """Return the highest cost of noise, and how much of it is the rise of the quantum limit."""
    costs = {case: cost for case in noisy if (cost := case.noise_cost)}
    case, cost = max(costs.items(), key=lambda entry: entry[1].value)
    if cost.value < _NOTICEABLE:
        return [f"Noise costs “{case.title}” nothing here: a factor of {_format_ratio(cost)}."]
    text = "At worst, noise" if len(noisy) > 1 else "Noise"
    text += f" multiplies the error of “{case.title}” by {_format_ratio(cost)}"
    if causes := _name_costliest(case):
        text += f", {'mostly ' * (len(case.causes) > 1)}through {' and '.join(causes)}"
        text += " in the device's model" * (not case.runs[0].origin.is_seeded)
    limit, without = case.quantum_limit, case.baseline and case.baseline.quantum_limit
    if not (limit and without):
        return [f"{text}."]
    rise, overhead = limit / without, cost.value * without / limit
    split = f"The quantum limit rises by a factor of {format_factor(rise)}"
    if overhead < _NOTICEABLE:
        return [f"{text}.", f"{split}, which explains all of it."]
    if rise < _NOTICEABLE:
        return [f"{text}.", "The quantum limit does not rise, so all of it is due to the method."]
    return [
        f"{text}.",
        f"{split}, and the other factor of {format_factor(overhead)} is due to the method.",
    ]
