"""Samples the closed-form probabilities of a plan, without Qiskit."""

import functools

import numpy as np

from qmetro_circuits.circuits.unknowns import Unknown
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.protocol.circuit import Evolve, Operations, Pulses, Wait
from qmetro_circuits.protocol.lowering import list_slices, lower
from qmetro_circuits.protocol.plan import (
    COMPONENT_OF_OUTCOME,
    FRAMES,
    READOUTS,
    Counts,
    Evolution,
    Plan,
)
from qmetro_circuits.simulators.base import STILL, Simulator
from qmetro_circuits.simulators.noise import (
    Noise,
    build_confusion,
    build_transfer,
    is_isotropic,
    relax_ancilla,
    solve_lindblad,
)
from qmetro_circuits.source import Origin
from qmetro_circuits.theory.rotations import Array, exponentiate, left_matrix, logarithm, multiply

# The outcomes' amplitudes are _AMPLITUDES[basis, frame, flip] @ q.
_RIGHT = multiply(np.eye(4)[:, None], FRAMES).transpose(1, 2, 0)
_AMPLITUDES = (left_matrix(READOUTS) @ _RIGHT[:, None])[..., COMPONENT_OF_OUTCOME, :]
# The values of XX, YY and ZZ in the Bell state of each outcome.
_PARITIES = np.array([[1, -1, 1], [-1, 1, 1], [1, 1, -1], [-1, -1, -1]])


class ExactBackend(Simulator):
    """The same distribution as `aer` with a `Noise`, at a small fraction of the cost.

    `ancilla` gives that qubit a relaxation and a readout of its own.
    """

    def __init__(
        self, unknown: Unknown, noise: Noise, apparatus: Apparatus, ancilla: Noise | None = None
    ) -> None:
        self._ancilla = ancilla or noise
        self.apparatus, self.noise, self.unknown = apparatus, noise, unknown
        self._beta = np.array(unknown.true_beta or (0.0, 0.0, 0.0))
        self.origin = Origin(name="exact", simulated=True)
        self._isotropic = is_isotropic(noise)

    def sample(self, plan: Plan, seed: int, shift: Array = STILL) -> Counts:
        shots = [setting.shots for setting in plan.settings]
        return np.random.default_rng(seed).multinomial(shots, self.predict(plan, shift))

    def predict(self, plan: Plan, shift: Array = STILL) -> Array:
        """Return the probabilities of the outcomes of each circuit."""
        is_plain = self._isotropic and not any(s.axis or s.pulsed for s in plan.settings)
        predict = self._predict_isotropic if is_plain else self._predict_noisy
        found = np.maximum(predict(plan, self._beta + shift), 0)
        return found / found.sum(axis=1, keepdims=True)

    def _predict_isotropic(self, plan: Plan, beta: Array) -> Array:
        table = np.array([(s.time, s.slices, *s.control) for s in plan.settings])
        time, slices, control = table[:, :1], table[:, 1:2], table[:, 2:]
        if slices.any():
            tau = time / slices
            undo = exponentiate(-control * np.where(time > 0, tau, 1))
            q = exponentiate(slices * logarithm(multiply(undo, exponentiate(beta * tau))))
        else:
            q = exponentiate((beta - control) * time)
        places = tuple(zip(*((s.basis, s.frame, s.flip) for s in plan.settings), strict=True))
        amplitudes = (_AMPLITUDES[places] @ q[..., None])[..., 0]
        return 0.25 + np.exp(-self.noise.depolarizing * time) * (amplitudes**2 - 0.25)

    def _predict_noisy(self, plan: Plan, beta: Array) -> Array:
        """Follow the correlations T_ab = ⟨σ_a ⊗ σ_b⟩, with the probe's index first."""
        kept, rows = 1 - self.noise.gate_error, []
        evolve = functools.cache(lambda evolution: self._evolve(evolution, beta))
        for setting, circuit in zip(plan.settings, lower(plan, self.apparatus.gate), strict=True):
            probe, ancilla = evolve(setting.evolution)
            whole = self._follow(circuit.end, beta) @ probe @ self._follow(circuit.start, beta)
            if circuit.entangled:
                rows.append(_measure_pair(whole, ancilla, kept))
            else:
                z = whole[3, 0] + whole[3, 3]
                rows.append(np.array([1 + z, 1 - z, 0, 0]) / 2)
        return np.array(rows) @ np.kron(*map(build_confusion, (self._ancilla, self.noise)))

    def _follow(self, operations: Operations, beta: Array) -> Array:
        """Return the probe's transfer matrix. Pulses take no time."""
        kept, matrix = 1 - self.noise.gate_error, np.eye(4)
        for operation in operations:
            if isinstance(operation, Pulses):
                matrix = _transfer_pulses(operation, kept) @ matrix
            elif isinstance(operation, Wait) and (probe := self.apparatus.transmon):
                matrix = solve_lindblad(Noise(probe.t1, probe.t2), None, operation.seconds) @ matrix
            elif isinstance(operation, Evolve):
                gate = build_transfer(self.apparatus.gate, kept**self.unknown.gate_uses)
                field = beta - operation.control
                matrix = gate @ solve_lindblad(self.noise, field, operation.time) @ matrix
        return matrix

    def _evolve(self, evolution: Evolution, beta: Array) -> tuple[Array, Array]:
        """Return the transfer matrices of the probe and of the ancilla."""
        time, slices, kept = evolution.time, evolution.slices, 1 - self.noise.gate_error
        period = sum(list_slices(evolution, self.apparatus.gate), ())
        shifts = self.list_shifts(evolution.entangled)
        lines = [self._follow(period, beta + shift) for shift in shifts]
        probe = np.linalg.matrix_power(np.array(lines), max(1, slices // 2)).mean(axis=0)
        if evolution.pulses != "euler":
            flips = slices * (4 if evolution.pulses == "closed" or evolution.gap else slices > 1)
            loss = np.diag([1.0] + [kept**flips] * 3)
            return probe, loss @ relax_ancilla(self._ancilla, time, echoed=True)
        if slices < 2:
            return probe, relax_ancilla(self._ancilla, time)
        each = build_transfer((0, 1, 0, 0), kept) @ relax_ancilla(self._ancilla, time / slices)
        return probe, np.linalg.matrix_power(each, slices)


def _measure_pair(probe: Array, ancilla: Array, kept: float) -> Array:
    """Return the outcomes of a Bell pair whose qubits have gone through these transfer matrices."""
    parity_kept = np.array([kept**2, kept**2, kept])  # an h and a cx
    state = probe @ np.diag([1, *(parity_kept * _PARITIES[0])]) @ ancilla.T
    return np.asarray(1 + _PARITIES @ (parity_kept * state.diagonal()[1:])) / 4


@functools.lru_cache(maxsize=1024)
def _transfer_pulses(pulses: Pulses, kept: float) -> Array:
    rotation = np.array([1.0, 0.0, 0.0, 0.0])
    for phase in pulses.phases:
        rotation = multiply(np.array([1, np.cos(phase), np.sin(phase), 0]) / 2**0.5, rotation)
    turn = exponentiate([0, 0, pulses.turn / 2])
    return build_transfer(multiply(turn, rotation), kept ** len(pulses.phases))
