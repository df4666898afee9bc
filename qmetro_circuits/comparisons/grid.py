"""One problem on every combination of backend, noise and policy."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import fields
from typing import Any

from qmetro_circuits.circuits.unknowns import Unknown
from qmetro_circuits.comparisons.model import Model
from qmetro_circuits.control.goal import Goal
from qmetro_circuits.errors import InputError
from qmetro_circuits.simulators.noise import Noise
from qmetro_circuits.workflow import select
from qmetro_circuits.workflow.settings import Settings, check_qubits
from qmetro_circuits.workflow.state import RunState

MAX_CASES = 36
_SYMBOLS = {"t1": "T1", "t2": "T2", "depolarizing": "γ", "gate_error": "gates"}


def build_grid(
    unknown: Unknown,
    *,
    backend: Any,
    noise: Any,
    policy: Any,
    qubits: Any,
    form: str | None,
    **goal: Any,
) -> list[tuple[str, Model]]:
    """Return each case's name and model. Every argument is checked before anything runs."""
    if backend is None:
        backend = ["aer", "fake_fez"] if noise is None and policy is None else ["aer"]
    backends = _as_list("backend", backend)
    noises = _as_list("noise", noise)
    policies = _as_list("policy", "auto" if policy is None else policy)
    goals = [Goal(policy=name, **goal) for name in policies]
    setups = _pair_up(unknown, backends, noises, check_qubits(qubits))
    if len(setups) * len(goals) > MAX_CASES:
        raise InputError(
            f"That makes {len(setups) * len(goals)} cases, and a comparison holds {MAX_CASES}; "
            "choose fewer, or run a study."
        )
    cases = []
    for (backend, noise, pair), aim in itertools.product(setups, goals):
        name = select.read_name(backend)
        settings = Settings(
            unknown=unknown, goal=aim, backend=name, noise=noise, form=form, qubits=pair
        ).encode()
        opened = select.open_simulator(
            backend, unknown, aim.bound, noise=noise, form=form, qubits=pair
        )
        # A controller refuses a bound or a budget that the apparatus cannot meet.
        RunState.start(settings, opened.apparatus, opened.describe(), None)
        parts = [name, _name_noise(noise, noises), aim.policy * (policies != ["auto"])]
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
                f"{select.read_name(backend)!r}; for hardware, save a run and compare its "
                "folder."
            )
        takes_noise = backend in ("aer", "exact") and own is None
        setups += [(backend, noise, pair) for noise in (noises if takes_noise else [own])]
        plain = plain or takes_noise
    if not plain and any(noise is not None for noise in noises):
        raise InputError("These backends bring their own noise; add aer or exact, or leave it out.")
    # Where all qubits are alike, a pair that was meant for a device model is no error.
    alike = [b in ("aer", "exact") and isinstance(n, Noise | None) for b, n, _ in setups]
    if all(alike):
        return setups
    return [(b, n, None if same else p) for (b, n, p), same in zip(setups, alike, strict=True)]


def _name_noise(noise: Any, noises: Sequence[Any]) -> str:
    """Return what sets `noise` apart from the other levels."""
    if not isinstance(noise, Noise):
        return "" if noise is None else "noise model"
    levels = [level for level in noises if isinstance(level, Noise)]
    names = [field.name for field in fields(noise) if getattr(noise, field.name)]
    # What all the noisy levels share goes without saying, so a level may differ by what it lacks.
    noisy = [level for level in levels if level != Noise()]
    varying = [f.name for f in fields(noise) if len({getattr(n, f.name) for n in noisy}) > 1]
    if names and varying and not set(names) & set(varying):
        return "no " + ", ".join(_SYMBOLS.get(name, name) for name in varying)
    if len(names) > 1:
        names = [name for name in names if name in varying]
    parts = []
    for name in names:
        value = getattr(noise, name)
        numbers = "/".join(f"{v:g}" for v in (value if isinstance(value, tuple) else [value]))
        parts.append(f"{_SYMBOLS.get(name, name)}={numbers}")
    return " ".join(parts) or ("noiseless" if noise == Noise() else "noisy")
