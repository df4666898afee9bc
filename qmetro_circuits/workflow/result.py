"""The result of a run, whether just finished or loaded from its folder."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from qmetro_circuits import theory
from qmetro_circuits.circuits.unknowns import LabField, Unknown
from qmetro_circuits.control.record import Round
from qmetro_circuits.errors import InputError, QmetroWarning
from qmetro_circuits.model.terms import MOST_ZZ
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.source import Origin
from qmetro_circuits.stats import Estimate
from qmetro_circuits.text import format_html, format_number, format_pairs, format_table
from qmetro_circuits.theory.rotations import Array
from qmetro_circuits.units import TIME_UNITS, Scales, check_positive
from qmetro_circuits.workflow import correction as corrections
from qmetro_circuits.workflow import summary
from qmetro_circuits.workflow.problem import Problem
from qmetro_circuits.workflow.rebuild import rebuild_circuits
from qmetro_circuits.workflow.records import summarise_round, to_plain
from qmetro_circuits.workflow.rows import Row, add_fitted, list_rows

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """An estimate of β, how far it can be trusted, and the rounds that led to it.

    Attributes:
        beta_hat: The estimate, of shape (3,): in rad/s for `Idle` and wherever a unit was typed,
            and in radians for `Gate`. Where β can drift, it is that during the last job.
        covariance: Its covariance, of shape (3, 3).
        status: "ok", or why the error bars should not be trusted: "beyond-bound", "field-changed",
            "unresolved-alias", "no-contrast", "poor-fit", "slow-pulses", "no-data" or "damaged";
            or, from `fit`, "undetermined".
        total_time: The evolution time, summed over all shots.
        rounds: Each round's plan, counts and estimate.
        stop_reason: Why the run ended, or None if it can go on.
        warnings: What needs attention before the estimate is used.
        problem: What was asked: the `unknown`, the `goal`, the `seed` and so on.
        origin: Where the counts came from: its `name`, whether it was `simulated`, its `qubits`
            and their `calibration`.
        apparatus: What that could run. It and `problem` are None if `run.json` is damaged.
        versions: The versions of Python and of the packages that made the run.
        created: When the run began, in ISO 8601.
        folder: Where the run is saved, or None.

    >>> import qmetro_circuits as qm
    >>> result = qm.run(qm.Field((0.8, -0.5, 0.3)), 1.5, backend="exact", seed=1)
    >>> result.beta_hat.round(3), result.status, result.origin.simulated
    (array([ 0.8, -0.5,  0.3]), 'ok', True)
    """

    beta_hat: Array
    covariance: Array
    status: str
    total_time: float
    rounds: tuple[Round, ...]
    stop_reason: str | None
    warnings: tuple[str, ...]
    problem: Problem | None
    origin: Origin
    apparatus: Apparatus | None
    versions: Mapping[str, str | None]
    created: str | None
    folder: Path | None

    @cached_property
    def settings(self) -> Mapping[str, object]:
        """`problem` as plain data."""
        return self.problem.encode() if self.problem else {}

    @cached_property
    def backend(self) -> Mapping[str, object]:
        """`origin` as plain data."""
        return self.origin.dump() if self.problem else {}

    @property
    def unknown(self) -> Unknown:
        """What was measured. If that is lost, it is a field of which nothing more is known."""
        return self.problem.unknown if self.problem else LabField()

    @property
    def scales(self) -> Scales:
        """The units in which the summary gives fields and times: those that were asked in."""
        return self.problem.scales if self.problem else Scales()

    @property
    def sigma(self) -> Array:
        """The standard error of each component."""
        return np.sqrt(self.covariance.diagonal())

    @property
    def rms_error(self) -> float:
        """The expected length of the error, √tr C."""
        return math.sqrt(self.covariance.trace())

    @property
    def done(self) -> bool:
        """Whether the run is over."""
        return self.stop_reason is not None

    @property
    def true_beta(self) -> Array | None:
        """The applied field or the simulated true value, if any. The estimator never saw it.

        Under `Noise.drift` it is the field during the last job.
        """
        if self.rounds and self.rounds[-1].true_beta is not None:
            return self.rounds[-1].true_beta.copy()
        beta = self.unknown.true_beta
        return None if beta is None else np.array(beta, dtype=float)

    @property
    def drift(self) -> Array:
        """The rms change of each component of β from one job to the next; 0 if none is detected."""
        return self.rounds[-1].drift.copy() if self.rounds else np.zeros(3)

    @property
    def true_betas(self) -> Array:
        """The true field during each round, of shape (rounds, 3); NaN if it is not known."""
        truth = self.unknown.true_beta or (math.nan,) * 3
        found = [truth if r.true_beta is None else r.true_beta for r in self.rounds]
        return np.array(found, dtype=float).reshape(-1, 3)

    @property
    def derived(self) -> dict[str, Estimate]:
        """For `Idle`, the field and the detuning in Hz. For `Gate`, the figures of its error.

        On a transmon, `Idle` also gives `zz_hz`, the probe's frequency with the ancilla in |1⟩
        minus that in |0⟩, and `parity_hz`, half the distance between the probe's two lines. A
        `Gate` gives `context_shift`, the distance by which β moves when pulses come back to back.
        """
        figures = self.unknown.derive(self.beta_hat, self.covariance)
        fitted = self.parameters
        if self.rounds:
            figures = add_fitted(figures, self.rounds[-1])
        if self.unknown.waits:
            figures |= {name: fitted[name] for name in ("zz_hz", "parity_hz") if name in fitted}
            is_known = "zz_hz" in fitted and fitted["zz_hz"].sigma < MOST_ZZ / 10
            if not (is_known or summary.find_bell_share(self.rounds)):  # It is only the prior.
                figures.pop("zz_hz", None)
        return figures

    @property
    def parameters(self) -> dict[str, Estimate[float]]:
        """Every fitted parameter by name, as (value, sigma) in SI units, during the last job.

        `t1` and `t2` are the probe's. Which others there are depends on the source of counts.
        """
        return dict(self.rounds[-1].parameters) if self.rounds else {}

    @property
    def systematic(self) -> Array:
        """The part of `covariance` that more shots would not shrink, of shape (3, 3)."""
        return self.rounds[-1].systematic.copy() if self.rounds else np.zeros((3, 3))

    @property
    def notes(self) -> tuple[str, ...]:
        """The conventions of the result, and what it cannot show."""
        calibration = self.origin.calibration
        native = {entry.name for entry in calibration.instructions} if calibration else None
        notes = self.unknown.write_notes(simulated=self.origin.simulated, native=native)
        if self.rounds and (dataset := self.rounds[-1].dataset):
            return notes[:1] + dataset.notes
        if self.problem is None:
            return notes
        return notes + summary.list_notes(self.problem, self.origin, self.rounds)

    def spherical(self) -> "theory.Parameters":
        """Return (B, θ, φ), with β = B·(cos θ cos φ, cos θ sin φ, sin θ), and their covariance.

        >>> result = qm.run(qm.Field((0.3, 0.4, 0)), 1, backend="exact", seed=1)
        >>> result.spherical().values[0].round(4).item()
        0.5
        """
        return theory.spherical(self.beta_hat, self.covariance)

    def reparameterize(
        self,
        f: Callable[[Array], ArrayLike],
        start: ArrayLike,
        *,
        names: Sequence[str] | None = None,
    ) -> "theory.Parameters":
        """Return the α̂ for which H = f(α)·σ fits best, searching from `start`.

        Args:
            f: Takes up to three parameters α as an array, and returns β.
            start: A first guess at α.
            names: What to call the parameters.

        >>> result = qm.run(qm.Field((0.3, 0.3, 0)), 1, backend="exact", seed=1)
        >>> result.reparameterize(lambda a: [a[0], a[0], 0], [1]).values.round(4)
        array([0.3])
        """
        return theory.reparameterize(self.beta_hat, self.covariance, f, start, names=names)

    def correction(self, time: float | str | None = None) -> "QuantumCircuit":
        """Return the one-qubit circuit exp(+iβ̂·σt), which cancels the estimate.

        Put it before a `Gate`, and before or after a wait. On a device it compiles to two pulses,
        so it warns if those would add more error than `rz_correction` leaves.

        Args:
            time: The evolution to cancel, such as "2 us". A `Gate` takes none: it is one use.

        >>> result = qm.run(qm.Gate("x", planted=(0.01, 0, 0)), 0.05, backend="exact", seed=1)
        >>> [(entry.name, round(entry.params[0], 4)) for entry in result.correction()]
        [('rv', -0.02)]
        """
        from qiskit import QuantumCircuit

        beta = self._accumulate(time)
        for text in corrections.warn_of_pulses(self.unknown, self.origin, beta):
            warnings.warn(text, QmetroWarning, stacklevel=2)
        circuit = QuantumCircuit(1, name="correction")
        circuit.rv(*(-2 * beta).tolist(), 0)
        return circuit

    def rz_correction(self, time: float | str | None = None) -> tuple[float, float]:
        """Return the angles of a virtual `rz` before and after, which cancel what they can.

        That is a detuning, or a gate's tilt except that of a half turn toward z. `time` is as in
        `correction`.
        """
        return corrections.split_error(self.unknown, self._accumulate(time))[:2]

    def _accumulate(self, time: float | str | None) -> Array:
        if (time is None) != bool(self.unknown.gate_uses):
            raise InputError("A gate's correction takes no time, and any other needs one.")
        return self.beta_hat * (1.0 if time is None else check_positive("time", time, TIME_UNITS))

    def circuits(self, index: int = -1) -> list["QuantumCircuit"]:
        """Return the circuits of `rounds[index]`, as they ran.

        Noise and a simulated true value belong to the simulator, and are not in sliced circuits.

        >>> qm.run(qm.Idle(), 1e5, backend="exact", rounds=1).circuits(0)[0].num_qubits
        2
        """
        if index not in range(-len(self.rounds), len(self.rounds)) or isinstance(index, float):
            raise InputError(f"The run has {len(self.rounds)} rounds; choose one of them.")
        if self.problem is None:
            raise InputError("The run's settings are damaged; restore run.json for its circuits.")
        if self.origin.imported:
            raise InputError(
                "These counts were fitted, and their circuits are the ones that you gave. "
                "The round's file lists them, and so does result.rounds[0].dataset.lines."
            )
        return rebuild_circuits(self.problem, self.origin, self.rounds[index].plan)

    def to_dict(self) -> dict[str, object]:
        """Return the result as JSON data, without the circuits and their counts."""
        arrays = "beta_hat", "sigma", "covariance", "systematic", "drift", "true_beta"
        plain = "rms_error", "status", "total_time", "done", "stop_reason", "created"
        return {
            **{name: to_plain(getattr(self, name)) for name in arrays + plain},
            "budget": dict(self.rounds[-1].budget) if self.rounds else {},
            "warnings": list(self.warnings),
            "notes": list(self.notes),
            "derived": {name: figure._asdict() for name, figure in self.derived.items()},
            "parameters": {name: figure._asdict() for name, figure in self.parameters.items()},
            "rounds": [summarise_round(record) for record in self.rounds],
            "settings": dict(self.settings),
            "backend": dict(self.backend),
            "versions": dict(self.versions),
            "folder": self.folder and str(self.folder),
        }

    def rows(self) -> list[Row]:
        """Return a flat dictionary for each round, as `pandas.DataFrame` takes them.

        Fields and times are as stored, in `field_unit` and `time_unit`. If the run was asked in
        another unit, β and σ follow in that one too, in columns such as `beta_z_kHz`.

        >>> result = qm.run(qm.Idle(planted="0Hz,0Hz,9kHz"), "30 kHz", backend="exact", seed=1)
        >>> last = result.rows()[-1]
        >>> last["round"], last["field_unit"], round(last["beta_z_kHz"], 2)
        (4, 'rad/s', 9.0)
        """
        own = None if self.origin.survey else self.apparatus
        return list(list_rows(self.rounds, self.true_betas, self.unknown, self.scales.field, own))

    def __repr__(self) -> str:
        rounds = format_table(summary.tabulate_rounds(self.rounds, self.scales))
        return f"{rounds}\n\n" * bool(self.rounds) + format_pairs(list_findings(self))

    def _repr_html_(self) -> str:
        rounds = format_html(summary.tabulate_rounds(self.rounds, self.scales))
        return f"<div>{format_html(list_findings(self), words=2, heading=False)}{rounds}</div>"


def list_findings(result: Result) -> list[summary.Line]:
    """Return the result as (name, text) pairs."""
    problem, origin, rounds, derived = result.problem, result.origin, result.rounds, result.derived
    field, apparatus = result.scales.field, result.apparatus
    scales = summary.choose_field_scales(field, derived)
    found = summary.list_figures(result.beta_hat, result.sigma, derived, field)
    if rounds and apparatus and apparatus.drifts:
        found += summary.describe_drift(rounds, result.status, scales)
    if rounds and result.true_beta is not None:
        errors = math.dist(result.beta_hat, result.true_beta), result.rms_error
        miss, expected = (summary.format_size(error, scales) for error in errors)
        found.append(("error", f"{miss} from the true β; the expected rms error is {expected}"))
    found += summary.describe_budget(rounds[-1].budget if rounds else {})
    own = None if origin.survey else apparatus
    budget = problem.goal.qpu_budget if problem else None
    cost = summary.describe_cost(rounds, own, result.stop_reason, budget)
    found += [("status", result.status), ("cost", cost)]
    if rounds:
        time = format_number(result.total_time, result.unknown.units.time, 4)
        found.append(("evolution time", f"{time}, summed over all shots"))
        found.append(("circuits", summary.describe_circuits(rounds)))
    if problem and (start := problem.start):
        age = f", {timedelta(seconds=round(start.age))} old" * bool(start.age)
        found.append(("prior", f"an earlier result{age}"))
    if problem:
        found.append(("bound", field.format(problem.goal.bound, 6)))
    seed = problem.seed if problem and origin.simulated else None
    found.append(("backend", str(origin) + ("" if seed is None else f", seed {seed}")))
    if problem and problem.label:
        found.append(("label", problem.label))
    if result.folder:
        found.append(("saved in", str(result.folder)))
    return found + [("warning", w) for w in result.warnings] + [("note", n) for n in result.notes]
