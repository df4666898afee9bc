"""A plan as circuits, in either form."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import zip_longest

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Measure
from qiskit.circuit.library import CXGate, HGate, UGate
from qiskit.transpiler import Target

from qmetro_circuits.circuits import pulsed
from qmetro_circuits.circuits.native import ANCILLA, PROBE, Pair, Step
from qmetro_circuits.circuits.parts import Blueprint, Part
from qmetro_circuits.circuits.pulsed import BARRIER
from qmetro_circuits.circuits.sequence import make_standard
from qmetro_circuits.circuits.unknowns import Unknown
from qmetro_circuits.protocol.plan import Plan, Setting
from qmetro_circuits.protocol.pulses import list_end_pulses
from qmetro_circuits.theory.rotations import Array, exponentiate, invert, multiply, to_euler

_BOTH = (PROBE, ANCILLA)


class Compiler:
    """Builds a plan's circuits on two qubits of a target, from pieces that are made once.

    A setting without slices gives the continuous form, whose evolution is the one gate
    exp(−i(β − c)·σt). Otherwise it is N × [unknown; control] in the target's own gates, fenced
    by barriers, with every wait an explicit delay. No transpiler pass sees the whole.

    Args:
        unknown: What is measured.
        target: The device's instructions, durations and time grid.
        qubits: The (probe, ancilla).
        untouched: Whether a `Gate` runs as given even if the target does not list its gates.
    """

    def __init__(
        self, unknown: Unknown, target: Target, qubits: tuple[int, int], *, untouched: bool = False
    ) -> None:
        self.unknown, self.pair = unknown, Pair(target, qubits)
        self._undo_gate = invert(unknown.ideal)
        self.gate_steps: list[Step] = []
        for gate in unknown.operations:
            as_given = [(make_standard(gate), (PROBE,))]
            self.gate_steps += as_given if untouched else self.pair.write(gate, PROBE)
        self._ends: dict[tuple, list[Step]] = {}

    def compile(self, plan: Plan) -> list[QuantumCircuit]:
        """Return one circuit for each setting. The outcome's right-hand bit is the probe's."""
        return [circuit.build() for circuit in lay_side_by_side([(self, plan)])]

    def write_parts(self, plan: Plan) -> Iterator[Part]:
        """Yield the pair's part of each circuit of `plan`."""
        periods: dict[tuple, list[Step]] = {}
        for setting in plan.settings:
            key = setting.evolution
            if key not in periods:
                periods[key] = self._evolve(setting)
            yield self._write_part(plan, setting, periods[key], max(1, setting.slices // 2))

    def surround(self, plan: Plan, index: int, body: Iterable[Step]) -> QuantumCircuit:
        """Return circuit `index` of `plan`, with `body` as its evolution."""
        part = self._write_part(plan, plan.settings[index], [*body], 1)
        return _lay([part], plan, index, self.pair.target).build()

    def write_pulsed(self, setting: Setting) -> list[pulsed.Slice]:
        """Return the first two slices of a transmon's circuit, or as many as it has."""
        evolution, ideal = setting.evolution, self.unknown.ideal
        return [
            pulsed.write_slice(self.pair, evolution, self.gate_steps, ideal, second=second)
            for second in (False, True)[: setting.slices]
        ]

    def write_unknown(self, setting: Setting, second: bool) -> list[Step]:
        """Return the first part of a slice: the unknown, while the ancilla waits."""
        if setting.role == "reference":
            return []
        steps = self.unknown.write_slice(self, setting.time / setting.slices, second)
        return [*steps, *self._keep_ancilla(self.pair.time(steps)), BARRIER]

    def write_control(self, setting: Setting, second: bool) -> list[Step]:
        """Return the second part of a slice: the control, while the ancilla is flipped."""
        reference = setting.role == "reference"
        tau = 1.0 if reference else setting.time / setting.slices
        control = exponentiate(np.multiply(setting.control, -tau))
        pulses = self.pulse(control if reference else multiply(control, self._undo_gate), second)
        # A lone slice has no partner to flip the ancilla back. In a reference, a slow flip would
        # leave the probe waiting in its field.
        alone = setting.slices == 1 or (reference and self.probe_wait > 0)
        echo = [] if alone else self.pair.echo(negative=second)
        lead = self.pair.time(pulses) - self.pair.time(echo)
        waiting = [] if reference else self.pair.wait(self.probe_wait, PROBE)
        return [*waiting, *pulses, *echo, *self.pair.wait(lead, ANCILLA), BARRIER]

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

    def idle(self, seconds: float) -> list[Step]:
        """Return the delay with which the probe waits for `seconds` in the whole slice."""
        return self.pair.wait(seconds - self.probe_wait, PROBE)

    def pulse(self, rotation: Array, second: bool) -> list[Step]:
        """Return the rotation in one of its two Euler forms, whose pulse errors are opposite."""
        theta, phi, lam = to_euler(rotation)
        euler = (-theta, phi + math.pi, lam - math.pi) if second else (theta, phi, lam)
        return self.pair.rotate(euler)

    def _write_part(self, plan: Plan, setting: Setting, period: list[Step], repeats: int) -> Part:
        if setting.pulsed:
            before, after = list_end_pulses(setting)
            first, last = ("start", not setting.axis, before), ("finish", not setting.axis, after)
            for key, write in ((first, pulsed.write_start), (last, pulsed.write_finish)):
                if key not in self._ends:
                    self._ends[key] = write(self.pair, setting)
            return Part(self.pair.qubits, self._ends[first], period, repeats, self._ends[last])
        # The Euler form of the two rotations alternates too, between bases and between rounds.
        second = (plan.number + setting.basis) % 2 == 0
        start, end = self._prepare(setting, plan.twirled, second), self._measure(setting, second)
        return Part(self.pair.qubits, start, period, repeats, end)

    def _evolve(self, setting: Setting) -> list[Step]:
        if setting.pulsed:
            return [step for each in self.write_pulsed(setting) for step in each.steps]
        if not setting.slices:
            residual = np.subtract(self.unknown.true_beta or (0, 0, 0), setting.control)
            euler = to_euler(exponentiate(residual * setting.time))
            return [(UGate(*euler, label="evolution"), (PROBE,))]
        return [
            step
            for second in (False, True)[: setting.slices]
            for step in self.write_unknown(setting, second) + self.write_control(setting, second)
        ]

    def _prepare(self, setting: Setting, twirled: bool, second: bool) -> list[Step]:
        key = ("prepare", setting.slices > 0, twirled, second, setting.frame)
        if key not in self._ends:
            if setting.slices:
                steps = [*self.pair.entangle(undo=False), BARRIER]
            else:
                steps = [(HGate(), (PROBE,)), (CXGate(), _BOTH)]
            turn = self._turn(setting, setting.before, second) if twirled else []
            self._ends[key] = steps + turn
        return self._ends[key]

    def _measure(self, setting: Setting, second: bool) -> list[Step]:
        key = ("measure", setting.slices > 0, second, setting.basis, setting.frame, setting.flip)
        if key not in self._ends:
            if setting.slices:
                steps = [*self.pair.entangle(undo=True), BARRIER]
            else:
                steps = [(CXGate(), _BOTH), (HGate(), (PROBE,))]
            steps += [(Measure(), (member,)) for member in _BOTH]
            self._ends[key] = self._turn(setting, setting.after, second) + steps
        return self._ends[key]

    def _turn(self, setting: Setting, rotation: Array, second: bool) -> list[Step]:
        if not setting.slices:
            return [(UGate(*to_euler(rotation)), (PROBE,))]
        pulses = self.pulse(rotation, second)
        return [*pulses, *self.pair.wait(self.pair.time(pulses), ANCILLA), BARRIER]


def lay_side_by_side(pairs: Sequence[tuple[Compiler, Plan]]) -> list[Blueprint]:
    """Return circuits that run the plans of pairs that share no qubit, all at once.

    Circuit i holds setting i of each plan that has one.

    >>> from qmetro_circuits import Field
    >>> from qmetro_circuits.circuits.native import make_ideal_target
    >>> plan = Plan(1, (Setting(time=1.0, shots=100, control=(0, 0, 0), slices=2),))
    >>> pairs = [Compiler(Field((0, 0, 1)), make_ideal_target(q), q) for q in [(2, 3), (1, 0)]]
    >>> circuit = lay_side_by_side([(pair, plan) for pair in pairs])[0].build()
    >>> circuit.num_qubits, circuit.num_clbits
    (4, 4)
    """
    qubits = [qubit for compiler, _ in pairs for qubit in compiler.pair.qubits]
    if len(set(qubits)) < len(qubits):
        raise ValueError("Pairs that share a qubit cannot run side by side.")
    longest = max((plan for _, plan in pairs), key=lambda plan: len(plan.settings))
    rows = zip_longest(*(compiler.write_parts(plan) for compiler, plan in pairs))
    return [_lay(row, longest, index, pairs[0][0].pair.target) for index, row in enumerate(rows)]


def _lay(parts: Sequence[Part | None], plan: Plan, index: int, target: Target) -> Blueprint:
    width = max(target.num_qubits or 0, *(max(part.qubits) + 1 for part in parts if part))
    return Blueprint(parts, width, plan.number, index + 1, plan.settings[index].shots)
