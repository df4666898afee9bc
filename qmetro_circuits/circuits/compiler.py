"""A plan as Qiskit circuits: the probe's operations in a target's gates, beside the ancilla's."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache, cached_property
from itertools import zip_longest
from typing import Literal

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, Measure
from qiskit.circuit.library import CXGate, HGate, RZGate, SXGate, UGate
from qiskit.transpiler import Target

from qmetro_circuits.circuits import decoupling
from qmetro_circuits.circuits.native import ANCILLA, FENCE, PROBE, Pair, Step
from qmetro_circuits.circuits.parts import Blueprint, Part, Stems
from qmetro_circuits.circuits.sequence import make_standard
from qmetro_circuits.circuits.unknowns import Unknown
from qmetro_circuits.protocol.circuit import Evolve, Operations, Pulses, Wait
from qmetro_circuits.protocol.lowering import list_slices, lower
from qmetro_circuits.protocol.plan import Evolution, Plan
from qmetro_circuits.theory.rotations import Array, exponentiate, to_euler

_BOTH = (PROBE, ANCILLA)
_BARRIER: Step = (Barrier(2), _BOTH)
#: An `rz` by a smaller angle is a rounding error.
_NO_TURN = 1e-14
Bodies = Mapping[Evolution, list[Step]]
_Form = Literal["continuous", "euler", "pulsed"]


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
        self.gate_steps: list[Step] = []
        for gate in unknown.operations:
            as_given = [(make_standard(gate), (PROBE,))]
            self.gate_steps += as_given if untouched else self.pair.write(gate, PROBE)

    def compile(self, plan: Plan, bodies: Bodies | None = None) -> list[QuantumCircuit]:
        """Return one circuit for each setting. The outcome's right-hand bit is the probe's."""
        rows, stems = zip(self.write_parts(plan, bodies)), Stems()
        return [circuit.build(stems) for circuit in _lay(rows, plan, self.pair.target)]

    def write_parts(self, plan: Plan, bodies: Bodies | None = None) -> Iterator[Part]:
        """Yield the pair's part of each circuit. Any `bodies` stand for the whole evolutions."""
        periods, write_end = dict(bodies or {}), cache(self._write_end)
        for setting, circuit in zip(plan.settings, lower(plan, self.unknown.ideal), strict=True):
            if (key := setting.evolution) not in periods:
                periods[key] = [step for piece in self.write_pieces(key) for step in piece]
            form = "pulsed" if setting.pulsed else "euler" if setting.slices else "continuous"
            start = write_end(circuit.start, form, circuit.entangled, last=False)
            end = write_end(circuit.end, form, circuit.entangled, last=True)
            yield Part(self.pair.qubits, start, periods[key], 1 if bodies else circuit.repeats, end)

    def write_pieces(self, evolution: Evolution) -> list[list[Step]]:
        """Return the unknown and the control of the first slice, and then of the second."""
        if not evolution.slices:
            residual = np.subtract(self.unknown.true_beta or (0, 0, 0), evolution.control)
            euler = to_euler(exponentiate(residual * evolution.time))
            return [[(UGate(*euler, label="evolution"), (PROBE,))]]
        write = self._write_euler_slice if evolution.pulses == "euler" else self._write_pulsed_slice
        slices = enumerate(list_slices(evolution, self.unknown.ideal))
        return [piece for n, each in slices for piece in write(evolution, each, second=bool(n))]

    @cached_property
    def probe_wait(self) -> float:
        """The seconds that the probe waits in each slice for a slower flip of the ancilla."""
        lag = self.pair.time(self.pair.echo(False)) - self.pair.time(self.pair.rotate((0, 0, 0)))
        return self.pair.time(self.pair.wait(lag, PROBE))

    def idle(self, seconds: float) -> list[Step]:
        """Return the delay with which the probe waits for `seconds` in the whole slice."""
        return self.pair.wait(seconds - self.probe_wait, PROBE)

    def pulse(self, rotation: Array, second: bool) -> list[Step]:
        """Return the rotation in one of its two Euler forms, whose pulse errors are opposite."""
        return self.pair.rotate(Pulses.from_euler(rotation, second=second).euler)

    def _write_euler_slice(
        self, evolution: Evolution, operations: Operations, *, second: bool
    ) -> tuple[list[Step], list[Step]]:
        """Return a slice in which the ancilla is flipped beside the control."""
        pair, unknown = self.pair, list[Step]()
        control = self._write(operations[-1:], "euler")
        flipped = evolution.entangled and evolution.slices > 1  # else it stays flipped
        if evolution.time:
            unknown = self.unknown.write_slice(self, evolution.time / evolution.slices, second)
            keep = (
                decoupling.write_long_wait(pair, pair.time(unknown)) if evolution.entangled else []
            )
            unknown = [*unknown, *keep, _BARRIER]
        # In a reference circuit, a slow flip would leave the probe waiting in its field.
        if flipped and (evolution.time or not self.probe_wait):
            beside = decoupling.write_flip(pair, pair.time(control), second=second)
        else:
            beside = pair.wait(pair.time(control), ANCILLA)
        waiting = pair.wait(self.probe_wait, PROBE) if evolution.time else []
        return unknown, [*waiting, *control, *beside, _BARRIER]

    def _write_pulsed_slice(
        self, evolution: Evolution, operations: Operations, *, second: bool
    ) -> tuple[list[Step], list[Step]]:
        """Return a transmon's slice, over the whole of which the ancilla is decoupled."""
        first = int(isinstance(operations[0], Evolve))
        unknown = self._write(operations[:first], "pulsed")
        control = self._write(operations[first:], "pulsed")
        has_pulses = any(gate.name != "rz" for gate, _ in control)
        if self.gate_steps and unknown and has_pulses and not evolution.gap:
            unknown = [*unknown, FENCE]
        beside: list[Step] = []
        if evolution.entangled:
            seconds = self.pair.time(unknown + control)
            beside = decoupling.write_xy4(self.pair, seconds, second=second) or []
            if not beside and evolution.slices > 1:
                beside = decoupling.write_flip(self.pair, seconds, second=second)
        return unknown, [*control, *beside, _BARRIER]

    def _write(self, operations: Operations, form: _Form, least: float = _NO_TURN) -> list[Step]:
        """Return the probe's operations. An `rz` of at most `least` is left out."""
        steps: list[Step] = []
        turn = 0.0  # the angle of the `rz` that is still to be written
        for operation in operations:
            if isinstance(operation, Evolve):
                steps += self.gate_steps or self.pair.wait(operation.time, PROBE)
            elif isinstance(operation, Wait):
                steps += self.pair.wait(operation.seconds, PROBE)
            elif not isinstance(operation, Pulses):
                raise ValueError(f"The gate {operation.name!r} is not one that can be compiled.")
            elif form == "continuous":
                steps.append((UGate(*operation.euler), (PROBE,)))
            elif form == "euler":
                steps += self.pair.rotate(operation.euler)
            else:
                for index, phase in enumerate(operation.phases):
                    steps += [FENCE] * bool(index) + self._turn(turn - phase, PROBE, least)
                    steps, turn = steps + self.pair.write(SXGate(), PROBE), phase
                turn += operation.turn
        return steps + (self._turn(turn, PROBE, least) if form == "pulsed" else [])

    def _turn(self, angle: float, member: int, least: float = _NO_TURN) -> list[Step]:
        angle = math.remainder(angle, math.tau)
        return self.pair.write(RZGate(angle), member) if abs(angle) > least else []

    def _write_end(
        self, operations: Operations, form: _Form, entangled: bool, last: bool
    ) -> list[Step]:
        """Return all that comes before the evolution, or if `last`, all that comes after it."""
        pair, bell = self.pair, list[Step]()
        # With every `rz` kept, ends of as many pulses differ only in angles, and share a template.
        steps = self._write(operations, form, least=-1.0) if operations else []
        if form == "continuous":
            bell = [(HGate(), (PROBE,)), (CXGate(), _BOTH)][:: -1 if last else 1] * entangled
        elif entangled:
            bell = pair.entangle(undo=last)
            if form == "pulsed" and not last:
                # This restores the probe's frame. Opposite rotations leave |00⟩ + |11⟩ as it is.
                turn = sum(op.params[0] for op, on in bell if op.name == "rz" and on == (PROBE,))
                bell = [*bell, *self._turn(-turn, PROBE), *self._turn(turn, ANCILLA)]
            bell, steps = [*bell, _BARRIER], steps + pair.wait(pair.time(steps), ANCILLA)
        steps += [_BARRIER] * bool(steps and form != "continuous")
        measurements = [(Measure(), (member,)) for member in _BOTH]
        return steps + bell + measurements if last else bell + steps


def lay_side_by_side(pairs: Sequence[tuple[Compiler, Plan]]) -> list[Blueprint]:
    """Return circuits that run the plans of pairs that share no qubit, all at once.

    Circuit i holds setting i of each plan that has one.

    >>> from qmetro_circuits import Field, Setting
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
    return list(_lay(rows, longest, pairs[0][0].pair.target))


def _lay(rows: Iterable[Sequence[Part | None]], plan: Plan, target: Target) -> Iterator[Blueprint]:
    for number, (parts, setting) in enumerate(zip(rows, plan.settings, strict=True), 1):
        width = max(target.num_qubits or 0, *(max(part.qubits) + 1 for part in parts if part))
        yield Blueprint(parts, width, plan.number, number, setting.shots)
