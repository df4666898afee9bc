"""The answer of a comparison, in a sentence or two."""

from collections.abc import Sequence

from qmetro_circuits.report.case import Case, divide_errors
from qmetro_circuits.report.findings import format_ratio, rank_causes
from qmetro_circuits.report.words import MIXED, find_units, name_source
from qmetro_circuits.text import format_factor

#: A smaller factor shows as 1.0.
_NOTICEABLE = 1.05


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
    if causes := [name_source(name) for name in rank_causes(case)]:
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
