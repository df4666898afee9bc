"""One problem on every combination of backend, noise and policy."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import fields
from typing import Any

from qmetro_circuits.backends import select
from qmetro_circuits.backends.noise import Noise
from qmetro_circuits.circuits.unknowns import Unknown
from qmetro_circuits.comparisons.model import Model
from qmetro_circuits.control.goal import Goal
from qmetro_circuits.errors import InputError
from qmetro_circuits.workflow.settings import Settings, check_qubits
from qmetro_circuits.workflow.state import RunState

MAX_CASES = 36


def build_grid(
    unknown: Unknown,
    *,
    backends: Any,
    noises: Any,
    policies: Any,
    qubits: Any,
    form: str | None,
    **goal: Any,
) -> list[tuple[str, Model]]:
    """Return each case's name and model. Every argument is checked before anything runs."""
    if backends is None:
        backends = ["aer", "fake_fez"] if noises is None and policies is None else ["aer"]
    backends = _as_list("backends", backends)
    noises = _as_list("noises", noises)
    policies = _as_list("policies", "auto" if policies is None else policies)
    goals = [Goal(policy=policy, **goal) for policy in policies]
    setups = _pair_up(unknown, backends, noises, check_qubits(qubits))
    if len(setups) * len(goals) > MAX_CASES:
        raise InputError(
            f"That makes {len(setups) * len(goals)} cases, and a comparison holds {MAX_CASES}; "
            "choose fewer, or run a study."
        )
    cases = []
    for (backend, noise, pair), aim in itertools.product(setups, goals):
        name = backend if isinstance(backend, str) else str(backend.name)
        settings = Settings(
            unknown=unknown, goal=aim, backend=name, noise=noise, form=form, qubits=pair
        ).encode()
        opened = select.open_simulator(
            backend, unknown, aim.bound, noise=noise, form=form, qubits=pair
        )
        # A controller refuses a bound or a budget that the apparatus cannot meet.
        RunState.start(settings, opened.apparatus, opened.describe(), None)
        parts = [name, _name_noise(noise), aim.policy * (policies != ["auto"])]
        model = Model(settings, opened, opened.describe(), noise)
        cases.append((", ".join(filter(None, parts)), model))
    return cases


def _as_list(name: str, given: Any) -> list[Any]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    values = list(given) if several else [given]
    if not values:
        raise InputError(f"{name} is empty; give at least one, or leave it out.")
    return values


def _pair_up(
    unknown: Unknown, backends: Sequence[Any], noises: Sequence[Any], qubits: tuple[int, int] | None
) -> list[tuple[Any, Any, tuple[int, int] | None]]:
    """Give each noise to "aer" and "exact". Any other backend brings its own."""
    setups, plain = [], False
    for given in backends:
        backend, own, pair = select.unwrap_aer(given, unknown, None, qubits)
        if not select.is_simulator(backend):
            raise InputError(
                f"compare runs only exact, aer and device models such as fake_fez, not "
                f"{getattr(backend, 'name', backend)!r}; for hardware, save a run and compare its "
                "folder."
            )
        takes_noise = backend in ("aer", "exact") and own is None
        setups += [(backend, noise, pair) for noise in (noises if takes_noise else [own])]
        plain = plain or takes_noise
    if not plain and any(noise is not None for noise in noises):
        raise InputError("These backends bring their own noise; add aer or exact, or leave it out.")
    return setups


def _name_noise(noise: Any) -> str:
    if not isinstance(noise, Noise):
        return "" if noise is None else "noise model"
    parts = []
    for field in fields(noise):
        if value := getattr(noise, field.name):
            numbers = "/".join(f"{v:g}" for v in (value if isinstance(value, tuple) else [value]))
            name = {"t1": "T1", "t2": "T2", "depolarizing": "γ"}.get(field.name, field.name)
            parts.append(f"{name.replace('_', ' ')}={numbers}")
    return " ".join(parts)
