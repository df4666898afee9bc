"""A run's settings: checked once, and kept as plain data."""

import math
import secrets
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

from qmetro_circuits import limits
from qmetro_circuits.circuits.slicing import FORMS
from qmetro_circuits.circuits.unknowns import (
    Field,
    Unknown,
    decode_unknown,
    encode_unknown,
    read_true_beta,
)
from qmetro_circuits.control.goal import Goal
from qmetro_circuits.errors import InputError
from qmetro_circuits.simulators.noise import Noise

MAX_LABEL = 200


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The arguments of `run` that decide its result. A seed of None is drawn afresh."""

    unknown: Unknown
    goal: Goal
    backend: str
    noise: Any = None
    form: str | None = None
    qubits: tuple[int, int] | None = None
    seed: int | None = None
    label: str | None = None

    def __post_init__(self) -> None:
        check_unknown(self.unknown)
        beta, bound = read_true_beta(self.unknown), self.goal.bound
        # A planted field may break the bound, to rehearse what happens then.
        if isinstance(self.unknown, Field) and math.hypot(*self.unknown.beta) > bound * (1 + 1e-9):
            size = math.hypot(*self.unknown.beta)
            raise InputError(f"|beta| is {size:.6g}, over the bound of {bound:g}; raise the bound.")
        if beta and math.hypot(*beta) > 1e6 * bound:
            raise InputError(
                "The planted field is over a million times the bound; raise the bound."
            )
        if self.goal.policy == "oracle" and beta is None:
            raise InputError("The policy 'oracle' needs the true field; plant one, or use 'auto'.")
        if self.noise is not None and not isinstance(self.noise, Noise):
            from qiskit_aer.noise import NoiseModel

            if not isinstance(self.noise, NoiseModel):
                kind = type(self.noise).__name__
                raise InputError(f"noise is a {kind}; give a qm.Noise or an Aer NoiseModel.")
        if self.form is not None:
            limits.check_choice("form", self.form, FORMS)
        check_label(self.label)
        seed = secrets.randbits(32) if self.seed is None else self.seed
        seed = limits.check_integer("seed", seed, least=0, most=2**128)
        object.__setattr__(self, "seed", seed)
        object.__setattr__(self, "qubits", check_qubits(self.qubits))

    def encode(self) -> dict[str, Any]:
        """Return the settings as JSON data."""
        return {
            "label": self.label,
            "unknown": encode_unknown(self.unknown),
            **vars(self.goal),
            "backend": self.backend,
            "noise": self._encode_noise(),
            "form": self.form,
            "qubits": self.qubits and list(self.qubits),
            "seed": self.seed,
        }

    def _encode_noise(self) -> dict[str, Any] | None:
        if self.noise is None:
            return None
        if isinstance(self.noise, Noise):
            data = asdict(self.noise)
            return {"kind": "noise"} | {
                k: list(v) if type(v) is tuple else v for k, v in data.items()
            }
        from qmetro_circuits.simulators.noise_models import cut_model, encode_model

        return encode_model(cut_model(self.noise, self.qubits or (0, 1)))


def check_unknown(unknown: Any) -> None:
    """Refuse anything but a `Field`, an `Idle` or a `Gate`."""
    if not isinstance(unknown, Unknown):
        raise InputError(
            f"The unknown is a {type(unknown).__name__}; give qm.Field(beta), qm.Idle() or "
            "qm.Gate(circuit)."
        )


def check_label(label: Any) -> None:
    """Refuse a label that is not a short text."""
    if label is not None and not (isinstance(label, str) and len(label) <= MAX_LABEL):
        raise InputError(f"The label must be a text of at most {MAX_LABEL} characters; shorten it.")


def check_qubits(qubits: Any) -> tuple[int, int] | None:
    """Return (probe, ancilla) as two different indices, or None."""
    if qubits is None:
        return None
    try:
        probe, ancilla = (limits.check_integer("qubit", q, least=0, most=10**5) for q in qubits)
    except (TypeError, ValueError):
        probe = ancilla = 0
    if probe == ancilla:
        raise InputError(f"qubits is {qubits!r}; give two different indices, (probe, ancilla).")
    return probe, ancilla


def decode_goal(data: Mapping[str, Any]) -> Goal:
    """Return the goal within stored settings."""
    return Goal(**{field.name: data.get(field.name) for field in fields(Goal)})  # type: ignore[arg-type]


def decode_settings(data: Mapping[str, Any], *, noise: Any = None) -> Settings:
    """Return the settings that `Settings.encode` wrote. `noise` replaces the stored noise."""
    stored = data["noise"]
    if noise is None and stored is not None:
        if stored["kind"] == "noise":
            noise = Noise(**{name: value for name, value in stored.items() if name != "kind"})
        else:
            from qmetro_circuits.simulators.noise_models import decode_model

            noise = decode_model(stored)
    return Settings(
        unknown=decode_unknown(data["unknown"]),
        goal=decode_goal(data),
        noise=noise,
        **{name: data[name] for name in ("backend", "form", "qubits", "seed", "label")},
    )
