"""What it takes to reproduce a run."""

import json
import shlex
from collections.abc import Mapping
from typing import Any

from qmetro_circuits.report.case import Case
from qmetro_circuits.report.words import is_seeded, name_origin, read_seed
from qmetro_circuits.text import format_number
from qmetro_circuits.workflow.result import Result

_FLAGS = ("bound", "policy", "shots", "rounds", "time_budget", "target_error", "form")


def write_command(result: Result) -> str | None:
    """Return the `qmetro run` that repeats a run, or None if flags cannot describe it."""
    settings, backend, origin = result.settings, result.backend, name_origin(result)
    if origin not in ("simulated", "hardware") or backend.get("twin"):
        return None
    name, noise = str(backend.get("name")), dict(settings.get("noise") or {"kind": "noise"})
    known = ("exact", "aer", "fake_") if is_seeded(result) else ("ibm_",)
    flags = _describe_unknown(settings["unknown"])
    if flags is None or noise.pop("kind") != "noise" or not name.startswith(known):
        return None
    flags |= {flag: settings.get(flag) for flag in _FLAGS}
    flags |= {"backend": name, "qubits": backend.get("qubits")}
    flags |= {flag: value for flag, value in noise.items() if value}
    flags["seed"] = read_seed(result)
    words = ["qmetro", "run"]
    for flag, value in flags.items():
        if value is not None:
            words.append(f"--{flag.replace('_', '-')}")
            if value is not True:
                words.append(",".join(map(str, value)) if isinstance(value, list) else str(value))
    return shlex.join(words)


def _describe_unknown(unknown: Mapping[str, Any]) -> dict[str, Any] | None:
    if unknown["kind"] == "field":
        return {"beta": unknown["beta"]}
    if unknown["kind"] == "idle":
        return {"idle": True, "planted": unknown["beta"]}
    gates = unknown.get("gates", ())
    if len(gates) != 1 or gates[0].keys() - {"name", "label", "params"} or gates[0]["label"]:
        return None
    name, angles = gates[0]["name"], ",".join(map(repr, gates[0]["params"]))
    if angles and name not in ("rx", "ry", "rz"):
        return None
    return {"gate": f"{name}({angles})" if angles else name, "planted": unknown["beta"]}


def explain_repeating(case: Case) -> str:
    """Return how to repeat a case, and what to expect of it."""
    first, seeds = case.runs[0], _list_seeds(case)
    command = write_command(first) is not None
    if not first.settings:
        return "The settings are damaged; restore run.json from a copy."
    if case.origin == "lab":
        return "The counts came from a lab through qmetro ask and tell, with the settings below."
    how = "This command" if command else "qm.run with the settings below"
    if not is_seeded(first):
        return f"{how} submits new jobs to the device, which may be billed and gives new counts."
    if first.backend.get("twin"):
        return f"qmetro compare made this twin with {seeds}; give it the same runs and --seed."
    if len(case.runs) > 1:
        return f"{how} repeats the first run, given the same versions. The runs have {seeds}."
    return f"{how} repeats the run count for count, given the same versions."


def _list_seeds(case: Case) -> str:
    seeds = [run.settings.get("seed") or 0 for run in case.runs]
    if len(seeds) == 1:
        return f"the seed {seeds[0]}"
    if seeds == list(range(seeds[0], seeds[0] + len(seeds))):
        return f"the seeds {seeds[0]} to {seeds[-1]}"
    return f"the seeds {', '.join(map(str, seeds))}"


def list_provenance(result: Result) -> list[tuple[str, str]]:
    """Return when, with what and on what a run was made, as (name, text) pairs."""
    versions = ", ".join(f"{name} {number}" for name, number in result.versions.items() if number)
    found = [("began", result.created or ""), ("versions", versions)]
    calibration = result.backend.get("calibration") or {}
    found.append(("calibrated", calibration.get("date") or ""))
    for role, qubit in zip(("probe", "ancilla"), calibration.get("qubits", ()), strict=False):
        parts = [f"qubit {qubit['index']}"]
        for name in ("t1", "t2"):
            if qubit[name]:
                parts.append(f"{name.upper()} {format_number(qubit[name], 's', 3)}")
        parts.append(f"readout error {format_number(qubit['readout'])}")
        parts.append(f"pulse error {format_number(qubit['pulse_error'])}")
        found.append((role, ", ".join(parts)))
    for record in result.rounds:
        if record.job:
            text = ", ".join(f"{name} {value}" for name, value in record.job.items())
            found.append((f"job of round {record.plan.number}", text))
    return [(name, text) for name, text in found if text]


def dump_settings(result: Result) -> str:
    """Return the run's settings and backend as JSON, one entry to a line."""
    # A page is for passing on, and the name of the account's instance is nobody else's business.
    backend = {name: value for name, value in result.backend.items() if name != "instance"}
    data = {**result.settings, "ran_on": backend}
    lines = (f"  {json.dumps(k)}: {json.dumps(v, ensure_ascii=False)}" for k, v in data.items())
    return "{\n" + ",\n".join(lines) + "\n}"
