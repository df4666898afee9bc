"""What a run was asked to do: checked once, and then passed on whole."""

import json
import math
import secrets
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import TYPE_CHECKING, Any, Self

from pydantic import TypeAdapter

from qmetro_circuits import limits, units
from qmetro_circuits.circuits.slicing import FORMS
from qmetro_circuits.circuits.unknowns import Unknown, decode_unknown
from qmetro_circuits.control.controller import FolderController
from qmetro_circuits.control.goal import Goal
from qmetro_circuits.devices.ledger import Terms, check_terms
from qmetro_circuits.errors import InputError
from qmetro_circuits.inference.history import Start
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.simulators.noise import FAULTS, Noise, StoredNoiseModel

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel

MAX_LABEL = 200


@dataclass(frozen=True, kw_only=True)
class Problem:
    """The arguments of `run` that a run folder keeps.

    Attributes:
        unknown: What is measured.
        goal: The bound, the policy, and when to stop.
        backend: The name of the backend that was asked for.
        noise: What a simulator adds. A saved run holds its `NoiseModel` as plain data.
        form: "continuous" or "sliced", or None for the backend's choice.
        qubits: (probe, ancilla), or None for the best pair.
        rep_delay: The seconds between two shots, or None for the device's own.
        seed: Decides a simulator's counts. A lab has none.
        label: A name for tables and reports.
        terms: How a device's jobs are submitted and capped; None if there are no jobs.
        unit: The unit in which the field was asked for, such as "kHz"; None for plain numbers.
            Values are kept in rad/s all the same.
        extended_from: The limits on the rounds that the run had before `resume` changed them.
        start: The prior that an earlier result gave, if any.
    """

    unknown: Unknown
    goal: Goal
    backend: str
    noise: "Noise | NoiseModel | StoredNoiseModel | None" = None
    form: str | None = None
    qubits: tuple[int, int] | None = None
    rep_delay: float | None = None
    seed: int | None = None
    label: str | None = None
    terms: Terms | None = None
    unit: str | None = None
    extended_from: tuple[int, ...] = ()
    start: Start | None = None

    def __post_init__(self) -> None:
        check_unknown(self.unknown)
        self._settle_units()
        beta, bound = self.unknown.true_beta, self.goal.bound
        size = math.hypot(*beta or ())
        # A simulated true value may break the bound, to show what happens then.
        if self.unknown.is_applied and size > bound * (1 + 1e-9):
            sizes = (self.scales.field.format(value, 6) for value in (size, bound))
            text = "|beta| is {}, over the bound of {}; raise the bound.".format(*sizes)
            raise InputError(text + " A number with no unit is in rad/s." * bool(self.unit))
        if size > 1e6 * bound:
            raise InputError("planted is over a million times the bound; raise the bound.")
        if self.goal.policy == "oracle" and beta is None:
            raise InputError("The policy 'oracle' needs the true β; give planted, or use 'auto'.")
        if not isinstance(self.noise, Noise | StoredNoiseModel | None):
            from qiskit_aer.noise import NoiseModel

            if not isinstance(self.noise, NoiseModel):
                kind = type(self.noise).__name__
                raise InputError(f"noise is a {kind}; give a qm.Noise or an Aer NoiseModel.")
        if self.form is not None:
            limits.check_choice("form", self.form, FORMS)
        if self.goal.qpu_budget:
            self._check_budget(self.goal.qpu_budget)
        check_label(self.label)
        if self.seed is not None:
            object.__setattr__(self, "seed", draw_seed(self.seed))
        object.__setattr__(self, "qubits", check_qubits(self.qubits))
        object.__setattr__(self, "rep_delay", check_rep_delay(self.rep_delay))
        if (probe := self.unknown.probe) is not None:
            if self.qubits and self.qubits[0] != probe:
                raise InputError(
                    f"The gate's circuit names qubit {probe}, but the probe is qubit "
                    f"{self.qubits[0]}; leave qubits out, or give a one-qubit circuit."
                )
            if not (self.qubits or isinstance(self.noise, Noise | StoredNoiseModel | None)):
                from qmetro_circuits.simulators.noise_models import choose_ancilla

                vars(self)["qubits"] = probe, choose_ancilla(self.noise, probe)

    def _settle_units(self) -> None:
        """Note the unit that was typed. One unit anywhere puts the plain numbers in rad/s and s."""
        goal = self.goal
        asked = units.list_units([goal.bound, *(self.unknown.true_beta or ()), goal.target_error])
        noise = vars(self.noise).values() if type(self.noise) is Noise else ()
        if asked or units.list_units([goal.time_budget, *noise]):
            vars(self)["unknown"] = self.unknown.with_units()
        if self.unit is None and asked:
            vars(self)["unit"] = asked[0]
            beta, size = self.unknown.true_beta or (), units.find_scale(goal.bound).size
            is_plain = self.unknown.is_applied and not units.list_units(beta)
            if is_plain and size > 1 and 0 < math.hypot(*beta) <= goal.bound / size:
                raise InputError(
                    f"The bound is in {asked[0]}, but beta has no unit, and would be read in "
                    "rad/s; give each of its numbers a unit."
                )
        if self.unit is not None:
            unit = limits.check_choice("unit", self.unit, (*units.FIELD_UNITS,))
            typed = {
                name: units.Quantity.of(value, unit, units.FIELD_UNITS)
                for name in ("bound", "target_error")
                if (value := getattr(goal, name))
            }
            vars(self)["goal"] = Goal(**vars(goal) | typed)

    @property
    def scales(self) -> units.Scales:
        """The units in which to show this problem's fields and times."""
        return units.choose_scales(self.unknown.units, self.unit, self.goal.bound)

    def _check_budget(self, budget: float) -> None:
        terms = self.terms or Terms()
        if self.form == "continuous":
            raise InputError("qpu_budget pays for sliced circuits, as on a device; leave form out.")
        check_terms(terms.mode, terms.max_qpu_seconds, budgeted=True)
        if (terms.max_qpu_seconds or budget) < budget:
            raise InputError(
                f"max_qpu_seconds is under the qpu_budget of {budget:g}, and would stop the large "
                "job; leave it out, since the budget is a cap too."
            )

    @property
    def circuit_form(self) -> str | None:
        """The form that is asked for. Only sliced circuits have a price."""
        return "sliced" if self.goal.qpu_budget else self.form

    @property
    def aim(self) -> str:
        """A key that problems share if they ask the same, whatever their backends and seeds."""
        return str([self.unknown.encode(), self.goal, self.start])

    def make_controller(self, apparatus: Apparatus) -> FolderController:
        """Return a new controller. It refuses a goal that the apparatus cannot meet."""
        truth = self.unknown.true_beta if self.goal.policy == "oracle" else None
        return FolderController(
            **vars(self.goal), apparatus=apparatus, oracle_control=truth, start_from=self.start
        )

    def encode(self) -> dict[str, Any]:
        """Return the problem as JSON data."""
        return {
            "label": self.label,
            "unknown": self.unknown.encode(),
            # Without these two the keys are those of format 1, by which saved studies are found.
            **{
                k: v
                for k, v in vars(self.goal).items()
                if v is not None or k not in ("qpu_budget", "ancilla")
            },
            "backend": self.backend,
            "noise": self._encode_noise(),
            "form": self.form,
            "qubits": self.qubits and list(self.qubits),
            "seed": self.seed,
            **({} if self.rep_delay is None else {"rep_delay": self.rep_delay}),
            **(self.terms.model_dump() if self.terms else {}),
            **({"unit": self.unit} if self.unit else {}),
            **({"extended_from": list(self.extended_from)} if self.extended_from else {}),
            **({"start": json.loads(json.dumps(asdict(self.start)))} if self.start else {}),
        }

    @classmethod
    def decode(cls, data: Mapping[str, Any]) -> Self:
        """Return the problem that `encode` wrote. What it does not name has its default."""

        def pick(kind: type, stored: Mapping[str, Any]) -> dict[str, Any]:
            return {f.name: stored[f.name] for f in fields(kind) if f.name in stored}

        if (noise := data["noise"]) is not None:
            simple = noise["kind"] == "noise"
            noise = Noise(**pick(Noise, noise)) if simple else StoredNoiseModel(**noise)
        parts = {
            "unknown": decode_unknown(data["unknown"]),
            "goal": Goal(**pick(Goal, data)),
            "noise": noise,
            "start": TypeAdapter(Start).validate_python(data["start"]) if "start" in data else None,
            "extended_from": tuple(map(int, data.get("extended_from", ()))),
            "terms": Terms(**{n: data[n] for n in Terms.model_fields}) if "mode" in data else None,
        }
        return cls(**pick(cls, data) | parts)

    def with_noise(self, noise: "Noise | NoiseModel") -> Self:
        """Return the problem with its own noise given again, or refuse another noise."""
        again = replace(self, noise=noise)
        old, new = (
            _flatten(p._encode_noise() if p.noise != Noise() else None) for p in (self, again)
        )
        # Another release of Aer may round a channel otherwise.
        if len(old) != len(new) or not all(
            math.isclose(a, b, rel_tol=1e-9, abs_tol=1e-14)
            if isinstance(a, float) and isinstance(b, float)
            else a == b
            for a, b in zip(old, new, strict=True)
        ):
            raise InputError(
                "This is not the noise that the run began with, and one run has one noise; "
                "leave noise out or give the same, or start another run."
            )
        return again

    def _encode_noise(self) -> dict[str, object] | None:
        if isinstance(self.noise, Noise):
            # A fault that is absent is left out, so that the keys of saved studies stay the same.
            values = [(k, v) for k, v in asdict(self.noise).items() if v or k not in FAULTS]
            return {"kind": "noise"} | {k: list(v) if type(v) is tuple else v for k, v in values}
        if isinstance(self.noise, StoredNoiseModel | None):
            return self.noise.dump() if self.noise else None
        from qmetro_circuits.simulators.noise_models import cut_model, encode_model

        return encode_model(cut_model(self.noise, self.qubits or (0, 1))).dump()


