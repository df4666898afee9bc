"""The files of a run folder as records. A field's place here is its place in the file."""

import functools
import math
import platform
import secrets
from dataclasses import asdict, fields
from datetime import UTC, datetime
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, JsonValue, PlainSerializer, PlainValidator

from qmetro_circuits import limits
from qmetro_circuits.control.record import Round
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.protocol.circuit import ZERO
from qmetro_circuits.protocol.counts import check_counts
from qmetro_circuits.protocol.dataset import Dataset
from qmetro_circuits.protocol.plan import OUTCOMES, PULSE_FORMS, ROLES, Plan, Setting, Vector
from qmetro_circuits.source import Origin
from qmetro_circuits.stats import Estimate
from qmetro_circuits.storage import Record
from qmetro_circuits.workflow.problem import Problem

_PACKAGES = ("qmetro-circuits", "numpy", "scipy", "qiskit", "qiskit-aer", "qiskit-ibm-runtime")
_FIGURES = ("contrast", "p_value", "zero_time_contrast", "decay_rate")
_ARRAYS = ("beta_hat", "covariance", "drift", "change", "systematic")

_Vector = Annotated[Vector, AfterValidator(lambda value: limits.check_vector("It", value))]
StoredProblem = Annotated[
    Problem,
    PlainValidator(lambda value: value if isinstance(value, Problem) else Problem.decode(value)),
    PlainSerializer(Problem.encode),
]
#: Whole, so that the file does not depend on the defaults of a release.
_Apparatus = Annotated[Apparatus, PlainSerializer(lambda value: asdict(value))]
_Size = Annotated[float, Field(ge=0)]
_Role = Annotated[str, AfterValidator(lambda value: limits.check_choice("It", value, ROLES))]
_Pulses = Annotated[str, AfterValidator(lambda v: limits.check_choice("It", v, PULSE_FORMS))]


@functools.cache
def list_versions() -> dict[str, str | None]:
    """Return the versions of Python and of the packages that a result depends on."""
    from importlib import metadata

    versions: dict[str, str | None] = {"python": platform.python_version()}
    for package in _PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = None
    return versions


class Stamp(Record):
    """What tells one run from every other, and says when and by what it was made."""

    id: str
    created: str
    versions: dict[str, str | None]

    @classmethod
    def begin(cls, **rest: object) -> Self:
        """Return the record of a run that starts now."""
        now = datetime.now(UTC).isoformat(timespec="seconds")
        return cls(id=secrets.token_hex(8), created=now, versions=list_versions(), **rest)


class Header(Stamp):
    """`run.json`: all that is known before the first round."""

    problem: StoredProblem = Field(alias="settings")
    apparatus: _Apparatus
    origin: Origin = Field(alias="backend")


class StoredSetting(Record):
    """A `Setting`. Readers of its counts get `before` and `after`, which are not read back."""

    role: _Role
    time: float = Field(ge=0, le=1e100)
    slices: int = Field(ge=0, le=limits.MAX_SLICES)
    shots: int = Field(ge=0, le=4 * limits.MAX_SHOTS)
    control: _Vector
    basis: int = Field(ge=0, le=2)
    frame: int = Field(ge=0, le=11)
    flip: int = Field(ge=0, le=3)
    axis: int = Field(0, ge=0, le=3)
    echo: bool = False
    phase: float = 0.0
    pulses: _Pulses = "euler"
    gap: float = Field(0.0, ge=0, le=1)
    turn: float = 0.0
    before: list[float] = Field([])
    after: list[float] = Field([])
    counts: dict[str, int] | None = None

    @classmethod
    def of(cls, setting: Setting, counts: list[int] | None = None) -> Self:
        """Return the record of a setting, with its row of counts if it has run."""
        given = {field.name: getattr(setting, field.name) for field in fields(Setting)}
        if counts is not None:
            given |= {name: (getattr(setting, name) + 0.0).tolist() for name in ("before", "after")}
            given["counts"] = dict(zip(OUTCOMES, counts, strict=True))
        return cls(**given)

    def restore(self) -> Setting:
        """Return the setting."""
        return Setting(**{field.name: getattr(self, field.name) for field in fields(Setting)})


