"""Samples the closed-form probabilities of a plan, without Qiskit."""

import functools

import numpy as np

from qmetro_circuits.circuits.unknowns import Unknown
from qmetro_circuits.protocol.apparatus import Apparatus
from qmetro_circuits.protocol.plan import (
    COMPONENT_OF_OUTCOME,
    FRAMES,
    READOUTS,
    Counts,
    Evolution,
    Plan,
    Setting,
)
from qmetro_circuits.protocol.pulses import Pulses, list_control_pulses, list_end_pulses
from qmetro_circuits.simulators.base import STILL, Simulator
from qmetro_circuits.simulators.faults import list_shifts
from qmetro_circuits.simulators.noise import (
    Noise,
    build_confusion,
    is_isotropic,
    relax_ancilla,
    solve_lindblad,
)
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
        self._gate_uses = unknown.gate_uses
        self._isotropic = is_isotropic(noise)

    def sample(self, plan: Plan, seed: int, shift: Array = STILL) -> Counts:
        """Return the counts of each circuit."""
        shots = [setting.shots for setting in plan.settings]
        return np.random.default_rng(seed).multinomial(shots, self.predict(plan, shift))

    def predict(self, plan: Plan, shift: Array = STILL) -> Array:
        """Return the probabilities of the outcomes of each circuit."""
        if plan.pulsed:
            found = self._predict_pulsed(plan, self._beta + shift)
        elif self._isotropic:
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
        channels: dict[Evolution, tuple[Array, Array]] = {}
        rows = []
        twirled = plan.twirled
        for setting in plan.settings:
            if (key := setting.evolution) not in channels:
                channels[key] = self._evolve(setting, beta)
            probe, ancilla = channels[key]
            before = _transfer(setting.before, kept**2 if twirled else 1)
            whole = _transfer(setting.after, kept**2) @ probe @ before
            rows.append(_measure_pair(whole, ancilla, kept))
        return self._misread(rows)

    def _predict_pulsed(self, plan: Plan, beta: Array) -> Array:
        """Follow a transmon's circuits in the same way, with the loss of each listed pulse."""
        kept, rows = 1 - self.noise.gate_error, []
        evolve = functools.cache(lambda evolution: self._evolve_pulsed(evolution, beta))
        for setting in plan.settings:
            probe, ancilla = evolve(setting.evolution)
            before, after = (_transfer_pulses(each, kept) for each in list_end_pulses(setting))
            whole = after @ probe @ before
            if setting.axis:
                z = whole[3, 0] + whole[3, 3]
                rows.append(np.array([1 + z, 1 - z, 0, 0]) / 2)
            else:
                rows.append(_measure_pair(whole, ancilla, kept))
        return self._misread(rows)

    def _misread(self, rows: list[Array]) -> Array:
        return np.array(rows) @ np.kron(*map(build_confusion, (self._ancilla, self.noise)))

    def _evolve_pulsed(self, evolution: Evolution, beta: Array) -> tuple[Array, Array]:
        noise, slices, ideal = self.noise, evolution.slices, self.apparatus.gate
        tau, kept = evolution.time / slices, 1 - noise.gate_error
        first, second = (_transfer_pulses(p, kept) for p in list_control_pulses(evolution, ideal))
        gate = _transfer(np.array(ideal), kept**self._gate_uses) if tau else np.eye(4)
        lines = []
        for shift in list_shifts(noise, self.apparatus, self.unknown, evolution.entangled):
            unknown = gate @ solve_lindblad(noise, beta + shift, tau)
            period = (second @ unknown if slices > 1 else np.eye(4)) @ first @ unknown
            lines.append(np.linalg.matrix_power(period, max(1, slices // 2)))
        flips = np.diag([1.0] + [kept ** (4 * slices)] * 3)
        return np.mean(lines, axis=0), flips @ relax_ancilla(
            self._ancilla, evolution.time, echoed=True
        )

    def _evolve(self, setting: Setting, beta: Array) -> tuple[Array, Array]:
        noise, control = self.noise, np.array(setting.control)
        if not setting.slices:
            probe = solve_lindblad(noise, beta - control, setting.time)
            return probe, solve_lindblad(self._ancilla, None, setting.time)
        tau, kept = setting.time / setting.slices, 1 - noise.gate_error
        # The control undoes an ideal gate, which leaves only the gate's depolarizing.
        pulses = 2 + self._gate_uses * bool(tau)
        probe = _transfer(exponentiate(-control * (tau or 1)), kept**pulses)
        probe = probe @ solve_lindblad(noise, beta, tau)
        ancilla = solve_lindblad(self._ancilla, None, tau)
        if setting.slices > 1:
            ancilla = _transfer(np.array([0.0, 1.0, 0.0, 0.0]), kept) @ ancilla
        power = np.linalg.matrix_power
        return power(probe, setting.slices), power(ancilla, setting.slices)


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
    return _transfer(multiply(turn, rotation), kept ** len(pulses.phases))


def _transfer(rotation: Array, kept: float) -> Array:
    matrix = np.eye(4)
    matrix[1:, 1:] = kept * to_bloch_matrix(rotation)
    return matrix
