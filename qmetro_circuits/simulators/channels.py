"""The channel of a whole evolution, from those of its pieces.

Noise in Aer has no memory, so N slices act as the N-th power of one slice's channel. Aer gives
the channels of the pieces, and a round costs the same at any N. Channels are 16×16 matrices in
Qiskit's `SuperOp` convention, with the probe as the lower qubit.
"""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate
from qiskit.result import Result
from qiskit_aer.library import SaveDensityMatrix
from scipy.linalg import expm

from qmetro_circuits.circuits.compiler import Compiler
from qmetro_circuits.circuits.native import Step
from qmetro_circuits.circuits.unknowns import Field
from qmetro_circuits.circuits.unknowns.base import Channel, take_logarithm
from qmetro_circuits.protocol.plan import Evolution, Setting
from qmetro_circuits.simulators.noise import Noise, build_transfer, relax_ancilla, solve_lindblad
from qmetro_circuits.theory.rotations import PAULIS, Array

_PAULI_PAIRS = np.array([np.kron(a, b).ravel(order="F") for a in PAULIS for b in PAULIS]).T / 2
# Labelled, so that no error of the model applies to it.
_ENTANGLE = UnitaryGate(
    np.array([[1, 1, 0, 0], [0, 0, 1, -1], [0, 0, 1, 1], [1, -1, 0, 0]]) / 2**0.5, label="choi"
)


class Channels:
    """Works out the channel of each evolution, running pieces of circuit through `execute`."""

    def __init__(
        self,
        compiler: Compiler,
        noise: Noise | None,
        slice_time: float,
        execute: Callable[[list[QuantumCircuit]], Result],
    ) -> None:
        self._compiler, self._noise, self._execute = compiler, noise, execute
        self._slice_time = slice_time
        self._beta = np.array(compiler.unknown.true_beta or (0.0, 0.0, 0.0))
        self._known: dict[tuple, Channel] = {(): np.eye(16, dtype=complex)}

    def compute(
        self, settings: Iterable[Setting], shifts: Mapping[bool, Array]
    ) -> dict[Evolution, Channel]:
        """Return each evolution's channel, as a mean over the `shifts[entangled]` of β."""
        distinct = {setting.evolution: setting for setting in settings}
        pieces = {key: self._list_pieces(setting) for key, setting in distinct.items()}
        self._simulate([piece for listed in pieces.values() for piece in listed])
        channels = {}
        for key, listed in pieces.items():
            known = [self._known[_name(piece)] for piece in listed]
            fields = self._beta + shifts[key.entangled]
            each = [self._combine(distinct[key], [*known], beta) for beta in fields]
            channels[key] = np.mean(each, axis=0)
        return channels

    def _list_pieces(self, setting: Setting) -> list[list[Step]]:
        """Return the unknown and the control of the first slice, and then of the second."""
        compiler, evolution = self._compiler, setting.evolution
        if not setting.slices:
            if self._noise:
                return []
            # The continuous form takes its noise from two slices in which nothing happens.
            evolution = evolution._replace(time=2 * self._slice_time, slices=2, control=(0, 0, 0))
            compiler = Compiler(Field((0, 0, 0)), compiler.pair.target, compiler.pair.qubits)
        pieces = compiler.write_pieces(evolution)
        return [[] if self._noise and n % 2 == 0 else piece for n, piece in enumerate(pieces)]

    def _combine(self, setting: Setting, pieces: list[Channel], beta: Array) -> Channel:
        if not setting.slices:
            residual = beta - setting.control
            if self._noise:
                probe = solve_lindblad(self._noise, residual, setting.time)
                return _from_transfer(probe, relax_ancilla(self._noise, setting.time))
            rate = take_logarithm(np.linalg.multi_dot(pieces[::-1])) / (2 * self._slice_time)
            return np.asarray(expm((_drop_rotation(rate) + _commute(residual)) * setting.time))
        if setting.time:
            tau, echoed = setting.time / setting.slices, setting.pulsed and not setting.axis
            for place in range(0, len(pieces), 2):
                pieces[place] = self._add_field(pieces[place], beta, tau, echoed)
        period = np.linalg.multi_dot(pieces[::-1])
        return np.linalg.matrix_power(period, max(1, setting.slices // 2))

    def _add_field(self, piece: Channel, beta: Array, tau: float, echoed: bool) -> Channel:
        """Return the unknown's part of a slice, with the simulated field and decoherence."""
        unknown = self._compiler.unknown
        if self._noise:
            gate = build_transfer(unknown.ideal, (1 - self._noise.gate_error) ** unknown.gate_uses)
            probe = gate @ solve_lindblad(self._noise, beta, tau)
            return _from_transfer(probe, relax_ancilla(self._noise, tau, echoed=echoed))
        if unknown.is_applied and (beta != self._beta).any():
            # The pulses apply the stated field. Drift replaces it with another.
            return piece @ expm(-_commute(self._beta) * tau) @ expm(_commute(beta) * tau)
        return unknown.plant_in(piece, _commute(beta) * tau) if beta.any() else piece

    def _simulate(self, pieces: list[list[Step]]) -> None:
        """Find each new piece's channel from its action on halves of two Bell pairs."""
        new = {name: piece for piece in pieces if (name := _name(piece)) not in self._known}
        if not new:
            return
        qubits = self._compiler.pair.qubits
        partners = (max(qubits) + 1, max(qubits) + 2)
        circuits = []
        for piece in new.values():
            circuit = QuantumCircuit(partners[1] + 1)
            for wires in zip(qubits, partners, strict=True):
                circuit.append(_ENTANGLE, wires, copy=False)
            for operation, members in piece:
                circuit.append(operation, [qubits[member] for member in members], copy=False)
            circuit.append(SaveDensityMatrix(4), [*qubits, *partners], copy=False)
            circuits.append(circuit)
        result = self._execute(circuits)
        for index, name in enumerate(new):
            choi = 4 * np.asarray(result.data(index)["density_matrix"]).reshape(4, 4, 4, 4)
            self._known[name] = choi.transpose(3, 1, 2, 0).reshape(16, 16)


def _name(piece: list[Step]) -> tuple:
    return tuple((gate.name, members, *map(repr, gate.params)) for gate, members in piece)


def _from_transfer(probe: Array, ancilla: Array) -> Channel:
    return np.asarray(_PAULI_PAIRS @ np.kron(ancilla, probe) @ _PAULI_PAIRS.conj().T, complex)


def _commute(field: Array) -> Channel:
    """Return the generator −i[field·σ, ·] on the probe."""
    hamiltonian = np.kron(np.eye(2), np.tensordot(field, PAULIS[1:], 1))
    return -1j * (np.kron(np.eye(4), hamiltonian) - np.kron(hamiltonian.T, np.eye(4)))


def _drop_rotation(generator: Channel) -> Channel:
    """Return a generator without the pulses' coherent errors: the continuous form has no pulses."""
    paulis = [np.kron(a, b) for a in PAULIS for b in PAULIS][1:]
    for pauli in paulis:
        turn = np.kron(np.eye(4), pauli) - np.kron(pauli.T, np.eye(4))
        generator = generator - turn * (np.vdot(turn, generator) / np.vdot(turn, turn))
    return generator