_Number = Annotated[int, Field(ge=1, le=10**6)]
_Circuits = Annotated[list[StoredSetting], Field(min_length=1, max_length=limits.MAX_CIRCUITS)]


class StoredPlan(Record):
    """A `Plan` that has been handed out. In a file of its own, it names its `run`."""

    run: str | None = None
    round: _Number
    circuits: _Circuits

    @classmethod
    def of(cls, plan: Plan, run: str | None = None) -> Self:
        """Return the record of a plan."""
        return cls(run=run, round=plan.number, circuits=[*map(StoredSetting.of, plan.settings)])

    def restore(self) -> Plan:
        """Return the plan."""
        return Plan(self.round, tuple(circuit.restore() for circuit in self.circuits))


class StoredRound(Record):
    """`round-NNN.json`: a `Round`, and how the run stood after it."""

    run: str
    stop_reason: str | None
    warnings: tuple[str, ...]
    round: _Number
    time: float
    shots: int
    total_time: float
    control: _Vector
    beta_hat: _Vector
    covariance: tuple[Vector, Vector, Vector]
    status: str
    contrast: float | None
    p_value: float | None
    zero_time_contrast: float | None
    decay_rate: float | None
    drift: tuple[_Size, _Size, _Size] = ZERO
    change: tuple[_Size, _Size, _Size] = ZERO
    zz: tuple[float, _Size] | None = None
    parity: tuple[float, _Size] | None = None
    parameters: dict[str, tuple[float, _Size]] = Field({})
    systematic: tuple[Vector, Vector, Vector] = (ZERO,) * 3
    budget: dict[str, _Size] = Field({})
    job: dict[str, JsonValue] | None
    true_beta: _Vector | None = None
    circuits: _Circuits | None = None
    dataset: Dataset | None = None

    @classmethod
    def of(cls, record: Round, **outcome: object) -> Self:
        """Return the record of a round, given its `run`, `stop_reason` and `warnings`."""
        circuits = map(StoredSetting.of, record.plan.settings, record.counts.tolist())
        own = {"dataset": record.dataset} if record.dataset else {"circuits": [*circuits]}
        return cls.model_validate({**outcome, **summarise_round(record), **own})

    def restore(self) -> Round:
        """Return the round, or raise `ValueError` if its numbers cannot be a round's."""
        if self.dataset:
            plan, counts = self.dataset.to_round()
        elif self.circuits:
            plan = Plan(self.round, tuple(circuit.restore() for circuit in self.circuits))
            counts = check_counts([circuit.counts or () for circuit in self.circuits], plan)
        else:
            raise ValueError("It has no circuits.")
        if (np.diagonal(self.covariance) < 0).any():
            raise ValueError("The covariance has a negative variance.")
        numbers = {name: getattr(self, name) for name in _FIGURES}
        numbers = {name: math.nan if value is None else value for name, value in numbers.items()}
        numbers |= {name: np.array(getattr(self, name)) for name in _ARRAYS}
        named = {"zz_hz": self.zz, "parity_hz": self.parity, **self.parameters}
        return Round(
            plan=plan,
            counts=counts,
            dataset=self.dataset,
            status=self.status,
            parameters={name: Estimate(*figure) for name, figure in named.items() if figure},
            budget=self.budget,
            job=self.job,
            true_beta=None if self.true_beta is None else np.array(self.true_beta),
            **numbers,
        )


def summarise_round(record: Round) -> dict[str, object]:
    """Return a round without its circuits and counts, as JSON data."""
    names = "time", "shots", "total_time", "control", "status", *_ARRAYS, *_FIGURES, "zz", "parity"
    return {
        "round": record.plan.number,
        **{name: to_plain(getattr(record, name)) for name in names},
        "parameters": {name: list(figure) for name, figure in record.parameters.items()},
        "budget": dict(record.budget),
        "job": record.job,
        **({} if record.true_beta is None else {"true_beta": record.true_beta.tolist()}),
    }


def to_plain(value: object) -> object:
    """Return a number, an array or an `Estimate` as JSON data, in which NaN is None."""
    plain = np.array(value).tolist()
    return None if isinstance(plain, float) and math.isnan(plain) else plain
