"""Samples the closed-form probabilities of a plan, without Qiskit."""

import numpy as np

from qmetro_circuits.circuits.unknowns import Unknown
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.protocol.plan import (
    COMPONENT_OF_OUTCOME,
    FRAMES,
    READOUTS,
    Counts,
    Plan,
    Setting,
)
from qmetro_circuits.simulators.base import STILL, Simulator
from qmetro_circuits.simulators.faults import list_shifts
from qmetro_circuits.simulators.noise import Noise, build_confusion, is_isotropic, solve_lindblad
from qmetro_circuits.source import Origin
from qmetro_circuits.theory.rotations import (
    Array,
    exponentiate,
    left_matrix,
    logarithm,
    multiply,
    to_bloch_matrix,
)

# The outcomes' amplitudes are _AMPLITUDES[basis, frame, flip] @ q.
_RIGHT = multiply(np.eye(4)[:, None], FRAMES).transpose(1, 2, 0)
_AMPLITUDES = (left_matrix(READOUTS) @ _RIGHT[:, None])[..., COMPONENT_OF_OUTCOME, :]
# The values of XX, YY and ZZ in the Bell state of each outcome.
_PARITIES = np.array([[1, -1, 1], [-1, 1, 1], [1, 1, -1], [-1, -1, -1]])


class ExactBackend(Simulator):
    """The same distribution as `aer` with a `Noise`, at a small fraction of the cost."""

    def __init__(self, unknown: Unknown, noise: Noise, apparatus: Apparatus) -> None:
        self.apparatus, self.noise, self.unknown = apparatus, noise, unknown
        self._beta = np.array(unknown.true_beta or (0.0, 0.0, 0.0))
        self.origin = Origin(name="exact", simulated=True)
        self._gate_uses = unknown.gate_uses
        self._isotropic = is_isotropic(noise)

    def sample(self, plan: Plan, seed: int, shift: Array = STILL) -> Counts:
        """Return the counts of each circuit."""
        shots = [setting.shots for setting in plan.settings]
        return np.random.default_rng(seed).multinomial(shots, self.predict(plan, shift))

    def predict(self, plan: Plan, shift: Array = STILL) -> Array:
        """Return the probabilities of the outcomes of each circuit."""
        if self._isotropic:
            found = self._predict_isotropic(plan, self._beta + shift)
        else:
            lines = list_shifts(self.noise, self.apparatus, self.unknown, entangled=True)
            found = np.mean([self._predict_noisy(plan, self._beta + shift + s) for s in lines], 0)
        found = np.maximum(found, 0)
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
        kept = 1 - self.noise.gate_error
        parity_kept = np.array([kept**2, kept**2, kept])  # an h and a cx
        bell = np.diag([1, *(parity_kept * _PARITIES[0])])
        confusion = build_confusion(self.noise)
        channels: dict[tuple, tuple[Array, Array]] = {}
        rows = []
        twirled = plan.twirled
        for setting in plan.settings:
            key = (setting.time, setting.slices, setting.control)
            if key not in channels:
                channels[key] = self._evolve(setting, beta)
            probe, ancilla = channels[key]
            before = _transfer(setting.before, kept**2 if twirled else 1)
            state = _transfer(setting.after, kept**2) @ probe @ before @ bell @ ancilla.T
            rows.append((1 + _PARITIES @ (parity_kept * state.diagonal()[1:])) / 4)
        return np.array(rows) @ np.kron(confusion, confusion)

    def _evolve(self, setting: Setting, beta: Array) -> tuple[Array, Array]:
        noise, control = self.noise, np.array(setting.control)
        if not setting.slices:
            probe = solve_lindblad(noise, beta - control, setting.time)
            return probe, solve_lindblad(noise, None, setting.time)
        tau, kept = setting.time / setting.slices, 1 - noise.gate_error
        # The control undoes an ideal gate, which leaves only the gate's depolarizing.
        pulses = 2 + self._gate_uses * bool(tau)
        probe = _transfer(exponentiate(-control * (tau or 1)), kept**pulses)
        probe = probe @ solve_lindblad(noise, beta, tau)
        ancilla = solve_lindblad(noise, None, tau)
        if setting.slices > 1:
            ancilla = _transfer(np.array([0.0, 1.0, 0.0, 0.0]), kept) @ ancilla
        power = np.linalg.matrix_power
        return power(probe, setting.slices), power(ancilla, setting.slices)


def _transfer(rotation: Array, kept: float) -> Array:
    matrix = np.eye(4)
    matrix[1:, 1:] = kept * to_bloch_matrix(rotation)
    return matrix
