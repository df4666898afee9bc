"""The coherent error of a gate, and the quantities that a calibration needs of it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import NonNegativeInt

from qmetro_circuits.circuits.unknowns import base
from qmetro_circuits.circuits.unknowns.base import Channel, Slice, Timing, Units, Unknown
from qmetro_circuits.errors import InputError
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.protocol.plan import Vector
from qmetro_circuits.stats import Estimate
from qmetro_circuits.storage import Record
from qmetro_circuits.theory.rotations import Array, exponentiate, multiply

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.circuit import Instruction

    from qmetro_circuits.circuits.native import Step

_CONVENTION = (
    "real = ideal·exp(−iβ·σ). Angles are in radians. The correction is one rotation, by the "
    "vector −2β, before the gate: circuit.rv(x, y, z, qubit) in Qiskit, or result.correction()."
)
_TRANSLATED = (
    "The device has no standard gate {}, so this measures a translation into its own gates. "
    "`qmetro circuits` shows it."
)
_SX = (
    "The sx pulse defines the x axis. Its over-rotation and its tilt toward z are measured, but a "
    "rotation of its axis about z is zero by definition."
)


class _StoredGate(Record):
    ideal: tuple[float, float, float, float]
    gates: list[base.StoredOperation]
    probe: NonNegativeInt | None = None


@dataclass(frozen=True, init=False)
class Gate(Unknown):
    """The coherent error β of a one-qubit gate or sequence: real = ideal · exp(−iβ·σ).

    β is in radians, and the evolution time counts uses of the gate.

    Args:
        circuit: A one-qubit circuit, a Qiskit gate, or the name of a standard gate such as "x".
            A wider or a transpiled circuit may have gates on one qubit, which is then the probe.
        planted: The simulated true value of the error, for a dry run.

    >>> import qmetro_circuits as qm
    >>> result = qm.run(qm.Gate("x", planted=(0.004, 0, 0)), 0.05, backend="exact", seed=1)
    >>> round(result.derived["over_rotation"].value, 4)
    0.008
    """

    kind: ClassVar[str] = "gate"
    gate_uses = 1
    main_figures = ("over_rotation", "axis_tilt", "coherent_infidelity")
    units = Units("rad", "uses")
    circuit: "QuantumCircuit"
    planted: Vector | None

    def __init__(
        self, circuit: "QuantumCircuit | Instruction | str", *, planted: ArrayLike | None = None
    ) -> None:
        from qiskit import QuantumCircuit

        from qmetro_circuits.circuits import sequence

        if isinstance(circuit, type):
            name = circuit.__name__
            raise InputError(f"The gate is the class {name}; give an instance, as in {name}(...).")
        if isinstance(circuit, QuantumCircuit):
            circuit, vars(self)["probe"] = sequence.isolate_qubit(circuit)
        checked = sequence.check_sequence(circuit)
        ideal = tuple(sequence.multiply_sequence(checked).tolist())
        vars(self).update(circuit=checked, planted=base.check_planted(planted), ideal=ideal)

    # A gate starts with one of the next two, and makes the other when it is needed. A saved run
    # thus opens without Qiskit.
    @cached_property  # type: ignore[no-redef]
    def circuit(self) -> "QuantumCircuit":
        from qmetro_circuits.circuits import sequence

        return sequence.check_sequence(sequence.decode_sequence(self._stored.gates))

    @cached_property
    def _stored(self) -> _StoredGate:
        from qmetro_circuits.circuits.sequence import encode_sequence

        return _StoredGate(ideal=self.ideal, gates=encode_sequence(self.circuit), probe=self.probe)

    @property
    def names(self) -> list[str]:
        """The names of its gates, in order."""
        return [gate.name for gate in self._stored.gates]

    @property
    def drift_axes(self) -> Array:
        # An amplitude scales the rotation about the gate's own axis. An identity only waits.
        size = math.hypot(*self.ideal[1:])
        return np.array([self.ideal[1:]]) / size if size > 1e-9 else np.eye(3)[2:]

    @property
    def operations(self) -> Sequence["Instruction"]:
        return [entry.operation for entry in self.circuit.data]

    def with_units(self) -> Self:
        raise InputError(
            "A gate's error is in radians and its time counts uses, so its bound, times and rates "
            "take no unit; give plain numbers."
        )

    def encode(self) -> dict[str, object]:
        return super().encode() | self._stored.dump()

    @classmethod
    def decode(cls, data: Mapping[str, object]) -> Self:
        gate, stored = cls.__new__(cls), _StoredGate.model_validate(data)
        vars(gate).update(
            _stored=stored, probe=stored.probe, ideal=Apparatus(gate=stored.ideal).gate
        )
        return gate.plant(base.check_planted(data["beta"]))

    def choose_form(self, form: str | None, *, has_gates: bool) -> str:
        if form == "continuous":
            raise InputError("A gate has no continuous form; leave form out, or choose 'sliced'.")
        return "sliced"

    def choose_slice(self, bound: float) -> Slice:
        return Slice(1.0, step=1.0)

    def fit_slice(self, bound: float, timing: Timing) -> Slice:
        return Slice(1.0, step=1.0, loss=timing.each_slice * ((2 + len(self.names)) / 3))

    def write_slice(self, writer: base.SliceWriter, tau: float, second: bool) -> list["Step"]:
        return writer.gate_steps

    def plant_in(self, channel: Channel, generator: Channel) -> Channel:
        from scipy.linalg import expm

        return channel @ expm(generator)

    def derive(self, beta: Array, covariance: Array) -> dict[str, Estimate]:
        ideal = np.array(self.ideal)
        functions: dict[str, Callable[[Array], Array]] = {}
        # An error that is not small beside the gate itself is neither an over-rotation nor a tilt.
        if (sine := np.linalg.norm(ideal[1:])) > max(1e-6, 2 * math.hypot(*beta)):
            axis, angle = ideal[1:] / sine, math.atan2(sine, ideal[0])

            def find_over_rotation(fields: Array) -> Array:
                real = multiply(ideal, exponentiate(fields))
                return 2 * (np.arctan2(np.linalg.norm(real[:, 1:], axis=1), real[:, 0]) - angle)

            def find_tilt(fields: Array) -> Array:
                real = multiply(ideal, exponentiate(fields))[:, 1:]
                return np.arctan2(np.linalg.norm(np.cross(real, axis), axis=1), real @ axis)

            functions = {"over_rotation": find_over_rotation, "axis_tilt": find_tilt}
        functions["coherent_infidelity"] = lambda f: np.sin(np.linalg.norm(f, axis=1)) ** 2 * 2 / 3
        spread = {name: _propagate(f, beta, covariance) for name, f in functions.items()}
        return spread | base.scale_components("correction_{}", -2, beta, covariance)

    def write_notes(self, *, simulated: bool, native: set[str] | None) -> tuple[str, ...]:
        notes, names = [_CONVENTION, base.GAUGE_NOTE], set(self.names)
        if (sine := math.hypot(*self.ideal[1:])) > 1e-6:
            angle = 2 * math.atan2(sine, self.ideal[0]) / math.pi
            axis = ", ".join(f"{round(part / sine, 3) + 0.0:g}" for part in self.ideal[1:])
            turn = "π" if math.isclose(angle, 1) else f"{angle:.4g}π"
            notes[0] += f" The ideal gate is taken as a rotation by {turn} about ({axis})."
        notes += [_SX] * bool(names & {"sx", "sxdg"})
        if native is not None and (others := sorted(names - native - {"delay"})):
            notes.append(_TRANSLATED.format(", ".join(others)))
        return (*notes, *[base.UNPLANTED_NOTE] * (simulated and self.planted is None))


def _propagate(function: Callable[[Array], Array], beta: Array, covariance: Array) -> Estimate:
    """Return f(β̂) and the rms of f(β) − f(β̂), which holds where f is not linear, as at β = 0."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(6)
    grid = np.stack(np.meshgrid(nodes, nodes, nodes), axis=-1).reshape(-1, 3)
    weight = np.einsum("i,j,k->ijk", weights, weights, weights).ravel() / weights.sum() ** 3
    values, vectors = np.linalg.eigh(covariance)
    fields = beta + grid * np.sqrt(np.maximum(values, 0)) @ vectors.T
    value = float(function(beta[None])[0])
    return Estimate(value, float(np.sqrt(weight @ (function(fields) - value) ** 2)))
