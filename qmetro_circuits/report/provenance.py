"""What a run measured and how, and what it takes to reproduce it."""

import json
from dataclasses import asdict

from qmetro_circuits import console, units
from qmetro_circuits.circuits.unknowns import Unknown
from qmetro_circuits.model.model import choose_model
from qmetro_circuits.report.case import Case, read_seed
from qmetro_circuits.simulators.base import is_like_transmon
from qmetro_circuits.simulators.noise import Noise
from qmetro_circuits.text import format_number
from qmetro_circuits.workflow.result import Result

_TITLES = {
    "field": "A field applied by the circuits",
    "idle": "The field of an idle qubit",
    "gate": "The coherent error of a gate",
    "lab": "A field in the lab's own experiment",
}


def name_unknown(unknown: Unknown) -> str:
    """Return what is measured, in words."""
    text = _TITLES.get(unknown.kind, "A field")
    if names := getattr(unknown, "names", ()):
        text += f" ({' '.join(names[:8])}{' …' * (len(names) > 8)})"
    return text


def state_problem(result: Result) -> str:
    """Return what a run measured, within which bound, and the true value if that is known."""
    if result.problem is None:
        return "The settings of this run are damaged."
    (unit, size), truth = result.scales.field, result.true_beta
    text = name_unknown(result.unknown)
    text += f", with |β| ≤ {result.problem.goal.bound / size:,.6g} {unit}".rstrip() + ". "
    if truth is None:
        return text + "The true β is not known."
    vector = f"({', '.join(f'{value:.6g}' for value in truth / size)}) {unit}".rstrip()
    moved = " in the last job" * any(record.true_beta is not None for record in result.rounds)
    return text + f"The true β{moved}, hidden from the estimator, is {vector}."


def list_terms(result: Result) -> list[str]:
    """Return the names of the fitted model's terms, or none if an earlier release made the fit."""
    if dataset := result.rounds[0].dataset:
        return list(dataset.terms)
    # A round of format 1 or 2 has no parameters of the field, and came from another model.
    if not (result.problem and result.apparatus and "beta_x" in result.parameters):
        return []
    model = choose_model(result.problem.goal.bound, result.apparatus)
    return [term.name for term in model.terms] + ["drift between jobs"] * result.apparatus.drifts


def write_command(result: Result) -> str | None:
    """Return the `qmetro run` that repeats a run, or None if flags cannot describe it."""
    problem, origin = result.problem, result.origin
    known = ("exact", "aer", "fake_") if origin.is_seeded else ("ibm_",)
    if problem is None or problem.start or origin.twin or not origin.name.startswith(known):
        return None
    if _has_borrowed_circuits(result):
        return None
    flags, noise = _describe_unknown(problem.unknown), problem.noise or Noise()
    # --drift takes one number.
    if not (flags and isinstance(noise, Noise)) or isinstance(noise.drift, tuple):
        return None
    flags |= vars(problem.goal)
    if problem.goal.ancilla is False:
        flags |= {"ancilla": None, "no_ancilla": True}
    flags |= {"form": problem.form, "backend": origin.name, "qubits": origin.qubits}
    flags |= {flag: value for flag, value in asdict(noise).items() if value}
    flags["seed"] = read_seed(result)
    if problem.unit:  # as it was typed, if that gives the very same number
        typed = units.show(problem.goal.bound).replace(" ", "")
        is_exact = units.parse_number("bound", typed, units.FIELD_UNITS) == problem.goal.bound
        flags["bound"] = typed if is_exact else f"{problem.goal.bound}rad/s"
    words = ["run"]
    for flag, value in flags.items():
        if value is not None:
            words.append(f"--{flag.replace('_', '-')}")
            if value is not True:
                words.append(",".join(map(str, value)) if type(value) is tuple else str(value))
    return console.write_command(*words)


def _has_borrowed_circuits(result: Result) -> bool:
    """Say whether a simulator ran as a transmon only to match the other cases of a comparison."""
    noise, apparatus = result.problem.noise if result.problem else None, result.apparatus
    if not (apparatus and apparatus.transmon and result.origin.is_seeded) or result.origin.qubits:
        return False
    return not (isinstance(noise, Noise) and is_like_transmon(noise))


