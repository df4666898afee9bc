"""What the runs show, in sentences."""

import math
from collections import Counter
from collections.abc import Sequence
from statistics import median, median_low, mode

from qmetro_circuits.report import measures
from qmetro_circuits.report.case import Case, divide_errors, wrap_run
from qmetro_circuits.report.quantum_limit import find_best_limit, find_strategy_limit
from qmetro_circuits.report.replay import find_pulse_share
from qmetro_circuits.report.words import MIXED, find_units, name_source, read_goal
from qmetro_circuits.stats import LOST, Estimate
from qmetro_circuits.text import count, format_factor, format_number
from qmetro_circuits.workflow.result import Result
from qmetro_circuits.workflow.summary import find_bell_share

_STOPS = {
    None: "did not finish; these are the rounds so far.",
    "target-out-of-reach": "did not reach the target error.",
    "precision-floor": "ended early, at the precision floor of float64.",
}
#: The factor between a device's error and its model's from which the model does not describe it.
_UNLIKE = 2
#: The γt from which a longer time can lower a shot's error by a fifth at most.
_NEAR_LIFE = 0.5
#: Total times whose logarithms differ by less than this count as equal.
_SAME_TIME = 0.1
#: A smaller factor shows as 1.0.
_NOTICEABLE = 1.05


def explain_run(result: Result) -> list[str]:
    """Return what one run shows by itself."""
    case = wrap_run(result)
    if not result.rounds or result.rounds[0].dataset:
        return explain_trust(case)
    found = [*explain_trust(case), *_explain_stall(case), *_explain_pulses(case)]
    if result.status != "ok":
        return found
    found += _explain_limit(case)
    last = result.rounds[-1]
    law = f"is {last.contrast:.2f} in the last round, and shows no clear decay over these times"
    if life := measures.read_coherence_time(result):
        time = format_number(life, find_units([result]).time)
        law = f"starts at {last.zero_time_contrast:.2f} and falls by a factor e in t = {time}"
    return [*found, f"The fitted contrast {law}."]


def explain_case(case: Case) -> list[str]:
    """Return what the noise cost, where the gain stopped, and what to blame."""
    found = explain_trust(case)
    twin = case.runs[0].origin.twin
    is_yardstick = twin and not twin.device  # a noiseless twin, of which the table says enough
    if any(run.rounds for run in case.runs) and not is_yardstick:
        found += [*_explain_cost(case), *_explain_limit(case), *_explain_stall(case)]
        found += [*_explain_pulses(case), *_explain_causes(case), *_explain_model(case)]
    return [*found, *case.notes]


def explain_all(cases: Sequence[Case]) -> list[str]:
    """Return what holds for the comparison as a whole."""
    origins = {case.origin for case in cases}
    found = ["All of these runs are simulated."] if origins == {"simulated"} else []
    found += _explain_differences([case for case in cases if case.runs[0].rounds])
    if find_units(case.runs[0] for case in cases).time == MIXED:
        found.append("The runs may differ in their units; if so, their figures do not compare.")
    goals = [read_goal(case.runs[0]) for case in cases if case.baseline]
    if any(not (goal.time_budget or goal.qpu_budget) for goal in goals):
        found.append("To compare at equal total time, give every run one time budget.")
    if any(len(case.runs) == 1 and case.runs[0].origin.is_seeded for case in cases):
        found.append("One run is one random draw; repeats give bands and confidence intervals.")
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
        found.append(f"The shots with the ancilla are {', '.join(parts)}.")
    if 0 < len(pulsed) < len(cases):
        found.append(f"Only {', '.join(pulsed)} had a transmon's circuits, which use echoes.")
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
                f"“{case.title}” ends with {format_ratio(divide_errors(case, first), 'times')} the "
                f"expected error of “{first.title}”, in "
                f"{format_factor(case.total_time / first.total_time)} times the total time."
            )
    return found


def format_ratio(ratio: Estimate, unit: str = "") -> str:
    """Return "3.1 times (2.5 to 3.9)", without the interval if there is none."""
    text = f"{format_factor(ratio.value)} {unit}".rstrip()
    if ratio.low is None or ratio.high is None:
        return text
    return f"{text} ({format_factor(ratio.low)} to {format_factor(ratio.high)})"


