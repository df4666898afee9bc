"""A run's methods paragraph, which can go into a paper."""

from collections.abc import Iterable

from qmetro_circuits.model.model import choose_model
from qmetro_circuits.text import count
from qmetro_circuits.workflow.result import Result
from qmetro_circuits.workflow.summary import find_bell_share


def write_methods(result: Result) -> str:
    """Return the circuits, shots, device, dates, model and versions of a run that has rounds."""
    if dataset := (record := result.rounds[0]).dataset:
        return (
            f"We estimated the three components of H = β·σ, where U = exp(−iHt), from existing "
            f"counts ({result.origin.name}): {count(len(dataset.lines), 'one-qubit circuit')} "
            f"with {count(record.shots, 'shot')} in all, fitted on {(result.created or '')[:10]}. "
            f"{describe_model(result, dataset.terms)} {' '.join(dataset.notes)} "
            f"{describe_software(result)}"
        )
    parts = _describe_circuits, describe_source, _describe_fit, describe_software
    return " ".join(part(result) for part in parts)


def _describe_circuits(result: Result) -> str:
    rounds, share, problem = result.rounds, find_bell_share(result.rounds), result.problem
    kinds = {
        "a probe and an ancilla in a Bell state, measured in a Bell basis": share,
        "Ramsey circuits of the probe alone": 1 - share,
    }
    used = ", and ".join(f"{part:.0%} used {kind}" for kind, part in kinds.items() if part)
    circuits = count(sum(len(record.plan.settings) for record in rounds), "circuit")
    longest = result.scales.time.format(max(record.time for record in rounds), 3)
    return (
        "We estimated the three components of H = β·σ, where U = exp(−iHt), by the adaptive "
        f"protocol of Wei and Pang (policy “{problem and problem.goal.policy}”), in "
        f"{count(len(rounds), 'round')} with {circuits} and "
        f"{count(sum(record.shots for record in rounds), 'shot')} in all. Of the shots, {used}. "
        f"The longest evolution was {longest}."
    ) + " An earlier measurement guided the first round." * bool(problem and problem.start)


def describe_source(result: Result) -> str:
    """Return where and when the counts were taken, and say so if they were simulated."""
    origin, periods = result.origin, [record.period for record in result.rounds if record.period]
    when = f"in a run begun on {(result.created or 'an unknown date')[:10]}"
    if periods:
        when = f"from {periods[0].start:%Y-%m-%d %H:%M} to {periods[-1].stop:%Y-%m-%d %H:%M} UTC"
    where = "our own apparatus" if origin.is_lab else origin.name
    where += " (probe qubit {}, ancilla qubit {})".format(*origin.qubits) if origin.qubits else ""
    if origin.simulated:
        return f"The counts were simulated, not measured, on the backend {where}, {when}."
    date = origin.calibration and origin.calibration.date
    return f"The counts were taken on {where} {when}." + (
        f" The device's calibration was that of {date[:10]}." if date else ""
    )


def _describe_fit(result: Result) -> str:
    # A round of format 1 or 2 has no parameters of the field, and came from another model.
    if not (result.problem and result.apparatus and "beta_x" in result.parameters):
        return f"The fit was that of the release named below, and its status “{result.status}”."
    model = choose_model(result.problem.goal.bound, result.apparatus)
    drift = ["drift between jobs"] * result.apparatus.drifts
    return describe_model(result, [*(term.name for term in model.terms), *drift])


def describe_model(result: Result, terms: Iterable[str]) -> str:
    """Return the fit of a model with these terms, and what its error bars hold."""
    share = result.systematic.trace() / result.covariance.trace()
    return (
        "The estimate is a Bayesian fit to the multinomial counts, of a model with these terms: "
        f"{', '.join(dict.fromkeys(terms))}. Uncertainties are one standard deviation of the "
        f"posterior, marginalized over all other parameters; {share:.0%} of the variance is "
        f"systematic. The status of the fit was “{result.status}”."
    )


def describe_software(result: Result) -> str:
    """Return the versions that made the result."""
    versions = (f"{name} {number}" for name, number in result.versions.items() if number)
    return f"The software was {', '.join(versions)}."
