"""Plans and rounds as JSON data, and back."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from qmetro_circuits import limits
from qmetro_circuits.control.record import Round
from qmetro_circuits.errors import InputError
from qmetro_circuits.protocol.counts import check_counts
from qmetro_circuits.protocol.plan import OUTCOMES, ROLES, Plan, Setting

_FIGURES = ("contrast", "p_value", "zero_time_contrast", "decay_rate")


def encode_plan(plan: Plan) -> dict[str, Any]:
    """Return a plan as JSON data. `before` and `after` are there for readers, not read back."""
    circuits = [
        {
            "role": s.role,
            "time": s.time,
            "slices": s.slices,
            "shots": s.shots,
            "control": list(s.control),
            "basis": s.basis,
            "frame": s.frame,
            "flip": s.flip,
            "before": (s.before + 0.0).tolist(),
            "after": (s.after + 0.0).tolist(),
        }
        for s in plan.settings
    ]
    return {"round": plan.number, "circuits": circuits}


def decode_plan(data: Mapping[str, Any]) -> Plan:
    """Return the plan that `encode_plan` wrote."""
    circuits = data["circuits"]
    limits.check_integer("The number of circuits", len(circuits), least=1, most=limits.MAX_CIRCUITS)
    most = {"shots": 4 * limits.MAX_SHOTS, "slices": limits.MAX_SLICES}
    most |= {"basis": 2, "frame": 11, "flip": 3}
    settings = tuple(
        Setting(
            time=limits.check_number("time", entry["time"], least=0, most=1e100),
            control=limits.check_vector("control", entry["control"]),
            role=limits.check_choice("role", entry["role"], ROLES),
            **{n: limits.check_integer(n, entry[n], least=0, most=m) for n, m in most.items()},
        )
        for entry in circuits
    )
    return Plan(limits.check_integer("round", data["round"], least=1, most=10**6), settings)


def summarise_round(record: Round) -> dict[str, Any]:
    """Return a round without its circuits and counts, as JSON data."""
    figures = {name: float(getattr(record, name)) for name in _FIGURES}
    return {
        "round": record.plan.number,
        "time": record.time,
        "shots": record.shots,
        "total_time": record.total_time,
        "control": record.control.tolist(),
        "beta_hat": record.beta_hat.tolist(),
        "covariance": record.covariance.tolist(),
        "status": record.status,
        **{name: None if math.isnan(value) else value for name, value in figures.items()},
        "job": record.job,
    }


def encode_round(record: Round) -> dict[str, Any]:
    """Return a whole round as JSON data."""
    circuits = encode_plan(record.plan)["circuits"]
    for circuit, row in zip(circuits, record.counts.tolist(), strict=True):
        circuit["counts"] = dict(zip(OUTCOMES, row, strict=True))
    return summarise_round(record) | {"circuits": circuits}


def decode_round(data: Mapping[str, Any]) -> Round:
    """Return the round that `encode_round` wrote."""
    plan = decode_plan(data)
    covariance = np.array(data["covariance"], dtype=float).reshape(3, 3)
    if not np.isfinite(covariance).all() or (covariance.diagonal() < 0).any():
        raise InputError("The covariance is not one.")
    return Round(
        plan=plan,
        counts=check_counts([circuit["counts"] for circuit in data["circuits"]], plan),
        beta_hat=np.array(limits.check_vector("beta_hat", data["beta_hat"])),
        covariance=covariance,
        status=str(data["status"]),
        job=None if data["job"] is None else dict(data["job"]),
        **{name: math.nan if data[name] is None else float(data[name]) for name in _FIGURES},
    )