def explain_trust(case: Case) -> list[str]:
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
    blame = "With noise and the change of the field," if moved else "With noise"
    text = (
        f"{blame} the expected error is {format_ratio(cost, 'times')} that of "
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
        text += f" With one target, it ran {count(rounds[0], 'round')} against {rounds[1]}."
    return [text]


def _explain_stall(case: Case) -> list[str]:
    runs, unit = case.runs, find_units(case.runs).time
    if all(len(run.rounds) < 2 or run.status not in ("ok", "poor-fit") for run in runs):
        return []
    stalls = [stall for run in runs if (stall := measures.find_stall(run))]
    seen = measures.find_typical_life(runs)
    life = seen and format_number(seen, unit)
    share = f" in {len(stalls)} of {len(runs)} runs" if len(runs) > 1 else ""
    if 2 * len(stalls) < len(runs):
        reached = median(run.rounds[-1].time for run in runs if run.rounds)
        longest = format_number(reached, unit, 3)
        if seen and reached > _NEAR_LIFE * seen:
            return [f"At t = {longest}, with 1/γ = {life}, longer times would gain little."]
        if read_goal(runs[0]).qpu_budget:
            return []
        text = f"The gain had not stopped by the last round, at t = {longest}"
        text += f" (it had{share})." if stalls else "."
        return [f"{text} Expect it to stop near t = 1/γ = {life}." if life else text]
    number = median_low(stall.round for stall in stalls)
    typical = [stall for stall in stalls if stall.round == number]
    time = format_number(median(stall.time for stall in typical), unit, 3)
    total = format_number(median(stall.total_time for stall in typical), unit)
    spent = format_factor(median(stall.spent for stall in typical))
    gained = median(stall.gained for stall in typical)
    pace = f"divided the error by only {format_factor(gained)}"
    reason = {
        "decay": "the contrast decays" + (f" over 1/γ = {life}" if life else ""),
        "drift": "the field moves by more than the error between jobs, so earlier ones add little",
        "pulses": "the systematic error from the control's pulses outweighs shot noise",
        "time": "the evolution time stopped growing" + (f", short of 1/γ = {life}" if life else ""),
    }[mode(stall.reason for stall in stalls)]
    return [
        f"The gain stopped{share and share + ', typically'} at round {number}, at t = {time} "
        f"and a total time T = {total}: {reason}. From round {number - 1} to the end, "
        f"{spent} times the total time {pace if gained > 1.05 else 'gained nothing'}."
    ]


def _explain_pulses(case: Case) -> list[str]:
    share = median(map(find_pulse_share, case.runs))
    if share < 0.2:
        return []
    return [
        f"{min(share, 0.99):.0%} of the variance comes from errors of the control's own pulses."
    ]


def _explain_limit(case: Case) -> list[str]:
    joint, single = case.quantum_limit, measures.find_limit(case.runs, joint=False)
    if not (joint and single) or any(run.status != "ok" for run in case.runs):
        return []
    show = find_units(case.runs).show
    text = (
        f"The expected error is {format_factor(case.rms_error / joint)} times the quantum limit "
        f"for these circuits and this noise, {show(joint)}."
    )
    if 1.05 * joint < single < case.rms_error:
        text += (
            f" Measuring each pair separately costs a factor {format_factor(single / joint)} (the "
            f"Nagaoka–Hayashi bound), and the circuits and the fit cost "
            f"{format_factor(case.rms_error / single)}."
        )
    if not (life := measures.find_typical_life(case.runs)):
        return [text]
    if not any(run.drift.any() or run.rounds[-1].plan.pulsed for run in case.runs):
        best = measures.average([find_best_limit(run, life) for run in case.runs])
        text += f" With every shot at the best time, the limit would be {show(best)}."
    least = find_strategy_limit(case.total_time, life)
    return [
        text,
        f"Under depolarizing noise at the fitted rate, no probe, ancilla or control can do better "
        f"than {show(least)} in the same total time (the channel bound). The expected error is "
        f"{format_factor(case.rms_error / least)} times that.",
    ]


def _rank_causes(case: Case) -> list[str]:
    """Return the sources of noise that cost most, too alike to rank; none if none stands out."""
    ranked = sorted(case.causes, key=lambda name: -case.causes[name].value)
    if len(ranked) < 2:
        return ranked
    best = case.causes[ranked[0]]
    # The groups are of one size, so two factors differ by the same margin as either does from 1.
    margin = (best.high or math.inf) / best.value
    costliest = [name for name in ranked if case.causes[name].value * margin > best.value]
    return costliest if best.value >= margin else []


def _explain_causes(case: Case) -> list[str]:
    ranked = sorted(case.causes.items(), key=lambda entry: -entry[1].value)
    if len(ranked) < 2:
        return [f"The only source of noise is {name_source(name)}." for name, _ in ranked]
    costliest = _rank_causes(case)
    if not costliest:
        verdict = "No single source stands out from the scatter; more repeats may find one."
    elif len(costliest) > 1:
        names = (name_source(name, capital=name == costliest[0]) for name in costliest)
        verdict = f"{' and '.join(names)} cost most, too alike to rank in these runs."
    else:
        name = name_source(costliest[0], capital=True)
        verdict = "Gates cost most." if costliest == ["gates"] else f"{name} costs most."
    factors = ", ".join(f"{format_ratio(ratio)} for {name_source(name)}" for name, ratio in ranked)
    aimless = " of as many rounds, with no target" * bool(read_goal(case.runs[0]).target_error)
    if not case.runs[0].origin.is_seeded:
        first = verdict[0] if verdict.startswith("ZZ") else verdict[0].lower()
        verdict = f"In the device's model, {first}{verdict[1:]}"
    return [
        f"{verdict} Switching one source off divides the error by {factors}; each from "
        f"{case.cause_runs} simulated runs{aimless}."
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
            " The calibration data seem not to describe this run, so what costs most in the "
            "model may not do so on the device."
        )
    return [text]


def summarise(cases: Sequence[Case]) -> list[str]:
    """Return what noise cost the case that it cost most and why, or else the best and the worst."""
    trusted = [case for case in cases if all(run.status == "ok" for run in case.runs)]
    found = []
    if doubted := len(cases) - len(trusted):
        found.append(f"{doubted} of the {len(cases)} cases cannot be trusted; see their status.")
    noisy = [case for case in trusted if case.baseline and not case.runs[0].origin.twin]
    if noisy:
        return [*_blame(noisy), *found]
    if len(trusted) < 2 or find_units(case.runs[0] for case in trusted).time == MIXED:
        return found
    best, *_, worst = sorted(trusted, key=lambda case: case.rms_error)
    error = find_units(best.runs).show(best.rms_error)
    return [
        f"“{best.title}” ends with the smallest error, {error}. "
        f"That of “{worst.title}” is {format_ratio(divide_errors(worst, best), 'times')} as large, "
        f"in {format_factor(worst.total_time / best.total_time)} times the total time.",
        *found,
    ]


def _blame(noisy: Sequence[Case]) -> list[str]:
    costs = {case: cost for case in noisy if (cost := case.noise_cost)}
    case = max(costs, key=lambda case: costs[case].value)
    if costs[case].value < _NOTICEABLE:
        return [f"Noise costs “{case.title}” nothing here: a factor {format_ratio(costs[case])}."]
    text = f"Noise multiplies the error of “{case.title}” by {format_ratio(costs[case])}"
    text = text.replace("Noise", "At worst, noise", len(noisy) > 1)
    if causes := [name_source(name) for name in _rank_causes(case)]:
        text += f", {'mostly ' * (len(case.causes) > 1)}through {' and '.join(causes)}"
        text += " in the device's model" * (not case.runs[0].origin.is_seeded)
    limit, without = case.quantum_limit, case.baseline and case.baseline.quantum_limit
    if not (limit and without):
        return [f"{text}."]
    physics = limit / without
    factor, ours = format_factor(physics), costs[case].value / physics
    if ours < _NOTICEABLE:
        return [f"{text}.", f"That is all physics: the quantum limit rises by a factor {factor}."]
    if physics < _NOTICEABLE:
        return [f"{text}.", "The quantum limit does not rise, so that is all overhead."]
    return [
        f"{text}.",
        f"A factor {factor} of that is physics, by which the quantum limit rises, "
        f"and {format_factor(ours)} is the protocol's overhead.",
    ]
