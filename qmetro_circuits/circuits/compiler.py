"""A plan as circuits, in either form."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Barrier, CircuitInstruction, Measure
from qiskit.circuit.library import CXGate, HGate, UGate
from qiskit.transpiler import Target

from qmetro_circuits.circuits.native import ANCILLA, PROBE, Pair, Step
from qmetro_circuits.circuits.sequence import make_standard
from qmetro_circuits.circuits.unknowns import Field, Gate, Unknown, find_ideal_gate, read_true_beta
from qmetro_circuits.protocol.plan import Plan, Setting
from qmetro_circuits.theory.rotations import Array, exponentiate, invert, multiply, to_euler

_BOTH = (PROBE, ANCILLA)
_BARRIER: Step = (Barrier(2), _BOTH)


class Compiler:
    """Builds a plan's circuits on two qubits of a target, from pieces that are made once.

    A setting without slices gives the continuous form, whose evolution is the one gate
    exp(−i(β − c)·σt). Otherwise it is N × [unknown; control] in the target's own gates, fenced
    by barriers, with every wait an explicit delay. No transpiler pass sees the whole.

    With `untouched`, a `Gate` runs as given even if the target does not list its gates.
    """

    def __init__(
        self, unknown: Unknown, target: Target, qubits: tuple[int, int], *, untouched: bool = False
    ) -> None:
        self.unknown, self.pair = unknown, Pair(target, qubits)
        self._undo_gate = invert(find_ideal_gate(unknown))
        self._gate: list[Step] = []
        if isinstance(unknown, Gate):
            for gate in (entry.operation for entry in unknown.circuit.data):
                as_given = [(make_standard(gate), (PROBE,))]
                self._gate += as_given if untouched else self.pair.write(gate, PROBE)
        self._register = QuantumRegister(max(target.num_qubits or 0, max(qubits) + 1), "q")
        self._bits = ClassicalRegister(2, "c")
        self._empty = QuantumCircuit(self._register, self._bits)
        probe, ancilla = (self._register[qubit] for qubit in qubits)
        self._wires = {
            (PROBE,): (probe,),
            (ANCILLA,): (ancilla,),
            _BOTH: (probe, ancilla),
            _BOTH[::-1]: (ancilla, probe),
        }
        self._ends: dict[tuple, list[CircuitInstruction]] = {}

    def compile(self, plan: Plan) -> list[QuantumCircuit]:
        """Return one circuit for each setting. The outcome's right-hand bit is the probe's."""
        bodies: dict[tuple, QuantumCircuit] = {}
        circuits = []
        for index, setting in enumerate(plan.settings):
            if not setting.slices:
                circuits.append(self.surround(plan, index, self._evolve_at_once(setting)))
                continue
            key = (setting.time, setting.slices, setting.control)
            if key not in bodies:
                bodies[key] = self._repeat_slices(setting)
            circuits.append(self.surround(plan, index, bodies[key]))
        return circuits

    def surround(self, plan: Plan, index: int, body: QuantumCircuit | list[Step]) -> QuantumCircuit:
        """Return circuit `index` of `plan`, with `body` as its evolution."""
        setting = plan.settings[index]
        circuit = self._empty.copy_empty_like(f"round{plan.number}_circuit{index + 1}")
        circuit.metadata = {"round": plan.number, "circuit": index + 1, "shots": setting.shots}
        # The Euler form of the two rotations alternates too, between bases and between rounds.
        second = (plan.number + setting.basis) % 2 == 0
        _extend(circuit, self._prepare(setting, plan.twirled, second))
        if isinstance(body, list):
            _extend(circuit, self._place(body))
        else:
            circuit.compose(body, inplace=True, copy=False)
        _extend(circuit, self._measure(setting, second))
        return circuit

    def write_unknown(self, setting: Setting, second: bool) -> list[Step]:
        """Return the first part of a slice: the unknown, while the ancilla waits."""
        if setting.role == "reference":
            return []
        tau = setting.time / setting.slices
        if isinstance(self.unknown, Field):
            steps = self._pulse(exponentiate(np.multiply(self.unknown.beta, tau)), second)
        elif isinstance(self.unknown, Gate):
            steps = self._gate
        else:
            steps = self.pair.wait(tau - self.probe_wait, PROBE)
        return [*steps, *self._keep_ancilla(self.pair.time(steps)), _BARRIER]

    def write_control(self, setting: Setting, second: bool) -> list[Step]:
        """Return the second part of a slice: the control, while the ancilla is flipped."""
        reference = setting.role == "reference"
        tau = 1.0 if reference else setting.time / setting.slices
        control = exponentiate(np.multiply(setting.control, -tau))
        pulses = self._pulse(control if reference else multiply(control, self._undo_gate), second)
        # A lone slice has no partner to flip the ancilla back. In a reference, a slow flip would
        # leave the probe waiting in its field.
        alone = setting.slices == 1 or (reference and self.probe_wait > 0)
        echo = [] if alone else self.pair.echo(negative=second)
        lead = self.pair.time(pulses) - self.pair.time(echo)
        waiting = [] if reference else self.pair.wait(self.probe_wait, PROBE)
        return [*waiting, *pulses, *echo, *self.pair.wait(lead, ANCILLA), _BARRIER]

    @cached_property
    def probe_wait(self) -> float:
        """The seconds that the probe waits in each slice for a slower flip of the ancilla."""
        lag = self.pair.time(self.pair.echo(False)) - self.pair.time(self.pair.rotate((0, 0, 0)))
        return self.pair.time(self.pair.wait(lag, PROBE))

    def _keep_ancilla(self, seconds: float) -> list[Step]:
        """Return the ancilla's wait. On a device, a long one is cut up by X, −X, −X, X.

        One flip in each slice cancels a ZZ coupling to first order; this cuts the second order.
        """
        pair = self.pair
        flips = [pair.echo(negative) for negative in (False, True, True, False)]
        free = seconds - sum(map(pair.time, flips))
        edge = pair.wait(free / 8, ANCILLA) if pair.time_step else []
        if not edge or free < 0.9 * seconds:
            return pair.wait(seconds, ANCILLA)
        gap = pair.wait(2 * pair.time(edge), ANCILLA)
        # What the grid leaves over has the other sign in the next slice, and so cancels.
        rest = pair.wait(free - 7 * pair.time(edge), ANCILLA)
        return [*edge, *flips[0], *gap, *flips[1], *gap, *flips[2], *gap, *flips[3], *rest]

    def _pulse(self, rotation: Array, second: bool) -> list[Step]:
        """Return the rotation in one of its two Euler forms, whose pulse errors are opposite."""
        theta, phi, lam = to_euler(rotation)
        euler = (-theta, phi + math.pi, lam - math.pi) if second else (theta, phi, lam)
        return self.pair.rotate(euler)

    def _evolve_at_once(self, setting: Setting) -> list[Step]:
        residual = np.subtract(read_true_beta(self.unknown) or (0, 0, 0), setting.control)
        euler = to_euler(exponentiate(residual * setting.time))
        return [(UGate(*euler, label="evolution"), (PROBE,))]

    def _repeat_slices(self, setting: Setting) -> QuantumCircuit:
        period = self._empty.copy_empty_like()
        for second in (False, True)[: setting.slices]:
            steps = self.write_unknown(setting, second) + self.write_control(setting, second)
            _extend(period, self._place(steps))
        body = self._empty.copy_empty_like()
        for _ in range(max(1, setting.slices // 2)):
            body.compose(period, inplace=True, copy=False)
        return body

    def _prepare(self, setting: Setting, twirled: bool, second: bool) -> list[CircuitInstruction]:
        key = ("prepare", setting.slices > 0, twirled, second, setting.frame)
        if key not in self._ends:
            if setting.slices:
                steps = [*self.pair.entangle(undo=False), _BARRIER]
            else:
                steps = [(HGate(), (PROBE,)), (CXGate(), _BOTH)]
            turn = self._turn(setting, setting.before, second) if twirled else []
            self._ends[key] = self._place(steps + turn)
        return self._ends[key]

    def _measure(self, setting: Setting, second: bool) -> list[CircuitInstruction]:
        key = ("measure", setting.slices > 0, second, setting.basis, setting.frame, setting.flip)
        if key not in self._ends:
            if setting.slices:
                steps = [*self.pair.entangle(undo=True), _BARRIER]
            else:
                steps = [(CXGate(), _BOTH), (HGate(), (PROBE,))]
            self._ends[key] = self._place(self._turn(setting, setting.after, second) + steps) + [
                CircuitInstruction(Measure(), self._wires[(member,)], (self._bits[member],))
                for member in _BOTH
            ]
        return self._ends[key]

    def _turn(self, setting: Setting, rotation: Array, second: bool) -> list[Step]:
        if not setting.slices:
            return [(UGate(*to_euler(rotation)), (PROBE,))]
        pulses = self._pulse(rotation, second)
        return [*pulses, *self.pair.wait(self.pair.time(pulses), ANCILLA), _BARRIER]

    def _place(self, steps: Iterable[Step]) -> list[CircuitInstruction]:
        return [CircuitInstruction(gate, self._wires[members]) for gate, members in steps]


def _extend(circuit: QuantumCircuit, instructions: Iterable[CircuitInstruction]) -> None:
    for instruction in instructions:
        circuit._append(instruction)  # Qiskit's documented fast path, for checked instructions