def _flatten(data: object) -> list[object]:
    """Return the leaves of JSON data. A model's errors come sorted: their order means nothing."""
    if isinstance(data, dict):
        data = list(data.values())
    elif isinstance(data, list) and data and isinstance(data[0], dict):
        data = sorted(data, key=lambda error: str([error.get("name"), error["qubits"]]))
    return [leaf for part in data for leaf in _flatten(part)] if isinstance(data, list) else [data]


def draw_seed(seed: int | None) -> int:
    """Return `seed` if it is one, or a fresh one for None."""
    seed = secrets.randbits(32) if seed is None else seed
    return limits.check_integer("seed", seed, least=0, most=2**128)


def check_unknown(unknown: object) -> None:
    """Refuse anything but an unknown."""
    if not isinstance(unknown, Unknown):
        raise InputError(
            f"The unknown is a {type(unknown).__name__}; give qm.Field(beta), qm.Idle() or "
            "qm.Gate(circuit)."
        )


def check_label(label: object) -> None:
    """Refuse a label that is not a short text."""
    if label is not None and not (isinstance(label, str) and len(label) <= MAX_LABEL):
        raise InputError(f"The label must be a text of at most {MAX_LABEL} characters; shorten it.")


def check_rep_delay(delay: float | str | None) -> float | None:
    """Return a repetition delay in seconds, from a number or a text such as "100 us"."""
    if delay is None:
        return None
    # More than a second is a number of microseconds that has lost its unit.
    seconds = units.read_number("rep_delay", delay, units.TIME_UNITS)
    return limits.check_number("rep_delay (in seconds)", seconds, least=0, most=1)


def check_qubits(qubits: tuple[int, int] | None) -> tuple[int, int] | None:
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