def _describe_unknown(unknown: Unknown) -> dict[str, object] | None:
    if unknown.is_applied:
        return {"beta": unknown.true_beta}
    if unknown.waits:
        return {"idle": True, "planted": unknown.true_beta}
    gates = unknown.encode().get("gates")
    if not isinstance(gates, list) or len(gates) != 1:
        return None
    gate, angles = gates[0], ",".join(map(repr, gates[0]["params"]))
    if gate["label"] or "quaternion" in gate or (angles and gate["name"] not in ("rx", "ry", "rz")):
        return None
    return {"gate": gate["name"] + (angles and f"({angles})"), "planted": unknown.true_beta}


def explain_repeating(case: Case) -> str:
    """Return how to repeat a case, and what to expect of it."""
    first, seeds = case.runs[0], _list_seeds(case)
    if first.problem is None:
        return "The settings are damaged; restore run.json from a copy."
    if case.origin == "imported":
        return "qm.fit repeats it from the same counts, with the unknown and the bound below."
    if case.origin == "lab":
        return "The counts came from a lab through qmetro ask and tell, with the settings below."
    how = "This command" if write_command(first) else "qm.run with the settings below"
    how += ", from the same earlier result," * bool(first.problem.start)
    if not first.origin.is_seeded:
        return f"{how} submits new jobs to the device, which may be billed and gives new counts."
    if first.problem.extended_from and not first.origin.twin:
        begun, *later = map(str, (*first.problem.extended_from, first.problem.goal.rounds))
        return (
            f"{how}, but with {begun} rounds, and then resume with {' and '.join(later)} rounds, "
            "reproduces every count of the run, given the same versions."
        )
    if first.origin.twin:
        return f"qmetro compare simulated this twin with {seeds}. Repeat it with the same --seed."
    if _has_borrowed_circuits(first):
        return f"This case ran the circuits of the other cases. Repeat the comparison with {seeds}."
    if len(case.runs) > 1:
        return f"{how} reproduces the first run, given the same versions. The runs have {seeds}."
    return f"{how} reproduces every count of the run, given the same versions."


def _list_seeds(case: Case) -> str:
    seeds = [read_seed(run) or 0 for run in case.runs]
    if len(seeds) == 1:
        return f"the seed {seeds[0]}"
    if seeds == list(range(seeds[0], seeds[0] + len(seeds))):
        return f"the seeds {seeds[0]} to {seeds[-1]}"
    return f"the seeds {', '.join(map(str, seeds))}"


def list_provenance(result: Result) -> list[tuple[str, str]]:
    """Return when, with what and on what a run was made, as (name, text) pairs."""
    versions = ", ".join(f"{name} {number}" for name, number in result.versions.items() if number)
    found = [("began", result.created or ""), ("versions", versions)]
    calibration = result.origin.calibration
    found.append(("calibrated", (calibration and calibration.date) or ""))
    qubits = calibration.qubits if calibration else ()
    for role, qubit in zip(("probe", "ancilla"), qubits, strict=False):
        times = {"T1": qubit.t1, "T2": qubit.t2}
        parts = [f"qubit {qubit.index}"]
        parts += [f"{name} {format_number(time, 's', 3)}" for name, time in times.items() if time]
        parts.append(f"readout error {format_number(qubit.readout)}")
        parts.append(f"pulse error {format_number(qubit.pulse_error)}")
        found.append((role, ", ".join(parts)))
    for record in result.rounds:
        parts = [f"{key} {value}" for key, value in (record.job or {}).items() if value is not None]
        found.append((f"job of round {record.plan.number}", ", ".join(parts)))
    return [(name, text) for name, text in found if text]


def dump_settings(result: Result) -> str:
    """Return the run's settings and backend as JSON, one entry to a line."""
    # A page is for passing on, and the name of the account's instance is nobody else's business.
    backend = {name: value for name, value in result.backend.items() if name != "instance"}
    data = {**result.settings, "ran_on": backend}
    lines = (f"  {json.dumps(k)}: {json.dumps(v, ensure_ascii=False)}" for k, v in data.items())
    return "{\n" + ",\n".join(lines) + "\n}"
